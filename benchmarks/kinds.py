"""Each kind on the missions of `generators/`: the share solved, the spread between seeds, time and memory.

Each mission is solved with several seeds, each in a fresh process. The spread is (worst − best) / best of
the objective, over missions that every seed solves. It counts as 100% if the seeds serve different values.
"""

import argparse
import statistics
import time
from importlib import import_module
from pathlib import Path

from measure import alone, figure, header, row

import rpo_opt as rpo

KINDS = sorted(path.stem for path in (Path(__file__).parent / "generators").glob("[a-z]*.py"))


def run(kind, number, scale, seed, limit):
    """The objective and the value served, or None without a plan; and the CPU and wall time."""
    mission = import_module(f"generators.{kind}").generate(number, scale)
    cpu, wall = time.process_time(), time.perf_counter()
    plan = rpo.solve(mission, seed=seed, time_limit=limit)
    result = (plan.objective, plan.details.get("value")) if plan.found else None
    return result, (time.process_time() - cpu, time.perf_counter() - wall)


def spread(results):
    objectives, values = zip(*results, strict=True)
    if len(set(values)) > 1:
        return 1.0
    return (max(objectives) - min(objectives)) / max(min(map(abs, objectives)), 1e-300)


def measure(kind, scale, options):
    spreads, seconds, memory, solved = [], [], [], 0
    for number in range(options.missions):
        runs = [alone(run, kind, number, scale, seed, options.time_limit) for seed in range(options.seeds)]
        results = [result for (result, _), _ in runs if result]
        solved += len(results)
        seconds += [taken for (_, taken), _ in runs]
        memory += [peak for _, peak in runs]
        if len(results) == len(runs) > 1:
            spreads.append(spread(results))
    cpu, wall = zip(*seconds, strict=True)
    middle = statistics.median(spreads) if spreads else None
    row(
        f"`{kind}`",
        f"{scale:g}",
        f"{solved} of {len(seconds)}",
        f"{figure(middle, '.1%')}; {figure(max(spreads, default=None), '.1%')}",
        f"{statistics.median(cpu):.1f}; {max(cpu):.1f}",
        f"{max(max(wall) - options.time_limit, 0):.1f}",
        f"{max(memory):.0f}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"by default all: {', '.join(KINDS)}")
    parser.add_argument(
        "--scales", nargs="+", type=float, default=[1, 10], help="sizes, beside the shipped missions"
    )
    parser.add_argument("--missions", type=int, default=5, help="for each kind and scale")
    parser.add_argument("--seeds", type=int, default=2, help="for each mission")
    parser.add_argument("--time-limit", type=float, default=30, help="in seconds, for each solve")
    options = parser.parse_args()
    if unknown := set(options.kinds) - set(KINDS):
        parser.error(f"no generator for {', '.join(sorted(unknown))}")
    header(
        "Kind",
        "Scale",
        "Solved",
        "Spread: median; worst",
        "CPU (s): median; worst",
        "Overrun (s)",
        "Memory (MB)",
    )
    for kind in options.kinds or KINDS:
        # The first solve after installation compiles, outside its time limit.
        alone(run, kind, 0, 1, 0, 0.5)
        for scale in options.scales:
            measure(kind, scale, options)


if __name__ == "__main__":
    main()

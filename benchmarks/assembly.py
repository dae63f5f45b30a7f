"""Assembly: the assignment methods by range, distributed against central, and growth with the mirror."""

import time

import numpy as np
from measure import alone, figure, header, row

import rpo_opt as rpo
from rpo_opt.core.kinds import part
from rpo_opt.core.options import Options

SEEDS = range(5)
RANGES = {"high": 10_000, "medium": 1000, "low": 40}
METHODS = ("auction", "greedy", "local-hungarian", "hybrid")


def scattered(rings, seed, **changes):
    """A mission like `assembly_eighteen`, with segments at rest anywhere in a cube 6 km wide."""
    random = np.random.default_rng(seed)
    own = random.permutation([ring for ring in range(1, rings + 1) for _ in range(6 * ring)])
    vehicles = [
        {
            "name": f"segment-{index + 1}",
            "ring": int(ring),
            "position": random.uniform(-3000, 3000, 3).tolist(),
            **{angle: f"{random.uniform(-180, 180)} deg" for angle in ("yaw", "pitch", "roll")},
        }
        for index, ring in enumerate(own)
    ]
    keys = {
        "orbit": {"semi_major_axis": "7275 km", "eccentricity": 0.05},
        "approach_duration": 4000,
        "communication_radius": 1000,
        "min_separation": 3,
        "mirror": {"rings": rings, "segment_aperture": 1.32, "curvature_radius": 15.88, "expansion": 10},
    }
    return rpo.Assembly(vehicles=vehicles, **keys | changes)


def mean(values):
    return np.mean(values) if values else None


def compare_assignments():
    header("Range", "Assignment", "Plans", "Δv, m/s", "Rounds", "Messages", "Pulses with a conflict")
    for label, radius in RANGES.items():
        for method in METHODS:
            plans = [
                rpo.solve(scattered(2, s, assignment=method, communication_radius=radius)) for s in SEEDS
            ]
            logs = [plan.details["assignment"] for plan in plans]
            totals = [mean([sum(p[key] for p in log) for log in logs]) for key in ("rounds", "messages")]
            clashes = mean([sum(pulse["conflicts"] > 0 for pulse in log) for log in logs])
            spent = [plan.objective for plan in plans if plan.found]
            cells = [figure(mean(spent), ".1f"), *(f"{total:,.0f}" for total in totals), f"{clashes:.1f}"]
            row(label, method, f"{len(spent)} of {len(plans)}", *cells)


def compare_costs():
    header("Method", "Cost", "Δv, m/s", "Of which exchange")
    cases = [("distributed", cost) for cost in ("distance", "squared-distance", "delta-v")]
    for method, cost in [*cases, ("central", "delta-v")]:
        plans = [rpo.solve(scattered(2, seed, cost=cost), method=method) for seed in SEEDS]
        exchange = mean([plan.details["stages"][1]["delta_v"] for plan in plans])
        row(method, cost, f"{mean([plan.objective for plan in plans]):.1f}", f"{exchange:.1f}")


def timed(rings, method):
    """The Δv, the verdict, and the CPU seconds of planning and of the replay, with imports left out."""
    rpo.solve(scattered(1, 0))
    mission, start = scattered(rings, 0), time.process_time()
    plan = part(mission.kind, "solve")(mission, Options(method=method))
    planned = time.process_time()
    passed = plan.found and plan.verify().ok
    return plan.objective, passed, planned - start, time.process_time() - planned


def compare_sizes():
    header("Segments", "Method", "Δv, m/s", "Replay", "Planning, s", "Replay, s", "Memory, MB")
    for rings in (2, 5, 12):
        for method in ("distributed", "central"):
            (spent, passed, *seconds), memory = alone(timed, rings, method)
            cells = [figure(spent, ",.0f"), "passed" if passed else "failed", *(f"{s:.1f}" for s in seconds)]
            row(3 * rings * (rings + 1), method, *cells, f"{memory:.0f}")


if __name__ == "__main__":
    for table in (compare_assignments, compare_costs, compare_sizes):
        table()
        print()

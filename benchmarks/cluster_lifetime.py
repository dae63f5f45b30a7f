"""Three years of `cluster_three`, as Markdown tables and a plot.

python benchmarks/cluster_lifetime.py FOLDER [--forces j2-drag]
python benchmarks/cluster_lifetime.py --accuracy

The folder gets the plot and the checkpoint, from which a stopped run resumes.
"""

import argparse
import time
from pathlib import Path

import numpy as np

import rpo_opt as rpo
from rpo_opt.core.report import report_of
from rpo_opt.missions.cluster import forces
from rpo_opt.missions.cluster.forces import ForceModel, fly

MISSION = Path(__file__).parents[1] / "models" / "cluster_three.toml"


def markdown(table):
    lines = table.lines if table.header else [["", ""], *table.lines]
    lines.insert(1, ["---"] * len(lines[0]))
    return "\n".join([f"{table.title}:", "", *(f"| {' | '.join(line)} |" for line in lines), ""])


def accuracy():
    """A day of two modules under the full model, against far shorter steps and a far tighter tolerance."""
    orbit = rpo.load(MISSION).reference.model_dump() | {"inclination": "51.5 deg"}
    shifts = {}, {"raan": "-0.05 deg", "true_anomaly": "0.006 deg"}
    states = [rpo.Orbit(**orbit, **shift).inertial_state_at(0.0) for shift in shifts]
    forces.library()
    ends = []
    for tolerance, step in ((1e-13, 30), (1e-12, 120), (forces.TOLERANCE, 120)):
        forces.TOLERANCE, start = tolerance, time.process_time()
        ends.append(fly(ForceModel("full"), states, 6, 0.11, 2.2, np.arange(0, 86401, step))[0][-1, :, :3])
        one, other = ends[-1] - ends[0]
        print(
            f"tolerance {tolerance:g}, step {step} s: {(time.process_time() - start) / 2:.2f} s a module, "
            f"position off by {np.linalg.norm(one):.2f} m, offset by {np.linalg.norm(other - one):.3f} m"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--accuracy", action="store_true")
    parser.add_argument("--forces", default="full")
    arguments = parser.parse_args()
    if arguments.accuracy:
        return accuracy()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    stem = arguments.folder / f"cluster-lifetime-{arguments.forces}"
    start = time.process_time()
    result = rpo.lifetime(
        rpo.load(MISSION), 3, forces=arguments.forces, checkpoint=stem.with_suffix(".json"), progress=True
    )
    print(*map(markdown, report_of(result)), sep="\n")
    print(f"CPU time since the start or the last resumption: {time.process_time() - start:.0f} s", flush=True)
    result.plot(stem.with_suffix(".png"))


if __name__ == "__main__":
    main()

"""Time and memory of `legs` on seeded clouds of targets, up to the largest sizes that a tour may have.

The last column is the time on one core, as a multiple of that on all, where the gap was closed.
"""

from unittest.mock import patch

import numpy as np
from measure import alone, figure, header, row, shipped

import rpo_opt as rpo

GAP = 0.005
GEO, LEO = "42164 km", "7000 km"
# The targets and how they move, the vehicles, the steps, the orbit, the duration in s, and the time limit.
SIZES = [
    *((count, "drifting", 4, 120, GEO, 14400, 30) for count in (10, 20, 40)),
    (10, "drifting", 4, 1200, GEO, 14400, 30),
    (64, "fixed", 1, 1100, GEO, 13200, 10),
    (64, "drifting", 4, 340, GEO, 13600, 10),
    (4, "fixed", 1, 5000, LEO, 1_160_000, 10),
]


def cloud(targets, motion, vehicles, steps, orbit, duration):
    positions = np.random.default_rng(0).uniform(-1, 1, (targets, 3)) * (400, 3000, 300)
    starts = np.linspace(-4000, 4000, vehicles)
    return rpo.Tour(
        duration=duration,
        step=duration / steps,
        orbit={"semi_major_axis": orbit},
        vehicles=[{"name": f"v{i}", "position": (0, y, 0)} for i, y in enumerate(starts.tolist())],
        targets=[
            {"name": f"t{i}", "position": p, "motion": motion} for i, p in enumerate(positions.tolist())
        ],
    )


def solved(mission, seconds):
    """The plan, and the time of the search's first plan."""
    news = []
    plan = rpo.solve(mission, gap=GAP, time_limit=seconds, progress=news.append)
    return plan, next((each.elapsed for each in news if each.objective is not None), None)


def on_one_core(mission, seconds):
    with patch("rpo_opt.solvers.compiled.cores", lambda: 1):
        return solved(mission, seconds)[0].solve_time


def main():
    alone(rpo.solve, shipped("rendezvous_one"))
    header(
        "Targets",
        "Vehicles",
        "Steps",
        "Orbits",
        "Limit, s",
        "First plan, s",
        "Gap",
        "Time, s",
        "Memory, MB",
        "One core",
    )
    for *size, seconds in SIZES:
        (plan, first), memory = alone(solved, mission := cloud(*size), seconds)
        ratio = (
            f"× {alone(on_one_core, mission, seconds)[0] / plan.solve_time:.1f}"
            if plan.status == "optimal"
            else ""
        )
        figures = figure(first, ".1f"), figure(plan.gap, ".2%"), f"{plan.solve_time:.1f}", f"{memory:.0f}"
        row(
            f"{size[0]} {size[1]}",
            *size[2:4],
            f"{mission.duration / mission.orbit.period:.3g}",
            seconds,
            *figures,
            ratio,
        )


if __name__ == "__main__":
    main()

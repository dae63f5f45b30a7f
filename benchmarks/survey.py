"""A survey's Δv against stopping at viewpoints spread evenly on a sphere, at the same coverage and duration.

The sphere's cameras look at the mesh's centre. Of several radii, each with the fewest viewpoints that reach
the coverage, the one of least Δv is shown. Give more mesh files as arguments.
"""

import math
import sys
from pathlib import Path

import numpy as np
from measure import MODELS, header, row

import rpo_opt as rpo
from rpo_opt.studies.survey.surface import outside

COVERAGE, MOST, RADII = 0.95, 40, 6


def spiral(count):
    """Fibonacci's even spread over the unit sphere."""
    heights, turns = 1 - (2 * np.arange(count) + 1) / count, math.pi * (3 - 5**0.5) * np.arange(count)
    rings = np.sqrt(1 - heights**2)
    return np.column_stack([heights, rings * np.cos(turns), rings * np.sin(turns)])


def on_sphere(found, radius):
    """The tour with the fewest viewpoints that reach the coverage, or None, and the best coverage met."""
    tour, best = found.mission, 0.0
    for count in range(2, MOST + 1):
        ways = spiral(count)
        ways = ways[outside(tour.keep_out, found._surface.centre + radius * ways, 0.01)]
        positions = found._surface.centre + radius * ways
        best = max(best, found._coverage(positions, -ways))
        if best >= COVERAGE:
            targets = [{"name": str(k), "position": each} for k, each in enumerate(positions.tolist())]
            steps = tour.steps * math.ceil(len(targets) / len(tour.targets))
            return rpo.Tour(**tour.model_dump() | {"targets": targets, "step": tour.duration / steps}), best
    return None, best


def solved(tour):
    return rpo.solve(tour, gap=0.02, time_limit=20)


if __name__ == "__main__":
    header("Mesh", "Viewpoints (bound)", "Coverage", "Δv, m/s", "Sphere's viewpoints", "Δv, m/s", "Ratio")
    for path in [MODELS / "small_satellite.obj", *map(Path, sys.argv[1:])]:
        found = rpo.survey(path, coverage=COVERAGE)
        ours, size = solved(found.mission).objective, found._surface.radius
        tours, shares = zip(
            *(on_sphere(found, r) for r in np.geomspace(size + 2, size + 28, RADII)), strict=True
        )
        plans = [plan for tour in tours if tour and (plan := solved(tour)).found]
        cells = [f"{MOST} see at most {max(shares):.0%}", "none", "none"]
        if plans:
            best = min(plans, key=lambda plan: plan.objective)
            cells = [len(best.mission.targets), f"{best.objective:.3f}", f"{best.objective / ours:.2f}"]
        row(
            path.stem,
            f"{len(found.mission.targets)} ({found.bound})",
            f"{found.coverage:.1%}",
            f"{ours:.3f}",
            *cells,
        )

"""Circumnavigation: each method's Δv over seeds, on the shipped missions and on ten objects."""

import statistics
import sys
import time

import numpy as np
from measure import header, row, shipped

import rpo_opt as rpo


def scattered(count, **keys):
    """Objects on drift-free orbits within tens of kilometres, with the shipped missions' limits."""
    rng, orbit = np.random.default_rng(count), rpo.Orbit(semi_major_axis="42164 km")
    limits = {"ellipse": "5 km", "min_dwell": "20 h", "max_dwell": "24 h", "max_sun_angle": "30 deg"}
    targets = [
        {"name": f"object-{k}", "position": (x, y, 0), "velocity": (0, -2 * orbit.rate * x, 0), **limits}
        for k, (x, y) in enumerate(rng.uniform(-1, 1, (count, 2)) * (2e4, 6e4), 1)
    ]
    vehicles, duration = [{"name": "inspector", "position": (0, 0, 0)}], f"{1.1 * count} d"
    return rpo.Circumnavigation(
        duration=duration, orbit=orbit, sun=(1, 0, 0), vehicles=vehicles, targets=targets, **keys
    )


def measure(name, mission, method, seeds):
    start = time.process_time()
    costs = [rpo.solve(mission, method=method, seed=seed).objective or np.inf for seed in range(seeds)]
    figures = (f"{pick(costs):.3f}" for pick in (min, statistics.median, max))
    row(name, f"`{method}`", seeds, *figures, f"{(time.process_time() - start) / seeds:.1f}")


if __name__ == "__main__":
    parts = sys.argv[1:] or ["shipped", "ten"]
    header("Mission", "Method", "Seeds", "Least (m/s)", "Median", "Greatest", "CPU s a solve")
    for method in rpo.Circumnavigation.methods if "shipped" in parts else ():
        for name in ("bounded", "published"):
            measure(name, shipped(f"circumnavigation_{name}"), method, 3 if method == "enumerate" else 10)
    for method in ("evolution", "genetic") if "ten" in parts else ():
        measure("ten objects", scattered(10), method, 3)

"""How soon seeded everyday tours have a plan, and are proved to 1%: `everyday.py [SEEDS [SECONDS]]`."""

import statistics
import sys

import numpy as np
from measure import figure, header, row

import rpo_opt as rpo

GAP = 0.01
STEERABLE = {"fuel_norm": "l2", "thrust_norm": "l2"}


def viewpoints(random, count, radius, **keys):
    directions = random.normal(size=(count, 3))
    points = radius * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return [{"name": f"view-{i}", "position": point, **keys} for i, point in enumerate(points.tolist())]


def vehicle(random, distance, name="chaser", **keys):
    return {
        "name": name,
        "position": (distance * (random.uniform(-0.1, 0.1, 3) - (0, 1, 0))).tolist(),
        **keys,
    }


def look_round(random):
    """A steerable thruster visits seven viewpoints round a sphere."""
    vehicles = [vehicle(random, 250, max_acceleration=0.003, **STEERABLE)]
    zones = [{"shape": "sphere", "radius": 25}]
    return (
        9000,
        100,
        {"vehicles": vehicles, "targets": viewpoints(random, 7, 45, dwell=100), "keep_out": zones},
    )


def final_approach(random):
    """A steerable thruster goes round a box, and down a cone to a port."""
    approach = {"axis": [0, 1, 0], "half_angle": "12 deg", "duration": 480, "distance": 25}
    port = {"name": "port", "position": [0, 13, 0], "window": [4000, 4800], "approach": approach}
    vehicles, zones = [vehicle(random, 200, end="free", **STEERABLE)], [{"half_widths": [6, 12, 18]}]
    return 4800, 40, {"vehicles": vehicles, "targets": [port], "keep_out": zones}


def team(random):
    """Two vehicles share eight viewpoints round a box, and keep apart."""
    vehicles = [vehicle(random, 90 + 40 * i, f"flyer-{i}") for i in range(2)]
    keys = {"keep_out": [{"half_widths": [8, 20, 20]}], "min_separation": 8}
    return 6000, 100, {"vehicles": vehicles, "targets": viewpoints(random, 8, 45), **keys}


def drifting_objects(random):
    """A steerable thruster meets six drifting objects, over five orbits."""
    targets = viewpoints(random, 6, 1.0, motion="drifting")
    for target in targets:
        target["position"] = np.multiply(target["position"], (20, 2500, 250)).tolist()
    vehicles = [vehicle(random, 3000, end="free", **STEERABLE)]
    return 28800, 240, {"vehicles": vehicles, "targets": targets, "burns": "impulsive"}


def surface_map(random):
    """Twenty-five viewpoints round a box."""
    keys = {"keep_out": [{"half_widths": [10, 18, 22]}], "burns": "impulsive"}
    return 18000, 100, {"vehicles": [vehicle(random, 120)], "targets": viewpoints(random, 25, 50), **keys}


def wide_survey(random):
    """Sixty viewpoints, far apart."""
    return 12000, 40, {"vehicles": [vehicle(random, 900)], "targets": viewpoints(random, 60, 500)}


def low_thrust(random):
    """Two days of weak thrust, to a point beyond a sphere."""
    vehicles = [vehicle(random, 15000, end={"position": [0, 350, 0]}, max_acceleration=3e-4, **STEERABLE)]
    return 172800, 360, {"vehicles": vehicles, "keep_out": [{"shape": "sphere", "radius": 200}]}


FAMILIES = (look_round, final_approach, team, drifting_objects, surface_map, wide_survey, low_thrust)


def solved(family, seed, seconds):
    """The plan, and the time of the search's first plan."""
    random, news = np.random.default_rng(seed), []
    duration, step, keys = family(random)
    orbit = {"semi_major_axis": random.uniform(6750e3, 7250e3)}
    tour = rpo.Tour(duration=duration, step=step, orbit=orbit, **keys)
    plan = rpo.solve(tour, gap=GAP, time_limit=seconds, progress=news.append)
    return plan, next((each.elapsed for each in news if each.objective is not None), np.inf)


def main(seeds=10, seconds=30):
    header("Family", "Proved", "Latest first plan, s", "Median time, s", "Longest, s", "Worst gap")
    for family in FAMILIES:
        plans, firsts = zip(*(solved(family, seed, seconds) for seed in range(seeds)), strict=True)
        times, gaps = [plan.solve_time for plan in plans], [plan.gap for plan in plans]
        proved = f"{sum(plan.status == 'optimal' for plan in plans)} of {seeds}"
        figures = (f"{each:.1f}" for each in (max(firsts), statistics.median(times), max(times)))
        row(f"`{family.__name__}`", proved, *figures, figure(None if None in gaps else max(gaps), ".1%"))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

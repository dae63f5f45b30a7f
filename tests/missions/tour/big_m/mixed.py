"""Seeded tiny tours that mix every key."""

import numpy as np

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.search import solve
from rpo_opt.missions.tour.legs.warm_up import prepare
from rpo_opt.solvers.watch import Watch

STEP, STEPS = 100, 7


def by_legs(mission, seconds=20):
    prepare(mission)
    return solve(Grid(mission), Watch(Options(gap=1e-6, time_limit=seconds)))


def mixed_tour(seed):
    rng = np.random.default_rng(seed)
    while True:
        try:
            return rpo.Tour(**_keys(rng))
        except rpo.InputError:
            continue


def _some(rng, **chances):
    return {key: value for key, (chance, value) in chances.items() if rng.random() < chance}


def _place(rng):
    point = rng.uniform(-1, 1, 3)
    return (point / np.linalg.norm(point) * rng.uniform(70, 100)).tolist()


def _vehicle(rng, name):
    return {"name": name, "position": _place(rng)} | _some(
        rng,
        end=(0.6, ["free", {"position": _place(rng)}][rng.integers(2)]),
        max_acceleration=(0.4, rng.uniform(0.008, 0.03)),
        fuel_norm=(0.25, "l2"),
        thrust_norm=(0.25, "l2"),
        delta_v_budget=(0.2, rng.uniform(2, 9)),
        min_burn=(0.2, rng.uniform(0.01, 0.15)),
    )


def _target(rng, name):
    place = _place(rng)
    axis = (np.array(place) + rng.uniform(-90, 90, 3)).tolist()
    return {"name": name, "position": place} | _some(
        rng,
        dwell=(0.45, STEP),
        motion=(0.3, "drifting"),
        offset=(0.3, rng.uniform(-8, 8, 3).tolist()),
        approach=(
            0.25,
            {
                "axis": axis,
                "half_angle": "50 deg",
                "distance": 20,
                "duration": STEP * int(rng.integers(1, 3)),
            },
        ),
        window=(0.2, [STEP * int(rng.integers(4)), STEP * int(rng.integers(5, 8))]),
        max_sun_angle=(0.15, "120 deg"),
        vehicles=(0.2, ["one"]),
        after=(0.4 * (name == "b"), ["a"]),
    )


def _keys(rng):
    zones = [
        {"half_widths": [35, 30, 40], "enforce": "samples"},
        {"half_widths": [35, 30, 40]},
        {"shape": "sphere", "radius": 35},
    ]
    orbit = {"semi_major_axis": "8000 km"} | _some(rng, eccentricity=(0.5, 0.1))
    keys = {
        "duration": STEP * STEPS,
        "step": STEP,
        "orbit": orbit,
        "sun": [1, 0.3, 0.2],
        "vehicles": [_vehicle(rng, name) for name in ["one", "two"][: 1 + (rng.random() < 0.3)]],
        "targets": [_target(rng, name) for name in "ab"[: rng.choice([0, 1, 1, 2, 2])]],
    } | _some(
        rng,
        burns=(0.5, "impulsive"),
        keep_out=(0.5, [zones[rng.choice([0, 1, 1, 2])]]),
        max_range=(0.2, rng.uniform(100, 130)),
        max_speed=(0.2, rng.uniform(0.6, 1.5)),
    )
    return keys | _some(
        rng,
        passive_safety=(0.4 * ("keep_out" in keys), 150),
        min_separation=(0.6 * (len(keys["vehicles"]) > 1), rng.uniform(30, 70)),
    )

"""Seeded small tours, in LEO and GEO and from metres to tens of kilometres."""

import numpy as np

import rpo_opt as rpo


def random_tour(seed, steps=9, targets=2):
    return rpo.Tour(**random_keys(seed, steps, targets))


def random_keys(seed, steps=9, targets=2):
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(0.5, 4.5)
    low = seed % 2 == 0
    step = float(rng.choice([60, 200] if low else [120, 1500]))

    def outside():
        point = rng.uniform(-1, 1, 3)
        return (size * point / np.abs(point).max() * rng.uniform(0.6, 1)).tolist()

    def slowly():
        return (rng.uniform(-0.3, 0.3, 3) * size / (steps * step)).tolist()

    def vehicle(index):
        keys = {"name": f"vehicle {index}", "position": outside(), "velocity": slowly()}
        if rng.random() < 0.6:
            keys["max_acceleration"] = size * rng.uniform(1, 3) * (step**-2 + (4e-6 if low else 2e-8))
        return keys | [{}, {"end": "free"}, {"end": {"position": outside()}}][rng.integers(3)]

    def target(index):
        keys = {"name": f"target {index}", "position": outside(), "dwell": step * (rng.random() < 0.3)}
        return keys | ({"motion": "drifting", "velocity": slowly()} if rng.random() < 0.35 else {})

    zone = {
        "half_widths": (size * rng.uniform(0.4, 0.58, 3)).tolist(),
        "enforce": ["always", "samples"][rng.integers(2)],
    }
    return {
        "duration": steps * step,
        "step": step,
        "orbit": {"semi_major_axis": "6778 km" if low else "42164 km"},
        "vehicles": [vehicle(index) for index in range(1 + (rng.random() < 0.35))],
        "targets": [target(index) for index in range(targets)],
        "keep_out": [zone] if rng.random() < 0.8 else [],
    }


def keyed_tour(seed, steps=8, targets=2):
    """A small tour with a random mix of the keys that shape its burns, visits and objective."""
    rng, keys = np.random.default_rng([seed, 1]), random_keys(seed, steps, targets)
    step, speed = keys["step"], np.abs(keys["targets"][0]["position"]).max() / keys["duration"]

    def sometimes(chance=0.35):
        return rng.random() < chance

    keys["burns"] = "impulsive" if sometimes(0.5) else "finite"
    keys["minimize"] = "time" if sometimes(0.2) else "delta_v"
    for vehicle in keys["vehicles"]:
        if sometimes():
            opens = step * rng.integers(2 * steps - 4) / 2
            vehicle["no_burn"] = [[opens, opens + step * rng.integers(1, 6) / 2]]
        if sometimes():
            vehicle["max_burns"] = int(rng.integers(3, 2 * targets + 3))
        if sometimes(0.25):
            vehicle["min_coast"] = step * rng.choice([0.5, 1, 2])
        if sometimes():
            vehicle["end"] = {"position": vehicle["position"], "velocity": "free"}
    for target in keys["targets"]:
        if sometimes() and keys["minimize"] != "time":
            target["reward"] = speed * rng.uniform(0, 15)
        if sometimes(0.4):
            target |= {"stop": False, "dwell": 0}
    if sometimes(0.25):
        keys["targets"][0]["after"] = [keys["targets"][1]["name"]]
    return rpo.Tour(**keys)

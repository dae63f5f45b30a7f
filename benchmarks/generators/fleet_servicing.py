"""Plausible fleets: 3 to 20 sites, times the scale, round a structure of 5 to 300 m, from LEO to GEO."""

import math

import numpy as np

import rpo_opt as rpo


def _zone(rng, size):
    """A zone, and a function that takes directions to its surface."""
    axes = size * rng.uniform(0.3, 1, 3)
    shape = rng.choice(["sphere", "ellipsoid", "box"])
    if shape == "sphere":
        return {"shape": "sphere", "radius": size}, lambda ways: size * ways
    if shape == "ellipsoid":
        return {"shape": "ellipsoid", "semi_axes": axes.tolist()}, lambda ways: axes * ways
    return {"half_widths": axes.tolist()}, lambda ways: axes * ways / np.abs(ways).max(axis=1, keepdims=True)


def generate(seed, scale=1):
    rng = np.random.default_rng(seed)
    orbit = rpo.Orbit(semi_major_axis=float(rng.choice([6778e3, 7178e3, 26560e3, 42164e3])))
    count = min(max(round(rng.integers(3, 21) * scale), 1), 200)
    fleet = min(int(rng.integers(1, 4)) + count // 12, 20)
    size, service = 10 ** rng.uniform(0.7, 2.5), rng.uniform(300, 1800)
    zone, surface = _zone(rng, size)
    ways = rng.normal(size=(count, 3))
    points = surface(ways / np.linalg.norm(ways, axis=1, keepdims=True)) * rng.uniform(1.05, 1.4, (count, 1))
    tasks = "ABC"[: rng.integers(1, 4)]
    targets = [
        {
            "name": f"site-{j}",
            "position": point.tolist(),
            "task": tasks[j % len(tasks)],
            "value": int(rng.integers(1, 10)),
        }
        for j, point in enumerate(points)
    ]
    leaving = rng.choice(["stay", "stay", "drift", "return"])
    vehicles = []
    for k in range(fleet):
        start = (0.0, (-1) ** k * size * (3 + 0.4 * k), 0.0)
        own = [task for t, task in enumerate(tasks) if t % fleet == k or rng.random() < 0.7] or tasks
        vehicles.append(
            {
                "name": f"servicer-{k}",
                "position": start,
                "dry_mass": 100,
                "propellant": 10,
                "isp": 200,
                "tools": {task: service * rng.uniform(0.7, 1.5) for task in own},
                "safe_drift": orbit.period if leaving == "drift" else None,
                "end": {"position": start} if leaving == "return" else None,
            }
        )
    # The limits are set from a plain plan, whose hops each take about as long as a service.
    duration = (math.ceil(count / fleet) + 2) * service * rng.uniform(4, 8)
    speed = 2 * size / service
    delta_v = (count + 2 * fleet) * 2 * speed + 2 * orbit.rate**2 * size * service * count * 3
    keys = {"minimize": "propellant"}
    if rng.random() < 0.6:
        keys = {"propellant_budget": 110 * delta_v / 1961 * rng.uniform(1, 3)}
    if rng.random() < 0.3:
        fast = 2 * speed + 2 * orbit.rate * size
        keys |= {"max_speed": fast, "max_arrival_impulse": fast / 2}
    separation = size * rng.uniform(0.05, 0.3) / math.sqrt(max(count / 20, 1))
    return rpo.FleetServicing(
        orbit=orbit,
        duration=duration,
        min_separation=separation,
        keep_out=[zone],
        targets=targets,
        vehicles=vehicles,
        **keys,
    )

"""Plausible clusters: three modules times `scale`, just released, in orbits from low to geostationary."""

import math

import numpy as np

import rpo_opt as rpo

# The semi-major axis in metres, the eccentricity, and the air's density in kg/m³.
ORBITS = [
    (6.78e6, 0.001, 3e-12),
    (6.98e6, 0.003, 1e-13),
    (7.4e6, 0.02, 3e-15),
    (26.56e6, 0.01, 0),
    (42.164e6, 3e-4, 0),
]


def generate(seed: int, scale: float = 1) -> rpo.Cluster:
    """The modules lie in a line, with errors of release, and have thrust to spare for mending them."""
    rng = np.random.default_rng(seed)
    size, eccentricity, density = ORBITS[seed % len(ORBITS)]
    rate = rpo.Orbit(semi_major_axis=size).rate
    gap, orbits = 10 ** rng.uniform(3, 3.7), rng.uniform(1.2, 4)
    angles = {
        "inclination": rng.uniform(0.1, 1.75),
        "raan": rng.uniform(0, 6),
        "arg_perigee": rng.uniform(0, 6),
    }
    anomaly, mass, error = rng.uniform(0, 6), 10 ** rng.uniform(0.7, 2.3), gap / 10 / size
    modules = []
    for index in range(round(3 * scale)):
        weight, errors = mass * rng.choice([1, 1, 1.5, 2]), error * rng.uniform(-1, 1, 5)
        orbit = {
            key: f"{value + each} rad" for (key, value), each in zip(angles.items(), errors, strict=False)
        }
        orbit |= {
            "semi_major_axis": size * (1 + errors[3] / 2),
            "eccentricity": eccentricity + abs(errors[4]),
            "true_anomaly": f"{anomaly + index * gap / size} rad",
        }
        # Enough for a change of velocity of `rate * gap` in one orbit, or several times that.
        thrust = weight * rate**2 * gap / math.tau * rng.uniform(2, 10)
        modules.append(
            {
                "name": f"module-{index + 1}",
                "orbit": orbit,
                "mass": float(weight),
                "thrust": float(thrust),
                "isp": float(rng.choice([60, 220])),
                "area": float(0.005 * weight * rng.uniform(1, 1.001)),
                "time_shift": index * gap / size / rate,
            }
        )
    return rpo.Cluster(
        duration=orbits * math.tau / rate,
        min_distance=gap / 10,
        max_distance=30 * gap * scale,
        density=density,
        vehicles=modules,
    )

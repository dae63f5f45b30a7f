"""Plausible observations: about one orbit times `scale`, in orbits from low to geostationary."""

import math

import numpy as np

import rpo_opt as rpo

# The semi-major axis in metres, and the eccentricity.
ORBITS = [(6.878e6, 0), (42.164e6, 0), (7.2e6, 0.01), (26.56e6, 0), (12e6, 0.15)]


def generate(seed: int, scale: float = 1) -> rpo.Observation:
    """The observer starts at rest. Odd seeds have an epoch, and every third must cover the sphere."""
    rng = np.random.default_rng(seed)
    size, eccentricity = ORBITS[seed % len(ORBITS)]
    orbit = rpo.Orbit(
        semi_major_axis=size, eccentricity=eccentricity, inclination=f"{rng.uniform(0, 98)} deg"
    )
    near, steps = size * 10 ** rng.uniform(-5.2, -4.3), int(rng.integers(36, 72))
    start, step = (
        near * rng.uniform(4, 8) * rng.choice([-1, 1]),
        round(orbit.period * rng.uniform(1, 1.25) / steps),
    )
    keys = (
        {"epoch": f"2027-{rng.integers(1, 13):02}-15T00:00:00Z"}
        if seed % 2
        else {"sun": rng.normal(0, [1, 1, 0.3]).tolist()}
    )
    keys |= (
        {"max_sphere_gap": "75 deg"}
        if seed % 3 == 2
        else {"max_coverage_gap": f"{rng.uniform(100, 150)} deg"}
    )
    impulse = orbit.rate * near * rng.uniform(1, 2.5)
    return rpo.Observation(
        duration=step * round(steps * scale),
        step=step,
        orbit=orbit,
        min_range=near,
        max_range=3 * math.fabs(start),
        passive_safety=orbit.period,
        range_weight=3000 / near,
        vehicles=[{"name": "observer", "position": [0, start, 0], "impulse": impulse}],
        **keys,
    )

"""Plausible circumnavigations: three objects times `scale`, on low, high and elliptic orbits."""

import numpy as np

import rpo_opt as rpo
from rpo_opt.dynamics.linear import transition

# The semi-major axis in metres, and the eccentricity.
ORBITS = [(42.164e6, 0), (6.878e6, 0), (7.1e6, 0.002), (26.56e6, 0), (12e6, 0.3)]


def generate(seed: int, scale: float = 1) -> rpo.Circumnavigation:
    """The objects do not drift in linear motion. Every third has an epoch, and every fourth is two-body."""
    rng = np.random.default_rng(seed)
    size, eccentricity = ORBITS[seed % len(ORBITS)]
    orbit = rpo.Orbit(semi_major_axis=size, eccentricity=eccentricity, inclination="10 deg")
    ellipse, count = size * 10 ** rng.uniform(-5, -4.2), round(3 * scale)
    drift, targets = transition(orbit, 0, orbit.period)[1] - np.eye(6)[1], []
    for index in range(count):
        along = rng.choice([-1, 1]) * rng.uniform(12, 50)
        state = np.append(ellipse * np.array([rng.uniform(-3, 3), along, rng.uniform(-1, 1)]), np.zeros(3))
        state[4] = -(drift @ state) / drift[4]
        dwell = orbit.period * rng.uniform(0.6, 1)
        targets.append(
            {
                "name": f"object-{index + 1}",
                "position": state[:3].tolist(),
                "velocity": state[3:].tolist(),
                "ellipse": ellipse,
                "cross_track": ellipse / 2 * (rng.random() < 0.25),
                "min_dwell": dwell,
                "max_dwell": 1.5 * dwell,
                "max_sun_angle": f"{rng.uniform(40, 70)} deg",
            }
        )
    light = {"epoch": "2027-03-15T00:00:00Z"} if seed % 3 == 2 else {"sun": [1, rng.normal(), 0.2]}
    return rpo.Circumnavigation(
        duration=orbit.period * (count + 1) * rng.uniform(1.3, 3),
        dynamics="two-body" if seed % 4 == 3 else "linear",
        orbit=orbit,
        min_distance=ellipse / 4,
        vehicles=[{"name": "inspector", "position": [0, 0, 0]}],
        targets=targets,
        **light,
    )

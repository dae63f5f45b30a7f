"""Plausible assemblies: 6 to 36 segments, times the scale, scattered or released in a line."""

import math

import numpy as np

import rpo_opt as rpo
from rpo_opt.missions.assembly.mirror import Mirror


def generate(seed, scale=1):
    rng = np.random.default_rng(seed)
    # A mirror of r rings has 3 r (r + 1) segments.
    rings = min(max(round(math.sqrt(rng.choice([6, 18, 36]) * scale / 3 + 0.25) - 0.5), 1), 12)
    size, eccentricity = [(6878e3, 0), (7275e3, 0.05), (26560e3, 0.3), (42164e3, 0)][rng.integers(4)]
    orbit = rpo.Orbit(semi_major_axis=size, eccentricity=eccentricity)
    aperture, expansion = rng.uniform(0.8, 2.5), rng.uniform(3, 10)
    mirror = Mirror(
        rings=rings, segment_aperture=aperture, curvature_radius=12 * aperture * rings, expansion=expansion
    )
    reach, in_line, least_fuel = (
        10 ** rng.uniform(1, 2.3) * mirror.spacing * rings,
        *(rng.random(2) < (0.3, 0.5)),
    )
    duration, separation = orbit.period * rng.uniform(0.3, 1.5), mirror.spacing * rng.uniform(0.2, 0.5)
    own = rng.permutation([ring for ring in range(1, rings + 1) for _ in range(6 * ring)])
    positions = rng.uniform(-reach, reach, (len(own), 3))
    if in_line:
        positions = np.outer(-reach - 3 * mirror.spacing * np.arange(len(own)), (0, 1, 0))
    vehicles = [
        {
            "name": f"segment-{number}",
            "ring": int(ring),
            "position": positions[number].tolist(),
            **{angle: f"{rng.uniform(-180, 180)} deg" for angle in ("yaw", "pitch", "roll")},
        }
        for number, ring in enumerate(own)
    ]
    return rpo.Assembly(
        orbit=orbit,
        approach_duration=duration,
        approach="least-fuel" if least_fuel else "glideslope",
        communication_radius=reach / 2,
        min_separation=separation,
        mirror=mirror,
        vehicles=vehicles,
    )

"""What is watched: the distance of each pair of modules, then the payload's osculating a, e and i."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.replay import elements

ELEMENTS = (("semi_major_axis", "km", 1e3), ("eccentricity", "", 1.0), ("inclination", "deg", math.pi / 180))


class Limit(NamedTuple):
    """A watched quantity, its bounds in SI, and the unit in which it is shown."""

    name: str
    low: float
    high: float
    unit: str
    size: float

    def text(self, value: float) -> str:
        """The value with its unit; a dash for no bound."""
        return f"{value / self.size:.6g} {self.unit}".rstrip() if math.isfinite(value) else "-"


def limits_of(mission: Cluster) -> list[Limit]:
    """One limit for each column of `extremes`."""
    least, most = mission.min_distance or -math.inf, mission.max_distance or math.inf
    limits = [
        Limit(f"distance of {one.name} and {other.name}", least, most, "km", 1e3)
        for one, other in combinations(mission.vehicles, 2)
    ]
    for key, unit, size in ELEMENTS:
        middle, width = (
            getattr(mission.reference, key, 0.0),
            getattr(mission.tolerance, key, None) or math.inf,
        )
        name = key.replace("_major_", "-major ")
        limits.append(Limit(f"payload's {name}", middle - width, middle + width, unit, size))
    return limits


def extremes(times: Floats, states: Floats) -> tuple[Floats, Floats]:
    """The least and greatest (steps, quantities) over each step of a flight (times, modules, 6)."""
    one, other = np.triu_indices(states.shape[1], 1)
    near, far = _distances(np.diff(times)[:, None, None], states[:, one] - states[:, other])
    orbit = elements(states[:, 0])
    return (
        np.hstack([near, np.minimum(orbit[:-1], orbit[1:])]),
        np.hstack([far, np.maximum(orbit[:-1], orbit[1:])]),
    )


def _distances(steps: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Extremes of distance along the cubic that matches each step's relative positions and velocities."""
    start, chord = offsets[:-1, :, :3], np.diff(offsets[..., :3], axis=0)
    first, last = steps * offsets[:-1, :, 3:], steps * offsets[1:, :, 3:]
    square, cube = 3 * chord - 2 * first - last, first + last - 2 * chord
    ends = np.linalg.norm(offsets[..., :3], axis=-1)
    seen, share = [ends[:-1], ends[1:]], np.full((*start.shape[:2], 1), 0.5)
    # Newton's method on the squared distance finds the step's turning point, be it a least or a greatest.
    for _ in range(5):
        place = start + share * (first + share * (square + share * cube))
        pace, turn = first + share * (2 * square + 3 * share * cube), 2 * square + 6 * share * cube
        seen.append(np.sqrt(np.vecdot(place, place)))
        slope, bend = np.vecdot(place, pace), np.vecdot(pace, pace) + np.vecdot(place, turn)
        share = np.clip(share - (slope / np.where(bend == 0, 1.0, bend))[..., None], 0, 1)
    return np.min(seen, axis=0), np.max(seen, axis=0)

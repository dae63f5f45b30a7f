"""What a row of images shows and costs (Verstraete, 2017, section VII.B)."""

import math
from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.dynamics.sun import moon_at_epoch, sun_at_epoch, sun_in_rtn
from rpo_opt.missions.observation.mission import USUAL_GAP, Observation


def image_times(mission: Observation) -> Floats:
    """The end of every step."""
    return mission.step * np.arange(1.0, mission.steps + 1)


def lights(mission: Observation, times: Floats) -> Floats:
    """Unit vectors (2, times, 3) to the Sun and the Moon. A Moon that is not given is zero."""
    orbit = mission.orbit
    if mission.epoch is not None:
        return np.stack([place(orbit, mission.epoch, times) for place in (sun_at_epoch, moon_at_epoch)])
    given = (mission.sun, mission.moon)
    return np.stack([sun_in_rtn(orbit, way, times) if way else np.zeros((len(times), 3)) for way in given])


def angles(points: Floats, directions: Floats) -> Floats:
    """The angles between vectors (..., 3), in radians."""
    across = np.linalg.norm(np.cross(points, directions), axis=-1)
    return np.asarray(np.arctan2(across, (points * directions).sum(axis=-1)))


def widest_gap(azimuths: Floats) -> float:
    """The widest angle between neighbours round the circle."""
    ordered = np.sort(azimuths)
    return float(np.diff(ordered, append=ordered[0] + math.tau).max()) if len(ordered) else math.tau


@dataclass(frozen=True, eq=False)
class Survey:
    """The images from `points` (steps, 3), after burns of the given sizes."""

    mission: Observation
    points: Floats
    sizes: Floats

    @property
    def light_angles(self) -> Floats:
        """Each image's angles (2, steps) from the Sun and the Moon, seen from the origin."""
        return angles(self.points, lights(self.mission, image_times(self.mission)))

    @property
    def usable(self) -> Floats:
        """The points from which the lit side is seen."""
        return np.asarray(self.points[self.light_angles[0] < math.pi / 2])

    @property
    def azimuths(self) -> Floats:
        """Their directions in the orbit's plane, from R towards T."""
        x, y, _ = self.usable.T
        return np.asarray(np.arctan2(y, x))

    @property
    def gap(self) -> float:
        """The widest gap between usable images in the orbit's plane."""
        return widest_gap(self.azimuths)

    @property
    def costs(self) -> dict[str, float]:
        """The parts of the objective. Within the hard limits, Eq. 6 is half the range in kilometres."""
        mission, degrees = self.mission, np.degrees(self.light_angles)
        sun, moon = np.where(degrees < 90, degrees / 10, degrees).sum(axis=1)
        uncovered = mission.max_coverage_gap is None and self.gap > USUAL_GAP
        return {
            "range": mission.range_weight * float(np.linalg.norm(self.points, axis=1).sum()) / 2000,
            "sun": mission.sun_weight * float(sun),
            "moon": mission.moon_weight * float(moon),
            "coverage": mission.coverage_penalty * uncovered,
            "fuel": mission.cost_per_burn * len(self.sizes)
            + mission.cost_per_delta_v * math.fsum(self.sizes),
        }

    @property
    def cost(self) -> float:
        """The objective."""
        return sum(self.costs.values())

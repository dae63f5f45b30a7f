"""What a row of images shows and costs (Verstraete, 2017, section VII.B)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.dynamics.sun import moon_at_epoch, sun_at_epoch, sun_in_rtn
from rpo_opt.missions.observation.mission import USUAL_GAP, Observation

SPHERE_POINTS = 4000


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

    def sphere_angles(self, directions: Floats) -> Floats:
        """The angle from each unit vector (n, 3) to the nearest usable image."""
        nearest = np.full(len(directions), -1.0)
        for point in self.usable:
            nearest = np.maximum(nearest, directions @ point / (np.linalg.norm(point) or 1))
        return np.asarray(np.arccos(np.minimum(nearest, 1)))

    @property
    def details(self) -> dict[str, Any]:
        """The figures that a plan reports."""
        # A Fibonacci lattice gives each point an equal share of the sphere.
        index = np.arange(SPHERE_POINTS)
        z, turn = 1 - (2 * index + 1) / SPHERE_POINTS, index * math.pi * (3 - math.sqrt(5))
        ring = np.sqrt(1 - z**2)
        away = self.sphere_angles(np.column_stack([ring * np.cos(turn), ring * np.sin(turn), z]))
        return {
            **{f"{part}_cost": value for part, value in self.costs.items()},
            "usable_images": len(self.usable),
            "coverage_gap": self.gap,
            "sphere_coverage": float(np.mean(away <= (self.mission.max_coverage_gap or USUAL_GAP) / 2)),
            "sphere_gap": float(away.max()),
        }

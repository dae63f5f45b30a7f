"""Causes that prove a mission impossible, each with what would be enough."""

import math
from collections.abc import Iterator

import numpy as np

from rpo_opt.core.errors import shown
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.missions.circumnavigation.motion import motion_of

# The Sun moves less than this many radians a second among the stars, with its parallax from any orbit.
SUN_RATE = 3e-7
SUN_SAMPLES = 2001


def impossibilities(mission: Circumnavigation) -> list[str]:
    """Each proved cause, as sentences."""
    return [*_dwells(mission), *_sun_angles(mission), *_distances(mission)]


def _dwells(mission: Circumnavigation) -> Iterator[str]:
    needed = math.fsum(target.min_dwell for target in mission.targets)
    if needed > mission.duration:
        yield (
            f"min_dwell: the dwells need {needed:.10g} s in all, and the duration is {mission.duration:.10g} "
            f"s. Lengthen the duration, or shorten the dwells, by more than {needed - mission.duration:.6g} "
            "s: the transfers need time too."
        )


def _sun_angles(mission: Circumnavigation) -> Iterator[str]:
    """No point of an ellipse is steeper than its cross-track amplitude over its radial semi-axis."""
    motion, times = motion_of(mission), np.linspace(0, mission.duration, SUN_SAMPLES)
    unseen = SUN_RATE * times[1] if mission.epoch else 0.0
    for target in mission.targets:
        if target.max_sun_angle is None:
            continue
        centres = motion.coast(motion.placed(motion.origin(0), np.array(target.state)), times)
        heights = motion.seen_from(centres, times, mission.sun_at(times))[:, 2]
        lowest = math.asin(min(np.abs(heights).min(), 1)) - unseen
        # The ellipse is steepest at apogee.
        e = mission.orbit.eccentricity
        e = mission.elements(target).eccentricity if e and mission.dynamics == "two-body" else e
        radial = target.ellipse / 2 * (1 - e)
        least = lowest - math.atan2(target.cross_track, radial)
        if least > target.max_sun_angle + 1e-9:
            height = radial * math.tan(lowest - target.max_sun_angle)
            yield (
                f"max_sun_angle: the Sun stays {math.degrees(lowest):.4g} deg or more out of the orbit's "
                f"plane, so no entry at {shown(target.name)} is within {math.degrees(least):.4g} deg of it, "
                f"and {math.degrees(target.max_sun_angle):.4g} deg is asked. Allow a wider angle than that, "
                f"or give a cross_track above {height:.4g} m."
            )


def _distances(mission: Circumnavigation) -> Iterator[str]:
    if (limit := mission.min_distance) is None:
        return
    motion, vehicle = motion_of(mission), mission.vehicles[0]
    home = motion.placed(motion.origin(mission.duration), np.array(vehicle.state))
    for target in mission.targets:
        last = motion.coast(motion.placed(motion.origin(0), np.array(target.state)), mission.duration)
        distances = {
            "the ellipse reaches no more than": mission.reach(target),
            "the vehicle starts": math.dist(vehicle.position, target.position),
            "the vehicle must end": math.dist(home[:3], last[:3]),
        }
        what = min(distances, key=lambda key: distances[key])
        if distances[what] < limit * (1 - 1e-9):
            yield (
                f"min_distance: {what} {distances[what]:.6g} m from {shown(target.name)}, and {limit:.6g} m "
                "is asked. Ask for less than that."
            )

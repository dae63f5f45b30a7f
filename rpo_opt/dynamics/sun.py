"""Where the Sun and the Moon are: from a direction that stays fixed in inertial space, or from an epoch.

An epoch is time zero, and puts the orbit's elements in the J2000 (GCRF) frame. The series are ERFA's. The
Sun is placed as seen from the Earth-Moon barycentre, without aberration, which is good to 0.01°.
"""

import math
from datetime import datetime

import erfa
import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import EARTH_RADIUS, Orbit
from rpo_opt.dynamics.clocks import DAY, from_utc, terrestrial
from rpo_opt.dynamics.gravity import rtn_matrices

ASTRONOMICAL_UNIT = 149_597_870_700.0
SUN_RADIUS = 695_700_000.0
# ERFA's number for the third planet.
_EARTH_AND_MOON = 3


def sun_in_rtn(orbit: Orbit, sun: ArrayLike, times: ArrayLike) -> Floats:
    """Unit vectors (..., 3) to the Sun at each time, given its direction in RTN at time zero."""
    direction = np.asarray(sun, dtype=float)
    length = math.hypot(*direction)
    if not 0 < length < math.inf:
        raise InputError("the Sun's direction must be finite and not zero. Write it like [1, 0, 0].")
    x, y, z = direction / length
    turned = orbit.true_anomaly_at(times) - orbit.true_anomaly
    sine, cosine = np.sin(turned), np.cos(turned)
    return np.stack([cosine * x + sine * y, cosine * y - sine * x, np.full_like(turned, z)], axis=-1)


def sun_at_epoch(orbit: Orbit, epoch: datetime, times: ArrayLike) -> Floats:
    """Unit vectors (..., 3) in RTN from the origin to the Sun, at each time after the epoch."""
    return _seen_from(orbit, sun_position(epoch, times), times)


def moon_at_epoch(orbit: Orbit, epoch: datetime, times: ArrayLike) -> Floats:
    """Unit vectors (..., 3) in RTN from the origin to the Moon, at each time after the epoch."""
    return _seen_from(orbit, moon_position(epoch, times), times)


def sun_position(epoch: datetime, times: ArrayLike = 0.0) -> Floats:
    """The Sun's positions (..., 3) from the Earth's centre, in metres and J2000 axes."""
    barycentre = erfa.plan94(*_julian_dates(epoch, times), _EARTH_AND_MOON)
    return np.asarray(-ASTRONOMICAL_UNIT * barycentre["p"])


def moon_position(epoch: datetime, times: ArrayLike = 0.0) -> Floats:
    """The Moon's positions (..., 3) from the Earth's centre, in metres and J2000 axes."""
    return np.asarray(ASTRONOMICAL_UNIT * erfa.moon98(*_julian_dates(epoch, times))["p"])


def shadow_depth(epoch: datetime, times: ArrayLike, positions: Floats) -> Floats:
    """The angle by which a spherical Earth overlaps the Sun's disc, seen from inertial positions (..., 3).

    It is positive in the penumbra and the umbra, and negative in full sunlight.
    """
    to_sun = sun_position(epoch, times) - positions
    apart = np.arctan2(
        np.linalg.norm(np.cross(to_sun, positions), axis=-1), -(to_sun * positions).sum(axis=-1)
    )
    earth = np.arcsin(np.minimum(EARTH_RADIUS / np.linalg.norm(positions, axis=-1), 1))
    return np.asarray(earth + np.arcsin(SUN_RADIUS / np.linalg.norm(to_sun, axis=-1)) - apart)


def _julian_dates(epoch: datetime, times: ArrayLike) -> tuple[float, Floats]:
    day, fraction = terrestrial(from_utc(epoch))
    return day, fraction + np.asarray(times, dtype=float) / DAY


def _seen_from(orbit: Orbit, positions: Floats, times: ArrayLike) -> Floats:
    origin = orbit.inertial_state_at(times)
    offsets = (rtn_matrices(origin)[..., :3, :3] @ (positions - origin[..., :3])[..., None])[..., 0]
    return np.asarray(offsets / np.linalg.norm(offsets, axis=-1, keepdims=True))

"""The Sun, the Moon and eclipses: from a direction that stays fixed in inertial space, or from an epoch.

An epoch is time zero, and puts the orbit's elements in the J2000 (GCRF) frame. The series are the
Astronomical Almanac's low-precision ones, good to about 0.01° for the Sun and 0.3° for the Moon. Stored
observation plans state costs that rest on them, and would fail their replay under a finer series.
"""

import math
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import EARTH_RADIUS, Orbit
from rpo_opt.dynamics.frames import frame_matrices

ASTRONOMICAL_UNIT = 149_597_870_700.0
SUN_RADIUS = 695_700_000.0

_J2000 = datetime(2000, 1, 1, 12, tzinfo=UTC)
_CENTURY = 36525 * 86400.0
# TT − UTC since 2017. In earlier years it was up to 40 s less, in which the Moon moves 0.006°.
_CLOCK_LEAD = 69.184
_OBLIQUITY = math.radians(23.439291)
# The series count longitude from the equinox of date, which moves this many degrees a century.
_PRECESSION = 1.396971
# Each term is an amplitude, a phase and a rate per century, all in degrees.
_MOON_LONGITUDE = (
    (6.29, 135.0, 477198.87),
    (-1.27, 259.3, -413335.36),
    (0.66, 235.7, 890534.22),
    (0.21, 269.9, 954397.74),
    (-0.19, 357.5, 35999.05),
    (-0.11, 186.5, 966404.03),
)
_MOON_LATITUDE = (
    (5.13, 93.3, 483202.02),
    (0.28, 228.2, 960400.89),
    (-0.28, 318.3, 6003.15),
    (-0.17, 217.6, -407332.21),
)
_MOON_PARALLAX = (
    (0.0518, 225.0, 477198.87),
    (0.0095, 349.3, -413335.36),
    (0.0078, 325.7, 890534.22),
    (0.0028, 359.9, 954397.74),
)

# In radians of orbit. A shorter eclipse only grazes the penumbra, and may go unlisted.
SAMPLING = 0.004
MAX_SAMPLES = 500_000
MOST_LISTED = 4

Origin = Callable[[Floats], Floats]


def sun_in_rtn(orbit: Orbit, sun: ArrayLike, times: ArrayLike) -> Floats:
    """Unit vectors (..., 3) to the Sun at each time, given its direction in RTN at time zero."""
    direction = np.asarray(sun, dtype=float)
    size = math.hypot(*direction)
    if not 0 < size < math.inf:
        raise InputError("the Sun's direction must be finite and not zero. Write it like [1, 0, 0].")
    x, y, z = direction / size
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
    centuries = _centuries(epoch, times)
    anomaly = np.radians(357.5291 + 35999.0503 * centuries)
    longitude = 280.460 + 36000.771 * centuries + 1.9147 * np.sin(anomaly) + 0.0200 * np.sin(2 * anomaly)
    distance = 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)
    return _from_ecliptic(centuries, longitude, 0 * longitude, ASTRONOMICAL_UNIT * distance)


def moon_position(epoch: datetime, times: ArrayLike = 0.0) -> Floats:
    """The Moon's positions (..., 3) from the Earth's centre, in metres and J2000 axes."""
    centuries = _centuries(epoch, times)
    longitude = 218.32 + 481267.881 * centuries + _sines(_MOON_LONGITUDE, centuries)
    distance = EARTH_RADIUS / np.sin(np.radians(0.9508 + _sines(_MOON_PARALLAX, centuries)))
    return _from_ecliptic(centuries, longitude, _sines(_MOON_LATITUDE, centuries), distance)


def shadow_depth(epoch: datetime, times: ArrayLike, positions: Floats) -> Floats:
    """The angle by which a spherical Earth overlaps the Sun's disc, seen from inertial positions (..., 3).

    It is positive in the penumbra and the umbra, and negative in full sunlight.
    """
    sun, earth, apart = discs(sun_position(epoch, times) - positions, positions)
    return earth + sun - apart


def discs(to_sun: Floats, positions: Floats) -> tuple[Floats, Floats, Floats]:
    """The angular radii of the Sun and the Earth from inertial positions (..., 3), and the angle between."""
    far, near = length(to_sun), length(positions)
    # The chord between the two directions keeps its digits where an arc cosine would lose them.
    chord = length(to_sun / far[..., None] + positions / near[..., None])
    sines = SUN_RADIUS / far, EARTH_RADIUS / near, chord / 2
    sun, earth, half = (np.arcsin(np.minimum(sine, 1)) for sine in sines)
    return sun, earth, 2 * half


def eclipses(
    orbit: Orbit, epoch: datetime, duration: float, origin: Origin | None = None
) -> list[tuple[float, float]]:
    """Each eclipse's start and end. `origin` gives inertial states, where two-body motion does not."""
    from scipy.optimize import brentq

    def depth(times: Floats) -> Floats:
        return shadow_depth(epoch, times, (origin or orbit.inertial_state_at)(times)[..., :3])

    times = np.linspace(0, duration, min(int(orbit.peak_rate * duration / SAMPLING) + 2, MAX_SAMPLES))
    dark = depth(times) > 0
    edges = [
        brentq(lambda time: float(depth(np.asarray(time))), times[index], times[index + 1], xtol=1e-3)
        for index in np.flatnonzero(np.diff(dark))
    ]
    edges = [0.0] * int(dark[0]) + edges + [duration] * int(dark[-1])
    return list(zip(edges[::2], edges[1::2], strict=True))


def eclipse_remarks(
    orbit: Orbit, epoch: datetime | None, duration: float, origin: Origin | None = None
) -> list[tuple[str, str]]:
    """Lines for a plan's summary; none without an epoch."""
    if epoch is None:
        return []
    spans = eclipses(orbit, epoch, duration, origin)
    text = ", ".join(f"{start:.0f} to {end:.0f} s" for start, end in spans[:MOST_LISTED])
    if len(spans) > MOST_LISTED:
        text += (
            f" and {len(spans) - MOST_LISTED} more, {sum(end - start for start, end in spans):.0f} s in all"
        )
    return [
        ("Epoch", epoch.isoformat().replace("+00:00", "Z")),
        ("Eclipses", f"the origin is in the Earth's shadow from {text}" if spans else "none at the origin"),
    ]


def _centuries(epoch: datetime, times: ArrayLike) -> Floats:
    return np.asarray(np.add((epoch - _J2000).total_seconds() + _CLOCK_LEAD, times) / _CENTURY)


def _sines(terms: tuple[tuple[float, float, float], ...], centuries: Floats) -> Floats:
    amplitude, phase, rate = np.transpose(terms)
    return np.asarray(np.sin(np.radians(phase + rate * centuries[..., None])) @ amplitude)


def _from_ecliptic(centuries: Floats, longitude: Floats, latitude: Floats, distance: Floats) -> Floats:
    longitude, latitude = np.radians(longitude - _PRECESSION * centuries), np.radians(latitude)
    x, y, z = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)
    sine, cosine = math.sin(_OBLIQUITY), math.cos(_OBLIQUITY)
    return np.asarray(
        distance[..., None] * np.stack([x, cosine * y - sine * z, sine * y + cosine * z], axis=-1)
    )


def _seen_from(orbit: Orbit, positions: Floats, times: ArrayLike) -> Floats:
    origin = orbit.inertial_state_at(times)
    offsets = (frame_matrices(origin)[..., :3, :3] @ (positions - origin[..., :3])[..., None])[..., 0]
    return np.asarray(offsets / np.linalg.norm(offsets, axis=-1, keepdims=True))

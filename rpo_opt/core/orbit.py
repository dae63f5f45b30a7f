"""The reference orbit, about which relative motion is described."""

import math
import re
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, ValidationInfo, model_validator

from rpo_opt.core.arrays import Floats, length, unit
from rpo_opt.core.data import Data
from rpo_opt.core.errors import InputError, located
from rpo_opt.core.units import POSITIVE, UNITS, Angle, AngularRate, Length, Number, Time, to_si, within

EARTH_MU = 3.986004418e14
EARTH_RADIUS = 6378137.0
EARTH_J2 = 1.08262668e-3
# The Earth's Hill sphere: nothing orbits the Earth beyond it.
MAX_ORBIT_SIZE = 1.5e9


class CentralBody(NamedTuple):
    """What an orbit goes round: its gravitational parameter, equatorial radius and Hill radius, in SI."""

    name: str
    mu: float
    radius: float
    hill_radius: float

    @property
    def title(self) -> str:
        """The name as it stands in a sentence."""
        return self.name if self.name == "Mars" else f"the {self.name}"

    def require_earth(self, subject: str, mend: str) -> None:
        """Refuse, round any other body, what is modelled for the Earth alone."""
        if self != EARTH:
            raise InputError(f"{subject} needs an orbit round the Earth, not round {self.title}. {mend}")


EARTH = CentralBody("Earth", EARTH_MU, EARTH_RADIUS, MAX_ORBIT_SIZE)
BODIES = {
    "earth": EARTH,
    "moon": CentralBody("Moon", 4.9028e12, 1737400.0, 6.6e7),
    "mars": CentralBody("Mars", 4.282837e13, 3396190.0, 1.1e9),
}
# A bare altitude under this many metres was meant in kilometres: the geostationary one is 35,786.
LEAST_BARE_ALTITUDE = 5e4
ORBIT_SIZES = ("semi_major_axis", "mean_motion", "altitude", "period")
ORBIT_ANOMALIES = ("true_anomaly", "mean_anomaly")


def _check_size(size: float, info: ValidationInfo) -> float:
    body = BODIES[info.data.get("body", "earth")]
    if size > body.hill_radius:
        raise InputError(
            f"{size:g} m is beyond any {body.name} orbit ({body.hill_radius:g} m). Check the unit."
        )
    if size >= body.radius:
        return size
    inside = f"{size:.10g} m lies inside {body.title}."
    # Altitudes are far more common than orbits wider than 100,000 km.
    if body.radius <= size * 1e3 < 1e8:
        raise InputError(f'{inside} A bare number is in metres: write "{size:.10g} km".')
    altitude = size if size >= 1e5 else size * 1e3
    others = " or ".join(
        f'body = "{key}"' for key, each in BODIES.items() if each.radius <= altitude < body.radius
    )
    raise InputError(
        f"{inside} Measure from its centre: for an altitude of {altitude / 1e3:.10g} km, "
        f'write "{(body.radius + altitude) / 1e3:.10g} km", or use the key altitude.'
        + f" For an orbit round another body, add {others}."
        * bool(others)
    )


def _rates(body: CentralBody) -> tuple[float, float]:
    """The mean motions of the widest orbit, and of one that skims the surface."""
    return math.sqrt(body.mu / body.hill_radius**3), math.sqrt(body.mu / body.radius**3)


def _check_rate(rate: float, info: ValidationInfo) -> float:
    body = BODIES[info.data.get("body", "earth")]
    slowest, fastest = _rates(body)
    if slowest <= rate <= fastest:
        return rate
    mend = f"Give {slowest:.3g} to {fastest:.3g} rad/s."
    if slowest <= rate * UNITS["angular rate"]["rev/d"] <= fastest:
        mend += f' For revolutions a day, write "{rate:.10g} rev/d".'
    raise InputError(f"no {body.name} orbit turns at {rate:g} rad/s. {mend}")


def _check_eccentricity(eccentricity: float) -> float:
    if not 0 <= eccentricity < 1:
        raise InputError(f"must be at least 0 and less than 1 for a closed orbit, not {eccentricity:g}.")
    return eccentricity


def _check_inclination(inclination: float) -> float:
    if not 0 <= inclination <= math.pi:
        raise InputError(f"must be from 0 to 180 deg, not {math.degrees(inclination):g} deg. Check the unit.")
    return inclination


_Turn = Annotated[Angle, within(1000, "rad")]


class _OtherElements(Data):
    altitude: Annotated[Length, POSITIVE] | None = None
    """In place of `semi_major_axis`: its excess over the body's equatorial radius."""
    period: Annotated[Time, POSITIVE] | None = None
    """In place of `semi_major_axis`: the time of one revolution."""
    mean_anomaly: _Turn | None = None
    """In place of `true_anomaly`."""


class Orbit(Data):
    """The reference orbit, by its elements at time zero. Exactly one key gives its size.

    Example:
        rpo.Orbit(altitude="400 km", inclination="51.6 deg")
    """

    _alternatives: ClassVar[type[Data]] = _OtherElements

    body: Literal["earth", "moon", "mars"] = "earth"
    """What is orbited."""
    semi_major_axis: Annotated[Length, POSITIVE, AfterValidator(_check_size)] | None = None
    """The size, from the body's centre."""
    mean_motion: Annotated[AngularRate, POSITIVE, AfterValidator(_check_rate)] | None = None
    """In place of `semi_major_axis`: the mean angular rate."""
    eccentricity: Annotated[Number, AfterValidator(_check_eccentricity)] = 0.0
    """Below 1, with the perigee above the surface."""
    inclination: Annotated[Angle, AfterValidator(_check_inclination)] = 0.0
    """The tilt of the plane to the equator."""
    raan: _Turn = 0.0
    """The right ascension of the ascending node."""
    arg_perigee: _Turn = 0.0
    """The angle from the ascending node to the perigee."""
    true_anomaly: _Turn = 0.0
    """The angle from the perigee at time zero."""

    @classmethod
    def _converted(cls, keys: dict[str, Any]) -> dict[str, Any]:
        if len(sizes := [key for key in ORBIT_SIZES if keys.get(key) is not None]) > 1:
            raise InputError(f"{sizes[0]} and {sizes[1]} each fix the other. Give only one.")
        if not sizes:
            raise InputError(
                'the size is missing. Give semi_major_axis ("6778 km"), altitude, period or mean_motion.'
            )
        given = {key: keys.pop(key) for key in _OtherElements.model_fields if key in keys}
        if not given:
            return keys
        other, body = _OtherElements(**given), BODIES.get(str(keys.get("body")), EARTH)
        if other.altitude is not None:
            if other.altitude < LEAST_BARE_ALTITUDE and not re.search("[A-Za-z] *$", str(given["altitude"])):
                raise InputError(f'altitude: a bare number is in metres. Write "{other.altitude:.10g} km".')
            if body.radius + other.altitude > body.hill_radius:
                raise InputError(
                    f"altitude: {other.altitude:g} m is beyond any {body.name} orbit. Check the unit."
                )
            keys["semi_major_axis"] = body.radius + other.altitude
        if other.period is not None:
            longest, shortest = (math.tau / rate for rate in _rates(body))
            if not shortest <= other.period <= longest:
                raise InputError(f"period: give {shortest:.6g} s to {longest:.3g} s, not {other.period:g} s.")
            keys["mean_motion"] = math.tau / other.period
        if other.mean_anomaly is not None:
            if "true_anomaly" in keys:
                raise InputError("true_anomaly and mean_anomaly each fix the other. Give only one.")
            with located("eccentricity"):
                e = _check_eccentricity(to_si(keys.get("eccentricity", 0), "pure number"))
            keys["true_anomaly"] = (
                f"{float(_stretched(solve_kepler(np.array(other.mean_anomaly), e), e))!r} rad"
            )
        return keys

    @model_validator(mode="after")
    def _check_perigee(self) -> Self:
        body = self.central_body
        depth = body.radius - self.size * (1 - self.eccentricity)
        if self.eccentricity and depth > 0:
            most = math.floor(1e6 * (1 - body.radius / self.size)) / 1e6
            raise InputError(
                f"the perigee lies {depth / 1e3:.6g} km below {body.title}'s surface. "
                f"Enlarge the orbit, or lower the eccentricity to {most:g} or less."
            )
        return self

    @property
    def central_body(self) -> CentralBody:
        """The figures of the body that is orbited."""
        return BODIES[self.body]

    @property
    def size(self) -> float:
        """The semi-major axis in metres, whichever way it was given."""
        return self.semi_major_axis or math.cbrt(self.central_body.mu / self.rate**2)

    @property
    def rate(self) -> float:
        """The mean motion in rad/s, whichever way it was given."""
        return self.mean_motion or math.sqrt(self.central_body.mu / self.size**3)

    @property
    def period(self) -> float:
        """One revolution, in seconds."""
        return math.tau / self.rate

    @property
    def peak_rate(self) -> float:
        """The true anomaly's rate at perigee, in rad/s."""
        e = self.eccentricity
        return self.rate * math.sqrt((1 + e) / (1 - e) ** 3)

    def eccentric_anomaly_at(self, times: ArrayLike) -> Floats:
        """The eccentric anomaly at each time, from Kepler's equation. It counts on through whole turns."""
        e = self.eccentricity
        first = _stretched(self.true_anomaly, -e)
        mean = first - e * np.sin(first) + self.rate * np.asarray(times, dtype=float)
        return solve_kepler(mean, e)

    def true_anomaly_at(self, times: ArrayLike) -> Floats:
        """The true anomaly at each time. It counts on through whole turns."""
        return _stretched(self.eccentric_anomaly_at(times), self.eccentricity)

    def inertial_state_at(self, times: ArrayLike) -> Floats:
        """The inertial position and velocity (..., 6) at each time, under two-body motion."""
        angles = self.inclination, self.raan, self.arg_perigee
        return conic_states(
            self.size, self.eccentricity, angles, self.true_anomaly_at(times), self.central_body.mu
        )


def conic_states(size: float, e: float, angles: tuple[float, ...], anomalies: ArrayLike, mu: float) -> Floats:
    """The inertial states (..., 6) at true anomalies. `angles` are the inclination, node and perigee."""
    (inclination, raan, perigee), anomaly = angles, np.asarray(anomalies, dtype=float)[..., None]
    node = np.array([math.cos(raan), math.sin(raan), 0])
    ahead = math.cos(inclination) * np.array([-node[1], node[0], 0]) + [0, 0, math.sin(inclination)]
    sine, cosine = np.sin(perigee + anomaly), np.cos(perigee + anomaly)
    radial, along = cosine * node + sine * ahead, cosine * ahead - sine * node
    p, p_over_r = size * (1 - e**2), 1 + e * np.cos(anomaly)
    velocity = math.sqrt(mu / p) * (e * np.sin(anomaly) * radial + p_over_r * along)
    return np.concatenate([p / p_over_r * radial, velocity], axis=-1)


def _stretched(anomaly: Floats | float, e: float) -> Floats:
    """The true anomaly of an eccentric anomaly, or with −e the reverse."""
    beta = e / (1 + math.sqrt(1 - e**2))
    return np.asarray(anomaly + 2 * np.arctan2(beta * np.sin(anomaly), 1 - beta * np.cos(anomaly)))


def solve_kepler(mean: Floats, e: Floats | float) -> Floats:
    """The eccentric anomalies E for which E − e sin E = `mean`. They count on through whole turns."""
    turns = math.tau * np.round(mean / math.tau)
    size = np.abs(mean - turns)
    # The function is convex up to π and this start is above the root, so Newton's steps never overshoot.
    root = np.minimum(np.minimum(size + e, size / (1 - e)), math.pi)
    for _ in range(50):
        step = (root - e * np.sin(root) - size) / (1 - e * np.cos(root))
        root = root - step
        if not np.any(np.abs(step) > 1e-10):
            break
    return np.asarray(turns + np.copysign(root, mean - turns))


def perigee_rate(states: Floats, mu: float = EARTH_MU, lowest: float = 0.0) -> float:
    """The greatest angular rate, in rad/s, on the orbits of inertial states (..., 6).

    A perigee nearer the centre than `lowest` metres counts as lying there.
    """
    momentum = np.cross(states[..., :3], states[..., 3:])
    eccentricity = length(np.cross(states[..., 3:], momentum) / mu - unit(states[..., :3]))
    perigee = np.maximum(length(momentum) ** 2 / mu / (1 + eccentricity), lowest)
    return float(np.max(length(momentum) / perigee**2))

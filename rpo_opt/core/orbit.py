"""The reference orbit, about which relative motion is described."""

import math
from typing import Annotated, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, model_validator

from rpo_opt.core.arrays import Floats
from rpo_opt.core.data import Data
from rpo_opt.core.errors import InputError
from rpo_opt.core.units import POSITIVE, UNITS, Angle, AngularRate, Length, Number, within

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


EARTH = CentralBody("Earth", EARTH_MU, EARTH_RADIUS, MAX_ORBIT_SIZE)


def _check_size(size: float) -> float:
    if size > MAX_ORBIT_SIZE:
        raise InputError(f"{size:g} m is beyond any Earth orbit ({MAX_ORBIT_SIZE:g} m). Check the unit.")
    if size >= EARTH_RADIUS:
        return size
    # Altitudes are far more common than orbits wider than 100,000 km.
    if EARTH_RADIUS <= size * 1e3 < 1e8:
        raise InputError(
            f'{size:.10g} m lies inside the Earth. A bare number is in metres: write "{size:.10g} km".'
        )
    altitude = size if size >= 1e5 else size * 1e3
    raise InputError(
        f"{size:.10g} m lies inside the Earth. Measure from its centre: "
        f'for an altitude of {altitude / 1e3:.10g} km, write "{(EARTH_RADIUS + altitude) / 1e3:.10g} km".'
    )


def _check_rate(rate: float) -> float:
    slowest, fastest = (math.sqrt(EARTH_MU / size**3) for size in (MAX_ORBIT_SIZE, EARTH_RADIUS))
    if slowest <= rate <= fastest:
        return rate
    mend = f"Give {slowest:.3g} to {fastest:.3g} rad/s."
    if slowest <= rate * UNITS["angular rate"]["rev/d"] <= fastest:
        mend += f' For revolutions a day, write "{rate:.10g} rev/d".'
    raise InputError(f"no Earth orbit turns at {rate:g} rad/s. {mend}")


def _check_eccentricity(eccentricity: float) -> float:
    if not 0 <= eccentricity < 1:
        raise InputError(f"must be at least 0 and less than 1 for a closed orbit, not {eccentricity:g}.")
    return eccentricity


def _check_inclination(inclination: float) -> float:
    if not 0 <= inclination <= math.pi:
        raise InputError(f"must be from 0 to 180 deg, not {math.degrees(inclination):g} deg. Check the unit.")
    return inclination


_Turn = Annotated[Angle, within(1000, "rad")]


class Orbit(Data):
    """An Earth orbit, sized by `semi_major_axis` or by `mean_motion`. The elements hold at time zero."""

    semi_major_axis: Annotated[Length, POSITIVE, AfterValidator(_check_size)] | None = None
    mean_motion: Annotated[AngularRate, POSITIVE, AfterValidator(_check_rate)] | None = None
    eccentricity: Annotated[Number, AfterValidator(_check_eccentricity)] = 0.0
    inclination: Annotated[Angle, AfterValidator(_check_inclination)] = 0.0
    raan: _Turn = 0.0
    arg_perigee: _Turn = 0.0
    true_anomaly: _Turn = 0.0

    @model_validator(mode="after")
    def _check_sized_once(self) -> Self:
        if self.semi_major_axis is None and self.mean_motion is None:
            raise InputError('the size is missing. Give semi_major_axis (such as "6778 km") or mean_motion.')
        if self.semi_major_axis is not None and self.mean_motion is not None:
            raise InputError("semi_major_axis and mean_motion each fix the other. Give only one.")
        return self

    @model_validator(mode="after")
    def _check_perigee(self) -> Self:
        depth = EARTH_RADIUS - self.size * (1 - self.eccentricity)
        if self.eccentricity and depth > 0:
            most = math.floor(1e6 * (1 - EARTH_RADIUS / self.size)) / 1e6
            raise InputError(
                f"the perigee lies {depth / 1e3:.6g} km below the Earth's surface. "
                f"Enlarge the orbit, or lower the eccentricity to {most:g} or less."
            )
        return self

    @property
    def central_body(self) -> CentralBody:
        """The figures of the body that is orbited."""
        return EARTH

    @property
    def size(self) -> float:
        """The semi-major axis in metres, whichever way it was given."""
        return self.semi_major_axis or math.cbrt(EARTH_MU / self.rate**2)

    @property
    def rate(self) -> float:
        """The mean motion in rad/s, whichever way it was given."""
        return self.mean_motion or math.sqrt(EARTH_MU / self.size**3)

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
    """The true anomaly of an eccentric anomaly, or with −e the reverse (Broucke and Cefola, 1973)."""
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

"""The forces under which bodies coast, as one value. The central body's pole is the inertial z axis."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.orbit import EARTH, EARTH_J2, CentralBody
from rpo_opt.dynamics.sun import ASTRONOMICAL_UNIT, discs, sun_position

# In rad/s. The air turns with the Earth.
EARTH_SPIN = 7.292115146706979e-5
# In N/m², on a black surface one astronomical unit from the Sun.
SOLAR_PRESSURE = 4.56e-6


class Exposure(NamedTuple):
    """A body's area over its mass, in m²/kg, times its drag coefficient and times its reflectivity."""

    drag: float = 0.0
    light: float = 0.0


UNEXPOSED = Exposure()


@dataclass(frozen=True)
class Forces:
    """Gravity, with `j2` if asked; drag in air of one `density`; and sunlight, if there is a `sun`.

    `sun` is the epoch of time zero, or an inertial unit vector to a Sun that stands still. Drag and sunlight
    act on the body flown by its `exposure`, and on the origin of RTN by `origin`.
    """

    j2: bool = False
    density: float = 0.0
    sun: datetime | tuple[float, ...] | None = None
    exposure: Exposure = UNEXPOSED
    origin: Exposure = UNEXPOSED
    central_body: CentralBody = EARTH

    def __str__(self) -> str:
        others = {"J2": self.j2, "drag": self.density, "solar pressure": self.sun}
        *names, last = ["two-body gravity", *(name for name, acts in others.items() if acts)]
        return f"{', '.join(names)} and {last}" if names else last

    def on(self, exposure: Exposure) -> "Forces":
        """The same forces on another body."""
        return replace(self, exposure=exposure)

    @property
    def drags(self) -> bool:
        """Whether the air acts on this body."""
        return bool(self.density and self.exposure.drag)

    @property
    def shines(self) -> bool:
        """Whether sunlight pushes this body."""
        return bool(self.sun and self.exposure.light)

    def gravity(self, positions: Floats) -> Floats:
        """The acceleration of gravity at inertial positions (..., 3)."""
        squares = positions * positions
        radius_squared = squares[..., :1] + squares[..., 1:2] + squares[..., 2:]
        pull: Floats = positions * (-self.central_body.mu / (radius_squared * np.sqrt(radius_squared)))
        if self.j2:
            bulge = 1.5 * EARTH_J2 * EARTH.radius**2 / radius_squared
            pull *= 1 + bulge * ((1, 1, 3) - 5 * squares[..., 2:] / radius_squared)
        return pull

    def drag(self, positions: Floats, velocities: Floats) -> Floats:
        """The acceleration of drag in inertial states (..., 3)."""
        airspeed = velocities + positions[..., [1, 0, 2]] * (EARTH_SPIN, -EARTH_SPIN, 0)
        return np.asarray(-self.density * self.exposure.drag / 2 * length(airspeed)[..., None] * airspeed)

    def light(self, times: Floats, positions: Floats) -> Floats:
        """The acceleration of sunlight at inertial positions (..., 3), straight away from the Sun."""
        away = positions - self._sun_at(times)
        pressure = SOLAR_PRESSURE * ASTRONOMICAL_UNIT**2 / length(away) ** 3
        return np.asarray(
            (self.exposure.light * pressure * _lit_share(*discs(-away, positions)))[..., None] * away
        )

    def acceleration(self, times: Floats, states: Floats) -> Floats:
        """The whole acceleration (..., 3) of a body that coasts through inertial states (..., 6)."""
        total = self.gravity(states[..., :3])
        if self.drags:
            total += self.drag(states[..., :3], states[..., 3:])
        if self.shines:
            total += self.light(times, states[..., :3])
        return total

    def shadow_depths(self, times: Floats, positions: Floats) -> Floats:
        """The angles (2, ...) by which inertial positions lie within the penumbra, and within the umbra."""
        sun, earth, apart = discs(self._sun_at(times) - positions, positions)
        return np.array([earth + sun - apart, earth - sun - apart])

    def _sun_at(self, times: Floats) -> Floats:
        if isinstance(self.sun, datetime):
            return sun_position(self.sun, times)
        return np.asarray(ASTRONOMICAL_UNIT * np.array(self.sun))


TWO_BODY = Forces()
WITH_J2 = Forces(j2=True)


def _lit_share(sun: Floats, earth: Floats, apart: Floats) -> Floats:
    """The share of the Sun's disc that the Earth's leaves uncovered, from their radii and distance."""
    gap = np.clip(apart, np.abs(earth - sun), earth + sun)
    # From the Sun's centre to the chord that the two discs share, and half of that chord.
    middle = np.clip((gap**2 + sun**2 - earth**2) / (2 * gap), -sun, sun)
    half = np.sqrt(sun**2 - middle**2)
    covered = sun**2 * np.arctan2(half, middle) + earth**2 * np.arctan2(half, gap - middle) - gap * half
    return np.where(apart < earth + sun, 1 - covered / (math.pi * sun**2), 1.0)

"""The forces under which bodies coast, as one value. The Earth's pole is the inertial z axis."""

from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_J2, EARTH_MU, EARTH_RADIUS


@dataclass(frozen=True)
class Forces:
    """The Earth's gravity: a point mass and, with `j2`, its oblateness."""

    j2: bool = False

    def __str__(self) -> str:
        return "two-body gravity and J2" if self.j2 else "two-body gravity"

    def gravity(self, positions: Floats) -> Floats:
        """The acceleration of gravity at inertial positions (..., 3)."""
        squares = positions * positions
        radius_squared = squares.sum(axis=-1, keepdims=True)
        pull: Floats = -EARTH_MU * positions / (radius_squared * np.sqrt(radius_squared))
        if self.j2:
            bulge = 1.5 * EARTH_J2 * EARTH_RADIUS**2 / radius_squared
            pull *= 1 + bulge * ((1, 1, 3) - 5 * squares[..., 2:] / radius_squared)
        return pull


TWO_BODY = Forces()
WITH_J2 = Forces(j2=True)

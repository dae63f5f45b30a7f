"""The reference orbit, about which relative motion is described."""

import math

from rpo_opt.core.data import Data
from rpo_opt.core.units import AngularRate, Length

EARTH_MU = 3.986004418e14
EARTH_RADIUS = 6378137.0


class Orbit(Data):
    """A circular Earth orbit, sized by `semi_major_axis` or by `mean_motion`."""

    semi_major_axis: Length | None = None
    mean_motion: AngularRate | None = None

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

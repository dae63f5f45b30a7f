"""The reference orbit, about which relative motion is described."""

import math
from typing import Annotated, Self

from pydantic import AfterValidator, model_validator

from rpo_opt.core.data import Data
from rpo_opt.core.errors import InputError
from rpo_opt.core.units import POSITIVE, UNITS, AngularRate, Length

EARTH_MU = 3.986004418e14
EARTH_RADIUS = 6378137.0
# The Earth's Hill sphere: nothing orbits the Earth beyond it.
MAX_ORBIT_SIZE = 1.5e9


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


class Orbit(Data):
    """A circular Earth orbit, sized by `semi_major_axis` or by `mean_motion`."""

    semi_major_axis: Annotated[Length, POSITIVE, AfterValidator(_check_size)] | None = None
    mean_motion: Annotated[AngularRate, POSITIVE, AfterValidator(_check_rate)] | None = None

    @model_validator(mode="after")
    def _check_sized_once(self) -> Self:
        if self.semi_major_axis is None and self.mean_motion is None:
            raise InputError('the size is missing. Give semi_major_axis (such as "6778 km") or mean_motion.')
        if self.semi_major_axis is not None and self.mean_motion is not None:
            raise InputError("semi_major_axis and mean_motion each fix the other. Give only one.")
        return self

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

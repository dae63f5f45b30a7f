"""Quantities as mission files give them: a bare SI number, or text with a unit."""

import math
import re
from functools import partial
from numbers import Real
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from rpo_opt.core.errors import InputError

_DEGREE = math.pi / 180
_DAY = 86400.0

# The SI unit comes first in each row.
UNITS: dict[str, dict[str, float]] = {
    "length": {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3},
    "time": {"s": 1, "ms": 1e-3, "min": 60, "h": 3600, "d": _DAY},
    "speed": {"m/s": 1, "km/s": 1e3, "cm/s": 1e-2, "mm/s": 1e-3},
    "acceleration": {"m/s^2": 1, "km/s^2": 1e3, "cm/s^2": 1e-2, "mm/s^2": 1e-3},
    "angle": {"rad": 1, "deg": _DEGREE},
    "angular rate": {"rad/s": 1, "deg/s": _DEGREE, "deg/d": _DEGREE / _DAY, "rev/d": math.tau / _DAY},
    "mass": {"kg": 1, "g": 1e-3},
    "pure number": {"": 1},
}

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*?)\s*", re.ASCII)


def to_si(value: object, dimension: str) -> float:
    """Read a finite quantity of the given dimension."""
    units = UNITS[dimension]
    if isinstance(value, str) and (match := _QUANTITY.fullmatch(value)):
        number, unit = float(match[1]), match[2]
    elif isinstance(value, Real) and not isinstance(value, bool):
        number, unit = float(value), ""
    else:
        raise InputError(f"{value!r} is not a number.")
    if not unit and dimension == "angle":
        raise InputError(f'an angle needs a unit. Write "{number:g} deg" or "{number:g} rad".')
    if unit and unit not in units:
        raise InputError(f'"{unit}" is no unit of {dimension}. Use one of {", ".join(units)}.')
    result = number * units.get(unit, 1)
    if not math.isfinite(result):
        raise InputError(f"{value!r} is not a finite number.")
    return result


def _reads(dimension: str) -> BeforeValidator:
    return BeforeValidator(partial(to_si, dimension=dimension))


Number = Annotated[float, _reads("pure number")]
Length = Annotated[float, _reads("length")]
Time = Annotated[float, _reads("time")]
Speed = Annotated[float, _reads("speed")]
Acceleration = Annotated[float, _reads("acceleration")]
AngularRate = Annotated[float, _reads("angular rate")]
Mass = Annotated[float, _reads("mass")]
# Written back with its unit, since a bare angle is refused on reading.
Angle = Annotated[float, _reads("angle"), PlainSerializer(lambda angle: f"{angle!r} rad")]

Direction = tuple[Number, Number, Number]
Position = tuple[Length, Length, Length]
Velocity = tuple[Speed, Speed, Speed]

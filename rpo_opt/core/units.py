"""Quantities as mission files give them: a bare SI number, text with a unit, or an instant in UTC."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from itertools import islice
from numbers import Real
from typing import Annotated, Any, get_args

from pydantic import AfterValidator, BeforeValidator, PlainSerializer

from rpo_opt.core.data import is_list
from rpo_opt.core.errors import InputError, folded, shown

MAX_DISTANCE = 1e8
MAX_SPEED = 1e5
STANDARD_GRAVITY = 9.80665
# The years for which the series of the Sun and the Moon hold.
FIRST_YEAR, LAST_YEAR = 1950, 2100

_DEGREE = math.pi / 180
DAY = 86400.0

_FOOT = 0.3048

# The SI unit comes first in each row.
UNITS: dict[str, dict[str, float]] = {
    "length": {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "ft": _FOOT, "mi": 1609.344, "nmi": 1852},
    "time": {"s": 1, "ms": 1e-3, "min": 60, "h": 3600, "d": DAY},
    "speed": {"m/s": 1, "km/s": 1e3, "cm/s": 1e-2, "mm/s": 1e-3, "ft/s": _FOOT},
    "acceleration": {
        "m/s^2": 1,
        "km/s^2": 1e3,
        "cm/s^2": 1e-2,
        "mm/s^2": 1e-3,
        "um/s^2": 1e-6,
        "ft/s^2": _FOOT,
    },
    "angle": {"rad": 1, "deg": _DEGREE},
    "longitude": {"rad": 1, "deg": _DEGREE, "E": _DEGREE, "W": -_DEGREE},
    "angular rate": {"rad/s": 1, "deg/s": _DEGREE, "deg/d": _DEGREE / DAY, "rev/d": math.tau / DAY},
    "rate": {"1/s": 1, "1/min": 1 / 60, "/s": 1, "/min": 1 / 60},
    "mass": {"kg": 1, "g": 1e-3},
    "force": {"N": 1, "mN": 1e-3, "uN": 1e-6},
    "area": {"m^2": 1, "cm^2": 1e-4, "ft^2": _FOOT**2},
    "density": {"kg/m^3": 1, "kg/km^3": 1e-9, "g/cm^3": 1e3},
    "money": {"USD": 1, "kUSD": 1e3, "MUSD": 1e6},
    "pure number": {"": 1, "%": 0.01},
}

_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "m": "metre metres meter meters",
        "km": "kilometre kilometres kilometer kilometers",
        "ft": "foot feet",
        "mi": "mile miles",
        "nmi": "nautical_mile nautical_miles",
        "um": "\N{MICRO SIGN}m \N{GREEK SMALL LETTER MU}m",
        "uN": "\N{MICRO SIGN}N \N{GREEK SMALL LETTER MU}N",
        "kg": "kilogram kilograms",
        "N": "newton newtons",
        "%": "percent pct",
        "ft^2": "ft2 ft²",
        "s": "sec secs second seconds",
        "min": "mins minute minutes",
        "h": "hr hrs hour hours",
        "d": "day days",
        "rad": "radian radians",
        "deg": "° º degree degrees",
        "rev": "revs",
        "m^2": "m2 m²",
        "m^3": "m3 m³",
        "s^2": "s2 s² s**2 sec2 sec^2 sec²",
    }.items()
    for spelling in spellings.split()
}

_FOLDED_SPELLINGS = {folded(spelling): unit for spelling, unit in _SPELLINGS.items()}
# Here the capital tells mega from milli.
MEGA = r"M(?:m|N|s)(?![A-Za-z])"
_DOLLARS = r"(?:usd|us ?\$|\$|dollars?)"
_MULTIPLES = {"k|thousands?": 1e3, "m|mm|mn|mio|millions?": 1e6, "b|bn|billions?": 1e9}
MULTIPLE = f"(?:{'|'.join(_MULTIPLES)})"
# Commas between thousands that cannot be a decimal mark, and marks that never are one.
_GROUPED = re.compile(
    r"^[-+−]?[1-9]\d{0,2}(?:(?:,\d{3}){2,}|,\d{3}(?=\.|.*\$)|(?:['’_\xa0\u2009\u202f]\d{3})+)(?![\d,])",
    re.ASCII,
)
# As a spreadsheet, Python and pandas write a span of time: 1:30:00, "1 day, 2:00:00", "1 days 02:00:00".
CLOCK = r"(?:([0-9]{1,9}) ?(?:d|days?),? )?([0-9]{1,9}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]*)?)"
NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.ASCII)
COMPASS = r"(?:(?:°|º|deg|degrees?)[ /]*)?(?:(e)(?:ast)?|(w)(?:est)?)"


def split_quantity(text: str) -> tuple[str, str]:
    """The number that starts the text, or "" if none does, and the rest."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    end = match.end() if (match := NUMBER.match(text)) else 0
    return text[:end], text[end:].strip()


def unit_last(text: str) -> str:
    """A longitude such as "W 75" as "75 W", and money such as "$25M" as "25M $"; other text as it is."""
    text = re.sub(r"(?i)^\s*([-−]?)(?:usd|us ?\$|\$)\s*([-−]?[\d.].*)", r"\1\2 $", text)
    return re.sub(r"^\s*([EWew]) ?(\d[\d.,]*) ?°?\s*$", r"\2 \1", text)


def spellings(dimension: str) -> dict[str, list[str]]:
    """For each word in the dimension's units, the ways to spell it."""
    words = dict.fromkeys(word for unit in UNITS[dimension] for word in unit.split("/") if word)
    return {word: [word, *(each for each, meant in _SPELLINGS.items() if meant == word)] for word in words}


def unit_size(unit: str, dimension: str) -> float:
    """The size in SI of a unit, in any of its usual spellings."""
    units, plain = UNITS[dimension], folded(unit)
    if dimension == "longitude" and (side := re.fullmatch(COMPASS, plain)):
        return units["E" if side[1] else "W"]
    if dimension == "money":
        for multiple, size in ({"": 1.0} | _MULTIPLES).items():
            if re.fullmatch(rf"(?:{_DOLLARS} ?)?(?:{multiple})(?: ?(?:of )?{_DOLLARS})?", plain):
                return size
    parts = [part.strip() for part in re.split("/| per ", "nmi" if unit.strip() == "NM" else plain)]
    spelt = "/".join(_FOLDED_SPELLINGS.get(part, part) for part in parts).lower().replace("/s/s", "/s^2")
    if not re.match(MEGA, unit.strip()) and (
        sizes := [units[each] for each in units if each.lower() == spelt]
    ):
        return sizes[0]
    if dimension == "pure number":
        raise InputError(f"this number takes no unit. Remove {shown(unit)}.")
    raise InputError(f"{shown(unit)} is no unit of {dimension}. Use one of {', '.join(units)}.")


def to_si(value: object, dimension: str) -> float:
    """Read a finite quantity of the given dimension."""
    if dimension == "time" and (seconds := time_span(value)) is not None:
        return seconds
    number, unit = _number_and_unit(value, dimension)
    size = unit_size(unit, dimension) if unit else 1
    # In decimals, 57% is 0.57 to the last digit.
    exact = dimension in ("money", "pure number") and size != 1
    result = float(Decimal(repr(number)) * Decimal(repr(size))) if exact else number * size
    if not math.isfinite(result):
        raise InputError(f"{shown(value)} is not a finite number. Give an ordinary value.")
    if not unit and dimension in ("angle", "longitude"):
        raise InputError(f'an angle needs a unit. Write "{number:g} deg" or "{number:g} rad".')
    return _eastward(value, number, size) if dimension == "longitude" else result


def time_span(value: Any) -> float | None:
    """The seconds in a time delta, in "1:30:00", or in "1 h 30 min"; None for any other value."""
    if isinstance(value, timedelta):
        return value.total_seconds()
    if _has_own_unit(value) and not value.ndim and re.search(r"\[(?![YM]\])", value.dtype.str):
        return to_si(value / type(value)(1, "s"), "pure number")
    text = " ".join(value.lower().split()) if isinstance(value, str) and len(value) < 100 else ""
    if clock := re.fullmatch(CLOCK, text):
        return sum(
            float(part or 0) * size for part, size in zip(clock.groups(), (DAY, 3600, 60, 1), strict=True)
        )
    if short := re.fullmatch(r"([0-9]+):([0-5][0-9]) ?([a-z]*)", text):
        if (size := unit_size(short[3] or "s", "time")) not in (60, 3600):
            raise InputError(
                f'{shown(value)} could be in hours or in minutes. Write h:mm:ss, as in "0:04:30".'
            )
        return (60 * int(short[1]) + int(short[2])) * size / 60
    part = r"([0-9]+(?:\.[0-9]+)?) ?([a-df-z][a-z]*) ?"
    if re.fullmatch(f"(?:{part}){{2,4}}", text):
        return sum(float(count) * unit_size(unit, "time") for count, unit in re.findall(part, text))
    return None


def _eastward(value: object, number: float, size: float) -> float:
    """A longitude from zero to a full turn, with the very same digits however it was written."""
    if abs(number * size) > math.tau:
        raise InputError(f"{shown(value)} is more than a full turn. Check the unit.")
    if size < 0 and number < 0:
        raise InputError(f"{shown(value)} has both a minus sign and W. Remove one.")
    if size == 1:
        return number % math.tau % math.tau
    degrees = Decimal(repr(number if size > 0 else -number))
    return float(degrees + 360 if degrees < 0 else degrees) % 360 * _DEGREE


def _number_and_unit(value: object, dimension: str) -> tuple[float, str]:
    if isinstance(value, str):
        text = unit_last(value.strip()) if dimension in ("longitude", "money") else value.strip()
        number, unit = split_quantity(_GROUPED.sub(lambda digits: re.sub(r"[^-−\d]", "", digits[0]), text))
        if number and re.match(r"(?!1/)[,.'’_]?\d", unit):
            raise InputError(
                f"{shown(value)} is ambiguous. Write a point for decimals, and nothing between thousands."
            )
        if number:
            return float(number), unit
    elif isinstance(value, Real | Decimal) and not isinstance(value, bool) and not _has_own_unit(value):
        try:
            return float(value), ""
        except (OverflowError, ValueError):
            return math.inf, ""
    unit = next(iter(UNITS[dimension]))
    example = f'1.5 or "1.5 {unit}"' if unit else "1.5"
    if unit == "rad":
        example = '"1.5 deg"'
    raise InputError(f"{shown(value)} is not a number. Write it like {example}.")


def _has_own_unit(value: object) -> bool:
    """NumPy's timedelta passes for a real number, whatever unit it counts in."""
    return getattr(getattr(value, "dtype", None), "kind", "") == "m"


@dataclass(frozen=True)
class _Reader:
    dimension: str

    def __call__(self, value: object) -> float:
        return to_si(value, self.dimension)

    @property
    def unit_note(self) -> str:
        """A sentence for the description of a key."""
        unit = next(iter(UNITS[self.dimension]))
        return 'With a unit, as in "30 deg".' if unit == "rad" else f"In {unit}." if unit else ""


def dimension_of(annotation: object) -> str | None:
    """The dimension of the quantities in an annotation; None if it holds none."""
    if isinstance(annotation, BeforeValidator) and isinstance(annotation.func, _Reader):
        return annotation.func.dimension
    return next(filter(None, map(dimension_of, get_args(annotation))), None)


def _positive(value: float) -> float:
    if value <= 0:
        raise InputError(f"must be greater than zero, not {value:g}.")
    return value


def _not_negative(value: float) -> float:
    if value < 0:
        raise InputError(f"must be zero or more, not {value:g}.")
    return value


def whole_number(most: int, least: int = 1) -> BeforeValidator:
    """An annotation that reads a whole number from `least` to `most`, also from a table's text."""

    def read(value: object) -> int:
        number = to_si(value, "pure number")
        if not (number.is_integer() and least <= number <= most):
            raise InputError(f"must be a whole number from {least} to {most}, not {shown(value)}.")
        return int(number)

    return BeforeValidator(read)


def within(limit: float, unit: str) -> AfterValidator:
    """An annotation that refuses magnitudes above the limit."""

    def check(value: float) -> float:
        if abs(value) > limit:
            raise InputError(f"{value:.10g} {unit} is beyond the limit of {limit:g} {unit}. Check the unit.")
        return value

    return AfterValidator(check)


def _three(value: Any) -> object:
    items = tuple(islice(value, 4)) if is_list(value) else ()
    if len(items) != 3:
        raise InputError(
            f"expected three values, not {shown(value)}. Write [x, y, z], each with its own unit."
        )
    return items


def _not_zero(vector: tuple[float, ...]) -> tuple[float, ...]:
    if not 1e-100 < math.hypot(*vector) < 1e100:
        raise InputError(
            f"a vector of length {math.hypot(*vector):g} gives no direction. Write, say, [0, 1, 0]."
        )
    return vector


def _two_times(value: Any) -> object:
    items = tuple(islice(value, 3)) if is_list(value) else ()
    if len(items) != 2:
        raise InputError(f"expected two times, not {shown(value)}. Write [earliest, latest].")
    return items


def _in_order(times: tuple[float, float]) -> tuple[float, float]:
    if times[0] > times[1]:
        raise InputError(
            f"it opens at {times[0]:.10g} s, after it closes at {times[1]:.10g} s. Swap the two."
        )
    return times


POSITIVE = AfterValidator(_positive)
NOT_NEGATIVE = AfterValidator(_not_negative)
_THREE = BeforeValidator(_three)

Number = Annotated[float, BeforeValidator(_Reader("pure number"))]
Dollars = Annotated[float, BeforeValidator(_Reader("money"))]
Length = Annotated[float, BeforeValidator(_Reader("length"))]
Time = Annotated[float, BeforeValidator(_Reader("time"))]
Speed = Annotated[float, BeforeValidator(_Reader("speed"))]
Acceleration = Annotated[float, BeforeValidator(_Reader("acceleration"))]
AngularRate = Annotated[float, BeforeValidator(_Reader("angular rate"))]
Rate = Annotated[float, BeforeValidator(_Reader("rate"))]
Mass = Annotated[float, BeforeValidator(_Reader("mass"))]
Force = Annotated[float, BeforeValidator(_Reader("force"))]
Area = Annotated[float, BeforeValidator(_Reader("area"))]
Density = Annotated[float, BeforeValidator(_Reader("density"))]
# Written back with its unit, since a bare angle is refused on reading.
_IN_RADIANS = PlainSerializer(lambda angle: f"{angle!r} rad")
Angle = Annotated[float, BeforeValidator(_Reader("angle")), _IN_RADIANS]
Longitude = Annotated[float, BeforeValidator(_Reader("longitude")), _IN_RADIANS]

_Offset = Annotated[Length, within(MAX_DISTANCE, "m")]
Extent = Annotated[_Offset, POSITIVE]
_Rate = Annotated[Speed, within(MAX_SPEED, "m/s")]

Direction = Annotated[tuple[Number, Number, Number], _THREE]
Axis = Annotated[Direction, AfterValidator(_not_zero)]
Position = Annotated[tuple[_Offset, _Offset, _Offset], _THREE]
Extents = Annotated[tuple[Extent, Extent, Extent], _THREE]
Velocity = Annotated[tuple[_Rate, _Rate, _Rate], _THREE]
PositiveSpeed = Annotated[_Rate, POSITIVE]

_Instant = Annotated[Time, NOT_NEGATIVE]
Window = Annotated[tuple[_Instant, _Instant], BeforeValidator(_two_times), AfterValidator(_in_order)]


def _up_to_half_a_turn(angle: float) -> float:
    if not 0 < angle <= math.pi:
        raise InputError(f"must be above 0 deg and at most 180 deg, not {math.degrees(angle):g} deg.")
    return angle


# The most that two directions may differ.
AngleLimit = Annotated[Angle, AfterValidator(_up_to_half_a_turn)]


def read_epoch(value: object) -> datetime:
    """The instant in UTC. A time with no offset is UTC already, and a date alone is its midnight."""
    try:
        instant = datetime.fromisoformat(value.strip().upper()) if isinstance(value, str) else value
    except ValueError:
        instant = None
    if not isinstance(instant, date):
        raise InputError(f'{shown(value)} is no date and time in UTC. Write it like "2026-03-20T12:00:00Z".')
    if not FIRST_YEAR <= instant.year <= LAST_YEAR:
        raise InputError(f"the year must be from {FIRST_YEAR} to {LAST_YEAR}, not {instant.year}.")
    moment = instant if isinstance(instant, datetime) else datetime.combine(instant, time())
    return moment.replace(tzinfo=UTC) if moment.utcoffset() is None else moment.astimezone(UTC)


def epoch_text(epoch: datetime) -> str:
    """An instant as ISO 8601 text, with Z for UTC."""
    return epoch.isoformat().replace("+00:00", "Z")


Epoch = Annotated[datetime, BeforeValidator(read_epoch), PlainSerializer(epoch_text)]


def propellant(mass: float, isp: float, delta_v: float) -> float:
    """The kilograms burnt for a Δv in m/s, from the initial mass in kg and the specific impulse in s."""
    return -mass * math.expm1(-delta_v / (STANDARD_GRAVITY * isp))

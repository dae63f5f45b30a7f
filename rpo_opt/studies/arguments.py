"""The arguments that Monte Carlo studies share."""

from numbers import Integral

from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.core.units import UNITS, to_si

MAX_RUNS = 100_000


def count(key: str, value: object, least: int, most: int) -> int:
    """A whole number within limits."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{key}: must be a whole number from {least} to {most}, not {shown(value)}.")
    return int(value)


def spread(key: str, value: object, dimension: str, most: float) -> float:
    """A standard deviation in SI."""
    with located(key):
        if not 0 <= (size := to_si(value, dimension)) <= most:
            unit = next(iter(UNITS[dimension]))
            hint = "Check the unit." if unit else "For 5%, write 0.05."
            raise InputError(f"must be from 0 to {f'{most:g} {unit}'.strip()}, not {shown(value)}. {hint}")
    return size

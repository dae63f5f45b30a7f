"""Time systems. An instant is a count of SI seconds from 2000-01-01 12:00 TAI, so differences are exact."""

import re
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import Any

import erfa

from rpo_opt.core.errors import InputError, optional, shown
from rpo_opt.core.units import DAY, LAST_YEAR

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
J2000 = 2451545.0
SYSTEMS = ("UTC", "TAI", "GPS", "TT", "UT1", "TDB")
# UTC began in this year.
FIRST_YEAR = 1960

_TT_LEAD = 32.184
# How far each uniform system runs ahead of TAI.
_LEADS = {"TAI": 0.0, "GPS": -19.0, "TT": _TT_LEAD, "TDB": _TT_LEAD}
_NOON = datetime(2000, 1, 1, 12, tzinfo=UTC)
_STAMP = re.compile(r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))[T ](\d\d):([0-5]\d):(\d\d(?:\.\d*)?)Z?", re.ASCII)


def check_system(system: str) -> str:
    """The time system's name in capitals, if it can be converted."""
    if system.upper() not in SYSTEMS:
        raise InputError(f"the time system {shown(system)} cannot be converted. Use {', '.join(SYSTEMS)}.")
    return system.upper()


def read_instant(text: str, system: str) -> float:
    """The instant of a CCSDS time, by month and day or by day of the year, in one of `SYSTEMS`."""
    day, seconds = _read_stamp(text)
    if system == "UTC":
        # A leap second lengthens the day that it ends.
        if (
            seconds >= DAY + _leap_seconds(day + timedelta(1), DAY) - _leap_seconds(day, DAY)
            and seconds >= DAY
        ):
            raise InputError(f"{shown(text)} is no time in UTC: that day has no leap second.")
        return _count(day, seconds) + _leap_seconds(day, seconds)
    if seconds >= DAY:
        raise InputError(f"{shown(text)} is no time in {system}, which has no leap seconds.")
    count = _count(day, seconds)
    if system == "UT1":
        return count - earth_orientation(count + _leap_seconds(day, seconds), "The time system UT1")[0]
    if system == "TDB":
        count -= float(erfa.dtdb(J2000, count / DAY, 0.0, 0.0, 0.0, 0.0))
    return count - _LEADS[system]


def from_utc(epoch: datetime) -> float:
    """The instant of a date and time in UTC."""
    seconds = 3600 * epoch.hour + 60 * epoch.minute + epoch.second + epoch.microsecond / 1e6
    return _count(epoch.date(), seconds) + _leap_seconds(epoch.date(), seconds)


def to_utc(instant: float) -> datetime:
    """The date and time in UTC, to a microsecond. An instant in a leap second gives the second after."""
    epoch = _NOON + timedelta(seconds=instant)
    guesses = []
    for _ in range(3):
        epoch += timedelta(seconds=instant - from_utc(epoch))
        guesses.append(epoch)
    return max(guesses[1:])


def terrestrial(instant: float) -> tuple[float, float]:
    """The Julian date in TT, in two parts."""
    return J2000, (instant + _TT_LEAD) / DAY


def utc_days(instant: float) -> float:
    """Days of the UTC calendar from 2000-01-01 12:00."""
    return (to_utc(instant) - _NOON) / timedelta(1)


def earth_orientation(instant: float, purpose: str) -> tuple[float, float, float]:
    """UT1 − TAI in seconds, and the pole's x and y in radians, from the IERS table that brahe ships."""
    optional("brahe", "astro", purpose)
    table, epoch, day = _orientation_table(), to_utc(instant), utc_days(instant) + 51544.5
    if not table.mjd_min() <= day <= table.mjd_max():
        first, last = (_NOON + timedelta(end - 51544.5) for end in (table.mjd_min(), table.mjd_max()))
        raise InputError(
            f"{purpose} needs the Earth's orientation on {epoch:%Y-%m-%d}, and brahe's table runs from "
            f"{first:%Y-%m-%d} to {last:%Y-%m-%d}. Upgrade brahe, or give the orbit in GCRF and UTC."
        )
    # UT1 − UTC jumps at a leap second, so UT1 − TAI is what can be interpolated between midnights.
    before, after = (
        table.get_ut1_utc(min(day // 1 + days, table.mjd_max()))
        - _leap_seconds(epoch.date() + timedelta(days), 0)
        for days in (0, 1)
    )
    x, y = table.get_pm(day)
    return before + day % 1 * (after - before), x, y


@cache
def _orientation_table() -> Any:
    import brahe

    return brahe.FileEOPProvider.from_default_standard(True, "Hold")


def _read_stamp(text: str) -> tuple[date, float]:
    fault = InputError(f'{shown(text)} is no date and time. Write it like "2026-03-20T12:00:00".')
    if not (found := _STAMP.fullmatch(text)):
        raise fault
    year, month, day, ordinal, hour, minute = (int(part or 0) for part in found.groups()[:6])
    if not FIRST_YEAR <= year <= LAST_YEAR:
        raise InputError(f"the year must be from {FIRST_YEAR} to {LAST_YEAR}, not {year}.")
    try:
        when = date(year, 1, 1) + timedelta(ordinal - 1) if found[4] else date(year, month, day)
    except ValueError:
        raise fault from None
    second = float(found[7])
    if when.year != year or hour > 23 or (second >= 60 and (hour, minute) != (23, 59)):
        raise fault
    return when, 3600 * hour + 60 * minute + second


def _count(day: date, seconds: float) -> float:
    return (day - _NOON.date()).days * DAY - DAY / 2 + seconds


def _leap_seconds(day: date, seconds: float) -> float:
    """TAI − UTC. After the last leap second that ERFA knows, it stays as it is."""
    return float(erfa.ufunc.dat(day.year, day.month, day.day, min(seconds / DAY, 1.0))[0])

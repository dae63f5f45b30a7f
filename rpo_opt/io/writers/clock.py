"""Dates in UTC, to the nanosecond, of times that count SI seconds from an epoch."""

from datetime import datetime, timedelta

from rpo_opt.core.errors import InputError
from rpo_opt.dynamics.clocks import from_utc, to_utc

# Since then, UTC has differed from atomic time by whole seconds.
FIRST_YEAR = 1972


class Clock:
    """Whole seconds and nanoseconds are kept apart: one float would be 1 mm out along a low orbit."""

    def __init__(self, epoch: datetime) -> None:
        if epoch.year < FIRST_YEAR:
            raise InputError(f"dates cannot be written before {FIRST_YEAR}. Give a later epoch.")
        self.epoch, self._start = epoch, from_utc(epoch.replace(microsecond=0))

    def text(self, time: float) -> str:
        """The date as CCSDS writes it. A leap second is 23:59:60."""
        seconds, nanoseconds = divmod(round(float(time) * 1e9) + 1000 * self.epoch.microsecond, 10**9)
        moment = to_utc(self._start + seconds)
        if from_utc(moment) > self._start + seconds:
            return f"{moment - timedelta(seconds=1):%Y-%m-%dT%H:%M}:60.{nanoseconds:09d}"
        return f"{moment:%Y-%m-%dT%H:%M:%S}.{nanoseconds:09d}"

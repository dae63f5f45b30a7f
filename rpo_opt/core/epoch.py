"""An instant in UTC, as mission files give it: ISO 8601 text, or a TOML date."""

from datetime import UTC, date, datetime, time
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from rpo_opt.core.errors import InputError, shown

# The years for which the series of the Sun and the Moon hold.
FIRST_YEAR, LAST_YEAR = 1950, 2100


def read_epoch(value: object) -> datetime:
    """The instant in UTC. A time with no offset is UTC already, and a date alone is its midnight."""
    try:
        instant = datetime.fromisoformat(value.strip()) if isinstance(value, str) else value
    except ValueError:
        instant = None
    if not isinstance(instant, date):
        raise InputError(f'{shown(value)} is no date and time in UTC. Write it like "2026-03-20T12:00:00Z".')
    if not FIRST_YEAR <= instant.year <= LAST_YEAR:
        raise InputError(f"the year must be from {FIRST_YEAR} to {LAST_YEAR}, not {instant.year}.")
    moment = instant if isinstance(instant, datetime) else datetime.combine(instant, time())
    return moment.replace(tzinfo=UTC) if moment.utcoffset() is None else moment.astimezone(UTC)


def _text(epoch: datetime) -> str:
    return epoch.isoformat().replace("+00:00", "Z")


Epoch = Annotated[datetime, BeforeValidator(read_epoch), PlainSerializer(_text)]

"""The Union of Concerned Scientists' satellite database, of which only the GEO rows are read."""

import csv
import io
import math
import re

from rpo_opt.core.errors import InputError
from rpo_opt.io.orbits.formats import UCS_HEADING
from rpo_opt.io.orbits.sources import Entry, catalogue_number

_COLUMNS = (
    "current official name",
    "name of satellite",
    "class of orbit",
    "longitude of geo",
    "norad",
    "cospar",
)


def read_ucs(text: str) -> list[Entry]:
    """One entry for each GEO row. A longitude that is blank or no number is left as None."""
    lines = text.replace("\xa0", " ").split("\n")
    lines = lines[next(index for index, line in enumerate(lines) if re.search(UCS_HEADING, line)) :]
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=max(",;\t", key=lines[0].count))
    try:
        headings, *rows = ([" ".join(cell.split()) for cell in row] for row in reader)
    except csv.Error as error:
        raise InputError(f"not valid CSV ({error}). Check the quotes.") from None
    places = [
        next((index for index, heading in enumerate(headings) if heading.lower().startswith(start)), None)
        for start in _COLUMNS
    ]
    entries = []
    for row in rows:
        cells = (row[place] if place is not None and place < len(row) else "" for place in places)
        official, names, orbit, longitude, digits, designator = cells
        if any(row) and (orbit.upper() == "GEO" or places[2] is None):
            number = catalogue_number(digits)
            entries.append(Entry(official or names or digits, number, designator, (), _longitude(longitude)))
    return entries


def _longitude(cell: str) -> float | None:
    # No longitude reaches a thousand, so a comma can only be a decimal mark.
    found = re.fullmatch(r"([-+−]?\d{1,3}(?:[.,]\d*)?(?:E[-+]?\d\d?)?) ?°? ?([EW]?)", cell.upper())
    if not found or (found[2] and not found[1][0].isdigit()):
        return None
    degrees = float(found[1].replace(",", ".").replace("−", "-")) * (-1 if found[2] == "W" else 1)
    return math.radians(math.remainder(degrees, 360)) if abs(degrees) <= 360 else None

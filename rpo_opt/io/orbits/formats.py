"""Telling orbit files from one another, and from tables, by what they hold."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path

from rpo_opt.core.errors import InputError
from rpo_opt.io.tables.workbooks import is_workbook, read_sheets
from rpo_opt.io.text import MEGABYTE, as_text, read_bytes

SIZE_LIMIT = 100 * MEGABYTE
TLE_LINE = r"^[^\S\n]*[12] +[A-Z]?\d{1,5}[A-Z]?\s[^,;\n]{0,40}\d\.\d{4}[^,;\n]{20}"
UCS_HEADING = r"(?i)longitude +of +geo"

_SIGNS = {
    "an HTML page": r"(?i)\A\s*<(!doctype +)?html",
    "xml": r"\A\s*<",
    "json": r'\A\s*(\[\s*[{\]]|\{\s*")',
    "kvn": r"(?i)^[^\S\n]*CCSDS_\w+_VERS\s*=",
    "stk": r"(?i)^[^\S\n]*stk\.v\.\d",
    "csv": r"(?i)\bRA[_ -]OF[_ -]ASC[_ -]NODE\b[^,;\t\n=:]{0,12}(?:[,;\t]|$)",
    "ucs": UCS_HEADING,
    "tle": TLE_LINE,
    "an SP3 orbit": r"\A#[a-d][PV]\d{4} ",
    "a RINEX file": r"RINEX VERSION / TYPE",
    "a YUMA almanac": r"\A\*+ *Week +\d+ almanac",
    "a JPL Horizons table": r"^\$\$SOE",
    "an ILRS prediction (CPF)": r"\A[Hh]1 +CPF",
    "a modified ITC ephemeris": r"^ephemeris_start:",
    "a SPICE kernel": r"\A(DAF/|NAIF/DAF|KPL/)",
}
READABLE = "TLE, OMM, OPM, OEM or STK ephemeris"
_SUFFIXES = (".tle", ".2le", ".3le", ".omm", ".opm", ".oem", ".ocm", ".kvn", ".e", ".sp3", ".bsp")


def format_of(text: str) -> str | None:
    """The name of the text's format, which is a phrase if it is not read; None if it is no orbit file."""
    head = text.lstrip()[:20_000].replace("\xa0", " ")
    return next((name for name, sign in _SIGNS.items() if re.search(sign, head, re.MULTILINE)), None)


def is_orbit_file(path: Path) -> bool:
    """Whether a list that is given as this path is a catalogue, and not a table."""
    try:
        return path.suffix.lower() in _SUFFIXES or format_of(text_of(path)) is not None
    except InputError:
        return False


def text_of(path: Path) -> str:
    """The file as text: of a workbook, its first visible sheet as CSV, and of a SPICE kernel, its mark."""
    raw = read_bytes(path, SIZE_LIMIT)
    if not is_workbook(raw):
        return as_text(raw[:8] if raw.startswith((b"DAF/", b"NAIF/DAF")) else raw)
    text = io.StringIO()
    rows = next(iter(read_sheets(raw).values()), [])
    csv.writer(text, lineterminator="\n").writerows(cells for _, cells in rows)
    return text.getvalue()


def names_file(value: object) -> bool:
    """Whether a mission's value is a table of keys with a `file`."""
    return isinstance(value, Mapping) and "file" in value


def uses_files(value: object) -> bool:
    """Whether a mission's value, an item of it or an item's orbit names a file."""
    items = value if isinstance(value, list | tuple) else [value]
    return any(
        names_file(item) or (isinstance(item, Mapping) and names_file(item.get("orbit"))) for item in items
    )

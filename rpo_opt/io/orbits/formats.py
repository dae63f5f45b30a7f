"""Telling orbit files from one another, and from tables, by what they hold."""

import re
from collections.abc import Mapping
from pathlib import Path

from rpo_opt.core.errors import InputError
from rpo_opt.io.text import MEGABYTE, read_text

SIZE_LIMIT = 100 * MEGABYTE
TLE_LINE = r"^[^\S\n]*[12] +[A-Z]?\d{1,5}[A-Z]?\s[^,;\n]{0,40}\d\.\d{4}[^,;\n]{20}"
UCS_HEADING = r"(?i)longitude +of +geo"

_SIGNS = {
    "xml": r"\A\s*<",
    "json": r'\A\s*(\[\s*[{\]]|\{\s*")',
    "kvn": r"(?i)^[^\S\n]*CCSDS_\w+_VERS\s*=",
    "csv": r"\A.*\bRA_OF_ASC_NODE\b",
    "ucs": UCS_HEADING,
    "tle": TLE_LINE,
}
_SUFFIXES = (".tle", ".2le", ".3le", ".omm", ".opm", ".oem", ".kvn")


def format_of(text: str) -> str | None:
    """The name of the text's format; None if it is no orbit file."""
    head = text.lstrip()[:20_000].replace("\xa0", " ")
    return next((name for name, sign in _SIGNS.items() if re.search(sign, head, re.MULTILINE)), None)


def is_orbit_file(path: Path) -> bool:
    """Whether a list that is given as this path is a catalogue, and not a table."""
    try:
        return path.suffix.lower() in _SUFFIXES or format_of(read_text(path, SIZE_LIMIT)) is not None
    except InputError:
        return False


def names_file(value: object) -> bool:
    """Whether a mission's value is a table of keys with a `file`."""
    return isinstance(value, Mapping) and "file" in value


def uses_files(value: object) -> bool:
    """Whether a mission's value, an item of it or an item's orbit names a file."""
    items = value if isinstance(value, list | tuple) else [value]
    return any(
        names_file(item) or (isinstance(item, Mapping) and names_file(item.get("orbit"))) for item in items
    )

"""Two-line element sets, with or without name lines."""

import re
from collections import deque
from datetime import UTC, datetime, timedelta

from sgp4.api import WGS72, Satrec

from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.dynamics.clocks import from_utc
from rpo_opt.io.orbits.formats import TLE_LINE
from rpo_opt.io.orbits.sources import Entry, MeanElements, Unusable, catalogue_number

LENGTH = 69
# sgp4 reads a misplaced field as some other number, so the columns are checked first.
_NUMBER, _ANGLE, _POWER = r"[A-HJ-NP-Z\d ][\d ]{3}\d", r"[\d ]{3}\.\d{4}", r"[-+ ][\d ]{5}[-+ 0]\d"
_LAYOUTS = {
    "1": rf"1 {_NUMBER}[A-Z ] [ -~]{{8}} \d\d[\d ]{{3}}\.\d{{8}} "
    rf"[-+ 0]\.\d{{8}} {_POWER} {_POWER} [\d ] [\d ]{{4}}\d",
    "2": rf"2 {_NUMBER} {_ANGLE} {_ANGLE} [\d ]{{7}} {_ANGLE} {_ANGLE} [\d ]\d\.\d{{8}}[\d ]{{5}}\d",
}


def read_tles(text: str, skipped: list[str]) -> list[Entry]:
    """One entry for each element set. Lines that are neither a set's nor its name join `skipped`."""
    stripped = (line.replace("\xa0", " ").strip() for line in text.split("\n"))
    lines = deque((number, line) for number, line in enumerate(stripped, 1) if line and line[0] != "#")
    entries, name = [], ""
    while lines:
        number, line = lines.popleft()
        if _is_data(line):
            paired = line[0] == "1" and lines and lines[0][1][0] == "2" and _is_data(lines[0][1])
            entries.append(_read_set(name, [(number, line), lines.popleft() if paired else (number + 1, "")]))
            name = ""
        elif lines and _is_data(lines[0][1]):
            name = line.removeprefix("0 ").strip()
        else:
            skipped.append(f"line {number} {shown(line)}")
    return entries


def _is_data(line: str) -> bool:
    """Whether the line is meant as one of a set's two, however damaged. No name is this long."""
    return bool(re.match(TLE_LINE, line) or re.match(r"[12]\s+[A-Z]?\d+[A-Z]?\s.{34}", line))


def _read_set(name: str, lines: list[tuple[int, str]]) -> Entry:
    # One short line may have lost any character, but two have lost their checksums.
    if all(len(line) == LENGTH - 1 for _, line in lines):
        lines = [(number, line + _checksum(line)) for number, line in lines]
    try:
        for which, (number, line) in zip("12", lines, strict=True):
            with located(f"line {number}"):
                _check_line(line, which)
        with located(f"line {lines[1][0]}"):
            return _entry(name, lines[0][1], lines[1][1])
    except InputError as error:
        digits = lines[0][1].split()[1].rstrip("UCS")
        return Entry(name or digits, catalogue_number(digits), "", (Unusable(0.0, str(error), True),))


def _checksum(line: str) -> str:
    return str(sum(int(letter) if letter in "0123456789" else letter == "-" for letter in line) % 10)


def _check_line(line: str, which: str) -> None:
    if not line.startswith(f"{which} "):
        found = f", not {shown(line)}" if line else ""
        raise InputError(f"expected line {which} of an element set{found}. Copy the set again.")
    if len(line) != LENGTH:
        raise InputError(
            f"{len(line)} characters, where a TLE has {LENGTH}. Copy it again, with spaces and checksum."
        )
    if not re.fullmatch(_LAYOUTS[which], line, re.ASCII):
        raise InputError("the fields are not in the columns of a TLE. Copy the line again.")
    if (total := _checksum(line[:-1])) != line[-1]:
        raise InputError(f"the checksum is {line[-1]}, but the line sums to {total}. Copy the line again.")


def _entry(name: str, first: str, second: str) -> Entry:
    if first[2:7].replace(" ", "0") != second[2:7].replace(" ", "0"):
        raise InputError(f"the two lines are of different objects, {first[2:7]} and {second[2:7]}.")
    check_theory(first[62])
    try:
        record = Satrec.twoline2rv(first, second, WGS72)
    except ValueError:
        raise InputError("the fields are not in the columns of a TLE. Copy the set again.") from None
    if not 1 <= record.epochdays < 367:
        raise InputError(f"the set's epoch is day {record.epochdays:g} of the year. Copy the set again.")
    epoch = datetime(_year(record.epochyr), 1, 1, tzinfo=UTC) + timedelta(record.epochdays - 1)
    launch = re.fullmatch(r"(\d\d)(\d{3}[A-Z]+) *", first[9:17])
    designator = f"{_year(int(launch[1]))}-{launch[2]}" if launch else ""
    return Entry(
        name or first[2:7].strip(), record.satnum, designator, (MeanElements(from_utc(epoch), record),)
    )


def check_theory(ephemeris_type: str) -> None:
    """Refuse elements that were fitted with another theory than SGP4."""
    if ephemeris_type.strip().removesuffix(".0") not in ("", "0", "2", "3"):
        raise InputError(
            f"the ephemeris type is {shown(ephemeris_type)}, which SGP4 cannot fly (4 is SGP4-XP). "
            "Give elements of type 0."
        )


def _year(digits: int) -> int:
    return digits + (1900 if digits >= 57 else 2000)

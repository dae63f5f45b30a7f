"""The numbers in a table's cells: their decimal mark and their unit."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.units import split_quantity, time_span, to_si, unit_last, unit_size
from rpo_opt.io.tables.cells import Exact
from rpo_opt.io.tables.columns import Column

# 1.234 and 1,234 could each be about one, or about a thousand.
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}(?![\deE.,])")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}([.,'’\s])\d{3}(?:\1\d{3})*(?!\d|\1\d)")


def _proved_mark(cell: str) -> str | None:
    """The decimal mark that one cell proves, by having it or by having the other between thousands."""
    text = unit_last(cell)
    if _EITHER_WAY.match(text):
        return None
    if (
        (grouped := _GROUPED.match(text))
        and grouped[1] in ".,"
        and not re.match("[eE]", text[grouped.end() :])
    ):
        return "." if grouped[1] == "," else ","
    return found[0] if (found := re.search(r"[.,](?=\d)", text)) else None


class Marks(NamedTuple):
    """The marks for decimals and for thousands that a table's numbers have; None where they leave it open."""

    decimals: str | None
    thousands: str | None


def marks_of(cells: Iterable[str], delimiter: str) -> Marks:
    """What the table's own numbers prove. Between commas, a point is otherwise for decimals."""
    typed = [cell for cell in cells if not isinstance(cell, Exact)]
    proved = set(map(_proved_mark, typed)) - {None}
    if proved == {","} and not (
        delimiter == "," and any("." in cell for cell in typed if not _proved_mark(cell))
    ):
        return Marks(",", ".")
    return Marks("." if "." in proved or delimiter == "," else None, "," if proved == {"."} else None)


def read_quantity(cell: str, column: Column, marks: Marks) -> str:
    """A cell as a mission file would give it: with a decimal point, and with its unit."""
    dimension = column.dimension or "pure number"
    if dimension == "time" and time_span(clock := re.sub(r"(?<=:\d\d),", ".", cell)) is not None:
        return clock
    quantity = _with_point(cell, marks, dimension)
    number, unit = split_quantity(quantity)
    if number and (not unit or (unit == "$" and column.unit)):
        quantity, unit = f"{number} {column.unit or ('deg' if dimension == 'longitude' else '')}", ""
    # Read here as well as by the row's class, so that an error names the column, and the cell as typed.
    try:
        to_si(quantity, dimension)
    except InputError as error:
        raise InputError(str(error).replace(shown(quantity), shown(cell))) from None
    if unit and column.unit:
        own, heading = unit_size(unit, dimension), unit_size(column.unit, dimension)
        if own != heading and not (own == -heading and re.search("(?i)([ew]|st)$", unit)):
            raise InputError(
                f"{shown(cell)} disagrees with the column's unit, {column.unit}. Keep only one unit."
            )
    return quantity


def _with_point(cell: str, marks: Marks, dimension: str) -> str:
    if isinstance(cell, Exact):
        return cell
    if dimension == "longitude":
        # No longitude reaches a thousand, so either mark is for decimals.
        return unit_last(cell).replace(",", ".")
    text = unit_last(cell) if dimension == "money" else cell
    if "$" in text and marks.decimals != ",":
        marks = Marks(marks.decimals, ",")
    grouped = _GROUPED.match(text)
    if grouped and (grouped[1] not in ".," or grouped[1] == marks.thousands):
        text = grouped[0].replace(grouped[1], "") + text[grouped.end() :]
    elif (marks.decimals is None and _EITHER_WAY.match(text)) or (marks.decimals == "," and "." in text):
        raise InputError(
            f"{shown(cell)} is ambiguous: its mark could be for decimals or for thousands. "
            "Save the table with commas between cells and a point for decimals."
        )
    return text.replace(",", ".") if marks.decimals == "," else text


def bare_numbers(cells: Iterable[str]) -> list[float]:
    """The values of those cells that hold a number and no unit, up to any second mark in it."""
    parts = (split_quantity(unit_last(cell).replace(",", ".")) for cell in cells)
    return [float(number) for number, unit in parts if number and re.fullmatch(r"[\d.'’\s]*\$?", unit)]


def is_quantity(cell: str) -> bool:
    """Whether the cell starts with a number, and is no date."""
    number, unit = split_quantity(unit_last(cell).replace(",", "."))
    return bool(number) and not unit.startswith(tuple("-/.:"))


def check_degrees(cells: Iterable[str], column: Column) -> None:
    """Refuse longitudes with no unit that could as well be in radians."""
    values = bare_numbers(cells)
    if all(abs(value) <= math.tau for value in values) and not all(value.is_integer() for value in values):
        raise InputError(
            f'the column "{column.name}" could be in degrees or in radians. '
            f'Name it "{column.name}_deg" or "{column.name}_rad".'
        )

"""The numbers in a table's cells: their decimal mark and their unit."""

import math
import re
from collections.abc import Iterable

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.units import compass_last, split_quantity, to_si, unit_size
from rpo_opt.io.tables.cells import Exact
from rpo_opt.io.tables.columns import Column

# 1.234 and 1,234 could each be about one, or about a thousand.
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}(?![\deE])")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The decimal mark that the table's own numbers prove; None where they leave it open."""
    typed = [cell for cell in cells if not isinstance(cell, Exact)]
    marks = {mark for cell in typed for mark in ".," if mark in cell and not _EITHER_WAY.match(cell)}
    if delimiter == ",":
        return "," if marks == {","} and not any("." in cell for cell in typed) else "."
    return "." if "." in marks else "," if marks else None


def read_quantity(cell: str, column: Column, mark: str | None) -> str:
    """A cell as a mission file would give it: with a decimal point, and with its unit."""
    dimension = column.dimension or "pure number"
    quantity = _with_point(cell, mark, dimension)
    number, unit = split_quantity(quantity)
    if number and not unit:
        quantity = f"{number} {column.unit or ('deg' if dimension == 'longitude' else '')}"
    # Read here as well as by the row's class, so that an error names the column.
    to_si(quantity, dimension)
    if unit and column.unit:
        own, heading = unit_size(unit, dimension), unit_size(column.unit, dimension)
        if own != heading and not (own == -heading and re.search("(?i)([ew]|st)$", unit)):
            raise InputError(
                f"{shown(cell)} disagrees with the column's unit, {column.unit}. Keep only one unit."
            )
    return quantity


def _with_point(cell: str, mark: str | None, dimension: str) -> str:
    if isinstance(cell, Exact):
        return cell
    if dimension == "longitude":
        # No longitude reaches a thousand, so either mark is for decimals.
        return compass_last(cell).replace(",", ".")
    if (mark is None and _EITHER_WAY.match(cell)) or (mark == "," and "." in cell):
        raise InputError(
            f"{shown(cell)} is ambiguous: its mark could be for decimals or for thousands. "
            "Save the table with commas between cells and a point for decimals."
        )
    return cell.replace(",", ".") if mark == "," else cell


def bare_numbers(cells: Iterable[str]) -> list[float]:
    """The values of those cells that hold a number and no unit."""
    parts = (split_quantity(cell.replace(",", ".")) for cell in cells)
    return [float(number) for number, unit in parts if number and not unit]


def is_quantity(cell: str) -> bool:
    """Whether the cell starts with a number, and is no date."""
    number, unit = split_quantity(compass_last(cell).replace(",", "."))
    return bool(number) and not unit.startswith(tuple("-/.:"))


def check_degrees(cells: Iterable[str], column: Column) -> None:
    """Refuse longitudes with no unit that could as well be in radians."""
    values = bare_numbers(cells)
    if all(abs(value) <= math.tau for value in values) and not all(value.is_integer() for value in values):
        raise InputError(
            f'the column "{column.name}" could be in degrees or in radians. '
            f'Name it "{column.name}_deg" or "{column.name}_rad".'
        )

"""Reading CSV tables of vehicles, targets or any other data class."""

import csv
import io
import re
from pathlib import Path
from typing import Any, TypeVar

from rpo_opt.core.data import Data
from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.core.units import split_quantity, to_si, unit_size
from rpo_opt.io.columns import Column, known_columns, read_heading
from rpo_opt.io.text import read_text

MAX_ROWS = 10_000
# Unlike a comma or a semicolon, this never separates cells.
NAME_SEPARATOR = "|"

NOTE_COLUMNS = ("note", "notes", "comment", "comments", "remarks", "description")

Row = TypeVar("Row", bound=Data)

# 1.234 and 1,234 could each be about one, or about a thousand.
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}(?![\deE])")
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)


def read_table(path: Path, row_class: type[Row]) -> list[Row]:
    """One object per row. An empty cell leaves its key at the default."""
    with located(path):
        delimiter, lines = _split(read_text(path))
        if len(lines) < 2:
            raise InputError("the table has no rows. Give a line of column names, then one line per entry.")
        if len(lines) > MAX_ROWS + 1:
            raise InputError(f"more than the limit of {MAX_ROWS:,} rows. Split the mission.")
        (first, headings), *rows = lines
        notes = {index for index, heading in enumerate(headings) if heading.lower() in NOTE_COLUMNS}
        headings, rows = _blanked(headings, notes), [(line, _blanked(cells, notes)) for line, cells in rows]
        with located(f"line {first}"):
            columns = _read_header(headings, row_class)
        numbers = [
            cells[index]
            for _, cells in rows
            for index, column in columns.items()
            if column.dimension and index < len(cells)
        ]
        decimal_mark = _decimal_mark(numbers, delimiter)
        entries = []
        for line, cells in rows:
            with located(f"line {line}"):
                entries.append(_entry(row_class, _read_row(cells, columns, decimal_mark)))
        return entries


def _blanked(cells: list[str], indices: set[int]) -> list[str]:
    return ["" if index in indices else cell for index, cell in enumerate(cells)]


def _entry(row_class: type[Row], keys: dict[str, Any]) -> Row:
    if _TOTAL.fullmatch(keys.get("name", "")):
        raise InputError(
            f"{shown(keys['name'])} looks like a spreadsheet's row of sums. Remove or rename it."
        )
    for key, field in row_class.model_fields.items():
        if field.is_required() and key not in keys:
            raise InputError(f"the {key} is empty. Fill it in, or remove the row.")
    return row_class(**keys)


def _split(text: str) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter, and the rows that hold anything, each with its line number."""
    lines = text.split("\n")
    # Comments and Excel's "sep=" line count only above the header: below it, "#1" is a name.
    skipped = next((i for i, line in enumerate(lines) if not re.match(r"\s*(#|sep=.$|$)", line)), len(lines))
    delimiter = max(",;\t", key="".join(lines[skipped : skipped + 1]).count)
    body = io.StringIO("\n".join(lines[skipped:]))
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [(skipped + reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(
            f"line {skipped + reader.line_num}: not valid CSV ({error}). Check the quotes."
        ) from None
    return delimiter, [(line, cells) for line, cells in rows if any(cells)]


def _read_header(headings: list[str], row_class: type[Data]) -> dict[int, Column]:
    if sum(map(bool, headings)) < 2:
        raise InputError(
            f"expected column names between commas, not {shown(max(headings))}. Start a title line with #."
        )
    known = known_columns(row_class)
    columns = {index: read_heading(heading, known) for index, heading in enumerate(headings) if heading}
    names = [column.name for column in columns.values()]
    present = {column.keys for column in columns.values()}
    for name, column in known.items():
        if names.count(name) > 1:
            raise InputError(f'the column "{name}" appears twice. Remove one.')
        if name not in names and (
            column.keys in present or row_class.model_fields[column.keys[0]].is_required()
        ):
            raise InputError(f'the column "{name}" is missing. Add it.')
    return columns


def _decimal_mark(numbers: list[str], delimiter: str) -> str | None:
    """The decimal mark that the table's own numbers prove; None where they leave it open."""
    if delimiter == ",":
        return "."
    marks = {mark for cell in numbers for mark in ".," if mark in cell and not _EITHER_WAY.match(cell)}
    return "." if "." in marks else "," if marks else None


def _read_row(cells: list[str], columns: dict[int, Column], decimal_mark: str | None) -> dict[str, Any]:
    if len(cells) <= max(columns):
        raise InputError(
            f"{len(cells)} cells for {max(columns) + 1} columns. Give each a cell, even if empty."
        )
    for index, cell in enumerate(cells):
        if cell and index not in columns:
            raise InputError(
                f"{shown(cell)} stands under no column name. Name the column, or remove a stray comma."
            )
    filled = {column.keys for index, column in columns.items() if cells[index]}
    keys: dict[str, Any] = {}
    for index, column in columns.items():
        if column.keys not in filled:
            continue
        with located(f"column {column.name}"):
            if not cells[index]:
                every = "both" if column.parts == 2 else "all three"
                raise InputError(f"the cell is empty. Give {every} parts of the {column.keys[-1]}.")
            if column.keys[:-1] in filled:
                raise InputError(f'the column "{column.keys[-2]}" is filled too. Empty one of them.')
            _store(keys, column, _read_cell(cells[index], column, decimal_mark))
    return keys


def _read_cell(cell: str, column: Column, decimal_mark: str | None) -> str:
    if column.dimension is None:
        return cell
    if (decimal_mark is None and _EITHER_WAY.match(cell)) or (decimal_mark == "," and "." in cell):
        raise InputError(
            f"{shown(cell)} is ambiguous: its mark could be for decimals or for thousands. "
            "Save the table with commas between cells and a point for decimals."
        )
    quantity = cell.replace(",", ".") if decimal_mark == "," else cell
    number, unit = split_quantity(quantity)
    if number and not unit:
        quantity = f"{number} {column.unit}"
    # Read here as well as by the row's class, so that an error names the column.
    to_si(quantity, column.dimension)
    if unit and column.unit and unit_size(unit, column.dimension) != unit_size(column.unit, column.dimension):
        raise InputError(
            f"{shown(cell)} disagrees with the column's unit, {column.unit}. Keep only one unit."
        )
    return quantity


def _store(keys: dict[str, Any], column: Column, value: str) -> None:
    *parents, key = column.keys
    for parent in parents:
        keys = keys.setdefault(parent, {})
    if column.listed:
        keys[key] = [name.strip() for name in value.split(NAME_SEPARATOR)]
    elif column.axis is None:
        keys[key] = value
    else:
        keys.setdefault(key, [None] * column.parts)[column.axis] = value

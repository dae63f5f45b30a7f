"""Reading tables of vehicles, targets or any other data class, from delimited text or a workbook."""

import re
from collections.abc import Iterable
from contextlib import nullcontext
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, TypeVar

from rpo_opt.core.data import Data
from rpo_opt.core.errors import InputError, folded, located, shown
from rpo_opt.core.units import MULTIPLE, to_si, unit_size
from rpo_opt.io.tables.cells import Fit, Rows, Unreadable, is_comment, split_rows, split_text
from rpo_opt.io.tables.columns import Column, count_known, known_columns, read_heading
from rpo_opt.io.tables.numbers import Marks, bare_numbers, check_degrees, is_quantity, marks_of, read_quantity
from rpo_opt.io.tables.workbooks import is_workbook, read_sheets
from rpo_opt.io.text import as_text, read_bytes

MAX_ROWS = 10_000
# Unlike a comma or a semicolon, this never separates cells.
NAME_SEPARATOR = "|"

NOTE_COLUMNS = ("note", "notes", "comment", "comments", "remarks", "description")

Row = TypeVar("Row", bound=Data)

# What pandas, R and people call a first column that only numbers the rows.
_INDEX = re.compile(r"|unnamed: ?\d+|index|level_0|row|no\.?|#", re.IGNORECASE)
# "Fees in $M", "(USD thousands)" and "$'000", but not "A $25M campaign".
_MULTIPLE = re.compile(
    rf"(?<![\w.])(?:(?:usd|us\$|\$) ?(?:{MULTIPLE}|'?000s?)(?!\w)|(?<!\d ){MULTIPLE} ?(?:usd|\$)(?!\w)"
    r"|(?<!\d )(?:thousand|million|billion)s?\b|'000)|(?<=in )[km]\b|(?<=\()[km](?=\))",
    re.IGNORECASE,
)
_FLAGS = {"yes": "true", "no": "false", "1": "true", "0": "false"}
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?", re.IGNORECASE)
# A unit that stands alone, as in "Positions in km" or "Dwell (min)", but not in "At 5 km".
_STATED_UNIT = re.compile(
    r"(?:\bin |[(\[:=] ?|^|(?<![\d ]) *\b(?=km\b|west\b))([^\s\d()\[\],;.:]+)", re.IGNORECASE
)


def read_table(path: Path, row_class: type[Row]) -> list[Row]:
    """One object per row. An empty cell leaves its key at the default. `book.xlsx#Name` picks a sheet."""
    with located(path):
        delimiter, titles, lines = _split(path, partial(count_known, known=known_columns(row_class)))
        if len(lines) < 2:
            raise InputError("the table has no rows. Give a line of column names, then one line per entry.")
        if len(lines) > MAX_ROWS + 1:
            raise InputError(f"more than the limit of {MAX_ROWS:,} rows. Split the mission.")
        return read_rows(lines, row_class, delimiter, titles)


def read_rows(
    lines: Rows,
    row_class: type[Row],
    delimiter: str = ",",
    titles: Iterable[tuple[int, list[str]]] = (),
    noun: str = "line",
) -> list[Row]:
    """One object for each row after the first, which has the headings. `noun` is what messages call a row."""
    (first, headings), *rows = lines
    ignored = {
        index
        for index, heading in enumerate(headings)
        if folded(heading) in NOTE_COLUMNS or (index < 2 and _is_index(heading, index, rows, headings))
    }
    headings, rows = _blanked(headings, ignored), [(line, _blanked(cells, ignored)) for line, cells in rows]
    with located(f"line {first}") if noun == "line" else nullcontext():
        columns = _read_header(headings, row_class)
        numbers = _numbers(rows, columns)
        unitless = [
            column for column, cells in numbers.items() if not column.unit and any(bare_numbers(cells))
        ]
        _check_parts(columns.values(), unitless)
    _check_titles(titles, columns, unitless)
    marks = marks_of((cell for cells in numbers.values() for cell in cells), delimiter)
    entries = []
    for line, cells in rows:
        with located(f"{noun} {line}"):
            entries.append(_entry(row_class, _read_row(cells, columns, marks)))
    for column, cells in numbers.items():
        if column.dimension == "longitude" and not column.unit:
            check_degrees(cells, column)
    return entries


def _is_index(heading: str, place: int, rows: Rows, headings: list[str]) -> bool:
    """Whether a leading column only numbers the rows. A table that pandas has saved twice has two such."""
    cells = ["".join(row[place : place + 1]) for _, row in rows]
    leading = all(_INDEX.fullmatch(each) for each in (*headings[:place], heading))
    return leading and all(re.fullmatch(r"\d+(\.0)?", cell) for cell in cells)


def _check_parts(columns: Iterable[Column], unitless: list[Column]) -> None:
    """Under x_km, y and z, the last two may be meant in kilometres or in metres."""
    for column in columns:
        others = [f'"{each.name}"' for each in unitless if each.keys == column.keys]
        if others and column.unit and _changes(column.unit, column):
            raise InputError(
                f'the column "{column.name}" is in {column.unit}, but there is no unit for '
                f"{' and '.join(others)}. End the name of each in its unit."
            )


def _split(path: Path, fit: Fit) -> tuple[str, Rows, Rows]:
    """The delimiter, if any, the rows above the header, and those from the header on."""
    named = re.fullmatch(r"(.+\.xls[xm])#(.+)", path.name, re.IGNORECASE)
    raw = read_bytes(path.parent / named[1] if named else path)
    if not named and not is_workbook(raw):
        return split_text(as_text(raw), fit)
    sheets = read_sheets(raw, named[2] if named else None)
    tables = {name: split_rows(rows, fit) for name, rows in sheets.items() if rows}
    names = [name for name, (_, rows) in tables.items() if fit(rows[0][1])] or list(tables)
    if len(names) > 1:
        raise InputError(
            f"the sheets {shown(names[0])} and {shown(names[1])} could each be meant. "
            f"Name one after the file, as in {shown(f'{path.name}#{names[0]}')}."
        )
    return ("", *tables[names[0]]) if names else ("", [], [])


def _blanked(cells: list[str], indices: set[int]) -> list[str]:
    return ["" if index in indices else cell for index, cell in enumerate(cells)]


def _numbers(rows: Rows, columns: dict[int, Column]) -> dict[Column, list[str]]:
    """The cells of each column of quantities."""
    return {
        column: [
            cell for _, row in rows for cell in row[index : index + 1] if not isinstance(cell, Unreadable)
        ]
        for index, column in columns.items()
        if column.dimension
    }


def _check_titles(
    titles: Iterable[tuple[int, list[str]]], columns: dict[int, Column], unitless: list[Column]
) -> None:
    """Refuse to skip a row above the header that is an entry, or that says what the numbers mean."""
    for line, cells in titles:
        values = any(
            is_quantity(cell)
            for index, cell in enumerate(cells)
            if index in columns and columns[index].dimension
        )
        if values and sum(map(bool, cells)) > 2 and not is_comment(cells):
            raise InputError(
                f"line {line} looks like an entry, but stands above the column names. "
                "Move it down, or start it with #."
            )
        words = [word for cell in cells for word in _STATED_UNIT.findall(cell)]
        multiples = [word for cell in cells for word in _MULTIPLE.findall(cell)]
        for word, column in product([*multiples, *words], unitless):
            if _changes(word.lower(), column) or (column.dimension == "money" and word in multiples):
                raise InputError(
                    f'line {line} speaks of {shown(word)}, but the column "{column.name}" has no unit. '
                    "End the name of each such column in its unit."
                )


def _changes(unit: str, column: Column) -> bool:
    """Whether the column's bare numbers would mean something else in this unit."""
    if unit in ("ft", "feet", "mi", "miles", "nmi", "nautical", "nm"):
        return column.dimension in ("length", "speed")
    usual = unit_size("deg", "angle") if column.dimension == "longitude" else 1
    try:
        return unit_size(unit, column.dimension or "pure number") != usual
    except InputError:
        return False


def _entry(row_class: type[Row], keys: dict[str, Any]) -> Row:
    if _TOTAL.fullmatch(keys.get("name", "")):
        raise InputError(
            f"{shown(keys['name'])} looks like a spreadsheet's row of sums. Remove or rename it."
        )
    for key, field in row_class.model_fields.items():
        if field.is_required() and key not in keys:
            raise InputError(f"the {key} is empty. Fill it in, or remove the row.")
    return row_class(**keys)


def _read_header(headings: list[str], row_class: type[Data]) -> dict[int, Column]:
    if sum(map(bool, headings)) < 2:
        raise InputError(
            f"expected column names between commas, semicolons or tabs, not {shown(max(headings))}."
        )
    if faults := [heading for heading in headings if isinstance(heading, Unreadable)]:
        raise InputError(faults[0])
    known = known_columns(row_class)
    columns = {index: read_heading(heading, known) for index, heading in enumerate(headings) if heading}
    names = [column.name for column in columns.values()]
    present = {column.keys for column in columns.values()}
    for name, column in known.items():
        if names.count(name) > 1:
            raise InputError(f'the column "{name}" appears twice. Remove one.')
        key = column.keys[0]
        absent = row_class.model_fields[key].is_required() and all(keys[0] != key for keys in present)
        if absent and (inner := [each.name for each in known.values() if each.keys[:-1] == column.keys]):
            raise InputError(f'the columns of "{name}" are missing. Add them, such as "{inner[0]}".')
        if name not in names and (column.keys in present or absent):
            raise InputError(f'the column "{name}" is missing. Add it.')
    return columns


def _read_row(cells: list[str], columns: dict[int, Column], marks: Marks) -> dict[str, Any]:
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
            _store(keys, column, _read_cell(cells[index], column, marks))
    return keys


def _read_cell(cell: str, column: Column, marks: Marks) -> object:
    if isinstance(cell, Unreadable):
        raise InputError(cell)
    if not column.listed:
        return _read_item(cell, column, marks)
    items = [item.strip() for item in cell.split(NAME_SEPARATOR)]
    if column.dimension == "time":
        return [[_read_item(end, column, marks) for end in re.split(" +to +", item)] for item in items]
    return [_read_item(item, column, marks) for item in items]


def _read_item(cell: str, column: Column, marks: Marks) -> object:
    if not column.dimension:
        return _FLAGS.get(cell.lower(), str(cell)) if column.flag else str(cell)
    quantity = read_quantity(cell, column, marks)
    if column.whole and (number := to_si(quantity, "pure number")).is_integer():
        return int(number)
    return quantity


def _store(keys: dict[str, Any], column: Column, value: object) -> None:
    *parents, key = column.keys
    for parent in parents:
        keys = keys.setdefault(parent, {})
    if column.axis is None:
        keys[key] = value
    else:
        keys.setdefault(key, [None] * column.parts)[column.axis] = value

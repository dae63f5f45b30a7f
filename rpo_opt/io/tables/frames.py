"""Tables that are given in Python: a pandas DataFrame, records with a table's columns, or points."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

from rpo_opt.core.data import Data, is_list, keys_of
from rpo_opt.core.errors import InputError, as_known, folded, shown
from rpo_opt.core.units import time_span
from rpo_opt.io.tables.cells import Exact, trimmed
from rpo_opt.io.tables.columns import Column, known_columns, read_heading
from rpo_opt.io.tables.reading import MAX_ROWS, NAME_SEPARATOR, NOTE_COLUMNS, read_rows


def entries_of(given: Any, row_class: type[Data], noun: str) -> Any:
    """The entries of a table, read as a file's would be. What is no table is returned as it is.

    Rows that have no names are named after the `noun`, as in "target 1". Messages count rows from 0.
    """
    known = known_columns(row_class)
    if hasattr(given, "itertuples"):
        records = _records(given)
    elif names := getattr(getattr(given, "dtype", None), "names", None):
        records = [dict(zip(names, row, strict=True)) for row in given.ravel()]
    elif not is_list(given):
        return given
    elif (given := list(given)) and all(map(is_list, given)):
        records = [{"position": point} for point in given]
    elif all(isinstance(each, Mapping) for each in given) and _has_columns(given, row_class, known):
        records = given
    else:
        return given
    if len(records) > MAX_ROWS:
        raise InputError(f"more than the limit of {MAX_ROWS:,} rows. Split the mission.")
    rows = [dict(_cells(record, known)) for record in records]
    if not any(folded(heading) == "name" for row in rows for heading in row):
        rows = [{**row, "name": f"{noun} {number}"} for number, row in enumerate(rows, 1)]
    headings = list({heading: None for row in rows for heading in row})
    lines = [(index, [row.get(heading, "") for heading in headings]) for index, row in enumerate(rows)]
    return read_rows([(0, headings), *lines], row_class, noun="row") if rows else []


def _records(frame: Any) -> list[Mapping[Any, Any]]:
    if not frame.columns.is_unique:
        raise InputError(f"the column {shown(frame.columns[frame.columns.duplicated()][0])} appears twice.")
    if not any(folded(str(heading)) == "name" for heading in frame.columns) and (
        folded(str(frame.index.name)) == "name" or frame.index.inferred_type == "string"
    ):
        frame = frame.assign(name=frame.index)
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def _has_columns(records: list[Any], row_class: type[Data], known: dict[str, Column]) -> bool:
    """Whether some record has a key that only a table has, such as `x` or `dwell_min`."""
    keys = keys_of(row_class)
    for key in {key for record in records for key in record if as_known(key, keys) not in keys}:
        with suppress(InputError):
            if folded(str(key)) in NOTE_COLUMNS or read_heading(str(key), known):
                return True
    return False


def _cells(
    record: Mapping[Any, Any], known: dict[str, Column], prefix: str = ""
) -> Iterator[tuple[str, str]]:
    """Each heading and its cell. A vector or a table of keys is spread over its columns."""
    for key, value in record.items():
        heading = f"{prefix}{key}"
        parts = [name for name, column in known.items() if "_".join(column.keys) == heading != name]
        if isinstance(value, Mapping) and any(name.startswith(f"{heading}_") for name in known):
            yield from _cells(value, known, f"{heading}_")
        elif parts and is_list(value):
            if len(value := list(value)) != len(parts):
                raise InputError(f"{heading}: expected {len(parts)} values, not {len(value)}.")
            yield from zip(parts, map(_cell, value), strict=True)
        elif not parts or _cell(value):
            yield heading, _cell(value)


def _cell(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key} = {_cell(each)}" for key, each in value.items())
    if is_list(value):
        return NAME_SEPARATOR.join(
            " to ".join(map(_cell, each)) if is_list(each) else _cell(each) for each in value
        )
    if not isinstance(value, str) and (seconds := time_span(value)) is not None:
        return Exact(timedelta(seconds=seconds))
    if isinstance(value, Real) and not isinstance(value, bool):
        return (
            Exact(int(value))
            if isinstance(value, Integral)
            else ""
            if math.isnan(value)
            else Exact(float(value))
        )
    return "" if value is None else trimmed(str(value))

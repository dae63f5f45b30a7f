"""Any data as tables, from its fields."""

from collections.abc import Iterator, Mapping
from datetime import datetime

from rpo_opt.core.data import Data
from rpo_opt.core.report import Report, Table
from rpo_opt.core.units import UNITS, dimension_of, epoch_text

MAX_ROWS = 60
MAX_ITEMS = 8

_READABLE = {"angle": "deg", "longitude": "deg", "angular rate": "deg/d"}

# A key, its value as text, and the unit.
_Entry = tuple[str, str, str]


def describe(data: Data, title: str) -> Report:
    """One table of the single keys, and one for each list of things."""
    lists = {key: rows for key, value in data if (rows := _rows(value))}
    single = [
        (key, f"{text} {unit}".strip())
        for key, text, unit in _entries(data)
        if key != "kind" and key.split(".")[0] not in lists
    ]
    return [Table(title, (), single, text_columns=2), *(_table(key, rows) for key, rows in lists.items())]


def _rows(value: object) -> list[list[_Entry]]:
    if isinstance(value, Mapping):
        return [
            [("name", name, ""), *_entries(each)] for name, each in value.items() if isinstance(each, Data)
        ]
    return (
        [list(_entries(each)) for each in value if isinstance(each, Data)] if isinstance(value, tuple) else []
    )


def _table(title: str, rows: list[list[_Entry]]) -> Table:
    units = {key: unit for row in rows for key, _, unit in row}
    keys = sorted(units, key=lambda key: key != "name")
    texts = [{key: text for key, text, _ in row} for row in rows[:MAX_ROWS]]
    return Table(
        title if len(rows) <= MAX_ROWS else f"{title} (the first {MAX_ROWS} of {len(rows)})",
        tuple(f"{key} ({units[key]})" if units[key] else key for key in keys),
        [tuple(row.get(key, "") for key in keys) for row in texts],
        text_columns=1,
    )


def _entries(data: Data, prefix: str = "") -> Iterator[_Entry]:
    for key, field in type(data).model_fields.items():
        value = getattr(data, key)
        if isinstance(value, Data):
            yield from _entries(value, f"{prefix}{key}.")
        elif value is not None and value != ():
            dimension = dimension_of(field.rebuild_annotation()) or "pure number"
            unit = _READABLE.get(dimension) or next(iter(UNITS[dimension]))
            yield prefix + key, _text(value, UNITS[dimension][unit]), unit


def _text(value: object, size: float) -> str:
    if isinstance(value, Data):
        return "(" + ", ".join(f"{text} {unit}".strip() for _, text, unit in _entries(value)) + ")"
    if isinstance(value, Mapping):
        return "; ".join(f"{key} = {_text(each, size)}" for key, each in value.items())
    if isinstance(value, tuple):
        more = [f"{len(value) - MAX_ITEMS} more"] if len(value) > MAX_ITEMS else []
        return "[" + ", ".join([_text(each, size) for each in value[:MAX_ITEMS]] + more) + "]"
    if isinstance(value, float):
        return f"{value / size + 0.0:.9g}"
    if isinstance(value, datetime):
        return epoch_text(value)
    return str(value).lower() if isinstance(value, bool) else str(value)

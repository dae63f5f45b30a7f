"""How the columns of a table map to the keys of a data class."""

import re
from dataclasses import dataclass, replace
from typing import get_args, get_origin

from rpo_opt.core.data import Data, fixed_words, keys_of, nested_class
from rpo_opt.core.errors import InputError, located, shown, suggestion
from rpo_opt.core.units import dimension_of, unit_size

_COMPONENTS = {
    "position": ("x", "y", "z"),
    "velocity": ("vx", "vy", "vz"),
    "window": ("window_earliest", "window_latest"),
}


@dataclass(frozen=True)
class Column:
    """Where a column's cells go: under the nested `keys`, and at `axis` in a vector of `parts` values.

    A cell of a `listed` column holds any number of items, each a `whole` number if so marked. A `flag` is
    true or false.
    """

    name: str
    keys: tuple[str, ...]
    axis: int | None
    dimension: str | None
    unit: str = ""
    parts: int = 3
    listed: bool = False
    whole: bool = False
    flag: bool = False


def _tuple_items(annotation: object) -> tuple[object, ...]:
    """The arguments of the tuple inside an annotation; none if there is no tuple."""
    if get_origin(annotation) is tuple:
        return get_args(annotation)
    return next(filter(None, map(_tuple_items, get_args(annotation))), ())


def _holds_int(annotation: object) -> bool:
    return annotation is int or any(map(_holds_int, get_args(annotation)))


def known_columns(row_class: type[Data]) -> dict[str, Column]:
    """Every column that a table of this class may have. Those of a nested class carry its key: `end_x`."""
    columns = []
    for key, field in keys_of(row_class).items():
        dimension = dimension_of(field.rebuild_annotation())
        if whole := _holds_int(field.annotation):
            dimension = "pure number"
        items = _tuple_items(field.annotation)
        if key in _COMPONENTS or len(items) == 3:
            names = _COMPONENTS.get(key) or tuple(f"{key}_{axis}" for axis in "xyz")
            columns += [
                Column(name, (key,), axis, dimension, parts=len(names)) for axis, name in enumerate(names)
            ]
        else:
            flag = "true" in fixed_words(field.annotation)
            columns.append(Column(key, (key,), None, dimension, listed=... in items, whole=whole, flag=flag))
        if inner := nested_class(field.annotation):
            columns += [
                replace(column, name=f"{key}_{column.name}", keys=(key, *column.keys))
                for column in known_columns(inner).values()
            ]
    return {column.name: column for column in columns}


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\s_()\[\]/]+", re.sub(r"(?<=[a-z])-(?=[a-z])", " ", heading.lower()))


def count_known(headings: list[str], known: dict[str, Column]) -> int:
    """How many different columns the headings start to name; zero if too few for a header."""
    starts = {"_".join(words[:count]) for words in map(_words, headings) for count in range(1, 8)}
    count = len(starts & known.keys())
    return count if count > 1 else 0


def _unit(words: list[str], heading: str, dimension: str) -> str:
    """The unit in a heading, whose letter case is free."""
    if re.search(r"[_ (\[](Mm|MN)\b", heading) and heading not in (heading.upper(), heading.title()):
        raise InputError("a capital M could mean mega or milli. Write mm or mN for milli.")
    unit = ("/" if dimension not in ("money", "length") else " ").join(words).replace("/per/", "/")
    unit_size(unit, dimension)
    return unit


def read_heading(heading: str, known: dict[str, Column]) -> Column:
    """The column that a heading such as `x`, `vx_m_s` or `Dwell (min)` names."""
    words = _words(heading)
    for count in range(min(len(words), 8), 0, -1):
        column, unit = known.get("_".join(words[:count])), "/".join(words[count:])
        if column and not unit:
            return column
        if column and column.dimension:
            with located(f"column {shown(heading)}"):
                return replace(column, unit=_unit(words[count:], heading, column.dimension))
    if parts := [
        name for name, column in known.items() if words and "_".join(column.keys) == "_".join(words)
    ]:
        raise InputError(f"{shown(heading)} takes a column for each part. Use {', '.join(parts)}.")
    raise InputError(f"unknown column {shown(heading)}. {suggestion(heading, known)}")

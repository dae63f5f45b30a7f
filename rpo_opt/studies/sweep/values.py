"""The values that a sweep gives to one key: lists and ranges as text, and their place on an axis."""

import json
import math
import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from rpo_opt.core.data import Data, is_list
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import Plan
from rpo_opt.core.units import UNITS, split_quantity, unit_size

MAX_CASES = 10_000


@dataclass(frozen=True)
class Scale:
    """Values that are all quantities of one dimension, as numbers in one unit."""

    numbers: tuple[float, ...]
    unit: str


def read_values(given: Any) -> tuple[Any, ...]:
    """The values of a list, or of text such as "1 h, 2 h" or "30min:120min:30min"."""
    if isinstance(given, str):
        values = [value for item in _items(given) for value in _range(item) or [_value(item)]]
    elif is_list(given):
        items = islice(given, MAX_CASES + 1)
        values = [each.tolist() if isinstance(each, np.ndarray | np.generic) else each for each in items]
    else:
        raise InputError(f'expected a list of values such as ["1 h", "2 h"], not {shown(given)}.')
    if not values:
        raise InputError("there are no values. Give one or more.")
    _check_units(values)
    return tuple(values)


def scale_of(values: tuple[Any, ...]) -> Scale | None:
    """The values in the unit of the first that has one; None unless they can share an axis."""
    quantities = [quantity for value in values if (quantity := _quantity(value))]
    if len(quantities) < len(values):
        return None
    unit = next((unit for _, unit in quantities if unit), "")
    if not unit:
        return Scale(tuple(number for number, _ in quantities), "")
    for dimension in UNITS:
        with suppress(InputError):
            size = unit_size(unit, dimension)
            numbers = [number * (unit_size(own or unit, dimension) / size) for number, own in quantities]
            return Scale(tuple(float(f"{number:.15g}") for number in numbers), unit)
    return None


def as_text(value: object) -> str:
    """A value as it would be typed."""
    if isinstance(value, Data):
        value = value.model_dump(mode="json", exclude_defaults=True)
    if isinstance(value, bool | list | tuple | dict):
        return json.dumps(value, default=as_text, ensure_ascii=False)
    return "none" if value is None else str(value)


def _quantity(value: object) -> tuple[float, str] | None:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return (value, "") if abs(value) < 1e300 else None
    number, unit = split_quantity(value) if isinstance(value, str) else ("", "")
    if number and math.isfinite(float(number)) and (not unit or _is_unit(unit)):
        return float(number), unit
    return None


def _is_unit(unit: str) -> bool:
    for dimension in UNITS:
        with suppress(InputError):
            return unit_size(unit, dimension) > 0
    return False


def _check_units(values: list[Any]) -> None:
    """In "30,60,90 min" the first two would be seconds, which is seldom meant."""
    quantities = [quantity for value in values if (quantity := _quantity(value))]
    bare = next((number for number, unit in quantities if number and not unit), None)
    if bare is not None and (unit := next((unit for _, unit in quantities if unit), "")):
        raise InputError(f"{bare:g} has no unit, and another value is in {unit}. Give every value its unit.")


def _items(text: str) -> list[str]:
    """Split at the commas that lie outside brackets and quotes."""
    items, depth = [""], 0
    for token in re.findall(r"""\"(?:\\.|[^"\\])*"|'[^']*'|.""", text, re.DOTALL):
        depth += (token in ("[", "{")) - (token in ("]", "}"))
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    if not all(item.strip() for item in items):
        raise InputError(f"{shown(text)} has an empty value. Write V1,V2,... or FIRST:LAST:STEP.")
    return [item.strip() for item in items]


def _value(item: str) -> Any:
    if item == "none":
        return None
    with suppress(ValueError, RecursionError):
        if len(parsed := tomllib.loads(f"value = {item}")) == 1:
            return parsed["value"]
    if item[0] in "[{\"'":
        raise InputError(f'{shown(item)} cannot be read. Write it as in a mission file: [0, "5 km", 0].')
    return item


def _range(item: str) -> list[Any] | None:
    """FIRST:LAST:STEP, with the last included if a step lands on it."""
    parts = [part.strip() for part in item.split(":")]
    if len(parts) == 1 or not all(map(_quantity, parts)):
        return None
    _check_units(parts)
    if len(parts) != 3 or (scale := scale_of(tuple(parts))) is None:
        raise InputError(f"{shown(item)} is no range. Write FIRST:LAST:STEP, such as 30min:2h:15min.")
    # In decimals, three steps of 0.1 land on 0.3.
    first, last, step = (Decimal(repr(number)) for number in scale.numbers)
    if not step or not 0 <= (last - first) / step < MAX_CASES:
        raise InputError(f"{shown(item)} does not reach its end in 0 to {MAX_CASES} steps. Change the step.")
    exact = [first + index * step for index in range(int((last - first) / step + Decimal("1e-9")) + 1)]
    numbers = [int(number) if number == int(number) else float(f"{number:.14g}") for number in exact]
    return [f"{number} {scale.unit}" for number in numbers] if scale.unit else list(numbers)


@dataclass(frozen=True)
class Case:
    """One point of the grid. `status` is its plan's, or else "invalid", "crashed" or "unfinished".

    `pareto` compares it with the cases that differ in the traded key alone, and `pareto_overall` with all.
    """

    values: dict[str, Any]
    status: str
    plan: Plan | None = None
    message: str = ""
    file: Path | None = None
    pareto: bool = False
    pareto_overall: bool = False

    @property
    def objective(self) -> float | None:
        """None without a verified plan."""
        return self.plan.objective if self.plan and self.plan.found else None

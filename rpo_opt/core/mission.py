"""What the data of every kind of mission shares."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

from pydantic import model_validator

from rpo_opt.core.data import Data, check_unique, keys_of, nested_class, respelt
from rpo_opt.core.description import describe
from rpo_opt.core.errors import InputError, as_known, located
from rpo_opt.core.kinds import common
from rpo_opt.core.report import Report, Reported
from rpo_opt.core.units import Position, Velocity


class State(Data):
    """A position and velocity in RTN."""

    position: Position
    """[x, y, z] in RTN at time zero."""
    velocity: Velocity = (0.0, 0.0, 0.0)
    """In RTN at time zero."""

    @property
    def state(self) -> tuple[float, ...]:
        """Position, then velocity."""
        return (*self.position, *self.velocity)


class Mission(Reported, Data):
    """A job to plan. `core/kinds.py` names the functions that solve, check and draw each kind."""

    objective_label: ClassVar[str]
    objective_unit: ClassVar[str]
    # What `method` may be besides "auto", the usual choice first.
    methods: ClassVar[tuple[str, ...]]
    maximised: ClassVar[bool] = False
    # Whether its plans give burns as a thrust, with dumps, in place of an acceleration.
    burns_by_thrust: ClassVar[bool] = False

    # For each key that refers to things by name, such as "targets.after", the key that holds those things.
    _references: ClassVar[dict[str, str]] = {}

    kind: str
    """The kind of mission."""

    @classmethod
    def _converted(cls, keys: dict[str, Any]) -> dict[str, Any]:
        """A list of named things may be a DataFrame, records with a table's columns, or points."""
        for key, row_class in named_lists(cls).items():
            given, known = keys.get(key, ()), keys_of(row_class).keys()
            if not isinstance(given, list | tuple) or not all(
                isinstance(item, Data) or (isinstance(item, dict) and item.keys() <= known) for item in given
            ):
                with located(key):
                    keys[key] = common("rows")(given, row_class, key.removesuffix("s"))
        return keys

    @model_validator(mode="after")
    def _resolve_references(self) -> Self:
        """This runs before a kind's own checks, which therefore see each name as its owner spells it."""
        for path, owners in self._references.items():
            key, *rest = path.split(".")
            self.__dict__[key] = _resolved(getattr(self, key), rest, set(_names(self, owners.split("."))))
        return self

    @model_validator(mode="after")
    def _check_central_body(self) -> Self:
        orbit, truth = getattr(self, "orbit", None), getattr(self, "truth", None)
        asked = {f"truth.{key}": getattr(truth, key, None) for key in ("j2", "density", "solar_pressure")}
        for key, value in {"epoch": getattr(self, "epoch", None), **asked}.items():
            if orbit and value:
                orbit.central_body.require_earth(key, "Remove it.")
        for index, vehicle in enumerate(getattr(self, "vehicles", ())):
            if own := getattr(vehicle, "orbit", None):
                own.central_body.require_earth(f"vehicles[{index}].orbit: a {self.kind}", "Remove body.")
        return self

    def replace(self, **keys: object) -> Self:
        """A copy with these keys changed, read and checked like those of a new mission.

        Example:
            longer = mission.replace(duration="2 h")
        """
        merged: dict[str, Any] = self.model_dump(mode="json") | respelt(keys, keys_of(type(self)))
        return type(self)(**merged)

    def to_pyomo(self) -> Any:
        """The mission as a Pyomo model."""
        raise InputError(f'a mission of kind "{self.kind}" has no Pyomo model. Give it to solve() as it is.')

    def to_cvxpy(self) -> Any:
        """The mission as a CVXPY problem."""
        raise InputError(
            f'a mission of kind "{self.kind}" has no CVXPY problem. Give it to solve() as it is.'
        )

    def _report(self) -> Report:
        return describe(self, f"Mission: {self.kind}")


def named_lists(kind: type[Mission]) -> dict[str, type[Data]]:
    """The lists of named things, such as vehicles and targets. Only these can be tables or catalogues."""
    classes = {key: nested_class(field.annotation) for key, field in kind.model_fields.items()}
    return {key: each for key, each in classes.items() if each and "name" in each.model_fields}


def _names(value: Any, path: list[str]) -> Iterator[str]:
    """The names of the things, or the keys of the tables, that a path of keys leads to."""
    if isinstance(value, tuple):
        yield from (name for item in value for name in _names(item, path))
    elif path:
        yield from _names(getattr(value, path[0]), path[1:])
    else:
        yield from value if isinstance(value, dict) else [value.name]


def _resolved(value: Any, path: list[str], names: set[str]) -> Any:
    """The value, with each name that a path of keys leads to spelt as in `names`."""
    if isinstance(value, tuple):
        return tuple(_resolved(item, path, names) for item in value)
    if not path or value is None:
        return as_known(value, names)
    given = getattr(value, path[0])
    meant = _resolved(given, path[1:], names)
    return value if meant == given else value.model_copy(update={path[0]: meant})


def check_duration(
    key: str, duration: float, orbits: int, period: float, least: float = 1.0, advice: str = ""
) -> None:
    """Refuse a span of time under `least` seconds, or over this many orbits."""
    if not least <= duration <= orbits * period:
        allowed = f"{least:g} s to {orbits} orbits ({math.floor(orbits * period)} s)"
        raise InputError(f"{key}: give {allowed}, not {duration:.10g} s. {advice}".rstrip())


def check_list(key: str, items: Sequence[Any], most: int) -> None:
    """Refuse a list of named things that is empty, is longer than `most`, or repeats a name."""
    if not 1 <= len(items) <= most:
        allowed = f"one {key.removesuffix('s')}" if most == 1 else f"1 to {most}"
        raise InputError(f"{key}: list {allowed}, not {len(items)}.")
    check_unique(key, (item.name for item in items))

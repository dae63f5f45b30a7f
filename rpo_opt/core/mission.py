"""What the data of every kind of mission shares."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self

from rpo_opt.core.data import Data, check_unique
from rpo_opt.core.description import describe
from rpo_opt.core.errors import InputError
from rpo_opt.core.report import Report, Reported
from rpo_opt.core.units import Position, Velocity


class State(Data):
    """A position and velocity in RTN."""

    position: Position
    velocity: Velocity = (0.0, 0.0, 0.0)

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

    kind: str

    def replace(self, **keys: object) -> Self:
        """A copy with these keys changed, read and checked like those of a new mission."""
        merged: dict[str, Any] = self.model_dump(mode="json") | keys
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

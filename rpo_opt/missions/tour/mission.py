"""The tour mission's data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from operator import add
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import StrictBool, field_validator, model_validator

from rpo_opt.core.data import Data, ListOf, Name
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.kinds import part
from rpo_opt.core.mission import Mission, State
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.units import (
    NOT_NEGATIVE,
    POSITIVE,
    Acceleration,
    Angle,
    AngleLimit,
    Axis,
    Epoch,
    Extent,
    Mass,
    Position,
    PositiveSpeed,
    Time,
    Window,
    within,
)
from rpo_opt.dynamics.forces import Forces
from rpo_opt.geometry.zones import Zone

MAX_ACCELERATION = 1e6


class Vehicle(State):
    """A spacecraft that makes visits. Without `end`, it returns to its start state."""

    name: Name
    end: State | Literal["free"] | None = None
    max_acceleration: Annotated[Acceleration, POSITIVE, within(MAX_ACCELERATION, "m/s^2")] | None = None
    fuel_norm: Literal["l1", "l2"] = "l1"
    thrust_norm: Literal["linf", "l2"] = "linf"
    delta_v_budget: PositiveSpeed | None = None
    mass: Annotated[Mass, POSITIVE] | None = None
    isp: Annotated[Time, POSITIVE] | None = None
    min_burn: PositiveSpeed | None = None

    @model_validator(mode="after")
    def _check_engine(self) -> Self:
        if (self.mass is None) != (self.isp is None):
            given, missing = ("mass", "isp") if self.isp is None else ("isp", "mass")
            raise InputError(
                f"{shown(self.name)} has {given} but no {missing}, and propellant needs both. "
                f"Add {missing}, or remove {given}."
            )
        return self

    @field_validator("end", mode="before")
    @classmethod
    def _read_end(cls, end: object) -> object:
        # Choosing the branch here gives one error, where the union would give one per branch.
        if isinstance(end, Mapping):
            return State.model_validate(end)
        if end is None or type(end) is State or (isinstance(end, str) and end == "free"):
            return end
        raise InputError(f'{shown(end)} is no end state. Write "free" or {{ position = [x, y, z] }}.')

    @property
    def end_state(self) -> tuple[float, ...] | None:
        """The state required at the last grid time; None if it is free."""
        return None if self.end == "free" else (self.end or self).state


class Approach(Data):
    """A cone that opens along `axis` from the visit point, and holds the vehicle before it arrives."""

    axis: Axis
    half_angle: Angle
    duration: Annotated[Time, POSITIVE]
    distance: Extent | None = None

    @field_validator("half_angle")
    @classmethod
    def _check_half_angle(cls, angle: float) -> float:
        if not 0 < angle < math.pi / 2:
            raise InputError(f"must be above 0 deg and below 90 deg, not {math.degrees(angle):g} deg.")
        return angle


class Truth(Data):
    """Fly the plan under two-body motion, with `j2` if asked, and `correct` its burns if asked."""

    j2: StrictBool = False
    correct: StrictBool = False

    @property
    def forces(self) -> Forces:
        """The forces that these keys ask for."""
        return Forces(self.j2)


class Target(State):
    """A viewpoint fixed in RTN, or an object that drifts. The visit point lies `offset` from it."""

    name: Name
    motion: Literal["fixed", "drifting"] = "fixed"
    dwell: Annotated[Time, NOT_NEGATIVE] = 0.0
    offset: Position = (0.0, 0.0, 0.0)
    approach: Approach | None = None
    window: Window | None = None
    max_sun_angle: AngleLimit | None = None
    after: ListOf[Name] = ()
    vehicles: ListOf[Name] = ()

    @model_validator(mode="after")
    def _check_motion(self) -> Self:
        if self.motion == "fixed" and any(self.velocity):
            raise InputError(
                f"{shown(self.name)} is fixed but has a velocity. "
                'Set motion = "drifting", or remove the velocity.'
            )
        return self


class Tour(Mission):
    """Vehicles share out the targets, visit each once, and spend the least Δv in all."""

    objective_label: ClassVar[str] = "Total delta-v"
    objective_unit: ClassVar[str] = "m/s"
    methods: ClassVar[tuple[str, ...]] = ("legs", "big-m")

    kind: Literal["tour"] = "tour"
    duration: Annotated[Time, POSITIVE]
    step: Annotated[Time, POSITIVE]
    orbit: Orbit
    burns: Literal["finite", "impulsive"] = "finite"
    vehicles: ListOf[Vehicle]
    targets: ListOf[Target] = ()
    keep_out: ListOf[Zone] = ()
    max_range: Extent | None = None
    max_speed: PositiveSpeed | None = None
    min_separation: Extent | None = None
    passive_safety: Annotated[Time, POSITIVE] | None = None
    sun: Axis | None = None
    epoch: Epoch | None = None
    truth: Truth | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        part(self.kind, "check")(self)
        return self

    @property
    def steps(self) -> int:
        """The number of steps in the time grid."""
        return round(self.duration / self.step)

    @property
    def length_scale(self) -> float:
        """The size of the scene in metres, to which tolerances are relative."""
        states = [body.state for body in (*self.vehicles, *self.targets)]
        states += [vehicle.end_state for vehicle in self.vehicles if vehicle.end_state]
        states += [(*map(add, each.position, each.offset), *each.velocity) for each in self.targets]
        reach = min(self.duration, 1 / self.orbit.peak_rate)
        return max(1.0, *(max(map(abs, (*s[:3], *(reach * v for v in s[3:])))) for s in states))

    def to_pyomo(self, max_delta_v: float | str | None = None, *, strong: bool = True) -> Any:
        """The Big-M model, for you to inspect, extend, export and solve.

        The strong one solves the tour first, and holds what that proved and the best plan as a start.
        """
        return part(self.kind, "pyomo")(self, max_delta_v, strong)

    def to_cvxpy(self, max_delta_v: float | str | None = None, *, strong: bool = True) -> Any:
        """The same model as a CVXPY problem. Its `expressions` hold positions and the like in SI units."""
        return part(self.kind, "cvxpy")(self, max_delta_v, strong)

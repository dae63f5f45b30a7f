"""The tour mission's data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from operator import add
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import StrictBool, field_validator, model_validator

from rpo_opt.core.data import Data, ListOf, Name
from rpo_opt.core.epoch import Epoch
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.mission import Mission
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.state import State
from rpo_opt.core.units import (
    NOT_NEGATIVE,
    POSITIVE,
    Acceleration,
    Angle,
    AngleLimit,
    Axis,
    Extent,
    Mass,
    Position,
    PositiveSpeed,
    Time,
    Window,
    within,
)
from rpo_opt.missions.tour.validation import MAX_ACCELERATION, check_tour
from rpo_opt.safety.zones import Zone

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rpo_opt.core.flown import Flown
    from rpo_opt.core.options import Options
    from rpo_opt.core.plan import Plan
    from rpo_opt.core.verdict import Verdict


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
        check_tour(self)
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
        from rpo_opt.missions.tour.model.pyomo_model import build

        if not strong:
            return build(self, max_delta_v)
        from rpo_opt.missions.tour.model.strong import build_strong

        return build_strong(self, max_delta_v)

    def to_cvxpy(self, max_delta_v: float | str | None = None, *, strong: bool = True) -> Any:
        """The same model as a CVXPY problem. Its `expressions` hold positions and the like in SI units."""
        from rpo_opt.solvers.cvxpy_problem import to_cvxpy

        return to_cvxpy(self.to_pyomo(max_delta_v, strong=strong))

    def _solve(self, options: Options) -> Plan:
        from rpo_opt.missions.tour.methods import solve

        return solve(self, options)

    def _finish(self, plan: Plan) -> Plan:
        from rpo_opt.missions.tour.truth.finishing import finished

        return finished(self, plan)

    def _verify(self, plan: Plan) -> Verdict:
        from rpo_opt.missions.tour.checks import verify

        return verify(self, plan)

    def _remarks(self, plan: Plan) -> list[tuple[str, str]]:
        from rpo_opt.missions.tour.checks import remarks

        return remarks(self, plan)

    def _flown(self, plan: Plan, *, real: bool) -> Flown:
        from rpo_opt.missions.tour.flown import flown

        return flown(self, plan, real)

    def _plot(self, plan: Plan) -> Figure:
        from rpo_opt.missions.tour.plots import plot

        return plot(self, plan)

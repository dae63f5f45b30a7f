"""The tour mission's data."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from datetime import datetime
from operator import add
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
from pydantic import (
    AfterValidator,
    StrictBool,
    TypeAdapter,
    field_validator,
    model_validator,
)

from rpo_opt.core.data import Data, ListOf, Name
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.kinds import part
from rpo_opt.core.mission import Mission, State
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.uncertainty import Uncertainty
from rpo_opt.core.units import (
    MAX_SPEED,
    NOT_NEGATIVE,
    POSITIVE,
    Acceleration,
    Angle,
    AngleLimit,
    Area,
    Axis,
    Density,
    Epoch,
    Extent,
    Length,
    Mass,
    Number,
    Position,
    PositiveSpeed,
    Rate,
    Speed,
    Time,
    Velocity,
    Window,
    whole_number,
    within,
)
from rpo_opt.dynamics.forces import Exposure, Forces
from rpo_opt.dynamics.frames import frame_matrices
from rpo_opt.geometry.cones import Cone
from rpo_opt.geometry.zones import Zone

MAX_ACCELERATION = 1e6
LEAST_RISK, MOST_RISK = 1e-9, 0.3
MAX_BURNS = 1_000_000
MAX_SPEED_PER_RANGE = 1e3
MAX_INDEX = 1_000_000
# In m²/kg: that of a bare film a few microns thick.
MAX_AREA_PER_MASS = 200.0
_VELOCITY: TypeAdapter[Velocity] = TypeAdapter(Velocity)


ZoneIndices = ListOf[Annotated[int, whole_number(MAX_INDEX, least=0)]]


def _acute(angle: float) -> float:
    if not 0 < angle < math.pi / 2:
        raise InputError(f"must be above 0 deg and below 90 deg, not {math.degrees(angle):g} deg.")
    return angle


class Approach(Data):
    """A cone that opens along `axis` from a visit point or an end, and holds the vehicle on its way in.

    Example:
        rpo.Approach(axis=[0, 1, 0], half_angle="10 deg", duration="4 min")
    """

    axis: Axis
    """The direction in RTN from which the vehicle comes."""
    half_angle: Annotated[Angle, AfterValidator(_acute)]
    """The angle between the axis and the side of the cone."""
    duration: Annotated[Time, POSITIVE]
    """How long before the arrival the cone applies."""
    distance: Extent | None = None
    """The vehicle is at least this far out along the axis when the approach begins."""
    through: ZoneIndices = ()
    """The indices in `keep_out`, from 0, of the zones that do not apply during the approach."""
    max_speed: PositiveSpeed | None = None
    """The greatest speed relative to the cone's tip, at the tip."""
    speed_per_range: Annotated[Rate, NOT_NEGATIVE, within(MAX_SPEED_PER_RANGE, "1/s")] | None = None
    """How much more speed is allowed for each unit of distance along the axis."""

    @model_validator(mode="after")
    def _check_speeds(self) -> Self:
        if self.speed_per_range is not None and self.max_speed is None:
            raise InputError(
                "speed_per_range alone allows no speed at the tip, so the vehicle would never arrive. "
                "Add max_speed."
            )
        return self

    @property
    def unit_axis(self) -> tuple[float, ...]:
        """The axis, with a length of one."""
        return tuple(part / math.hypot(*self.axis) for part in self.axis)


class Plume(Data):
    """The cone of exhaust behind each thruster that fires, which must stay out of the zones."""

    half_angle: Annotated[Angle, AfterValidator(_acute)]
    """From the axis of the exhaust to its edge."""
    length: Extent
    """From the vehicle to the cone's flat end, along the axis."""
    zones: ZoneIndices | None = None
    """The indices in `keep_out`, from 0, of the zones to protect. By default, all."""

    @field_validator("zones")
    @classmethod
    def _check_zones(cls, zones: tuple[int, ...] | None) -> tuple[int, ...] | None:
        if zones == ():
            raise InputError("the list is empty. Leave it out to protect every zone, or remove the plume.")
        return zones

    @property
    def cone(self) -> Cone:
        """Its shape."""
        return Cone(self.half_angle, self.length)


def _check_risk(risk: float) -> float:
    if not LEAST_RISK <= risk <= MOST_RISK:
        raise InputError(
            f"must be from {LEAST_RISK:g} to {MOST_RISK:g}, not {risk:g}. For 0.1%, write 0.001."
        )
    return risk


class FirstTry(Data):
    """A vehicle and a time of arrival with which the search begins."""

    vehicle: Name
    """Who visits the target."""
    time: Annotated[Time, POSITIVE]
    """When, to the nearest step."""


class End(Data):
    """Where a vehicle must be at the last grid time."""

    position: Position
    """[x, y, z] in RTN at the end."""
    velocity: Velocity | Literal["free"] = (0.0, 0.0, 0.0)
    """The word "free" makes an intercept: the vehicle reaches the position at any velocity."""
    approach: Approach | None = None
    """A corridor to the position, which stays fixed in RTN."""

    @field_validator("velocity", mode="wrap")
    @classmethod
    def _read_velocity(cls, velocity: object, read: Callable[[object], object]) -> object:
        if isinstance(velocity, str) and velocity != "free":
            raise InputError(f'{shown(velocity)} is no velocity. Write "free" or [x, y, z].')
        # Read apart, a bad vector gives one error, where the union would give one per branch.
        return read(velocity if isinstance(velocity, str) else _VELOCITY.validate_python(velocity))

    @property
    def state(self) -> tuple[float, ...]:
        """The position, then the velocity unless that is free."""
        return self.position if self.velocity == "free" else (*self.position, *self.velocity)


class ExposedBody(Data):
    """What drag and sunlight need to know of a body. One with no `area` feels gravity alone."""

    mass: Annotated[Mass, POSITIVE] | None = None
    """The mass at time zero. Drag and sunlight act on it throughout."""
    area: Annotated[Area, NOT_NEGATIVE, within(1e6, "m^2")] | None = None
    """The area that meets the air and the sunlight, the same from every side."""
    drag_coefficient: Annotated[Number, NOT_NEGATIVE, within(100, "")] = 2.2
    """The coefficient of drag."""
    reflectivity: Annotated[Number, NOT_NEGATIVE, within(2, "")] = 1.3
    """The coefficient of solar pressure: 1 for a black body, 2 for a mirror."""

    @model_validator(mode="after")
    def _check_area(self) -> Self:
        if self.area is not None and self.mass is None:
            raise InputError("there is an area but no mass, and drag and sunlight need both. Add mass.")
        if (ratio := (self.area or 0.0) / (self.mass or 1.0)) > MAX_AREA_PER_MASS:
            raise InputError(
                f"area / mass is {ratio:g} m^2/kg, above the limit of {MAX_AREA_PER_MASS:g}. Check the units."
            )
        return self

    @property
    def exposure(self) -> Exposure:
        """How strongly drag and sunlight act."""
        ratio = (self.area or 0.0) / (self.mass or 1.0)
        return Exposure(ratio * self.drag_coefficient, ratio * self.reflectivity)


class Vehicle(ExposedBody, State):
    """A spacecraft that makes visits. Without `end`, it returns to its start state.

    Example:
        rpo.Vehicle(name="inspector", position=[0, "1 km", 0], end="free")
    """

    name: Name
    """Its name, which differs from the others in its list."""
    end: End | Literal["free"] | None = None
    """Where it must be at the end, or "free" for anywhere. Without it, it returns to its start state."""
    max_acceleration: Annotated[Acceleration, POSITIVE, within(MAX_ACCELERATION, "m/s^2")] | None = None
    """The most thrust for each kilogram. Without it there is no limit."""
    fuel_norm: Literal["l1", "l2"] = "l1"
    """How Δv is counted: along each axis, or as a magnitude for one steerable thruster."""
    thrust_norm: Literal["linf", "l2"] = "linf"
    """What `max_acceleration` limits: each axis, or the magnitude."""
    delta_v_budget: PositiveSpeed | None = None
    """The most Δv that it may spend."""
    isp: Annotated[Time, POSITIVE] | None = None
    """The specific impulse. With `mass`, the plan states its propellant."""
    min_burn: PositiveSpeed | None = None
    """In one step or impulse, a thruster gives no Δv or at least this."""
    no_burn: ListOf[Window] = ()
    """Spans [from, to]. Nothing fires strictly between the two times, holding burns included."""
    max_burns: Annotated[int, whole_number(MAX_BURNS, least=0)] | None = None
    """The most steps or impulses with thrust, outside stays."""
    min_coast: Annotated[Time, POSITIVE] | None = None
    """The least time from one step or impulse with thrust to the next, outside stays."""
    plume: Plume | None = None
    """The exhaust of each thruster, which stays out of the zones."""

    @model_validator(mode="after")
    def _check_engine(self) -> Self:
        if self.isp is not None and self.mass is None:
            raise InputError(
                f"{shown(self.name)} has isp but no mass, and propellant needs both. Add mass, or remove isp."
            )
        return self

    @field_validator("end", mode="before")
    @classmethod
    def _read_end(cls, end: object) -> object:
        # Choosing the branch here gives one error, where the union would give one per branch.
        if isinstance(end, Mapping) or type(end) is State:
            return End.model_validate(dict(end))
        if end is None or type(end) is End or (isinstance(end, str) and end == "free"):
            return end
        raise InputError(f'{shown(end)} is no end state. Write "free" or {{ position = [x, y, z] }}.')

    @property
    def end_state(self) -> tuple[float, ...] | None:
        """The state required at the end: the position alone if the velocity is free, None if both are."""
        return None if self.end == "free" else (self.end or self).state

    @property
    def counts_firings(self) -> bool:
        """Whether the number or the spacing of its firings is limited."""
        return self.max_burns is not None or self.min_coast is not None

    @property
    def end_approach(self) -> Approach | None:
        """The approach to its end, if it has one."""
        return self.end.approach if isinstance(self.end, End) else None

    @property
    def stops_at_end(self) -> bool:
        """Whether its velocity at the last grid time is given."""
        return len(self.end_state or ()) == 6


class Truth(Data):
    """Fly the plan under two-body gravity and the other forces asked for, and `correct` it if asked.

    Example:
        rpo.Truth(j2=True, correct=True)
    """

    j2: StrictBool = False
    """Add the Earth's oblateness."""
    density: Annotated[Density, NOT_NEGATIVE, within(1e-6, "kg/m^3")] = 0.0
    """Add drag, in air of this density that turns with the Earth."""
    solar_pressure: StrictBool = False
    """Add the pressure of sunlight, with the Earth's shadow. The tour needs `sun` or `epoch`."""
    correct: StrictBool = False
    """Plan under these forces, and not only report the misses."""


class Target(ExposedBody, State):
    """A viewpoint fixed in RTN, or an object that drifts. The visit point lies `offset` from it.

    Example:
        rpo.Target(name="zenith", position=[100, 0, 0], dwell="4 min")
    """

    name: Name
    """Its name, which differs from the others in its list."""
    motion: Literal["fixed", "drifting"] = "fixed"
    """Whether it stays put in RTN, or coasts from its state at time zero."""
    dwell: Annotated[Time, NOT_NEGATIVE] = 0.0
    """The length of one unbroken stay, a multiple of the step."""
    offset: Position = (0.0, 0.0, 0.0)
    """The visit point, from the target and fixed in RTN."""
    look: Axis | None = None
    """The camera's direction there, in RTN."""
    approach: Approach | None = None
    """A cone that holds the vehicle before it arrives."""
    window: Window | None = None
    """[earliest, latest], which holds the whole stay."""
    max_sun_angle: AngleLimit | None = None
    """The most, through the stay, between the Sun and `offset`, or without one the target's position."""
    after: ListOf[Name] = ()
    """The targets whose stays end at least a step before this one begins."""
    vehicles: ListOf[Name] = ()
    """The vehicles that may serve it. Without it, all may."""
    first_try: FirstTry | None = None
    """A hint, and no rule. If every required target has one, the search tries that schedule first."""
    reward: Annotated[Speed, NOT_NEGATIVE, within(MAX_SPEED, "m/s")] | None = None
    """Makes the target optional. Leaving it out adds this Δv to the objective."""
    stop: StrictBool = True
    """If false, the vehicle passes through the visit point at any velocity."""

    @model_validator(mode="after")
    def _check_motion(self) -> Self:
        if self.motion == "fixed" and any(self.velocity):
            raise InputError(
                f"{shown(self.name)} is fixed but has a velocity. "
                'Set motion = "drifting", or remove the velocity.'
            )
        if self.motion == "fixed" and self.area is not None:
            raise InputError(
                f"{shown(self.name)} is fixed, so no force moves it. Remove its area, or set "
                'motion = "drifting". The body at the origin has the key origin.'
            )
        return self


class Tour(Mission):
    """Vehicles share out the targets, visit each once, and spend the least Δv in all.

    Example:
        rpo.Tour(
            duration="48 min",
            step="2 min",
            orbit={"altitude": "400 km"},
            vehicles=[{"name": "inspector", "position": [0, 300, 0]}],
            targets=[{"name": "zenith", "position": [100, 0, 0], "dwell": "4 min"}],
        )
    """

    methods: ClassVar[tuple[str, ...]] = ("legs", "big-m")
    _references: ClassVar[dict[str, str]] = {
        "targets.after": "targets",
        "targets.vehicles": "vehicles",
        "targets.first_try.vehicle": "vehicles",
        "keep_out.attached_to": "targets",
    }

    kind: Literal["tour"] = "tour"
    """The kind of mission."""
    minimize: Literal["delta_v", "time"] = "delta_v"
    """The total Δv; or the time at which the last stay ends, and then the Δv."""
    duration: Annotated[Time, POSITIVE]
    """The length of the mission, a multiple of the step."""
    step: Annotated[Time, POSITIVE]
    """The spacing of the time grid."""
    orbit: Orbit
    """The reference orbit, of the origin of RTN."""
    burns: Literal["finite", "impulsive"] = "finite"
    """Whether acceleration is constant over each step, or velocity changes at the grid times."""
    vehicles: ListOf[Vehicle]
    """The spacecraft that make the visits."""
    targets: ListOf[Target] = ()
    """The points or objects to visit, each once."""
    keep_out: ListOf[Zone] = ()
    """The zones that no vehicle may enter."""
    max_range: Extent | None = None
    """The greatest distance from the origin."""
    max_speed: PositiveSpeed | None = None
    """The greatest speed in RTN."""
    min_separation: Extent | None = None
    """The least distance between two vehicles, at every instant."""
    passive_safety: Annotated[Time, POSITIVE] | None = None
    """How long a vehicle that loses thrust must drift clear of the zones."""
    min_altitude: Annotated[Length, NOT_NEGATIVE, within(1e9, "m")] | None = None
    """The least altitude of every vehicle, at every instant. Without it, the surface is the limit."""
    origin: ExposedBody | None = None
    """The body at the origin of RTN, if drag or sunlight acts on it."""
    sun: Axis | None = None
    """The direction of the Sun in RTN at time zero. It stays fixed in inertial space."""
    epoch: Epoch | None = None
    """Time zero in UTC. In place of `sun`, it places the Sun and the Earth's shadow."""
    truth: Truth | None = None
    """Also fly the plan under nonlinear forces, and correct it if asked."""
    errors: Uncertainty | None = None
    """The errors of navigation and thrust. With them, the plan gets guidance that corrects for them."""
    risk: Annotated[Number, AfterValidator(_check_risk)] | None = None
    """With `errors`: the greatest chance that a flight breaks any zone, separation or passive-safety rule."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        part(self.kind, "check")(self)
        return self

    @property
    def objective_label(self) -> str:  # type: ignore[override]
        """What the plan's objective is."""
        if self.minimize == "time":
            return "End of the last stay"
        return "Delta-v and lost rewards" if any(each.reward for each in self.targets) else "Total delta-v"

    @property
    def objective_unit(self) -> str:  # type: ignore[override]
        """Its unit."""
        return "s" if self.minimize == "time" else "m/s"

    @property
    def steps(self) -> int:
        """The number of steps in the time grid."""
        return round(self.duration / self.step)

    @property
    def length_scale(self) -> float:
        """The size of the scene in metres, to which tolerances are relative."""
        states = [each.state for each in self.vehicles] + [each.state for each in self.targets]
        states += [vehicle.end_state for vehicle in self.vehicles if vehicle.end_state]
        states += [(*map(add, each.position, each.offset), *each.velocity) for each in self.targets]
        reach = min(self.duration, 1 / self.orbit.peak_rate)
        return max(1.0, *(max(map(abs, (*s[:3], *(reach * v for v in s[3:])))) for s in states))

    def forces(self, truth: Truth) -> Forces:
        """The forces of `truth` in this scene, on a body that has no area."""
        sun: datetime | tuple[float, ...] | None = self.epoch if truth.solar_pressure else None
        if truth.solar_pressure and self.sun:
            axes = frame_matrices(self.orbit.inertial_state_at(0))[:3, :3]
            sun = tuple((np.divide(self.sun, math.hypot(*self.sun)) @ axes).tolist())
        origin = self.origin.exposure if self.origin else Exposure()
        return Forces(truth.j2, truth.density, sun, origin=origin, central_body=self.orbit.central_body)

    def plume_zones(self, vehicle: Vehicle) -> tuple[int, ...]:
        """The indices of the zones that the vehicle's exhaust stays out of."""
        return (vehicle.plume.zones or tuple(range(len(self.keep_out)))) if vehicle.plume else ()

    def exposure_of(self, body: ExposedBody) -> Exposure:
        """The body's exposure to those forces, of drag and sunlight, that the plan is corrected for."""
        if not (self.truth and self.truth.correct):
            return Exposure()
        drag, light = body.exposure
        return Exposure(drag * bool(self.truth.density), light * self.truth.solar_pressure)

    def _guarded(self) -> Tour:
        """The tour that a model states: with a risk, the one that has the margins for it."""
        return self if self.risk is None else cast(Tour, part(self.kind, "guarded")(self))

    def to_pyomo(self, max_delta_v: float | str | None = None, *, strong: bool = True) -> Any:
        """The Big-M model, for you to inspect, extend, export and solve.

        The strong one solves the tour first, and holds what that proved and the best plan as a start.
        """
        return part(self.kind, "pyomo")(self._guarded(), max_delta_v, strong)

    def to_cvxpy(self, max_delta_v: float | str | None = None, *, strong: bool = True) -> Any:
        """The same model as a CVXPY problem. Its `expressions` hold positions and the like in SI units."""
        return part(self.kind, "cvxpy")(self._guarded(), max_delta_v, strong)

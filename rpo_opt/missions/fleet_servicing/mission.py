"""The fleet servicing mission's data."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import combinations
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, model_validator

from rpo_opt.core.data import Data, ListOf, Name
from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.core.kinds import part
from rpo_opt.core.mission import Mission, State, check_duration, check_list
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.units import (
    MAX_SPEED,
    NOT_NEGATIVE,
    POSITIVE,
    STANDARD_GRAVITY,
    Epoch,
    Extent,
    Mass,
    Number,
    Position,
    Speed,
    Time,
    Velocity,
    propellant,
    to_si,
    within,
)
from rpo_opt.geometry.zones import Zone

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from rpo_opt.core.arrays import Floats

MAX_VEHICLES = 20
MAX_TARGETS = 200
MAX_ORBITS = 200
MAX_DRIFT_ORBITS = 20
# A point this far inside a zone or a separation, in metres, is on its edge but for rounding.
ROUNDING = 1e-9

_Limit = Annotated[Speed, POSITIVE, within(MAX_SPEED, "m/s")]
_Load = Annotated[Mass, within(1e9, "kg")]


def _read_tools(tools: object) -> dict[object, float]:
    """Tasks and their times, from keys and values or from text such as "A = 20 min; B = 1 h"."""
    if isinstance(tools, str) and all("=" in item for item in tools.split(";") if item.strip()):
        pairs = [[part.strip() for part in item.split("=", 1)] for item in tools.split(";") if item.strip()]
        if len(tools := dict(pairs)) < len(pairs):
            raise InputError("a task is listed twice. Remove one.")
    if not isinstance(tools, Mapping):
        raise InputError(
            f'expected tasks and their times, not {shown(tools)}. Write {{ A = "20 min", B = "1 h" }}, '
            "or in a table A = 20 min; B = 1 h."
        )
    times = {}
    for task, time in tools.items():
        with located(shown(task)):
            times[task] = to_si(time, "time")
    return times


class Site(Data):
    """A point fixed in RTN where a task is to be done."""

    name: Name
    """Its name, which differs from the others in its list."""
    position: Position
    """[x, y, z], fixed in RTN."""
    task: Name
    """The task to be done there, as a servicer's `tools` name it."""
    value: Annotated[Number, POSITIVE, within(1e15, "points")] = 1.0
    """What serving it is worth."""


class Servicer(Data):
    """A spacecraft. `tools` gives the time that it needs for each task that it can do.

    When its work is done it flies to `end`, if that is given. With `safe_drift`, it stays out of the zones
    without thrust for so long after the plan ends.
    """

    name: Name
    """Its name, which differs from the others in its list."""
    position: Position
    """[x, y, z] in RTN at time zero."""
    velocity: Velocity = (0.0, 0.0, 0.0)
    """In RTN at time zero."""
    dry_mass: Annotated[_Load, POSITIVE]
    """Its mass without propellant."""
    propellant: Annotated[_Load, NOT_NEGATIVE]
    """What its tank holds at the start."""
    isp: Annotated[Time, POSITIVE, within(1e6, "s")]
    """The specific impulse."""
    # The times carry no dimension here, so that a table hands over the cell as text.
    tools: Annotated[dict[Name, Annotated[float, POSITIVE]], BeforeValidator(_read_tools)]
    """The time that it needs for each task that it can do, in s or with a unit."""
    end: State | None = None
    """The state that it flies to after its work, within the duration."""
    safe_drift: Annotated[Time, POSITIVE] | None = None
    """For so long after the plan ends, it stays out of the zones without thrust."""

    @property
    def leaves(self) -> bool:
        """Whether the mission says what becomes of it after its work."""
        return self.end is not None or self.safe_drift is not None

    @property
    def state(self) -> tuple[float, ...]:
        """Position, then velocity."""
        return (*self.position, *self.velocity)

    @property
    def mass(self) -> float:
        """The mass at the start, in kg."""
        return self.dry_mass + self.propellant

    @property
    def max_delta_v(self) -> float:
        """The Δv that empties the tank, in m/s."""
        return STANDARD_GRAVITY * self.isp * math.log1p(self.propellant / self.dry_mass)

    def burnt(self, delta_v: float) -> float:
        """The kilograms of propellant that this Δv takes, from the start."""
        return propellant(self.mass, self.isp, delta_v)


class FleetServicing(Mission):
    """Servicers serve the greatest value of sites, and then take the least time or propellant.

    Example:
        rpo.load("models/fleet_twelve.toml").replace(minimize="propellant")
    """

    methods: ClassVar[tuple[str, ...]] = ("routing", "beam")
    _references: ClassVar[dict[str, str]] = {"targets.task": "vehicles.tools"}

    kind: Literal["fleet_servicing"] = "fleet_servicing"
    """The kind of mission."""
    duration: Annotated[Time, POSITIVE]
    """The time by which the last service ends."""
    minimize: Literal["makespan", "propellant"] = "makespan"
    """What is least among the plans of greatest value: the time of the last service, or the propellant."""
    propellant_budget: Annotated[_Load, POSITIVE] | None = None
    """The most that the whole fleet may burn."""
    min_separation: Extent | None = None
    """The least distance between two vehicles, at every instant."""
    max_speed: _Limit | None = None
    """The greatest speed of any servicer in RTN, at every instant."""
    max_arrival_impulse: _Limit | None = None
    """The greatest impulse that stops a servicer at a site."""
    orbit: Orbit
    """The reference orbit, which must be circular."""
    epoch: Epoch | None = None
    """Time zero in UTC, such as 2026-03-20T12:00:00Z."""
    keep_out: ListOf[Zone] = ()
    """The zones that no servicer may enter."""
    targets: ListOf[Site]
    """The sites to serve."""
    vehicles: ListOf[Servicer]
    """The servicers."""

    @property
    def objective_label(self) -> str:  # type: ignore[override]
        """What `minimize` names."""
        return self.minimize.capitalize()

    @property
    def objective_unit(self) -> str:  # type: ignore[override]
        """The unit of what `minimize` names."""
        return "s" if self.minimize == "makespan" else "kg"

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        check_list("vehicles", self.vehicles, MAX_VEHICLES)
        check_list("targets", self.targets, MAX_TARGETS)
        if self.orbit.eccentricity:
            raise InputError("orbit: holding at a site needs a circular orbit. Set eccentricity = 0.")
        check_duration("duration", self.duration, MAX_ORBITS, self.orbit.period)
        for index, each in enumerate(self.vehicles):
            if each.safe_drift:
                check_duration(
                    f"vehicles[{index}].safe_drift", each.safe_drift, MAX_DRIFT_ORBITS, self.orbit.period
                )
        for index, zone in enumerate(self.keep_out):
            if zone.attached_to is not None:
                raise InputError(f"keep_out[{index}]: sites do not move. Replace attached_to with center.")
            if zone.enforce != "always":
                raise InputError(f"keep_out[{index}]: this mission has no time grid. Remove enforce.")
            if zone.window is not None:
                raise InputError(f"keep_out[{index}]: only a tour's zones come and go. Remove window.")
        return self

    @model_validator(mode="after")
    def _check_scene(self) -> Self:
        if faults := [
            *self._inside_zones(),
            *self._without_tools(),
            *self._crowded(),
            *self._beyond_limits(),
        ]:
            raise InputError(" ".join(faults))
        return self

    def _inside_zones(self) -> list[str]:
        faults = []
        for number, zone in enumerate(self.keep_out):
            inside = [
                f"targets[{index}] {shown(site.name)} lies {depth:.4g} m"
                for index, site in enumerate(self.targets)
                if (depth := depth_in(zone, site.position))
            ]
            inside += [
                f"the end of vehicles[{index}] {shown(each.name)} lies {depth:.4g} m"
                for index, each in enumerate(self.vehicles)
                if each.end and (depth := depth_in(zone, each.end.position))
            ]
            if inside:
                faults.append(
                    f"{_joined(inside)} inside keep_out[{number}]. "
                    f"Move {'it' if len(inside) == 1 else 'them'} out, or shrink the {zone.shape}."
                )
        return faults

    def _without_tools(self) -> list[str]:
        lacking: dict[str, list[str]] = {}
        for index, site in enumerate(self.targets):
            if not any(site.task in vehicle.tools for vehicle in self.vehicles):
                lacking.setdefault(site.task, []).append(f"targets[{index}] {shown(site.name)}")
        return [
            f"{_joined(sites)} need{'s' * (len(sites) == 1)} the task {shown(task)}, which no servicer has a "
            "tool for. Add it to a servicer's tools, or change the task."
            for task, sites in lacking.items()
        ]

    def _crowded(self) -> list[str]:
        pairs = [
            f"vehicles[{i}] {shown(one.name)} starts {apart:.6g} m from vehicles[{j}] {shown(other.name)}"
            for (i, one), (j, other) in combinations(enumerate(self.vehicles), 2)
            if (apart := math.dist(one.position, other.position)) < (self.min_separation or 0) - ROUNDING
        ]
        pairs += [
            f"vehicles[{i}] {shown(one.name)} ends {apart:.6g} m from vehicles[{j}] {shown(other.name)}"
            for (i, one), (j, other) in combinations(enumerate(self.vehicles), 2)
            if one.end and other.end and one.end.velocity == other.end.velocity
            if (apart := math.dist(one.end.position, other.end.position))
            < (self.min_separation or 0) - ROUNDING
        ]
        return [f"{_joined(pairs)}. Move them apart, or lower min_separation."] if pairs else []

    def _beyond_limits(self) -> list[str]:
        fast = [
            f"vehicles[{index}] {shown(each.name)} {verb} at {speed:.6g} m/s"
            for index, each in enumerate(self.vehicles)
            for verb, state in (("starts", each), ("ends", each.end))
            if state and (speed := math.hypot(*state.velocity)) > (self.max_speed or math.inf)
        ]
        return [f"{_joined(fast)}. Raise max_speed above that."] if fast else []

    @property
    def length_scale(self) -> float:
        """The size of the scene in metres, to which tolerances are relative."""
        reach = min(self.duration, 1 / self.orbit.rate)
        points = [site.position for site in self.targets] + [each.position for each in self.vehicles]
        points += [each.end.position for each in self.vehicles if each.end]
        speed = max(math.hypot(*vehicle.velocity) for vehicle in self.vehicles)
        return max(1.0, reach * speed, *(math.hypot(*point) for point in points))

    def clearance(self, positions: ArrayLike) -> Floats:
        """The distance from points (..., 3) to the nearest zone: negative inside, infinite with no zone."""
        points = np.asarray(positions, dtype=float)
        nearest = np.full(points.shape[:-1], np.inf)
        for zone in self.keep_out:
            nearest = np.minimum(nearest, zone.clearance(points - zone.center))
        return nearest

    def to_pyomo(self) -> Any:
        """The routing and scheduling model, for you to inspect, extend, export and solve."""
        return part(self.kind, "pyomo")(self)


def depth_in(zone: Zone, position: Position) -> float:
    """How far a point lies inside a zone; zero if it is outside.

    A servicer may start inside. It must then go no deeper than it starts, and once out, stay out.
    """
    depth = -float(zone.clearance(np.subtract(position, zone.center)))
    return depth if depth > ROUNDING else 0.0


def _joined(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))

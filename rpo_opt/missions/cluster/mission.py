"""The cluster mission's data."""

from __future__ import annotations

import math
from itertools import combinations
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import model_validator

from rpo_opt.core.data import Data, ListOf, Name, check_unique
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.kinds import part
from rpo_opt.core.mission import Mission, check_duration
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.units import (
    DAY,
    NOT_NEGATIVE,
    POSITIVE,
    STANDARD_GRAVITY,
    Angle,
    Area,
    Density,
    Epoch,
    Extent,
    Force,
    Length,
    Mass,
    Number,
    Time,
    within,
)

MAX_ORBITS = 100
# In seconds: over 2,000 km in a low orbit, and far beyond any cluster.
MAX_TIME_SHIFT = 300.0
MAX_COAST = 3653 * DAY

Mode = Literal["I", "II", "III", "IV", "V"]
# In units of one thruster: the thrust of a burn, the flow of a burn, and the flow of a dump.
MODES: dict[Mode, tuple[float, float, float]] = {
    "I": (math.sqrt(2), 2, 0),
    "II": (0, 0, 2),
    "III": (0, 0, 4),
    "IV": (1, 1, 2),
    "V": (1, 1, 0),
}


class Module(Data):
    """A spacecraft with two pairs of opposite on-off thrusters, each of which gives `thrust`."""

    name: Name
    """Its name, which differs from the others in its list."""
    orbit: Orbit
    """Its osculating elements at time zero."""
    mass: Annotated[Mass, POSITIVE, within(1e7, "kg")]
    """Its mass at the start, propellant included."""
    thrust: Annotated[Force, POSITIVE, within(1e6, "N")]
    """The thrust of one thruster."""
    isp: Annotated[Time, POSITIVE, within(1e6, "s")]
    """The specific impulse."""
    drag_coefficient: Annotated[Number, NOT_NEGATIVE, within(100, "")] = 2.2
    """Its drag coefficient."""
    area: Annotated[Area, NOT_NEGATIVE, within(1e6, "m^2")]
    """The area that drag acts on."""
    mode: Mode = "IV"
    """Which thrusters fire for a burn, and which for a dump."""
    propellant: Annotated[Mass, NOT_NEGATIVE] | None = None
    """What its tank holds. Without it there is no limit."""
    time_shift: Annotated[Time, within(MAX_TIME_SHIFT, "s")] = 0.0
    """How far its final orbit is shifted in time from the payload's."""
    raan_shift: Annotated[Angle, within(math.pi, "rad")] = 0.0
    """How far its final node lies from the payload's."""

    @model_validator(mode="after")
    def _check_tank(self) -> Self:
        if self.propellant is not None and self.propellant >= self.mass:
            raise InputError(
                f"{shown(self.name)} has {self.propellant:g} kg of propellant, but its mass, which includes "
                f"the propellant, is {self.mass:g} kg. Lower the one, or raise the other."
            )
        return self

    @property
    def burn_thrust(self) -> float:
        """The thrust during a burn, in newtons; zero if the mode has no burns."""
        return MODES[self.mode][0] * self.thrust

    @property
    def burn_flow(self) -> float:
        """The propellant used during a burn, in kg/s."""
        return MODES[self.mode][1] * self.thrust / (self.isp * STANDARD_GRAVITY)

    @property
    def dump_flow(self) -> float:
        """The propellant used during a dump, in kg/s; zero if the mode has no dumps."""
        return MODES[self.mode][2] * self.thrust / (self.isp * STANDARD_GRAVITY)


class ReferenceOrbit(Data):
    """The osculating elements that the payload has when a manoeuvre ends."""

    semi_major_axis: Length
    """The payload's final semi-major axis."""
    eccentricity: Number
    """Its final eccentricity."""
    inclination: Angle
    """Its final inclination."""

    @model_validator(mode="after")
    def _check_orbit(self) -> Self:
        Orbit(**self.model_dump())
        return self


class Tolerance(Data):
    """How far the payload's osculating elements may stray while the cluster coasts."""

    semi_major_axis: Extent | None = None
    """How far the semi-major axis may stray."""
    eccentricity: Annotated[Number, POSITIVE, within(1, "")] | None = None
    """How far the eccentricity may stray."""
    inclination: Annotated[Angle, POSITIVE, within(math.pi, "rad")] | None = None
    """How far the inclination may stray."""


class Cluster(Mission):
    """Modules reach shifted copies of the first one's orbit, with equal drag, on the least propellant.

    Example:
        rpo.load("models/cluster_three.toml").replace(min_pulse="10 s")
    """

    objective_label: ClassVar[str] = "Total propellant"
    objective_unit: ClassVar[str] = "kg"
    methods: ClassVar[tuple[str, ...]] = ("direct", "indirect")
    burns_by_thrust: ClassVar[bool] = True

    kind: Literal["cluster"] = "cluster"
    """The kind of mission."""
    epoch: Epoch | None = None
    """Time zero in UTC, such as 2026-03-20T12:00:00Z."""
    duration: Annotated[Time, POSITIVE]
    """The length of one manoeuvre."""
    min_distance: Extent | None = None
    """The least distance between two modules, at every instant."""
    max_distance: Extent | None = None
    """The greatest distance between two modules, at every instant."""
    min_pulse: Annotated[Time, POSITIVE] | None = None
    """The shortest burn or dump."""
    density: Annotated[Density, NOT_NEGATIVE, within(1e-6, "kg/m^3")] = 0.0
    """The air's density, which is constant."""
    reference: ReferenceOrbit | None = None
    """The elements that the payload must end with."""
    tolerance: Tolerance | None = None
    """How far those may stray during a lifetime."""
    terminal: Literal["exact", "approximate"] = "exact"
    """Exact copies with equal ballistic coefficients, or copies to second order with equal masses."""
    coast: Annotated[Time, NOT_NEGATIVE, within(MAX_COAST, "s")] = 30 * DAY
    """For how long the distances are followed after the manoeuvre."""
    vehicles: ListOf[Module]
    """The modules. The first carries the payload."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_modules()
        self._check_times()
        self._check_distances()
        return self

    @property
    def mass_ratios(self) -> tuple[float, ...] | None:
        """Each module's final mass over the payload's; None if none has drag, so that any masses will do.

        Equal ballistic coefficients need masses in proportion to area × drag coefficient. Where only some
        modules have drag, nothing can match it, and the masses are made equal.
        """
        sections = [module.area * module.drag_coefficient for module in self.vehicles]
        if self.terminal == "exact" and all(sections):
            return tuple(section / sections[0] for section in sections)
        return None if self.terminal == "exact" and not any(sections) else (1.0,) * len(sections)

    def _check_modules(self) -> None:
        if len(self.vehicles) < (1 if self.reference else 2):
            raise InputError("vehicles: give at least two modules, or one and a reference orbit.")
        check_unique("vehicles", (module.name for module in self.vehicles))
        payload = self.vehicles[0]
        if payload.time_shift or payload.raan_shift:
            raise InputError(
                f"vehicles[0] {shown(payload.name)} carries the payload, from which all shifts are measured. "
                "Remove its time_shift and raan_shift."
            )

    def _check_times(self) -> None:
        period = min(module.orbit.period for module in self.vehicles)
        advice = "It is the length of one manoeuvre."
        check_duration("duration", self.duration, MAX_ORBITS, period, advice=advice)
        if self.min_pulse and self.min_pulse > self.duration:
            raise InputError(
                f"min_pulse: {self.min_pulse:g} s exceeds the duration, {self.duration:g} s. Shorten it."
            )

    def _check_distances(self) -> None:
        least, most = self.min_distance or 0.0, self.max_distance or math.inf
        if least >= most:
            raise InputError(f"min_distance: {least:g} m is not below max_distance, {most:g} m. Lower it.")
        starts = [module.orbit.inertial_state_at(0.0)[:3] for module in self.vehicles]
        for (i, one), (j, other) in combinations(enumerate(self.vehicles), 2):
            pair = f"vehicles[{i}] {shown(one.name)} and vehicles[{j}] {shown(other.name)}"
            if (one.time_shift, one.raan_shift) == (other.time_shift, other.raan_shift):
                raise InputError(
                    f"{pair} would end in the same place. Give the second another time_shift or raan_shift."
                )
            if not least <= (apart := math.dist(starts[i], starts[j])) <= most:
                mend = "lower min_distance" if apart < least else "raise max_distance"
                raise InputError(f"{pair} start {apart:.6g} m apart. Change an orbit, or {mend}.")

    def to_cvxpy(self) -> Any:
        """The direct method's last cone program: throttles on a grid, linearised about their own flight."""
        return part(self.kind, "cvxpy")(self)

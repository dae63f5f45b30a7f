"""The observation mission's data."""

from __future__ import annotations

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import StrictBool, model_validator

from rpo_opt.core.data import Data, ListOf, Name
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.mission import Mission, check_duration, check_list
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.units import (
    NOT_NEGATIVE,
    POSITIVE,
    Angle,
    Axis,
    Epoch,
    Extent,
    Number,
    Position,
    PositiveSpeed,
    Time,
    Velocity,
)

MAX_STEPS = 5000
MAX_ORBITS = 50
MAX_WEIGHT = 1e9
# Three images are the fewest that show every side (Verstraete, 2017).
USUAL_GAP = math.radians(120)
LEAST_SPHERE_GAP = math.radians(5)
WEIGHTS = (
    "range_weight",
    "sun_weight",
    "moon_weight",
    "coverage_penalty",
    "cost_per_burn",
    "cost_per_delta_v",
)

Weight = Annotated[Number, NOT_NEGATIVE]


class Observer(Data):
    """The spacecraft that takes the images. A burn has the size `impulse`, or any down to `min_impulse`.

    Example:
        rpo.Observer(name="camera", position=[0, "5 km", 0], impulse="0.5 m/s")
    """

    name: Name
    """Its name, which differs from the others in its list."""
    position: Position
    """[x, y, z] in RTN at time zero."""
    velocity: Velocity = (0.0, 0.0, 0.0)
    """In RTN at time zero."""
    impulse: PositiveSpeed
    """The Δv of a burn."""
    min_impulse: PositiveSpeed | None = None
    """The Δv of the smallest burn, if burns may be smaller than `impulse`."""

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        if self.least_impulse > self.impulse:
            raise InputError(
                f"min_impulse, {self.least_impulse:g} m/s, is more than impulse, {self.impulse:g} m/s. "
                "Lower it."
            )
        return self

    @property
    def state(self) -> tuple[float, ...]:
        """Position, then velocity."""
        return (*self.position, *self.velocity)

    @property
    def least_impulse(self) -> float:
        """The size of the smallest burn."""
        return self.min_impulse or self.impulse


class Observation(Mission):
    """An observer images the body at the origin after every step: close by, well lit and from all sides.

    Example:
        rpo.load("models/observation_lit.toml").replace(cost_per_burn=10)
    """

    objective_label: ClassVar[str] = "Cost"
    objective_unit: ClassVar[str] = ""
    methods: ClassVar[tuple[str, ...]] = ("memetic", "genetic")

    kind: Literal["observation"] = "observation"
    """The kind of mission."""
    duration: Annotated[Time, POSITIVE]
    """The length of the mission, a whole number of steps."""
    step: Annotated[Time, POSITIVE]
    """The time between images, and between chances to burn."""
    orbit: Orbit
    """The reference orbit, of the origin of RTN."""
    vehicles: ListOf[Observer]
    """The one observer."""
    sun: Axis | None = None
    """The direction of the Sun in RTN at time zero. It stays fixed in inertial space."""
    moon: Axis | None = None
    """The direction of the Moon in RTN at time zero. It stays fixed in inertial space."""
    epoch: Epoch | None = None
    """Time zero in UTC. In place of `sun` and `moon`, it places them."""
    shadow: StrictBool = True
    """With an epoch, an image taken in the Earth's shadow is of no use."""
    min_range: Extent
    """The least distance from the origin, at every instant."""
    max_range: Extent | None = None
    """The greatest distance from the origin, at every instant."""
    max_coverage_gap: Angle | None = None
    """The widest angle between neighbouring usable images."""
    max_sphere_gap: Angle | None = None
    """Every direction lies within this angle of a usable image."""
    passive_safety: Annotated[Time, POSITIVE] | None = None
    """How long the drift after any step must stay outside `min_range`."""
    linear_limits: StrictBool = True
    """Whether the limits must hold under linear motion as well as two-body motion."""
    range_weight: Weight = 1.0
    """The weight of range in the cost."""
    sun_weight: Weight = 1.0
    """The weight of the Sun's angle in the cost."""
    moon_weight: Weight = 0.0
    """The weight of the Moon's angle in the cost."""
    coverage_penalty: Weight = 1000.0
    """The cost of poor coverage. It applies only without `max_coverage_gap`."""
    cost_per_burn: Weight = 5.0
    """The cost of each impulse."""
    cost_per_delta_v: Weight = 0.0
    """The cost of each m/s."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_list("vehicles", self.vehicles, 1)
        for key in WEIGHTS:
            if getattr(self, key) > MAX_WEIGHT:
                raise InputError(f"{key}: more than the limit of {MAX_WEIGHT:g}. Scale all the weights down.")
        _check_grid(self)
        _check_lights(self)
        _check_limits(self)
        return self

    @property
    def steps(self) -> int:
        """The number of steps, and of images."""
        return round(self.duration / self.step)

    @property
    def cap(self) -> float:
        """The angle from a usable image within which a direction counts as seen."""
        return self.max_sphere_gap or (self.max_coverage_gap or USUAL_GAP) / 2

    @property
    def observer(self) -> Observer:
        """The one vehicle."""
        return self.vehicles[0]


def _check_grid(mission: Observation) -> None:
    duration, step, period = mission.duration, mission.step, mission.orbit.period
    for key, span in (("duration", duration), ("passive_safety", mission.passive_safety or 0)):
        check_duration(key, span, MAX_ORBITS, period, least=0)
    least, most = max(duration / MAX_STEPS, 1e-3), min(duration, period)
    if not least <= step <= most:
        raise InputError(
            f"step: must be from {least:.10g} s to {most:.10g} s for this duration and orbit, "
            f"not {step:.10g} s."
        )
    if not math.isclose(duration / step, mission.steps, rel_tol=1e-10):
        raise InputError(
            f"duration: {duration:.12g} s is no whole number of steps. Use {mission.steps * step:.12g} s."
        )


def _check_lights(mission: Observation) -> None:
    if mission.epoch is None and mission.sun is None:
        raise InputError("the Sun's direction is missing. Add sun = [0, 1, 0], say, or an epoch.")
    if mission.epoch is not None and (mission.sun or mission.moon):
        raise InputError("epoch places the Sun and the Moon. Remove it, or remove sun and moon.")
    if mission.moon_weight and mission.moon is None and mission.epoch is None:
        raise InputError(
            "moon_weight needs the Moon's direction. Add moon = [1, 0, 0], say, or use an epoch."
        )
    if mission.moon and not mission.moon_weight:
        raise InputError("moon has no effect while moon_weight is 0. Add moon_weight = 0.1, say.")


def _check_limits(mission: Observation) -> None:
    gap, near, far = mission.max_coverage_gap, mission.min_range, mission.max_range or math.inf
    if gap is not None and not math.radians(0.1) <= gap < math.tau:
        raise InputError(
            f"max_coverage_gap: must be at least 0.1 deg and under 360 deg, not {math.degrees(gap):g} deg."
        )
    if (cap := mission.max_sphere_gap) is not None and not LEAST_SPHERE_GAP <= cap < math.pi / 2:
        raise InputError(
            f"max_sphere_gap: must be at least {math.degrees(LEAST_SPHERE_GAP):g} deg and under 90 deg, "
            f"not {math.degrees(cap):g} deg."
        )
    if far <= near:
        raise InputError(f"max_range: {far:g} m leaves no room beyond min_range, {near:g} m. Raise it.")
    start = math.hypot(*mission.observer.position)
    if not near <= start <= far:
        where = f"inside min_range, {near:g} m" if start < near else f"beyond max_range, {far:g} m"
        raise InputError(
            f"vehicles[0] {shown(mission.observer.name)} starts {start:.10g} m from the origin, {where}. "
            "Move it, or change the limit."
        )

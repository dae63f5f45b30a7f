"""The circumnavigation mission's data."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

from pydantic import StrictBool, model_validator

from rpo_opt.core.data import ListOf, Name
from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.core.mission import Mission, State, check_duration, check_list
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.units import (
    MAX_DISTANCE,
    NOT_NEGATIVE,
    POSITIVE,
    AngleLimit,
    Axis,
    Epoch,
    Extent,
    Length,
    Time,
    within,
)
from rpo_opt.dynamics.frames import Elements, inertial_to_elements, rtn_to_inertial

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from rpo_opt.core.arrays import Floats

MAX_TARGETS = 30
MAX_ORBITS = 200
# Two-body motion may bend an ellipse by this share of its size, and no more.
MAX_DISTORTION = 0.2


class Body(State):
    """Something that coasts from a state in RTN at time zero."""

    name: Name
    """Its name, which differs from the others in its list."""


class Circled(Body):
    """An object to fly round, on an ellipse whose along-track semi-axis is `ellipse`."""

    ellipse: Extent
    """The along-track semi-axis of the ellipse. About a circular orbit, the radial one is half of it."""
    cross_track: Annotated[Length, NOT_NEGATIVE, within(MAX_DISTANCE, "m")] = 0.0
    """The amplitude of the motion out of the plane."""
    min_dwell: Annotated[Time, NOT_NEGATIVE] = 0.0
    """The shortest time on the ellipse."""
    max_dwell: Annotated[Time, POSITIVE] | None = None
    """The longest time on the ellipse."""
    max_sun_angle: AngleLimit | None = None
    """The most between the Sun and the vehicle, seen from the object, on entering the ellipse."""

    @model_validator(mode="after")
    def _check_dwell(self) -> Self:
        if self.max_dwell is not None and self.min_dwell > self.max_dwell:
            raise InputError(
                f"{shown(self.name)} has a min_dwell of {self.min_dwell:.10g} s, above its max_dwell of "
                f"{self.max_dwell:.10g} s. Swap the two."
            )
        return self


class Circumnavigation(Mission):
    """One vehicle dwells on an ellipse round each target, and returns, for the least Δv.

    Example:
        rpo.load("models/circumnavigation_bounded.toml").replace(min_distance="100 m")
    """

    objective_label: ClassVar[str] = "Total delta-v"
    objective_unit: ClassVar[str] = "m/s"
    methods: ClassVar[tuple[str, ...]] = ("evolution", "genetic", "enumerate")

    kind: Literal["circumnavigation"] = "circumnavigation"
    """The kind of mission."""
    duration: Annotated[Time, POSITIVE]
    """The length of the mission."""
    dynamics: Literal["linear", "two-body"] = "linear"
    """How every body moves: by the linearised equations, or under a point mass's gravity."""
    orbit: Orbit
    """The reference orbit, of the origin of RTN."""
    sun: Axis | None = None
    """The direction of the Sun in RTN at time zero. It stays fixed in inertial space."""
    epoch: Epoch | None = None
    """Time zero in UTC, such as 2026-03-20T12:00:00Z."""
    shadow: StrictBool = True
    """With an epoch, a target that has a `max_sun_angle` is entered only in sunlight."""
    vehicles: ListOf[Body]
    """The one vehicle."""
    targets: ListOf[Circled]
    """The objects to fly round."""
    min_distance: Extent | None = None
    """The least distance from every object, outside the dwells."""
    transfers: Literal["two-impulse", "multi-impulse"] = "two-impulse"
    """Whether a leg may have more than two impulses where that is cheaper."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        check_list("vehicles", self.vehicles, 1)
        check_list("targets", self.targets, MAX_TARGETS)
        check_duration("duration", self.duration, MAX_ORBITS, self.orbit.period)
        return self

    @model_validator(mode="after")
    def _check_sun(self) -> Self:
        if self.sun is not None and self.epoch is not None:
            raise InputError("sun and epoch each place the Sun. Give only one.")
        for index, target in enumerate(self.targets):
            if target.max_sun_angle is not None and not self.has_sun:
                raise InputError(
                    f"targets[{index}] {shown(target.name)} has a max_sun_angle, but the mission has no Sun. "
                    'Add sun = [1, 0, 0] or epoch = "2026-03-20T12:00:00Z".'
                )
        return self

    @model_validator(mode="after")
    def _check_orbits(self) -> Self:
        if self.dynamics == "two-body":
            with located("vehicles[0]"):
                self.elements(self.vehicles[0])
        for index, target in enumerate(self.targets):
            with located(f"targets[{index}] {shown(target.name)}"):
                if self.distortion(target) > MAX_DISTORTION * self.reach(target):
                    raise InputError(
                        f"two-body motion may bend its ellipse by {self.distortion(target):.4g} m. Shrink "
                        f"the ellipse, or lower its orbit's eccentricity of {self.elements(target)[1]:.3g}."
                    )
        return self

    @property
    def has_sun(self) -> bool:
        """Whether the mission says where the Sun is."""
        return self.sun is not None or self.epoch is not None

    def reach(self, target: Circled) -> float:
        """No point of the target's ellipse is farther than this from the object."""
        stretch = 1 / (1 - self.orbit.eccentricity)
        return math.hypot(target.ellipse * (1 + stretch) / 2, target.cross_track * stretch)

    def sun_at(self, times: ArrayLike) -> Floats:
        """Unit vectors (..., 3) to the Sun, in the origin's RTN. With no Sun, one that starts overhead."""
        from rpo_opt.dynamics.sun import sun_at_epoch, sun_in_rtn

        if self.epoch is not None:
            return sun_at_epoch(self.orbit, self.epoch, times)
        return sun_in_rtn(self.orbit, self.sun or (1, 0, 0), times)

    def elements(self, body: Body) -> Elements:
        """The body's own orbit."""
        state = rtn_to_inertial(self.orbit.inertial_state_at(0), body.state)
        return inertial_to_elements(state, self.orbit.central_body.mu)

    def distortion(self, target: Circled) -> float:
        """How far, in metres, the dynamics may carry a drift-free path from the target's exact ellipse.

        The terms that HCW leaves out are of first order in the eccentricity and in size over radius.
        About an elliptic reference, the path allows for the object's eccentricity, and only size is left.
        """
        if self.dynamics == "linear":
            return 0.0
        (size, e, *_), reach = self.elements(target), self.reach(target)
        if self.orbit.eccentricity:
            return 4 * reach**2 / (size * (1 - e) ** 2)
        return reach * (8 * e + 4 * reach / size)

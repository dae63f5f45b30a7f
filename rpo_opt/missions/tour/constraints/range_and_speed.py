"""`max_range` and `max_speed`: at every instant, each vehicle's position and velocity lie in a ball."""

import math
from collections.abc import Iterator

from rpo_opt.core.arrays import length
from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.core.units import MAX_DISTANCE, MAX_SPEED
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Margin, Scene
from rpo_opt.missions.tour.constraints.ladders import Ladder, raising
from rpo_opt.missions.tour.constraints.validators import ROUNDING, required_places
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rules import POSITION, VELOCITY, Rules


class MaxRange(Constraint):
    """The distance from the origin."""

    def validate(self, tour: Tour) -> None:
        for place in required_places(tour):
            if (limit := tour.max_range) and (distance := math.hypot(*place.position)) > limit * (
                1 + ROUNDING
            ):
                raise InputError(
                    f"{place.who} {place.event} {distance:.10g} m from the origin, beyond the max_range of "
                    f"{limit:.10g} m. Move it nearer, or raise max_range."
                )

    def restrict(self, grid: Grid, rules: Rules) -> None:
        if limit := grid.mission.max_range:
            rules.within.append(rules.ball("max_range", POSITION, limit, unit=grid.length))

    def formulate(self, formulation: Formulation) -> None:
        """max_range: Σ point² ≤ 1. max_range_point: point = a control point of the position / the limit."""
        formulation.add_within("max_range")

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterator[Margin]:
        if limit := scene.mission.max_range:
            yield Margin(
                lambda states: length(states[..., POSITION]), limit, False, title="Range", convex=True
            )

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        if limit := tour.max_range:
            yield raising(limit, MAX_DISTANCE, "m", "raise max_range to {}", lambda to: {"max_range": to})


class MaxSpeed(Constraint):
    """The speed in RTN."""

    def validate(self, tour: Tour) -> None:
        for place in required_places(tour):
            if (limit := tour.max_speed) and (speed := math.hypot(*place.state[VELOCITY])) > limit * (
                1 + ROUNDING
            ):
                raise InputError(
                    f"{place.who} {place.event} at {speed:.10g} m/s, above the max_speed of "
                    f"{limit:.10g} m/s. Slow it down, or raise max_speed."
                )

    def restrict(self, grid: Grid, rules: Rules) -> None:
        if limit := grid.mission.max_speed:
            rules.within.append(rules.ball("max_speed", VELOCITY, limit, unit=limit))

    def formulate(self, formulation: Formulation) -> None:
        """max_speed: Σ point² ≤ 1. max_speed_point: point = a control point of the velocity / the limit."""
        formulation.add_within("max_speed")

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterator[Margin]:
        if limit := scene.mission.max_speed:
            yield Margin(
                lambda states: length(states[..., VELOCITY]), limit, False, "speed", "Speed", convex=True
            )

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        if limit := tour.max_speed:
            yield raising(limit, MAX_SPEED, "m/s", "raise max_speed to {}", lambda to: {"max_speed": to})

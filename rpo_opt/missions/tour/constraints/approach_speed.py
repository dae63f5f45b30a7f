"""An approach's `max_speed` and `speed_per_range`: the nearer the tip, the slower the vehicle."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.core.units import MAX_SPEED
from rpo_opt.missions.tour.constraints.approach import destinations, flown_cones
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Kicks, Margin, Scene
from rpo_opt.missions.tour.constraints.ladders import Ladder, raising
from rpo_opt.missions.tour.constraints.validators import ROUNDING
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Approach, Tour
from rpo_opt.missions.tour.rule_forms import Cones
from rpo_opt.missions.tour.rules import POSITION, VELOCITY, Rules


class ApproachSpeed(Constraint):
    """The states that keep the limit form a convex cone, which holds each arc's control points."""

    def validate(self, tour: Tour) -> None:
        for each in destinations(tour):
            speed, limit = math.hypot(*each.end.state[3:] if each.end else ()), each.approach.max_speed
            if limit and speed > limit * (1 + ROUNDING):
                raise InputError(
                    f"{each.field}.max_speed: {limit:.10g} m/s is less than the end's own speed, "
                    f"{speed:.10g} m/s. Raise it, or end more slowly."
                )

    def restrict(self, grid: Grid, rules: Rules) -> None:
        for each in destinations(grid.mission):
            if limit := each.approach.max_speed:
                # From the state to the limit's growth and the velocity, in metres as all rows are.
                weights = np.zeros((4, 6))
                weights[0, POSITION], weights[1:, VELOCITY] = _growth(each.approach), np.eye(3)
                weights *= grid.length / grid.speed
                lower = (each.tip_points(rules) @ weights.T).reshape(grid.steps, -1, 4)
                lower[..., 0] -= limit * grid.length / grid.speed
                cones = Cones((weights @ rules.arcs).reshape(grid.steps, -1, 4, 9), lower)
                each.corridor(rules).cones["approach_speed"] = cones

    def formulate(self, formulation: Formulation) -> None:
        """approach_speed: Σ velocity² ≤ limit², at each control point.

        approach_speed_point: velocity = the point's less the tip's, and
        limit = max_speed + speed_per_range axis · (position − tip) + M (1 − Σ visit[j]), as for `approach`.
        """
        formulation.add_corridor_cones("approach_speed")

    def set_start(self, formulation: Formulation, kicks: Kicks, burns: Floats) -> None:
        formulation.set_corridor_cones("approach_speed")

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterator[Margin]:
        for approach, tip, spans in flown_cones(scene, part):
            if approach.max_speed:
                measure = partial(_below_limit, approach)
                yield Margin(
                    measure, 0.0, True, "speed", "Below the approach's speed limit", tip, spans, convex=True
                )

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        for each in destinations(tour):
            if limit := each.approach.max_speed:
                name = each.name.replace("{", "{{").replace("}", "}}")
                advice = f"raise the max_speed of the approach to {name} to {{}}"
                yield raising(limit, MAX_SPEED, "m/s", advice, partial(each.setting, tour, "max_speed"))


def _growth(approach: Approach) -> Floats:
    """How the limit grows with the position, in m/s for each metre."""
    return np.asarray((approach.speed_per_range or 0.0) * np.array(approach.unit_axis))


def _below_limit(approach: Approach, states: Floats) -> Floats:
    limits = (approach.max_speed or 0.0) + states[..., POSITION] @ _growth(approach)
    return np.asarray(limits - length(states[..., VELOCITY]))

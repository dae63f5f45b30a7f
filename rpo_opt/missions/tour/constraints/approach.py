"""`approach`: for a time before it arrives, the vehicle stays in a cone that opens from the visit point."""

import math
from collections.abc import Iterator
from functools import partial
from operator import methodcaller

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.missions.tour import arcs
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Margin, Scene, spans_between
from rpo_opt.missions.tour.constraints.ladders import Ladder, unsetting
from rpo_opt.missions.tour.constraints.validators import check_span
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Approach, Tour
from rpo_opt.missions.tour.rules import POSITION, Corridor, Limits, Rules

# The sides of the pyramid that stands for the cone, inside it.
PYRAMID_SIDES = 16
# Near its tip a cone is narrow, so the correction watches these moments too, in steps before the arrival.
LAST_MOMENTS = np.array([0.5, 0.2, 0.05, 0.01])


class ApproachCone(Constraint):
    """The path stays in a pyramid inside the cone. With a `distance`, the approach begins that far out."""

    def validate(self, tour: Tour) -> None:
        for index, target in enumerate(tour.targets):
            if target.approach:
                check_span(tour, f"targets[{index}].approach.duration", target.approach.duration)

    def restrict(self, grid: Grid, rules: Rules) -> None:
        rules.bar("approach_time")[:] = np.arange(grid.steps + 1) < grid.approaches[:, None]
        for index, target in enumerate(grid.mission.targets):
            if cone := target.approach:
                rules.corridors.append(Corridor("approach", index, _pyramid(rules, index, cone)))
                if cone.distance:
                    rules.corridors.append(Corridor("approach_entry", index, _entry(grid, index, cone), True))
                    # Waiting on the target would put the start of the approach at the cone's tip.
                    rules.hold_extends_leg[:, index] = False

    def formulate(self, formulation: Formulation) -> None:
        """approach: normal · (point − tip) ≥ −M (1 − Σ visit[j]) over k < j ≤ k + approach, for each side.

        approach_entry: axis · (position[k] − tip) ≥ distance − M (1 − visit[k + approach]).
        approach_time: Σ visit = 0 over the arrivals that are too early for the whole approach.
        """
        formulation.add_corridors("approach")
        formulation.add_corridors("approach_entry")
        formulation.add_barred("approach_time")

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterator[Margin]:
        for visit in part.visits:
            if cone := scene.target(visit.target).approach:
                begins, tip = visit.start - cone.duration, methodcaller("visit_path", visit.target)
                edges = [
                    *scene.paths[part.name].breakpoints,
                    *visit.start - scene.mission.step * LAST_MOMENTS,
                ]
                spans = spans_between(np.unique(np.clip(edges, begins, visit.start)))
                yield Margin(partial(_depth_in, cone), 0.0, True, origin=tip, spans=spans, convex=True)
                if cone.distance:
                    entry = np.full((1, 2), begins)
                    yield Margin(
                        partial(_along, cone), cone.distance, True, origin=tip, spans=entry, convex=True
                    )

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        return unsetting(tour, "approach")


def _axis(cone: Approach) -> Floats:
    return np.asarray(np.divide(cone.axis, math.hypot(*cone.axis)))


def _pyramid(rules: Rules, target: int, cone: Approach) -> Limits:
    from scipy.linalg import null_space

    axis, grid = _axis(cone), rules.grid
    # Edges lie along the RTN axes where they can, since that is where paths most often press.
    turns = (np.arange(PYRAMID_SIDES) + 0.5) * math.tau / PYRAMID_SIDES
    outward = np.column_stack([np.cos(turns), np.sin(turns)]) @ null_space(axis[None]).T
    tilt = math.atan(math.tan(cone.half_angle) * math.cos(math.pi / PYRAMID_SIDES))
    normals = math.sin(tilt) * axis - math.cos(tilt) * outward
    coefficients = (normals @ rules.arcs[..., POSITION, :]).reshape(grid.steps, -1, 9)
    lower = (rules.visit_points(target)[..., POSITION] @ normals.T).reshape(grid.steps, -1)
    # The path ends at the tip, where the arcs' own error must not put it outside.
    return Limits(coefficients, lower - arcs.ERROR * grid.length * math.sin(tilt))


def _entry(grid: Grid, target: int, cone: Approach) -> Limits:
    lower = grid.paths[target, :, None, POSITION] @ _axis(cone) + (cone.distance or 0.0)
    return Limits(np.tile(np.pad(_axis(cone), (0, 6)), (len(lower), 1, 1)), lower)


def _along(cone: Approach, states: Floats) -> Floats:
    return states[..., POSITION] @ _axis(cone)


def _depth_in(cone: Approach, states: Floats) -> Floats:
    along = _along(cone, states)
    aside = length(states[..., POSITION] - along[..., None] * _axis(cone))
    return along * math.sin(cone.half_angle) - aside * math.cos(cone.half_angle)

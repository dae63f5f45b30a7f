"""`approach`: for a time before it arrives, the vehicle stays in a cone that opens from its destination."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.geometry.cones import pyramid
from rpo_opt.missions.tour import arcs
from rpo_opt.missions.tour.constraints.base import (
    Constraint,
    Formulation,
    Margin,
    Scene,
    Trajectory,
    spans_between,
)
from rpo_opt.missions.tour.constraints.ladders import Ladder, edited, switch
from rpo_opt.missions.tour.constraints.validators import check_span, check_zone_indices
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Approach, End, Tour
from rpo_opt.missions.tour.rule_forms import Corridor, Limits
from rpo_opt.missions.tour.rules import HOME, POSITION, Rules

# The sides of the pyramid that stands for the cone, inside it.
PYRAMID_SIDES = 16
# Near its tip a cone is narrow, so the correction watches these moments too, in steps before the arrival.
LAST_MOMENTS = np.array([0.5, 0.2, 0.05, 0.01])
# The rules that rest on a zone. None of them applies in a corridor through it.
ZONE_RULES = ("keep_out", "passive_safety", "plume")


class Destination(NamedTuple):
    """What an approach leads to: the target so numbered or, if `end` is given, that vehicle's end.

    `field` is the approach's place in the mission, and `name` the destination in a sentence.
    """

    approach: Approach
    number: int
    end: End | None
    field: str
    name: str

    def tip_states(self, grid: Grid, times: Floats) -> Floats:
        """The states (..., 6) of the cone's tip. That of an end stands still, whatever the closing speed."""
        if self.end:
            return np.broadcast_to(np.pad(self.end.position, (0, 3)), (*times.shape, 6))
        return grid.visit_states(self.number, times)

    def tip_points(self, rules: Rules) -> Floats:
        """The control points (step, arc, point, 6) of the tip."""
        return arcs.control_points(self.tip_states(rules.grid, rules.arc_times))

    def corridor(self, rules: Rules) -> Corridor:
        """Its entry in the rules, which is made on first use. All vehicles share that of a target."""
        vehicles = range(len(rules.grid.engines))
        keys = [(self.number, HOME)] if self.end else [(vehicle, self.number) for vehicle in vehicles]
        if keys[0] not in rules.corridors:
            steps = round(self.approach.duration / rules.grid.step)
            through = frozenset(product(ZONE_RULES, self.approach.through))
            rules.corridors.update(dict.fromkeys(keys, Corridor(steps, through)))
        return rules.corridors[keys[0]]

    def replaced(self, tour: Tour, approach: Approach | None) -> Mapping[str, object]:
        """The tour's changed keys, with this approach in place of its own."""
        if self.end:
            end = self.end.model_copy(update={"approach": approach})
            return {"vehicles": edited(tour.vehicles, self.number, end=end)}
        return {"targets": edited(tour.targets, self.number, approach=approach)}

    def setting(self, tour: Tour, key: str, value: object) -> Mapping[str, object]:
        """The same with one of the approach's keys changed."""
        return self.replaced(tour, self.approach.model_copy(update={key: value}))


class ApproachCone(Constraint):
    """The path stays in a pyramid inside the cone. With a `distance`, the approach begins that far out."""

    def validate(self, tour: Tour) -> None:
        for each in destinations(tour):
            check_span(tour, f"{each.field}.duration", each.approach.duration)
            check_zone_indices(tour, f"{each.field}.through", each.approach.through)
            # `legs` bounds a leg with passes by the same leg without them, which a corridor could undercut.
            if each.approach.through and not (each.end or tour.targets[each.number].stop):
                raise InputError(
                    f"{each.field}.through: only a corridor that ends in a stop may cross a zone, and "
                    f"{each.name} has stop = false. Remove one of the two."
                )
            if each.end and tour.burns == "finite" and any(velocity := each.end.state[3:]):
                _check_closing(each, np.array(velocity))

    def restrict(self, grid: Grid, rules: Rules) -> None:
        barred, arrivals = rules.bar("approach_time"), np.arange(grid.steps + 1)
        for each in destinations(grid.mission):
            corridor, cone = each.corridor(rules), each.approach
            corridor.limits["approach"] = _pyramid(rules, each)
            if cone.distance:
                corridor.entry["approach_entry"] = _entry(grid, each)
            if each.end:
                barred[each.number] |= arrivals + grid.dwells[:, None] > grid.steps - corridor.steps
            else:
                barred[:, each.number] |= arrivals < corridor.steps
                # A wait on the target would move the start of the approach: towards the cone's tip, and past
                # any place where the path has entered a zone.
                rules.hold_extends_leg[:, each.number] &= not (cone.distance or cone.through)

    def formulate(self, formulation: Formulation) -> None:
        """approach: normal · (point − tip) ≥ −M (1 − Σ visit[j]) over k < j ≤ k + approach, for each side.

        approach_entry: axis · (position[k] − tip) ≥ distance − M (1 − visit[k + approach]).
        approach_time: Σ visit = 0 over the stays that leave no time for an approach, their own or the end's.
        """
        formulation.add_corridors("approach")
        formulation.add_corridors("approach_entry")
        formulation.add_barred("approach_time")

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterator[Margin]:
        for cone, tip, spans in flown_cones(scene, part):
            depth = partial(_depth_in, cone)
            yield Margin(
                depth, 0.0, True, title="Depth in the approach cone", origin=tip, spans=spans, convex=True
            )
            if cone.distance:
                entry = np.full((1, 2), spans[0, 0])
                yield Margin(partial(_along, cone), cone.distance, True, origin=tip, spans=entry, convex=True)

    def approximations(self, tour: Tour) -> Iterator[str]:
        if any(destinations(tour)):
            yield "a pyramid inside each approach cone"

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        for each in destinations(tour):
            yield switch(f"remove `approach` from {each.name}", **each.replaced(tour, None))


def destinations(tour: Tour) -> Iterator[Destination]:
    """Each target, and each vehicle's end, that has an approach."""
    for index, target in enumerate(tour.targets):
        if target.approach:
            yield Destination(target.approach, index, None, f"targets[{index}].approach", shown(target.name))
    for index, vehicle in enumerate(tour.vehicles):
        if isinstance(end := vehicle.end, End) and end.approach:
            field, name = f"vehicles[{index}].end.approach", f"the end of {shown(vehicle.name)}"
            yield Destination(end.approach, index, end, field, name)


def flown_cones(
    scene: Scene, part: VehiclePlan
) -> Iterator[tuple[Approach, Callable[[Scene], Trajectory], Floats]]:
    """Each approach of a vehicle that has been flown, with the `origin` and the `spans` of its margins."""
    from rpo_opt.missions.tour.verify.zones import approaches_of

    for each in approaches_of(scene.mission, part):
        edges = [*scene.paths[part.name].breakpoints, *each.arrival - scene.mission.step * LAST_MOMENTS]
        yield each.keys, each.tip, spans_between(np.unique(np.clip(edges, each.begins, each.arrival)))


def _check_closing(destination: Destination, velocity: Floats) -> None:
    """Finite burns change the velocity gradually, so the last of the path lies along the end's velocity."""
    cone = destination.approach
    if _depth_in(cone, -velocity) < 0:
        angle = math.degrees(math.acos(np.clip(_along(cone, -velocity) / length(velocity), -1, 1)))
        raise InputError(
            f"{destination.field}: the end's velocity arrives from {angle:.4g} deg off the axis, outside the "
            f"half_angle of {math.degrees(cone.half_angle):.4g} deg. The axis points out from the end: "
            "give a velocity against it."
        )


def _pyramid(rules: Rules, destination: Destination) -> Limits:
    cone, grid = destination.approach, rules.grid
    normals = pyramid(np.array(cone.unit_axis), cone.half_angle, PYRAMID_SIDES)
    coefficients = (normals @ rules.arcs[..., POSITION, :]).reshape(grid.steps, -1, 9)
    lower = (destination.tip_points(rules)[..., POSITION] @ normals.T).reshape(grid.steps, -1)
    # The path ends at the tip, where the arcs' own error must not put it outside.
    return Limits(coefficients, lower - arcs.ERROR * grid.length * _along(cone, normals[0]))


def _entry(grid: Grid, destination: Destination) -> Limits:
    cone = destination.approach
    lower = _along(cone, destination.tip_states(grid, grid.times[:, None])) + (cone.distance or 0.0)
    return Limits(np.tile(np.pad(cone.unit_axis, (0, 6)), (len(lower), 1, 1)), lower)


def _along(cone: Approach, states: Floats) -> Floats:
    return np.asarray(states[..., POSITION] @ cone.unit_axis)


def _depth_in(cone: Approach, states: Floats) -> Floats:
    along = _along(cone, states)
    aside = length(states[..., POSITION] - along[..., None] * cone.unit_axis)
    return along * math.sin(cone.half_angle) - aside * math.cos(cone.half_angle)

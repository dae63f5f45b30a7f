"""`keep_out`: while a zone applies, no vehicle is inside it at any instant, or else at any grid time."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.core.units import Position
from rpo_opt.geometry.zones import DIRECTIONS, Shape
from rpo_opt.missions.tour import arcs
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Margin, Scene
from rpo_opt.missions.tour.constraints.ladders import Ladder, switch, with_zones
from rpo_opt.missions.tour.constraints.validators import ROUNDING, Place, check_known, required_places
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rule_forms import Avoid
from rpo_opt.missions.tour.rules import POSITION, TOLERANCE, Rules

# Room for rounding in a window's ends, as a fraction of a step.
WINDOW_ROUNDING = 1e-9


class KeepOut(Constraint):
    """Each arc of a path stays beyond one face of each zone."""

    def validate(self, tour: Tour) -> None:
        for index, zone in enumerate(tour.keep_out):
            if zone.attached_to is not None:
                check_known(f"keep_out[{index}].attached_to", [zone.attached_to], "target", tour.targets)
        _check_own_zones(tour)
        for place in required_places(tour):
            _check_zones(tour, place)

    def restrict(self, grid: Grid, rules: Rules) -> None:
        for index, zone in enumerate(grid.mission.keep_out):
            anchors = zone_anchors(grid, zone)
            if zone.enforce == "samples":
                maps = arcs.grid_points(grid)[..., POSITION, :].copy()
                centers = zone_centers(grid, zone, times := grid.times[:, None, None])
                rule = Avoid("keep_out", maps, centers, index, *zone.faces(anchors))
            else:
                centers = zone_centers(grid, zone, times := rules.arc_times)
                rule = rules.beyond("keep_out", *rules.faces(zone, anchors), centers, index)
            rules.avoid.append(windowed(grid, zone, rule, times))

    def formulate(self, formulation: Formulation) -> None:
        """keep_out: normal · (point − center) ≥ distance − M (1 − beyond[face]), for each control point.

        keep_out_face: Σ beyond[face] + Σ visit = 1 for each arc, over the arrivals by way of this zone.
        """
        formulation.add_avoid("keep_out", "beyond")

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterator[Margin]:
        from rpo_opt.missions.tour.verify.zones import zone_applies, zone_spans

        tour = scene.mission
        grid_times = np.linspace(0, tour.duration, tour.steps + 1)
        for index, zone in enumerate(tour.keep_out):
            spans = zone_spans(tour, index, part, scene.paths[part.name].breakpoints)
            if zone.enforce == "samples":
                samples = np.column_stack([grid_times[zone_applies(tour, index, part, grid_times)]] * 2)
                yield zone_margin(zone)._replace(spans=samples, drawn=spans)
            else:
                yield zone_margin(zone)._replace(spans=spans)

    def approximations(self, tour: Tour) -> Iterator[str]:
        if any(zone.shape in ("sphere", "ellipsoid") for zone in tour.keep_out):
            yield f"{len(DIRECTIONS)} planes round each curved zone"

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        for index in range(len(tour.keep_out)):
            others = {number: zone for number, zone in enumerate(tour.keep_out) if number != index}
            yield switch(f"remove keep_out[{index}], which is in the way", **with_zones(tour, others))


def in_window(grid: Grid, zone: Shape, times: Floats) -> Flags:
    """Whether the zone applies during any of each arc, whose points have these times (step, arc, point).

    An arc that only touches the window needs no rule, since the next one begins at the same place.
    """
    slack = WINDOW_ROUNDING * grid.step * (1 if times.shape[-1] == 1 else -1)
    return (times[..., -1] >= zone.span[0] - slack) & (times[..., 0] <= zone.span[1] + slack)


def windowed(grid: Grid, zone: Shape, rule: Avoid, times: Floats) -> Avoid:
    """The rule, lifted from the arcs that lie outside the zone's window."""
    if zone.window is None:
        return rule
    lifted = np.where(in_window(grid, zone, times), 0.0, -np.inf)
    return replace(rule, margins=lifted[..., None].repeat(len(rule.normals), axis=2))


def zone_margin(zone: Shape) -> Margin:
    """The distance to a zone, which must not fall below zero."""
    carrier = zone.attached_to
    return Margin(
        lambda states: zone.clearance(states[..., POSITION] - zone.center),
        limit=0.0,
        is_floor=True,
        title="Zone clearance",
        hazard=True,
        zone=zone,
        origin=None if carrier is None else lambda scene: scene.target_path(carrier),
    )


def zone_centers(grid: Grid, zone: Shape, times: Floats) -> Floats:
    """Where a zone's centre is at each time."""
    moved = np.zeros((*times.shape, 3))
    for index, target in enumerate(grid.mission.targets):
        if target.name == zone.attached_to:
            moved = grid.body_states(index, times)[..., POSITION]
    return np.asarray(moved + zone.center)


def zone_anchors(grid: Grid, zone: Shape) -> Floats:
    """The points, from a zone's centre, where a vehicle must be able to stand."""
    centers, vehicles = zone_centers(grid, zone, grid.times), grid.mission.vehicles
    points = [vehicle.position - centers[0] for vehicle in vehicles]
    points += [vehicle.end_state[:3] - centers[-1] for vehicle in vehicles if vehicle.end_state]
    paths = grid.paths[..., POSITION] - centers
    points += [path[0] for path in paths if np.ptp(path, axis=0).max() <= TOLERANCE * grid.length]
    return np.array(points)


def _depth(zone: Shape, position: Position) -> float:
    """How far inside the zone a point lies; zero on the surface and outside."""
    depth = -float(zone.clearance(np.subtract(position, zone.center)))
    return depth if depth > 10 * ROUNDING * max(zone.reach, *map(abs, (*position, *zone.center))) else 0.0


def _lasts(tour: Tour, zone: Shape) -> bool:
    """Whether the zone applies whenever a visit could be made."""
    return zone.span[0] <= tour.step and zone.span[1] >= tour.duration - tour.step


def _check_own_zones(tour: Tour) -> None:
    for number, target in enumerate(tour.targets):
        for index, zone in enumerate(tour.keep_out):
            if (
                zone.attached_to == target.name
                and _lasts(tour, zone)
                and (depth := _depth(zone, target.offset))
            ):
                raise InputError(
                    f"targets[{number}] {shown(target.name)} is visited {depth:g} m inside "
                    f"keep_out[{index}], which is attached to it. Give the target an offset outside the zone."
                )


def _check_zones(tour: Tour, place: Place) -> None:
    targets = {target.name: target for target in tour.targets}
    for index, zone in enumerate(tour.keep_out):
        placed, time = zone, {"starts": 0.0, "ends": tour.duration}.get(place.event)
        if index in place.through or not (
            _lasts(tour, zone) if time is None else zone.span[0] <= time <= zone.span[1]
        ):
            continue
        if zone.attached_to is not None:
            carrier = targets[zone.attached_to]
            if carrier.motion == "drifting" and place.event != "starts":
                continue
            placed = zone.left_at(carrier.position)
        if depth := _depth(placed, place.position):
            raise InputError(
                f"{place.who} {place.event} {depth:g} m inside keep_out[{index}]. "
                f"{placed.way_out(place.position)}{_docking_advice(tour, place, index)}"
            )


def _docking_advice(tour: Tour, place: Place, index: int) -> str:
    """For a mission that has approaches, how to reach a port inside the zone."""
    if place.event == "ends" and any(vehicle.end_approach for vehicle in tour.vehicles):
        return f" To dock there, give the end an approach with through = [{index}]."
    if place.event == "lies" and any(
        each.approach and index in each.approach.through for each in tour.targets
    ):
        return " A zone applies again once an approach ends, so only a vehicle's end may lie inside it."
    return ""

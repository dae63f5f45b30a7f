"""The checks that a tour's starts, ends and visit points keep its own safety rules."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rpo_opt.core.errors import InputError, shown

if TYPE_CHECKING:
    from rpo_opt.core.units import Position
    from rpo_opt.geometry.zones import Zone
    from rpo_opt.missions.tour.mission import Tour

# A limit may be met exactly, though a change of unit may round a value to just beyond it.
ROUNDING = 1e-14


class _Place(NamedTuple):
    """A state that some vehicle must have. `event` is "starts", "ends" or "lies"."""

    who: str
    event: str
    state: tuple[float, ...]

    @property
    def position(self) -> Position:
        return self.state[0], self.state[1], self.state[2]


def check_places(tour: Tour) -> None:
    """Raise InputError for the first place that no plan could reach."""
    places = list(_places(tour))
    _check_own_zones(tour)
    for place in places:
        _check_zones(tour, place)
        _check_limits(tour, place)
    _check_separation(tour, places)


def _places(tour: Tour) -> Iterator[_Place]:
    for index, vehicle in enumerate(tour.vehicles):
        who = f"vehicles[{index}] {shown(vehicle.name)}"
        yield _Place(who, "starts", vehicle.state)
        if vehicle.end_state:
            yield _Place(who, "ends", vehicle.end_state)
    for index, target in enumerate(tour.targets):
        if target.motion == "fixed":
            who = f"targets[{index}] {shown(target.name)}" + (
                ", with its offset," if any(target.offset) else ""
            )
            yield _Place(who, "lies", (*np.add(target.position, target.offset), 0.0, 0.0, 0.0))


def _depth(zone: Zone, position: Position) -> float:
    """How far inside the zone a point lies; zero on the surface and outside."""
    depth = -float(zone.clearance(np.subtract(position, zone.center)))
    return depth if depth > 10 * ROUNDING * max(zone.reach, *map(abs, (*position, *zone.center))) else 0.0


def _check_own_zones(tour: Tour) -> None:
    for number, target in enumerate(tour.targets):
        for index, zone in enumerate(tour.keep_out):
            if zone.attached_to == target.name and (depth := _depth(zone, target.offset)):
                raise InputError(
                    f"targets[{number}] {shown(target.name)} is visited {depth:g} m inside "
                    f"keep_out[{index}], which is attached to it. Give the target an offset outside the zone."
                )


def _check_zones(tour: Tour, place: _Place) -> None:
    targets = {target.name: target for target in tour.targets}
    for index, zone in enumerate(tour.keep_out):
        placed = zone
        if zone.attached_to is not None:
            carrier = targets[zone.attached_to]
            if carrier.motion == "drifting" and place.event != "starts":
                continue
            placed = zone.left_at(carrier.position)
        if depth := _depth(placed, place.position):
            raise InputError(
                f"{place.who} {place.event} {depth:g} m inside keep_out[{index}]. "
                f"{placed.way_out(place.position)}"
            )


def _check_limits(tour: Tour, place: _Place) -> None:
    distance, speed = math.hypot(*place.position), math.hypot(*place.state[3:])
    if tour.max_range and distance > tour.max_range * (1 + ROUNDING):
        raise InputError(
            f"{place.who} {place.event} {distance:.10g} m from the origin, beyond the max_range of "
            f"{tour.max_range:.10g} m. Move it nearer, or raise max_range."
        )
    if tour.max_speed and speed > tour.max_speed * (1 + ROUNDING):
        raise InputError(
            f"{place.who} {place.event} at {speed:.10g} m/s, above the max_speed of "
            f"{tour.max_speed:.10g} m/s. Slow it down, or raise max_speed."
        )


def _check_separation(tour: Tour, places: list[_Place]) -> None:
    if not tour.min_separation:
        return
    for event in ("starts", "ends"):
        for first, second in combinations([place for place in places if place.event == event], 2):
            distance = math.dist(first.position, second.position)
            if distance < tour.min_separation - ROUNDING * math.hypot(*first.position, *second.position):
                raise InputError(
                    f"{second.who} {event} {distance:.10g} m from {first.who}, within the min_separation of "
                    f"{tour.min_separation:.10g} m. Move them apart, or lower min_separation."
                )

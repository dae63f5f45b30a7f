"""The checks on a tour that involve more than one of its keys, and the limits on its size."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rpo_opt.core.data import check_unique
from rpo_opt.core.errors import InputError, shown

if TYPE_CHECKING:
    from rpo_opt.core.units import Position
    from rpo_opt.missions.tour.mission import Tour

MAX_COUNTS = {"vehicles": 32, "targets": 64, "keep_out": 32}
MAX_STEPS = 5000
MIN_STEP = 1e-3
MAX_ORBITS = 200
MAX_ACCELERATION = 1e6
MAX_LEGS = 5e8


def check_tour(tour: Tour) -> None:
    """Raise InputError for the first fault."""
    _check_counts(tour)
    _check_grid(tour)
    _check_leg_count(tour)
    check_unique("vehicles", (vehicle.name for vehicle in tour.vehicles))
    check_unique("targets", (target.name for target in tour.targets))
    _check_dwells(tour)
    _check_zones(tour)


def _check_counts(tour: Tour) -> None:
    if not tour.vehicles:
        raise InputError("vehicles: the list is empty. Add a vehicle with a name and a position.")
    for key, limit in MAX_COUNTS.items():
        if (count := len(getattr(tour, key))) > limit:
            raise InputError(f"{key}: {count} entries are more than the limit of {limit}. Split the mission.")


def _check_grid(tour: Tour) -> None:
    duration, step = tour.duration, tour.step
    if duration > (longest := MAX_ORBITS * tour.orbit.period):
        raise InputError(
            f"duration: {duration:.10g} s is more than the limit of {MAX_ORBITS} orbits. "
            f"Shorten it to {math.floor(longest)} s or less."
        )
    if step < MIN_STEP:
        raise InputError(f"step: {step:g} s is less than the limit of {MIN_STEP:g} s. Lengthen it.")
    if step > duration:
        raise InputError(f"step: {step:.10g} s is longer than the duration, {duration:.10g} s. Shorten it.")
    if tour.steps > MAX_STEPS:
        raise InputError(
            f"step: {step:.10g} s makes {tour.steps:,} steps, more than the limit of {MAX_STEPS:,}. "
            f"Lengthen it to {duration / MAX_STEPS:.12g} s or more."
        )
    _check_multiple("duration", duration, step)


def _check_multiple(field: str, time: float, step: float) -> None:
    count = time / step
    if not math.isclose(count, round(count), rel_tol=1e-10):
        raise InputError(
            f"{field}: {time:.12g} s is no multiple of the step, {step:.12g} s. "
            f"Use {math.floor(count) * step:.12g} s or {math.ceil(count) * step:.12g} s, or change the step."
        )


def _check_leg_count(tour: Tour) -> None:
    types = len({(each.fuel_norm, each.thrust_norm, each.max_acceleration) for each in tour.vehicles})
    targets = len(tour.targets)
    if (legs := (targets * tour.steps) ** 2 * types) > MAX_LEGS:
        most = math.isqrt(int(MAX_LEGS) // types) // targets
        raise InputError(
            f"step: (targets x steps)^2 x vehicle types is ({targets} x {tour.steps})^2 x {types} "
            f"= {legs:.3g}, more than the limit of {MAX_LEGS:g}. "
            f"Lengthen the step to make at most {most} steps."
        )


def _check_dwells(tour: Tour) -> None:
    for index, target in enumerate(tour.targets):
        field = f"targets[{index}].dwell"
        if target.dwell > tour.duration:
            raise InputError(
                f"{field}: {target.dwell:.10g} s is longer than the duration, {tour.duration:.10g} s. "
                "Shorten it."
            )
        _check_multiple(field, target.dwell, tour.step)


def _check_zones(tour: Tour) -> None:
    for subject, position in _required_points(tour):
        for index, zone in enumerate(tour.keep_out):
            depth = -float(zone.clearance(np.subtract(position, zone.center)))
            # The surface is allowed, though a change of unit may round a point to just inside it.
            if depth > 1e-14 * max(map(abs, (*position, *zone.center))):
                raise InputError(f"{subject} {depth:g} m inside keep_out[{index}]. {zone.way_out(position)}")


def _required_points(tour: Tour) -> Iterator[tuple[str, Position]]:
    for index, vehicle in enumerate(tour.vehicles):
        yield f"vehicles[{index}] {shown(vehicle.name)} starts", vehicle.position
        if vehicle.end is not None and vehicle.end != "free":
            yield f"vehicles[{index}] {shown(vehicle.name)} ends", vehicle.end.position
    for index, target in enumerate(tour.targets):
        if target.motion == "fixed":
            yield f"targets[{index}] {shown(target.name)} lies", target.position

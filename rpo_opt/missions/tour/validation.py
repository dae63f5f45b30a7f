"""The checks on a tour that involve more than one of its keys, and the limits on its size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from rpo_opt.core.data import check_unique
from rpo_opt.core.errors import InputError, shown, suggestion
from rpo_opt.missions.tour.places import check_places
from rpo_opt.missions.tour.timing import check_timing

if TYPE_CHECKING:
    from rpo_opt.missions.tour.mission import Tour

MAX_COUNTS = {"vehicles": 32, "targets": 64, "keep_out": 32}
MAX_STEPS = 5000
MIN_STEP = 1e-3
MAX_ORBITS = 200
MAX_LEGS = 5e8


def check_tour(tour: Tour) -> None:
    """Raise InputError for the first fault."""
    _check_counts(tour)
    _check_grid(tour)
    _check_leg_count(tour)
    check_unique("vehicles", (vehicle.name for vehicle in tour.vehicles))
    check_unique("targets", (target.name for target in tour.targets))
    _check_names(tour)
    _check_spans(tour)
    check_timing(tour)
    _check_sun(tour)
    _check_min_burns(tour)
    check_places(tour)


def _check_counts(tour: Tour) -> None:
    if not tour.vehicles:
        raise InputError("vehicles: the list is empty. Add a vehicle with a name and a position.")
    for key, limit in MAX_COUNTS.items():
        if (count := len(getattr(tour, key))) > limit:
            raise InputError(f"{key}: {count} entries are more than the limit of {limit}. Split the mission.")


def _check_grid(tour: Tour) -> None:
    duration, step = tour.duration, tour.step
    for key, span in (("duration", duration), ("passive_safety", tour.passive_safety or 0)):
        if span > (longest := MAX_ORBITS * tour.orbit.period):
            raise InputError(
                f"{key}: {span:.10g} s is more than the limit of {MAX_ORBITS} orbits. "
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


def _check_spans(tour: Tour) -> None:
    for index, target in enumerate(tour.targets):
        spans = {
            "dwell": target.dwell,
            "approach.duration": target.approach.duration if target.approach else 0,
        }
        for key, span in spans.items():
            field = f"targets[{index}].{key}"
            if span > tour.duration:
                raise InputError(
                    f"{field}: {span:.10g} s is longer than the duration, {tour.duration:.10g} s. Shorten it."
                )
            _check_multiple(field, span, tour.step)


def _check_names(tour: Tour) -> None:
    targets, vehicles = [each.name for each in tour.targets], [each.name for each in tour.vehicles]
    for index, target in enumerate(tour.targets):
        _check_known(f"targets[{index}].after", target.after, "target", targets)
        _check_known(f"targets[{index}].vehicles", target.vehicles, "vehicle", vehicles)
    for index, zone in enumerate(tour.keep_out):
        if zone.attached_to is not None:
            _check_known(f"keep_out[{index}].attached_to", [zone.attached_to], "target", targets)


def _check_known(field: str, names: Sequence[str], noun: str, known: list[str]) -> None:
    for index, name in enumerate(names):
        if name not in known:
            mend = suggestion(name, known) if known else f"Add that {noun}."
            raise InputError(f"{field}: there is no {noun} {shown(name)}. {mend}")
        if name in names[:index]:
            raise InputError(f"{field}: {shown(name)} is listed twice. Remove one.")


def _check_sun(tour: Tour) -> None:
    if tour.sun is not None and tour.epoch is not None:
        raise InputError("sun and epoch each place the Sun, and an orbit file sets an epoch. Remove sun.")
    for index, target in enumerate(tour.targets):
        if target.max_sun_angle is None:
            continue
        field = f"targets[{index}].max_sun_angle"
        if tour.sun is None and tour.epoch is None:
            raise InputError(f"{field}: the Sun's direction is not given. Add sun = [x, y, z] or an epoch.")
        if not any((*target.offset, *target.state)):
            raise InputError(
                f"{field}: {shown(target.name)} is visited at the origin, which gives no direction to "
                "compare with the Sun's. Give it an offset."
            )


def _check_min_burns(tour: Tour) -> None:
    for index, vehicle in enumerate(tour.vehicles):
        if vehicle.min_burn is None or vehicle.max_acceleration is None:
            continue
        # A steerable thruster that is limited axis by axis is strongest along a diagonal.
        diagonal = (vehicle.fuel_norm, vehicle.thrust_norm) == ("l2", "linf")
        most = vehicle.max_acceleration * tour.step * (math.sqrt(3) if diagonal else 1)
        if vehicle.min_burn > most * (1 + 1e-12):
            raise InputError(
                f"vehicles[{index}].min_burn: {vehicle.min_burn:.10g} m/s is more than the {most:.10g} m/s "
                "that max_acceleration allows in one step. Lower it, or lengthen the step."
            )

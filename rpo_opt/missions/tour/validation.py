"""The checks on a tour that involve more than one of its keys, and the limits on its size."""

import math
from dataclasses import replace

from rpo_opt.core.data import check_unique
from rpo_opt.core.errors import InputError
from rpo_opt.missions.tour.constraints import CONSTRAINTS
from rpo_opt.missions.tour.constraints.validators import check_orbits, check_span
from rpo_opt.missions.tour.grid import Engine
from rpo_opt.missions.tour.mission import Tour

MAX_COUNTS = {"vehicles": 32, "targets": 64, "keep_out": 32}
MAX_STEPS = 5000
MIN_STEP = 1e-3
# The first keeps the bounds on the legs within 2 GB. Timeless legs need far less memory, but as much time.
MAX_LEGS, MAX_TIMELESS_LEGS = 5e8, 5e9


def check_tour(tour: Tour) -> None:
    """Raise InputError for the first fault."""
    _check_counts(tour)
    _check_grid(tour)
    # Other keys can tie a leg to its time too. The search, which knows them all, checks again.
    fixed = all(target.motion == "fixed" for target in tour.targets)
    check_leg_count(tour, timeless=fixed and not tour.orbit.eccentricity)
    check_unique("vehicles", (vehicle.name for vehicle in tour.vehicles))
    check_unique("targets", (target.name for target in tour.targets))
    for index, target in enumerate(tour.targets):
        check_span(tour, f"targets[{index}].dwell", target.dwell)
    if tour.truth and tour.truth.solar_pressure and tour.sun is None and tour.epoch is None:
        raise InputError(
            "truth.solar_pressure: the Sun's direction is not given. Add sun = [x, y, z] or an epoch."
        )
    for constraint in CONSTRAINTS:
        constraint.validate(tour)


def _check_counts(tour: Tour) -> None:
    if not tour.vehicles:
        raise InputError("vehicles: the list is empty. Add a vehicle with a name and a position.")
    for key, limit in MAX_COUNTS.items():
        if (count := len(getattr(tour, key))) > limit:
            raise InputError(f"{key}: {count} entries are more than the limit of {limit}. Split the mission.")


def _check_grid(tour: Tour) -> None:
    duration, step = tour.duration, tour.step
    check_orbits(tour, "duration", duration)
    if step < MIN_STEP:
        raise InputError(f"step: {step:g} s is less than the limit of {MIN_STEP:g} s. Lengthen it.")
    if step > duration:
        raise InputError(f"step: {step:.10g} s is longer than the duration, {duration:.10g} s. Shorten it.")
    if tour.steps > MAX_STEPS:
        raise InputError(
            f"step: {step:.10g} s makes {tour.steps:,} steps, more than the limit of {MAX_STEPS:,}. "
            f"Lengthen it to {duration / MAX_STEPS:.12g} s or more."
        )
    check_span(tour, "duration", duration)


def check_leg_count(tour: Tour, *, timeless: bool) -> None:
    """Refuse a tour with too many legs to compare. `timeless` legs cost the same whenever they depart."""
    types = len({(replace(Engine.of(each, tour), least=0.0), each.plume) for each in tour.vehicles})
    targets, limit = len(tour.targets), MAX_TIMELESS_LEGS if timeless else MAX_LEGS
    if (legs := (targets * tour.steps) ** 2 * types) > limit:
        most = math.isqrt(int(limit) // types) // targets
        raise InputError(
            f"step: (targets x steps)^2 x vehicle types is ({targets} x {tour.steps})^2 x {types} "
            f"= {legs:.3g}, more than the limit of {limit:g}. "
            f"Lengthen the step to make at most {most} steps."
        )

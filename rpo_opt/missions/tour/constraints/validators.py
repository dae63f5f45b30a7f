"""What the validation of several keys shares."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from rpo_opt.core.errors import InputError, shown, suggestion
from rpo_opt.core.units import Position
from rpo_opt.missions.tour.mission import Target, Tour, Vehicle

MAX_ORBITS = 200
# A limit may be met exactly, though a change of unit may round a value to just beyond it.
ROUNDING = 1e-14


class Place(NamedTuple):
    """A state that some vehicle must have. `event` is "starts", "ends" or "lies"."""

    who: str
    event: str
    state: tuple[float, ...]
    # The zones that do not apply there.
    through: tuple[int, ...] = ()

    @property
    def position(self) -> Position:
        return self.state[0], self.state[1], self.state[2]


def required_places(tour: Tour) -> Iterator[Place]:
    """The starts, the ends, and the visit points of fixed targets."""
    for index, vehicle in enumerate(tour.vehicles):
        who = f"vehicles[{index}] {shown(vehicle.name)}"
        through = vehicle.end_approach.through if vehicle.end_approach else ()
        at_once = vehicle.end_approach and vehicle.end_approach.duration > tour.duration - tour.step / 2
        yield Place(who, "starts", vehicle.state, through if at_once else ())
        if vehicle.end_state:
            yield Place(who, "ends", vehicle.end_state, through)
    for index, target in enumerate(tour.targets):
        if target.motion == "fixed":
            who = f"targets[{index}] {shown(target.name)}" + (
                ", with its offset," if any(target.offset) else ""
            )
            yield Place(who, "lies", (*np.add(target.position, target.offset), 0.0, 0.0, 0.0))


def check_orbits(tour: Tour, key: str, span: float) -> None:
    """Refuse a span of time that is too many orbits long."""
    if span > (longest := MAX_ORBITS * tour.orbit.period):
        raise InputError(
            f"{key}: {span:.10g} s is more than the limit of {MAX_ORBITS} orbits. "
            f"Shorten it to {math.floor(longest)} s or less."
        )


def check_span(tour: Tour, field: str, span: float) -> None:
    """Refuse a span of time that is longer than the tour, or no whole number of steps."""
    if span > tour.duration:
        raise InputError(
            f"{field}: {span:.10g} s is longer than the duration, {tour.duration:.10g} s. Shorten it."
        )
    step, count = tour.step, span / tour.step
    if not math.isclose(count, round(count), rel_tol=1e-10):
        raise InputError(
            f"{field}: {span:.12g} s is no multiple of the step, {step:.12g} s. "
            f"Use {math.floor(count) * step:.12g} s or {math.ceil(count) * step:.12g} s, or change the step."
        )


def check_zone_indices(tour: Tour, field: str, indices: Sequence[int]) -> None:
    """Refuse an index that is listed twice, or that no zone has."""
    for place, index in enumerate(indices):
        if index >= (count := len(tour.keep_out)):
            mend = f"They count from 0, so the last is {count - 1}." if count else "Add that zone."
            raise InputError(f"{field}: there is no keep_out[{index}]. {mend}")
        if index in indices[:place]:
            raise InputError(f"{field}: {index} is listed twice. Remove one.")


def check_known(field: str, names: Sequence[str], noun: str, bodies: Sequence[Target | Vehicle]) -> None:
    """Refuse a name that is listed twice, or that none of these targets or vehicles has."""
    known = [body.name for body in bodies]
    for index, name in enumerate(names):
        if name not in known:
            mend = suggestion(name, known) if known else f"Add that {noun}."
            raise InputError(f"{field}: there is no {noun} {shown(name)}. {mend}")
        if name in names[:index]:
            raise InputError(f"{field}: {shown(name)} is listed twice. Remove one.")

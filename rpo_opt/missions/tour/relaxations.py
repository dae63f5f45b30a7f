"""The ways to loosen a tour that has no plan. A new constraint adds one function to `RELAXATIONS`."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from rpo_opt.core.data import Data
from rpo_opt.core.errors import shown
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.validation import MAX_ACCELERATION, MAX_ORBITS, MAX_STEPS

Part = TypeVar("Part", bound=Data)

# Limits are stated to three figures, of which there are this many in each power of ten.
PER_DECADE = 900
# A probe's work grows with the square of targets x steps, so a longer tour is tried up to this size only.
MOST_ARRIVALS = 2000


class Change(NamedTuple):
    """New values for some of a tour's keys, the advice to make them, and the figure in that advice."""

    keys: Mapping[str, object]
    advice: str
    figure: str = ""


@dataclass(frozen=True)
class Ladder:
    """Ever larger changes, on rungs 1 to `top`. The search starts at `stride`; rung 0 changes nothing."""

    rung: Callable[[int], Change]
    top: int
    stride: int = 1


def switch(advice: str, **keys: object) -> Ladder:
    """A change that is made whole or not at all."""
    return Ladder(lambda _: Change(keys, advice), top=1)


def raising(
    start: float, most: float, unit: str, advice: str, keys: Callable[[float], Mapping[str, object]]
) -> Ladder:
    """A positive limit raised through the numbers of three figures. `advice` has {} for the figure."""
    base = _rank(start)

    def rung(number: int) -> Change:
        value = _ranked(base + number)
        figure = f"{value:g} {unit}"
        return Change(keys(value), advice.format(figure), figure)

    return Ladder(rung, _rank(most) - base, stride=PER_DECADE // 2)


def _ranked(rank: int) -> float:
    decade, figures = divmod(rank, PER_DECADE)
    # Read from text, so that the number probed is the number that the user will type.
    return float(f"{100 + figures}e{decade - 2}")


def _rank(value: float) -> int:
    """The rank of the greatest number of three figures that does not exceed the value."""
    figures, decade = f"{value:.2e}".replace(".", "").split("e")
    rank = int(decade) * PER_DECADE + int(figures) - 100
    return rank - (_ranked(rank) > value)


def _edited(parts: Sequence[Part], index: int, **keys: object) -> list[Part]:
    return [*parts[:index], parts[index].model_copy(update=keys), *parts[index + 1 :]]


def _without(parts: Sequence[Part], index: int) -> list[Part]:
    return [*parts[:index], *parts[index + 1 :]]


def _more_time(tour: Tour) -> Iterator[Ladder]:
    def rung(number: int) -> Change:
        figure = f"{(tour.steps + number) * tour.step:.12g} s"
        return Change({"duration": figure}, f"lengthen the duration to {figure}", figure)

    affordable = max(2 * tour.steps, MOST_ARRIVALS // max(len(tour.targets), 4))
    most = min(affordable, MAX_STEPS, math.floor(MAX_ORBITS * tour.orbit.period / tour.step))
    yield Ladder(rung, most - tour.steps, stride=max(tour.steps // 2, 1))


def _more_thrust(tour: Tour) -> Iterator[Ladder]:
    def keys(least: float) -> Mapping[str, object]:
        return {
            "vehicles": [
                each.model_copy(update={"max_acceleration": max(limit, least)})
                if (limit := each.max_acceleration)
                else each
                for each in tour.vehicles
            ]
        }

    if limits := [each.max_acceleration for each in tour.vehicles if each.max_acceleration]:
        whose = " wherever it is less" if len(tour.vehicles) > 1 else ""
        yield raising(min(limits), MAX_ACCELERATION, "m/s^2", "raise max_acceleration to {}" + whose, keys)


def _fewer_zones(tour: Tour) -> Iterator[Ladder]:
    for index in range(len(tour.keep_out)):
        yield switch(
            f"remove keep_out[{index}], which is in the way", keep_out=_without(tour.keep_out, index)
        )


def _free_ends(tour: Tour) -> Iterator[Ladder]:
    for index, vehicle in enumerate(tour.vehicles):
        if vehicle.end != "free":
            vehicles = _edited(tour.vehicles, index, end="free")
            yield switch(f'set end = "free" for {shown(vehicle.name)}', vehicles=vehicles)


def _shorter_dwells(tour: Tour) -> Iterator[Ladder]:
    def ladder(index: int) -> Ladder:
        target = tour.targets[index]
        steps = round(target.dwell / tour.step)

        def rung(number: int) -> Change:
            dwell = (steps - number) * tour.step
            figure = f"{dwell:.12g} s"
            advice = f"shorten the dwell at {shown(target.name)} to {figure}"
            return Change({"targets": _edited(tour.targets, index, dwell=dwell)}, advice, figure)

        return Ladder(rung, steps, stride=steps)

    return map(ladder, range(len(tour.targets)))


def _fewer_targets(tour: Tour) -> Iterator[Ladder]:
    for index, target in enumerate(tour.targets):
        yield switch(f"drop {shown(target.name)}", targets=_without(tour.targets, index))


# In the order in which the advice is given.
RELAXATIONS: tuple[Callable[[Tour], Iterator[Ladder]], ...] = (
    _more_time,
    _more_thrust,
    _fewer_zones,
    _free_ends,
    _shorter_dwells,
    _fewer_targets,
)

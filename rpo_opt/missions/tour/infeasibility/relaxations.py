"""The ways to loosen a tour that has no plan. A new constraint adds one function to `RELAXATIONS`."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from rpo_opt.core.data import Data
from rpo_opt.core.errors import shown
from rpo_opt.core.units import MAX_DISTANCE, MAX_SPEED
from rpo_opt.missions.tour.mission import MAX_ACCELERATION, Tour
from rpo_opt.missions.tour.validation import MAX_ORBITS, MAX_STEPS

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


def lowering(
    start: float, unit: str, subject: str, keys: Callable[[float | None], Mapping[str, object]]
) -> Ladder:
    """A positive demand lowered through the numbers of three figures to a thousandth of it, then removed."""
    base = _rank(start) + (_ranked(_rank(start)) < start)
    top = 3 * PER_DECADE + 1

    def rung(number: int) -> Change:
        if number == top:
            return Change(keys(None), f"remove {subject}")
        value = _ranked(base - number)
        figure = f"{value:g} {unit}"
        return Change(keys(value), f"lower {subject} to {figure}", figure)

    return Ladder(rung, top, stride=PER_DECADE // 2)


def keeping(tour: Tour, names: Collection[str]) -> dict[str, object]:
    """The keys of the tour with only these targets.

    A zone on a dropped target stays where it is if that target is fixed, and goes with it if it drifts.
    """
    dropped = {target.name: target for target in tour.targets if target.name not in names}
    targets = [
        target.model_copy(update={"after": tuple(name for name in target.after if name in names)})
        for target in tour.targets
        if target.name in names
    ]
    zones = []
    for zone in tour.keep_out:
        if zone.attached_to is None or zone.attached_to in names:
            zones.append(zone)
        elif (carrier := dropped[zone.attached_to]).motion == "fixed":
            zones.append(zone.left_at(carrier.position))
    return {"targets": targets, "keep_out": zones}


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
    for target in tour.targets:
        advice = f"drop {shown(target.name)}"
        if any(zone.attached_to == target.name for zone in tour.keep_out):
            advice += (
                " and its zones" if target.motion == "drifting" else ", leaving its zones where they are"
            )
        yield switch(advice, **keeping(tour, {other.name for other in tour.targets} - {target.name}))


def _wider_limits(tour: Tour) -> Iterator[Ladder]:
    if tour.max_range:
        yield raising(
            tour.max_range, MAX_DISTANCE, "m", "raise max_range to {}", lambda to: {"max_range": to}
        )
    if tour.max_speed:
        yield raising(tour.max_speed, MAX_SPEED, "m/s", "raise max_speed to {}", lambda to: {"max_speed": to})


def _smaller_margins(tour: Tour) -> Iterator[Ladder]:
    if tour.min_separation and len(tour.vehicles) > 1:
        yield lowering(tour.min_separation, "m", "min_separation", lambda to: {"min_separation": to})
    if tour.passive_safety and tour.keep_out:
        yield lowering(tour.passive_safety, "s", "passive_safety", lambda to: {"passive_safety": to})


def _setting(tour: Tour, index: int, key: str) -> Callable[[float | None], Mapping[str, object]]:
    return lambda value: {"vehicles": _edited(tour.vehicles, index, **{key: value})}


def _larger_budgets(tour: Tour) -> Iterator[Ladder]:
    for index, vehicle in enumerate(tour.vehicles):
        if vehicle.delta_v_budget:
            name = shown(vehicle.name).replace("{", "{{").replace("}", "}}")
            advice = f"raise the delta_v_budget of {name} to {{}}"
            yield raising(
                vehicle.delta_v_budget, MAX_SPEED, "m/s", advice, _setting(tour, index, "delta_v_budget")
            )


def _smaller_burns(tour: Tour) -> Iterator[Ladder]:
    for index, vehicle in enumerate(tour.vehicles):
        if vehicle.min_burn:
            subject = f"the min_burn of {shown(vehicle.name)}"
            yield lowering(vehicle.min_burn, "m/s", subject, _setting(tour, index, "min_burn"))


def _easier_visits(tour: Tour) -> Iterator[Ladder]:
    unset = {"window": None, "max_sun_angle": None, "approach": None, "after": (), "vehicles": ()}
    for index, target in enumerate(tour.targets):
        for key, value in unset.items():
            if getattr(target, key):
                targets = _edited(tour.targets, index, **{key: value})
                yield switch(f"remove `{key}` from {shown(target.name)}", targets=targets)


# In the order in which the advice is given.
RELAXATIONS: tuple[Callable[[Tour], Iterator[Ladder]], ...] = (
    _more_time,
    _more_thrust,
    _larger_budgets,
    _smaller_burns,
    _wider_limits,
    _smaller_margins,
    _fewer_zones,
    _free_ends,
    _shorter_dwells,
    _easier_visits,
    _fewer_targets,
)

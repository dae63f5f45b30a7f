"""The ways in which a key is loosened, step by step, in the search for a tour that has a plan."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from rpo_opt.core.data import Data
from rpo_opt.core.errors import shown
from rpo_opt.geometry.zones import Shape
from rpo_opt.missions.tour.mission import End, Target, Tour, Vehicle

Part = TypeVar("Part", bound=Data)
Place = TypeVar("Place", Target, End)

# Limits are stated to three figures, of which there are this many in each power of ten.
PER_DECADE = 900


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


def unsetting(tour: Tour, key: str) -> Iterator[Ladder]:
    """Remove this key from one target at a time."""
    for index, target in enumerate(tour.targets):
        if getattr(target, key):
            targets = edited(tour.targets, index, **{key: Target.model_fields[key].default})
            yield switch(f"remove `{key}` from {shown(target.name)}", targets=targets)


def vehicle_setting(tour: Tour, index: int, key: str) -> Callable[[object], Mapping[str, object]]:
    """A function from a value for one vehicle's key to the tour's changed keys."""
    return lambda value: {"vehicles": edited(tour.vehicles, index, **{key: value})}


def with_zones(tour: Tour, zones: Mapping[int, Shape]) -> dict[str, object]:
    """The keys of the tour with only these zones, given by their old indices, and every index made new."""
    numbers = {old: new for new, old in enumerate(zones)}

    def renumbered(indices: Sequence[int]) -> tuple[int, ...]:
        return tuple(numbers[index] for index in indices if index in numbers)

    def approached(place: Place) -> Place:
        if not place.approach:
            return place
        approach = place.approach.model_copy(update={"through": renumbered(place.approach.through)})
        return place.model_copy(update={"approach": approach})

    def flying(vehicle: Vehicle) -> Vehicle:
        kept, end = renumbered(tour.plume_zones(vehicle)), vehicle.end
        plume = vehicle.plume.model_copy(update={"zones": kept}) if vehicle.plume and kept else None
        return vehicle.model_copy(
            update={"plume": plume, "end": approached(end) if isinstance(end, End) else end}
        )

    return {
        "keep_out": list(zones.values()),
        "targets": [approached(target) for target in tour.targets],
        "vehicles": [flying(vehicle) for vehicle in tour.vehicles],
    }


def edited(parts: Sequence[Part], index: int, **keys: object) -> list[Part]:
    """The list with some keys of one item changed."""
    return [*parts[:index], parts[index].model_copy(update=keys), *parts[index + 1 :]]


def _ranked(rank: int) -> float:
    decade, figures = divmod(rank, PER_DECADE)
    # Read from text, so that the number probed is the number that the user will type.
    return float(f"{100 + figures}e{decade - 2}")


def _rank(value: float) -> int:
    """The rank of the greatest number of three figures that does not exceed the value."""
    figures, decade = f"{value:.2e}".replace(".", "").split("e")
    rank = int(decade) * PER_DECADE + int(figures) - 100
    return rank - (_ranked(rank) > value)

"""The ways to loosen a tour that has no plan: more time, fewer demands, and each constraint's own."""

import math
from collections.abc import Collection, Iterator

from rpo_opt.core.errors import shown
from rpo_opt.missions.tour.constraints import CONSTRAINTS
from rpo_opt.missions.tour.constraints.ladders import Change, Ladder, edited, switch, with_zones
from rpo_opt.missions.tour.constraints.validators import MAX_ORBITS
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.validation import MAX_STEPS

# A probe's work grows with the square of targets x steps, so a longer tour is tried up to this size only.
MOST_ARRIVALS = 2000


def relaxations(tour: Tour) -> list[list[Ladder]]:
    """The ladders of each sort, in the order in which the advice is given."""
    own = [constraint.loosen(tour) for constraint in CONSTRAINTS]
    sorts = [_more_time(tour), *own, _shorter_dwells(tour), _fewer_targets(tour)]
    return [list(ladders) for ladders in sorts]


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
    zones = {}
    for index, zone in enumerate(tour.keep_out):
        if zone.attached_to is None or zone.attached_to in names:
            zones[index] = zone
        elif (carrier := dropped[zone.attached_to]).motion == "fixed":
            zones[index] = zone.left_at(carrier.position)
    return with_zones(tour.model_copy(update={"targets": targets}), zones)


def _more_time(tour: Tour) -> Iterator[Ladder]:
    def rung(number: int) -> Change:
        figure = f"{(tour.steps + number) * tour.step:.12g} s"
        return Change({"duration": figure}, f"lengthen the duration to {figure}", figure)

    affordable = max(2 * tour.steps, MOST_ARRIVALS // max(len(tour.targets), 4))
    most = min(affordable, MAX_STEPS, math.floor(MAX_ORBITS * tour.orbit.period / tour.step))
    yield Ladder(rung, most - tour.steps, stride=max(tour.steps // 2, 1))


def _shorter_dwells(tour: Tour) -> Iterator[Ladder]:
    def ladder(index: int) -> Ladder:
        target = tour.targets[index]
        steps = round(target.dwell / tour.step)

        def rung(number: int) -> Change:
            dwell = (steps - number) * tour.step
            figure = f"{dwell:.12g} s"
            advice = f"shorten the dwell at {shown(target.name)} to {figure}"
            return Change({"targets": edited(tour.targets, index, dwell=dwell)}, advice, figure)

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

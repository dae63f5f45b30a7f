"""The checks that a tour's order and windows leave room for every visit."""

from __future__ import annotations

import math
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

from rpo_opt.core.errors import InputError, shown

if TYPE_CHECKING:
    from rpo_opt.missions.tour.mission import Target, Tour

# As a fraction of a step: room for rounding in a time, and no more.
TIME_TOLERANCE = 1e-6


def check_timing(tour: Tour) -> None:
    """Raise InputError for a cycle in `after`, or a window in which its stay cannot fit."""
    numbers = {target.name: index for index, target in enumerate(tour.targets)}
    ends: dict[str, int] = {}
    for name in _in_order(tour):
        target = tour.targets[numbers[name]]
        first, reason = _first_arrival(tour, target, ends)
        ends[name] = first + round(target.dwell / tour.step)
        if target.window is None:
            continue
        ending = f"the stay at {shown(name)} cannot end before {ends[name] * tour.step:.10g} s{reason}"
        field = f"targets[{numbers[name]}].window"
        if ends[name] >= tour.steps:
            raise InputError(
                f"{field}: {ending}, but must end before the tour does, at {tour.duration:.10g} s. "
                "Let it begin sooner, or lengthen the duration."
            )
        if ends[name] > target.window[1] / tour.step + TIME_TOLERANCE:
            raise InputError(
                f"{field}: it closes at {target.window[1]:.10g} s, but {ending}. Widen the window."
            )


def _in_order(tour: Tour) -> list[str]:
    try:
        return list(TopologicalSorter({target.name: target.after for target in tour.targets}).static_order())
    except CycleError as error:
        cycle = " after ".join(map(shown, reversed(error.args[1])))
        raise InputError(f"targets: no order can put {cycle}. Remove one of these from `after`.") from None


def _first_arrival(tour: Tour, target: Target, ends: dict[str, int]) -> tuple[int, str]:
    """The first step at which the stay may begin, and the reason unless that is its window alone."""
    opens = min(target.window[0], tour.duration) if target.window else 0.0
    options = [(max(1, math.ceil(opens / tour.step - TIME_TOLERANCE)), "")]
    if target.approach:
        options.append((round(target.approach.duration / tour.step), ", after its approach"))
    options += [(ends[name] + 1, f", after {shown(name)}") for name in target.after]
    return max(options, key=lambda option: option[0])

"""A target's `after`, `window` and `vehicles`: in what order it is visited, when, and by whom."""

import math
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from rpo_opt.core.errors import InputError, shown
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation
from rpo_opt.missions.tour.constraints.ladders import Ladder, unsetting
from rpo_opt.missions.tour.constraints.validators import check_known
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Target, Tour
from rpo_opt.missions.tour.rules import Rules

# Room for rounding in a window's ends, as a fraction of a step. Loading refuses only what is clearly wrong.
WINDOW_ROUNDING, CLEARLY_OUTSIDE = 1e-9, 1e-6


class Order(Constraint):
    """A stay begins at least a step after the end of each that it must follow."""

    def validate(self, tour: Tour) -> None:
        for index, target in enumerate(tour.targets):
            check_known(f"targets[{index}].after", target.after, "target", tour.targets)
        _in_order(tour)

    def restrict(self, grid: Grid, rules: Rules) -> None:
        targets = grid.mission.targets
        names = [target.name for target in targets]
        rules.orders += [(names.index(name), j) for j, target in enumerate(targets) for name in target.after]

    def formulate(self, formulation: Formulation) -> None:
        """order: Σ k visit[later, k] − Σ k visit[earlier, k] ≥ the earlier one's dwell + 1.

        An optional target adds N left_out, which lifts the row.
        """
        from rpo_opt.solvers.models.rows import dot

        model, rows = formulation.model, {}
        names = list(model.targets)
        for earlier, later in formulation.rules.orders:
            signs = {names[earlier]: -1, names[later]: 1}
            found = [(v, t, k) for t in signs for v in model.vehicles for k in model.arrivals[t]]
            gap = dot([signs[t] * k for _, t, k in found], [model.visit[at] for at in found])
            gap += formulation.grid.steps * sum(formulation.left_out(*signs))
            rows[names[earlier], names[later]] = gap >= int(formulation.grid.dwells[earlier]) + 1
        formulation.add("order", rows)

    def model_terms(self, grid: Grid) -> Mapping[str, int]:
        pairs = sum(len(target.after) for target in grid.mission.targets)
        return {"after": 2 * pairs * len(grid.engines) * grid.steps}

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        return unsetting(tour, "after")


class TimeWindow(Constraint):
    """A stay lies wholly within its target's window."""

    def validate(self, tour: Tour) -> None:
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
            if ends[name] > target.window[1] / tour.step + CLEARLY_OUTSIDE:
                raise InputError(
                    f"{field}: it closes at {target.window[1]:.10g} s, but {ending}. Widen the window."
                )

    def restrict(self, grid: Grid, rules: Rules) -> None:
        barred, steps = rules.bar("window"), np.arange(grid.steps + 1)
        for index, target in enumerate(grid.mission.targets):
            if target.window:
                earliest, latest = np.array(target.window) / grid.step + (-WINDOW_ROUNDING, WINDOW_ROUNDING)
                barred[:, index] = (steps < earliest) | (steps + grid.dwells[index] > latest)

    def formulate(self, formulation: Formulation) -> None:
        """window: Σ visit = 0 over the stays that reach outside the target's window."""
        formulation.add_barred("window")

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        return unsetting(tour, "window")


class ServedBy(Constraint):
    """A target that names its vehicles is visited by one of them."""

    def validate(self, tour: Tour) -> None:
        for index, target in enumerate(tour.targets):
            check_known(f"targets[{index}].vehicles", target.vehicles, "vehicle", tour.vehicles)
            if target.first_try:
                check_known(
                    f"targets[{index}].first_try", [target.first_try.vehicle], "vehicle", tour.vehicles
                )

    def restrict(self, grid: Grid, rules: Rules) -> None:
        barred, tour = rules.bar("served_by"), grid.mission
        for index, target in enumerate(tour.targets):
            if target.vehicles:
                barred[[each.name not in target.vehicles for each in tour.vehicles], index] = True

    def formulate(self, formulation: Formulation) -> None:
        """served_by: Σ visit = 0 for a vehicle that the target does not list."""
        formulation.add_barred("served_by")

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        return unsetting(tour, "vehicles")


def _in_order(tour: Tour) -> list[str]:
    try:
        return list(TopologicalSorter({target.name: target.after for target in tour.targets}).static_order())
    except CycleError as error:
        cycle = " after ".join(map(shown, reversed(error.args[1])))
        raise InputError(f"targets: no order can put {cycle}. Remove one of these from `after`.") from None


def _first_arrival(tour: Tour, target: Target, ends: dict[str, int]) -> tuple[int, str]:
    """The first step at which the stay may begin, and the reason unless that is its window alone."""
    opens = min(target.window[0], tour.duration) if target.window else 0.0
    options = [(max(1, math.ceil(opens / tour.step - CLEARLY_OUTSIDE)), "")]
    if target.approach:
        options.append((round(target.approach.duration / tour.step), ", after its approach"))
    optional = {each.name for each in tour.targets if each.reward is not None}
    options += [(ends[name] + 1, f", after {shown(name)}") for name in target.after if name not in optional]
    return max(options, key=lambda option: option[0])

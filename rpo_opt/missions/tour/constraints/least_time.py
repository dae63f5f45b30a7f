"""`minimize = "time"`: the last stay ends as soon as it can, and then the Δv is the least."""

import math
from collections.abc import Callable

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.errors import InputError
from rpo_opt.missions.tour.candidate import SearchResult
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Kicks
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.solvers.watch import Watch

# The share of the time left that one deadline gets, so that a hard one cannot starve the rest.
DEADLINE_SHARE = 0.25
UNDECIDED = "A sooner end was neither found nor ruled out."


class LeastTime(Constraint):
    """A method finds the least Δv under a deadline, and `soonest` bisects on that deadline."""

    def validate(self, tour: Tour) -> None:
        if tour.minimize != "time":
            return
        if not tour.targets:
            raise InputError(
                'minimize: "time" is the end of the last stay, and there are no targets. '
                'Make the destination a target, and set end = "free".'
            )
        for index, target in enumerate(tour.targets):
            if target.reward is not None:
                raise InputError(
                    f'targets[{index}].reward: a delta-v cannot be weighed against minimize = "time". '
                    "Remove one of the two."
                )

    def formulate(self, formulation: Formulation) -> None:
        """last_stay: finish ≥ Σ (k + dwell) visit[target, k], for each target. `finish` is in steps."""
        from rpo_opt.solvers.models.rows import dot

        model, rows = formulation.model, {}
        for target, dwell in zip(model.targets, formulation.grid.dwells.tolist(), strict=True):
            if model.finish:
                visits = [(vehicle, target, k) for vehicle in model.vehicles for k in model.arrivals[target]]
                ends = dot([k + dwell for *_, k in visits], [model.visit[at] for at in visits])
                rows[target] = model.finish[0] >= ends
        formulation.add("last_stay", rows)

    def set_start(self, formulation: Formulation, kicks: Kicks, burns: Floats) -> None:
        model = formulation.model
        dwells = dict(zip(model.targets, formulation.grid.dwells.tolist(), strict=True))
        for finish in model.finish.values():
            ends = (k + dwells[target] for (_, target, k), visit in model.visit.items() if visit.value)
            formulation.assign(finish, max(ends, default=0))


def soonest(grid: Grid, watch: Watch, cheapest: Callable[[Flags], SearchResult]) -> SearchResult:
    """Bisect on the deadline.

    `cheapest` finds the least Δv without the visits (target, arrival) given.
    """

    def by(deadline: int) -> SearchResult:
        with watch.muted():
            return cheapest(np.arange(grid.steps + 1) + grid.dwells[:, None] > deadline)

    with watch.hurried():
        first = by(grid.steps)
    if (best := first.candidate) is None:
        return first
    # No tour ends before `proved`. From `untried` on, no deadline has failed.
    finish = best.finish(grid)
    proved = untried = 1 + int(grid.dwells.max())
    while untried < watch.cutoff(finish) and not watch.stopped:
        watch.report(finish * grid.step, proved * grid.step)
        with watch.hurried(), watch.share(DEADLINE_SHARE * watch.remaining):
            candidate, bound, *_ = by(deadline := (untried + finish - 1) // 2)
        if candidate:
            best, finish = candidate, candidate.finish(grid)
        else:
            untried, proved = deadline + 1, deadline + 1 if bound == math.inf else proved
    watch.report(finish * grid.step, proved * grid.step)
    candidate, bound, message, _ = by(finish) if watch.gap < 1 else SearchResult(None, 0.0)
    if bound == math.inf:
        bound, message = 0.0, "The solver gave conflicting verdicts."
    if candidate and (candidate.finish(grid), candidate.fuel(grid)) < (finish, best.fuel(grid)):
        best = candidate
    if proved < watch.cutoff(best.finish(grid)):
        message = f"{UNDECIDED} {message}".strip()
    return SearchResult(best, bound, message, proved * grid.step)

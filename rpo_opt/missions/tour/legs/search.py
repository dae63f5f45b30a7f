"""The loop of the `legs` method: find the cheapest schedule under the bounds, refine its legs, repeat.

Whatever couples the legs is left out at first. A schedule that breaks it splits the search in parts.
"""

import heapq
import itertools
import math

import numpy as np

from rpo_opt.core.arrays import Flags
from rpo_opt.missions.tour.flight import INFEASIBLE, Flight, Outcome
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.choices import Choices
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.legs.subsets import Subsets
from rpo_opt.solvers.watch import Watch

UNSOLVED = "A leg is too badly conditioned to solve, so the gap stays open. Try another step."


class TourSearch:
    """Closes in on the optimum. `cost` is that of the best flight so far."""

    def __init__(self, grid: Grid, watch: Watch) -> None:
        self.grid, self._watch = grid, watch
        self.refiner = Refiner(grid, watch)
        allowed = np.isfinite(self.refiner.tables.stay)
        self._choices = Choices(allowed, np.zeros((0, *allowed.shape)), np.zeros(0))
        self._flight: Flight | None = None
        self.cost = math.inf
        self._open: list[tuple[float, int, Flags]] = []
        self._order = itertools.count(step=-1)
        # The least bound of a part that is no longer searched.
        self._closed = math.inf
        self._message = ""

    def restrict(self, further: Choices) -> None:
        """Add limits on the visits, before the search begins."""
        allowed, weights, upper = self._choices
        self._choices = Choices(
            allowed & further.allowed,
            np.concatenate([weights, further.weights]),
            np.concatenate([upper, further.upper]),
        )

    def run(self) -> Outcome:
        """Search until the best flight is proved within the gap, or the watch says stop."""
        self._keep(0.0, [self._choices.allowed])
        while self._open and not self._watch.stopped and not self._proves(self._open[0][0]):
            bound, _, allowed = heapq.heappop(self._open)
            self._explore(bound, allowed)
        bound = self._bound(self.cost)
        return Outcome(self._flight, bound, INFEASIBLE if bound == math.inf else self._message)

    def _explore(self, bound: float, allowed: Flags) -> None:
        """Settle one part of the search, or split it."""
        refiner, router = self.refiner, Subsets(self.refiner.tables, allowed)
        for round_ in itertools.count(1):
            if self._watch.stopped:
                break
            found, schedule = router.cheapest(self.cost)
            bound = max(bound, found)
            self._watch.report(self.cost, self._bound(bound))
            if schedule is None or self._proves(bound):
                break
            if parts := self._choices.split(allowed, schedule):
                return self._keep(bound, parts)
            learnt = refiner.refine(schedule)
            if round_.bit_count() == 1:
                refiner.dive(schedule)
            if improved := refiner.cost(schedule) < self.cost:
                self._flight, self.cost = refiner.flight(schedule), refiner.cost(schedule)
            elif not learnt:
                self._message = UNSOLVED
                break
            if improved or round_ % 8 == 0:
                router.prune(self.cost)
        self._closed = min(self._closed, bound)

    def _keep(self, bound: float, parts: list[Flags]) -> None:
        for part in parts:
            if (allowed := self._choices.narrowed(part)) is not None:
                heapq.heappush(self._open, (bound, next(self._order), allowed))

    def _bound(self, present: float) -> float:
        return min(present, self._closed, self._open[0][0] if self._open else math.inf)

    def _proves(self, bound: float) -> bool:
        return bound >= self._watch.cutoff(self.cost)

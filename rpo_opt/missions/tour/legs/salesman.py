"""Branch and bound on the travelling salesman's program, with plans from a local search near each node."""

import heapq
import itertools
import math
from collections.abc import Callable

import numpy as np

from rpo_opt.core.arrays import Flags
from rpo_opt.missions.tour.candidate import Schedule
from rpo_opt.missions.tour.legs.circuit import Circuit, Durations
from rpo_opt.missions.tour.legs.insertion import Inserter
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.solvers.watch import Watch

# The most of the time that goes to a program which leaves rules out, and so cannot close the gap.
RELAXED_SHARE = 0.8
# The orders that are tried near the root's solution, and how far they stray from it.
ORDERS_PER_TARGET, NOISES = 2, (0.01, 0.05, 0.15, 0.4)


class Salesman:
    """One vehicle's search. `offer` takes a schedule, and returns the cost of the incumbent after it."""

    def __init__(
        self, refiner: Refiner, allowed: Flags, watch: Watch, offer: Callable[[Schedule], float], cost: float
    ) -> None:
        self._refiner, self._watch, self._offer, self._cost = refiner, watch, offer, cost
        self._circuit = Circuit(refiner.tables, allowed, watch)
        self._timer = Inserter(refiner.tables, allowed, watch)
        self._open, self._order = [(0.0, 0, self._circuit.root)], itertools.count(-1, -1)
        # The least bound of a node that is no longer searched.
        self._closed = math.inf
        # The program knows how long each leg lasts, but not when it is flown.
        stays = zip(np.where(allowed[0], refiner.tables.stay[0], -1), refiner.grid.dwells, strict=True)
        self._untimed = all(np.ptp(stay[1 : -1 - dwell]) < 1e-9 for stay, dwell in stays)

    def run(self, *, alone: bool) -> float:
        """A bound on every schedule. It branches only if the mask is `alone` and bars no time."""
        watch, branching = self._watch, alone and self._untimed
        with watch.share(watch.remaining * (1 if branching else RELAXED_SHARE)):
            for turn in itertools.count():
                if not self._open or self._done(self._open[0][0]):
                    break
                bound, _, node = heapq.heappop(self._open)
                bound = self._settle(node, bound, root=not turn)
                for trial in range(1 if turn else ORDERS_PER_TARGET * len(self._refiner.grid.paths)):
                    if not self._done(bound):
                        self._try_order(NOISES[(turn + trial) % len(NOISES)], bound)
                children = self._circuit.split(node) if branching and not self._done(bound) else []
                self._closed = self._closed if children else min(self._closed, bound)
                for child in children:
                    heapq.heappush(self._open, (bound, next(self._order), child))
        return self._bound(math.inf)

    def _settle(self, node: Durations, bound: float, *, root: bool) -> float:
        """Solve the node's program and refine the legs that it uses, until nothing more is learnt."""
        for round_ in itertools.count(1):
            bound = max(bound, self._circuit.solve(node, self._watch.cutoff(self._cost)))
            self._watch.report(self._cost, self._bound(bound))
            if self._done(bound):
                break
            settled = not self._refiner.refine(self._circuit.legs())
            if settled or (root and round_.bit_count() == 1):
                self._try_order(0.0, bound)
            if settled:
                break
        return bound

    def _try_order(self, noise: float, bound: float) -> None:
        if route := self._timer.below(0, self._circuit.order(noise), self._cost):
            self._cost = self._offer((route,))
            self._watch.report(self._cost, self._bound(bound))

    def _bound(self, present: float) -> float:
        return min(present, self._closed, self._open[0][0] if self._open else math.inf)

    def _done(self, bound: float) -> bool:
        return self._watch.stopped or bound >= self._watch.cutoff(self._cost)

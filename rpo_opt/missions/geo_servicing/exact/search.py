"""The exact method: ever wider sweeps of labels, pruned by dominance and by relaxations."""

import math

import numpy as np

from rpo_opt.missions.geo_servicing.descent import account, descend, thrifty
from rpo_opt.missions.geo_servicing.exact.labels import sweep
from rpo_opt.missions.geo_servicing.exact.prices import tightening
from rpo_opt.missions.geo_servicing.exact.relaxation import Grid, Relaxation, relax
from rpo_opt.missions.geo_servicing.problem import Problem
from rpo_opt.solvers.watch import Watch

GREEDY_WIDTH, FIRST_WIDTH, GROWTH = 10, 1000, 5
# Visits that the labels of one length may hold in all, which limits memory.
MAX_ENTRIES = 8_000_000


class Search:
    """The best order so far and a proved bound, which is −∞ if there is no campaign."""

    def __init__(self, problem: Problem, watch: Watch) -> None:
        self.problem, self.watch = problem, watch
        self.order: list[int] | None = None
        self.value, self.bound = problem.floor, problem.ceiling

    @property
    def over(self) -> bool:
        """Whether the gap is closed or the watch has stopped."""
        closed = self.order is not None and -self.bound >= self.watch.cutoff(-self.value)
        return closed or self.bound == -math.inf or self.watch.stopped

    def run(self) -> None:
        """Search until it is over, or the labels would outgrow memory."""
        self._offer(thrifty(self.problem))
        self._sweep([], GREEDY_WIDTH)
        grid, least = Grid(self.problem), math.inf
        relaxations: list[Relaxation] = []
        for relaxation, bound in tightening(grid, self.order, self.watch):
            if bound < least:
                # Prices help at first and hinder near the end, so the relaxation without them stays.
                relaxations, least = [relaxation, *relaxations[-1:]], bound
                self.bound = min(self.bound, bound)
                self._sweep(relaxations, FIRST_WIDTH)
            if self.over:
                return
        relaxations += self._local(grid, relaxations)
        width, widest = FIRST_WIDTH, MAX_ENTRIES // self.problem.most
        while not self.over and width < widest:
            width = min(GROWTH * width, widest)
            self._sweep(relaxations, width)

    def _local(self, grid: Grid, relaxations: list[Relaxation]) -> list[Relaxation]:
        """Prices on the best order's clients alone: routes like it get no credit for distant clients."""
        if self.order is None or len(relaxations) < 2:
            return []
        prices = np.zeros(self.problem.size + 1)
        prices[[*self.order, -1]] = relaxations[0].prices[[*self.order, -1]]
        local = relax(grid, prices, np.arange(self.problem.size), self.watch)
        return [local] if local else []

    def _offer(self, order: list[int]) -> None:
        order = descend(self.problem, order, self.watch)
        value, cost = account(self.problem, order)
        if cost <= self.problem.budget and value > self.value:
            self.order, self.value = order, value

    def _sweep(self, relaxations: list[Relaxation], width: int) -> None:
        found = sweep(self.problem, relaxations, width, self.value, self.watch)
        if found.order is not None:
            self.order, self.value = found.order, found.value
            self._offer(found.order)
        self.bound = max(min(self.bound, found.unexplored), self.value)
        if self.order is None and self.bound == self.value:
            self.bound = -math.inf
        self.watch.report(math.inf if self.order is None else -self.value, -self.bound)

"""The exact method: good campaigns by local search, and ever wider sweeps of labels for the proof."""

import math
from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Ints
from rpo_opt.missions.geo_servicing.exact.labels import sweep
from rpo_opt.missions.geo_servicing.exact.prices import tightening
from rpo_opt.missions.geo_servicing.exact.relaxation import RouteRelaxation, TimeRiskGrid, relax
from rpo_opt.missions.geo_servicing.problem import CampaignProblem
from rpo_opt.solvers.evolution.operators import MOVES, rearranged
from rpo_opt.solvers.watch import Watch

GREEDY_WIDTH, FIRST_WIDTH, GROWTH = 10, 1000, 5
# While the prices are tuned, a sweep is narrowed so that it judges about this many extensions.
FIRST_CHILDREN = 1_000_000
# Visits that the labels of one length may hold in all, which limits memory.
MAX_ENTRIES = 8_000_000


class ExactSearch:
    """The best order so far and a proved bound, which is −∞ if there is no campaign."""

    def __init__(self, problem: CampaignProblem, watch: Watch) -> None:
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
        grid, least = TimeRiskGrid(self.problem), math.inf
        relaxations: list[RouteRelaxation] = []
        first = max(min(FIRST_WIDTH, FIRST_CHILDREN // (self.problem.travel.shape[1] * self.problem.most)), 1)
        for relaxation, bound in tightening(grid, self.order, self.watch):
            if bound < least:
                # Prices help at first and hinder near the end, so the relaxation without them stays.
                relaxations, least = [relaxation, *relaxations[-1:]], bound
                self.bound = min(self.bound, bound)
                self._sweep(
                    relaxations, first * (GROWTH if len(relaxations) > 1 and first < FIRST_WIDTH else 1)
                )
            if self.over:
                return
        relaxations += self._local(grid, relaxations)
        width, widest = first, MAX_ENTRIES // self.problem.most
        while not self.over and width < widest:
            width = min(GROWTH * width, widest)
            self._sweep(relaxations, width)

    def _local(self, grid: TimeRiskGrid, relaxations: list[RouteRelaxation]) -> list[RouteRelaxation]:
        """Prices on the best order's clients alone: routes like it get no credit for distant clients."""
        if self.order is None or len(relaxations) < 2:
            return []
        prices = np.zeros(self.problem.size + 1)
        own = [*(step % self.problem.size for step in self.order), -1]
        prices[own] = relaxations[0].prices[own]
        local = relax(grid, prices, np.arange(self.problem.size), self.watch)
        return [local] if local else []

    def _offer(self, order: list[int]) -> None:
        order = descend(self.problem, order, self.watch)
        value, cost = account(self.problem, order)
        if cost <= self.problem.budget and value > self.value:
            self.order, self.value = order, value

    def _sweep(self, relaxations: list[RouteRelaxation], width: int) -> None:
        found = sweep(self.problem, relaxations, width, self.value, self.watch)
        if found.order is not None:
            self.order, self.value = found.order, found.value
            self._offer(found.order)
        self.bound = max(min(self.bound, found.unexplored), self.value)
        if self.order is None and self.bound == self.value:
            self.bound = -math.inf
        self.watch.report(math.inf if self.order is None else -self.value, -self.bound)


def thrifty(problem: CampaignProblem) -> list[int]:
    """The order of least Δv among those that, from some first client, always take the cheapest next."""
    length = max(problem.least, int(problem.contracted.sum()))
    rows = np.arange(problem.size)
    orders, free = np.zeros((problem.size, length), int), np.ones((problem.size, problem.size), bool)
    for place in range(length):
        owed = free & problem.contracted
        allowed = np.where(owed.sum(axis=1, keepdims=True) < length - place, free, owed)
        costs = problem.cost[orders[:, place - 1], : problem.size] if place else 1 - np.eye(problem.size)
        orders[:, place] = np.where(allowed, costs, math.inf).argmin(axis=1)
        free[rows, orders[:, place]] = False
    return list(orders[problem.follow(orders)[2][:, -1].argmin()].tolist()) if length else []


def account(problem: CampaignProblem, order: list[int]) -> tuple[float, float]:
    """The campaign's value with this order, and the Δv that the order takes."""
    _, values, costs = problem.follow(np.array([order], int))
    return (float(values[0, -1]), float(costs[0, -1])) if order else (problem.earned, 0.0)


def descend(problem: CampaignProblem, order: list[int], watch: Watch) -> list[int]:
    """Change the order while that brings it nearer to the budget, or else raises its value."""
    value, cost = account(problem, order)
    standing, moved = (round(max(cost - problem.budget, 0), 6), -value), bool(order)
    while moved and not watch.stopped:
        moved = False
        for orders in _neighbours(problem, np.array(order)):
            _, values, costs = problem.follow(orders)
            excess = np.maximum(costs[:, -1] - problem.budget, 0).round(6)
            best = np.lexsort((-values[:, -1], excess))[0]
            if (rank := (float(excess[best]), -float(values[best, -1]))) < standing:
                order, standing, moved = orders[best].tolist(), rank, True
    return order


def _neighbours(problem: CampaignProblem, order: Ints) -> Iterator[Ints]:
    """Batches of orders: rearrangements, a client traded for an unserved one, and other rates on two legs."""
    first, last = np.triu_indices(len(order), 1)
    for move in MOVES if len(first) else ():
        yield rearranged(np.tile(order, (len(first), 1)), np.full(len(first), move), first, last)
    rates, clients = np.divmod(order, problem.size)
    others = np.setdiff1d(np.arange(problem.size), clients)
    for place in np.flatnonzero(~problem.contracted[clients]) if len(others) else ():
        traded = np.tile(order, (len(others), 1))
        traded[:, place] = others + rates[place] * problem.size
        yield traded
    if len(problem.rates) > 1:
        # The last row changes nothing, so one leg may go faster or slower alone.
        changes = np.eye(len(order) + 1, len(order), dtype=int)
        paced = (rates + changes[:, None] - changes).reshape(-1, len(order)).clip(0, len(problem.rates) - 1)
        yield clients + paced * problem.size

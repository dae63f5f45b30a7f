"""Find the prices that make the relaxation tight, by column generation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.missions.geo_servicing.exact.labels import extended, last_clients, start
from rpo_opt.missions.geo_servicing.exact.relaxation import (
    HOPELESS,
    SHARP,
    RouteRelaxation,
    TimeRiskGrid,
    relax,
)
from rpo_opt.missions.geo_servicing.problem import CampaignProblem
from rpo_opt.solvers.watch import Watch

ROUNDS, STEPS, ROUTES = 12, 15, 100
# Prices are good enough when they could lower the bound by no more than this share of the fees.
TOLERANCE = 1e-3
SMOOTHING = 0.5


class RoutePool:
    """The relaxed routes met so far, and the prices that are best against them."""

    def __init__(self, problem: CampaignProblem) -> None:
        self.problem = problem
        self.scale = max(problem.ceiling - problem.earned, 1.0)
        self.routes: dict[tuple[int, ...], tuple[float, float]] = {}

    def add(self, routes: Ints) -> None:
        """Remember routes of one length, with their values and Δv."""
        if routes.size:
            _, values, costs = self.problem.follow(routes)
            for route, value, cost in zip(routes.tolist(), values[:, -1], costs[:, -1], strict=True):
                self.routes[tuple(route)] = value, cost

    @property
    def _visited(self) -> Ints:
        return np.asarray(np.concatenate(list(self.routes)) % self.problem.size)

    @property
    def clients(self) -> Ints:
        """Those on any route, or under contract."""
        return np.union1d(self._visited, np.flatnonzero(self.problem.contracted))

    def prices(self) -> tuple[Floats, float] | None:
        """Minimise the greatest priced value of a known route. Any prices give a valid bound."""
        problem, limited = self.problem, self.problem.budget < math.inf
        values, costs = np.array(list(self.routes.values())).T
        owners = np.repeat(np.arange(len(values)), [len(route) for route in self.routes])
        visits = sparse.coo_matrix(
            (np.ones(len(owners)), (owners, self._visited)), (len(values), problem.size)
        )
        # The last variable is the greatest value of a route, with its visits and its Δv paid for.
        left = problem.budget - costs if limited else 0 * costs
        rows: Any = sparse.hstack(
            [-visits, sparse.coo_matrix(np.column_stack([left, -np.ones(len(values))]))]
        )
        cap = (problem.ceiling - problem.floor) / self.scale
        limits = [(-cap * owed, cap) for owed in problem.contracted]
        # The small extra cost keeps prices at zero where they do no good.
        cost = np.append(1 + 1e-6 * ~problem.contracted, [0, 1])
        found = linprog(cost, rows, -values / self.scale, bounds=[*limits, (0, cap * limited), (None, None)])
        if found.x is None:
            return None
        prices = found.x[:-1] * self.scale
        signed = np.append(problem.contracted, False)
        return np.where(signed, prices, np.maximum(prices, 0)), float(
            found.x[-1] + found.x[:-2].sum()
        ) * self.scale


def tightening(
    grid: TimeRiskGrid, known: list[int] | None, watch: Watch
) -> Iterator[tuple[RouteRelaxation, float]]:
    """Relaxations over all clients, each with its bound: first without prices, then with better ones.

    Between them, prices are tuned over just the clients that good routes use, which is much quicker.
    """
    problem, master = grid.problem, RoutePool(grid.problem)
    master.add(np.array([known or []], int))
    prices, everyone, least = np.zeros(problem.size + 1), np.arange(problem.size), math.inf
    tolerance, sharp = TOLERANCE * master.scale, TimeRiskGrid(problem, SHARP)
    for turn in range(ROUNDS):
        if (whole := relax(sharp if turn else grid, prices, everyone, watch)) is None:
            return
        bound = _explore(whole, master)
        yield whole, bound
        if abs(bound - least) <= tolerance or not master.routes:
            return
        least, among, before = min(least, bound), master.clients, prices
        aim, floor = math.inf if turn else bound, -math.inf
        for _ in range(STEPS):
            if (answer := master.prices()) is None or min(aim, bound) <= answer[1] + tolerance:
                break
            trial = SMOOTHING * prices + (1 - SMOOTHING) * answer[0]
            if (part := relax(grid, trial, among, watch)) is None:
                return
            value = _explore(part, master)
            # The grid's rounding keeps the two figures from meeting, so the search ends when neither moves.
            stalled, floor = max(aim - value, answer[1] - floor) < tolerance / 2, answer[1]
            if value < aim:
                prices, aim = trial, value
            if stalled:
                break
        if turn and prices is before:
            return


def _explore(relaxation: RouteRelaxation, master: RoutePool) -> float:
    """Give the master the best relaxed route from each good first client, and return the bound."""
    problem, prices = master.problem, relaxation.prices
    labels, bound = start(problem), -math.inf
    for done in range(1, problem.most + 1):
        last, clients = last_clients(problem, labels), np.tile(np.arange(problem.size), len(problem.rates))
        time = labels.time[:, None] + problem.travel[last] + problem.duration[clients]
        risk = labels.risk[:, None] + problem.risk[clients]
        hope = (
            problem.gain(clients, time, risk)
            + relaxation.to_come(done, clients, time, risk)
            - prices[clients]
        )
        hope += relaxation.refund(labels.spent[:, None] + problem.cost[last])
        if done == 1:
            bound = float(hope.max() + problem.earned + prices[:-1].sum())
            parent, step = (
                np.zeros(min(ROUTES, len(clients)), int),
                np.argsort(-hope[0], kind="stable")[:ROUTES],
            )
        else:
            hope[clients == last[:, None]] = HOPELESS
            parent, step = np.arange(len(last)), hope.argmax(axis=1)
        kept = hope[parent, step] > HOPELESS / 2
        labels = extended(problem, labels, parent[kept], step[kept])
        if done >= problem.least:
            master.add(labels.route)
    # Stopping at once is a campaign too, when the visits that are due have all been made.
    return bound if problem.least or problem.contracted.any() else max(bound, problem.earned)

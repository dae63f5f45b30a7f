"""Find the prices that make the relaxation tight, by column generation."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.missions.geo_servicing.exact.labels import extended, start
from rpo_opt.missions.geo_servicing.exact.relaxation import HOPELESS, Grid, Relaxation, relax
from rpo_opt.missions.geo_servicing.problem import Problem
from rpo_opt.solvers.watch import Watch

ROUNDS, STEPS, ROUTES = 12, 15, 100
# Prices are good enough when they could lower the bound by no more than this share of the fees.
TOLERANCE = 1e-3
SMOOTHING = 0.5


class Master:
    """The relaxed routes met so far, and the prices that are best against them."""

    def __init__(self, problem: Problem) -> None:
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
    def clients(self) -> Ints:
        """Those on any route, or under contract."""
        return np.union1d(np.concatenate(list(self.routes)), np.flatnonzero(self.problem.contracted))

    def prices(self) -> tuple[Floats, float] | None:
        """Minimise the greatest priced value of a known route. Any prices give a valid bound."""
        problem, limited = self.problem, self.problem.budget < math.inf
        values, costs = np.array(list(self.routes.values())).T
        unused = 1 - np.array([np.bincount(route, minlength=problem.size) for route in self.routes])
        left = problem.budget - costs if limited else 0 * costs
        rows = np.column_stack([unused, left, -np.ones(len(values))])
        cap = (problem.ceiling - problem.floor) / self.scale
        limits = [(-cap * owed, cap) for owed in problem.contracted]
        # The small cost keeps prices at zero where they do no good.
        cost = np.append(1e-6 * ~problem.contracted, [0, 1])
        found = linprog(cost, rows, -values / self.scale, bounds=[*limits, (0, cap * limited), (None, None)])
        if found.x is None:
            return None
        prices = found.x[:-1] * self.scale
        signed = np.append(problem.contracted, False)
        return np.where(signed, prices, np.maximum(prices, 0)), float(found.x[-1]) * self.scale


def tightening(grid: Grid, known: list[int] | None, watch: Watch) -> Iterator[tuple[Relaxation, float]]:
    """Relaxations over all clients, each with its bound: first without prices, then with better ones.

    Between them, prices are tuned over just the clients that good routes use, which is much quicker.
    """
    problem, master = grid.problem, Master(grid.problem)
    master.add(np.array([known or []], int))
    prices, everyone, aim = np.zeros(problem.size + 1), np.arange(problem.size), -math.inf
    for _ in range(ROUNDS):
        if (whole := relax(grid, prices, everyone, watch)) is None:
            return
        bound = _explore(whole, master)
        yield whole, bound
        if bound <= aim + TOLERANCE * master.scale or not master.routes:
            return
        among, aim = master.clients, bound
        for _ in range(STEPS):
            answer = master.prices()
            if answer is None or aim <= answer[1] + TOLERANCE * master.scale:
                break
            trial = SMOOTHING * prices + (1 - SMOOTHING) * answer[0]
            if (part := relax(grid, trial, among, watch)) is None:
                return
            if (value := _explore(part, master)) < aim:
                prices, aim = trial, value
        if aim == bound:
            return


def _explore(relaxation: Relaxation, master: Master) -> float:
    """Give the master the best relaxed route from each good first client, and return the bound."""
    problem, prices = master.problem, relaxation.prices
    labels, bound = start(problem), -math.inf
    for done in range(1, problem.most + 1):
        count = len(labels.time)
        parent, client = np.divmod(np.arange(count * problem.size), problem.size)
        young = extended(problem, labels, parent, client)
        unpaid = prices[:-1].sum() - prices[young.route].sum(axis=1) + relaxation.refund(young.spent)
        hope = young.value + unpaid + relaxation.to_come(done, client, young.time, young.risk)
        if done == 1:
            bound, best = float(hope.max()), np.argsort(-hope, kind="stable")[:ROUTES]
        else:
            hope[client == young.route[:, -2]] = HOPELESS
            best = hope.reshape(count, problem.size).argmax(axis=1) + problem.size * np.arange(count)
        labels = young.rows(best[hope[best] > HOPELESS / 2])
        if done >= problem.least:
            master.add(labels.route)
    # Stopping at once is a campaign too, when the visits that are due have all been made.
    return bound if problem.least or problem.contracted.any() else max(bound, problem.earned)

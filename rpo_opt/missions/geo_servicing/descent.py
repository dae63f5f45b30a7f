"""Good campaigns without proof, which let the exact method prune early and explain a small budget."""

import math
from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Ints
from rpo_opt.missions.geo_servicing.problem import Problem
from rpo_opt.solvers.evolution.operators import MOVES, rearranged
from rpo_opt.solvers.watch import Watch


def thrifty(problem: Problem) -> list[int]:
    """The order of least Δv among those that, from some first client, always take the cheapest next."""
    length = max(problem.least, int(problem.contracted.sum()))
    rows = np.arange(problem.size)
    orders, free = np.zeros((problem.size, length), int), np.ones((problem.size, problem.size), bool)
    for place in range(length):
        owed = free & problem.contracted
        allowed = np.where(owed.sum(axis=1, keepdims=True) < length - place, free, owed)
        costs = problem.cost[orders[:, place - 1]] if place else 1 - np.eye(problem.size)
        orders[:, place] = np.where(allowed, costs, math.inf).argmin(axis=1)
        free[rows, orders[:, place]] = False
    return list(orders[problem.follow(orders)[2][:, -1].argmin()].tolist()) if length else []


def account(problem: Problem, order: list[int]) -> tuple[float, float]:
    """The campaign's value with this order, and the Δv that the order takes."""
    _, values, costs = problem.follow(np.array([order], int))
    return (float(values[0, -1]), float(costs[0, -1])) if order else (problem.earned, 0.0)


def descend(problem: Problem, order: list[int], watch: Watch) -> list[int]:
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


def _neighbours(problem: Problem, order: Ints) -> Iterator[Ints]:
    """Batches of orders: rearrangements, and one client traded for an unserved one."""
    first, last = np.triu_indices(len(order), 1)
    for move in MOVES if len(first) else ():
        yield rearranged(np.tile(order, (len(first), 1)), np.full(len(first), move), first, last)
    others = np.setdiff1d(np.arange(problem.size), order)
    for place in np.flatnonzero(~problem.contracted[order]) if len(others) else ():
        traded = np.tile(order, (len(others), 1))
        traded[:, place] = others
        yield traded

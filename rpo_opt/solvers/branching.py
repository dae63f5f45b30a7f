"""A resumable best-first search over either-or constraints on a fuel problem."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers.fuel import FuelProblem, FuelSolver, Rows
from rpo_opt.solvers.watch import Watch

# Given burns, the ways to mend their worst violation; None if they break nothing.
Remedies = Callable[[Floats], list[Rows] | None]

# Costs this close are the same to the solvers.
CLOSE = 1 - 2e-7


class _Node(NamedTuple):
    cost: float
    order: int
    rows: tuple[Rows, ...]
    burns: Floats


class Search:
    """Closes in on one nonconvex problem: `bound` from below, `cost` and `burns` from above."""

    def __init__(self, problem: FuelProblem, remedies: Remedies, solver: FuelSolver) -> None:
        self._problem, self._remedies, self._solver = problem, remedies, solver
        # Among equal costs the newest node comes first, so that a plateau is crossed depth-first.
        self._order = itertools.count(step=-1)
        self.root = solver.solve(problem)
        self.cost = math.inf
        self.burns = self.root.burns
        self._open = [_Node(self.root.cost, 0, (), self.root.burns)] if self.root.cost < math.inf else []

    @property
    def bound(self) -> float:
        """No burns that keep every constraint cost less."""
        return self.cost if self.exact else self._open[0].cost

    @property
    def exact(self) -> bool:
        """Whether `cost` is the optimum: infinite if there are no such burns."""
        return not self._open or self._open[0].cost >= self.cost * CLOSE

    def raise_bound(self, goal: float, watch: Watch, nodes: int) -> None:
        """Expand at most this many nodes, and stop when the bound passes the goal."""
        for _ in range(nodes):
            if self.exact or self.bound > goal or watch.stopped:
                return
            for child in self._expand(heapq.heappop(self._open)):
                heapq.heappush(self._open, child)

    def dive(self, watch: Watch, nodes: int) -> None:
        """Look depth-first for cheaper burns that keep every constraint."""
        known = self.cost
        stack = [] if self.exact else [heapq.heappop(self._open)]
        for _ in range(nodes):
            if not stack or self.cost < known or watch.stopped:
                break
            stack += sorted(self._expand(stack.pop()), reverse=True)
        for node in stack:
            heapq.heappush(self._open, node)

    def _expand(self, node: _Node) -> list[_Node]:
        remedies = self._remedies(node.burns)
        if remedies is None:
            self.cost, self.burns = node.cost, node.burns
            return []
        children = []
        for remedy in remedies:
            rows = (*node.rows, remedy)
            cost, burns, _ = self._solver.solve(self._problem, rows)
            if cost < self.cost * CLOSE:
                children.append(_Node(max(cost, node.cost), next(self._order), rows, burns))
        return children

"""A resumable best-first search over either-or constraints on a fuel problem."""

import heapq
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.solvers.min_fuel.cones import Run
from rpo_opt.solvers.min_fuel.problem import CEILING, Basis, FuelProblem, FuelSolution, Rows, solve_fuel
from rpo_opt.solvers.min_fuel.screening import screen, too_dear
from rpo_opt.solvers.watch import Watch

# Given burns, the ways to mend their worst violation; None if they break nothing. The last row of each
# should be the one that they break most.
Remedies = Callable[[Floats], list[Rows] | None]
# A quicker search of the same problem, from its root's basis, for the cheapest burns under a ceiling.
# It gives whether it ended, and the cost (infinite with none) and the burns of the best that it found.
Shortcut = Callable[[Basis, float], tuple[bool, float, Floats]]

# Costs this close are the same to the solvers.
CLOSE = 1 - 2e-7
# More remedies than this are screened before they are solved, up to this multiple of their parent's cost.
FEW, HORIZON = 8, 1.3
# Added to that multiple, so that a parent that costs nothing still has its remedies screened.
LEAST_HORIZON = 1e-2
# A burn with no component above this does not count as fired. Cone solvers leave such specks.
UNFIRED = 1e-8
# The guide's share in a first restart. Steps of the golden ratio spread the later ones evenly.
FIRST_SHARE, GOLDEN = 0.9, (math.sqrt(5) - 1) / 2
# A restart gives up after so many remedies that are too dear.
MOST_MISSES = 3


class Floor(NamedTuple):
    """The least fuel that some components of the burns take, which no equation couples to the others."""

    components: Flags
    cost: float

    def lacking(self, rows: tuple[Rows, ...], burns: Floats) -> float:
        """What must be added to the cost of a node's optimum. It is nothing if the node's rows couple them.

        Otherwise the other components are at their own optimum, and can only become dearer.
        """
        lacking = self.cost - float(np.abs(burns[self.components]).sum())
        if lacking <= 0 or any(block.balls for block in rows):
            return 0.0
        coupled = rows and couples(np.concatenate([block.matrix for block in rows]), self.components)
        return 0.0 if coupled else lacking


def couples(matrix: Floats, components: Flags) -> bool:
    """Whether any row involves both these components and others."""
    used = matrix != 0
    return bool(((used @ components) & (used @ ~components)).any())


class _Node(NamedTuple):
    cost: float
    order: int
    rows: tuple[Rows, ...]
    # None until the node is solved. Its cost is then only a bound, and its basis is its parent's.
    burns: Floats | None
    basis: Basis | None


class Search:
    """Branch and bound on one problem: `bound` is the lower bound, `cost` and `burns` the incumbent."""

    def __init__(
        self,
        problem: FuelProblem,
        remedies: Remedies,
        shortcut: Shortcut | None = None,
        floor: Floor | None = None,
    ) -> None:
        self.problem, self._remedies, self._shortcut, self._floor = problem, remedies, shortcut, floor
        # Among equal costs the newest node comes first, so that a plateau is crossed depth-first.
        self._order = itertools.count(step=-1)
        self._shares = ((FIRST_SHARE + turn * GOLDEN) % 1 for turn in itertools.count())
        self.root = solve_fuel(problem)
        self.cost = math.inf
        self.burns = self.root.burns
        self._open: list[_Node] = []
        # The least bound of a node that the solvers failed on.
        self._unsolved = math.inf
        self._keep(self.root, 0.0, (), self._open)

    @property
    def bound(self) -> float:
        """No burns that keep every constraint cost less."""
        return min(self.cost if self.finished else self._open[0].cost, self._unsolved)

    @property
    def finished(self) -> bool:
        """Whether there is no more to learn. Unless a solver failed, `cost` is then the optimum."""
        return not self._open or self._open[0].cost >= self.cost * CLOSE

    @property
    def quick(self) -> bool:
        """Whether it has a shortcut that has not failed."""
        return self._shortcut is not None

    def raise_bound(self, goal: float, watch: Watch, nodes: int) -> None:
        """Expand at most this many nodes, and stop when the bound passes the goal."""
        if self._cut_short(goal + LEAST_HORIZON):
            return
        for _ in range(nodes):
            if self.finished or self.bound > goal or watch.stopped:
                return
            for child in self._expand(heapq.heappop(self._open)):
                heapq.heappush(self._open, child)

    def dive(self, watch: Watch, nodes: int, *, ceiling: float = math.inf, screening: bool = True) -> None:
        """Look depth-first for cheaper burns that keep every constraint, until a node reaches the ceiling.

        Without `screening`, it takes the remedy that the burns are nearest to, which is quicker.
        """
        known = self.cost
        if self._cut_short(ceiling) or self.cost < known:
            return
        stack = [] if self.finished else [heapq.heappop(self._open)]
        for _ in range(nodes):
            if not stack or self.cost < known or stack[-1].cost >= ceiling or watch.stopped:
                break
            stack += sorted(self._expand(stack.pop(), screening), reverse=True)
        for node in stack:
            heapq.heappush(self._open, node)

    def plunge(self, watch: Watch, nodes: int) -> None:
        """Follow the nearest remedies from the cheapest node, and give up at the first that is too dear.

        Each plunge begins at another node, where a dive would spend its time among the last one's siblings.
        """
        children = [] if self.finished else [heapq.heappop(self._open)]
        for _ in range(nodes):
            if not children or watch.stopped:
                break
            children.remove(nearest := min(children))
            for node in children:
                heapq.heappush(self._open, node)
            children = self._expand(nearest, screening=False)
        for node in children:
            heapq.heappush(self._open, node)

    def restart(self, watch: Watch, nodes: int, guide: Floats | None = None) -> None:
        """Look for cheaper burns from the root again, by the remedies that are nearest to a blend.

        The blend is of each node's burns and the guide, by default the incumbent. Its share changes from
        call to call. This sheds the early choices to which a dive stays bound, and leaves the tree alone.
        """
        guide = self.burns if guide is None else guide
        share, solution, rows, misses = next(self._shares), self.root, tuple[Rows, ...](), 0
        for _ in range(nodes):
            if not solution.cost < self.cost * CLOSE or watch.stopped:
                return
            burns = solution.burns
            if (fewer := _fewer_firings(self.problem, rows, burns)) is not None:
                remedies = fewer[::-1]
            elif (found := self._remedies(burns)) is not None:
                blend = share * guide + (1 - share) * burns
                remedies = sorted(found, key=lambda each: (each.lower - each.matrix @ blend).max())
            else:
                self.cost, self.burns = solution.cost, burns
                return
            basis, solution = solution.basis, solution._replace(cost=math.inf)
            for remedy in remedies:
                solution = solve_fuel(self.problem, (*rows, remedy), basis, self.cost)
                if solution.cost < self.cost * CLOSE:
                    rows = (*rows, remedy)
                    break
                if (misses := misses + 1) > MOST_MISSES:
                    return

    def _cut_short(self, ceiling: float) -> bool:
        """Let the shortcut search up to the ceiling; False if it cannot, and then it is not asked again."""
        if self._shortcut is None or self.root.basis is None or self.finished:
            return False
        ended, cost, burns = self._shortcut(self.root.basis, ceiling := min(ceiling, self.cost, CEILING))
        if cost < self.cost:
            self.cost, self.burns = cost, burns
        if not ended:
            self._shortcut = None
        elif self.cost <= ceiling or ceiling == CEILING:
            self._open = []
        else:
            # Until the shortcut fails, the root is the only node.
            self._open = [root._replace(cost=max(root.cost, ceiling)) for root in self._open]
        return ended

    def _expand(self, node: _Node, screening: bool = True) -> list[_Node]:
        children: list[_Node] = []
        if node.burns is None:
            if too_dear(self.problem, node.rows, node.basis, self.cost * CLOSE):
                return children
            self._keep(
                solve_fuel(self.problem, node.rows, node.basis, self.cost), node.cost, node.rows, children
            )
            return children
        if (fewer := _fewer_firings(self.problem, node.rows, node.burns)) is not None:
            return [
                _Node(node.cost, next(self._order), (*node.rows, each), None, node.basis) for each in fewer
            ]
        remedies = self._remedies(node.burns)
        if remedies is None:
            if node.cost < self.cost:
                self.cost, self.burns = node.cost, node.burns
            return []
        if len(remedies) > (1 if self.problem.steerable else FEW):
            return self._screened(node, node.burns, remedies, screening)
        return self._solved(node, remedies)

    def _solved(self, node: _Node, remedies: list[Rows]) -> list[_Node]:
        children: list[_Node] = []
        for remedy in remedies:
            rows = (*node.rows, remedy)
            self._keep(solve_fuel(self.problem, rows, node.basis, self.cost), node.cost, rows, children)
        return children

    def _screened(self, node: _Node, burns: Floats, remedies: list[Rows], screening: bool) -> list[_Node]:
        keys = Rows(
            np.array([each.matrix[-1] for each in remedies]), np.array([each.lower[-1] for each in remedies])
        )
        ceiling = min(self.cost, HORIZON * node.cost + LEAST_HORIZON)
        bounds = np.full(len(remedies), node.cost)
        if screening:
            bounds = screen(self.problem, node.rows, burns, node.basis, keys, ceiling).clip(node.cost)
        # Of equal bounds, the remedy that the burns are nearest to comes first.
        return [
            _Node(bounds[index], next(self._order), (*node.rows, remedies[index]), None, node.basis)
            for index in (keys.matrix @ burns - keys.lower).argsort().tolist()
            if bounds[index] < self.cost * CLOSE
        ]

    def _keep(self, solution: FuelSolution, known: float, rows: tuple[Rows, ...], nodes: list[_Node]) -> None:
        """Add a solved node to the list, unless it is too dear. `known` is its parent's bound."""
        if math.isnan(cost := solution.cost):
            self._unsolved = min(self._unsolved, known)
            return
        if self._floor and cost < self.cost:
            cost += self._floor.lacking(rows, solution.burns)
        if cost < self.cost * CLOSE:
            nodes.append(_Node(max(cost, known), next(self._order), rows, solution.burns, solution.basis))


def fired(burns: Floats) -> list[int]:
    """The numbers of the burns that fire."""
    return [int(burn) for burn in np.flatnonzero(np.abs(burns).reshape(-1, 3).max(axis=1) > UNFIRED)]


def _fewer_firings(problem: FuelProblem, rows: tuple[Rows, ...], burns: Floats) -> list[Rows] | None:
    """Branches for the first run whose burns are too many or too close; None if there is no such run.

    Either the largest burn is off; or it fires and the next is off; and so on, until those that fire bar
    one of the others. The last branch, which keeps the largest burns, is the likeliest to have a solution.
    """
    first = 0
    for run in problem.runs:
        numbers, first = range(first, first + run.burns), first + run.burns
        if run.most >= run.burns and run.spacing <= 1:
            continue
        culprits = [burn for burn in fired(burns) if burn in numbers]
        if len(culprits) <= run.most:
            close = [pair for pair in itertools.pairwise(culprits) if pair[1] - pair[0] < run.spacing]
            culprits = sorted({burn for pair in close for burn in pair})
        if not culprits:
            continue
        on = sorted({burn for block in rows for burn in block.on if burn in numbers})
        queue = sorted(set(culprits) - set(on), key=lambda burn: np.abs(burns[3 * burn : 3 * burn + 3]).sum())
        none, branches = Rows(np.empty((0, len(burns))), np.empty(0)), []
        while set(culprits).isdisjoint(off := _barred(run, numbers, on)):
            branches.append(none._replace(off=(*off, queue[-1]), on=tuple(on)))
            on.append(queue.pop())
        return [*branches, none._replace(off=off, on=tuple(on))]
    return None


def _barred(run: Run, numbers: range, on: list[int]) -> tuple[int, ...]:
    """The run's burns that cannot fire if these do."""
    near = {other for burn in on for other in range(burn - run.spacing + 1, burn + run.spacing)}
    return tuple(burn for burn in numbers if burn not in on and (burn in near or len(on) >= run.most))

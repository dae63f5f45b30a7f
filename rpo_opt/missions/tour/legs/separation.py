"""Keeping vehicles apart on one schedule: legs that come too close are solved again, together."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.candidate import Schedule
from rpo_opt.missions.tour.legs.leg import Leg, LegProblem
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.rule_forms import Avoid
from rpo_opt.missions.tour.rules import HOME, TOLERANCE
from rpo_opt.solvers.min_fuel.branching import Search
from rpo_opt.solvers.min_fuel.problem import FuelProblem, Rows
from rpo_opt.solvers.watch import Watch

ROUND = 10
# The shares of the gap between which a group of legs stops its search.
LEAST_GAP_SHARE, MOST_GAP_SHARE = 0.5, 0.95
# The optimum usually lies near the bound, and is hard to find. Ever fewer rounds begin with so many restarts.
RESTARTS = 2


class Conflict(NamedTuple):
    """Where two legs, by their places in a group, come closest."""

    depth: float
    pair: tuple[int, int]
    rule: Avoid
    row: Floats
    step: int
    arc: int


class Separated(NamedTuple):
    """The best burns that keep apart, if any were found; a bound; and the legs that came too close."""

    burns: dict[Leg, Floats] | None
    bound: float
    crowded: list[Leg]


class Group:
    """Some legs, each with the stay that follows it, as one fuel problem."""

    def __init__(self, refiner: Refiner, legs: tuple[Leg, ...], solver: str | None) -> None:
        self.legs, self._grid, self._solver = legs, refiner.grid, solver
        self._parts = [LegProblem(self._grid, refiner.rules, leg) for leg in legs]
        self._edges = np.cumsum([0, *(len(part.problem.limits) for part in self._parts)])
        self._pairs = []
        assert refiner.rules.separation is not None
        for (i, one), (j, other) in itertools.combinations(enumerate(legs), 2):
            first, stop = max(one.departure, other.departure), min(self._end(one), self._end(other))
            if one.vehicle != other.vehicle and first < stop:
                self._pairs.append((i, j, first, stop, self._between(refiner.rules.separation, one, other)))

    def search(self) -> Search:
        """A new search for the group's cheapest burns."""
        from scipy.linalg import block_diag

        problems = [part.problem for part in self._parts]
        joint = FuelProblem(
            block_diag(*(each.effect for each in problems)),
            np.concatenate([each.miss for each in problems]),
            np.concatenate([each.limits for each in problems]),
            tuple(run for each in problems for run in each.runs),
            self._solver,
        )
        return Search(joint, self._remedies)

    def shares(self, burns: Floats) -> dict[Leg, Floats]:
        """Each leg's part of the group's burns."""
        return dict(zip(self.legs, np.split(burns, self._edges[1:-1]), strict=True))

    def conflict(self, burns: Mapping[Leg, Floats]) -> Conflict | None:
        """The deepest loss of separation, if there is one."""
        rows = np.zeros((len(self.legs), self._grid.steps + 1, 9))
        for each, leg, part in zip(rows, self.legs, self._parts, strict=True):
            if leg.destination != HOME:
                each[:] = self._grid.staying(leg.destination)
            each[leg.departure : leg.arrival] = part.rows(burns[leg])[: leg.arrival - leg.departure]
        deepest, worst = TOLERANCE * self._grid.length, None
        for i, j, first, stop, rule in self._pairs:
            apart = rows[i, first:stop] - rows[j, first:stop]
            depths = rule.depths(apart, first)
            offset, arc = divmod(int(depths.argmax()), depths.shape[1])
            if depths[offset, arc] > deepest:
                deepest = depths[offset, arc]
                worst = Conflict(deepest, (i, j), rule, apart[offset], first + offset, arc)
        return worst

    def _remedies(self, burns: Floats) -> list[Rows] | None:
        shares = self.shares(burns)
        for index, (leg, part) in enumerate(zip(self.legs, self._parts, strict=True)):
            if (own := part.remedies(shares[leg])) is not None:
                return [rows._replace(matrix=self._widened(index, rows.matrix)) for rows in own]
        if (conflict := self.conflict(shares)) is None:
            return None
        _, pair, rule, row, step, arc = conflict
        (coefficients, lower), choices = rule.remedies(row, step, arc)
        matrix = np.zeros((len(lower), len(burns)))
        for index, sign in zip(pair, (1, -1), strict=True):
            leg = self.legs[index]
            if step < leg.arrival:
                own_matrix, constant = self._parts[index].affine(step, sign * coefficients)
                matrix += self._widened(index, own_matrix)
            else:
                constant = sign * coefficients @ self._grid.staying(leg.destination)[step]
            lower = lower - constant
        matrix, lower = matrix / self._grid.length, lower / self._grid.length
        return [Rows(matrix[choice], lower[choice]) for choice in choices]

    def _widened(self, index: int, matrix: Floats) -> Floats:
        wide = np.zeros((len(matrix), self._edges[-1]))
        wide[:, self._edges[index] : self._edges[index + 1]] = matrix
        return wide

    def _end(self, leg: Leg) -> int:
        return leg.arrival + (0 if leg.destination == HOME else int(self._grid.dwells[leg.destination]))

    def _between(self, rule: Avoid, one: Leg, other: Leg) -> Avoid:
        """The rule for the difference of two legs' rows."""
        for leg, sign in ((one, 1), (other, -1)):
            if leg.destination in rule.shifts:
                centers = rule.centers.copy()
                centers[leg.arrival :] -= sign * rule.shifts[leg.destination][leg.arrival :]
                rule = replace(rule, centers=centers)
        return rule


class Separator:
    """Keeps a resumable search for each group of legs that has been in conflict."""

    def __init__(self, refiner: Refiner, watch: Watch) -> None:
        self._refiner, self._watch = refiner, watch
        self._searches: dict[tuple[Leg, ...], tuple[Group, Search]] = {}

    def fly(self, schedule: Schedule, alone: Mapping[Leg, Floats], ceiling: float, rounds: int) -> Separated:
        """Mend the legs' own best burns, until the bound reaches the ceiling or the rounds run out."""
        refiner, burns = self._refiner, dict(alone)
        whole = Group(refiner, tuple(alone), None)
        groups: dict[Leg, tuple[Leg, ...]] = {leg: (leg,) for leg in whole.legs}
        bounds: dict[tuple[Leg, ...], float] = {(leg,): refiner.tables.bound(leg) for leg in whole.legs}
        stays, crowded = refiner.visits_cost(schedule), list[Leg]()
        while (conflict := whole.conflict(burns)) is not None:
            parts = {groups[whole.legs[index]] for index in conflict.pair}
            legs = crowded = sorted(leg for part in parts for leg in part)
            floor = sum(bounds.pop(part) for part in parts)
            gap = self._gap_left({leg: burns[leg] for leg in whole.legs if (leg,) in bounds}, floor)
            own = {leg: burns[leg] for leg in legs}
            group, search = self._solved(own, ceiling - stays - sum(bounds.values()), gap, rounds)
            bounds[group.legs] = max(floor, search.bound * refiner.grid.speed)
            if search.cost == math.inf or len(parts) == 1:
                return Separated(None, stays + sum(bounds.values()), crowded)
            groups |= dict.fromkeys(legs, group.legs)
            burns |= group.shares(search.burns)
        return Separated(burns, stays + sum(bounds.values()), crowded)

    def _gap_left(self, lone: Mapping[Leg, Floats], least: float) -> float:
        """The gap that a group which costs at least so much may keep, beside that of the legs in no group."""
        refiner = self._refiner
        bound = sum(map(refiner.tables.bound, lone))
        taken = (sum(map(refiner.delta_v, lone, lone.values())) - bound) / max(bound + least, 1e-30)
        return max(MOST_GAP_SHARE * self._watch.gap - taken, LEAST_GAP_SHARE * self._watch.gap)

    def _solved(
        self, burns: Mapping[Leg, Floats], ceiling: float, gap: float, rounds: int
    ) -> tuple[Group, Search]:
        """The search of these legs. Their burns so far guide it to its first solution."""
        legs, guide = tuple(burns), np.concatenate(list(burns.values()))
        if legs not in self._searches:
            group = Group(self._refiner, legs, self._watch.solver)
            self._searches[legs] = group, group.search()
        group, search = self._searches[legs]
        ceiling /= self._refiner.grid.speed

        def goal() -> float:
            return min(ceiling, search.cost * (1 - gap))

        def done() -> bool:
            return search.finished or search.bound >= goal() or self._watch.stopped

        for round_ in range(1, rounds + 1):
            for _ in range(RESTARTS if round_.bit_count() <= 2 else 0):
                if not done():
                    search.restart(self._watch, 10 * ROUND, guide if search.cost == math.inf else None)
            if done():
                break
            search.raise_bound(goal(), self._watch, ROUND)
            if search.cost == math.inf and round_.bit_count() == 1 and not done():
                search.dive(self._watch, 10 * ROUND)
        return group, search

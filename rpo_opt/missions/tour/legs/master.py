"""The linear program that blends routes: each target served once, each vehicle flying one route."""

from array import array
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import highspy
import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.candidate import Route
from rpo_opt.missions.tour.legs.leg import route_legs
from rpo_opt.missions.tour.legs.tables import Tables
from rpo_opt.solvers.backends.highs import new_highs

# Weights below this are rounding.
LEAST_WEIGHT = 1e-7


class Blend(NamedTuple):
    """The optimum in m/s; the multipliers of the targets, vehicles and budgets; and the routes in use."""

    cost: float
    duals: Floats
    weights: dict[tuple[int, Route], float]
    lacking: bool


class Master:
    """Its first columns stand in for whatever no route supplies, at a penalty or for a target's reward."""

    def __init__(self, tables: Tables, penalty: float) -> None:
        self._tables, grid = tables, tables.grid
        self._targets, self._vehicles, self._unit = len(grid.paths), len(grid.engines), grid.speed
        self._spare = self._targets + self._vehicles
        self._highs = new_highs(presolve="off", simplex_strategy=4)
        lower = np.append(np.ones(self._spare), np.full(self._vehicles, -np.inf))
        upper, none = np.append(np.ones(self._spare), grid.budgets / self._unit), np.empty(0, np.int32)
        self._highs.addRows(len(lower), lower, upper, 0, none, none, none)
        for row in range(self._spare):
            self._highs.addCol(0.0, 0.0, np.inf, 1, np.array([row], np.int32), np.ones(1))
        self._columns: set[tuple[int, Route]] = set()
        self.routes: list[tuple[int, Route]] = []
        # Each route's cost in the program and that of its stays, and where its legs lie in the tables.
        self._costs, self._stays = array("d"), array("d")
        self._legs, self._firsts = array("q"), array("q")
        # Beside each leg, where its arrival lies in a mask; −1 for a route's last.
        self._visits = array("q")
        self._loops: set[int] = set()
        self.charge(penalty, np.full(self._targets, np.inf))

    def charge(self, penalty: float, omissions: Floats) -> None:
        """Set the penalty, and what it costs to leave out each target that may be, in m/s."""
        costs = np.append(omissions, np.full(self._vehicles, np.inf))
        self._required = np.isinf(costs)
        spare = np.arange(self._spare, dtype=np.int32)
        self._highs.changeColsCost(self._spare, spare, np.where(self._required, penalty, costs) / self._unit)

    def add(self, vehicle: int, route: Route) -> bool:
        """Offer a route; False if it is known, or cannot be flown."""
        if (vehicle, route) in self._columns:
            return False
        tables = self._tables
        legs = [tables.position(leg) for leg in route_legs(tables.grid, vehicle, route)]
        stays = sum(tables.stay[vehicle, target, arrival] for target, arrival in route)
        if (cost := (tables.bounds[legs].sum(dtype=float) + stays) / self._unit) == np.inf:
            return False
        counts = Counter(target for target, _ in route)
        rows = np.array([*counts, self._targets + vehicle, self._spare + vehicle], np.int32)
        count = len(rows) - (tables.grid.budgets[vehicle] == np.inf)
        self._highs.addCol(cost, 0.0, np.inf, count, rows, np.array([*counts.values(), 1.0, cost]))
        self._columns.add((vehicle, route))
        if len(counts) < len(route):
            self._loops.add(len(self.routes))
        self.routes.append((vehicle, route))
        times = tables.grid.steps + 1
        self._visits.extend([*((vehicle * self._targets + target) * times + at for target, at in route), -1])
        self._costs.append(cost)
        self._stays.append(stays)
        self._firsts.append(len(self._legs))
        self._legs.extend(legs)
        return True

    def keep(self, allowed: Flags) -> None:
        """Use only the routes that keep within this mask."""
        barred = np.add.reduceat(np.append(~allowed, False)[self._visits], self._firsts) if self.routes else 0
        usable = (barred == 0) & np.isfinite(self._costs)
        columns = self._spare + np.arange(len(usable), dtype=np.int32)
        self._highs.changeColsBounds(
            len(usable), columns, np.zeros(len(usable)), np.where(usable, np.inf, 0.0)
        )

    def drop(self, allows: Callable[[Route], bool]) -> None:
        """Give up for good the routes with a loop that are no longer allowed."""
        for column in [each for each in self._loops if not allows(self.routes[each][1])]:
            self._loops.remove(column)
            self._stays[column] = np.inf

    def solve(self) -> Blend | None:
        """The best blend under the present leg bounds; None if HiGHS fails."""
        self._update()
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()
            self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution, cost = self._highs.getSolution(), self._highs.getObjectiveValue()
        spare, weights = np.split(np.array(solution.col_value), [self._spare])
        duals = np.array(solution.row_dual)
        duals[: self._spare] *= self._unit
        used = {self.routes[at]: float(weights[at]) for at in np.flatnonzero(weights > LEAST_WEIGHT)}
        return Blend(cost * self._unit, duals, used, bool(spare[self._required].max() > LEAST_WEIGHT))

    def _update(self) -> None:
        """Raise the routes' costs to what the tables now give."""
        if not self.routes:
            return
        legs = np.add.reduceat(self._tables.bounds[self._legs], self._firsts, dtype=float)
        costs = (legs + self._stays) / self._unit
        changed, self._costs = np.flatnonzero(costs != self._costs), array("d", costs.tobytes())
        for column in changed[costs[changed] == np.inf].tolist():
            self._highs.changeColBounds(self._spare + column, 0.0, 0.0)
        changed = changed[costs[changed] < np.inf]
        self._highs.changeColsCost(len(changed), self._spare + changed, costs[changed])
        budgets = self._tables.grid.budgets
        for column in changed.tolist() if budgets.min() < np.inf else ():
            if budgets[vehicle := self.routes[column][0]] < np.inf:
                self._highs.changeCoeff(self._spare + vehicle, self._spare + column, costs[column])

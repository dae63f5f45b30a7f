"""The linear program that blends routes: each target served once, each vehicle flying one route."""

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
        self._columns: dict[tuple[int, Route], int] = {}
        self.routes: list[tuple[int, Route]] = []
        self._costs: list[float] = []
        self.charge(penalty, np.full(self._targets, np.inf))

    def charge(self, penalty: float, omissions: Floats) -> None:
        """Set the penalty, and what it costs to leave out each target that may be, in m/s."""
        costs = np.append(omissions, np.full(self._vehicles, np.inf))
        self._required = np.isinf(costs)
        spare = np.arange(self._spare, dtype=np.int32)
        self._highs.changeColsCost(self._spare, spare, np.where(self._required, penalty, costs) / self._unit)

    def add(self, vehicle: int, route: Route) -> bool:
        """Offer a route; False if it is known, or cannot be flown."""
        if (vehicle, route) in self._columns or (cost := self._cost(vehicle, route)) == np.inf:
            return False
        targets, counts = np.unique([target for target, _ in route], return_counts=True)
        rows = np.array([*targets, self._targets + vehicle, self._spare + vehicle], np.int32)
        self._highs.addCol(cost, 0.0, np.inf, len(rows), rows, np.array([*counts, 1.0, cost]))
        self._columns[vehicle, route] = len(self.routes)
        self.routes.append((vehicle, route))
        self._costs.append(cost)
        return True

    def keep(self, usable: Flags) -> None:
        """Use only these of the routes so far."""
        usable = usable & np.isfinite(self._costs)
        columns = self._spare + np.arange(len(usable), dtype=np.int32)
        self._highs.changeColsBounds(
            len(usable), columns, np.zeros(len(usable)), np.where(usable, np.inf, 0.0)
        )

    def solve(self) -> Blend | None:
        """The best blend under the present leg bounds; None if HiGHS fails."""
        while True:
            self._highs.run()
            if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                self._highs.clearSolver()
                self._highs.run()
            if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return None
            solution, cost = self._highs.getSolution(), self._highs.getObjectiveValue()
            spare, weights = np.split(np.array(solution.col_value), [self._spare])
            used = np.flatnonzero(weights > LEAST_WEIGHT).tolist()
            duals = np.array(solution.row_dual)
            duals[: self._spare] *= self._unit
            # A route's cost is brought up to date only when the route is used.
            if not sum(map(self._update, used)):
                blend = {self.routes[column]: float(weights[column]) for column in used}
                return Blend(
                    cost * self._unit, duals, blend, bool(spare[self._required].max() > LEAST_WEIGHT)
                )

    def _update(self, column: int) -> bool:
        vehicle, route = self.routes[column]
        if (cost := self._cost(vehicle, route)) == self._costs[column]:
            return False
        self._costs[column] = cost
        if cost == np.inf:
            self._highs.changeColBounds(self._spare + column, 0.0, 0.0)
        else:
            self._highs.changeColCost(self._spare + column, cost)
            self._highs.changeCoeff(self._spare + vehicle, self._spare + column, cost)
        return True

    def _cost(self, vehicle: int, route: Route) -> float:
        tables = self._tables
        legs = sum(map(tables.bound, route_legs(tables.grid, vehicle, route)))
        cost = float(legs + sum(tables.stay[vehicle, *visit] for visit in route))
        return cost / self._unit

"""A good schedule from part of one, by cheapest insertion and by moving one target at a time."""

import math
from functools import cache

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.candidate import Route, Schedule
from rpo_opt.missions.tour.legs import routes
from rpo_opt.missions.tour.legs.tables import Tables
from rpo_opt.solvers.watch import Watch

Order = tuple[int, ...]

SWEEPS = 3
# A route beyond its vehicle's budget counts the excess this many times over.
PENALTY = 100.0


class Inserter:
    """Times each order of targets as well as the leg bounds allow."""

    def __init__(self, tables: Tables, allowed: Flags, watch: Watch) -> None:
        self.costs, self._idle, self._watch = tables.costs(allowed), tables.idle, watch
        self._budgets, omissions = tables.grid.budgets, tables.omissions(allowed)
        self._optional = {target: cost for target, cost in enumerate(omissions.tolist()) if cost < math.inf}
        self._cost = cache(self._timed_cost)

    def completed(self, orders: list[Order]) -> Schedule | None:
        """A schedule of all the targets that begins from these orders; None if none was found."""
        targets = range(len(self.costs[0].dwells))
        orders = [order if self._cost(v, order) < math.inf else () for v, order in enumerate(orders)]
        for target in sorted(set(targets).difference(*orders)):
            if self._watch.stopped or (placed := self._with(orders, target)) is None:
                return None
            orders = placed
        for _ in range(SWEEPS):
            known = orders
            for target in targets:
                rest = [tuple(each for each in order if each != target) for order in orders]
                placed = None if self._watch.stopped else self._with(rest, target)
                if placed and self._total(placed) < self._total(orders):
                    orders = placed
            if orders is known:
                break
        return tuple(self._route(vehicle, order) for vehicle, order in enumerate(orders))

    def below(self, vehicle: int, order: Order, ceiling: float) -> Route | None:
        """The order's best timing under the present bounds; None unless it may cost less than the ceiling."""
        graph, after = self._timed(vehicle, order)
        cost = self._penalised(vehicle, routes.openings(graph, self.costs[vehicle], after[:1])[0])
        return tuple(routes.trace(graph, self.costs[vehicle], after, 0)) if cost < ceiling else None

    def _with(self, orders: list[Order], target: int) -> list[Order] | None:
        """The orders with the target in its cheapest place, or without it if it may be left out for less."""
        trials = (
            [*orders[:vehicle], (*order[:place], target, *order[place:]), *orders[vehicle + 1 :]]
            for vehicle, order in enumerate(orders)
            for place in range(len(order) + 1)
        )
        best = min([*trials, *[orders] * (target in self._optional)], key=self._total)
        return best if self._total(best) < math.inf else None

    def _total(self, orders: list[Order]) -> float:
        lost = sum(self._optional[target] for target in set(self._optional).difference(*orders))
        return sum(map(self._cost, range(len(orders)), orders), lost)

    def _timed_cost(self, vehicle: int, order: Order) -> float:
        cost = float(self._idle[vehicle])
        if order:
            graph, after = self._timed(vehicle, order)
            cost = float(routes.openings(graph, self.costs[vehicle], after[:1])[0])
        return self._penalised(vehicle, cost)

    def _penalised(self, vehicle: int, cost: float) -> float:
        return cost + PENALTY * (cost - self._budgets[vehicle]) if cost > self._budgets[vehicle] else cost

    def _route(self, vehicle: int, order: Order) -> Route:
        if not order:
            return ()
        graph, after = self._timed(vehicle, order)
        return tuple(routes.trace(graph, self.costs[vehicle], after, 0))

    def _timed(self, vehicle: int, order: Order) -> tuple[routes.Graph, Floats]:
        costs, graph = self.costs[vehicle], routes.Graph.chain(order)
        before, after = np.zeros((2, len(order), costs.stay.shape[1]))
        routes.backward(graph, costs, before, math.inf, after)
        return graph, after

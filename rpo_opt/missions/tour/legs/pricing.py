"""The route of least reduced cost, among those that remember only each target's neighbours.

These are known as ng-routes. Some visit a target twice, but every true
route is among them, so their least cost is a bound.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.candidate import Route
from rpo_opt.missions.tour.legs import routes
from rpo_opt.missions.tour.legs.tables import Tables

FIRST_NEIGHBOURS = 2
MOST_NEIGHBOURS = 7
ROUTES_PER_PASS = 5
# Moves × steps, above which a pass takes about a millisecond.
LONG_PASS = 50_000


class Pricer:
    """A state is a target and those of its neighbours, as a bit mask, that the route may not visit again."""

    def __init__(self, tables: Tables) -> None:
        self._steps, count = tables.grid.steps, len(tables.grid.paths)
        # Nearness is the cost of a hop that takes a fair share of the time.
        hop = min(max(self._steps * len(tables.idle) // (count + len(tables.idle)), 1), self._steps // 2)
        costs = tables.between[0][:, :, : max(self._steps - hop, 1), hop].min(axis=2)
        nearest = (costs + costs.T + np.diag(np.full(count, np.inf))).argsort(axis=1)[:, :FIRST_NEIGHBOURS]
        self._neighbours = [sum(1 << j for j in row if j != i) for i, row in enumerate(nearest.tolist())]
        self._build()

    @property
    def slow(self) -> bool:
        """Whether a pass takes long enough to be worth a thread."""
        return len(self._graph.moves) * self._steps > LONG_PASS

    def price(self, costs: routes.Costs, rewards: Floats, wanted: float) -> tuple[float, list[Route]]:
        """The least of cost − rewards over routes, and several routes that come below `wanted`."""
        costs = costs._replace(stay=costs.stay - rewards[:, None])
        after = np.zeros_like(self._before)
        routes.backward(self._graph, costs, self._before, math.inf, after)
        least = routes.openings(self._graph, costs, after[: len(rewards)])
        best = [state for state in least.argsort()[:ROUTES_PER_PASS].tolist() if least[state] < wanted]
        return float(least.min()), [tuple(routes.trace(self._graph, costs, after, state)) for state in best]

    def through(self, costs: routes.Costs, rewards: Floats, room: float) -> tuple[float, Floats]:
        """The least of cost − rewards over routes, and over those with each visit (target, arrival).

        A figure that lies more than `room` above the first is given as just that much above.
        """
        costs, graph = costs._replace(stay=costs.stay - rewards[:, None]), self._graph
        before, after = np.zeros((2, *self._before.shape))
        routes.backward(graph, costs, before, math.inf, after)
        least = float(routes.openings(graph, costs, after[: len(rewards)]).min())
        opening = np.where(np.arange(len(after)) < len(rewards), 0.0, math.inf)
        routes.forward(graph, costs, opening, after, least + room, before)
        through = np.full(costs.stay.shape, least + room)
        np.minimum.at(through, graph.targets, before + after)
        return least, through

    def allows(self, route: Route) -> bool:
        """Whether the route returns to no target that it remembers."""
        memory = 0
        for target, _ in route:
            if memory >> target & 1:
                return False
            memory = memory & self._neighbours[target] | 1 << target
        return True

    def forbid(self, flown: list[Route]) -> bool:
        """Remember enough to break each route's shortest loop; False if nothing more can be remembered."""
        known = list(self._neighbours)
        for route in flown:
            order = [target for target, _ in route]
            loops = [
                order[order.index(each) : end] for end, each in enumerate(order) if order.index(each) < end
            ]
            first, *rest = min(loops, key=len, default=[0])
            if all(self._neighbours[target].bit_count() < MOST_NEIGHBOURS for target in rest):
                for target in set(rest) - {first}:
                    self._neighbours[target] |= 1 << first
        if known != self._neighbours:
            self._build()
        return known != self._neighbours

    def _build(self) -> None:
        count = len(self._neighbours)
        states = [(target, 0) for target in range(count)]
        numbers, starts, moves = {state: index for index, state in enumerate(states)}, [0], []
        for target, memory in states:
            visited = memory | 1 << target
            for following in range(count):
                if not visited >> following & 1:
                    state = following, visited & self._neighbours[following]
                    if state not in numbers:
                        numbers[state] = len(states)
                        states.append(state)
                    moves.append(numbers[state])
            starts.append(len(moves))
        targets = np.array([target for target, _ in states])
        self._graph = routes.Graph.of(
            targets, np.array(starts), np.array(moves, np.int64), np.ones(len(states), bool)
        )
        self._before = np.zeros((len(states), self._steps + 1))

"""An upper bound on what the rest of a campaign can earn, from any client, time and risk.

The relaxation lets a client be served again, though not twice running, and charges a price for each visit
and each m/s instead. Dynamic programming solves it on a grid, and three facts keep the result a bound:

- The value to come never rises with time, so a time may be rounded down.
- After the last deadline it is a maximum of linear functions of time, so chords lie above it.
- It is a maximum of convex functions of risk, so chords lie above it there too.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.missions.geo_servicing.problem import Problem
from rpo_opt.solvers.watch import Watch

MAX_TICKS, FINE_NODES, LEAST_FINE_NODES, LATE_NODES = 2000, 200, 20, 24
RISK_SPACING, MAX_RISK_NODES = 0.03, 8
TABLE_ENTRIES = 1e7
# Stands for "no way on". Unlike −∞, it survives a weight of zero.
HOPELESS = -1e30


class Grid:
    """The times and risks at which values are kept. Times are whole ticks, each a whole number of days."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        horizon, spread = problem.latest(problem.most), float(np.ptp(problem.risk))
        self.risks = [
            problem.first_risk
            + done * problem.risk.min()
            + np.linspace(
                0, wide := max(done * spread, 1e-9), min(int(wide / RISK_SPACING) + 2, MAX_RISK_NODES)
            )
            for done in range(problem.most + 1)
        ]
        deadlines = problem.deadline[(problem.penalty > 0) & (problem.deadline < horizon)]
        last = float(deadlines.max(initial=0))
        room = TABLE_ENTRIES / (problem.size * sum(map(len, self.risks)))
        fine = min(max(room, LEAST_FINE_NODES), FINE_NODES)
        self.tick = max(math.ceil(max(horizon / MAX_TICKS, last / fine)), 1)
        self.settled = math.ceil(last / self.tick)
        late = np.linspace(0, 1, LATE_NODES) ** 2 * max(horizon / self.tick - self.settled, 1)
        self.nodes = np.union1d(np.arange(self.settled), self.settled + late.astype(int))
        self.travel = (problem.travel // self.tick).astype(int)
        # Deadlines past the horizon never bind on a real route, and would spoil the convexity in time.
        self.penalty = np.where(problem.deadline < horizon, problem.penalty, 0.0)

    def in_time(self, days: Floats) -> tuple[Any, Floats]:
        """The node before each time, and the weight of the next."""
        ticks = days / self.tick
        node, weight = _between(self.nodes, ticks)
        return node, np.where(ticks < self.settled, 0.0, weight)


def _between(nodes: Any, values: Floats) -> tuple[Any, Floats]:
    index = np.clip(np.searchsorted(nodes, values, "right") - 1, 0, len(nodes) - 2)
    return index, np.clip((values - nodes[index]) / (nodes[index + 1] - nodes[index]), 0, 1)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """`tables[done][client, time, risk]` bounds the priced value to come after `done` visits.

    `prices` has one entry for each client, and then the price of Δv.
    """

    grid: Grid
    prices: Floats
    tables: dict[int, Floats]

    def to_come(self, done: int, client: Any, days: Floats, risk: Floats) -> Floats:
        """The bound on the priced value after these states."""
        table = self.tables[done]
        (node, later), (level, riskier) = self.grid.in_time(days), _between(self.grid.risks[done], risk)
        low, high = (
            (1 - later) * table[client, node, each] + later * table[client, node + 1, each]
            for each in (level, level + 1)
        )
        return np.asarray((1 - riskier) * low + riskier * high)

    def refund(self, spent: Any) -> Any:
        """The price of the Δv that is left."""
        return self.prices[-1] * (self.grid.problem.budget - spent) if self.prices[-1] else 0.0


def relax(grid: Grid, prices: Floats, among: Ints, watch: Watch) -> Relaxation | None:
    """Solve the relaxation over the clients `among`; None if the watch stops first."""
    problem = grid.problem
    tables: dict[int, Floats] = {}
    for done in range(problem.most, 0, -1):
        shape = len(grid.nodes), len(grid.risks[done])
        best = np.full((len(among), *shape), 0.0 if done >= problem.least else HOPELESS)
        if done < problem.most:
            reach = int(np.searchsorted(grid.nodes, problem.latest(done) / grid.tick, "right")) + 1
            for row, client in enumerate(among):
                if watch.stopped:
                    return None
                travel = grid.travel[among, client]
                worth = _on_arrival(grid, tables[done + 1][client], done, client, reach) - prices[client]
                spans, which = np.unique(travel, return_inverse=True)
                offers = worth.take(spans[:, None] + grid.nodes[:reach], axis=0)[which]
                if prices[-1]:
                    offers -= prices[-1] * problem.cost[among, client, None, None]
                offers[row] = HOPELESS
                np.maximum(best[:, :reach], offers, out=best[:, :reach])
            # No route is this late, but rounded times may be. The last value computed bounds them all.
            best[:, reach:] = best[:, :reach][:, -1:]
        tables[done] = np.full((problem.size, *shape), HOPELESS)
        tables[done][among] = best
    return Relaxation(grid, prices, tables)


def _on_arrival(grid: Grid, onward: Floats, done: int, client: int, reach: int) -> Floats:
    """A client's gain and all that follows, for each tick of arrival and each risk before it."""
    problem = grid.problem
    ticks = np.arange(grid.nodes[:reach][-1] + grid.travel[:, client].max() + 1)
    ends, risks = ticks * grid.tick + problem.duration[client], grid.risks[done] + problem.risk[client]
    (node, later), (level, riskier) = grid.in_time(ends), _between(grid.risks[done + 1], risks)
    onward = (1 - riskier) * onward[:, level] + riskier * onward[:, level + 1]
    onward += problem.gain(client, -math.inf, risks)
    delay = grid.penalty[client] * np.maximum(ends - problem.deadline[client], 0)
    later = later[:, None]
    return np.asarray((1 - later) * onward.take(node, 0) + later * onward.take(node + 1, 0) - delay[:, None])

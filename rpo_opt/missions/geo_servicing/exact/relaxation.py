"""An upper bound on what the rest of a campaign can earn, from any client, time and risk.

The relaxation lets a client be served again, though not twice running, and charges a price for each visit
and each m/s instead. Dynamic programming solves it on a grid, and three facts keep the result a bound:

- The value to come never rises with time, so a time may be rounded down.
- After the last deadline it is a maximum of linear functions of time, so chords lie above it.
- It is a maximum of convex functions of risk, so chords lie above it there too.

Among many clients, only the nearest are told apart. The rest count as one that is as near and as cheap to
reach as any of them, and worth as much as any client.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints, Singles
from rpo_opt.missions.geo_servicing.problem import CampaignProblem
from rpo_opt.solvers.watch import Watch

# The times kept before the last deadline, at most and at least, and those after it.
FINE_NODES, LEAST_FINE_NODES, LATE_NODES = 400, 20, 24
RISK_SPACING = 0.03
# However many clients there are, so many neighbours of each are told apart.
FEWEST_NEIGHBOURS = 12
# Stands for "no way on". Unlike −∞, it survives a weight of zero.
HOPELESS = -1e30


class Fineness(NamedTuple):
    """The most entries in the tables, the most risks kept, and the most entries × neighbours told apart."""

    entries: float
    risks: int
    work: float


# For the first bound and for tuning prices; and for the later bounds.
COARSE, SHARP = Fineness(6e6, 3, 2e8), Fineness(3.5e7, 5, 2.5e9)


class TimeRiskGrid:
    """The times and risks at which values are kept. Times are whole ticks, each a whole number of days."""

    def __init__(self, problem: CampaignProblem, fineness: Fineness = COARSE) -> None:
        self.problem, self.work = problem, fineness.work
        horizon, spread = problem.latest(problem.most), float(np.ptp(problem.risk))
        self.risks = [
            problem.first_risk
            + done * problem.risk.min()
            + np.linspace(
                0, wide := max(done * spread, 1e-9), min(int(wide / RISK_SPACING) + 2, fineness.risks)
            )
            for done in range(problem.most + 1)
        ]
        deadlines = problem.deadline[(problem.penalty > 0) & (problem.deadline < horizon)]
        last = float(deadlines.max(initial=0))
        room = fineness.entries / (problem.size * sum(map(len, self.risks)))
        fine = min(max(room, LEAST_FINE_NODES), FINE_NODES)
        self.tick = max(math.ceil(last / fine), 1)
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
class RouteRelaxation:
    """`tables[done][client, time, risk]` bounds the priced value to come after `done` visits.

    `prices` has one entry for each client, and then the price of Δv.
    """

    grid: TimeRiskGrid
    prices: Floats
    tables: dict[int, Singles]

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


def relax(grid: TimeRiskGrid, prices: Floats, among: Ints, watch: Watch) -> RouteRelaxation | None:
    """Solve the relaxation over the clients `among`; None if the watch stops first."""
    problem, count = grid.problem, len(among)
    entries = count * len(grid.nodes) * sum(map(len, grid.risks))
    goals, travel, charges = _moves(grid, among, prices[-1], grid.work / entries)
    spans, which = np.unique(travel, return_inverse=True)
    tables: dict[int, Singles] = {}
    best = np.empty(0)
    for done in range(problem.most, 0, -1):
        onward, shape = best, (len(grid.nodes), len(grid.risks[done]))
        best = np.full((count, *shape), 0.0 if done >= problem.least else HOPELESS)
        if done < problem.most and goals.size:
            reach = int(np.searchsorted(grid.nodes, problem.latest(done) / grid.tick, "right")) + 1
            ticks, places = np.unique(spans[:, None] + grid.nodes[:reach], return_inverse=True)
            worth = _on_arrival(grid, onward, done, among, ticks) - prices[among, None, None]
            worth = np.concatenate([worth, worth.max(axis=0, keepdims=True)]).reshape(-1, shape[1])
            places, early = places.reshape(len(spans), -1), best[:, :reach].copy()
            for goal, span, charge in zip(goals, which.reshape(goals.shape), charges, strict=True):
                if watch.stopped:
                    return None
                offers = worth.take(places[span] + len(ticks) * goal[:, None], axis=0)
                if prices[-1]:
                    offers -= charge[:, None, None]
                np.maximum(early, offers, out=early)
            # No route is later than that, but rounded times may be. The last value computed bounds them all.
            best[:, :reach], best[:, reach:] = early, early[:, -1:]
        tables[done] = np.full((problem.size, *shape), HOPELESS, np.float32)
        # Single precision halves the memory. The values are first raised by more than it can take off.
        tables[done][among] = best + np.abs(best) * 2.0**-23
    return RouteRelaxation(grid, prices, tables)


def _moves(grid: TimeRiskGrid, among: Ints, price: float, most: float) -> tuple[Ints, Ints, Floats]:
    """About `most` moves (moves, clients) from each client: their goals, ticks and prices of Δv.

    Goals count within `among`, and the one after its last stands for all the distant clients.
    """
    problem, count = grid.problem, len(among)
    # While Δv is free, the fastest rate is the best.
    rates = range(len(problem.rates))[0 if price else -1 :]
    near = int(min(max(most / len(rates), FEWEST_NEIGHBOURS), count - 1))
    # Each client sorts last in its own row, and is left out.
    apart = problem.travel[np.ix_(among, among)] + np.diag(np.full(count, np.inf))
    order, moves = apart.argsort(axis=1, kind="stable")[:, :-1], []
    for rate in rates:
        steps = among[:, None], among[order] + rate * problem.size
        travel, charges = grid.travel[steps], price * problem.cost[steps]
        moves.append((order[:, :near].T, travel[:, :near].T, charges[:, :near].T))
        if near < count - 1:
            nearest, cheapest = (each[:, near:].min(axis=1)[None] for each in (travel, charges))
            moves.append((np.full((1, count), count), nearest, cheapest))
    goals, travel, charges = (np.concatenate(parts) for parts in zip(*moves, strict=True))
    return goals, travel, charges


def _on_arrival(grid: TimeRiskGrid, onward: Floats, done: int, among: Ints, ticks: Ints) -> Floats:
    """Each client's gain and all that follows (clients, ticks, risks), by its arrival and the risk before."""
    problem, rows = grid.problem, np.arange(len(among))[:, None]
    risks = grid.risks[done] + problem.risk[among, None]
    level, riskier = _between(grid.risks[done + 1], risks)
    # For each client, a matrix interpolates in risk.
    levels = np.arange(onward.shape[2])[:, None]
    weights = (levels == level[:, None]) * (1 - riskier[:, None]) + (levels == level[:, None] + 1) * riskier[
        :, None
    ]
    onward = onward @ weights + problem.gain(among[:, None], -math.inf, risks)[:, None]
    durations, kind = np.unique(problem.duration[among], return_inverse=True)
    ends = ticks * grid.tick + durations[:, None]
    node, later = (each[kind] for each in grid.in_time(ends))
    flat, node, later = onward.reshape(-1, onward.shape[2]), node + rows * onward.shape[1], later[..., None]
    delay = grid.penalty[among, None] * np.maximum(ends[kind] - problem.deadline[among, None], 0)
    return np.asarray((1 - later) * flat.take(node, 0) + later * flat.take(node + 1, 0) - delay[..., None])

"""One vehicle's tour of many targets as a travelling salesman's, where no leg depends on when it departs.

A linear program chooses a leg (origin, destination, duration) out of and into each place, so that the
durations fill the mission. Every set of places must be left, and such rows are added as they are broken.
Where the solution is no tour, it is split on whether one place follows another, or on a leg's duration.
"""

import math
from typing import NamedTuple

import highspy
import numpy as np
from scipy.sparse.csgraph import connected_components

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.missions.tour.legs.insertion import Order
from rpo_opt.missions.tour.legs.leg import Leg
from rpo_opt.missions.tour.legs.tables import Tables
from rpo_opt.missions.tour.rules import HOME
from rpo_opt.solvers.backends.highs import new_highs
from rpo_opt.solvers.watch import Watch

# What it costs to break a row, in units of `grid.speed`. It stands in too for a leg that cannot be flown.
PENALTY = 1e4
ROUNDING = 1e-6
# A weight this near to zero or one is whole.
FRACTION = 1e-4
# Legs with more than each of these weights join places into sets, which are tried for a broken row.
THRESHOLDS = (ROUNDING, 0.2, 0.35, 0.51, 0.7, 0.99)
# The legs out of each place that one round of pricing may add.
ADDED = 3
# How often the best tour is disturbed for each new order, and the most places that are shuffled.
KICKS, SHUFFLED = 4, 8


class Durations(NamedTuple):
    """A node of the search: the `least` and the `most` steps (origin, destination) that each leg may last."""

    least: Ints
    most: Ints


class Circuit:
    """The last place is home: the vehicle's start as an origin, and its end as a destination."""

    def __init__(self, tables: Tables, allowed: Flags, watch: Watch) -> None:
        self._tables, self._watch, grid = tables, watch, tables.grid
        self._stays = np.where(allowed[0], tables.stay[0], np.inf)
        self._count, self._time = len(grid.paths) + 1, float(grid.steps - grid.dwells.sum())
        self._random = np.random.default_rng(watch.seed)
        self._highs = new_highs(presolve="off")
        # The rows are each place's departure, each place's arrival, the time, and then the sets.
        self._sides = np.append(np.ones(2 * self._count), self._time)
        none = np.empty(0, np.int32)
        self._highs.addRows(len(self._sides), self._sides, self._sides, 0, none, none, none)
        for row in range(len(self._sides)):
            for sign in (1.0, -1.0):
                self._highs.addCol(PENALTY, 0.0, np.inf, 1, np.array([row], np.int32), np.array([sign]))
        self._spare = 2 * len(self._sides)
        self._legs, self._sets = np.empty((0, 3), np.int64), np.empty((0, self._count), bool)
        self._known: set[tuple[int, ...]] = set()
        self._used, self._weights, self._best = self._legs, np.empty(0), np.roll(np.arange(self._count), 1)
        self._prices, self._reduced = np.zeros((2, self._count, self._count))
        ones = np.ones((self._count, self._count), np.int64)
        self.root = Durations(ones, grid.steps * ones)
        self._add(
            np.eye(self._count) - 1, max(int(self._time) // self._count, 1) * ones, self._costs(self.root)
        )

    def solve(self, node: Durations, cutoff: float = math.inf) -> float:
        """A bound in m/s on the node's schedules under the leg bounds. The work stops at the cutoff."""
        costs, best, highs, count = self._costs(node), -math.inf, self._highs, self._count
        speed, stays = self._tables.grid.speed, self._stays.min(axis=1).sum()
        highs.changeColsCost(len(self._legs), self._columns(), costs[*self._legs.T])
        while not self._watch.stopped:
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                break
            solution = highs.getSolution()
            leaving, arriving, (toll,), sets = np.split(solution.row_dual, [count, 2 * count, 2 * count + 1])
            sets, weights = sets.clip(0), np.array(solution.col_value)[self._spare :]
            timed = costs - toll * np.arange(costs.shape[2])
            durations, self._prices = timed.argmin(axis=2), timed.min(axis=2)
            reduced = self._prices - arriving - (self._sets.T * sets) @ ~self._sets
            best = max(best, reduced.min(axis=1).sum() + arriving.sum() + toll * self._time + sets.sum())
            used = (costs[*self._legs.T] < PENALTY) & (weights > ROUNDING)
            self._reduced, self._used, self._weights = (
                reduced - leaving[:, None],
                self._legs[used],
                weights[used],
            )
            if best * speed + stays >= cutoff or not (
                self._cut(weights) or self._add(self._reduced, durations, costs)
            ):
                break
        return float(best * speed + stays)

    def split(self, node: Durations) -> list[Durations]:
        """Two nodes that share out this one, less the last solution; none if that is a tour."""
        origins, destinations, durations = self._used.T
        flows, (one, other) = np.zeros(node.most.shape), (Durations(*map(np.copy, node)) for _ in range(2))
        np.add.at(flows, (origins, destinations), self._weights)
        if (doubts := np.minimum(flows, 1 - flows)).max() > FRACTION:
            i, j = divmod(int(doubts.argmax()), self._count)
            one.most[i, j] = other.most[i] = other.most[:, j] = 0
            other.most[i, j] = node.most[i, j]
            return [one, other]
        means = np.bincount(origins, self._weights * durations, self._count)
        spreads = np.bincount(origins, self._weights * np.abs(durations - means[origins]), self._count)
        if spreads[i := int(spreads.argmax())] <= FRACTION or len(own := durations[origins == i]) < 2:
            return []
        most = min(max(int(means[i]), own.min()), own.max() - 1)
        one.most[i], other.least[i] = one.most[i].clip(max=most), other.least[i].clip(min=most + 1)
        return [one, other]

    def legs(self) -> list[Leg]:
        """The legs that the last solution uses."""
        home, steps = self._count - 1, self._tables.grid.steps
        return [
            Leg(0, i, HOME, steps - d, steps) if j == home else Leg(0, HOME if i == home else i, j, 0, d)
            for i, j, d in self._used.tolist()
        ]

    def order(self, noise: float) -> Order:
        """A good order near the last solution. With `noise`, a share of a leg's cost, each call differs."""
        typical = np.abs(self._prices.min(axis=1)).mean()
        ranks = self._reduced + noise * typical * self._random.random(self._reduced.shape)
        # Join the places into chains, by the best legs first.
        chains = {place: [place] for place in range(self._count)}
        for flat in ranks.argsort(axis=None).tolist():
            i, j = divmod(flat, self._count)
            if chains[i] is not chains[j] and chains[i][-1] == i and chains[j][0] == j:
                joined = chains[i] + chains[j]
                chains.update(dict.fromkeys(joined, joined))
        tour = np.roll(chains[0], -chains[0].index(self._count - 1))
        tour = _descended(tour, self._prices)
        if noise:
            # Reverse or shuffle a stretch of the best tour so far, and descend again.
            for kick in range(KICKS):
                trial, (low, high) = self._best.copy(), np.sort(self._random.integers(1, self._count + 1, 2))
                if kick % 2:
                    trial[low:high] = trial[low:high][::-1]
                else:
                    self._random.shuffle(trial[low : low + SHUFFLED])
                trial = _descended(trial, self._prices)
                if self._price(trial) < min(self._price(tour), self._price(self._best)) - ROUNDING:
                    tour = trial
        self._best = min(self._best, tour, key=self._price)
        return tuple(tour[1:].tolist())

    def _price(self, tour: Ints) -> float:
        return float(self._prices[tour, np.roll(tour, -1)].sum())

    def _costs(self, node: Durations) -> Floats:
        tables, steps = self._tables, self._tables.grid.steps
        costs = np.full((self._count, self._count, steps + 1), np.inf)
        costs[:-1, :-1, 1:] = tables.between[0][:, :, 0, 1:]
        for target, possible in enumerate(np.isfinite(self._stays)):
            arrivals = np.flatnonzero(possible)
            departures = arrivals + tables.grid.dwells[target]
            costs[target, target] = np.inf
            costs[-1, target, arrivals] = tables.first[0, target, arrivals]
            costs[target, -1, steps - departures] = tables.last[0, target, departures]
        durations = np.arange(steps + 1)
        costs[(durations < node.least[..., None]) | (durations > node.most[..., None])] = np.inf
        return np.asarray(np.minimum(costs / tables.grid.speed, PENALTY))

    def _columns(self) -> Ints:
        return self._spare + np.arange(len(self._legs))

    def _add(self, reduced: Floats, durations: Ints, costs: Floats) -> bool:
        """Add the legs of least reduced cost out of each place, or all if they tie; False if none is new."""
        least = np.sort(reduced, axis=1)[:, :ADDED][:, -1:]
        origins, destinations = ((reduced <= least) & (reduced < -ROUNDING)).nonzero()
        found = np.column_stack([origins, destinations, durations[origins, destinations]]).tolist()
        new = [leg for leg in found if tuple(leg) not in self._known]
        self._known.update(map(tuple, new))
        for i, j, duration in new:
            sets = len(self._sides) + np.flatnonzero(self._sets[:, i] & ~self._sets[:, j])
            rows = np.array([i, self._count + j, 2 * self._count, *sets], np.int32)
            values = np.array([1.0, 1.0, duration, *[1.0] * len(sets)])
            self._highs.addCol(costs[i, j, duration], 0.0, np.inf, len(rows), rows, values)
        self._legs = np.concatenate([self._legs, np.array(new, np.int64).reshape(-1, 3)])
        return bool(new)

    def _cut(self, weights: Floats) -> bool:
        """Add rows for sets of places that the solution does not leave; False if none is found."""
        flows, known = np.zeros((self._count, self._count)), len(self._sets)
        origins, destinations, _ = self._legs.T
        np.add.at(flows, (origins, destinations), weights)
        for threshold in THRESHOLDS:
            parts, labels = connected_components(flows + flows.T > threshold, directed=False)
            for inside in labels == np.arange(parts if parts > 1 else 0)[:, None]:
                broken = inside.sum() > 1 and inside @ flows @ ~inside < 1 - 1e-3
                if broken and not (self._sets == inside).all(axis=1).any():
                    columns = self._columns()[inside[origins] & ~inside[destinations]]
                    self._highs.addRow(1.0, np.inf, len(columns), columns, np.ones(len(columns)))
                    self._sets = np.vstack([self._sets, inside])
        return len(self._sets) > known


def _descended(tour: Ints, prices: Floats) -> Ints:
    """The tour after the best exchange of two neighbouring stretches, again and again while one gains."""
    later = np.triu(np.ones(prices.shape, bool), 1)
    while True:
        # The change in cost if the a-th place is followed by the place that follows the b-th.
        change = prices[np.ix_(tour, np.roll(tour, -1))]
        change = change - change.diagonal()[:, None]
        ahead = np.where(later, change, np.inf)
        totals = ahead[:, :, None] + ahead[None]
        totals += change.T[:, None, :]
        if totals.flat[best := totals.argmin()] > -ROUNDING:
            return tour
        a, b, c = (int(index) + 1 for index in np.unravel_index(best, totals.shape))
        tour = np.concatenate([tour[:a], tour[b:c], tour[a:b], tour[c:]])

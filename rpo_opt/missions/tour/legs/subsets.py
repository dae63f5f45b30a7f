"""The cheapest schedule under the leg bounds, by dynamic programming over sets of targets."""

import math

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.candidate import Route, Schedule
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs import routes
from rpo_opt.missions.tour.legs.choices import Choices
from rpo_opt.missions.tour.legs.tables import Tables
from rpo_opt.solvers.compiled import compiled

ALWAYS = 6
# Vehicles × sets × (targets × steps)², to which the time of one pass is proportional.
# Above the first, column generation is the quicker search. Above the second, even one pass takes too long.
QUICK_WORK, MOST_WORK = 2e8, 1.5e9


class Subsets:
    """A state is a target and the set, a bit mask, that its vehicle has still to visit, itself included."""

    def __init__(self, tables: Tables, allowed: Flags) -> None:
        self._tables = tables
        count, vehicles = len(tables.grid.paths), len(tables.idle)
        members = (np.arange(2**count)[:, None] >> np.arange(count)) & 1 > 0
        self._sets, targets = members.nonzero()
        self._set_starts = self._sets.searchsorted(np.arange(2**count + 1))
        rest = self._sets ^ (1 << targets)
        state, following = members[rest].nonzero()
        moves = (members.cumsum().reshape(members.shape) - 1)[rest[state], following]
        starts = state.searchsorted(np.arange(len(targets) + 1))
        self._graph = routes.Graph.of(targets.copy(), starts, moves, rest == 0)
        self._costs = tables.costs(allowed)
        # What it costs to leave out each set.
        self._omitted = np.where(members, tables.omissions(allowed), 0.0).sum(axis=1)
        self._too_many = tables.firings @ members.T > tables.spare_firings[:, None]
        shape = (vehicles, len(targets), tables.grid.steps + 1)
        self._before, self._after = np.zeros(shape), np.zeros(shape)
        for earlier, later in tables.rules.orders:
            self._after[:, (targets == later) & members[self._sets, earlier]] = math.inf
        # The cheapest route (vehicle, set) through exactly each set.
        self._served = np.zeros((vehicles, 2**count))

    def cheapest(self, cutoff: float) -> tuple[float, Schedule | None]:
        """A bound on all schedules, and one that attains it; None if none costs less than the cutoff.

        The cutoff must never rise from one call to the next.
        """
        openings = []
        for vehicle, costs in enumerate(self._costs):
            routes.backward(self._graph, costs, self._before[vehicle], cutoff, self._after[vehicle])
            openings.append(routes.openings(self._graph, costs, self._after[vehicle]))
            self._served[vehicle, 0] = self._tables.idle[vehicle]
            if len(self._sets):
                self._served[vehicle, 1:] = np.minimum.reduceat(openings[-1], self._set_starts[1:-1])
        self._served[self._too_many | (self._served > self._tables.grid.budgets[:, None])] = math.inf
        fleets = _fleets(self._omitted, self._served[:-1])
        left, total = self._served.shape[1] - 1, math.inf
        schedule: list[Route] = []
        for vehicle in reversed(range(len(self._costs))):
            cost, share = _best_share(fleets[vehicle], self._served[vehicle], left)
            if not schedule and (total := cost) >= cutoff:
                return cutoff, None
            schedule.append(self._route(vehicle, share, openings[vehicle]))
            left ^= share
        return total, tuple(reversed(schedule))

    def prune(self, cutoff: float) -> None:
        """Work out what it costs to reach each node, so that later searches can skip more of them."""
        for vehicle, costs in enumerate(self._costs):
            others = _fleets(self._omitted, np.delete(self._served, vehicle, axis=0))[-1]
            opening = others[::-1][self._sets]
            routes.forward(self._graph, costs, opening, self._after[vehicle], cutoff, self._before[vehicle])

    def through(self, others: bool) -> Floats:
        """The least cost with each visit (vehicle, target, arrival): the vehicle's own, or everyone's."""
        self.cheapest(math.inf)
        if others:
            self.prune(math.inf)
        least = np.full(self._tables.stay.shape, math.inf)
        for vehicle, (costs, before, after) in enumerate(
            zip(self._costs, self._before, self._after, strict=True)
        ):
            if not others:
                routes.forward(self._graph, costs, np.zeros(len(self._sets)), after, math.inf, before)
            np.minimum.at(least[vehicle], self._graph.targets, before + after)
        return least

    def _route(self, vehicle: int, share: int, openings: Floats) -> Route:
        if not share:
            return ()
        low, high = self._set_starts[share : share + 2]
        state = int(low + openings[low:high].argmin())
        return tuple(routes.trace(self._graph, self._costs[vehicle], self._after[vehicle], state))


def affordable(grid: Grid, work: float = QUICK_WORK) -> bool:
    """Whether the sets are few enough to be listed."""
    count = len(grid.paths)
    return count <= ALWAYS or (
        count <= 12 and len(grid.engines) * 2**count * (count * grid.steps) ** 2 <= work
    )


def costs_through(tables: Tables) -> tuple[Floats, Floats]:
    """Bounds on any tour, and on the vehicle's own route, with each visit (vehicle, target, arrival)."""
    unknown, stops = np.where(np.isfinite(tables.stay), 0.0, math.inf), tables.grid.stops
    if not affordable(tables.grid, MOST_WORK):
        return unknown, unknown
    allowed = Choices.of(tables.rules, tables.possible).ignoring(~stops).allowed
    tours, own = (Subsets(tables, allowed).through(others) for others in (True, False))
    return np.where(stops[:, None], tours, unknown), np.where(stops[:, None], own, unknown)


@compiled
def _fleets(omitted: Floats, served: Floats) -> Floats:
    """The least cost (count, set) at which the first so many vehicles serve each set, or leave some out."""
    fleets = np.empty((len(served) + 1, served.shape[1]))
    for members in range(served.shape[1]):
        fleets[0, members] = omitted[members]
    for vehicle in range(len(served)):
        for members in range(served.shape[1]):
            fleets[vehicle + 1, members] = _best_share(fleets[vehicle], served[vehicle], members)[0]
    return fleets


@compiled
def _best_share(fleet: Floats, served: Floats, members: int) -> tuple[float, int]:
    """The least cost of a set, and the subset that one more vehicle then takes from the fleet."""
    best, chosen, share = fleet[members] + served[0], 0, members
    while share:
        cost = fleet[members ^ share] + served[share]
        if cost < best:
            best, chosen = cost, share
        share = (share - 1) & members
    return best, chosen

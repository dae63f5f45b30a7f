"""Solving the legs that a schedule uses, and passing what is learnt to the tables."""

import numpy as np

from rpo_opt.missions.tour.flight import Flight, Schedule
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.leg import HOME, Leg, LegProblem, legs_of
from rpo_opt.missions.tour.legs.tables import Tables
from rpo_opt.missions.tour.rules import path_rules
from rpo_opt.solvers.branching import Search
from rpo_opt.solvers.fuel import tidied
from rpo_opt.solvers.watch import Watch

# A leg whose bound has risen this much may well have left the cheapest schedule.
RISE = 1.1
NODES = 12
DIVE_NODES = 100


class Refiner:
    """Keeps a resumable search for each leg that has mattered."""

    def __init__(self, grid: Grid, watch: Watch) -> None:
        self.grid, self.rules, self._watch = grid, path_rules(grid), watch
        self.tables = Tables(grid, self.rules, watch)
        self._searches: dict[Leg, Search] = {}

    def refine(self, schedule: Schedule) -> bool:
        """Raise the bounds of the schedule's legs; False if there was nothing to learn of them."""
        legs = list(legs_of(self.grid, schedule))
        known, solved = sum(map(self.tables.bound, legs)), len(self._searches)
        searches = {leg: self._search(leg) for leg in legs}
        if sum(map(self.tables.bound, legs)) > known * 1.002:
            return True
        unfinished = {leg: search for leg, search in searches.items() if not search.finished}
        for leg, search in unfinished.items():
            search.raise_bound(self.tables.bound(leg) / self.grid.speed * RISE, self._watch, NODES)
            self._record(leg, search)
        return bool(unfinished) or len(self._searches) > solved

    def dive(self, schedule: Schedule) -> None:
        """Look for any way to fly each leg that has none yet."""
        for leg in legs_of(self.grid, schedule):
            if (search := self._search(leg)).cost == np.inf:
                search.dive(self._watch, DIVE_NODES)
                self._record(leg, search)

    def cost(self, schedule: Schedule) -> float:
        """The Δv of the best known way to fly the schedule; infinite if there is none."""
        legs = sum(self._search(leg).cost for leg in legs_of(self.grid, schedule))
        stays = sum(self.tables.stay[v, *visit] for v, route in enumerate(schedule) for visit in route)
        return float(legs * self.grid.speed + stays)

    def flight(self, schedule: Schedule) -> Flight:
        """That way to fly it."""
        grid = self.grid
        burns = np.zeros((len(schedule), grid.steps, 3))
        for leg in legs_of(grid, schedule):
            search = self._search(leg)
            burns[leg.vehicle, leg.departure : leg.arrival] = grid.speed * tidied(
                search.problem, search.burns
            ).reshape(-1, 3)
            if leg.destination != HOME:
                dwell = slice(leg.arrival, leg.arrival + grid.dwells[leg.destination])
                burns[leg.vehicle, dwell] = grid.holds[leg.destination, dwell]
        return Flight(schedule, burns)

    def _search(self, leg: Leg) -> Search:
        same = leg
        if HOME not in (leg.origin, leg.destination):
            same = leg._replace(vehicle=self.tables.twins[leg.vehicle])
            if self.tables.timeless:
                same = same._replace(departure=0, arrival=leg.arrival - leg.departure)
        if same not in self._searches:
            problem = LegProblem(self.grid, self.rules, same, self._watch.solver)
            search = self._searches[same] = Search(problem.problem, problem.remedies)
            self.tables.learn_dual(same, search.root.dual)
            self._record(same, search)
        return self._searches[same]

    def _record(self, leg: Leg, search: Search) -> None:
        if (bound := search.bound * self.grid.speed) > self.tables.bound(leg) * (1 + 4e-7):
            self.tables.learn_bound(leg, bound)

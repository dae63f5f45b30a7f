"""Solving the legs that a schedule uses, and passing what is learnt to the tables."""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import lru_cache, partial

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.candidate import Candidate, Schedule
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.detours import Zones
from rpo_opt.missions.tour.legs.leg import Leg, LegProblem, legs_of
from rpo_opt.missions.tour.legs.tables import Tables
from rpo_opt.missions.tour.rules import HOME, Rules
from rpo_opt.solvers.min_fuel.branching import Search
from rpo_opt.solvers.min_fuel.problem import tidied
from rpo_opt.solvers.watch import Watch

# A leg whose bound has risen this much may well have left the cheapest schedule.
RISE = 1.1
# The same for a search with a shortcut, for which a round costs more than the nodes that it saves.
QUICK_RISE = 3.0
# If merely solving a schedule's legs lifts its bound this much, choosing again is cheaper than branching.
NOTABLE_RISE = 1.002
# The same for rough bounds on its legs, which are cheaper still.
GLANCE_RISE = 1.015
# A leg whose bound rises by less in a round may owe its gap to a poor incumbent.
STALLED = 1.0001
# A leg with a shortcut spreads its multiplier, which takes as long as its search, only after such a rise.
SPREADING_RISE = 1.00002
# The nodes of a leg's search in one round, and in a dive for any way to fly it.
NODES = 12
DIVE_NODES = 100
# On a longer leg with a steerable thruster, in steps, screening a sphere's faces delays the first plan.
LONGEST_SCREENED = 300
# The searches kept for legs that the tables do not list. One that passes through targets takes megabytes.
KEPT_SEARCHES, KEPT_LONG_SEARCHES = 1000, 16


class Refiner:
    """Keeps a resumable search for each leg that has mattered."""

    def __init__(self, grid: Grid, rules: Rules, watch: Watch) -> None:
        self.grid, self.rules, self._watch = grid, rules, watch
        self.tables = Tables(grid, self.rules, watch)
        self._searches: dict[Leg, Search] = {}
        self._zones = Zones.of(rules)
        self._stalls: Counter[Leg] = Counter()
        self._glanced: set[Leg] = set()
        self._recent, self._recent_long = (
            lru_cache(size)(self._begin) for size in (KEPT_SEARCHES, KEPT_LONG_SEARCHES)
        )
        # Without the limits that vary, what is learnt of a leg holds for every time of departure.
        varying = self.tables.time_invariant and not self.tables.timeless
        self._steady = Refiner(grid, rules.steady_part(), watch) if varying else None

    def refine(self, legs: list[Leg]) -> bool:
        """Raise the bounds of these legs; False if there was nothing to learn of them."""
        hops = (leg.arrival - leg.departure for leg in legs if leg.origin != leg.destination)
        if max(hops, default=0) > self.tables.longest:
            self.tables.extend()
            return True
        if self._borrow(legs) or self._glance(legs):
            return True
        known, solved = sum(map(self.tables.bound, legs)), len(self._searches)
        searches = {leg: self.search(leg) for leg in legs}
        if sum(map(self.tables.bound, legs)) > known * NOTABLE_RISE:
            return True
        unfinished = {leg: search for leg, search in searches.items() if not search.finished}
        for leg, search in unfinished.items():
            before, rise = search.bound, QUICK_RISE if search.quick else RISE
            search.raise_bound(self.tables.bound(leg) / self.grid.speed * rise, self._watch, NODES)
            if search.bound < before * STALLED and search.bound < self._watch.cutoff(search.cost) < np.inf:
                self._stalls[leg] += 1
                if self._stalls[leg].bit_count() == 1:
                    search.plunge(self._watch, DIVE_NODES)
            self.record(leg, search)
        return bool(unfinished) or len(self._searches) > solved

    def dive(self, schedule: Schedule) -> None:
        """Look for any way to fly each leg that has none yet."""
        for leg in legs_of(self.grid, schedule):
            if (search := self.search(leg)).cost == np.inf:
                long = search.problem.steerable and leg.arrival - leg.departure > LONGEST_SCREENED
                search.dive(self._watch, DIVE_NODES, screening=not long)
                self.record(leg, search)

    def best_burns(self, schedule: Schedule) -> dict[Leg, Floats] | None:
        """The best known scaled burns for each leg; None if one has none."""
        searches = {leg: self.search(leg) for leg in legs_of(self.grid, schedule)}
        if any(search.cost == np.inf for search in searches.values()):
            return None
        return {leg: search.burns for leg, search in searches.items()}

    def cost(self, schedule: Schedule) -> float:
        """The objective of the best known way to fly the schedule; infinite if there is none."""
        return self.legs_cost(legs_of(self.grid, schedule)) + self.visits_cost(schedule)

    def visits_cost(self, schedule: Schedule, pending: Iterable[int] = ()) -> float:
        """The Δv of the stays, and the rewards of the targets that are neither visited nor pending."""
        return float(self.stay_costs(schedule).sum()) + self.lost_rewards(schedule, pending)

    def lost_rewards(self, schedule: Schedule, pending: Iterable[int] = ()) -> float:
        """Those rewards alone."""
        lost = self.rules.rewards.copy()
        lost[[*pending, *(target for route in schedule for target, _ in route)]] = 0
        return float(lost.sum())

    def legs_cost(self, legs: Iterable[Leg]) -> float:
        """The Δv of the best known ways to fly some legs."""
        return self.grid.speed * sum(self.search(leg).cost for leg in legs)

    def stay_costs(self, schedule: Schedule) -> Floats:
        """What each vehicle spends on its stays."""
        return np.array(
            [sum(self.tables.stay[v, *at] for at in route) for v, route in enumerate(schedule)], float
        )

    def spent(self, schedule: Schedule, burns: Mapping[Leg, Floats]) -> Floats:
        """What each vehicle spends in all, with these scaled burns."""
        spent = self.stay_costs(schedule)
        for leg, each in burns.items():
            spent[leg.vehicle] += self.delta_v(leg, each)
        return spent

    def delta_v(self, leg: Leg, burns: Floats) -> float:
        """What one leg's scaled burns cost."""
        return self.grid.speed * float(self.grid.engines[leg.vehicle].fuel(burns.reshape(-1, 3)).sum())

    def candidate(self, schedule: Schedule, scaled: Mapping[Leg, Floats]) -> Candidate:
        """The candidate with these scaled burns."""
        grid = self.grid
        burns, brakes = np.zeros((2, len(schedule), grid.steps + 1, 3))
        for leg, each in scaled.items():
            tidy = grid.speed * tidied(LegProblem(grid, self.rules, leg).problem, each).reshape(-1, 3)
            count = leg.arrival - leg.departure
            burns[leg.vehicle, leg.departure : leg.arrival] = tidy[:count]
            brakes[leg.vehicle, leg.arrival] = tidy[count:].sum(axis=0)
            if leg.destination != HOME:
                dwell = slice(leg.arrival, leg.arrival + grid.dwells[leg.destination])
                burns[leg.vehicle, dwell] = grid.holds[leg.destination, dwell]
        return Candidate(schedule, burns[:, :-1], brakes if grid.impulsive else None)

    def _glance(self, legs: list[Leg]) -> bool:
        """Bound the new legs between moving targets roughly, which is quick; False if that teaches little."""
        if self.tables.time_invariant:
            return False
        known = sum(map(self.tables.bound, legs))
        for leg in map(self.representative, legs):
            if leg.plain and HOME not in (leg.origin, leg.destination) and leg not in self._glanced:
                self._glanced.add(leg)
                self.tables.glance(leg)
        return sum(map(self.tables.bound, legs)) > known * GLANCE_RISE

    def _borrow(self, legs: list[Leg]) -> bool:
        """Refine the legs between targets under the steady limits alone; False if that teaches nothing."""
        between = [leg for leg in legs if HOME not in (leg.origin, leg.destination)]
        if self._steady is None or not self._steady.refine(between):
            return False
        for own, steady in zip(self.tables.between, self._steady.tables.between, strict=True):
            np.maximum(own, steady, out=own)
        return True

    def search(self, leg: Leg) -> Search:
        """The leg's search, begun if it is new."""
        same = self.representative(leg)
        if not leg.plain:
            return (self._recent_long if leg.via else self._recent)(same)
        if same not in self._searches:
            search = self._searches[same] = self._begin(same)
            if (
                not search.quick
                or search.root.cost * self.grid.speed > self.tables.bound(same) * SPREADING_RISE
            ):
                self.tables.learn_dual(same, search.root.dual)
            if search.quick:
                search.raise_bound(self.tables.bound(same) / self.grid.speed * QUICK_RISE, self._watch, 0)
            self.record(same, search)
        return self._searches[same]

    def representative(self, leg: Leg) -> Leg:
        """The one leg that stands for all those with the same burns."""
        vehicle, origin, destination, departure, arrival = leg[:5]
        if HOME in (origin, destination) or leg.via:
            return leg
        shift = departure * self.tables.timeless
        return Leg(
            self.tables.twins[vehicle],
            origin,
            destination,
            departure - shift,
            arrival - shift,
            leg.via,
            leg.quiet,
            leg.most,
        )

    def record(self, leg: Leg, search: Search) -> None:
        """Pass on to the tables what a search has proved."""
        if leg.plain and (bound := search.bound * self.grid.speed) > self.tables.bound(leg) * (1 + 4e-7):
            self.tables.learn_bound(leg, bound)

    def _begin(self, leg: Leg) -> Search:
        problem = LegProblem(self.grid, self.rules, leg, self._watch.solver)
        zones = self._zones if problem.problem.linear and leg.plain else None
        shortcut = partial(problem.detour, zones) if zones else None
        return Search(problem.problem, problem.remedies, shortcut, problem.cross_track_floor(self._watch))

"""Flying one schedule, when a vehicle's legs must share a limit on its firings.

An *allowance* tells a leg how many of its first and last burns stay quiet, and how many may fire. A dynamic
program along the route shares out allowances so that they keep `max_burns` and `min_coast` across the stops.
It runs on lower bounds to choose the legs that are solved next, and on known burns to give a plan.
"""

import math
from collections import Counter
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.candidate import Schedule
from rpo_opt.missions.tour.legs.leg import Leg, burn_count, route_legs
from rpo_opt.missions.tour.legs.refining import DIVE_NODES, NODES, Refiner
from rpo_opt.missions.tour.rules import HOME
from rpo_opt.solvers.min_fuel.branching import CLOSE, Search, fired
from rpo_opt.solvers.watch import Watch

KEPT_LEGS = 4000
# Bounds are lowered by at most this share, to break ties in favour of allowances that need no more work.
TIE_BREAK = 1e-7
# A vehicle may pass its budget by the rounding in the tables.
BUDGET_TOLERANCE = 8e-7

# The quiet burns at the start, those at the end, and the place of the most firings in `_Allowances.caps`.
Allowance = tuple[int, int, int]


class Allotted(NamedTuple):
    """The best scaled burns so far, if any; a bound on the objective; and whether work on it is at an end."""

    burns: dict[Leg, Floats] | None
    bound: float
    settled: bool


class _Allowances:
    """What is known of one leg's scaled Δv under each allowance: `lower` and `upper` bounds."""

    def __init__(self, refiner: Refiner, leg: Leg) -> None:
        grid, rules = refiner.grid, refiner.rules
        count, spacing, most = burn_count(grid, leg), rules.spacing[leg.vehicle], rules.max_burns[leg.vehicle]
        # The grid times from this leg's departure to the next one's.
        self.span = (
            leg.arrival
            - leg.departure
            + (0 if leg.destination == HOME else int(grid.dwells[leg.destination]))
        )
        # The burns of the next leg that must stay quiet if this leg's last burn fires.
        self.overhang = 0 if leg.destination == HOME else max(int(count - 1 + spacing - self.span), 0)
        fullest = int(min(most, (count - 1) // max(spacing, 1) + 1))
        self.caps = (
            np.arange(fullest + 1) if most < math.inf else np.array([0, fullest] if spacing else [fullest])
        )
        shape = (min(spacing, count) + 1, min(self.overhang, count - 1) + 1, len(self.caps))
        self.lower, self.upper = np.zeros(shape), np.full(shape, np.inf)
        # The burns found, and for each allowance the place among them of its best.
        self.found: list[Floats] = []
        self.best = np.zeros(shape, np.int32)
        self.rounds: Counter[Allowance] = Counter()
        self._count = count

    def given(self, leg: Leg, allowance: Allowance) -> Leg:
        """The leg under this allowance."""
        first, last, cap = allowance
        return leg._replace(
            quiet=(first, last), most=math.inf if cap == len(self.caps) - 1 else int(self.caps[cap])
        )

    def learn(self, allowance: Allowance, search: Search) -> None:
        """A bound holds under every stricter allowance, and burns serve every allowance that they keep."""
        first, last, cap = allowance
        stricter = self.lower[first:, last:, : cap + 1]
        np.maximum(stricter, search.bound, out=stricter)
        if search.cost < self.upper[allowance]:
            firings = fired(search.burns)
            better = np.zeros(self.upper.shape, bool)
            first, last = (firings[0], self._count - 1 - firings[-1]) if firings else (self._count,) * 2
            better[: first + 1, : last + 1, self.caps >= len(firings)] = True
            better &= search.cost < self.upper
            self.upper[better], self.best[better] = search.cost, len(self.found)
            self.found.append(search.burns)

    def ranked(self) -> Floats:
        """The lower bounds, with ties broken: first for solved allowances, then for even shares."""
        merit = np.where(self.upper * CLOSE <= self.lower, 1.0, 0.5 * self.caps / (self.caps + 1))
        return np.asarray(self.lower * (1 - TIE_BREAK * merit))


class Allotter:
    """Keeps what it has learnt of recent legs, so that work on a schedule can be taken up again."""

    def __init__(self, refiner: Refiner, watch: Watch) -> None:
        self._refiner, self._watch = refiner, watch
        self._known = lru_cache(KEPT_LEGS)(partial(_Allowances, refiner))

    def fly(self, schedule: Schedule, ceiling: float, rounds: int) -> Allotted:
        """Work until the bound nears the best burns or reaches the ceiling, or the rounds run out."""
        refiner, grid = self._refiner, self._refiner.grid
        routes = [
            {leg: self._allowances(leg) for leg in route_legs(grid, vehicle, route)}
            for vehicle, route in enumerate(schedule)
        ]
        spare = grid.budgets * (1 + BUDGET_TOLERANCE) - refiner.stay_costs(schedule)
        visits = refiner.visits_cost(schedule)
        for round_ in range(rounds + 1):
            lower = [self._shared(route, [each.ranked() for each in route.values()]) for route in routes]
            upper = [self._shared(route, [each.upper for each in route.values()]) for route in routes]
            least, best = (grid.speed * np.array([cost for cost, _ in side]) for side in (lower, upper))
            bound = visits + least.sum() if (least <= spare).all() else math.inf
            cost = visits + best.sum() if (best <= spare).all() else math.inf
            settled = bound >= min(ceiling, cost * (1 - self._watch.gap / 2))
            if settled or round_ == rounds or self._watch.stopped:
                break
            room = (ceiling - bound) / grid.speed
            worked = [
                self._work(leg, known, allowance, room)
                for route, (_, allowances) in zip(routes, lower, strict=True)
                for (leg, known), allowance in zip(route.items(), allowances, strict=True)
            ]
            if settled := not any(worked):
                break
        if cost == math.inf:
            return Allotted(None, bound, settled)
        burns = {
            known.given(leg, allowance): known.found[known.best[allowance]]
            for route, (_, allowances) in zip(routes, upper, strict=True)
            for (leg, known), allowance in zip(route.items(), allowances, strict=True)
        }
        return Allotted(burns, bound, settled)

    def _allowances(self, leg: Leg) -> _Allowances:
        refiner = self._refiner
        known = self._known(refiner.representative(leg))
        np.maximum(known.lower, refiner.tables.bound(leg) / refiner.grid.speed, out=known.lower)
        if not leg.via:
            known.learn((0, 0, len(known.caps) - 1), refiner.search(leg))
        return known

    def _work(self, leg: Leg, known: _Allowances, allowance: Allowance, room: float) -> bool:
        """One round on a leg that may exceed its bound by `room`; False if there is nothing to learn."""
        lower, upper = known.lower[allowance], known.upper[allowance]
        if upper * CLOSE <= lower:
            return False
        search = self._refiner.search(leg := known.given(leg, allowance))
        turn = known.rounds[allowance] = known.rounds[allowance] + 1
        if (unfinished := not search.finished) and turn.bit_count() == 1:
            # On a long leg with a steerable thruster, screening a sphere's faces costs ten solves.
            quick = bool(leg.via) and search.problem.steerable and turn == 1
            search.dive(
                self._watch, DIVE_NODES * (1 + len(leg.via)), ceiling=lower + room, screening=not quick
            )
        if turn > 1 or not leg.via:
            search.raise_bound(min(upper, lower + room), self._watch, NODES)
        self._refiner.record(leg, search)
        known.learn(allowance, search)
        return unfinished or bool(known.lower[allowance] > lower or known.upper[allowance] < upper)

    def _shared(self, route: dict[Leg, _Allowances], tables: list[Floats]) -> tuple[float, list[Allowance]]:
        """The least sum of one entry from each leg's table that keeps the vehicle's limits, and the entries.

        A state is the number of quiet burns that the next leg owes, and the number of firings left.
        """
        if all(table.size == 1 for table in tables):
            return sum(table.item() for table in tables), [(0, 0, 0)] * len(tables)
        rules, vehicle = self._refiner.rules, next(iter(route)).vehicle
        counted = rules.max_burns[vehicle] < math.inf
        left = (
            int(min(rules.max_burns[vehicle], sum(known.caps[-1] for known in route.values())))
            if counted
            else 0
        )
        owed, lefts = np.arange(rules.spacing[vehicle] + 1), np.arange(left + 1)
        # The cost of the remaining legs from each state. The last column is for too many firings.
        after, stages = np.pad(np.zeros((len(owed), left + 1)), ((0, 0), (0, 1)), constant_values=np.inf), []
        for known, table in reversed(list(zip(route.values(), tables, strict=True))):
            firsts, used = owed.clip(max=len(table) - 1), known.caps * counted
            # A leg that never fires passes on what is still owed after its span.
            passed = (known.overhang - np.arange(table.shape[1]))[:, None]
            owing = np.where(known.caps > 0, passed, (owed - known.span)[:, None, None]).clip(
                0, len(owed) - 1
            )
            totals = table[firsts, ..., None] + after[owing[..., None], (lefts - used[:, None]).clip(-1)]
            totals = totals.reshape(len(owed), -1, left + 1)
            stages.append((firsts, used, owing, totals.argmin(axis=1)))
            after[:, :-1] = totals.min(axis=1)
        cost, quiet, allowances = float(after[0, left]), 0, []
        for firsts, used, owing, choices in reversed(stages):
            last, cap = divmod(int(choices[quiet, left]), len(used))
            allowances.append((int(firsts[quiet]), last, cap))
            quiet, left = owing[quiet, last, cap], left - used[cap]
        return cost, allowances

"""The loop of the `legs` method: find the cheapest schedule under the bounds, refine its legs, repeat.

Whatever couples the legs is left out at first. A schedule that breaks it splits the search into nodes,
each a mask of the visits that it allows. The incumbent is the best plan so far.

Passes and limits on firings couple the legs of every schedule. The tables then choose the stops alone, each
such schedule is completed in nodes of its own, and a local search supplies the incumbent.
"""

import heapq
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.candidate import INFEASIBLE, Candidate, Schedule, SearchResult
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.constraints.least_time import soonest
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.allotting import BUDGET_TOLERANCE, Allotter
from rpo_opt.missions.tour.legs.choices import Choices, entries_of, without
from rpo_opt.missions.tour.legs.leg import Leg, legs_of
from rpo_opt.missions.tour.legs.placing import Placer
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.legs.separation import Separated, Separator
from rpo_opt.missions.tour.legs.sketch import sketch
from rpo_opt.missions.tour.legs.subsets import Subsets, affordable
from rpo_opt.missions.tour.rules import Rules
from rpo_opt.solvers.watch import LEAST_GAP, Watch

if TYPE_CHECKING:
    from rpo_opt.missions.tour.legs.columns import Columns

UNSOLVED = "Some legs could not be solved to the end, so the gap stays open. Try another step."
# Rounds of search that legs in conflict get: for a first plan, and to settle their schedule.
GLANCE, THOROUGH = 1, 500
# Rounds of work on a coupled schedule: at first, for a trial sharing of firings, and at most.
FIRST_ROUNDS, TRIAL_ROUNDS, MOST_ROUNDS = 4, 12, 512
# After so many turns with no gain, the local search waits for one more node between turns.
PATIENCE = 50
# The most times that a blend's legs are refined between two rounds of pricing.
REBLENDS = 20
# Hopeless visits are sought once the gap is under the first share, and whenever it has shrunk to the second.
NEAR, NARROWER = 0.1, 0.7


class _Partial(NamedTuple):
    """A schedule whose stops are settled, the passes still to be placed, and the rounds of its next turn."""

    schedule: Schedule
    pending: tuple[int, ...]
    rounds: int = FIRST_ROUNDS


class _Open:
    """The nodes still to be searched, from which either the cheapest or the newest can be taken."""

    def __init__(self) -> None:
        self._nodes: dict[int, tuple[float, Flags | _Partial]] = {}
        self._heap: list[tuple[float, int]] = []
        self._order = itertools.count(step=-1)

    def __bool__(self) -> bool:
        return bool(self._nodes)

    @property
    def bound(self) -> float:
        """The least bound of any."""
        while self._heap and self._heap[0][1] not in self._nodes:
            heapq.heappop(self._heap)
        return self._heap[0][0] if self._heap else math.inf

    def add(self, bound: float, node: Flags | _Partial) -> None:
        self._nodes[order := next(self._order)] = bound, node
        heapq.heappush(self._heap, (bound, order))

    def take(self, *, newest: bool) -> tuple[float, Flags | _Partial]:
        if newest or self.bound == math.inf:
            return self._nodes.popitem()[1]
        return self._nodes.pop(heapq.heappop(self._heap)[1])


class TourSearch:
    """Closes in on the least Δv, with any lost rewards. `cost` is that of the best candidate so far.

    A `refiner` from an earlier search brings its rules, and all that it has learnt of the legs.
    """

    def __init__(
        self, grid: Grid, watch: Watch, rules: Rules | None = None, refiner: Refiner | None = None
    ) -> None:
        self.grid, self._watch = grid, watch
        self.refiner = refiner or Refiner(grid, rules or rules_of(grid), watch)
        self._separator = Separator(self.refiner, watch) if self.refiner.rules.separation else None
        self._columns: Columns | None = None
        self._choices = Choices.of(self.refiner.rules, self.refiner.tables.possible)
        self._count_firings()
        self._coupled = self.refiner.rules.count_firings or not grid.stops.all()
        self._allotter = Allotter(self.refiner, watch)
        self._incumbent: Candidate | None = None
        self.cost = math.inf
        self._open = _Open()
        # The least bound of a node that is no longer searched.
        self._closed = math.inf
        # The last schedule that the tables gave to the local search.
        self._seed: Schedule | None = None

    def restrict(self, further: Choices) -> None:
        """Add limits on the visits, before the search begins."""
        allowed, weights, upper = self._choices
        self._choices = Choices(
            allowed & further.allowed,
            np.concatenate([weights, further.weights]),
            np.concatenate([upper, further.upper]),
        )

    def run(self) -> SearchResult:
        """Search until the best candidate is proved within the gap, or the watch says stop."""
        self._placer = Placer(self.refiner, self._choices, self._watch)
        self._stops = self._choices.ignoring(~self.grid.stops)
        self._keep(self._begin(), [self._stops.allowed])
        turns = self._improve()
        while self._open and not self._watch.stopped and not self._proves(self._open.bound):
            # Until there is a plan, the newest node is the nearest to one.
            bound, node = self._open.take(newest=self._incumbent is None)
            if isinstance(node, _Partial):
                self._complete(bound, node)
            elif self._columns is None:
                self._explore(bound, node)
            else:
                self._generate(self._columns, bound, node)
            if self._seed is not None and not self._proves(self._open.bound):
                next(turns)
                self._watch.report(self.cost, self._bound(self.cost))
        bound = self._bound(self.cost)
        message = "" if self._proves(self._closed) or self._watch.stopped else UNSOLVED
        return SearchResult(self._incumbent, bound, INFEASIBLE if bound == math.inf else message)

    def _begin(self) -> float:
        """Look for first plans, and choose how to find schedules. Returns a bound on them all."""
        self._try_hint()
        tables = self.refiner.tables
        if not tables.longest:
            if self._incumbent is None and (schedule := sketch(self.grid, self._stops.allowed)):
                self._offer(schedule, eager=True)
                self._watch.report(self.cost, 0.0)
            tables.extend()
        if affordable(self.grid):
            return 0.0
        salesman = tables.timeless and len(tables.idle) == 1 and np.isinf(tables.rules.rewards).all()
        possible = self._stops.allowed.any(axis=(0, 2)).all()
        bound = self._circle() if salesman and possible and not self._coupled else 0.0
        if not (self._proves(bound) or self._watch.stopped):
            from rpo_opt.missions.tour.legs.columns import Columns

            self._columns = Columns(tables, self._watch)
            if self._incumbent and not self._coupled:
                self._columns.offer(self._incumbent.schedule)
        return bound

    def _count_firings(self) -> None:
        """Add a row for each vehicle whose firings may be too few for all the targets."""
        tables, allowed = self.refiner.tables, self._choices.allowed
        for vehicle in np.flatnonzero(tables.firings.sum(axis=1) > tables.spare_firings):
            weights = np.zeros((1, *allowed.shape))
            weights[0, vehicle, :, 1:] = tables.firings[vehicle, :, None]
            self.restrict(Choices(allowed, weights, tables.spare_firings[[vehicle]]))

    def _try_hint(self) -> None:
        """Offer the schedule of the targets' `first_try` keys, if it is whole and allowed."""
        grid, tour = self.grid, self.grid.mission
        names = [vehicle.name for vehicle in tour.vehicles]
        visits = sorted(
            (min(round(hint.time / grid.step), grid.steps), names.index(hint.vehicle), index)
            for index, target in enumerate(tour.targets)
            if (hint := target.first_try)
        )
        schedule = tuple(tuple((t, k) for k, v, t in visits if v == vehicle) for vehicle in range(len(names)))
        allowed = all(self._choices.allowed[entry] for entry in entries_of(schedule, len(tour.targets)))
        forwards = all(leg.departure < leg.arrival for leg in legs_of(grid, schedule))
        if visits and allowed and forwards and not self._coupled:
            self._offer(schedule, eager=True)

    def _circle(self) -> float:
        """Find plans and a bound for one vehicle as a travelling salesman."""
        from rpo_opt.missions.tour.legs.salesman import Salesman

        def offer(schedule: Schedule) -> float:
            self._offer(schedule, eager=True)
            return self.cost

        salesman = Salesman(self.refiner, self._stops.allowed, self._watch, offer, self.cost)
        return salesman.run(alone=not len(self._stops.upper))

    def _explore(self, bound: float, allowed: Flags) -> None:
        """Settle or split one node of the search, by the dynamic program over sets."""
        router = Subsets(self.refiner.tables, allowed)
        for round_ in itertools.count(1):
            if self._watch.stopped:
                break
            found, schedule = router.cheapest(known := self.cost)
            bound = max(bound, found)
            self._watch.report(self.cost, self._bound(bound))
            if schedule is None or self._proves(bound):
                break
            if (nodes := self._work_on(schedule, allowed, bound, round_)) is not None:
                return self._keep(bound, nodes)
            if self.cost < known or round_ % 8 == 0:
                router.prune(self.cost)
        self._closed = min(self._closed, bound)

    def _generate(self, columns: "Columns", bound: float, allowed: Flags) -> None:
        """The same by column generation, whose best answer may be a blend of schedules."""
        columns.restrict(allowed)
        # What was left of the gap when hopeless visits were last sought.
        room = math.inf

        def rise(found: float) -> None:
            nonlocal bound
            bound = max(bound, found)
            self._watch.report(self.cost, self._bound(bound))

        for round_ in itertools.count(1):
            if self._watch.stopped:
                break
            if (self._incumbent is None and round_.bit_count() == 1) and (guess := columns.rounded()):
                self._offer(guess, eager=True)
                self._watch.report(self.cost, self._bound(bound))
            for _ in range(REBLENDS if round_ > 1 else 0):
                if self._watch.stopped or not columns.reblend() or not self.refiner.refine(columns.legs()):
                    break
            rise(columns.solve(self._watch.cutoff(self.cost), rise))
            if self._proves(bound) or self._watch.stopped:
                break
            # A little above the cutoff, so that rounding in the plan's own sum cannot reopen the gap.
            cutoff = self._watch.cutoff(self.cost) * (1 + LEAST_GAP / 2)
            if cutoff - bound < min(NARROWER * room, NEAR * bound):
                allowed, room = columns.narrow(cutoff), cutoff - bound
                self._closed = min(self._closed, cutoff)
            if schedule := columns.schedule():
                nodes = self._work_on(schedule, allowed, bound, round_)
            else:
                settled = not self.refiner.refine(columns.legs())
                if (settled or round_.bit_count() == 1) and (guess := columns.rounded()):
                    self._offer(guess, eager=True)
                if not settled or columns.remember():
                    continue
                if not (nodes := columns.split()):
                    break
            if nodes is not None:
                return self._keep(bound, nodes)
        self._closed = min(self._closed, bound)

    def _work_on(
        self, schedule: Schedule, allowed: Flags, bound: float, round_: int
    ) -> Sequence[Flags | _Partial] | None:
        """Tighten the leg bounds of this node's cheapest schedule.

        Return child nodes if the schedule needs branching, else None.
        """
        if nodes := self._stops.split(allowed, schedule):
            return nodes
        learnt = self.refiner.refine(list(legs_of(self.grid, schedule)))
        self._offer(schedule, eager=round_.bit_count() == 1 or (self._coupled and not learnt))
        entries = entries_of(schedule, len(self.grid.paths))
        if self._coupled:
            if learnt:
                return None
            return [*without(allowed, entries)[::-1], _Partial(schedule, self._placer.passes)]
        crowded = self._separator is not None and bound >= self._watch.cutoff(self.refiner.cost(schedule))
        if self._proves(bound) or (learnt and not crowded):
            return None
        separated = self._fly(schedule, self.refiner.best_burns(schedule), THOROUGH)
        if learnt and not separated.crowded:
            return None
        # This schedule is settled, and the search goes on with the others. Visits in conflict change first.
        self._closed = min(self._closed, max(bound, separated.bound))
        involved = {place for leg in separated.crowded for place in (leg.origin, leg.destination)}
        entries.sort(key=lambda entry: (entry[1] not in involved, entry[0], entry[2]))
        return without(allowed, entries)[::-1]

    def _complete(self, bound: float, node: _Partial) -> None:
        """Branch on the place of one more pass or, if none is left, give the schedule some rounds of work."""
        schedule, pending, rounds = node
        if pending:
            bounds = {
                placed: bound if self._watch.stopped else self._placer.bound(placed, pending[1:], self.cost)
                for placed in self._placer.placements(schedule, pending)
            }
            for placed in sorted(bounds, key=bounds.__getitem__, reverse=True):
                self._keep(max(bound, bounds[placed]), [_Partial(placed, pending[1:])])
            return
        burns, found, settled = self._allotter.fly(schedule, self._watch.cutoff(self.cost), rounds)
        bound = max(bound, found)
        separated = self._fly(schedule, burns, THOROUGH if settled and not self._proves(bound) else GLANCE)
        if not self.refiner.rules.count_firings:
            # Otherwise the legs were kept apart under one sharing of the firings, and another may do better.
            bound = max(bound, separated.bound)
        if settled or rounds >= MOST_ROUNDS:
            self._closed = min(self._closed, bound)
        else:
            self._keep(bound, [node._replace(rounds=2 * rounds)])

    def _improve(self) -> Iterator[None]:
        """The local search, a turn at a time: the incumbent's neighbours, and new starts for the passes."""

        def best() -> Schedule:
            return self._incumbent.schedule if self._incumbent else self._seed or ()

        descents, centre, neighbours = self._placer.descents(best), None, iter(list[Schedule]())
        tried, idle = set[Schedule](), 0
        while True:
            known, trials = self.cost, [next(descents)] if self._placer.passes else []
            if centre != best():
                neighbours = self._placer.neighbours(centre := best())
            trials.append(
                next((each for each in neighbours if each not in tried and self._hopeful(each)), None)
            )
            for trial in trials:
                if trial and trial not in tried:
                    tried.add(trial)
                    self._try(trial)
            idle = 0 if self.cost < known else idle + 1
            yield from itertools.repeat(None, 1 + idle // PATIENCE)

    def _hopeful(self, schedule: Schedule) -> bool:
        return not self._watch.stopped and not self._proves(self._placer.bound(schedule, (), self.cost))

    def _try(self, schedule: Schedule) -> None:
        """Take a coupled schedule as the best, if a few rounds of work show that it can be flown for less."""
        rounds = TRIAL_ROUNDS if self.refiner.rules.count_firings else 1
        self._fly(schedule, self._allotter.fly(schedule, self.cost, rounds).burns, GLANCE)

    def _offer(self, schedule: Schedule, *, eager: bool) -> None:
        """Take the schedule as the best, if it can be flown for less. Only an `eager` offer searches."""
        if (self._stops.excess(schedule) > 0).any():
            return
        if self._coupled:
            wanted = eager and (self._incumbent is None or not self._placer.passes)
            if wanted and (completed := self._placer.completed(schedule)):
                self._seed = completed
                self._try(completed)
            return
        if eager:
            self.refiner.dive(schedule)
        if self.refiner.cost(schedule) < self.cost:
            self._fly(schedule, self.refiner.best_burns(schedule), GLANCE if eager else 0)

    def _fly(self, schedule: Schedule, burns: dict[Leg, Floats] | None, rounds: int) -> Separated:
        """Keep these burns' vehicles apart, and take the result as the incumbent if it is better."""
        separated = Separated(burns, 0.0, [])
        if self._separator and burns:
            separated = self._separator.fly(schedule, burns, self._watch.cutoff(self.cost), rounds)
        if separated.burns:
            spent = self.refiner.spent(schedule, separated.burns)
            cost = float(spent.sum()) + self.refiner.lost_rewards(schedule)
            if cost < self.cost and (spent <= self.grid.budgets * (1 + BUDGET_TOLERANCE)).all():
                self._incumbent, self.cost = self.refiner.candidate(schedule, separated.burns), cost
        return separated

    def _keep(self, bound: float, nodes: Sequence[Flags | _Partial]) -> None:
        if self._proves(bound):
            self._closed = min(self._closed, bound)
            return
        for node in nodes:
            if (kept := node if isinstance(node, _Partial) else self._stops.narrowed(node)) is not None:
                self._open.add(bound, kept)

    def _bound(self, present: float) -> float:
        return min(present, self._closed, self._open.bound)

    def _proves(self, bound: float) -> bool:
        return bound >= self._watch.cutoff(self.cost)


def solve(grid: Grid, watch: Watch, refiner: Refiner | None = None) -> SearchResult:
    """Search until the best candidate is proved within the gap, or the watch says stop."""
    watch.report(math.inf, 0.0)
    refiner = refiner or Refiner(grid, rules_of(grid), watch)

    def cheapest(late: Flags) -> SearchResult:
        search = TourSearch(grid, watch, refiner=refiner)
        search.restrict(Choices(~late[None], np.empty((0, len(grid.engines), *late.shape)), np.empty(0)))
        return search.run()

    if grid.mission.minimize == "time":
        return soonest(grid, watch, cheapest)
    return TourSearch(grid, watch, refiner=refiner).run()

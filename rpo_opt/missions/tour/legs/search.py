"""The loop of the `legs` method: find the cheapest schedule under the bounds, refine its legs, repeat.

Whatever couples the legs is left out at first. A schedule that breaks it splits the search into nodes,
each a mask of the visits that it allows. The incumbent is the best plan so far.
"""

import heapq
import itertools
import math
from functools import cache, partial

import numpy as np

from rpo_opt.core.arrays import Flags
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.candidate import INFEASIBLE, Candidate, Schedule, SearchResult
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.choices import Choices, without
from rpo_opt.missions.tour.legs.columns import Columns
from rpo_opt.missions.tour.legs.leg import legs_of
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.legs.separation import Separated, Separator
from rpo_opt.missions.tour.legs.subsets import Subsets, affordable
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rules import Rules
from rpo_opt.solvers.min_fuel.cones import Run
from rpo_opt.solvers.min_fuel.problem import FuelProblem, Rows
from rpo_opt.solvers.min_fuel.screening import screen
from rpo_opt.solvers.watch import Watch

UNSOLVED = "Some legs could not be solved to the end, so the gap stays open. Try another step."
# Rounds of search that legs in conflict get: for a first plan, and to settle their schedule.
GLANCE, THOROUGH = 1, 500
# A vehicle may pass its budget by the rounding in the tables.
BUDGET_TOLERANCE = 8e-7


class TourSearch:
    """Closes in on the optimum. `cost` is that of the best candidate so far."""

    def __init__(self, grid: Grid, watch: Watch, rules: Rules | None = None) -> None:
        self.grid, self._watch = grid, watch
        self.refiner = Refiner(grid, rules or rules_of(grid), watch)
        self._separator = Separator(self.refiner, watch) if self.refiner.rules.separation else None
        self._columns = None if affordable(grid) else Columns(self.refiner.tables, watch)
        self._choices = Choices.of(self.refiner.rules, np.isfinite(self.refiner.tables.stay))
        self._incumbent: Candidate | None = None
        self.cost = math.inf
        self._open: list[tuple[float, int, Flags]] = []
        self._order = itertools.count(step=-1)
        # The least bound of a node that is no longer searched.
        self._closed = math.inf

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
        self._keep(0.0, [self._choices.allowed])
        while self._open and not self._watch.stopped and not self._proves(self._open[0][0]):
            # Until there is a plan, the newest node is the nearest to one.
            node = self._open[0] if self._incumbent else min(self._open, key=lambda each: each[1])
            self._open = [each for each in self._open if each is not node]
            heapq.heapify(self._open)
            explore = self._explore if self._columns is None else partial(self._generate, self._columns)
            explore(node[0], node[2])
        bound = self._bound(self.cost)
        message = "" if self._proves(self._closed) or self._watch.stopped else UNSOLVED
        return SearchResult(self._incumbent, bound, INFEASIBLE if bound == math.inf else message)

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

    def _generate(self, columns: Columns, bound: float, allowed: Flags) -> None:
        """The same by column generation, whose best answer may be a blend of schedules."""
        columns.restrict(allowed)
        for round_ in itertools.count(1):
            if self._watch.stopped:
                break
            if (self._incumbent is None and round_.bit_count() == 1) and (guess := columns.rounded()):
                self._offer(guess, eager=True)
                self._watch.report(self.cost, self._bound(bound))
            bound = max(bound, columns.solve(self._watch.cutoff(self.cost)))
            self._watch.report(self.cost, self._bound(bound))
            if self._proves(bound) or self._watch.stopped:
                break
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

    def _work_on(self, schedule: Schedule, allowed: Flags, bound: float, round_: int) -> list[Flags] | None:
        """Tighten the leg bounds of this node's cheapest schedule.

        Return child nodes if the schedule needs branching, else None.
        """
        if nodes := self._choices.split(allowed, schedule):
            return nodes
        learnt = self.refiner.refine(list(legs_of(self.grid, schedule)))
        self._offer(schedule, eager=round_.bit_count() == 1)
        alone = self.refiner.cost(schedule)
        crowded = self._separator is not None and bound >= self._watch.cutoff(alone)
        if self._proves(bound) or (learnt and not crowded):
            return None
        separated = self._fly(schedule, THOROUGH)
        if learnt and not separated.crowded:
            return None
        # This schedule is settled, and the search goes on with the others. Visits in conflict change first.
        self._closed = min(self._closed, max(bound, separated.bound))
        involved = {place for leg in separated.crowded for place in (leg.origin, leg.destination)}
        visits = [(vehicle, *visit) for vehicle, route in enumerate(schedule) for visit in route]
        return without(allowed, sorted(visits, key=lambda visit: visit[1] not in involved))[::-1]

    def _offer(self, schedule: Schedule, *, eager: bool) -> None:
        """Take the schedule as the best, if it can be flown for less. Only an `eager` offer searches."""
        if (self._choices.excess(schedule) > 0).any():
            return
        if eager:
            self.refiner.dive(schedule)
        if self.refiner.cost(schedule) < self.cost:
            self._fly(schedule, GLANCE if eager else 0)

    def _fly(self, schedule: Schedule, rounds: int) -> Separated:
        separated = Separated(self.refiner.best_burns(schedule), 0.0, [])
        if self._separator and separated.burns:
            separated = self._separator.fly(schedule, separated.burns, self._watch.cutoff(self.cost), rounds)
        if separated.burns:
            spent = self.refiner.spent(schedule, separated.burns)
            if spent.sum() < self.cost and (spent <= self.grid.budgets * (1 + BUDGET_TOLERANCE)).all():
                self._incumbent = self.refiner.candidate(schedule, separated.burns)
                self.cost = float(spent.sum())
        return separated

    def _keep(self, bound: float, nodes: list[Flags]) -> None:
        for node in nodes:
            if (allowed := self._choices.narrowed(node)) is not None:
                heapq.heappush(self._open, (bound, next(self._order), allowed))

    def _bound(self, present: float) -> float:
        return min(present, self._closed, self._open[0][0] if self._open else math.inf)

    def _proves(self, bound: float) -> bool:
        return bound >= self._watch.cutoff(self.cost)


def prepare(mission: Tour) -> None:
    """Compile or load the loops that the tour needs, so that no solve's time limit pays for it."""
    _prepare_legs()
    many_faces = mission.min_separation or any(zone.shape != "box" for zone in mission.keep_out)
    for vehicle in mission.vehicles:
        steerable = vehicle.fuel_norm == "l2"
        if many_faces or (steerable and (mission.keep_out or vehicle.min_burn)):
            _prepare_screening(steerable)


@cache
def _prepare_legs() -> None:
    vehicle, target = {"name": "v", "position": (0, 1, 0)}, {"name": "t", "position": (1, 0, 0)}
    tiny = {
        "duration": 4,
        "step": 1,
        "orbit": {"mean_motion": 1e-3},
        "vehicles": [vehicle],
        "targets": [target],
        "keep_out": [{"half_widths": (0.1, 0.1, 0.1)}],
    }
    solve(Grid(Tour.model_validate(tiny)), Watch(Options()))


@cache
def _prepare_screening(steerable: bool) -> None:
    problem = FuelProblem(np.ones((1, 3)), np.ones(1), np.ones(3), (Run(1, steerable, "box"),))
    screen(problem, (), np.zeros(3), None, Rows(np.eye(3), np.ones(3)), 1.0)


def solve(grid: Grid, watch: Watch) -> SearchResult:
    """Search until the best candidate is proved within the gap, or the watch says stop."""
    return TourSearch(grid, watch).run()

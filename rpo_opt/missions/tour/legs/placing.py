"""Placing the targets that are only passed through, and moving any visit, in search of a cheaper schedule.

A pass fixes no velocity, so the tables know nothing of it. But leaving a pass out never makes a leg dearer:
the convex program of a partial schedule bounds every schedule that completes it.
"""

import math
from collections.abc import Callable, Generator, Iterator
from itertools import combinations, count, product

import numpy as np

from rpo_opt.missions.tour.candidate import Route, Schedule
from rpo_opt.missions.tour.legs.choices import LEFT_OUT, Choices
from rpo_opt.missions.tour.legs.leg import Leg, LegProblem, legs_of
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.solvers.min_fuel.screening import least_fuel
from rpo_opt.solvers.watch import Watch

KEPT_BOUNDS = 100_000
# A descent takes a move that gains this share, and pauses after so many trials.
LEAST_GAIN, TRIALS_PER_TURN = 1e-4, 100
# The random changes of order with which each later descent begins.
KICKS = 3
# The longest move in time, as a share of the time between visits.
LONGEST_STRIDE = 0.5


class Placer:
    """Lists the schedules near a given one, and bounds them without a search of their legs."""

    def __init__(self, refiner: Refiner, choices: Choices, watch: Watch) -> None:
        self._refiner, self._grid, self._choices, self._watch = refiner, refiner.grid, choices, watch
        self._random = np.random.default_rng(watch.seed)
        # For each leg with passes, a bound in m/s, and whether work on it stopped at a ceiling.
        self._bounds: dict[Leg, tuple[float, bool]] = {}
        self.passes = self._farthest_first()

    def bound(self, schedule: Schedule, pending: tuple[int, ...] = (), ceiling: float = math.inf) -> float:
        """A bound on the objective, however the pending passes are placed. Work stops at the ceiling."""
        legs = list(legs_of(self._grid, schedule))
        total = self._refiner.visits_cost(schedule, pending) + sum(map(self._refiner.tables.bound, legs))
        for leg in sorted((leg for leg in legs if leg.via), key=lambda leg: leg not in self._bounds):
            if total < ceiling:
                plain = self._refiner.tables.bound(leg)
                total += max(self._convex_cost(leg, ceiling - total + plain) - plain, 0)
        return total

    def placements(self, schedule: Schedule, pending: tuple[int, ...]) -> Iterator[Schedule]:
        """Every way to place the first pending target, or to leave it out."""
        for vehicle, arrival in np.argwhere(self._choices.allowed[:, pending[0]]).tolist():
            route = tuple(sorted((*schedule[vehicle], (pending[0], arrival)), key=lambda visit: visit[1]))
            placed = schedule if arrival == LEFT_OUT else _with(schedule, vehicle, route)
            if self._fits(placed, pending[1:]):
                yield placed

    def completed(self, schedule: Schedule) -> Schedule | None:
        """A schedule of stops with each pass at its cheapest place in turn; None if one has no place."""
        for number, target in enumerate(self.passes):
            pending = self.passes[number + 1 :]
            trials = [each for each in self._insertions(schedule, target) if self._fits(each, pending)]
            cost, best = math.inf, None
            for trial in trials or self.placements(schedule, self.passes[number:]):
                if not self._watch.stopped and (bound := self.bound(trial, pending, cost)) < cost:
                    cost, best = bound, trial
            if best is None:
                return None
            schedule = best
        return schedule

    def descents(self, start: Callable[[], Schedule]) -> Iterator[Schedule | None]:
        """Local minima of the bound: from the start, then from random changes of it. None marks a pause."""
        for attempt in count():
            schedule = start()
            for _ in range(KICKS * bool(attempt)):
                schedule = next(self._shuffled(list(self._reordered(schedule))), schedule)
            minimum = yield from self._descent(schedule, pausing=attempt > 0)
            yield minimum

    def neighbours(self, schedule: Schedule) -> Iterator[Schedule]:
        """The schedules that are one move away, in random order, and those nearest in time first."""
        for stride in reversed(self._strides(schedule)):
            yield from self._shuffled(list(self._shifted(schedule, stride)))
        yield from self._shuffled(list(self._reordered(schedule)))

    def _descent(self, schedule: Schedule, *, pausing: bool) -> Generator[None, None, Schedule]:
        """Take any move that gains: in order and by long strides in time at first, then by shorter ones."""
        cost, trials = self.bound(schedule), count(1)
        for number, stride in enumerate(self._strides(schedule)):
            known = None
            while schedule is not known:
                known = schedule
                moves = [*self._shifted(schedule, stride), *(() if number else self._reordered(schedule))]
                for trial in self._shuffled(moves):
                    if pausing and next(trials) % TRIALS_PER_TURN == 0:
                        yield
                    if self._watch.stopped:
                        return schedule
                    if (bound := self.bound(trial, (), cost)) < cost * (1 - LEAST_GAIN):
                        cost, schedule = bound, trial
                        break
        return schedule

    def _strides(self, schedule: Schedule) -> list[int]:
        """Powers of two, from the longest."""
        longest = LONGEST_STRIDE * self._grid.steps / (1 + max(map(len, schedule)))
        return [2**power for power in reversed(range(max(int(longest), 1).bit_length()))]

    def _shifted(self, schedule: Schedule, stride: int) -> Iterator[Schedule]:
        """One visit of a route, or all before or after some point, sooner or later by the stride."""
        for (vehicle, route), shift in product(enumerate(schedule), (-stride, stride)):
            for first, stop in combinations(range(len(route) + 1), 2):
                if stop - first == 1 or first == 0 or stop == len(route):
                    moved = ((target, arrival + shift) for target, arrival in route[first:stop])
                    yield _with(schedule, vehicle, (*route[:first], *moved, *route[stop:]))

    def _reordered(self, schedule: Schedule) -> Iterator[Schedule]:
        """Part of a route reversed at the same times; or one target put elsewhere, added or left out."""
        for vehicle, route in enumerate(schedule):
            for first, last in combinations(range(len(route)), 2):
                turned = ((route[first + last - i][0], route[i][1]) for i in range(first, last + 1))
                yield _with(schedule, vehicle, (*route[:first], *turned, *route[last + 1 :]))
        for target in range(len(self._grid.paths)):
            rest = tuple(tuple(visit for visit in route if visit[0] != target) for route in schedule)
            yield from self._insertions(rest, target)

    def _insertions(self, schedule: Schedule, target: int) -> Iterator[Schedule]:
        """The target left out, or at each place in each route. Passes are spread evenly between stops."""
        yield schedule
        for vehicle, route in enumerate(schedule):
            edges = [0, *(arrival for _, arrival in route), self._grid.steps]
            for place in range(len(route) + 1):
                visit = target, (edges[place] + edges[place + 1]) // 2
                yield _with(schedule, vehicle, self._spread(vehicle, (*route[:place], visit, *route[place:])))

    def _spread(self, vehicle: int, route: Route) -> Route:
        """The route with its passes at even intervals between stops, and each visit at a time allowed."""
        grid = self._grid
        stops = [place for place, (target, _) in enumerate(route) if grid.stops[target]]
        times = np.interp(
            range(len(route)),
            [-1, *stops, len(route)],
            [0, *(route[place][1] for place in stops), grid.steps],
        )
        spread = []
        for (target, _), time in zip(route, times, strict=True):
            allowed = np.flatnonzero(self._choices.allowed[vehicle, target, 1:]) + 1
            spread.append((target, int(allowed[np.abs(allowed - time).argmin()] if len(allowed) else time)))
        return tuple(spread)

    def _shuffled(self, schedules: list[Schedule]) -> Iterator[Schedule]:
        distinct = list(dict.fromkeys(schedules))
        return filter(self._fits, (distinct[index] for index in self._random.permutation(len(distinct))))

    def _fits(self, schedule: Schedule, pending: tuple[int, ...] = ()) -> bool:
        """Whether each visit comes after the last has ended, with time for its approach, and is allowed."""
        grid = self._grid
        for route in schedule:
            departure = 0
            for target, arrival in route:
                if not departure + max(grid.approaches[target], 1) <= arrival < grid.steps:
                    return False
                departure = arrival + grid.dwells[target]
        return self._choices.permits(schedule, pending)

    def _convex_cost(self, leg: Leg, ceiling: float) -> float:
        """A bound on the leg with no rule on its path, in m/s."""
        bound, cut_short = self._bounds.get(leg, (0.0, True))
        if cut_short and bound < ceiling:
            if len(self._bounds) >= KEPT_BOUNDS:
                self._bounds.clear()
            problem = LegProblem(self._grid, self._refiner.rules, leg, self._watch.solver).problem
            scaled = least_fuel(problem, scaled_ceiling := ceiling / self._grid.speed)
            cut_short = scaled >= scaled_ceiling
            self._bounds[leg] = (bound := ceiling if cut_short else scaled * self._grid.speed), cut_short
        return bound

    def _farthest_first(self) -> tuple[int, ...]:
        """The passes, each the farthest from the starts and those before it. That raises bounds soonest."""
        grid = self._grid
        points = {
            target: grid.paths[target, grid.steps // 2, :3] for target in np.flatnonzero(~grid.stops).tolist()
        }
        reached, order = [np.array(vehicle.position) for vehicle in grid.mission.vehicles], []
        while points:
            order.append(max(points, key=lambda target: min(math.dist(points[target], at) for at in reached)))
            reached.append(points.pop(order[-1]))
        return tuple(order)


def _with(schedule: Schedule, vehicle: int, route: Route) -> Schedule:
    return (*schedule[:vehicle], route, *schedule[vehicle + 1 :])

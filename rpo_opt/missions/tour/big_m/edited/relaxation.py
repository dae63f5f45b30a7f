"""A lower bound on an edited model: `legs` under the rows that it can keep, inside a search on the totals."""

import heapq
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.big_m.edited.columns import ModelColumns
from rpo_opt.missions.tour.big_m.edited.completion import Incumbent
from rpo_opt.missions.tour.big_m.edited.limit_duals import LimitRefiner
from rpo_opt.missions.tour.big_m.edited.loosening import loosened_tour
from rpo_opt.missions.tour.big_m.edited.outline import ALL_DELTA_V, Outline
from rpo_opt.missions.tour.big_m.edited.step_rows import StepRows
from rpo_opt.missions.tour.candidate import Candidate, SearchResult
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.choices import LEFT_OUT, Choices
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.legs.search import TourSearch
from rpo_opt.missions.tour.legs.subsets import costs_through
from rpo_opt.solvers.watch import Watch

# The search on the totals splits no more nodes than this.
MOST_SPLITS = 300
# A total whose bounds are this close, for its size, is split no further.
NARROW = 1e-6
# Room for the solvers' tolerances, which let a plan cost a little less than its exact bound.
EASED = 1 - 1e-6


class Node(NamedTuple):
    """Bounds on the totals, within which the objective is at least `bound`, and that of `legs` `floor`."""

    bound: float
    order: int
    floor: float
    totals: Floats


class Relaxation:
    """Branch and bound on the totals of the `Outline`. All nodes share one set of leg bounds.

    If the model has been loosened in a way that no mission can state, it only proposes plans.
    """

    def __init__(self, columns: ModelColumns, steps: StepRows, watch: Watch) -> None:
        tour, dropped, covers = loosened_tour(columns.grid.given, columns.edits.loosened)
        self._columns, self._watch, self.grid = columns, watch, Grid(tour)
        self.grid.engines = steps.engines(self.grid)
        rules = rules_of(self.grid)
        steps.restrict(self.grid, rules)
        self.outline = outline = Outline(columns, steps, dropped)
        self.proves = (
            covers and self.grid.curved == columns.grid.curved and not outline.weighed[dropped].any()
        )
        rules.rewards = np.where(outline.allowed[0, :, LEFT_OUT], outline.prices[0, :, LEFT_OUT], np.inf)
        self._refiner = (LimitRefiner if rules.limits else Refiner)(self.grid, rules, watch)
        self._refiner.tables.stay += self.outline.prices
        self._budgets = self.grid.budgets.copy()
        # The tables count the prices as Δv, so any limit on the Δv must leave room for them.
        self._most_prices = float(self.outline.prices.max(axis=(0, 2)).sum())
        self._order, self._splits = itertools.count(), 0
        self._open = [Node(-math.inf, next(self._order), 0.0, self.outline.bounds)]
        self._closed = math.inf
        self._solved: dict[bytes, tuple[SearchResult, float]] = {}

    @property
    def finished(self) -> bool:
        """Whether the bound can rise no further."""
        return not self._open

    @property
    def bound(self) -> float:
        """No solution of the model has a smaller objective."""
        return min([self._closed, *(node.bound for node in self._open[:1])]) if self.proves else -math.inf

    def advance(self, incumbent: Incumbent) -> Iterator[None]:
        """Work on one node after another until the watch stops, and offer the incumbent each candidate."""
        while self._open and not self._watch.stopped:
            for child in self._explore(heapq.heappop(self._open), incumbent):
                heapq.heappush(self._open, child)
            yield

    def cheapest(self, allowed: Flags, cutoff: float) -> Candidate | None:
        """The best candidate with these visits, if it may have an objective below the cutoff."""
        if (
            narrowed := self._narrowed(self.outline.bounds, 0.0, cutoff if self.proves else math.inf)
        ) is None:
            return None
        totals, choices, ceiling = narrowed
        return self._run(totals, choices._replace(allowed=choices.allowed & allowed), ceiling).candidate

    def hopeless(self, objective: float) -> Flags:
        """The visits (vehicle, target, arrival) that no solution with this objective or less can make."""
        narrowed = self._narrowed(self.outline.bounds, 0.0, objective + (1 - EASED) * abs(objective))
        if narrowed is None or not self.proves:
            return np.zeros_like(self.outline.allowed)
        totals, choices, ceiling = narrowed
        self._set_budgets(totals)
        hopeless: Flags = ~choices.allowed | (EASED * costs_through(self._refiner.tables)[0] > ceiling)
        hopeless[..., LEFT_OUT] = False
        return hopeless

    def _explore(self, node: Node, incumbent: Incumbent) -> list[Node]:
        """Bound one node, and return the nodes that take its place."""
        outline, watch = self.outline, self._watch
        # Half the gap is left for the rounding between the model's objective and the plan's.
        cutoff = (incumbent.objective + watch.cutoff(incumbent.objective)) / 2
        if node.bound >= cutoff or (narrowed := self._narrowed(node.totals, node.floor, cutoff)) is None:
            self._closed = min(self._closed, max(node.bound, cutoff))
            return []
        totals, choices, ceiling = narrowed
        if outline.scale > 0 and not node.order:
            # With no ceiling, `legs` finds a plan of its own, and then raises its bound as fast as it can.
            ceiling = math.inf
        candidate, floor, *_ = self._run(totals, choices, ceiling)
        if floor >= ceiling:
            self._closed = min(self._closed, cutoff)
            return []
        floor, rest = max(floor, node.floor), outline.least_rest(totals)
        bound = max(node.bound, outline.scale * floor + rest + outline.constant)
        node = node._replace(bound=bound, floor=floor, totals=totals)
        unfinished = watch.stopped
        if candidate is not None:
            incumbent.offer(candidate, bound)
        if unfinished or watch.stopped:
            return [node]
        halves = [] if candidate is None else self._halves(node, candidate, incumbent.objective)
        if not halves:
            self._closed = min(self._closed, bound)
        return [node._replace(order=next(self._order), totals=half) for half in halves]

    def _halves(self, node: Node, candidate: Candidate, objective: float) -> list[Floats]:
        """The bounds, split on any total that keeps the candidate from attaining the node's bound."""
        outline, (low, high) = self.outline, node.totals.T
        splittable = outline.deciding & (high - low > NARROW * np.abs(np.nan_to_num(low, neginf=0.0)))
        if node.bound >= self._watch.cutoff(objective) or self._splits == MOST_SPLITS or not splittable.any():
            return []
        spent = self._columns.spending[:, : self._columns.own] @ np.nan_to_num(
            self._columns.point(candidate)[: self._columns.own]
        )
        totals = outline.totals(node.totals, candidate.schedule, spent, self._watch)
        if totals is None:
            ends, first = high, np.diff(outline.bounds, axis=1)[:, 0]
            shares = np.divide(high - low, first, out=np.ones_like(low), where=(first > 0) & (first < np.inf))
            merits, starts = np.where(high - low < np.inf, shares + outline.integer, 0.0), low
        else:
            starts, ends = np.where(outline.rest > 0, low, high), totals
            merits = outline.rest * np.where(outline.rest != 0, ends - starts, 0.0)
            merits *= merits.sum() > self._watch.gap / 2 * abs(node.bound)
        merits = np.where(splittable & np.isfinite(merits), merits, 0.0)
        if merits[at := int(merits.argmax())] <= 0:
            return []
        self._splits += 1
        middle, halves = (starts[at] + ends[at]) / 2, [node.totals.copy(), node.totals.copy()]
        halves[0][at, 1] = math.floor(middle) if outline.integer[at] else middle
        halves[1][at, 0] = math.floor(middle) + 1 if outline.integer[at] else middle
        return halves

    def _narrowed(self, totals: Floats, floor: float, cutoff: float) -> tuple[Floats, Choices, float] | None:
        """What is left of the totals and the visits below the cutoff, and the most that `legs` may cost."""
        outline = self.outline
        room = cutoff - outline.constant
        if (narrowed := outline.narrowed(totals, room - outline.scale * floor)) is None:
            return None
        totals, choices = narrowed
        ceiling = totals[ALL_DELTA_V, 1] / EASED + self._most_prices
        if outline.scale > 0:
            ceiling = min(ceiling, (room - outline.least_rest(totals)) / outline.scale)
        return totals, choices, ceiling

    def _set_budgets(self, totals: Floats) -> None:
        own = totals[self.outline.vehicles, 1]
        own = np.where(own < totals[ALL_DELTA_V, 1], own / EASED, np.inf)
        self.grid.budgets[:] = np.minimum(self._budgets, own) + self._most_prices

    def _run(self, totals: Floats, choices: Choices, ceiling: float) -> SearchResult:
        """The best candidate within these limits, unless none costs less than the ceiling."""
        self._set_budgets(totals)
        # Neighbouring nodes often differ by less than a step, and so leave the same visits.
        binding = (
            np.where(choices.allowed, choices.weights, -np.inf).max(axis=(1, 3)).sum(axis=1) > choices.upper
        )
        choices = Choices(choices.allowed, choices.weights[binding], choices.upper[binding])
        key = np.packbits(choices.allowed).tobytes() + choices.upper.tobytes() + binding.tobytes()
        key += self.grid.budgets.tobytes()
        result, searched = self._solved.get(key, (SearchResult(None, 0.0), -math.inf))
        if searched < ceiling:
            search = TourSearch(self.grid, self._watch, refiner=self._refiner)
            search.restrict(choices)
            search.cost = ceiling / (1 - self._watch.gap) / EASED
            with self._watch.muted():
                result = search.run()
            if not self._watch.stopped and result.bound >= self._watch.cutoff(search.cost):
                self._solved[key] = result, ceiling
        return result

"""A local search on the schedule, for the rows that `legs` cannot keep.

A move is a mask of visits near the incumbent's. `legs` flies the best schedule in it, unless its bounds show
that none is worth trying, and HiGHS then finds the burns that keep every row.
"""

from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.big_m.edited.columns import ModelColumns
from rpo_opt.missions.tour.big_m.edited.completion import Incumbent
from rpo_opt.missions.tour.big_m.edited.relaxation import Relaxation
from rpo_opt.missions.tour.candidate import Schedule
from rpo_opt.missions.tour.legs.choices import LEFT_OUT
from rpo_opt.solvers.watch import Watch

# HiGHS is quicker by itself on a model with no more integers than this.
FEW_INTEGERS = 100
# After this many moves in a row for each target have failed, HiGHS gets a turn at the faces and times.
PATIENCE = 8
# The search ends when so many such turns in a row have brought nothing.
TURNS = 3
# The chance that a move leaves the order to `legs`: with a solution, and while there is none.
FAR, FAR_AT_FIRST = 0.25, 0.5
# No move's legs get more than this share of the time that HiGHS gets.
LEGS_SHARE = 0.3


class Neighbourhoods:
    """Seeded random moves. One that succeeds is made again."""

    def __init__(
        self, columns: ModelColumns, relaxation: Relaxation, incumbent: Incumbent, watch: Watch
    ) -> None:
        self._columns, self._relaxation, self._incumbent, self._watch = columns, relaxation, incumbent, watch
        self._rng, self._steps = np.random.default_rng(watch.seed), columns.grid.steps
        self._patience, self._failures = PATIENCE * max(len(columns.grid.paths), 1), 0
        self._shifts: Floats | None = None
        # A limit that every leg counts against is often met by leaving a vehicle idle, which saves a leg.
        self._idle = list(range(len(columns.visits))) if len(columns.visits) > 1 else []

    @property
    def finished(self) -> bool:
        """Whether the search has stalled, or is not needed."""
        return self._columns.program.integer.sum() <= FEW_INTEGERS or self._failures >= TURNS * self._patience

    def advance(self) -> Iterator[None]:
        """Make one move after another until the watch stops."""
        incumbent, watch = self._incumbent, self._watch
        while not (self.finished or watch.stopped):
            before, self._failures = incumbent.merit, self._failures + 1
            if self._failures % self._patience == 0 and incumbent.nearest is not None:
                incumbent.search(self._released(incumbent.nearest, self._failures // self._patience - 1))
            else:
                mask = self._move()
                with watch.share(LEGS_SHARE * incumbent.seconds):
                    candidate = self._relaxation.cheapest(mask, incumbent.cutoff)
                if candidate is not None:
                    incumbent.offer(candidate)
            if incumbent.merit < before:
                self._failures = 0
            else:
                self._shifts = None
            yield

    def _move(self) -> Flags:
        incumbent = self._incumbent
        schedule = () if incumbent.nearest is None else self._columns.schedule(incumbent.nearest)
        if incumbent.values is None and self._idle:
            mask = self._relaxation.outline.allowed.copy()
            mask[self._idle.pop(), :, 1:] = False
            return mask
        far = FAR_AT_FIRST if incumbent.values is None else FAR
        if self._shifts is None and (not any(schedule) or self._rng.random() < far):
            return self._reordering()
        if self._shifts is None:
            self._shifts = self._retiming(schedule)
        mask = np.zeros_like(self._relaxation.outline.allowed)
        mask[0, :, LEFT_OUT] = True
        for vehicle, route in enumerate(schedule):
            for target, step in route:
                mask[0, target, LEFT_OUT] = False
                mask[vehicle, target, np.clip(step + int(self._shifts[target]), 1, self._steps)] = True
        return mask

    def _retiming(self, schedule: Schedule) -> Floats:
        """The steps by which each target moves: a run of visits together, or all to stretch one leg."""
        rng, shifts = self._rng, np.zeros(len(self._columns.grid.paths))
        targets, steps = np.array(schedule[rng.choice([v for v, route in enumerate(schedule) if route])]).T
        shift = rng.choice([-1, 1]) * int(max(self._steps / 8, 2) ** rng.random() + 0.5)
        if rng.random() < 0.5:
            first, last = np.sort(rng.integers(len(targets), size=2))
            shifts[targets[first : last + 1]] = shift
        else:
            later = np.arange(len(targets)) >= rng.integers(len(targets) + 1)
            shifts[targets] = np.round(2 * shift * (later - steps / self._steps))
        return shifts

    def _reordering(self) -> Flags:
        """Any schedule with one target in a new place."""
        rng, mask = self._rng, self._relaxation.outline.allowed.copy()
        if mask.shape[1]:
            vehicle, target, centre = (rng.integers(size) for size in mask.shape)
            near = np.abs(np.arange(self._steps + 1) - centre) <= self._steps // 16
            mask[:, target] &= near & (np.arange(len(mask)) == vehicle)[:, None]
        return mask

    def _released(self, point: Floats, reach: int) -> Floats:
        """Bounds that keep each visit within `reach` steps of the point's, and free all other integers."""
        visits, bounds = self._columns.visits, self._columns.program.column_bounds.copy()
        far = visits >= 0
        far[..., LEFT_OUT] = False
        for vehicle, route in enumerate(self._columns.schedule(point)):
            for target, step in route:
                far[vehicle, target, max(step - reach, 0) : step + reach + 1] = False
        bounds[visits[far], 1] = 0
        return bounds

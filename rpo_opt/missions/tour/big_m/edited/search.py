"""The search on an edited strong model: bounds and neighbourhoods in turn, before a solver gets it."""

import math
from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.big_m.edited.columns import ModelColumns
from rpo_opt.missions.tour.big_m.edited.completion import Incumbent
from rpo_opt.missions.tour.big_m.edited.neighbourhoods import Neighbourhoods
from rpo_opt.missions.tour.big_m.edited.relaxation import Relaxation
from rpo_opt.missions.tour.big_m.edited.step_rows import StepRows
from rpo_opt.missions.tour.big_m.reading import TourOrigin
from rpo_opt.missions.tour.legs.warm_up import prepare
from rpo_opt.solvers.backends.milp import Report
from rpo_opt.solvers.models.edits import Edits
from rpo_opt.solvers.models.origin import METHOD, Guidance
from rpo_opt.solvers.program.inequalities import is_empty
from rpo_opt.solvers.watch import Watch

# The most of the time that the search takes from the solver: from HiGHS, and from one that the user names.
SHARE, SHARE_OF_NAMED = 0.95, 0.4
# Seconds for the first turn of the bounds and of the neighbourhoods. Each later turn is this much longer.
FIRST_TURN, GROWTH = 2.0, 1.5


@dataclass(frozen=True, eq=False)
class StrongOrigin(TourOrigin):
    """The origin of a strong model, with the bound that was proved when it was built."""

    bound: float
    methods = ("auto", METHOD)

    def guide(self, edits: Edits, start: Floats, watch: Watch, report: Report) -> Guidance:
        search = EditSearch(ModelColumns(self, edits), watch, report, self.bound)
        with watch.share((SHARE if watch.solver is None else SHARE_OF_NAMED) * watch.remaining):
            bounds = search.run(edits.to_aligned(start))
        if (point := search.incumbent.values) is not None:
            start = edits.from_aligned(point)
        return Guidance(start, search.bound, None if bounds is None else edits.from_aligned(bounds))


class EditSearch:
    """`bound` is on the model's own objective, whatever that is."""

    def __init__(self, columns: ModelColumns, watch: Watch, report: Report, unedited: float) -> None:
        self._columns, self._watch, self._report = columns, watch, report
        self.incumbent = Incumbent(columns, watch, self._tell)
        old, program = columns.edits.baseline.program, columns.program
        same = np.array_equal(np.trim_zeros(program.cost, "b"), np.trim_zeros(old.cost, "b"))
        self.bound = (
            unedited if same and program.offset == old.offset and not columns.edits.loosened else -math.inf
        )

    def run(self, start: Floats) -> Floats | None:
        """Search until the gap closes or nothing more is learnt. Return any narrower column bounds."""
        columns, incumbent, watch = self._columns, self.incumbent, self._watch
        incumbent.accept(start)
        if self._done or is_empty((steps := StepRows(columns)).bounds):
            return None
        if not np.isnan(start[columns.named("visit")]).any():
            # The plan that the variables hold often needs no more than other burns.
            incumbent.complete(np.where(columns.users, np.nan, start), self.bound)
        if self._done:
            return None
        prepare(columns.grid.mission)
        relaxation = Relaxation(columns, steps, watch)
        neighbourhoods, seconds = Neighbourhoods(columns, relaxation, incumbent, watch), FIRST_TURN
        while not (self._done or (relaxation.finished and neighbourhoods.finished)):
            for turn in (relaxation.advance(incumbent), neighbourhoods.advance()):
                with watch.share(seconds):
                    for _ in () if self._done else turn:
                        self.bound = max(self.bound, relaxation.bound)
                        self._tell()
                        if self._done:
                            break
            seconds *= GROWTH
            incumbent.seconds *= GROWTH
        if self._done or incumbent.values is None:
            return None
        bounds = columns.program.column_bounds.copy()
        bounds[columns.visits[relaxation.hopeless(incumbent.objective) & (columns.visits >= 0)], 1] = 0
        return bounds

    @property
    def _done(self) -> bool:
        return self._watch.stopped or self.bound >= self._watch.cutoff(self.incumbent.objective)

    def _tell(self) -> None:
        self._report(self.incumbent.objective, self.bound)

"""The `legs` method for the several tours that one risk calls for, each begun from what is already known."""

import numpy as np

from rpo_opt.missions.tour.candidate import SearchResult
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.constraints.risk import GuardedTour
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.legs.search import solve
from rpo_opt.missions.tour.verify.replay import corrected_for
from rpo_opt.solvers.watch import Watch


class Searches:
    """Call it first with the plain tour, and then with that again or with any of its guarded tours.

    Margins only take plans away, so every bound on a leg of the plain tour holds for a guarded one too.
    """

    def __init__(self) -> None:
        self._plain: Refiner | None = None

    def __call__(self, grid: Grid, watch: Watch) -> SearchResult:
        """Search one of those tours."""
        if corrected_for(grid.given):
            # It may be searched in two linear models, whose bounds have nothing in common.
            return solve(grid, watch)
        if not isinstance(grid.given, GuardedTour):
            self._plain = self._plain or Refiner(grid, rules_of(grid), watch)
            return solve(grid, watch, self._plain)
        assert self._plain is not None
        rules = rules_of(grid)
        # With no time, it leaves its tables empty.
        with watch.share(0.0):
            refiner = Refiner(grid, rules, watch)
        new, old = refiner.tables, self._plain.tables
        pairs = [(new.first, old.first), (new.last, old.last), (new.idle, old.idle)]
        for own, known in pairs + [(new.between[twin], old.between[twin]) for twin in set(new.twins)]:
            np.maximum(own, known, out=own)
        return solve(grid, watch, refiner)

"""The `big-m` method: the plain model on the chosen solver."""

import math
from functools import partial
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Flags
from rpo_opt.missions.tour.big_m.build import build
from rpo_opt.missions.tour.big_m.reading import TourOrigin
from rpo_opt.missions.tour.candidate import INFEASIBLE, SearchResult
from rpo_opt.missions.tour.constraints.least_time import soonest
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.solvers.backends.choice import solve_program
from rpo_opt.solvers.program.matrices import extract
from rpo_opt.solvers.watch import Watch

# Much beyond a thousand times the first cap, the Ms are too large for a solver's verdict to be trusted.
CAP_GROWTH = 10.0
CAP_TRIES = 4


def solve(grid: Grid, watch: Watch) -> SearchResult:
    """The best candidate."""
    if grid.mission.minimize == "time":
        return soonest(
            grid, watch, partial(_cheapest, grid.mission.model_copy(update={"minimize": "delta_v"}), watch)
        )
    return _cheapest(grid.mission, watch)


def _cheapest(mission: Tour, watch: Watch, late: Flags | None = None) -> SearchResult:
    """The best candidate with no `late` visit (target, arrival). The cap on Δv rises while it binds."""
    cap, proved = None, 0.0
    for attempt in range(CAP_TRIES):
        model = build(mission, cap)
        origin = TourOrigin.of(model)
        if late is not None:
            origin.formulation.add_barred("deadline", np.broadcast_to(late, origin.formulation.stays.shape))
        outcome, found = _search(model, watch, proved)
        if outcome.candidate and origin.mission_bound(found) < watch.cutoff(found) and not watch.stopped:
            # Lost rewards lift the objective above the cap, so a tour beyond the cap may be better.
            again = _search(build(mission, found), watch, outcome.bound)[0]
            return again if again.candidate and not watch.stopped else outcome
        if found < math.inf or outcome.candidate:
            return outcome
        if outcome.bound == math.inf or (attempt == 0 and _infeasible_at_any_cost(model, watch)):
            return SearchResult(None, math.inf, INFEASIBLE)
        proved, cap = outcome.bound, CAP_GROWTH * outcome.bound
    return SearchResult(
        None, proved, f"No plan costs {proved:.6g} m/s or less. Allow more time or a shorter step."
    )


def _search(model: Any, watch: Watch, proved: float) -> tuple[SearchResult, float]:
    """The outcome under one cap, and the bound proved for the model: infinite if it has no solution."""
    origin, program = TourOrigin.of(model), extract(model)

    def report(objective: float, bound: float) -> None:
        watch.report(objective, max(origin.mission_bound(bound), proved))

    solution = solve_program(program, watch, report=report)
    if solution.values is not None:
        program.load(solution.values)
    outcome = origin.outcome(model, solution)
    if solution.objective < watch.cutoff(proved):
        return outcome._replace(
            bound=0.0, message="The solver gave conflicting verdicts, so nothing is proved."
        ), 0.0
    return outcome._replace(bound=max(outcome.bound, proved)), solution.bound


def _infeasible_at_any_cost(model: Any, watch: Watch) -> bool:
    """Whether the rows that do not rest on the cap have no solution by themselves. This spoils the model."""
    for name in TourOrigin.of(model).formulation.resting_on_cap:
        model.component(name).deactivate()
    return solve_program(extract(model), watch, report=lambda *_: None).bound == math.inf

"""The `big-m` method: the plain model on the chosen solver."""

import math
from typing import Any

from rpo_opt.missions.tour.big_m.build import build
from rpo_opt.missions.tour.big_m.reading import TourOrigin
from rpo_opt.missions.tour.candidate import INFEASIBLE, SearchResult
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.solvers.backends.choice import solve_program
from rpo_opt.solvers.program.matrices import extract
from rpo_opt.solvers.watch import Watch

# Much beyond a thousand times the first cap, the Ms are too large for a solver's verdict to be trusted.
CAP_GROWTH = 10.0
CAP_TRIES = 4


def solve(grid: Grid, watch: Watch) -> SearchResult:
    """The best candidate. While there is none under the cap on Δv, the cap is raised."""
    cap, proved = None, 0.0
    for attempt in range(CAP_TRIES):
        model = build(grid.mission, cap)
        outcome, empty = _search(model, watch, proved)
        if not empty:
            return outcome
        if outcome.bound == math.inf or (attempt == 0 and _infeasible_at_any_cost(model, watch)):
            return SearchResult(None, math.inf, INFEASIBLE)
        proved, cap = outcome.bound, CAP_GROWTH * outcome.bound
    return SearchResult(
        None, proved, f"No plan costs {proved:.6g} m/s or less. Allow more time or a shorter step."
    )


def _search(model: Any, watch: Watch, proved: float) -> tuple[SearchResult, bool]:
    """The outcome under one cap, and whether the model was shown to have no solution."""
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
        ), False
    return outcome._replace(bound=max(outcome.bound, proved)), solution.bound == math.inf


def _infeasible_at_any_cost(model: Any, watch: Watch) -> bool:
    """Whether the rows that do not rest on the cap have no solution by themselves. This spoils the model."""
    for name in TourOrigin.of(model).formulation.resting_on_cap:
        model.component(name).deactivate()
    return solve_program(extract(model), watch, report=lambda *_: None).bound == math.inf

"""The choice of method and solver for a tour."""

import math
from collections.abc import Callable
from dataclasses import replace

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.missions.tour.candidate import SearchResult, to_plan
from rpo_opt.missions.tour.correction.finishing import approximations, improved
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.verify.replay import corrected_for
from rpo_opt.solvers.watch import Watch, watching

LEG_SOLVERS = (None, "highs", "ecos", "clarabel")
# The share of the time limit that the search leaves for the correction, or for refining onto true shapes.
CORRECTING_SHARE, REFINING_SHARE = 0.5, 0.1


def solve(mission: Tour, options: Options) -> Plan:
    """Plan the tour. The caller replays the plan."""
    method = options.method_among(mission.methods)
    options = replace(options, solver=options.solver if options.solver is None else options.solver.lower())
    if options.solver not in (None, "highs"):
        from rpo_opt.solvers.backends.choice import route

        route(options.solver)
    if options.method == "auto":
        method = "legs" if options.solver in LEG_SOLVERS else "big-m"
    if method == "legs" and options.solver not in LEG_SOLVERS:
        raise InputError(
            f'solver: "legs" cannot use {shown(options.solver)}. Use method "big-m", or leave one out.'
        )
    search = _imported(method, mission)
    with watching(options) as watch:
        grid = Grid(mission)
        kept = CORRECTING_SHARE if corrected_for(mission) else REFINING_SHARE * bool(approximations(mission))
        with watch.share(watch.remaining * (1 - kept)):
            outcome = search(grid, watch)
            if outcome.bound == math.inf:
                outcome = _explained(mission, watch)
            plan = to_plan(grid, outcome, method, watch)
        plan = improved(mission, plan, watch) if plan.found else plan
        return plan.model_copy(update={"solve_time": watch.elapsed})


def _explained(mission: Tour, watch: Watch) -> SearchResult:
    from rpo_opt.missions.tour.infeasibility.diagnosis import CONTRADICTED, explain

    message = explain(mission, watch)
    return SearchResult(None, 0.0 if message == CONTRADICTED else math.inf, message)


def _imported(method: str, mission: Tour) -> Callable[[Grid, Watch], SearchResult]:
    if method == "legs":
        from rpo_opt.missions.tour.legs.search import prepare, solve

        prepare(mission)
        return solve
    from rpo_opt.missions.tour.big_m import method as big_m

    return big_m.solve

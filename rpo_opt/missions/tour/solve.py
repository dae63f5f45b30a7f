"""The choice of method and solver for a tour."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.dynamics.linear import LinearModel
from rpo_opt.missions.tour.candidate import SearchResult, hinted, to_plan
from rpo_opt.missions.tour.constraints import approximations
from rpo_opt.missions.tour.constraints.risk import GuardedTour
from rpo_opt.missions.tour.correction import finishing
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour, Truth
from rpo_opt.missions.tour.verify.replay import corrected_for
from rpo_opt.solvers.watch import Watch, watching

LEG_SOLVERS = (None, "highs", "ecos", "clarabel")
# The share of the time limit that the search leaves for the correction, or for refining onto true shapes.
CORRECTING_SHARE, REFINING_SHARE = 0.35, 0.1
# The search under the true forces proves nothing of the corrected plan, so it need not finish. It gets
# this many times as long as the search without them took, or this many seconds if that is more.
SECOND_STAGE_FACTOR, SECOND_STAGE_SECONDS = 3.0, 15.0
FIRST_STAGE_SHARE = 0.7
# Roughly the seconds that the replay takes for each orbit of the origin, each vehicle and each zone, and the
# largest share of the time limit that is kept for it.
REPLAY_SECONDS, REPLAY_SHARE = 0.01, 0.5
# The same for each pair of vehicles that must keep apart.
PAIR_SECONDS = 0.006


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
    with watching(options) as watch, watch.share(_planning_time(mission, options.time_limit)):
        planned = partial(_planned, search, method, watch)
        if mission.risk is None:
            return planned(mission, True)
        from rpo_opt.missions.tour.risk.rounds import RiskPlanner

        return RiskPlanner(mission, planned, watch).run()[1]


def _planning_time(mission: Tour, limit: float) -> float:
    """The time limit, less what the replay is likely to need."""
    paths = 1 + len(mission.vehicles) + len(mission.keep_out)
    replay = REPLAY_SECONDS * mission.duration / mission.orbit.period * paths
    replay += PAIR_SECONDS * math.comb(len(mission.vehicles), 2) * bool(mission.min_separation)
    return max(limit - replay, (1 - REPLAY_SHARE) * limit)


@lru_cache(maxsize=4)
def guarded(mission: Tour) -> Tour:
    """The tour with the margins that `solve` finds for the mission's risk, for a model to state."""
    from rpo_opt.missions.tour.risk.rounds import RiskPlanner

    search = _imported("legs", mission)
    with watching(Options()) as watch:
        tour, plan = RiskPlanner(mission, partial(_planned, search, "legs", watch), watch).run()
        if watch.interrupted:
            raise KeyboardInterrupt
    if tour is None:
        raise InputError(f"risk: a model takes its margins from a plan, and there is none. {plan.message}")
    return tour


def finished(mission: Tour, plan: Plan) -> Plan:
    """Any solver's plan with what the keys `truth` and `errors` add to it. The caller replays it."""
    plan = finishing.finished(mission, plan)
    if (mission.errors or isinstance(mission, GuardedTour)) and not any(
        part.guidance for part in plan.vehicles
    ):
        from rpo_opt.missions.tour.risk.guidance import guided

        return guided(mission, plan)
    return plan


def _planned(
    search: Callable[[Grid, Watch], SearchResult], method: str, watch: Watch, mission: Tour, explain: bool
) -> Plan:
    """The plan of a tour that has no risk. If there can be none, `explain` asks why."""
    kept = CORRECTING_SHARE if corrected_for(mission) else REFINING_SHARE * bool(approximations(mission))
    with watch.share(watch.remaining * (1 - kept)):
        grid = Grid(mission)
        if method == "legs" and _steady_without_forces(grid):
            grid, outcome = _in_two_stages(search, grid, watch)
        else:
            outcome = search(grid, watch)
        if explain and outcome.bound == math.inf:
            outcome = _explained(mission, watch)
        plan = to_plan(grid, outcome, method, watch)
    plan = finishing.improved(mission, plan, watch) if plan.found else plan
    return plan.model_copy(update={"solve_time": watch.elapsed})


def _steady_without_forces(grid: Grid) -> bool:
    """Whether the true forces alone keep the search from reusing its bounds across time."""
    mission = grid.mission
    fixed = mission.targets and all(target.motion == "fixed" for target in mission.targets)
    return bool(fixed and LinearModel(mission.orbit).time_invariant and not grid.model.time_invariant)


def _in_two_stages(
    search: Callable[[Grid, Watch], SearchResult], grid: Grid, watch: Watch
) -> tuple[Grid, SearchResult]:
    """Search without J2, drag and sunlight, which is far quicker, and then with them from that schedule."""
    plain, began = Grid(grid.given.model_copy(update={"truth": Truth(correct=True)})), watch.elapsed
    plain.given = grid.given
    with watch.share(FIRST_STAGE_SHARE * watch.remaining):
        first = search(plain, watch)
    if first.candidate is None:
        return grid, search(grid, watch)
    grid.mission = hinted(grid.mission, to_plan(plain, first, "legs", watch))
    with watch.share(max(SECOND_STAGE_SECONDS, SECOND_STAGE_FACTOR * (watch.elapsed - began))):
        second = search(grid, watch)
    return (grid, second) if second.candidate or second.bound == math.inf else (plain, first)


def _explained(mission: Tour, watch: Watch) -> SearchResult:
    from rpo_opt.missions.tour.infeasibility.diagnosis import CONTRADICTED, explain

    message = explain(mission, watch)
    return SearchResult(None, 0.0 if message == CONTRADICTED else math.inf, message)


def _imported(method: str, mission: Tour) -> Callable[[Grid, Watch], SearchResult]:
    if method == "legs":
        from rpo_opt.missions.tour.legs.search import solve
        from rpo_opt.missions.tour.legs.warm_up import prepare

        prepare(mission)
        if mission.risk is None:
            return solve
        from rpo_opt.missions.tour.risk.searches import Searches

        return Searches()
    from rpo_opt.missions.tour.big_m import method as big_m

    return big_m.solve

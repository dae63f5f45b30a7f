"""The choice of method and solver for a tour."""

from collections.abc import Callable

from rpo_opt.core.errors import InputError, shown, suggestion
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.missions.tour.flight import Outcome, to_plan
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.solvers.watch import Watch, watching

METHODS = ("auto", "legs", "big-m")


def solve(mission: Tour, options: Options) -> Plan:
    """Plan the tour. The caller replays the plan."""
    if options.method not in METHODS:
        raise InputError(
            f"method: {shown(options.method)} is not available. {suggestion(options.method, METHODS)}"
        )
    if options.solver not in (None, "highs"):
        raise InputError(f'solver: {shown(options.solver)} is not available. Use "highs".')
    method = "legs" if options.method == "auto" else options.method
    search = _imported(method)
    with watching(options) as watch:
        grid = Grid(mission)
        return to_plan(grid, search(grid, watch), method, watch)


def _imported(method: str) -> Callable[[Grid, Watch], Outcome]:
    if method == "legs":
        from rpo_opt.missions.tour.legs.method import prepare, solve

        prepare()
    else:
        from rpo_opt.missions.tour.model.big_m import solve
    return solve

"""The loop of the `legs` method: find the cheapest schedule under the bounds, refine its legs, repeat."""

import itertools
import math
from functools import cache

from rpo_opt.core.options import Options
from rpo_opt.missions.tour.flight import INFEASIBLE, Outcome
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.legs.subsets import Subsets
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.solvers.watch import Watch

UNSOLVED = "A leg is too badly conditioned to solve, so the gap stays open. Try another step."


@cache
def prepare() -> None:
    """Compile or load every compiled loop, on a tiny tour, so that no solve's time limit pays for it."""
    vehicle, target = {"name": "v", "position": (0, 1, 0)}, {"name": "t", "position": (1, 0, 0)}
    tiny = {
        "duration": 4,
        "step": 1,
        "orbit": {"mean_motion": 1e-3},
        "vehicles": [vehicle],
        "targets": [target],
    }
    solve(Grid(Tour.model_validate(tiny)), Watch(Options()))


def solve(grid: Grid, watch: Watch) -> Outcome:
    """Search until the best flight is proved within the gap, or the watch says stop."""
    refiner = Refiner(grid, watch)
    router = Subsets(refiner.tables)
    flight, cost, bound = None, math.inf, 0.0
    for round_ in itertools.count(1):
        if watch.stopped:
            break
        bound, schedule = router.cheapest(cost)
        watch.report(cost, bound)
        if schedule is None or bound >= watch.cutoff(cost):
            break
        learnt = refiner.refine(schedule)
        if round_.bit_count() == 1:
            refiner.dive(schedule)
        if improved := refiner.cost(schedule) < cost:
            flight, cost = refiner.flight(schedule), refiner.cost(schedule)
        elif not learnt:
            return Outcome(flight, bound, UNSOLVED)
        if improved or round_ % 8 == 0:
            router.prune(cost)
    return Outcome(flight, bound, INFEASIBLE if bound == math.inf else "")

"""The loop of the `legs` method: find the cheapest schedule under the bounds, refine its legs, repeat."""

import itertools
import math

from rpo_opt.missions.tour.flight import Outcome
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.legs.subsets import Subsets
from rpo_opt.solvers.watch import Watch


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
        refiner.refine(schedule)
        if round_.bit_count() == 1:
            refiner.dive(schedule)
        if improved := refiner.cost(schedule) < cost:
            flight, cost = refiner.flight(schedule), refiner.cost(schedule)
        if improved or round_ % 8 == 0:
            router.prune(cost)
    return Outcome(flight, bound)

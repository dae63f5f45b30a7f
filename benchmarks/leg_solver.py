"""What each part of the leg solver saves, and what a steerable thruster costs beside thruster pairs.

Each part is switched off in turn, after a first solve that compiles. Times are of the CPU, the best of a few.
"""

import time
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
from measure import header, row, shipped

import rpo_opt as rpo
from rpo_opt.missions.tour.legs.detours import Zones
from rpo_opt.solvers.min_fuel import problem
from rpo_opt.solvers.min_fuel.branching import Search

LIMIT, GAP = 20, 1e-3


def on_highs(matrix, lower, equations, limits, start, ceiling):
    return problem.solve_on_highs(matrix, lower, equations, np.minimum(limits, min(ceiling, problem.CEILING)))


def unscreened(search, node, burns, remedies, screening):
    return search._solved(node, remedies)


CHANGES = {
    "No compiled search": [patch.object(Zones, "of", lambda _: None)],
    "HiGHS for the simplex": [
        patch.object(Zones, "of", lambda _: None),
        patch.object(problem, "_solve_linear", on_highs),
    ],
    "No screening": [patch.object(Search, "_screened", unscreened)],
}


def measured(mission, patches=()):
    times = []
    with ExitStack() as stack:
        for each in patches:
            stack.enter_context(each)
        while len(times) < 3 and sum(times) < LIMIT / 4:
            start = time.process_time()
            plan = rpo.solve(mission, gap=GAP, time_limit=LIMIT)
            times.append(time.process_time() - start)
    return min(times), plan


def missions():
    yield "`inspection_one_sampled`", shipped("inspection_one_sampled")
    yield "`station_inspection`", shipped("station_inspection")
    keys = shipped("inspection_one").model_dump() | {"keep_out": [{"shape": "sphere", "radius": 380}]}
    yield "`inspection_one` round a sphere", rpo.Tour(**keys)


def steerable(mission):
    keys = mission.model_dump()
    return rpo.Tour(**keys | {"vehicles": [each | {"fuel_norm": "l2"} for each in keys["vehicles"]]})


if __name__ == "__main__":
    header("Mission", "CPU, s", *CHANGES, "`l2` fuel")
    for name, mission in missions():
        rpo.solve(steerable(mission), gap=0.5)
        usual, plan = measured(mission)
        others = [measured(mission, patches) for patches in CHANGES.values()]
        proved = [other.objective for _, other in others if other.status == "optimal"]
        assert all(abs(objective / plan.objective - 1) < 10 * GAP for objective in proved)
        others.append(measured(steerable(mission)))
        ratios = (f"{'×' if other.status == 'optimal' else 'over'} {t / usual:.1f}" for t, other in others)
        row(name, f"{usual:.2f}", *ratios)

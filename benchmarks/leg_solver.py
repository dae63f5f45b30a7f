"""What the compiled simplex method and the screening of branches save, against the libraries alone.

Each is switched off in turn, after a first solve that compiles. Times are of the CPU, the best of a few.
"""

import time
from contextlib import nullcontext
from unittest.mock import patch

import numpy as np
from measure import header, row, shipped

import rpo_opt as rpo
from rpo_opt.solvers.min_fuel import problem
from rpo_opt.solvers.min_fuel.branching import Search

LIMIT = 20


def on_highs(fuel, matrix, lower, start, ceiling):
    limits = np.minimum(fuel.limits, min(ceiling, problem.CEILING))
    return problem.solve_on_highs(matrix, lower, len(fuel.miss), limits)


def unscreened(search, node, burns, remedies):
    return search._solved(node, remedies)


def measured(mission, change, repeats):
    times = []
    with change:
        while len(times) < repeats and sum(times) < LIMIT / 4:
            start = time.process_time()
            plan = rpo.solve(mission, time_limit=LIMIT)
            times.append(time.process_time() - start)
    return min(times), plan


def missions():
    yield "`inspection_one_sampled`", shipped("inspection_one_sampled")
    yield "`station_inspection`", shipped("station_inspection")
    keys = shipped("inspection_one").model_dump() | {"keep_out": [{"shape": "sphere", "radius": 380}]}
    yield "`inspection_one` round a sphere", rpo.Tour(**keys)
    keys = shipped("station_inspection").model_dump()
    keys["vehicles"] = [vehicle | {"fuel_norm": "l2"} for vehicle in keys["vehicles"]]
    yield "`station_inspection` with `l2` fuel", rpo.Tour(**keys)


if __name__ == "__main__":
    header("Mission", "CPU, s", "With HiGHS in place of the simplex", "Without screening")
    changes = patch.object(problem, "_solve_linear", on_highs), patch.object(Search, "_screened", unscreened)
    for name, mission in missions():
        usual, plan = measured(mission, nullcontext(), 3)
        others = [measured(mission, change, 2) for change in changes]
        assert all(abs(other.objective / plan.objective - 1) < 1e-3 for _, other in others)
        row(name, f"{usual:.2f}", *(f"× {seconds / usual:.1f}" for seconds, _ in others))

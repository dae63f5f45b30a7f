"""Solve a program with an effort that is counted in nodes, so that the result repeats."""

import math

import highspy

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers import milp
from rpo_opt.solvers.choice import solve_program
from rpo_opt.solvers.linear import Program
from rpo_opt.solvers.watch import Watch

_Status = highspy.HighsModelStatus
_BOUNDED = (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)


def solve_counted(
    program: Program, watch: Watch, nodes: int, start: Floats | None = None
) -> tuple[Floats | None, float]:
    """The best point, and a bound. A solver other than HiGHS runs until the gap closes or time is up."""
    if watch.stopped:
        return None, -math.inf
    if (watch.solver or "highs").lower() != "highs":
        solution = solve_program(program, watch, report=lambda *_: None, start=start)
        return solution.values, solution.bound
    scaled, unit = milp._scaled(program)
    highs = milp._loaded(
        scaled,
        time_limit=watch.remaining,
        mip_max_nodes=nodes,
        mip_rel_gap=watch.gap / 2,
        mip_abs_gap=0.0,
        mip_pscost_minreliable=0,
        mip_heuristic_run_rins=False,
        mip_heuristic_run_rens=False,
        mip_heuristic_run_root_reduced_cost=False,
        mip_allow_restart=False,
        random_seed=watch.seed,
    )
    if start is not None:
        known = (start >= 0).nonzero()[0]
        highs.setSolution(len(known), known.astype("int32"), start[known])
    run = milp._Run(highs)
    run.finish(watch, lambda *_: None)
    bound = unit * milp._bound(highs, program) if highs.getModelStatus() in _BOUNDED else -math.inf
    return run.points[-1] if run.points else None, bound

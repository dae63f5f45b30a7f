"""Solve a program with an effort that is counted in nodes, so that the result repeats."""

import math

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers.backends.choice import solve_program
from rpo_opt.solvers.backends.milp import search_milp
from rpo_opt.solvers.program.matrices import Program
from rpo_opt.solvers.watch import Watch


def solve_counted(
    program: Program, watch: Watch, nodes: int, start: Floats | None = None
) -> tuple[Floats | None, float]:
    """The best point, and a bound. A solver other than HiGHS runs until the gap closes or time is up."""
    if watch.stopped:
        return None, -math.inf
    if (watch.solver or "highs").lower() != "highs":
        solution = solve_program(program, watch, report=lambda *_: None, start=start)
        return solution.values, solution.bound
    found = search_milp(
        program,
        watch,
        watch.gap / 2,
        lambda *_: None,
        start,
        mip_max_nodes=nodes,
        mip_pscost_minreliable=0,
        mip_heuristic_run_rins=False,
        mip_heuristic_run_rens=False,
        mip_heuristic_run_root_reduced_cost=False,
        mip_allow_restart=False,
    )
    # A verdict of infeasible bounds nothing here: a plan is already in hand.
    return found.points[-1] if found.points else None, found.bound if found.bound < math.inf else -math.inf

"""Solve a program on the solver that the user names."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from importlib.util import find_spec

import numpy as np
from scipy.sparse import csr_array

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, quoted, shown, suggestion
from rpo_opt.core.options import Options
from rpo_opt.solvers.backends.fixing import holds, solve_fixed
from rpo_opt.solvers.backends.milp import (
    POLISH_SECONDS,
    Report,
    Solution,
    SolverResult,
    polished,
    settled,
    solve_milp,
)
from rpo_opt.solvers.backends.outer_approximation import solve_outer
from rpo_opt.solvers.backends.via_pyomo import pyomo_name, search_pyomo
from rpo_opt.solvers.program.matrices import Program
from rpo_opt.solvers.watch import Watch

_OWN = {"highs": "highspy", "ecos": "ecos", "clarabel": "clarabel", "scip": "pyscipopt"}
_PACKAGES = _OWN | {
    "ecos_bb": "ecos",
    "gurobi": "gurobipy",
    "copt": "coptpy",
    "glpk_mi": "cvxopt",
    **{name: name for name in ("cplex", "mosek", "xpress", "scs", "osqp", "cvxopt", "qoco", "piqp")},
}


@cache
def route(solver: str | None) -> str:
    """How a solver is reached: "own", "scip", "pyomo", "cvxpy", or "continuous" (CVXPY, no integers)."""
    name = "highs" if solver is None else solver.lower()
    if name in _OWN:
        if find_spec(_OWN[name]) is None:
            raise _missing(name)
        return "scip" if name == "scip" else "own"
    if pyomo_name(name):
        return "pyomo"
    import cvxpy
    from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS, SOLVER_MAP_CONIC, SOLVER_MAP_QP
    from pyomo.environ import SolverFactory

    if name.upper() in cvxpy.installed_solvers():
        return "cvxpy" if name.upper() in INSTALLED_MI_SOLVERS else "continuous"
    known = {each.lower() for each in (*SOLVER_MAP_CONIC, *SOLVER_MAP_QP, *SolverFactory) if each[0] != "_"}
    if name in known:
        raise _missing(name)
    hint = suggestion(name, sorted(known))
    hint = hint if hint.startswith("Did") else suggestion(name, _OWN)
    raise InputError(f"solver: {shown(solver)} is not known. {hint}")


def takes_nonlinear(solver: str | None) -> bool:
    """Whether the solver may be given rows that are neither linear nor cones."""
    return route(solver) in ("scip", "pyomo")


def check_solver_options(options: Options) -> None:
    """Refuse options that the solver does not know, by giving them to it with a trivial program."""
    route(options.solver)
    trivial = Program(
        cost=np.ones(3),
        offset=0.0,
        sense=1,
        matrix=csr_array(np.ones((1, 3))),
        row_bounds=np.array([[1.5, np.inf]]),
        column_bounds=np.tile([0.0, 1.0], (3, 1)),
        integer=np.arange(3) == 0,
        variables=[],
    )
    try:
        solve_program(trivial, Watch(replace(options, progress=None, time_limit=Options.time_limit)))
    except Exception as error:  # Each solver objects in its own way.
        if str(error).startswith("solver_options:"):
            raise
        reason = quoted(error.__cause__ or error)
        raise InputError(f"solver_options: {shown(options.solver)} refused them. It said: {reason}") from None


def solve_program(
    program: Program, watch: Watch, *, report: Report | None = None, start: Floats | None = None
) -> Solution:
    """Search on `watch.solver` until the gap closes or the watch stops. `start` may hold NaN."""
    name, way, report = (watch.solver or "highs").lower(), route(watch.solver), report or watch.report
    if program.nonlinear and not takes_nonlinear(name):
        raise InputError(f'solver: {shown(name)} takes only linear rows and cones. Use "scip".')
    if watch.stopped:
        return Solution()
    if name == "highs" and not program.cones:
        return solve_milp(program, watch, report=report, start=start)
    if way == "own":
        subproblem = partial(solve_fixed, program, solver=name, settings=watch.solver_options)
        return solve_outer(program, watch, report, start, subproblem)
    if way == "continuous":
        from cvxpy.reductions.solvers.defines import SOLVER_MAP_CONIC

        from rpo_opt.solvers.backends.via_cvxpy import fixed_on_cvxpy

        if program.cones and name.upper() not in SOLVER_MAP_CONIC:
            raise InputError(f'solver: {shown(name)} takes no cones. Use "ecos" or "scip".')
        return solve_outer(
            program, watch, report, start, partial(fixed_on_cvxpy, program, name, watch.solver_options)
        )
    search: Callable[[Program, Watch], SolverResult]
    if way == "scip":
        from rpo_opt.solvers.backends.scip import search_scip

        search = partial(search_scip, report=lambda *_: None, start=None)
        found = search_scip(program, watch, report, start)
    elif way == "pyomo":
        search = partial(search_pyomo, name=name)
        found = search(program, watch)
    else:
        from rpo_opt.solvers.backends.via_cvxpy import search_cvxpy

        search = partial(search_cvxpy, name=name)
        found = search(program, watch)
    solution = settled(program, found, watch, shown(name), partial(_polished, program, search))
    if solution.objective < math.inf:
        report(solution.objective, solution.bound)
    return solution


def _polished(
    program: Program, search: Callable[[Program, Watch], SolverResult], point: Floats
) -> Floats | None:
    if program.nonlinear:
        points = search(
            program.with_integers_fixed(point), Watch(Options(gap=0, time_limit=POLISH_SECONDS))
        ).points
        return points[-1] if points and holds(program, points[-1]) else None
    return solve_fixed(program, point).values if program.cones else polished(program, point)


def _missing(name: str) -> InputError:
    package = _PACKAGES.get(name) or _PACKAGES.get(name.split("_")[0])
    mend = f"Run: pip install {package}" if package else "Install it, with its program on the PATH."
    return InputError(f"solver: {shown(name)} is not installed. {mend}")

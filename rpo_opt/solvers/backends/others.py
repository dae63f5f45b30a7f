"""Solvers that are reached through Pyomo or CVXPY."""

import logging
import math
import warnings
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import replace_expressions

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, printable, shown
from rpo_opt.solvers.backends.fixing import Fixed, holds, with_integers_fixed
from rpo_opt.solvers.backends.milp import GAP_SHARE, Search
from rpo_opt.solvers.program.matrices import Program
from rpo_opt.solvers.watch import Watch

# Solvers whose verdicts count as proof, and their words for a time limit and a relative gap.
_PYOMO_OPTIONS = {
    "baron": ("MaxTime", "EpsR"),
    "cbc": ("sec", "ratio"),
    "cplex": ("timelimit", "mip_tolerances_mipgap"),
    "glpk": ("tmlim", "mipgap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "highs": ("time_limit", "mip_rel_gap"),
    "mosek": ("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap"),
    "scip": ("limits/time", "limits/gap"),
    "xpress": ("maxtime", "miprelstop"),
}
_LONGEST = 1e6


def pyomo_has(name: str) -> bool:
    """Whether Pyomo knows this solver and finds it installed."""
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        try:
            return name in pyo.SolverFactory and bool(pyo.SolverFactory(name).available(exception_flag=False))
        except Exception:  # Each interface fails in its own way.
            return False


def search_pyomo(program: Program, watch: Watch, name: str) -> Search:
    """One run of a Pyomo solver."""
    model, solver = _as_pyomo(program), pyo.SolverFactory(name)
    words = next((_PYOMO_OPTIONS[part] for part in name.split("_") if part in _PYOMO_OPTIONS), None)
    seconds = math.ceil(min(watch.remaining, _LONGEST))
    if words:
        solver.options.update(dict(zip(words, (seconds, GAP_SHARE * watch.gap), strict=True)))
    try:
        results = solver.solve(model, load_solutions=False, **({} if words else {"timelimit": seconds}))
    except Exception as error:
        return _failed(name, error, watch)
    ending, points = str(results.solver.termination_condition), []
    if len(results.solution) and ending != "infeasible":
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            results.solver.status = pyo.SolverStatus.ok
            model.solutions.load_from(results)
        points.append(np.array([column.value or 0.0 for column in model.x.values()]))
    if not words or ending not in ("optimal", "infeasible", "maxTimeLimit", "feasible"):
        return Search(points, message=_no_proof(name, ending))
    bound = math.inf if ending == "infeasible" else _finite(results.problem.lower_bound)
    return Search(points, bound, ending == "optimal")


def search_cvxpy(program: Program, watch: Watch, name: str) -> Search:
    """One run of a CVXPY solver that takes integers."""
    from rpo_opt.solvers.models.cvxpy_problem import flat_problem

    problem, columns = flat_problem(program)
    seconds, gap = min(watch.remaining, _LONGEST), GAP_SHARE * watch.gap
    options: dict[str, dict[str, Any]] = {
        "scipy": {"scipy_options": {"time_limit": seconds, "mip_rel_gap": gap}},
        "gurobi": {"TimeLimit": seconds, "MIPGap": gap},
        "copt": {"TimeLimit": seconds, "RelGap": gap},
        "cplex": {"cplex_params": {"timelimit": seconds, "mip.tolerances.mipgap": gap}},
        "mosek": {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds, "MSK_DPAR_MIO_TOL_REL_GAP": gap}},
        "cbc": {"maximumSeconds": seconds, "allowableFractionGap": gap},
        "glpk_mi": {"tm_lim": math.ceil(1e3 * seconds), "mip_gap": gap},
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=name.upper(), **options.get(name, {}))
    except Exception as error:
        return _failed(name, error, watch)
    points = [] if columns.value is None else [np.array(columns.value)]
    if name not in options:
        note = " It takes no time limit." if watch.stopped else ""
        return Search(points, message=_no_proof(name, problem.status) + note)
    if problem.status == "infeasible" and not watch.stopped:
        return Search([], math.inf, True)
    if problem.status != "optimal" or watch.stopped:
        return Search(points, message=_no_proof(name, problem.status))
    # CVXPY passes on no bound, and keeps the offset from the solver. Only the gap asked for is known.
    return Search(points, problem.value - gap * abs(problem.value - program.offset), True)


def fixed_on_cvxpy(program: Program, name: str, point: Floats) -> Fixed:
    """The best point with these integers, on a CVXPY solver that takes none."""
    from cvxpy import SolverError

    from rpo_opt.solvers.models.cvxpy_problem import flat_problem

    problem, columns = flat_problem(with_integers_fixed(program, point))
    accuracy = {"eps_abs": 1e-9, "eps_rel": 1e-9} if name in ("scs", "osqp") else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=name.upper(), **accuracy)
    except SolverError:
        return Fixed()
    if columns.value is None:
        return Fixed()
    values = np.where(program.integer, point.round(), columns.value)
    cones = problem.constraints[len(problem.constraints) - len(program.cones) :]
    duals = tuple(np.concatenate([np.ravel(part) for part in cone.dual_value]) for cone in cones)
    return Fixed(values if holds(program, values) else None, duals)


def _as_pyomo(program: Program) -> Any:
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(len(program.cost)),
        domain=lambda _, index: pyo.Integers if program.integer[index] else pyo.Reals,
        bounds=lambda _, index: tuple(program.column_bounds[index].tolist()),
    )

    def dot(coefficients: Floats, indices: Any) -> Any:
        pairs = zip(coefficients.tolist(), indices.tolist(), strict=True)
        return pyo.quicksum(value * model.x[index] for value, index in pairs)

    model.cost = pyo.Objective(expr=dot(program.cost, np.arange(len(program.cost))) + float(program.offset))
    model.rows, model.parts, matrix = pyo.ConstraintList(), pyo.VarList(), program.matrix
    for first, last, (low, high) in zip(matrix.indptr, matrix.indptr[1:], program.row_bounds, strict=False):
        body = dot(matrix.data[first:last], matrix.indices[first:last]) if last > first else 0 * model.x[0]
        model.rows.add(body == float(low) if low == high else (float(low), body, float(high)))
    for cone in program.cones:
        parts = [model.parts.add() for _ in cone.table]
        parts[0].setlb(0)
        for part, line in zip(parts, cone.table, strict=True):
            model.rows.add(part == dot(line[:-1], cone.columns) + float(line[-1]))
        model.rows.add(sum(part**2 for part in parts[1:]) <= parts[0] ** 2)
    twins = dict(zip(map(id, program.variables), model.x.values(), strict=False))
    for row in program.nonlinear:
        model.rows.add(replace_expressions(row.expr, twins))
    return model


def _failed(name: str, error: Exception, watch: Watch) -> Search:
    if watch.stopped:
        return Search([])
    reason = printable(" ".join(str(error).split())[:300])
    raise InputError(f'solver: {shown(name)} failed on this model. Try "highs" or "scip". It said: {reason}')


def _no_proof(name: str, ending: str) -> str:
    return f'{shown(name)} ended with "{ending}", which does not count as proof.'


def _finite(bound: object) -> float:
    return float(bound) if isinstance(bound, int | float) and abs(bound) < 1e20 else -math.inf

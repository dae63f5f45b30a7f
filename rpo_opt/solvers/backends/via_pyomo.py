"""Solvers that are reached through Pyomo."""

import logging
import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import replace_expressions

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, printable, shown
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
# The time limit, in seconds, for a solver that takes no infinite one.
LONGEST = 1e6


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
    seconds = math.ceil(min(watch.remaining, LONGEST))
    if words:
        solver.options.update(dict(zip(words, (seconds, GAP_SHARE * watch.gap), strict=True)))
    try:
        results = solver.solve(model, load_solutions=False, **({} if words else {"timelimit": seconds}))
    except Exception as error:
        return failed(name, error, watch)
    ending, points = str(results.solver.termination_condition), []
    if len(results.solution) and ending != "infeasible":
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            results.solver.status = pyo.SolverStatus.ok
            model.solutions.load_from(results)
        points.append(np.array([column.value or 0.0 for column in model.x.values()]))
    if not words or ending not in ("optimal", "infeasible", "maxTimeLimit", "feasible"):
        return Search(points, message=no_proof(name, ending))
    bound = math.inf if ending == "infeasible" else _finite(results.problem.lower_bound)
    return Search(points, bound, ending == "optimal")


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


def failed(name: str, error: Exception, watch: Watch) -> Search:
    """Refuse a solver that raised an error, unless it merely ran out of time."""
    if watch.stopped:
        return Search([])
    reason = printable(" ".join(str(error).split())[:300])
    raise InputError(f'solver: {shown(name)} failed on this model. Try "highs" or "scip". It said: {reason}')


def no_proof(name: str, ending: str) -> str:
    """The message for a verdict that we cannot rely on."""
    return f'{shown(name)} ended with "{ending}", which does not count as proof.'


def _finite(bound: object) -> float:
    return float(bound) if isinstance(bound, int | float) and abs(bound) < 1e20 else -math.inf

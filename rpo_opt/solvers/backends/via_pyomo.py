"""Solvers that are reached through Pyomo."""

import logging
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import replace_expressions
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, printable, quoted, shown
from rpo_opt.solvers.backends.milp import GAP_SHARE, SolverResult
from rpo_opt.solvers.program.matrices import Program
from rpo_opt.solvers.watch import Watch

# Solvers whose verdicts count as proof, and their words for a limit on wall time and for a relative gap.
_LIMITS = {
    "baron": ("MaxTime", "EpsR"),
    "cbc": ("sec", "ratio"),
    "cplex": ("timelimit", "mip_tolerances_mipgap"),
    "glpk": ("tmlim", "mipgap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "highs": ("time_limit", "mip_rel_gap"),
    "mosek": ("dparam.optimizer_max_time", "dparam.mio_tol_rel_gap"),
    "scip": ("limits/time", "limits/gap"),
    "xpress": ("timelimit", "miprelstop"),
}
# CBC's clock counts CPU time unless told otherwise. Its preprocessing drops rows of our Big-M models, and
# its default increment passes over any gain below 1e-5, which may be more than the gap.
_CBC = {"timeMode": "elapsed", "preprocess": "off", "increment": 1e-9}
# How CBC and GLPK object to an option, in their logs.
_OBJECTION = re.compile(
    r"No match for \S+|(?:Short match|Multiple matches) for \S+|String of .* is illegal for \w+ parameter \S+"
    r"|Possible options for .*|\S+ was provided for .*|Invalid option '.*?'|Invalid .* '.*'"
)
# A line of GLPK's search: "+ 120: mip = 1.8e+01 >= 1.7e+01 5.6% (9; 3)".
_GLPK_BOUND = re.compile(r"^\+ *\d+: .* >= +(-?\d\S+)", re.MULTILINE)
_BOUNDED = ("optimal", "feasible", "maxTimeLimit", "maxEvaluations", "intermediateNonInteger")
# The time limit, in seconds, for a solver that takes no infinite one.
LONGEST = 1e6


@cache
def pyomo_name(name: str) -> str | None:
    """Pyomo's name for this solver, if it is installed: as a program, or else as a Python package."""
    for each in (name, f"{name}_direct"):
        # Each interface fails in its own way.
        with _quiet(), suppress(Exception):
            if each in pyo.SolverFactory and pyo.SolverFactory(each).available(exception_flag=False):
                return each
    return None


def search_pyomo(program: Program, watch: Watch, name: str) -> SolverResult:
    """One run of a Pyomo solver."""
    model, solver = _as_pyomo(program), pyo.SolverFactory(pyomo_name(name))
    family = next((part for part in name.split("_") if part in _LIMITS), None)
    seconds, gap = math.ceil(min(watch.remaining, LONGEST)), GAP_SHARE * watch.gap
    ours = dict(zip(_LIMITS[family], (seconds, gap), strict=True)) if family else {}
    solver.options.update(ours | (_CBC if family == "cbc" else {}) | dict(watch.solver_options))
    try:
        with _quiet():
            if isinstance(solver, PersistentSolver):
                solver.set_instance(model)
            results = solver.solve(model, load_solutions=False, **({} if family else {"timelimit": seconds}))
    except Exception as error:
        _check_log(solver, watch)
        return failed(name, error, watch)
    _check_log(solver, watch)
    ending, points = str(results.solver.termination_condition), []
    if ending == "infeasibleOrUnbounded" and program.bounded_below:
        ending = "infeasible"
    if len(results.solution) and ending not in ("infeasible", "intermediateNonInteger"):
        with _quiet():
            results.solver.status = pyo.SolverStatus.ok
            model.solutions.load_from(results)
        points.append(np.array([column.value or 0.0 for column in model.x.values()]))
    if family and ending == "infeasible":
        # CBC says the same when its time runs out early on.
        return SolverResult([]) if watch.stopped else SolverResult([], math.inf, True)
    # Pyomo calls it "other", or an error, when Xpress stops at a limit.
    stopped = family == "xpress" and (ending == "other" or (ending == "error" and watch.stopped))
    if not family or not (ending in _BOUNDED or stopped):
        return SolverResult(points, message="" if family and watch.stopped else no_proof(name, ending))
    bound = _finite(results.problem.lower_bound)
    if family == "glpk" and ending != "optimal":
        bound = max(map(float, _GLPK_BOUND.findall(_log(solver))), default=-math.inf)
    if family == "cplex" and not points and program.integer.any():
        with suppress(Exception):
            bound = _finite(solver._solver_model.solution.MIP.get_best_objective())
    if family == "cbc" and ending == "optimal" and not may_end_early(watch):
        # Having closed the gap, CBC prints its bound to three decimals at best.
        objective = program.objective(points[0])
        bound = max(bound, objective - gap * abs(objective))
    return SolverResult(points, bound, ending == "optimal")


def may_end_early(watch: Watch) -> bool:
    """Whether the user's options may change what "optimal" means, so that it implies no bound."""
    return bool(re.search("gap|rat|allow|inc|tol|cut|lim|max|stop", str(watch.solver_options), re.IGNORECASE))


@contextmanager
def _quiet() -> Iterator[None]:
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL), warnings.catch_warnings(action="ignore"):
        yield


def _log(solver: Any) -> str:
    """What a solver that runs as a program has printed."""
    return str(getattr(solver, "_log", None) or "")


def _check_log(solver: Any, watch: Watch) -> None:
    if watch.solver_options and (found := _OBJECTION.search(_log(solver))):
        raise InputError(
            f"solver_options: {shown(watch.solver)} refused them. It said: {printable(found[0])}"
        )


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


def failed(name: str, error: Exception, watch: Watch) -> SolverResult:
    """Refuse a solver that raised an error, unless it merely ran out of time."""
    if watch.stopped:
        return SolverResult([])
    raise InputError(
        f'solver: {shown(name)} failed on this model. Try "highs" or "scip". It said: {quoted(error)}'
    ) from error


def no_proof(name: str, ending: str) -> str:
    """The message for a verdict that we cannot rely on."""
    return f'{shown(name)} ended with "{ending}", which does not count as proof.'


def _finite(bound: object) -> float:
    return float(bound) if isinstance(bound, int | float) and abs(bound) < 1e20 else -math.inf

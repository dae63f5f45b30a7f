"""Solvers that are reached through CVXPY."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers.backends.fixing import Fixed, holds
from rpo_opt.solvers.backends.milp import GAP_SHARE, SolverResult
from rpo_opt.solvers.backends.via_pyomo import LONGEST, failed, may_end_early, no_proof
from rpo_opt.solvers.program.matrices import Program
from rpo_opt.solvers.watch import Watch


def search_cvxpy(program: Program, watch: Watch, name: str) -> SolverResult:
    """One run of a CVXPY solver that takes integers."""
    problem, columns = _flat_problem(program)
    seconds, gap = min(watch.remaining, LONGEST), GAP_SHARE * watch.gap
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
            problem.solve(solver=name.upper(), **_merged(options.get(name, {}), watch.solver_options))
    except Exception as error:
        return failed(name, error, watch)
    points = [] if columns.value is None else [np.array(columns.value)]
    if name not in options:
        note = " It takes no time limit." if watch.stopped else ""
        return SolverResult(points, message=no_proof(name, problem.status) + note)
    either = problem.status == "infeasible_or_unbounded"
    if (problem.status == "infeasible" or (either and program.bounded_below)) and not watch.stopped:
        return SolverResult([], math.inf, True)
    if problem.status != "optimal" or watch.stopped or may_end_early(watch):
        return SolverResult(points, message=no_proof(name, problem.status))
    # CVXPY passes on no bound, and keeps the offset from the solver. Only the gap asked for is known.
    return SolverResult(points, problem.value - gap * abs(problem.value - program.offset), True)


def fixed_on_cvxpy(program: Program, name: str, settings: Mapping[str, Any], point: Floats) -> Fixed:
    """The best point with these integers, on a CVXPY solver that takes none."""
    problem, columns = _flat_problem(program.with_integers_fixed(point))
    accuracy = {"eps_abs": 1e-9, "eps_rel": 1e-9} if name in ("scs", "osqp") else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=name.upper(), **_merged(accuracy, settings))
    except cp.SolverError:
        return Fixed()
    if columns.value is None:
        return Fixed()
    values = np.where(program.integer, point.round(), columns.value)
    cones = problem.constraints[len(problem.constraints) - len(program.cones) :]
    duals = tuple(np.concatenate([np.ravel(part) for part in cone.dual_value]) for cone in cones)
    return Fixed(values if holds(program, values) else None, duals)


def _merged(ours: Mapping[str, Any], users: Mapping[str, Any]) -> dict[str, Any]:
    """The user's options over ours, also inside a table such as `mosek_params`."""
    tables = [name for name, value in users.items() if isinstance(value, dict) and name in ours]
    return {**ours, **users, **{name: ours[name] | users[name] for name in tables}}


def _flat_problem(program: Program) -> tuple[Any, Any]:
    """The problem in one vector of variables, and that vector. Its last constraints are the cones."""
    # CVXPY's integer solvers differ on partly integer variables, so each kind gets its own.
    kinds = [(np.flatnonzero(program.integer == kind), kind) for kind in (False, True)]
    parts = [cp.Variable(len(indices), integer=kind) for indices, kind in kinds if len(indices)]
    columns = cp.hstack(parts)[np.argsort(np.concatenate([indices for indices, _ in kinds]))]
    matrix, constants = program.cone_rows()
    entries, ends = matrix @ columns + constants if program.cones else constants, [0]
    constraints = [*between(program.matrix, columns, program.row_bounds), *bound_rows(program, columns)]
    for cone in program.cones:
        ends.append(ends[-1] + len(cone.table))
        constraints.append(cp.SOC(entries[ends[-2]], entries[ends[-2] + 1 : ends[-1]]))
    return cp.Problem(cp.Minimize(program.cost @ columns + program.offset), constraints), columns


def bound_rows(program: Program, columns: Any) -> list[Any]:
    """The columns' bounds as constraints."""
    count = len(program.cost)
    identity = csr_array((np.ones(count), np.arange(count), np.arange(count + 1)))
    return between(identity, columns, program.column_bounds)


def between(matrix: Any, columns: Any, bounds: Any) -> list[Any]:
    """Constraints that hold matrix · columns within its (count, 2) bounds."""
    low, high = bounds.T
    equal = low == high
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    return [
        *([matrix[equal] @ columns == low[equal]] if equal.any() else []),
        *([matrix[above] @ columns >= low[above]] if above.any() else []),
        *([matrix[below] @ columns <= high[below]] if below.any() else []),
    ]

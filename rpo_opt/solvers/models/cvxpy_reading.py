"""Solve a mission's CVXPY problem, edited or not, and read it back as a plan."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, NonNeg, Zero
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy.sparse import csr_array

from rpo_opt.core.errors import InputError, quoted
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.solvers.models.cvxpy_problem import LINK, Link
from rpo_opt.solvers.models.edits import Edits
from rpo_opt.solvers.models.origin import Origin, check_options, noted, solve_for
from rpo_opt.solvers.program.matrices import Cone, Program
from rpo_opt.solvers.watch import watching

# A problem with no Pyomo twin marks a variable with what solves it: a callable that has a `mission`.
OWN_SOLVE = "_rpo_opt_solve"


class _Compiler(ConicSolver):  # type: ignore[misc]
    """Tells CVXPY what a program can hold, so that it compiles a problem down to that."""

    MIP_CAPABLE = True
    SUPPORTED_CONSTRAINTS = MI_SUPPORTED_CONSTRAINTS = (Zero, NonNeg, SOC)

    def name(self) -> str:
        return "RPO_OPT"

    def import_solver(self) -> None:
        """There is nothing to import."""

    def cite(self, data: Any) -> str:
        return ""

    def solve_via_data(self, *_: Any, **__: Any) -> None:
        raise TypeError("this class only compiles.")

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        return solution


def solve_problem(problem: Any, options: Options) -> Plan:
    """Solve, starting from any values that the variables hold, and leave the solution in them."""
    if (own := _own_solve(problem)) is not None:
        if options.solver_options:
            raise InputError("solver_options: this problem takes none. Give them to its own solve().")
        plan: Plan = own(problem, options)
        return plan
    link = _link(problem)
    origin = Origin.of(link.model)
    check_options(options)
    with watching(options) as watch:
        try:
            data, chain, inverse = problem.get_problem_data(_Compiler())
        except (cp.SolverError, cp.DCPError, ValueError) as error:
            raise InputError(
                f"the problem must reduce to linear rows and second-order cones. CVXPY said: {quoted(error)}"
            ) from None
        compiled, minimises = data["param_prob"], isinstance(problem.objective, cp.Minimize)
        program = _program(data, 1 if minimises else -1)
        start = np.full(len(program.cost), np.nan)
        for variable in problem.variables():
            if variable.value is not None and (first := compiled.var_id_to_col.get(variable.id)) is not None:
                start[first : first + variable.size] = np.ravel(variable.value, order="F")
        unchanged = minimises and problem.objective.expr is link.objective
        edits = Edits.of(link.model, program, _places(link, compiled.var_id_to_col))
        solution = solve_for(origin, program, edits, watch, start, method=options.method, unchanged=unchanged)
        if solution.values is not None:
            status = cp.OPTIMAL if solution.bound >= watch.cutoff(solution.objective) else cp.USER_LIMIT
            found = CvxpySolution(status, solution.objective, {compiled.x.id: solution.values}, {}, {})
            problem.unpack(chain.invert(found, inverse))
            for variable, items in link.twins:
                for item, value in zip(items, np.ravel(variable.value).tolist(), strict=True):
                    item.set_value(value, skip_validation=True)
        return noted(origin.plan(link.model, solution, watch), edits)


def described(problem: Any) -> tuple[Mission, tuple[str, ...]]:
    """The mission that a problem states, and the methods that differ on it."""
    if (own := _own_solve(problem)) is not None:
        return own.mission, ("auto",)
    origin = Origin.of(_link(problem).model)
    return origin.mission, origin.methods


def _own_solve(problem: Any) -> Any:
    own = {getattr(variable, OWN_SOLVE) for variable in problem.variables() if hasattr(variable, OWN_SOLVE)}
    return own.pop() if len(own) == 1 else None


def _places(link: Link, firsts: dict[int, int]) -> dict[int, int]:
    """The column for the `id` of each Pyomo variable. CVXPY lays out a matrix column by column."""
    places: dict[int, int] = {}
    for variable, items in link.twins:
        if variable.id in firsts:
            columns = firsts[variable.id] + np.arange(variable.size).reshape(variable.shape, order="F")
            places.update(zip(map(id, items), columns.ravel().tolist(), strict=True))
    return places


def _link(problem: Any) -> Link:
    links: set[Link] = {
        getattr(variable, LINK) for variable in problem.variables() if hasattr(variable, LINK)
    }
    if len(links) != 1:
        raise InputError(
            f"this problem belongs to {'several missions' if links else 'no mission'}. "
            "Start from one call of mission.to_cvxpy(), and add to that."
        )
    return links.pop()


def _program(data: Any, sense: int) -> Program:
    """CVXPY's form is b − A x in zeros, then half-lines, then cones."""
    compiled, sizes = data["param_prob"], data["dims"]
    matrix, side, count = csr_array(data["A"]), data["b"], sizes.zero + sizes.nonneg
    if not np.isfinite(matrix.data).all() or np.isnan(side).any():
        raise InputError("the problem has a coefficient that is NaN or infinite. Check what you added to it.")
    bounds = np.tile([-math.inf, math.inf], (matrix.shape[1], 1))
    integer = np.zeros(len(bounds), bool)
    binary = [int(index[0]) for index in compiled.x.boolean_idx]
    integer[binary + [int(index[0]) for index in compiled.x.integer_idx]] = True
    bounds[binary] = 0, 1
    cones, first = [], count
    for size in sizes.soc:
        block = matrix[first : first + size]
        columns = np.unique(block.indices).astype(np.int64)
        table = np.column_stack([-block[:, columns].toarray(), side[first : first + size]])
        cones.append(Cone(columns, table / (np.abs(table[:, :-1]).max(initial=0) or 1.0)))
        first += size
    lows = np.where(np.arange(count) < sizes.zero, side[:count], -math.inf)
    return Program(
        cost=data["c"],
        offset=float(compiled.apply_parameters()[1]),
        sense=sense,
        matrix=matrix[:count],
        row_bounds=np.column_stack([lows, side[:count]]),
        column_bounds=bounds,
        integer=integer,
        variables=[],
        cones=cones,
    )

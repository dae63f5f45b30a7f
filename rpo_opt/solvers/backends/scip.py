"""Solve a program on SCIP, called directly."""

import math
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
import pyscipopt
from pyomo.core.expr import UnaryFunctionExpression

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.solvers.backends.milp import GAP_SHARE, Report, SolverResult, refused_option
from rpo_opt.solvers.program.matrices import Program
from rpo_opt.solvers.watch import Watch

TOLERANCE = 1e-7
_BOUNDED = ("optimal", "gaplimit", "timelimit", "userinterrupt", "nodelimit", "totalnodelimit", "sollimit")
_FUNCTIONS = ("sqrt", "exp", "log", "sin", "cos")


def search_scip(program: Program, watch: Watch, report: Report, start: Floats | None) -> SolverResult:
    """Search until the gap closes or the watch stops."""
    scip, columns = _loaded(program)
    scip.setParams(
        {
            "limits/time": min(watch.remaining, 1e20),
            "limits/gap": GAP_SHARE * watch.gap,
            "numerics/feastol": TOLERANCE,
            "randomization/randomseedshift": watch.seed,
            # Otherwise it asks its LP solver for more accuracy than that has, which floods standard error.
            "constraints/nonlinear/tightenlpfeastol": False,
            "misc/catchctrlc": False,
            # With its NLP solver, SCIP 10 aborts the process on some Big-M cone models.
            "nlp/disable": True,
        }
    )
    for name, value in watch.solver_options.items():
        _set_users_option(scip, name, value)
    if start is not None and len(known := np.flatnonzero(np.isfinite(start))):
        hint = scip.createSol() if len(known) == len(start) else scip.createPartialSol()
        for index in known:
            scip.setSolVal(hint, columns[index], start[index])
        scip.addSol(hint)
    _run(scip, watch, report)
    points = [np.array([solution[column] for column in columns]) for solution in scip.getSols()[:10]][::-1]
    if (status := scip.getStatus()) == "infeasible" or (status == "inforunbd" and program.bounded_below):
        return SolverResult([], math.inf, True)
    if status not in _BOUNDED:
        return SolverResult(points, message=f'SCIP ended with "{status}".')
    return SolverResult(points, _number(scip, scip.getDualbound()), status in _BOUNDED[:2])


def _set_users_option(scip: Any, name: str, value: object) -> None:
    known = scip.getParams()
    if name in known:
        with suppress(ValueError, TypeError, OverflowError, AttributeError):
            scip.setParam(name, value)
            return
    raise refused_option("SCIP", name, value, known)


def _run(scip: Any, watch: Watch, report: Report) -> None:
    """SCIP's events give Python its turns, in which to see Ctrl-C and to report."""
    errors: list[BaseException] = []

    def turn(*_: object) -> None:
        try:
            report(_number(scip, scip.getPrimalbound()), _number(scip, scip.getDualbound()))
        except BaseException as error:  # SCIP would swallow it.
            errors.append(error)
        if (errors or watch.stopped) and scip.getStage() != pyscipopt.SCIP_STAGE.INITSOLVE:
            scip.interruptSolve()

    kinds = pyscipopt.SCIP_EVENTTYPE
    scip.attachEventHandlerCallback(turn, [kinds.PRESOLVEROUND, kinds.LPEVENT, kinds.NODESOLVED])
    scip.optimize()
    if errors:
        raise errors[0]


def _loaded(program: Program) -> tuple[Any, list[Any]]:
    scip = pyscipopt.Model()
    scip.hideOutput()
    columns = [
        scip.addVar(vtype="I" if integer else "C", lb=_side(low), ub=_side(high), obj=cost)
        for integer, (low, high), cost in zip(
            program.integer, program.column_bounds, program.cost, strict=True
        )
    ]
    scip.addObjoffset(program.offset)

    def dot(coefficients: Floats, indices: Any) -> Any:
        pairs = zip(coefficients.tolist(), indices.tolist(), strict=True)
        return pyscipopt.quicksum(value * columns[index] for value, index in pairs if value)

    matrix = program.matrix
    for first, last, (low, high) in zip(matrix.indptr, matrix.indptr[1:], program.row_bounds, strict=False):
        if low > -np.inf or high < np.inf:
            body = dot(matrix.data[first:last], matrix.indices[first:last])
            scip.addCons(pyscipopt.ExprCons(body, _side(low), _side(high)))
    for cone in program.cones:
        parts = [scip.addVar(lb=None if index else 0) for index in range(len(cone.table))]
        for part, line in zip(parts, cone.table, strict=True):
            scip.addCons(part - dot(line[:-1], cone.columns) == float(line[-1]))
        # In squares, the tolerance would let a short vector pass for free.
        scip.addCons(pyscipopt.sqrt(pyscipopt.quicksum(part * part for part in parts[1:])) <= parts[0])
    twins = dict(zip(map(id, program.variables), columns, strict=False))
    for row in program.nonlinear:
        try:
            scip.addCons(pyscipopt.ExprCons(_translated(row.body, twins), row.lb, row.ub))
        except (TypeError, NotImplementedError):
            raise InputError(f"{shown(row.name)} uses a function that SCIP lacks. Restate it.") from None
    return scip, columns


def _translated(node: Any, twins: dict[int, Any]) -> Any:
    """A Pyomo expression in SCIP's variables."""
    if id(node) in twins:
        return twins[id(node)]
    if isinstance(node, int | float) or not node.is_expression_type():
        return float(pyo.value(node))
    parts = [_translated(part, twins) for part in node.args]
    if isinstance(node, UnaryFunctionExpression) and node.getname() in _FUNCTIONS:
        return getattr(pyscipopt, node.getname())(*parts)
    return node._apply_operation(parts)


def _side(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _number(scip: Any, value: float) -> float:
    return math.copysign(math.inf, value) if scip.isInfinity(abs(value)) else value

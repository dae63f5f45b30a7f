"""A linear Pyomo model as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown

_UNDERSTOOD = {
    *(pyo.Block, pyo.Constraint, pyo.Expression, pyo.Objective, pyo.Param, pyo.Var),
    *(pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
}


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost · x + offset, with matrix · x and x within their (count, 2) bounds.

    A maximised objective is negated, and has a `sense` of −1. `variables` holds each column's Pyomo variable.
    """

    cost: Floats
    offset: float
    sense: int
    matrix: csr_array
    row_bounds: Floats
    column_bounds: Floats
    integer: NDArray[np.bool_]
    variables: list[Any]

    def values(self) -> Floats:
        """The variables' present values; NaN where there is none."""
        return np.array([variable.value for variable in self.variables], dtype=float)

    def load(self, values: Floats) -> None:
        """Give the variables these values."""
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def extract(model: Any) -> Program:
    """The active rows and objective. Fixed variables count as constants, and unused ones are left out."""
    if unknown := model.collect_ctypes(active=True) - _UNDERSTOOD:
        kinds = ", ".join(sorted(kind.__name__ for kind in unknown))
        raise InputError(
            f"the model has components that HiGHS cannot take: {kinds}. State them as linear rows."
        )
    objective = active_objective(model)
    constraints = list(model.component_data_objects(pyo.Constraint, active=True))
    with PauseGC():
        forms = [_linear(objective, objective.expr), *(_linear(row, row.body) for row in constraints)]
    used = [variable for form in forms for variable in form.linear_vars]
    variables = list({id(variable): variable for variable in used}.values())
    column = {id(variable): index for index, variable in enumerate(variables)}
    coefficients = np.array([value for form in forms for value in form.linear_coefs], dtype=float)
    starts = np.cumsum([0, *(len(form.linear_vars) for form in forms)])
    columns = np.array([column[id(variable)] for variable in used], dtype=int)
    table = csr_array((coefficients, columns, starts), shape=(len(forms), len(variables)))
    constants = np.array([form.constant for form in forms], dtype=float)
    if not (np.isfinite(coefficients).all() and np.isfinite(constants).all()):
        raise InputError("the model has a coefficient that is NaN or infinite. Check what you added to it.")
    sense = int(objective.sense)
    return Program(
        cost=sense * table[:1].toarray()[0],
        offset=sense * constants[0],
        sense=sense,
        matrix=table[1:],
        row_bounds=_bounds(constraints) - constants[1:, None],
        column_bounds=_bounds(variables),
        integer=np.array([_is_integer(variable) for variable in variables], dtype=bool),
        variables=variables,
    )


def active_objective(model: Any) -> Any:
    """The model's one objective."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1:
        raise InputError(
            f"the model has {len(objectives)} active objectives, and needs exactly one. "
            "Use activate() or deactivate() on them."
        )
    return objectives[0]


def minimises(model: Any, expression: Any) -> bool:
    """Whether the model's linear objective is to minimise just this expression."""
    objective = active_objective(model)
    difference = _linear(objective, objective.expr - expression)
    return objective.is_minimizing() and not any((difference.constant, *difference.linear_coefs))


def _linear(owner: Any, expression: Any) -> Any:
    form = generate_standard_repn(expression, quadratic=False)
    if not form.is_linear():
        raise InputError(
            f"{shown(owner.name)} is not linear, as HiGHS needs. Restate it, or export the model."
        )
    return form


def _is_integer(variable: Any) -> bool:
    if not (variable.is_continuous() or variable.is_integer()):
        raise InputError(f"{shown(variable.name)} is neither real nor integer. Change its domain.")
    return bool(variable.is_integer())


def _bounds(items: list[Any]) -> Floats:
    pairs = ((item.lb, item.ub) for item in items)
    bounds = [
        (-np.inf if lower is None else lower, np.inf if upper is None else upper) for lower, upper in pairs
    ]
    return np.array(bounds, dtype=float).reshape(-1, 2)

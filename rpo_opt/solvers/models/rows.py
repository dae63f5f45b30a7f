"""Linear expressions and named families of rows, for every kind's Pyomo model."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from rpo_opt.solvers.program.matrices import NOISE


def dot(coefficients: ArrayLike, variables: Iterable[Any]) -> Any:
    """Σ coefficient × variable, built several times faster than by Pyomo's operators."""
    terms = zip(np.asarray(coefficients, dtype=float).tolist(), variables, strict=True)
    return LinearExpression([MonomialTermExpression(term) for term in terms if abs(term[0]) > NOISE])


def total(variables: Iterable[Any]) -> Any:
    """Σ variable."""
    return LinearExpression([MonomialTermExpression((1.0, variable)) for variable in variables])


def add_rows(model: Any, name: str, rows: Mapping[Any, Any]) -> None:
    """Add one family of constraints, given by index. A row that is simply True is left out."""
    rows = {index: row for index, row in rows.items() if row is not True}
    model.add_component(name, pyo.Constraint(list(rows), rule=rows))

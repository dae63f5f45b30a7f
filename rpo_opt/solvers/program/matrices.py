"""A Pyomo model of linear rows and second-order cones, as arrays."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown

# Relative to its neighbours, a number this small is rounding noise.
NOISE = 1e-12
_UNDERSTOOD = {
    *(pyo.Block, pyo.Constraint, pyo.Expression, pyo.Objective, pyo.Param, pyo.Var),
    *(pyo.RangeSet, pyo.Set, pyo.SetOf, pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
}


class Cone(NamedTuple):
    """|u| ≤ t, where (t, u) = table · (x[columns], 1). `row` is the Pyomo constraint, if there is one."""

    columns: NDArray[np.int64]
    table: Floats
    row: Any = None

    def at(self, values: Floats) -> Floats:
        """(t, u) at a point."""
        return np.asarray(self.table @ np.append(values[self.columns], 1.0))


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise cost · x + offset, with matrix · x and x within their (count, 2) bounds, and x in the cones.

    A maximised objective is negated, and has a `sense` of −1. `variables` holds each column's Pyomo variable,
    `rows` each row's constraint, and `nonlinear` the constraints that are neither linear nor cones.
    """

    cost: Floats
    offset: float
    sense: int
    matrix: csr_array
    row_bounds: Floats
    column_bounds: Floats
    integer: NDArray[np.bool_]
    variables: list[Any]
    rows: list[Any] = field(default_factory=list)
    cones: list[Cone] = field(default_factory=list)
    nonlinear: list[Any] = field(default_factory=list)

    def objective(self, values: Floats) -> float:
        """The cost of a point."""
        return float(self.cost @ values + self.offset)

    @property
    def bounded_below(self) -> bool:
        """Whether the columns' bounds alone bound the cost, so that the program cannot be unbounded."""
        cheapest = np.where(self.cost > 0, *self.column_bounds.T)
        return bool(np.isfinite(cheapest[self.cost != 0]).all())

    def with_integers_fixed(self, point: Floats) -> Self:
        """The continuous program that is left when the integers keep the point's rounded values."""
        bounds = np.where(self.integer[:, None], point.round()[:, None], self.column_bounds)
        return replace(self, column_bounds=bounds, integer=np.zeros_like(self.integer))

    def cone_rows(self) -> tuple[csr_array, Floats]:
        """The matrix and the constants that give every cone's (t, u), one after another."""
        parts = [(cone.columns, row) for cone in self.cones for row in cone.table]
        data = np.concatenate([[], *(row[:-1] for _, row in parts)])
        columns = np.concatenate([[], *(columns for columns, _ in parts)]).astype(int)
        starts = np.cumsum([0, *(len(columns) for columns, _ in parts)])
        matrix = csr_array((data, columns, starts), shape=(len(parts), len(self.cost)))
        matrix.eliminate_zeros()
        return matrix, np.array([row[-1] for _, row in parts])

    def tangent_rows(self, cuts: list[tuple[Cone, Floats]]) -> tuple[csr_array, Floats]:
        """Rows and their bounds for direction · u ≤ |direction| t, which cuts nothing off its cone."""
        tangents = [
            cone._replace(table=np.append(1, -direction / (length or 1))[None] @ cone.table)
            for cone, direction in cuts
            if (length := np.linalg.norm(direction)) < np.inf
        ]
        matrix, constants = replace(self, cones=tangents).cone_rows()
        return matrix, np.column_stack([-constants, np.full(len(constants), np.inf)])

    def cuts_at(self, point: Floats, tolerance: float) -> list[tuple[Cone, Floats]]:
        """Each cone that the point is outside, with the direction of the tangent that cuts the point off."""
        sides = ((cone, cone.at(point)) for cone in self.cones)
        return [(cone, at[1:]) for cone, at in sides if np.linalg.norm(at[1:]) > at[0] + tolerance]

    def values(self) -> Floats:
        """The variables' present values; NaN where there is none."""
        return np.array([variable.value for variable in self.variables], dtype=float)

    def load(self, values: Floats) -> None:
        """Give the variables these values."""
        for variable, value in zip(self.variables, values.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)


def extract(model: Any, *, nonlinear: bool = False) -> Program:
    """The active rows and objective. Fixed variables count as constants, and unused ones are left out.

    A row that is neither linear nor a cone is refused, unless `nonlinear` says that the solver takes it.
    """
    if unknown := model.collect_ctypes(active=True) - _UNDERSTOOD:
        kinds = ", ".join(sorted(kind.__name__ for kind in unknown))
        raise InputError(
            f"the model has components that cannot be solved: {kinds}. State them as linear rows."
        )
    objective = active_objective(model)
    constraints, curved, forms = [], [], [_linear(objective, objective.expr)]
    with PauseGC():
        for row in model.component_data_objects(pyo.Constraint, active=True):
            if (form := generate_standard_repn(row.body, quadratic=False)).is_linear():
                constraints.append(row)
                forms.append(form)
            else:
                curved.append(row)
    used = [variable for form in forms for variable in form.linear_vars]
    more = [variable for row in curved for variable in identify_variables(row.body, include_fixed=False)]
    variables = list({id(variable): variable for variable in used + more}.values())
    column = {id(variable): index for index, variable in enumerate(variables)}
    coefficients = np.array([value for form in forms for value in form.linear_coefs], dtype=float)
    starts = np.cumsum([0, *(len(form.linear_vars) for form in forms)])
    columns = np.array([column[id(variable)] for variable in used], dtype=int)
    table = csr_array((coefficients, columns, starts), shape=(len(forms), len(variables)))
    constants = np.array([form.constant for form in forms], dtype=float)
    _check_finite(coefficients, constants)
    cones = [_cone(row, column) for row in curved]
    others = [row for row, cone in zip(curved, cones, strict=True) if cone is None]
    if others and not nonlinear:
        raise InputError(
            f"{shown(others[0].name)} is not linear, and no cone such as x² + y² ≤ t² with t ≥ 0. "
            'Restate it, or name a solver that takes it, such as "scip".'
        )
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
        rows=constraints,
        cones=[cone for cone in cones if cone is not None],
        nonlinear=others,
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
    """Whether the model's linear objective is to minimise just this expression, or maximise its negative."""
    objective = active_objective(model)
    difference = _linear(objective, int(objective.sense) * objective.expr - expression)
    return not any((difference.constant, *difference.linear_coefs))


def _linear(owner: Any, expression: Any) -> Any:
    form = generate_standard_repn(expression, quadratic=False)
    if not form.is_linear():
        raise InputError(
            f"{shown(owner.name)} is not linear. Minimise a new variable, and hold it above this in a row."
        )
    return form


def _cone(row: Any, column: dict[int, int]) -> Cone | None:
    form = generate_standard_repn(row.body, quadratic=True)
    if form.nonlinear_expr is not None or not form.quadratic_vars or row.has_lb() == row.has_ub():
        return None
    used = [*form.linear_vars, *(variable for pair in form.quadratic_vars for variable in pair)]
    variables = {id(variable): variable for variable in used}
    place = {key: index for index, key in enumerate(variables)}
    square, linear = np.zeros((len(place), len(place))), np.zeros(len(place))
    linear[[place[id(variable)] for variable in form.linear_vars]] = form.linear_coefs
    for (first, second), value in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
        square[place[id(first)], place[id(second)]] += value
    sign, limit = (1, row.ub) if row.has_ub() else (-1, row.lb)
    _check_finite(square, linear, form.constant - limit)
    bounds = _bounds(list(variables.values()))
    table = _as_cone(sign * (square + square.T) / 2, sign * linear, sign * (form.constant - limit), bounds)
    return None if table is None else Cone(np.array([column[key] for key in place]), table, row)


def _check_finite(*arrays: Floats) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise InputError("the model has a coefficient that is NaN or infinite. Check what you added to it.")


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


def _as_cone(square: Floats, linear: Floats, constant: float, bounds: Floats) -> Floats | None:
    """Rows (t, u) over (x, 1), with |u| ≤ t just where xᵀ square x + linear · x + constant ≤ 0.

    None if that set is no cone for x within its (count, 2) bounds.
    """
    scale = np.sqrt(np.abs(square.diagonal()))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(square / np.outer(scale, scale))
    curved = np.abs(values) > NOISE * np.abs(values).max()
    slopes = vectors.T @ (linear / scale)
    axes = vectors.T * scale
    # Complete the squares: Σ ±(row · (x, 1))² + flat · x + rest ≤ 0.
    roots, negative = np.sqrt(np.abs(values[curved])), values[curved] < 0
    shifts = slopes[curved] / (2 * values[curved]) * roots
    rows = np.column_stack([roots[:, None] * axes[curved], shifts])
    rest = constant - float(np.where(negative, -1, 1) @ shifts**2)
    rest = 0.0 if abs(rest) <= NOISE * abs(constant) else rest
    flat = slopes[~curved] @ axes[~curved]
    sloped = bool((np.abs(slopes[~curved]) > NOISE * np.abs(slopes).max()).any())
    one = np.append(np.zeros(len(linear)), 1.0)
    if not negative.any() and not sloped:
        return _scaled([-np.sign(rest) * np.sqrt(abs(rest)) * one, *rows])
    if not negative.any():
        # |u|² ≤ s is |(2 √c u, s − c)| ≤ s + c, for any c > 0.
        room = -np.append(flat, rest)
        size = np.abs(room).max()
        return _scaled([room + size * one, room - size * one, *(2 * np.sqrt(size) * rows)])
    if sloped or negative.sum() > 1 or rest < 0:
        return None
    # The set has two halves, and the bounds must rule one out.
    for head in (rows[negative][0], -rows[negative][0]):
        used = np.abs(head[:-1]) > NOISE * np.abs(head).max()
        if (head[:-1][used, None] * bounds[used]).min(axis=1).sum() + head[-1] >= -NOISE * abs(head[-1]):
            return _scaled([head, *rows[~negative], *([np.sqrt(rest) * one] if rest else [])])
    return None


def _scaled(rows: list[Floats]) -> Floats:
    table = np.array(rows if len(rows) > 1 else [*rows, 0 * rows[0]])
    return np.asarray(table / np.abs(table[:, :-1]).max())

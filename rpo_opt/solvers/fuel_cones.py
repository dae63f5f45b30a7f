"""A fuel problem as a second-order cone program, for a steerable thruster."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import block_array, csc_matrix, eye_array, kron

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.solvers.cones import solve_cones


class _Shape(NamedTuple):
    """What does not depend on the leg. The columns are the burns and then their efforts."""

    matrix: Any
    # For each row, the component whose limit is its right-hand side, or −1 for zero.
    limit_of: Ints
    linear: int
    cones: list[int]


def solve_with_cones(
    matrix: Floats, lower: Floats, equations: int, limits: Floats, norms: tuple[str, str], solver: str | None
) -> tuple[float, Floats, Floats]:
    """The cost, burns and equations' multipliers, on the terms of `solve_fuel`."""
    width = matrix.shape[1]
    shape = _shape(width // 3, *norms, bool(np.isfinite(limits).all()))
    cost = np.ones(shape.matrix.shape[1])
    cost[:width] = 0
    sides = np.concatenate([-lower[equations:], np.append(limits, 0.0)[shape.limit_of]])
    solution = solve_cones(
        cost,
        (_on_top(matrix[:equations], _empty(len(cost))), lower[:equations]),
        (_on_top(-matrix[equations:], shape.matrix), sides),
        shape.linear + len(lower) - equations,
        shape.cones,
        solver,
    )
    if solution.status == "failed":
        return math.nan, np.empty(0), np.zeros(equations)
    if solution.status == "infeasible":
        return math.inf, np.empty(0), -solution.equality_duals
    burns = solution.x[:width]
    spent = np.linalg.norm(burns.reshape(-1, 3), 2 if norms[0] == "l2" else 1, axis=1).sum()
    return float(spent), burns, -solution.equality_duals


@lru_cache(maxsize=1024)
def _shape(count: int, fuel_norm: str, thrust_norm: str, limited: bool) -> _Shape:
    """The rows of h − G x: half-lines first, then one cone for each burn."""
    each, components = eye_array(3 * count), np.arange(3 * count)
    zero = np.full(3 * count, -1)
    in_cones = kron(eye_array(count), -np.eye(4, 3, -1), format="csr")
    cone_sides = np.full((count, 4), -1)
    blocks: list[list[Any]]
    if fuel_norm == "l1":
        blocks, sides = [[each, -each], [-each, -each], [in_cones, None]], [zero, zero]
        cone_sides[:, 0] = components[::3]
    else:
        blocks, sides = [[in_cones, kron(eye_array(count), -np.eye(4, 1), format="csr")]], []
        if limited and thrust_norm == "l2":
            blocks, sides = [[None, eye_array(count)], *blocks], [components[::3]]
        elif limited:
            blocks, sides = [[each, None], [-each, None], *blocks], [components, components]
    matrix = csc_matrix(block_array(blocks))
    matrix.eliminate_zeros()
    return _Shape(matrix, np.concatenate([*sides, cone_sides.ravel()]), sum(map(len, sides)), [4] * count)


@lru_cache(maxsize=1024)
def _empty(width: int) -> Any:
    return csc_matrix((0, width))


def _on_top(dense: Floats, below: Any) -> Any:
    """Rows on the first columns, stacked above a sparse matrix. SciPy's own stacking outlasts the solve."""
    if not len(dense):
        return below
    columns, rows = dense.T.nonzero()
    width = below.shape[1]
    all_columns = np.concatenate([columns, np.repeat(np.arange(width), np.diff(below.indptr))])
    order = all_columns.argsort(kind="stable")
    data = np.concatenate([dense[rows, columns], below.data])[order]
    indices = np.concatenate([rows, below.indices + len(dense)])[order]
    starts = all_columns[order].searchsorted(np.arange(width + 1))
    return csc_matrix((data, indices, starts), shape=(len(dense) + below.shape[0], width))

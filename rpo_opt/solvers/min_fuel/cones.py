"""A fuel problem as a second-order cone program, for a steerable thruster."""

import math
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints

# A sparse matrix as its rows, columns and values.
Entries = tuple[Ints, Ints, Floats]


class Run(NamedTuple):
    """So many burns by one engine: whether their fuel is their length, and the shape of their limit.

    At most `most` of them fire, and the numbers of any two that do differ by at least `spacing`.
    """

    burns: int
    steerable: bool
    limit: Literal["none", "box", "cone"]
    most: float = math.inf
    spacing: int = 0


class _Shape(NamedTuple):
    """The rows of h − G x that only the engines decide. The columns are the burns and then their efforts."""

    entries: Entries
    # For each row, the component whose limit is its right-hand side, or −1 for zero.
    limit_of: Ints
    linear: int
    # For each component, the column of the effort that pays for it.
    efforts: Ints


def solve_with_cones(
    matrix: Floats,
    lower: Floats,
    equations: int,
    balls: list[tuple[Floats, Floats]],
    limits: Floats,
    runs: tuple[Run, ...],
    solver: str | None,
) -> tuple[float, Floats, Floats]:
    """The cost, burns and multipliers, on the terms of `solve_fuel`."""
    from rpo_opt.solvers.backends.cones import solve_cones

    shape, width = _shape(runs), matrix.shape[1]
    cost = np.ones(shape.efforts.max() + 1)
    cost[:width] = 0
    blocks = [_entries(-matrix[equations:]), shape.entries, *(_entries(-ball) for ball, _ in balls)]
    sides = [-lower[equations:], np.append(limits, 0.0)[shape.limit_of], *(-side for _, side in balls)]
    linear = shape.linear + len(lower) - equations
    solution = solve_cones(
        cost,
        _stacked([_entries(matrix[:equations])], [lower[:equations]], len(cost)),
        _stacked(blocks, sides, len(cost)),
        linear,
        [4] * ((sum(map(len, sides)) - linear) // 4),
        solver,
    )
    if solution.status == "failed":
        return math.nan, np.empty(0), np.zeros(equations)
    dual = np.append(-solution.equality_duals, solution.cone_duals[: len(lower) - equations])
    if solution.status == "infeasible":
        return math.inf, np.empty(0), dual
    burns = solution.x[:width]
    return float(np.sqrt(np.bincount(shape.efforts, burns**2)).sum()), burns, dual


@lru_cache(maxsize=1024)
def _shape(runs: tuple[Run, ...]) -> _Shape:
    """Half-lines first, then cones of four rows each."""
    steerable = np.repeat([run.steerable for run in runs], [3 * run.burns for run in runs])
    limit = np.repeat([run.limit for run in runs], [3 * run.burns for run in runs])
    axes = np.arange(len(limit))
    leading = axes % 3 == 0
    efforts = len(axes) - 1 + (leading | ~steerable).cumsum()
    rows: list[tuple[dict[int, float], int]] = []
    for sign in (1.0, -1.0):
        rows += [({axis: sign, efforts[axis]: -1.0}, -1) for axis in axes[~steerable]]
        rows += [({axis: sign}, axis) for axis in axes[limit == "box"]]
    rows += [({efforts[axis]: 1.0}, axis) for axis in axes[leading & steerable & (limit == "cone")]]
    linear = len(rows)
    for axis in axes[leading & (steerable | (limit == "cone"))]:
        rows.append(({efforts[axis]: -1.0}, -1) if steerable[axis] else ({}, axis))
        rows += [({axis + part: -1.0}, -1) for part in range(3)]
    places, columns, values = np.array(
        [(place, *term) for place, (terms, _) in enumerate(rows) for term in terms.items()]
    ).T
    entries = places.astype(int), columns.astype(int), values
    return _Shape(entries, np.array([side for _, side in rows]), linear, efforts)


def _entries(dense: Floats) -> Entries:
    rows, columns = dense.nonzero()
    return rows, columns, dense[rows, columns]


def _stacked(blocks: list[Entries], sides: list[Floats], width: int) -> tuple[Any, Floats]:
    """The blocks and their right-hand sides, one above another. SciPy's own stacking outlasts the solve."""
    from scipy.sparse import csc_matrix

    tops = np.cumsum([0, *map(len, sides)])
    rows = np.concatenate([block[0] + top for block, top in zip(blocks, tops, strict=False)])
    columns, values = (np.concatenate([block[part] for block in blocks]) for part in (1, 2))
    order = columns.argsort(kind="stable")
    starts = columns[order].searchsorted(np.arange(width + 1))
    return csc_matrix((values[order], rows[order], starts), shape=(tops[-1], width)), np.concatenate(sides)

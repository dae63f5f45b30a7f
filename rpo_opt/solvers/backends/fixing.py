"""Round and fix a program's integers, and solve the cone program that is left."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers.backends.cones import solve_cones
from rpo_opt.solvers.program.matrices import Program

# Bounds this close leave a variable no room.
PINNED = 1e-10
# A solver's point may break a row by this share of the row's terms.
TOLERANCE = 1e-7


class Fixed(NamedTuple):
    """The best point, if any, and each cone's multipliers: at it, or in a proof that there is none."""

    values: Floats | None = None
    duals: tuple[Floats, ...] = ()


def solve_fixed(
    program: Program, point: Floats, solver: str | None = None, settings: Mapping[str, Any] | None = None
) -> Fixed:
    """The best point with these integers, on ECOS or Clarabel, with the user's `settings` for it."""
    bounds = _tightened(program.with_integers_fixed(point))
    free = bounds[:, 1] - bounds[:, 0] > PINNED
    values = np.zeros(len(free))
    values[~free] = np.where(program.integer, point.round(), bounds[:, 0])[~free]
    if not free.any() or (bounds[:, 0] > bounds[:, 1] + TOLERANCE).any():
        return Fixed(values if holds(program, values) else None)
    matrix = program.matrix[:, free]
    # Rows of one free variable are in its bounds already.
    kept = abs(matrix.sign()) @ np.ones(matrix.shape[1]) > 1
    low, high = np.vstack([(program.row_bounds - (program.matrix @ values)[:, None])[kept], bounds[free]]).T
    matrix = csr_array(vstack([matrix[kept], eye_array(int(free.sum()))]))
    equal = high - low <= PINNED
    above, below = np.isfinite(low) & ~equal, np.isfinite(high) & ~equal
    cones, constants = program.cone_rows()
    linear, sizes = int(above.sum() + below.sum()), [len(cone.table) for cone in program.cones]
    inequalities = (
        vstack([matrix[below], -matrix[above], -cones[:, free]]),
        np.concatenate([high[below], -low[above], constants + cones @ values]),
    )
    cost = program.cost[free] / (np.abs(program.cost[free]).max() or 1.0)
    result = solve_cones(cost, (matrix[equal], high[equal]), inequalities, linear, sizes, solver, settings)
    if result.status == "failed":
        return Fixed()
    values[free] = result.x
    if result.status == "optimal" and solver != "clarabel" and not holds(program, values):
        # ECOS's tolerances are relative to the whole program, and can leave one small cone short.
        return solve_fixed(program, point, "clarabel")
    duals = tuple(np.split(result.cone_duals[linear:], np.cumsum(sizes))[:-1])
    return Fixed(values if result.status == "optimal" and holds(program, values) else None, duals)


def holds(program: Program, values: Floats) -> bool:
    """Whether a point meets every bound, linear row and cone."""
    if not np.isfinite(values).all():
        return False
    sizes = np.concatenate([abs(program.matrix) @ np.abs(values), np.abs(values)])
    levels, room = np.concatenate([program.matrix @ values, values]), TOLERANCE * (1 + sizes)
    low, high = np.vstack([program.row_bounds, program.column_bounds]).T
    points = (cone.at(values) for cone in program.cones)
    inside = all(np.linalg.norm(at[1:]) <= at[0] + TOLERANCE * (1 + at[0]) for at in points)
    return inside and bool(((low - room <= levels) & (levels <= high + room)).all())


def _tightened(program: Program) -> Floats:
    """Column bounds with all that rows of one free variable say.

    A switched-on pair of Big-M rows pins a variable, and so leaves an interior-point method no interior.
    """
    bounds, matrix = program.column_bounds.copy(), program.matrix
    entries, count = matrix.tocoo(), -1
    while (free := bounds[:, 1] - bounds[:, 0] > PINNED).sum() != count:
        count = int(free.sum())
        live = free[entries.col] & (entries.data != 0)
        alone = live & (np.bincount(entries.row[live], minlength=matrix.shape[0])[entries.row] == 1)
        rows, columns = entries.row[alone], entries.col[alone]
        room = program.row_bounds[rows] - (matrix @ np.where(free, 0, bounds[:, 0]))[rows, None]
        limits = np.sort(room / entries.data[alone, None], axis=1)
        np.maximum.at(bounds[:, 0], columns, limits[:, 0])
        np.minimum.at(bounds[:, 1], columns, limits[:, 1])
    return bounds

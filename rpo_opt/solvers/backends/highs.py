"""Linear programs on HiGHS, called directly, and the repair of a point that nearly solves a program."""

from __future__ import annotations

from typing import TYPE_CHECKING

import highspy
import numpy as np

from rpo_opt.core.arrays import Floats

if TYPE_CHECKING:
    from rpo_opt.solvers.program.matrices import Program

# Moves are solved for in this unit, which makes HiGHS's tolerance of 1e-7 one of 1e-10.
UNIT = 1e-3
CONE_TOLERANCE = 1e-9
MAX_ROUNDS = 100
SECONDS = 120.0


def new_highs(**options: object) -> highspy.Highs:
    """A silent HiGHS with these options, which it would ignore without a word if misspelt."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "small_matrix_value": 1e-12, **options}.items():
        if highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
            raise RuntimeError(f"HiGHS refused the option {name} = {value!r}.")
    return highs


def solve_lp(highs: highspy.Highs) -> bool:
    """Run HiGHS, and say whether it found the optimum."""
    # Presolve can call a program infeasible that is feasible only just, as one with a pinned path is.
    for presolve in ("on", "off"):
        highs.setOptionValue("presolve", presolve)
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return True
        highs.clearSolver()
    return False


def repaired(program: Program, point: Floats, reach: float) -> Floats | None:
    """The nearest solution with these integers, rounded; None if none is within reach.

    Each other value may move by `reach` × max(1, its size), and freely if it is NaN.
    """
    from scipy.sparse import csr_array, hstack

    free = np.isnan(point)
    centre = np.where(program.integer, point.round(), np.nan_to_num(point))
    radius = np.where(program.integer, 0.0, np.where(free, np.inf, reach * np.maximum(1, abs(centre))))
    lower, upper = (program.column_bounds - centre[:, None]).T
    lower, upper = np.maximum(lower, -radius) / UNIT, np.minimum(upper, radius) / UNIT
    if not (lower <= upper).all():
        return None
    # A move is a rise less a fall, and both cost.
    highs, count = new_highs(time_limit=SECONDS), len(point)
    highs.addVars(2 * count, np.r_[lower, -upper].clip(min=0), np.r_[upper, -lower].clip(min=0))
    highs.changeColsCost(2 * count, np.arange(2 * count, dtype=np.int32), np.tile(1.0 * ~free, 2))
    rows, bounds = program.matrix, program.row_bounds
    for _ in range(MAX_ROUNDS):
        sides = (bounds - (rows @ centre)[:, None]).T / UNIT
        both = csr_array(hstack([rows, -rows]))
        highs.addRows(len(bounds), *sides.copy(), both.nnz, both.indptr[:-1], both.indices, both.data)
        if not solve_lp(highs):
            return None
        rise, fall = np.reshape(highs.getSolution().col_value, (2, count))
        moved: Floats = centre + UNIT * (rise - fall)
        rows, bounds = program.tangent_rows(program.cuts_at(moved, CONE_TOLERANCE))
        if not len(bounds):
            return moved
    return None

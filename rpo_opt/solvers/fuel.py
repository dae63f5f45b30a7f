"""The small convex program behind every leg: the least fuel that cancels a miss."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers.highs import new_highs


@dataclass(frozen=True, eq=False)
class FuelProblem:
    """Minimise Σ‖burn‖₁ with effect · burns = miss, and each axis of each burn within its limit.

    The burns are flattened, three to a burn, and everything is scaled to about one.
    """

    effect: Floats
    miss: Floats
    limits: Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """Further inequalities: matrix · burns ≥ lower."""

    matrix: Floats
    lower: Floats


class FuelSolution(NamedTuple):
    """The optimum and the multipliers of the miss; or infinite cost, and a ray that proves it."""

    cost: float
    burns: Floats
    dual: Floats


class FuelSolver:
    """Solves one problem after another, keeping the rows and basis that they have in common."""

    def __init__(self) -> None:
        self._highs = new_highs(
            presolve="off",
            simplex_scale_strategy=0,
            primal_feasibility_tolerance=1e-9,
            dual_feasibility_tolerance=1e-9,
        )
        self._problem: FuelProblem | None = None
        self._loaded: list[Rows] = []

    def solve(self, problem: FuelProblem, rows: Sequence[Rows] = ()) -> FuelSolution:
        """Solve the problem under these further rows."""
        self._load(problem, rows)
        highs, equations = self._highs, len(problem.miss)
        if self._run() == highspy.HighsModelStatus.kInfeasible:
            ray = np.zeros(equations) if rows else highs.getDualRay()[2][:equations]
            return FuelSolution(math.inf, np.empty(0), ray)
        solution = highs.getSolution()
        forward, backward = np.array(solution.col_value).reshape(2, -1)
        dual = np.array(solution.row_dual[:equations])
        return FuelSolution(highs.getObjectiveValue(), forward - backward, dual)

    def _run(self) -> highspy.HighsModelStatus:
        highs = self._highs
        settled = (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible)
        highs.run()
        if (status := highs.getModelStatus()) in settled:
            return status
        # A stale basis can stall on nearly parallel rows, where a scaled solve from nothing does not.
        fresh = new_highs()
        fresh.passModel(highs.getLp())
        fresh.run()
        highs.setBasis(fresh.getBasis())
        if (status := fresh.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
            highs.run()
        if status not in settled:
            raise ArithmeticError(f"HiGHS could not solve a leg: {highs.modelStatusToString(status)}.")
        return status

    def _load(self, problem: FuelProblem, rows: Sequence[Rows]) -> None:
        highs = self._highs
        if problem is not self._problem:
            self._problem, self._loaded = problem, []
            upper = np.tile(np.repeat(problem.limits, 3), 2)
            none = np.empty(0, np.int32)
            highs.clearModel()
            highs.addCols(len(upper), np.ones_like(upper), np.zeros_like(upper), upper, 0, none, none, none)
            self._add(problem.effect, problem.miss, problem.miss)
        shared = 0
        while shared < min(len(rows), len(self._loaded)) and rows[shared] is self._loaded[shared]:
            shared += 1
        if stale := sum(len(block.lower) for block in self._loaded[shared:]):
            count = highs.getNumRow()
            highs.deleteRows(stale, np.arange(count - stale, count, dtype=np.int32))
        for block in rows[shared:]:
            self._add(block.matrix, block.lower, np.full(len(block.lower), np.inf))
        self._loaded = list(rows)

    def _add(self, matrix: Floats, lower: Floats, upper: Floats) -> None:
        """Add rows over the burns' positive and negative parts."""
        split = np.concatenate([matrix, -matrix], axis=1)
        row, column = split.nonzero()
        starts = row.searchsorted(np.arange(len(lower)))
        self._highs.addRows(len(lower), lower, upper, len(row), starts, column, split[row, column])

"""Quick lower bounds on many variants of a solved fuel problem, each with one more row.

A search then solves in full only the variants whose bounds come up. Every bound rests on weak duality, so
an early stop makes it weak, never wrong.
"""

import math
from collections.abc import Sequence

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.solvers.compiled import compiled, subroutine
from rpo_opt.solvers.min_fuel import simplex
from rpo_opt.solvers.min_fuel.problem import Basis, FuelProblem, Rows, limits_under, solve_fuel

NEWTON_STEPS = 40
ACCURACY = 5e-3
# Rows with more room than this are left out of a steerable thruster's bound.
SLACK = 1e-5


def screen(
    problem: FuelProblem, rows: Sequence[Rows], burns: Floats, basis: Basis | None, more: Rows, ceiling: float
) -> Floats:
    """A bound, up to about the ceiling, with each row of `more`. `burns` and `basis` solve it with none."""
    flat = [block for block in rows if not block.balls]
    matrix = np.concatenate([problem.effect, *(block.matrix for block in flat), more.matrix[:1]])
    lower = np.concatenate([problem.miss, *(block.lower for block in flat), more.lower[:1]])
    equations, limits = len(problem.miss), limits_under(problem, rows)
    if problem.steerable:
        kept = matrix @ burns - lower <= SLACK
        kept[-1] = True
        own, others = (each.compress(limits > 0, axis=1) for each in (matrix[kept], more.matrix))
        return _steered_bounds(own, lower[kept], equations, others, more.lower, ceiling)
    levels, tight = np.zeros(len(burns), np.int64), np.zeros(len(lower), np.bool_)
    if basis:
        levels, tight[: len(basis.tight)] = basis
    return _linear_bounds(matrix, lower, equations, limits, levels, tight, more.matrix, more.lower, ceiling)


def least_fuel(problem: FuelProblem, ceiling: float) -> float:
    """A close lower bound on the problem with no further rows. It stops at the ceiling."""
    if problem.steerable and ceiling < math.inf:
        live = problem.limits > 0
        effect, count = problem.effect.compress(live, axis=1), len(problem.miss)
        bound = _barrier_bound(effect, problem.miss, count, ceiling, np.empty(count))
        if bound >= ceiling or np.isinf(problem.limits[live]).all():
            return bound
    cost = solve_fuel(problem, ceiling=ceiling).cost
    return 0.0 if math.isnan(cost) else min(cost, ceiling)


def rough_multiplier(effect: Floats, miss: Floats, steerable: bool, bound: float) -> Floats:
    """A multiplier of effect · burns = miss that is nearly the best, given a bound on the cost."""
    dual, width = np.empty(len(miss)), effect.shape[1]
    if steerable:
        _barrier_bound(effect, miss, len(miss), 10 * bound + np.abs(miss).max(), dual)
    else:
        basis = np.zeros(width, np.int64), np.zeros(len(miss), np.bool_)
        simplex.dual_simplex(
            effect, miss, len(miss), np.full(width, np.inf), np.inf, *basis, np.empty(width), dual
        )
    return dual


@subroutine
def _set_last(matrix: Floats, lower: Floats, row: Floats, side: float) -> None:
    for column in range(len(row)):
        matrix[-1, column] = row[column]
    lower[-1] = side


@compiled
def _linear_bounds(
    matrix: Floats,
    lower: Floats,
    equations: int,
    limits: Floats,
    levels: Ints,
    tight: Flags,
    rows: Floats,
    sides: Floats,
    ceiling: float,
) -> Floats:
    bounds, burns, dual = np.zeros(len(sides)), np.empty(len(limits)), np.empty(len(lower))
    for index in range(len(sides)):
        _set_last(matrix, lower, rows[index], sides[index])
        status = simplex.dual_simplex(
            matrix, lower, equations, limits, ceiling, levels.copy(), tight.copy(), burns, dual
        )
        if status == simplex.TOO_DEAR:
            bounds[index] = ceiling
        elif status == simplex.OPTIMAL:
            for burn in burns:
                bounds[index] += abs(burn)
    return bounds


@compiled
def _steered_bounds(
    matrix: Floats, lower: Floats, equations: int, rows: Floats, sides: Floats, ceiling: float
) -> Floats:
    bounds, y = np.empty(len(sides)), np.empty(len(lower))
    for index in range(len(sides)):
        _set_last(matrix, lower, rows[index], sides[index])
        bounds[index] = _barrier_bound(matrix, lower, equations, ceiling, y)
    return bounds


@compiled
def _barrier_bound(matrix: Floats, lower: Floats, equations: int, ceiling: float, y: Floats) -> float:
    """Climb weight × lower · y + Σ log(1 − |primer|²) + Σ log y by Newton's method. Limits are left out."""
    count, burns = len(lower), matrix.shape[1] // 3
    step, hessian = np.empty(count), np.empty((count, count))
    primers, turn = np.empty(3 * burns), np.empty(3 * burns)
    for row in range(count):
        y[row], step[row] = 0.0, 0.1 * (row >= equations)
    weight, bound = 3 * (burns + count) / ceiling, 0.0
    for _ in range(NEWTON_STEPS):
        simplex.combine(y, matrix, primers)
        simplex.combine(step, matrix, turn)
        length, gain, peak = _reach(y, step, equations, primers, turn), 0.0, 1e-30
        for row in range(count):
            y[row] += length * step[row]
            gain += y[row] * lower[row] - 2 * simplex.FEASIBLE * abs(y[row])
        simplex.combine(y, matrix, primers)
        for k in range(0, 3 * burns, 3):
            peak = max(peak, primers[k] ** 2 + primers[k + 1] ** 2 + primers[k + 2] ** 2)
        bound = max(bound, min(gain / math.sqrt(peak), 1e6 * gain))
        if bound >= ceiling or peak >= 1 or (burns + count) / weight < ACCURACY * bound:
            break
        weight *= 4.0 if length == 1 else 1.0
        _newton_system(matrix, lower, equations, weight, y, primers, hessian, step)
        if not _solve_definite(hessian, step):
            break
    return min(bound, ceiling)


@subroutine
def _reach(y: Floats, step: Floats, equations: int, primers: Floats, turn: Floats) -> float:
    """A share of the step, at most all of it, that stays well inside the barrier."""
    reach = math.inf
    for row in range(equations, len(y)):
        if step[row] < 0:
            reach = min(reach, -y[row] / step[row])
    for k in range(0, len(primers), 3):
        a = b = c = 0.0
        for i in range(k, k + 3):
            a, b, c = a + turn[i] ** 2, b + turn[i] * primers[i], c + primers[i] ** 2
        if a > 0:
            reach = min(reach, (math.sqrt(b * b + a * (1 - c)) - b) / a)
    return min(1.0, 0.75 * reach)


@compiled
def _newton_system(
    matrix: Floats,
    lower: Floats,
    equations: int,
    weight: float,
    y: Floats,
    primers: Floats,
    hessian: Floats,
    gradient: Floats,
) -> None:
    count = len(y)
    along = np.empty(count)
    for i in range(count):
        gradient[i] = weight * lower[i] + (1 / y[i] if i >= equations else 0.0)
        for j in range(i + 1):
            hessian[i, j] = 1 / y[i] ** 2 if i == j and i >= equations else 0.0
    for k in range(0, len(primers), 3):
        px, py, pz = primers[k], primers[k + 1], primers[k + 2]
        push = 2 / (1 - px * px - py * py - pz * pz)
        for i in range(count):
            ax, ay, az = push * matrix[i, k], push * matrix[i, k + 1], push * matrix[i, k + 2]
            along[i] = ax * px + ay * py + az * pz
            gradient[i] -= along[i]
            for j in range(i + 1):
                flat = ax * matrix[j, k] + ay * matrix[j, k + 1] + az * matrix[j, k + 2]
                hessian[i, j] += flat + along[i] * along[j]


@subroutine
def _solve_definite(lower_half: Floats, vector: Floats) -> bool:
    """Solve in place by a damped Cholesky factor; False if the matrix is not definite."""
    for i in range(len(vector)):
        for j in range(i + 1):
            total = lower_half[i, j] * (1 + 1e-11 * (i == j)) + 1e-14 * (i == j)
            for k in range(j):
                total -= lower_half[i, k] * lower_half[j, k]
            if i == j and total <= 0:
                return False
            lower_half[i, j] = math.sqrt(total) if i == j else total / lower_half[j, j]
        for k in range(i):
            vector[i] -= lower_half[i, k] * vector[k]
        vector[i] /= lower_half[i, i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= lower_half[i, i]
        for k in range(i):
            vector[k] -= lower_half[i, k] * vector[i]
    return True

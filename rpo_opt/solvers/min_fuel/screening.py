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
ACCURACY, FINE_ACCURACY = 5e-3, 1e-3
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
        radii = _radii(problem, limits, basis)
        return _steered_bounds(own, lower[kept], equations, radii, others, more.lower, ceiling)
    levels, tight = np.zeros(len(burns), np.int64), np.zeros(len(lower), np.bool_)
    if basis:
        levels, tight[: len(basis.tight)] = basis
    return _linear_bounds(matrix, lower, equations, limits, levels, tight, more.matrix, more.lower, ceiling)


def too_dear(problem: FuelProblem, rows: Sequence[Rows], basis: Basis | None, ceiling: float) -> bool:
    """Whether a quick bound shows that the cost reaches the ceiling. `basis` solves it without the last rows.

    It is only tried on a steerable thruster at its limit, whose full solve takes many times as long.
    """
    if not (problem.all_steerable and ceiling < math.inf and basis and basis.levels.any()):
        return False
    flat, limits = [block for block in rows if not block.balls], limits_under(problem, rows)
    matrix = np.concatenate([problem.effect, *(block.matrix for block in flat)])
    lower = np.concatenate([problem.miss, *(block.lower for block in flat)])
    kept = np.ones(len(lower), bool)
    kept[: len(basis.tight)] = basis.tight
    own, radii = matrix[kept].compress(limits > 0, axis=1), _radii(problem, limits, basis)
    y = np.empty(len(own))
    return _barrier_bound(own, lower[kept], len(problem.miss), radii, ceiling, FINE_ACCURACY, y) >= ceiling


def _radii(problem: FuelProblem, limits: Floats, basis: Basis | None) -> Floats:
    """The greatest length of each live burn; infinite if the basis has no limit that may bind."""
    live = limits[::3] > 0
    if not (problem.all_steerable and basis and basis.levels.any()):
        return np.full(np.count_nonzero(live), np.inf)
    return np.asarray((limits[::3] * np.where(problem.round_limits, 1.0, math.sqrt(3)))[live])


def least_fuel(problem: FuelProblem, ceiling: float) -> float:
    """A close lower bound on the problem with no further rows. It stops at the ceiling."""
    if problem.steerable and ceiling < math.inf:
        live = problem.limits > 0
        effect, count = problem.effect.compress(live, axis=1), len(problem.miss)
        radii = _radii(problem, problem.limits, None)
        bound = _barrier_bound(effect, problem.miss, count, radii, ceiling, ACCURACY, np.empty(count))
        if bound >= ceiling or np.isinf(problem.limits[live]).all():
            return bound
    cost = solve_fuel(problem, ceiling=ceiling).cost
    return 0.0 if math.isnan(cost) else min(cost, ceiling)


def rough_multiplier(effect: Floats, miss: Floats, steerable: bool, bound: float) -> Floats:
    """A multiplier of effect · burns = miss that is nearly the best, given a bound on the cost."""
    dual, width = np.empty(len(miss)), effect.shape[1]
    if steerable:
        ceiling = 10 * bound + np.abs(miss).max()
        _barrier_bound(effect, miss, len(miss), np.full(width // 3, np.inf), ceiling, ACCURACY, dual)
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
    matrix: Floats, lower: Floats, equations: int, radii: Floats, rows: Floats, sides: Floats, ceiling: float
) -> Floats:
    bounds, y = np.empty(len(sides)), np.empty(len(lower))
    for index in range(len(sides)):
        _set_last(matrix, lower, rows[index], sides[index])
        bounds[index] = _barrier_bound(matrix, lower, equations, radii, ceiling, ACCURACY, y)
    return bounds


@compiled
def _barrier_bound(
    matrix: Floats, lower: Floats, equations: int, radii: Floats, ceiling: float, accuracy: float, y: Floats
) -> float:
    """Climb weight × (lower · y − radii · s) + Σ log((1 + s)² − |primer|²) + Σ log s + Σ log y by Newton.

    Each s is how far a burn's primer may pass one, at the price of its radius. With no limit, it stays zero.
    """
    count, burns = len(lower), matrix.shape[1] // 3
    step, hessian = np.empty(count), np.empty((count, count))
    primers, turn = np.empty(3 * burns), np.empty(3 * burns)
    excess, growth, coupling = np.empty(burns), np.empty(burns), np.empty(burns)
    for row in range(count):
        y[row], step[row] = 0.0, 0.1 * (row >= equations)
    weight, bound = 3 * (burns + count) / ceiling, 0.0
    for k in range(burns):
        excess[k], growth[k], coupling[k] = min(2 / (weight * radii[k]), 1.0), 0.0, 0.0
    for _ in range(NEWTON_STEPS):
        simplex.combine(y, matrix, primers)
        simplex.combine(step, matrix, turn)
        length = _reach(y, step, equations, primers, turn, excess, growth, coupling)
        gain, peak, price = 0.0, 1e-30, 0.0
        for row in range(count):
            y[row] += length * step[row]
            gain += y[row] * lower[row] - 2 * simplex.FEASIBLE * abs(y[row])
        simplex.combine(y, matrix, primers)
        outside = False
        for k in range(burns):
            excess[k] += length * growth[k]
            size = math.sqrt(primers[3 * k] ** 2 + primers[3 * k + 1] ** 2 + primers[3 * k + 2] ** 2)
            peak, outside = max(peak, size), outside or size >= 1 + excess[k]
            if size > 1:
                price += radii[k] * (size - 1)
        bound = max(max(bound, gain - price), min(gain / peak, 1e6 * gain))
        if bound >= ceiling or outside or (burns + count) / weight < accuracy * bound:
            break
        weight *= 4.0 if length == 1 else 1.0
        _newton_system(
            matrix, lower, equations, radii, weight, y, primers, excess, hessian, step, growth, coupling
        )
        if not _solve_definite(hessian, step):
            break
    return min(bound, ceiling)


@subroutine
def _reach(
    y: Floats,
    step: Floats,
    equations: int,
    primers: Floats,
    turn: Floats,
    excess: Floats,
    growth: Floats,
    coupling: Floats,
) -> float:
    """Complete the step in s, and return a share of the whole, at most all, that stays well inside."""
    reach = math.inf
    for row in range(equations, len(y)):
        if step[row] < 0:
            reach = min(reach, -y[row] / step[row])
    for k in range(len(excess)):
        a = b = c = 0.0
        for i in range(3 * k, 3 * k + 3):
            a, b, c = a + turn[i] ** 2, b + turn[i] * primers[i], c + primers[i] ** 2
        growth[k] += coupling[k] * b
        if growth[k] < 0:
            reach = min(reach, -excess[k] / growth[k])
        # The cone is left where room − 2 slope t − (a − growth²) t² is zero.
        room, slope = (1 + excess[k]) ** 2 - c, b - (1 + excess[k]) * growth[k]
        root = math.sqrt(max(slope * slope + (a - growth[k] ** 2) * room, 0.0)) + slope
        if root > 0:
            reach = min(reach, room / root)
    return min(1.0, 0.75 * reach)


@compiled
def _newton_system(
    matrix: Floats,
    lower: Floats,
    equations: int,
    radii: Floats,
    weight: float,
    y: Floats,
    primers: Floats,
    excess: Floats,
    hessian: Floats,
    gradient: Floats,
    growth: Floats,
    coupling: Floats,
) -> None:
    """The system in y alone. The step in each s is then growth + coupling × primer · (the primer's step)."""
    count = len(y)
    along = np.empty(count)
    for i in range(count):
        gradient[i] = weight * lower[i] + (1 / y[i] if i >= equations else 0.0)
        for j in range(i + 1):
            hessian[i, j] = 1 / y[i] ** 2 if i == j and i >= equations else 0.0
    for burn in range(len(excess)):
        k, s = 3 * burn, excess[burn]
        px, py, pz = primers[k], primers[k + 1], primers[k + 2]
        push = 2 / ((1 + s) ** 2 - px * px - py * py - pz * pz)
        pull, kept = push * (1 + s), 1.0
        if s > 0:
            curvature = pull * pull - push + 1 / (s * s)
            growth[burn] = (pull + 1 / s - weight * radii[burn]) / curvature
            coupling[burn], kept = push * pull / curvature, (1 / (s * s) - push) / curvature
        for i in range(count):
            ax, ay, az = push * matrix[i, k], push * matrix[i, k + 1], push * matrix[i, k + 2]
            along[i] = ax * px + ay * py + az * pz
            gradient[i] -= along[i] * (1 - pull * growth[burn])
            for j in range(i + 1):
                flat = ax * matrix[j, k] + ay * matrix[j, k + 1] + az * matrix[j, k + 2]
                hessian[i, j] += flat + kept * along[i] * along[j]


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

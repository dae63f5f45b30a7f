"""A compiled dual simplex method for one shape of program: min Σ|x| with |x| ≤ limit and a few dense rows.

A tour solves tens of thousands of these, each a few pivots from its parent's optimum, and a general solver
spends nearly all that time on set-up. The basis is so small that every pivot inverts it afresh, so no
error builds up. An answer that fails its own optimality check is returned as STALLED.

A variable's *level* is 0 at zero, ±1 in the basis on that side of zero, and ±2 at a limit. Its *primer* is
its column times the multipliers: within ±1 at zero, ±1 in the basis, and beyond ±1 at a limit.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.solvers.compiled import compactly_compiled, subroutine

OPTIMAL, TOO_DEAR, STALLED = 0, 1, 2

FEASIBLE = 1e-9
# How far a primer may overshoot for the sake of a larger pivot (Harris's ratio test).
SLACK = 1e-10
LEAST_PIVOT = 1e-10


@compactly_compiled
def dual_simplex(
    matrix: Floats,
    lower: Floats,
    equations: int,
    limits: Floats,
    ceiling: float,
    levels: Ints,
    tight: Flags,
    x: Floats,
    dual: Floats,
) -> int:
    """Solve matrix · x ≥ lower, the first rows with equality, from the basis in `levels` and `tight`.

    Writes the last basis, `x`, and the multipliers or a ray of them. TOO_DEAR means that no solution costs
    less than the ceiling.
    """
    count, width = matrix.shape
    size = min(count, width) + 1
    # Unsigned indices need no test for counting from the end.
    rows, columns = np.empty(size, np.uintp), np.empty(size, np.uintp)
    inverse, work = np.empty((size, size)), np.empty(size)
    primers, turn, ray, needs = np.empty(width), np.empty(width), np.empty(count), np.empty(count)
    for _ in range(200 + 10 * count + 3 * width):
        rank = _list_basis(levels, tight, rows, columns)
        if not _invert(matrix, rows, columns, rank, inverse):
            return STALLED
        _primal(matrix, lower, limits, levels, rows, columns, rank, inverse, x, needs, work)
        for i in range(rank):
            work[i] = levels[columns[i]]
        _multipliers(work, inverse, rows, rank, dual)
        combine(dual, matrix, primers)
        if _dual_bound(lower, equations, limits, dual, primers) >= ceiling:
            return TOO_DEAR
        row, basic, sign = _worst(needs, equations, tight, x, limits, levels, columns, rank)
        if sign == 0:
            return OPTIMAL if _checks_out(needs, equations, tight, dual, primers, levels) else STALLED
        for i in range(rank):
            work[i] = -sign * matrix[row, columns[i]] if row >= 0 else sign * (i == basic)
        _multipliers(work, inverse, rows, rank, ray)
        if row >= 0:
            ray[row], tight[row] = sign, True
        else:
            levels[columns[basic]] += sign
        combine(ray, matrix, turn)
        if not _pivot(primers, turn, levels, dual, ray, equations, tight):
            for i in range(count):
                dual[i] = ray[i]
            return TOO_DEAR
    return STALLED


@subroutine
def _list_basis(levels: Ints, tight: Flags, rows: Ints, columns: Ints) -> int:
    rank = 0
    for row in range(len(tight)):
        if tight[row]:
            rows[rank] = row
            rank += 1
    rank = 0
    for column in range(len(levels)):
        if levels[column] & 1:
            columns[rank] = column
            rank += 1
    return rank


@subroutine
def _invert(matrix: Floats, rows: Ints, columns: Ints, rank: int, out: Floats) -> bool:
    """Gauss-Jordan elimination in place. Row exchanges are made in `rows` too, so none need be undone."""
    for i in range(rank):
        for j in range(rank):
            out[i, j] = matrix[rows[i], columns[j]]
    for k in range(rank):
        best = k
        for i in range(k + 1, rank):
            if abs(out[i, k]) > abs(out[best, k]):
                best = i
        if abs(out[best, k]) < 1e-14:
            return False
        rows[k], rows[best] = rows[best], rows[k]
        scale, out[best, k] = 1 / out[best, k], 1.0
        for j in range(rank):
            out[best, j], out[k, j] = out[k, j], out[best, j] * scale
        for i in range(rank):
            # In-plane and cross-track motion seldom mix, so many factors are zero.
            if i != k and out[i, k] != 0:
                factor, out[i, k] = out[i, k], 0.0
                for j in range(rank):
                    out[i, j] -= factor * out[k, j]
    return True


@subroutine
def _primal(
    matrix: Floats,
    lower: Floats,
    limits: Floats,
    levels: Ints,
    rows: Ints,
    columns: Ints,
    rank: int,
    inverse: Floats,
    x: Floats,
    needs: Floats,
    changes: Floats,
) -> None:
    """Write the basis's solution, refined once, and what each row then lacks."""
    for row in range(len(lower)):
        needs[row] = lower[row]
    limited = False
    for column in range(len(x)):
        x[column], limited = 0.0, limited | (abs(levels[column]) == 2)
    for column in range(len(x) if limited else 0):
        if abs(levels[column]) == 2:
            x[column] = limits[column] * levels[column] / 2
            for row in range(len(lower)):
                needs[row] -= matrix[row, column] * x[column]
    for _ in range(2):
        for i in range(rank):
            total = 0.0
            for j in range(rank):
                total += inverse[i, j] * needs[rows[j]]
            changes[i] = total
            x[columns[i]] += total
        for row in range(len(lower)):
            need = needs[row]
            for i in range(rank):
                need -= matrix[row, columns[i]] * changes[i]
            needs[row] = need


@subroutine
def _multipliers(wanted: Floats, inverse: Floats, rows: Ints, rank: int, out: Floats) -> None:
    """The multipliers of the tight rows that give the basic variables these primers."""
    for row in range(len(out)):
        out[row] = 0.0
    for j in range(rank):
        total = 0.0
        for i in range(rank):
            total += wanted[i] * inverse[i, j]
        out[rows[j]] = total


@subroutine
def combine(weights: Floats, matrix: Floats, out: Floats) -> None:
    """Write weights · matrix."""
    for column in range(len(out)):
        out[column] = 0.0
    for row in range(len(weights)):
        weight = weights[row]
        if weight != 0:
            for column in range(len(out)):
                out[column] += weight * matrix[row, column]


@subroutine
def _dual_bound(lower: Floats, equations: int, limits: Floats, dual: Floats, primers: Floats) -> float:
    """What these multipliers prove of the cost, even if rounding has spoilt them."""
    gain, peak = 0.0, 1.0
    for row in range(len(lower)):
        if row >= equations and dual[row] < -FEASIBLE:
            return 0.0
        gain += dual[row] * lower[row]
    for column in range(len(limits)):
        size, limited = abs(primers[column]), limits[column] < math.inf
        peak = max(peak, 0.0 if limited else size)
        gain -= (limits[column] if limited else 0.0) * max(size - 1, 0.0)
    return gain / peak


@subroutine
def _worst(
    needs: Floats,
    equations: int,
    tight: Flags,
    x: Floats,
    limits: Floats,
    levels: Ints,
    columns: Ints,
    rank: int,
) -> tuple[int, int, int]:
    """The row, or else the place in the basis, that is furthest out; and which way. No way if none is out."""
    worst, row, basic, sign = FEASIBLE, -1, -1, 0
    for i in range(len(needs)):
        amount = abs(needs[i]) if i < equations else needs[i]
        if amount > worst and not tight[i]:
            worst, row, sign = amount, i, 1 if needs[i] > 0 else -1
    for i in range(rank):
        side = levels[columns[i]]
        size = side * x[columns[i]]
        amount = max(-size, size - limits[columns[i]])
        if amount > worst:
            worst, row, basic, sign = amount, -1, i, side if size > 0 else -side
    return row, basic, sign


@subroutine
def _pivot(
    primers: Floats, turn: Floats, levels: Ints, dual: Floats, ray: Floats, equations: int, tight: Flags
) -> bool:
    """Move the multipliers along the ray until a variable enters or a row is released; False if none does."""
    # The most speed that any has for its room. This loop has no branch, so that it runs on the vector units.
    haste = 0.0
    for column in range(len(levels)):
        speed, room = _approach(levels[column], primers[column], turn[column])
        haste = max(haste, speed / (room + SLACK))
    for row in range(equations, len(tight)):
        if -ray[row] > LEAST_PIVOT:
            haste = max(haste, -ray[row] / (max(dual[row], 0.0) + SLACK))
    # Rounding must not rule out the very one that set it.
    haste *= 1 - 1e-14
    largest, entering, released = LEAST_PIVOT, -1, -1
    for column in range(len(levels)):
        speed, room = _approach(levels[column], primers[column], turn[column])
        if room * haste <= speed and speed > largest:
            largest, entering = speed, column
    for row in range(equations, len(tight)):
        if max(dual[row], 0.0) * haste <= -ray[row] and -ray[row] > largest:
            largest, released = -ray[row], row
    if released >= 0:
        tight[released] = False
    elif entering >= 0:
        levels[entering] += 1 if turn[entering] > 0 else -1
    return largest > LEAST_PIVOT


@subroutine
def _approach(level: int, primer: float, turn: float) -> tuple[float, float]:
    """How fast a variable's primer nears the value at which it enters the basis, and how far off that is."""
    speed, along = abs(turn), primer if turn > 0 else -primer
    may_enter = (speed > LEAST_PIVOT) & ((level == 0) | (level * turn == -2 * speed))
    return speed if may_enter else 0.0, max((1.0 if level == 0 else -1.0) - along, 0.0)


@subroutine
def _checks_out(
    needs: Floats, equations: int, tight: Flags, dual: Floats, primers: Floats, levels: Ints
) -> bool:
    """Whether the tight rows hold, and the multipliers prove the solution optimal."""
    error = 0.0
    for row in range(len(needs)):
        if tight[row]:
            error = max(error, 50 * abs(needs[row]), -dual[row] if row >= equations else 0.0)
    for column in range(len(levels)):
        level, primer = levels[column], primers[column]
        over = abs(primer) - 1 if abs(level) < 2 else 0.0
        under = 1 - (primer if level > 0 else -primer) if level != 0 else 0.0
        error = max(error, max(over, under))
    return error < 50 * FEASIBLE

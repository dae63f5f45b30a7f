"""A compiled interior-point method for one shape of program: min cost · z with a few dense equations.

All of z lies in cones of four numbers (t, u) with |u| ≤ t. A general solver factorises a matrix as large as
z, and here it is as small as the equations are few. The method is Mehrotra's predictor and corrector, in
the scaling of Nesterov and Todd. Its multipliers are feasible throughout, so every iterate gives a bound.

A vector holds the t of every cone, then the first number of every u, and so on.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers.compiled import compiled, subroutine
from rpo_opt.solvers.min_fuel.simplex import FEASIBLE, combine

MOST_ITERATIONS = 50
# A step goes this share of the way to the cones' boundary.
STRIDE = 0.99
# An equation is taken to follow from those before it if only this share of its length is new.
DEPENDENT = 1e-13
TINY = 1e-200


@compiled
def interior_point(
    matrix: Floats, sides: Floats, cost: Floats, ceiling: float, accuracy: float, z: Floats, y: Floats
) -> float:
    """Improve z and the multipliers y, both strictly inside their cones on entry, and return a lower bound.

    It stops at the ceiling, at the accuracy, or where rounding allows no more. The caller checks z.
    """
    count, width = matrix.shape
    scaled, factor = np.empty((count, width)), np.empty((count, count))
    slack, scaling, point = np.empty(width), np.empty(width), np.empty(width)
    sizes, work = np.empty(width // 4), np.empty(width)
    primal, dual, lacking, step = np.empty(width), np.empty(width), np.empty(count), np.empty(count)
    bound = 0.0
    for _ in range(MOST_ITERATIONS):
        combine(y, matrix, slack)
        for i in range(width):
            slack[i] = cost[i] - slack[i]
        if not _find_scaling(z, slack, scaling, sizes, work):
            break
        gap, gain, doubt, miss = _dot(z, slack), _dot(y, sides), 0.0, 0.0
        for row in range(count):
            lacking[row] = sides[row] - _dot(matrix[row], z)
            doubt, miss = doubt + 2 * FEASIBLE * abs(y[row]), max(miss, abs(lacking[row]))
        bound = max(bound, gain - doubt)
        if bound >= ceiling or (miss < accuracy and gap + abs(_dot(y, lacking)) < accuracy * (0.1 + gain)):
            break
        _scale(scaling, sizes, slack, point, work)
        for row in range(count):
            _scale(scaling, sizes, matrix[row], scaled[row], work)
        _orthonormalise(scaled, factor, lacking)
        for i in range(width):
            primal[i] = -point[i]
        _direction(scaled, lacking, primal, dual, step)
        reach = min(_reach(point, primal, work), _reach(point, dual, work), 1.0)
        _correct(point, (1 - reach) ** 3 * gap / (width // 4), primal, dual, slack, work)
        _direction(scaled, lacking, primal, dual, step)
        _scale(scaling, sizes, primal, slack, work)
        _add(z, min(STRIDE * _reach(point, primal, work), 1.0), slack)
        for row in range(count - 1, -1, -1):
            step[row] /= factor[row, row]
            for other in range(row):
                step[other] -= factor[row, other] * step[row]
        _add(y, min(STRIDE * _reach(point, dual, work), 1.0), step)
    return bound


@subroutine
def _dot(one: Floats, other: Floats) -> float:
    total = 0.0
    for i in range(len(one)):
        total += one[i] * other[i]
    return total


@subroutine
def _add(vector: Floats, multiple: float, other: Floats) -> None:
    for i in range(len(vector)):
        vector[i] += multiple * other[i]


@subroutine
def _parts(vector: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Every cone's t, and each number of its u. Loops over these run on the processor's vector units."""
    n = len(vector) // 4
    return vector[:n], vector[n : 2 * n], vector[2 * n : 3 * n], vector[3 * n :]


@subroutine
def _products(one: Floats, other: Floats, sign: float, out: Floats) -> None:
    """Write t t′ + sign × u · u′ for each cone."""
    (a0, a1, a2, a3), (b0, b1, b2, b3) = _parts(one), _parts(other)
    for k in range(len(out)):
        out[k] = a0[k] * b0[k] + sign * (a1[k] * b1[k] + a2[k] * b2[k] + a3[k] * b3[k])


@subroutine
def _blend(a: Floats, one: Floats, b: Floats, other: Floats, out: Floats) -> None:
    """Write the u of a × one + b × other, with each cone's own a and b."""
    n = len(a)
    for first in range(n, 4 * n, n):
        x, y, blended = one[first:], other[first:], out[first:]
        for k in range(n):
            blended[k] = a[k] * x[k] + b[k] * y[k]


@subroutine
def _find_scaling(z: Floats, slack: Floats, scaling: Floats, sizes: Floats, work: Floats) -> bool:
    """Write each cone's scaling point and size; False if rounding has left a cone."""
    own, other, both, _ = _parts(work)
    _products(z, z, -1.0, own)
    _products(slack, slack, -1.0, other)
    _products(z, slack, 1.0, both)
    for k in range(len(sizes)):
        if min(min(own[k], other[k]), min(z[k], slack[k])) <= TINY:
            return False
        a, b = math.sqrt(own[k]), math.sqrt(other[k])
        length = math.sqrt(2 + 2 * max(both[k] / (a * b), 1.0))
        own[k], other[k], sizes[k] = 1 / (a * length), -1 / (b * length), math.sqrt(a / b)
        scaling[k] = own[k] * z[k] - other[k] * slack[k]
    _blend(own, z, other, slack, scaling)
    return True


@subroutine
def _scale(scaling: Floats, sizes: Floats, vector: Floats, out: Floats, work: Floats) -> None:
    """Write W · vector, for the symmetric W with W · slack = W⁻¹ · z."""
    shares = work[: len(sizes)]
    _products(scaling, vector, 1.0, shares)
    for k in range(len(sizes)):
        out[k] = sizes[k] * shares[k]
        shares[k] = sizes[k] * (vector[k] + shares[k]) / (1 + scaling[k])
    _blend(sizes, vector, shares, scaling, out)


@subroutine
def _orthonormalise(rows: Floats, factor: Floats, sides: Floats) -> None:
    """Gram-Schmidt on equations and their sides, in place. The old rows are `factor` times the new."""
    for row in range(len(rows)):
        own = rows[row]
        whole = _dot(own, own)
        for other in range(row):
            factor[row, other] = _dot(own, rows[other])
            _add(own, -factor[row, other], rows[other])
            sides[row] -= factor[row, other] * sides[other]
        rest = _dot(own, own)
        factor[row, row] = math.sqrt(rest) if rest > DEPENDENT * DEPENDENT * whole else 1 / TINY
        inverse = 1 / factor[row, row]
        sides[row] *= inverse
        for i in range(len(own)):
            own[i] *= inverse


@subroutine
def _direction(rows: Floats, sides: Floats, primal: Floats, dual: Floats, step: Floats) -> None:
    """Split what `primal` holds into a step that meets the equations, and −step · rows in `dual`."""
    for i in range(len(dual)):
        dual[i] = 0.0
    for row in range(len(rows)):
        step[row] = 0.0
    # Near the optimum the rows are only roughly orthogonal, and a second pass makes up for it.
    for _ in range(2):
        for row in range(len(rows)):
            more = sides[row] - _dot(rows[row], primal)
            step[row] += more
            _add(primal, more, rows[row])
            _add(dual, -more, rows[row])


@subroutine
def _correct(point: Floats, target: float, primal: Floats, dual: Floats, spare: Floats, work: Floats) -> None:
    """Write in `primal` the x with point ∘ (point + x) + primal ∘ dual = (target, 0), in Jordan products."""
    a, b, room, _ = _parts(work)
    n = len(a)
    _products(primal, dual, 1.0, spare[:n])
    _blend(primal[:n], dual, dual[:n], primal, spare)
    for k in range(n):
        spare[k] -= target
    _products(point, spare, -1.0, b)
    _products(point, point, -1.0, room)
    for k in range(n):
        head = -b[k] / max(room[k], TINY)
        primal[k], a[k], b[k] = head - point[k], -1 / point[k], -head / point[k] - 1
    _blend(a, spare, b, point, primal)


@subroutine
def _reach(point: Floats, step: Floats, work: Floats) -> float:
    """The largest multiple of the step that keeps the point in its cones."""
    a, b, c, _ = _parts(work)
    _products(step, step, -1.0, a)
    _products(point, step, -1.0, b)
    _products(point, point, -1.0, c)
    for k in range(len(a)):
        a[k] = (math.sqrt(max(b[k] * b[k] - a[k] * c[k], 0.0)) - b[k]) / max(c[k], TINY)
    inverse = TINY
    for k in range(len(a)):
        inverse = max(inverse, a[k])
    return 1 / inverse

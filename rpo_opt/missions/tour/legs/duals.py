"""Compiled lower bounds on many legs at once, by weak duality.

Any multiplier λ on a leg's six equations gives each burn a primer p, and the leg a gain λ · miss. Then

    cost ≥ gain / max ‖p‖,   and with a thrust limit   cost ≥ s · gain − limit · Σ excess(s · p)

for every s, where excess is how far a primer passes the unit ball of the fuel norm's dual. A poor
multiplier gives a weak bound, never a wrong one. A burn that may not fire has no effect, and so no primer.
"""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints, Singles
from rpo_opt.solvers.compiled import compiled, subroutine

# Where each leg's multiplier comes from.
TWO_BURN = 0  # the leg flown with a burn at each end
STRETCHED = 1  # a solved leg's primers at its two ends, moved to this leg's ends
GIVEN = 2  # a solved leg's multiplier, as it is

# Tables hold single precision for size and speed. This keeps a rounded bound from exceeding the true one.
ROUND_DOWN = 1 - 2e-7
# What rounding may have added to a gain, as a share of its terms.
ROUNDING = 1e-10


class Dynamics(NamedTuple):
    """The grid's matrices in scaled units. One multiplier serves `reuse` departures in a row.

    A leg has `extra` more burns than steps, and matches the first `matched` numbers of its destination's
    state. `live` lists the grid times whose burns may fire, and `before[k]` counts those before time k.
    """

    drift: Floats
    undrift: Floats
    effect: Floats  # 3, 6, step
    reuse: int
    extra: int
    speed: float
    live: Ints
    before: Ints
    matched: int = 6


class Entries(NamedTuple):
    """The bounds of all legs between two places: a flat view of a table, and its strides."""

    bounds: Singles
    per_departure: int
    per_duration: int


class Thruster(NamedTuple):
    """An engine in scaled units."""

    steerable: bool
    cone: bool
    limit: float


@compiled
def bound_legs(
    dynamics: Dynamics,
    thruster: Thruster,
    origin: Floats,
    destination: Floats,
    runs: Ints,
    source: int,
    given: Floats,
    out: Entries,
) -> None:
    """Raise the entries for each run (duration, first departure, last departure + 1)."""
    primers = np.empty((3, dynamics.effect.shape[2]))
    work = np.empty((13, 6))
    at_zero, at_arrival, at_departure = np.empty(6), np.empty(6), np.empty(6)
    for run in range(len(runs)):
        duration, first, stop = runs[run]
        count = duration + dynamics.extra
        end = first
        while end < stop:
            start, end = end, min(end + dynamics.reuse, stop)
            if dynamics.before[end - 1 + count] - dynamics.before[start] < end - 1 + count - start:
                # Each of these departures meets the barred burns at another point of its leg.
                end = start + 1
            a = (start + end) // 2
            b = a + duration
            if source == GIVEN:
                _copy(given, at_arrival)
            else:
                _end_multiplier(
                    dynamics, thruster, origin, destination, a, b, source, given, work, at_arrival
                )
            for i in range(dynamics.matched, 6):
                at_arrival[i] = 0.0
            _transposed_product(dynamics.drift[b], at_arrival, at_zero)
            _transposed_product(dynamics.undrift[a], at_zero, at_departure)
            peak = _primers(dynamics.effect, at_zero, a, count, thruster.steerable, primers)
            gain = _gain(at_arrival, destination[b], at_departure, origin[a])
            scale, excess, reach = 1 / peak, 0.0, math.inf
            if gain > peak * thruster.limit:
                reach = _reach(primers, count, thruster)
                if gain <= reach:
                    scale, excess = _best_scale(primers, count, thruster, gain, 1 / peak)
            for a in range(start, end):
                gain = _gain(at_arrival, destination[a + duration], at_departure, origin[a])
                bound = math.inf if gain > reach else max(gain / peak, scale * gain - excess)
                at = a * out.per_departure + duration * out.per_duration
                out.bounds[at] = max(out.bounds[at], bound * dynamics.speed * ROUND_DOWN)


@compiled
def bound_windows(
    dynamics: Dynamics,
    steerable: bool,
    at_zero: Floats,
    low: int,
    high: int,
    one: Floats,
    other: Floats,
    there: Singles,
    back: Singles,
) -> None:
    """Raise the tables (departure, duration) either way between two targets, in a span of grid times.

    The multiplier and the targets' states are those at time zero, so each burn has one primer for all legs.
    """
    count = high - low
    primers, gains, doubt = np.empty((3, count)), np.empty((2, count)), 0.0
    _primers(dynamics.effect, at_zero, low, count, steerable, primers)
    for k in range(count):
        x, y, z = primers[0, k], primers[1, k], primers[2, k]
        primers[0, k] = (
            ROUND_DOWN
            * dynamics.speed
            / max(math.sqrt(x * x + y * y + z * z) if steerable else max(x, y, z), 1e-30)
        )
        first = second = size = 0.0
        for i in range(6):
            first += at_zero[i] * one[low + k, i]
            second += at_zero[i] * other[low + k, i]
            size += abs(at_zero[i]) * (abs(one[low + k, i]) + abs(other[low + k, i]))
        gains[0, k], gains[1, k], doubt = first, second, max(doubt, ROUNDING * size)
    for a in range(count):
        scale = primers[0, a]
        for b in range(a + 1, count):
            scale = min(scale, primers[0, b - 1 + dynamics.extra])
            there[low + a, b - a] = max(
                there[low + a, b - a], (abs(gains[1, b] - gains[0, a]) - doubt) * scale
            )
            back[low + a, b - a] = max(back[low + a, b - a], (abs(gains[0, b] - gains[1, a]) - doubt) * scale)


@compiled
def end_burns(dynamics: Dynamics, departure: int, arrival: int) -> tuple[int, int]:
    """The grid times of the first and last burn that a leg may fire; if it has none, its departure."""
    low, high = dynamics.before[departure], dynamics.before[arrival + dynamics.extra]
    return (dynamics.live[low], dynamics.live[high - 1]) if low < high else (departure, departure)


@subroutine
def _copy(vector: Floats, out: Floats) -> None:
    # A slice assignment would take seconds longer to compile.
    for i in range(6):
        out[i] = vector[i]


@subroutine
def _transposed_product(matrix: Floats, vector: Floats, out: Floats) -> None:
    for column in range(6):
        total = 0.0
        for row in range(6):
            total += matrix[row, column] * vector[row]
        out[column] = total


@subroutine
def _gain(at_arrival: Floats, destination: Floats, at_departure: Floats, origin: Floats) -> float:
    """|λ · miss|, less what rounding may have added."""
    total = size = 0.0
    for i in range(6):
        arriving, leaving = at_arrival[i] * destination[i], at_departure[i] * origin[i]
        total += arriving - leaving
        size += abs(arriving) + abs(leaving)
    return max(abs(total) - ROUNDING * size, 0.0)


@subroutine
def _primers(effect: Floats, at_zero: Floats, first: int, count: int, steerable: bool, out: Floats) -> float:
    """Write each burn's primer, by the size of its components, and return the largest dual norm."""
    m0, m1, m2, m3, m4, m5 = at_zero
    for axis in range(3):
        e, primer, span = effect[axis], out[axis], slice(first, first + count)
        e0, e1, e2, e3, e4, e5 = e[0, span], e[1, span], e[2, span], e[3, span], e[4, span], e[5, span]
        for k in range(count):
            primer[k] = abs(m0 * e0[k] + m1 * e1[k] + m2 * e2[k] + m3 * e3[k] + m4 * e4[k] + m5 * e5[k])
    peak = 1e-30
    for k in range(count):
        x, y, z = out[0, k], out[1, k], out[2, k]
        peak = max(peak, x * x + y * y + z * z if steerable else max(x, y, z) ** 2)
    return math.sqrt(peak)


@subroutine
def _reach(primers: Floats, count: int, thruster: Thruster) -> float:
    """The largest gain that full thrust can give."""
    total = 0.0
    for k in range(count):
        x, y, z = primers[0, k], primers[1, k], primers[2, k]
        total += math.sqrt(x * x + y * y + z * z) if thruster.cone else x + y + z
    return thruster.limit * total * (1 + 1e-9)


@subroutine
def _excess(primers: Floats, count: int, thruster: Thruster, scale: float) -> float:
    total = 0.0
    for k in range(count):
        x, y, z = scale * primers[0, k], scale * primers[1, k], scale * primers[2, k]
        if thruster.steerable:
            outside = 1 - 1 / max(math.sqrt(x * x + y * y + z * z), 1.0)
            x, y, z = outside * x, outside * y, outside * z
        else:
            x, y, z = max(x - 1, 0.0), max(y - 1, 0.0), max(z - 1, 0.0)
        total += math.sqrt(x * x + y * y + z * z) if thruster.cone else x + y + z
    return thruster.limit * total


@subroutine
def _best_scale(
    primers: Floats, count: int, thruster: Thruster, gain: float, scale: float
) -> tuple[float, float]:
    """Climb s · gain − excess(s) from the scale that has no excess, in ever finer strides."""
    excess, stride = 0.0, 1.5
    for _ in range(24):
        trial = scale * stride
        trial_excess = _excess(primers, count, thruster, trial)
        if trial * gain - trial_excess > scale * gain - excess:
            scale, excess = trial, trial_excess
        elif abs(stride - 1) < 2e-3:
            break
        else:
            stride = 1 / math.sqrt(stride)
    return scale, excess


@subroutine
def _end_multiplier(
    dynamics: Dynamics,
    thruster: Thruster,
    origin: Floats,
    destination: Floats,
    a: int,
    b: int,
    source: int,
    given: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """The multiplier whose primers at the leg's two ends are those given, or point along two burns there.

    The ends are the first and last burns that may fire. With a free velocity on arrival, the first is enough.
    """
    ends, factor, primers = work[:6], work[6:12], work[12]
    first, last = end_burns(dynamics, a, b)
    for row in range(6):
        for axis in range(3):
            early = late = 0.0
            for i in range(6 if row < dynamics.matched else 0):
                early += dynamics.drift[b, row, i] * dynamics.effect[axis, i, first]
                late += dynamics.drift[b, row, i] * dynamics.effect[axis, i, last]
            ends[row, axis], ends[row, 3 + axis] = early, late if dynamics.matched == 6 else 0.0
    _factorise(ends, factor)
    _copy(given, primers)
    if source == TWO_BURN:
        _copy(destination[b], out)
        for i in range(6):
            carried = 0.0
            for j in range(6):
                carried += dynamics.undrift[a, i, j] * origin[a, j]
            for row in range(6):
                out[row] -= dynamics.drift[b, row, i] * carried
        _substitute(factor, out)
        if first == last:
            # One burn cannot match six states, and this multiplier points along what it leaves over.
            return
        _transposed_product(ends, out, primers)
        for at in (0, 3):
            size = math.sqrt(primers[at] ** 2 + primers[at + 1] ** 2 + primers[at + 2] ** 2)
            for i in range(at, at + 3):
                primers[i] /= (size if thruster.steerable else abs(primers[i])) + 1e-12
    for row in range(6):
        out[row] = 0.0
        for i in range(6):
            out[row] += ends[row, i] * primers[i]
    _substitute(factor, out)


@subroutine
def _factorise(ends: Floats, factor: Floats) -> None:
    """Cholesky's factor of ends · endsᵀ, damped because two burns cannot always reach every state."""
    for row in range(6):
        for column in range(row + 1):
            total = 0.0
            for i in range(6):
                total += ends[row, i] * ends[column, i]
            damping = 1e-11 * total + 1e-20
            for i in range(column):
                total -= factor[row, i] * factor[column, i]
            factor[row, column] = (
                math.sqrt(max(total, 0.0) + damping) if row == column else total / factor[column, column]
            )


@subroutine
def _substitute(factor: Floats, vector: Floats) -> None:
    for row in range(6):
        for i in range(row):
            vector[row] -= factor[row, i] * vector[i]
        vector[row] /= factor[row, row]
    for row in range(5, -1, -1):
        for i in range(row + 1, 6):
            vector[row] -= factor[i, row] * vector[i]
        vector[row] /= factor[row, row]

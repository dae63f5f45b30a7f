"""The least value that a function of time takes at any instant, such as a clearance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints

SAMPLES = 17
# Each zoom narrows a bracket eightfold, so these place a minimum within 1e-11 of an interval.
ZOOMS = 12


class Extreme(NamedTuple):
    """A least or greatest value, and when it is taken."""

    value: float
    time: float


def minima(
    function: Callable[[Ints, Floats], Floats],
    spans: Floats,
    *,
    below: float | None = None,
    zooms: int = ZOOMS,
) -> tuple[Floats, Floats]:
    """The least value of `function` in each of the `spans` (n, 2), and where it is taken: two arrays (n,).

    `function(rows, times)` is given `times` (m, SAMPLES), and for each of those rows the index of its span;
    it returns values of the shape of `times`. A span's value is NaN if the function gives NaN there.

    Each span is sampled, and the search zooms in on every dip that might hold the minimum. So a span may have
    a few dips, and a dip may be far narrower than the sampling: the distance to a thin zone falls towards it
    from both sides.

    Pass `below` (infinity will do) if only the least of all spans matters, and only if it is under that
    value. The spans that cannot hold it then keep the value of their lowest sample, which is much quicker.
    """
    owners, (starts, ends) = np.arange(len(spans)), np.asarray(spans, dtype=float).T
    best, where = np.full(len(spans), np.inf), starts.copy()
    for zoom in range(zooms + 1):
        if not len(owners):
            break
        times = np.linspace(starts, ends, SAMPLES, axis=-1)
        values = function(owners, times)
        rows, columns = np.arange(len(values)), values.argmin(axis=1)
        lowest = values[rows, columns]
        with np.errstate(invalid="ignore"):
            np.minimum.at(best, owners, lowest)
            # A convex dip lies at most one sample's change below its lowest sample; twice allows for curves.
            reach = 2 * np.abs(np.diff(values)).max(axis=1)
        found = (lowest == best[owners]) | np.isnan(lowest)
        where[owners[found]] = times[rows, columns][found]
        # Later zooms follow one dip per bracket, or rounding noise on a level stretch would multiply them.
        if zoom == 0:
            rows, columns = _dips(values)
        to_beat = best[owners[rows]] if below is None else np.minimum(below, best.min())
        promising = values[rows, columns] - reach[rows] < to_beat
        rows, columns = rows[promising], columns[promising]
        owners = owners[rows]
        starts = times[rows, np.maximum(columns - 1, 0)]
        ends = times[rows, np.minimum(columns + 1, SAMPLES - 1)]
    return best, where


def least(function: Callable[[Floats], Floats], breakpoints: Floats) -> Extreme:
    """The minimum of `function` from the first breakpoint to the last; NaN if it ever gives NaN.

    `function` maps an array of times to values of the same shape. The breakpoints must lie close enough that
    it has no more than a few dips between two of them, as a distance along a `Trajectory` does.
    """
    edges = np.repeat(breakpoints, 2) if len(breakpoints) == 1 else breakpoints
    return least_during(function, np.column_stack([edges[:-1], edges[1:]]))


def least_during(function: Callable[[Floats], Floats], spans: Floats) -> Extreme:
    """The same over intervals (n, 2) that need not meet; infinite if there are none."""
    if not len(spans):
        return Extreme(np.inf, 0.0)
    values, times = minima(lambda _, times: function(times), spans, below=np.inf)
    lowest = values.argmin()
    return Extreme(float(values[lowest]), float(times[lowest]))


def greatest(function: Callable[[Floats], Floats], breakpoints: Floats) -> Extreme:
    """The maximum of `function`, on the terms of `least`."""
    value, time = least(lambda times: -function(times), breakpoints)
    return Extreme(-value, time)


def _dips(values: Floats) -> tuple[np.ndarray, ...]:
    """The rows and columns of the local minima along each row, its ends included."""
    walled = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
    return np.nonzero((values < walled[:, :-2]) & (values <= walled[:, 2:]))

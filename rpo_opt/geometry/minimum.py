"""The least value that a function of time takes at any instant, such as a clearance."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats

SAMPLES = 17
# Each zoom narrows a bracket eightfold, so these place a minimum within 1e-11 of an interval.
ZOOMS = 12


class Extreme(NamedTuple):
    """A least or greatest value, and when it is taken."""

    value: float
    time: float


def least(function: Callable[[Floats], Floats], breakpoints: Floats) -> Extreme:
    """The minimum of `function` from the first breakpoint to the last; NaN if it ever gives NaN.

    `function` maps an array of times to values of the same shape. The breakpoints must lie close enough that
    it has no more than a few dips between two of them, as a distance along a `Trajectory` does. A dip may be
    far narrower than the sampling: the distance to a thin zone falls towards it from both sides.
    """
    edges = np.repeat(breakpoints, 2) if len(breakpoints) == 1 else breakpoints
    starts, ends = edges[:-1], edges[1:]
    best = Extreme(np.inf, float(edges[0]))
    for zoom in range(ZOOMS + 1):
        times = np.linspace(starts, ends, SAMPLES, axis=-1)
        values = function(times)
        lowest = values.argmin()
        if not values.flat[lowest] >= best.value:
            best = Extreme(float(values.flat[lowest]), float(times.flat[lowest]))
        # Following one dip per bracket keeps rounding noise on a level stretch from multiplying them.
        rows, columns = _dips(values) if zoom == 0 else (np.arange(len(values)), values.argmin(axis=1))
        # A convex dip lies at most one sample's change below its lowest sample; twice that allows for curves.
        reach = 2 * np.abs(np.diff(values)).max(axis=1)
        promising = values[rows, columns] - reach[rows] < best.value
        if not promising.any():
            break
        rows, columns = rows[promising], columns[promising]
        starts = times[rows, np.maximum(columns - 1, 0)]
        ends = times[rows, np.minimum(columns + 1, SAMPLES - 1)]
    return best


def greatest(function: Callable[[Floats], Floats], breakpoints: Floats) -> Extreme:
    """The maximum of `function`, on the terms of `least`."""
    value, time = least(lambda times: -function(times), breakpoints)
    return Extreme(-value, time)


def _dips(values: Floats) -> tuple[np.ndarray, ...]:
    """The rows and columns of the local minima along each row, its ends included."""
    walled = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
    return np.nonzero((values < walled[:, :-2]) & (values <= walled[:, 2:]))

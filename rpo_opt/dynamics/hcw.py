"""Hill-Clohessy-Wiltshire motion about a circular orbit, in RTN."""

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats


def transition(rate: float, time: ArrayLike) -> Floats:
    """The state transition matrices (..., 6, 6) over each time, for mean motion `rate`."""
    n, angle = rate, rate * np.asarray(time, dtype=float)
    s, c = np.sin(angle), np.cos(angle)
    versine = 2 * np.sin(angle / 2) ** 2
    o = np.zeros_like(angle)
    rows = [
        [1 + 3 * versine, o, o, s / n, 2 * versine / n, o],
        [6 * (s - angle), o + 1, o, -2 * versine / n, (4 * s - 3 * angle) / n, o],
        [o, o, c, o, o, s / n],
        [3 * n * s, o, o, c, 2 * s, o],
        [-6 * n * versine, o, o, -2 * s, 4 * c - 3, o],
        [o, o, -n * s, o, o, c],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def thrust_response(rate: float, time: ArrayLike) -> Floats:
    """The state (..., 6, 3) reached from zero under a unit acceleration held for each time."""
    n, angle = rate, rate * np.asarray(time, dtype=float)
    s = np.sin(angle)
    versine = 2 * np.sin(angle / 2) ** 2
    # angle − sin(angle) cancels on short steps, where its series is exact to rounding.
    series = angle**3 / 6 * (1 - angle**2 / 20 * (1 - angle**2 / 42 * (1 - angle**2 / 72)))
    lag = np.where(np.abs(angle) < 0.05, series, angle - s)
    o = np.zeros_like(angle)
    rows = [
        [versine / n, 2 * lag / n, o],
        [-2 * lag / n, (4 * versine - 1.5 * angle**2) / n, o],
        [o, o, versine / n],
        [s, 2 * versine, o],
        [-2 * versine, 4 * s - 3 * angle, o],
        [o, o, s],
    ]
    response: Floats = np.moveaxis(np.array(rows) / n, (0, 1), (-2, -1))
    return response

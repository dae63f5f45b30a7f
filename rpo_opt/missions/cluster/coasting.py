"""The replay of a coast that lasts months: Gragg's extrapolated midpoint rule, compiled.

The planner coasts by a Runge-Kutta method of its own. Nothing here comes from it.
"""

import math
from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_J2, EARTH_MU, EARTH_RADIUS
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.solvers.compiled import exactly_compiled

# In seconds. In the lowest orbit, a chord this long keeps within 0.02% of the distance between two modules.
STEP = 30.0
LONGEST_BATCH = 2**15
_SUBSTEPS = np.array([2, 4, 6, 8])
# The weights that extrapolate the results to a substep of zero, which makes the rule of eighth order.
_WEIGHTS = np.array([math.prod(n * n / (n * n - m * m) for m in _SUBSTEPS if m != n) for n in _SUBSTEPS])


def coast(mission: Cluster, states: Floats, duration: float) -> Iterator[tuple[Floats, Floats]]:
    """Batches of times, and of positions (times, modules, 3), from states and masses (modules, 7).

    Each batch begins where the last ended. A module that has come down has positions that are NaN.
    """
    drags = [mission.density * each.area * each.drag_coefficient / 2 for each in mission.vehicles]
    steps, done, count, current = math.ceil(duration / STEP), 0, 256, states[:, :6].copy()
    while done < steps:
        count = min(4 * count, LONGEST_BATCH, steps - done)
        paths = np.full((len(current), count + 1, 3), np.nan)
        for state, drag, path in zip(current, drags / states[:, 6], paths, strict=True):
            _advance(state, drag, duration / steps, path)
        yield np.arange(done, done + count + 1, dtype=np.float64) * (duration / steps), paths.swapaxes(0, 1)
        done += count


def first_breach(mission: Cluster, states: Floats, duration: float, slack: float) -> float | None:
    """When a coast first breaks a distance limit by more than the share `slack`; None if it never does."""
    least, most = (
        (mission.min_distance or 0.0) * (1 - slack),
        (mission.max_distance or math.inf) * (1 + slack),
    )
    for times, positions in coast(mission, states, duration):
        kept = np.isfinite(positions[1:]).all(axis=(1, 2))
        for one, other in zip(*np.triu_indices(len(states), 1), strict=True):
            offsets = positions[:, one] - positions[:, other]
            chords = np.diff(offsets, axis=0)
            shares = -(offsets[:-1] * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-30)
            kept &= np.linalg.norm(offsets[:-1] + shares.clip(0, 1)[:, None] * chords, axis=1) >= least
            kept &= np.linalg.norm(offsets[1:], axis=1) <= most
        if not kept.all():
            return float(times[kept.argmin()])
    return None


@exactly_compiled
def _advance(state: Floats, drag: float, step: float, path: Floats) -> None:
    """Move `state` on by a step for each row of `path` but the first, and record the positions there."""
    before, now, rates, change = np.empty(6), np.empty(6), np.empty(6), np.empty(6)
    for row in range(len(path)):
        if not math.hypot(math.hypot(state[0], state[1]), state[2]) > EARTH_RADIUS:
            return
        for axis in range(3):
            path[row, axis] = state[axis]
        if row == len(path) - 1:
            return
        change[:] = 0.0
        for level in range(len(_SUBSTEPS)):
            before[:], now[:] = 0.0, 0.0
            for substep in range(_SUBSTEPS[level]):
                _rates(state, now, drag, rates)
                span = step / _SUBSTEPS[level] * (2 if substep else 1)
                for axis in range(6):
                    before[axis], now[axis] = now[axis], before[axis] + span * rates[axis]
            for axis in range(6):
                change[axis] += _WEIGHTS[level] * now[axis]
        for axis in range(6):
            state[axis] += change[axis]


@exactly_compiled
def _rates(state: Floats, change: Floats, drag: float, rates: Floats) -> None:
    x, y, z = state[0] + change[0], state[1] + change[1], state[2] + change[2]
    u, v, w = state[3] + change[3], state[4] + change[4], state[5] + change[5]
    inverse = 1 / (x * x + y * y + z * z)
    pull, brake = EARTH_MU * inverse * math.sqrt(inverse), drag * math.sqrt(u * u + v * v + w * w)
    oblate, sine_squared = 1.5 * EARTH_J2 * EARTH_RADIUS**2 * inverse, z * z * inverse
    rates[0], rates[1], rates[2] = u, v, w
    rates[3] = -pull * x * (1 + oblate * (1 - 5 * sine_squared)) - brake * u
    rates[4] = -pull * y * (1 + oblate * (1 - 5 * sine_squared)) - brake * v
    rates[5] = -pull * z * (1 + oblate * (3 - 5 * sine_squared)) - brake * w

"""The replay of a coast that lasts months: Gragg's extrapolated midpoint rule, compiled.

The planner coasts by a Runge-Kutta method of its own. Nothing here comes from it.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_J2, EARTH_MU, EARTH_RADIUS
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.replay import ClusterReplay
from rpo_opt.solvers.compiled import exactly_compiled

# In radians of the orbit at its fastest: 30 s in a low one. A chord so long errs by 0.05% of a distance.
STEP = 0.033
# The coast is cut into this many stretches, each with its extremes of distance.
STRETCHES = 300
_SUBSTEPS = np.array([2, 4, 6, 8])
# The weights that extrapolate the results to a substep of zero, which makes the rule of eighth order.
_WEIGHTS = np.array([math.prod(n * n / (n * n - m * m) for m in _SUBSTEPS if m != n) for n in _SUBSTEPS])


class Breach(NamedTuple):
    """The start of the first step in which a pair, by its number, breaks the limit of this key."""

    time: float
    pair: int
    key: str


class CoastRecord(NamedTuple):
    """The least and greatest distance (stretches, pairs) of each pair between `times`, which start at 0.

    The coast is cut short, and `fallen` is true, if a module comes down. `states` are the last.
    """

    times: Floats
    lows: Floats
    highs: Floats
    breach: Breach | None
    fallen: bool
    states: Floats

    @property
    def kept(self) -> float:
        """For how many seconds the limits hold."""
        return self.breach.time if self.breach else float(self.times[-1])


def coast_after(replay: ClusterReplay, duration: float | None = None) -> CoastRecord:
    """The coast that follows a manoeuvre, for `duration` seconds or else the mission's `coast`."""
    seconds = replay.mission.coast if duration is None else duration
    return coast(replay.mission, tuple(map(tuple, replay.finals.tolist())), seconds)


@lru_cache(maxsize=2)
def coast(mission: Cluster, starts: tuple[tuple[float, ...], ...], duration: float) -> CoastRecord:
    """The coast from each module's inertial position, velocity and mass."""
    states, masses = np.array(starts)[:, :6].copy(), np.array(starts)[:, 6]
    drags = np.array([mission.density * m.area * m.drag_coefficient / 2 for m in mission.vehicles]) / masses
    steps = math.ceil(duration * max(module.orbit.peak_rate for module in mission.vehicles) / STEP)
    marks, step = (
        np.unique(np.linspace(0, steps, STRETCHES + 1).round().astype(int)),
        duration / max(steps, 1),
    )
    lows = np.full((len(marks) - 1, math.comb(len(starts), 2)), np.inf)
    highs, breach = np.zeros_like(lows), None
    limits = (mission.min_distance or 0.0, mission.max_distance or math.inf)
    for row, (first, last) in enumerate(pairwise(marks.tolist())):
        done, broken, pair, near = _follow(states, drags, step, last - first, limits, lows[row], highs[row])
        if breach is None and broken >= 0:
            breach = Breach((first + broken) * step, pair, "min_distance" if near else "max_distance")
        if done < last - first:
            times = step * np.append(marks[: row + 1], first + done)[: row + 1 + (done > 0)]
            return CoastRecord(times, lows[: len(times) - 1], highs[: len(times) - 1], breach, True, states)
    return CoastRecord(np.append(step * marks[:-1], duration), lows, highs, breach, False, states)


@exactly_compiled
def _follow(
    states: Floats,
    drags: Floats,
    step: float,
    count: int,
    limits: tuple[float, float],
    lows: Floats,
    highs: Floats,
) -> tuple[int, int, int, bool]:
    """Move the modules on by `count` steps, and widen each pair's extremes along its chords.

    Returns the steps flown, the first that breaks a limit or else −1, its pair, and whether it is too near.
    """
    before, work = np.empty((len(states), 3)), np.empty((4, 6))
    broken, culprit, near = -1, 0, False
    for done in range(count):
        for module in range(len(states)):
            for axis in range(3):
                before[module, axis] = states[module, axis]
            _advance(states[module], drags[module], step, work)
            if not states[module, 0] ** 2 + states[module, 1] ** 2 + states[module, 2] ** 2 > EARTH_RADIUS**2:
                return done, broken, culprit, near
        pair = 0
        for one in range(len(states)):
            for other in range(one + 1, len(states)):
                start = along = chord = 0.0
                for axis in range(3):
                    offset = before[one, axis] - before[other, axis]
                    change = states[one, axis] - states[other, axis] - offset
                    start, along, chord = start + offset**2, along + offset * change, chord + change**2
                share = min(max(-along / max(chord, 1e-30), 0.0), 1.0)
                least = math.sqrt(max(start + share * (2 * along + share * chord), 0.0))
                most = math.sqrt(max(start, start + 2 * along + chord))
                lows[pair], highs[pair] = min(lows[pair], least), max(highs[pair], most)
                if broken < 0 and (least < limits[0] or most > limits[1]):
                    broken, culprit, near = done, pair, least < limits[0]
                pair += 1
    return count, broken, culprit, near


@exactly_compiled
def _advance(state: Floats, drag: float, step: float, work: Floats) -> None:
    """Move a state on by one step. The rule works on its change, which keeps the rounding small."""
    before, now, rates, change = work[0], work[1], work[2], work[3]
    for level in range(len(_SUBSTEPS)):
        for axis in range(6):
            before[axis] = now[axis] = 0.0
        for substep in range(_SUBSTEPS[level]):
            _rates(state, now, drag, rates)
            span = step / _SUBSTEPS[level] * (2 if substep else 1)
            for axis in range(6):
                before[axis], now[axis] = now[axis], before[axis] + span * rates[axis]
        for axis in range(6):
            change[axis] = (change[axis] if level else 0.0) + _WEIGHTS[level] * now[axis]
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

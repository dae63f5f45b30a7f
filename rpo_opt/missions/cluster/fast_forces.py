"""One module under J2, drag in still air of one density, and thrust, by a compiled Runge-Kutta method."""

import math

import numpy as np
from scipy.integrate import DOP853

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_J2, EARTH_MU, EARTH_RADIUS
from rpo_opt.missions.cluster.forces import Forces
from rpo_opt.solvers.compiled import compiled

# As a share of the local time scale √(r³/μ): 130 s in low orbit.
LONGEST_STEP = 0.14
# The eighth-order method of Dormand and Prince, with the weights as a last row.
_TABLEAU = np.vstack([DOP853.A, DOP853.B])
_NODES = np.array(DOP853.C)


def arc(
    forces: Forces,
    state: Floats,
    times: Floats,
    mass: float,
    area: float,
    drag_coefficient: float,
    force: Floats,
    flow: float,
) -> Floats:
    """The states at `times`, from `state` and `mass` at the first, under one force and flow."""
    path = np.full((len(times), 6), np.nan)
    if np.isfinite(state).all():
        drag = forces.density * area * drag_coefficient / 2
        _integrate(np.array(state), times - times[0], mass, drag, force, flow, path)
    return path


@compiled
def _integrate(
    state: Floats, times: Floats, mass: float, drag: float, force: Floats, flow: float, path: Floats
) -> None:
    rates, trial, now = np.empty((len(_NODES), 6)), np.empty(6), 0.0
    for row in range(len(times)):
        while now < times[row]:
            radius = math.sqrt(state[0] ** 2 + state[1] ** 2 + state[2] ** 2)
            if radius < EARTH_RADIUS:
                return
            steps = math.ceil((times[row] - now) / (LONGEST_STEP * math.sqrt(radius**3 / EARTH_MU)))
            step = (times[row] - now) / steps
            for stage in range(len(_TABLEAU)):
                for axis in range(6):
                    slope = 0.0
                    for earlier in range(stage):
                        slope += _TABLEAU[stage, earlier] * rates[earlier, axis]
                    trial[axis] = state[axis] + step * slope
                if stage < len(_NODES):
                    _rates(trial, mass - flow * (now + _NODES[stage] * step), drag, force, rates[stage])
            for axis in range(6):
                state[axis] = trial[axis]
            now = times[row] if steps == 1 else now + step
        for axis in range(6):
            path[row, axis] = state[axis]


@compiled
def _rates(state: Floats, mass: float, drag: float, force: Floats, rates: Floats) -> None:
    square = state[0] ** 2 + state[1] ** 2 + state[2] ** 2
    pull = -EARTH_MU / (square * math.sqrt(square))
    bulge = 1.5 * EARTH_J2 * EARTH_RADIUS**2 / square
    level = pull * (1 + bulge * (1 - 5 * state[2] ** 2 / square))
    braking = drag * math.sqrt(state[3] ** 2 + state[4] ** 2 + state[5] ** 2)
    for axis in range(3):
        rates[axis] = state[axis + 3]
        rates[axis + 3] = level * state[axis] + (force[axis] - braking * state[axis + 3]) / mass
    rates[5] += 2 * pull * bulge * state[2]

"""The planners' compiled equations of motion for one module, and the Runge-Kutta step that advances them.

The model is two-body gravity, J2, drag in still air, thrust and mass flow (the SAMSON paper's
Eq. 15). A *point* begins with the state: position, velocity and mass. Its length says what follows.

- `STATE`: nothing.
- `WITH_COSTATES`: the costates of Eq. 25, with their signs turned.
- `WITH_VARIATIONS`: the state's derivatives by each part of the first state, by the force and by the flow.
"""

import math

import numpy as np
from scipy.integrate import DOP853

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_J2, EARTH_MU, EARTH_RADIUS
from rpo_opt.solvers.compiled import compiled

STATE, WITH_COSTATES, WITH_VARIATIONS = 7, 14, 84
# Butcher tableaus, with the weights as a last row: the classical rule, and Dormand and Prince's.
FOURTH_ORDER = np.vstack([np.diag([0.5, 0.5, 1.0], -1), np.array([1, 2, 2, 1]) / 6])
EIGHTH_ORDER = np.vstack([DOP853.A, DOP853.B])
# A coast's step of eighth order, as a share of the local time scale √(r³/μ): 130 s in low orbit.
LONGEST_STEP = 0.14
_BULGE = 1.5 * EARTH_J2 * EARTH_RADIUS**2


@compiled
def rates(point: Floats, force: Floats, flow: float, drag: float, out: Floats) -> None:
    """Write the point's rate of change into `out`. Drag is `drag` times the speed squared, in newtons."""
    z, mass = point[2], point[6]
    squared = point[0] ** 2 + point[1] ** 2 + z * z
    speed = math.sqrt(point[3] ** 2 + point[4] ** 2 + point[5] ** 2)
    pull, bulge, polar = EARTH_MU / (squared * math.sqrt(squared)), _BULGE / squared, z * z / squared
    out[6] = -flow
    if len(point) == WITH_COSTATES:
        out[13] = 0.0
    for i in range(3):
        # Gravity is −pull · shape · r. Moving by w changes that factor by radial · (r · w) + axial · w_z.
        k = 3.0 if i == 2 else 1.0
        shape = 1 + bulge * (k - 5 * polar)
        radial, axial = (bulge * (35 * polar - 5 * k) - 3) / squared, -10 * bulge * z / squared
        push = (force[i] - drag * speed * point[3 + i]) / mass
        out[i], out[3 + i] = point[3 + i], push - pull * shape * point[i]
        for first in range(STATE, len(point), STATE):
            # The gravity gradient is symmetric, so it acts on the primer as it does on a displacement.
            w = 10 if len(point) == WITH_COSTATES else first
            outward = point[0] * point[w] + point[1] * point[w + 1] + z * point[w + 2]
            tide = pull * (shape * point[w + i] + (radial * outward + axial * point[w + 2]) * point[i])
            if len(point) == WITH_COSTATES:
                forward = point[3] * point[10] + point[4] * point[11] + point[5] * point[12]
                braking = drag / mass * (speed * point[10 + i] + forward * point[3 + i] / speed)
                out[7 + i], out[10 + i] = tide, braking - point[7 + i]
                out[13] += point[10 + i] * push / mass
            else:
                # Drag's change with velocity, under 1e-9 a second, is left out of the variations.
                out[w + i], out[w + 3 + i] = point[w + 3 + i], -tide - push / mass * point[w + 6]
                out[w + 6] = 0.0
        if len(point) == WITH_VARIATIONS:
            out[STATE * (8 + i) + 3 + i] += 1 / mass
    if len(point) == WITH_VARIATIONS:
        out[-1] = -1.0


@compiled
def runge_kutta(
    point: Floats, span: float, steps: int, force: Floats, flow: float, drag: float, tableau: Floats
) -> None:
    """Move the point on by `span` seconds, in equal steps under constant controls."""
    stages, step = tableau.shape[1], span / steps
    slopes = np.empty((stages + 1, len(point)))
    trial = slopes[stages]
    for _ in range(steps):
        for stage in range(stages + 1):
            for i in range(len(point)):
                trial[i] = 0.0
            for earlier in range(stage):
                weight = step * tableau[stage, earlier]
                if weight != 0:
                    for i in range(len(point)):
                        trial[i] += weight * slopes[earlier, i]
            for i in range(len(point)):
                trial[i] += point[i]
            if stage < stages:
                rates(trial, force, flow, drag, slopes[stage])
        for i in range(len(point)):
            point[i] = trial[i]


@compiled
def fill_path(point: Floats, times: Floats, force: Floats, flow: float, drag: float, path: Floats) -> None:
    """Write the position and velocity at rising `times` into `path`, until the module hits the ground."""
    now = 0.0
    for row in range(len(times)):
        while now < times[row]:
            radius = math.sqrt(point[0] ** 2 + point[1] ** 2 + point[2] ** 2)
            if radius < EARTH_RADIUS:
                return
            steps = math.ceil((times[row] - now) / (LONGEST_STEP * math.sqrt(radius**3 / EARTH_MU)))
            step = (times[row] - now) / steps
            runge_kutta(point, step, 1, force, flow, drag, EIGHTH_ORDER)
            now = times[row] if steps == 1 else now + step
        for axis in range(6):
            path[row, axis] = point[axis]

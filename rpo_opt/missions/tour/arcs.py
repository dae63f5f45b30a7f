"""Control points that enclose the path between grid times.

Over a short arc the path is a quintic to within 1e-7 of the scene's size, and a polynomial lies in the
convex hull of its Bézier control points. So a plane with all six on one side has the whole arc there.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import Orbit
from rpo_opt.missions.tour.grid import Grid

DEGREE = 5
# The angle of orbit that one arc may span for that accuracy, even under thrust that crosses the scene
# within the arc: the interpolation error is then about 2e-5 × angle⁴ of the scene.
MAX_ANGLE = 0.25
ERROR = 1e-7

_POWERS = np.arange(DEGREE + 1)
# Chebyshev-Lobatto nodes on [0, 1], and the matrix from values there to control points.
_NODES = (1 - np.cos(np.pi * _POWERS / DEGREE)) / 2
_TO_CONTROL = np.linalg.inv(
    [[math.comb(DEGREE, p) * s**p * (1 - s) ** (DEGREE - p) for p in range(DEGREE + 1)] for s in _NODES]
)


def per_second(orbit: Orbit) -> float:
    """How many arcs a second of motion takes."""
    # Motion about an ellipse has harmonics of the orbit's own rate.
    return orbit.peak_rate * (1 + 4 * orbit.eccentricity) / MAX_ANGLE


def offsets(grid: Grid, span: float) -> Floats:
    """The times (arc, point) after a grid time at which a path of this length is sampled."""
    count = math.ceil(per_second(grid.mission.orbit) * span)
    times: Floats = (np.arange(count)[:, None] + _NODES) * span / count
    return times


def control_points(values: Floats) -> Floats:
    """The control points of arcs whose values (step, arc, point, ...) are those at `offsets`."""
    return (_TO_CONTROL @ values.reshape(*values.shape[:3], -1)).reshape(values.shape)


def row_arcs(grid: Grid, span: float, *, burning: bool = True) -> Floats:
    """The matrices (grid time, arc, point, 6, 9) from a row to the control points of the states after it."""
    times = offsets(grid, span)
    return control_points(grid.flow(times.ravel(), burning=burning).reshape(-1, *times.shape, 6, 9))


def grid_points(grid: Grid) -> Floats:
    """The same for the grid times alone: one arc of one point each, the last grid time included."""
    return np.broadcast_to(np.eye(6, 9), (grid.steps + 1, 1, 1, 6, 9))

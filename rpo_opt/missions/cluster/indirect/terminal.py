"""The terminal conditions (Eqs. 18 to 20) and their gradients.

Shooting differences the transversality conditions, which hold these gradients, so they must be exact:
they are taken by a complex step, and every formula here is analytic.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_MU
from rpo_opt.missions.cluster.problem import Problem

STEP = 1e-30
# An eccentricity or a tilt below this is taken as zero, where its gradient has no direction.
NEGLIGIBLE = 1e-7


def terminal(problem: Problem, finals: Floats) -> tuple[Floats, Floats]:
    """The conditions' misses at final states and masses (modules, 7), and a row of gradient for each."""
    probes = finals + 1j * STEP * np.eye(finals.size).reshape(-1, *finals.shape)
    position, velocity = probes[:, 0, :3], probes[:, 0, 3:6]
    radius = np.sqrt((position * position).sum(axis=1))
    pull = -EARTH_MU * position / radius[:, None] ** 3
    rows = _orbit(position, velocity, radius, problem.reference) if problem.reference else []
    for module in range(1, problem.count):
        shift, node = problem.time_shifts[module], problem.raan_shifts[module]
        cos, sin = math.cos(node), math.sin(node)
        turn = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        rows.extend((probes[:, module, :3] - (position + velocity * shift + pull * shift**2 / 2) @ turn).T)
        rows.extend((probes[:, module, 3:6] - (velocity + pull * shift) @ turn).T)
        if problem.mass_ratios is not None:
            rows.append(probes[:, module, 6] - problem.mass_ratios[module] * probes[:, 0, 6])
    values = np.array(rows)
    return values[:, 0].real, values.imag / STEP


def _orbit(
    position: NDArray[Any], velocity: NDArray[Any], radius: NDArray[Any], goal: tuple[float, float, float]
) -> list[NDArray[Any]]:
    """The misses of a, e and i. A circular or an equatorial goal is two conditions instead of one."""
    size, eccentricity, inclination = goal
    axis = 1 / (2 / radius - (velocity * velocity).sum(axis=1) / EARTH_MU)
    # e cos E and e sin E.
    shape = [1 - radius / axis, (position * velocity).sum(axis=1) / np.sqrt(EARTH_MU * axis)]
    x, y, z = np.cross(position, velocity).T
    if eccentricity > NEGLIGIBLE:
        shape = [np.sqrt(shape[0] ** 2 + shape[1] ** 2) - eccentricity]
    tilt = [x / z, y / z] if math.sin(inclination) <= NEGLIGIBLE else None
    if tilt is None:
        # The sine of the inclination's miss.
        turned = np.sqrt(x * x + y * y) * math.cos(inclination) - z * math.sin(inclination)
        tilt = [turned / np.sqrt(x * x + y * y + z * z)]
    return [axis - size, *shape, *tilt]

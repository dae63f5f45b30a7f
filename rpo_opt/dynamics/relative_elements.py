"""Lovell's relative orbital elements: HCW motion as a drifting 2-by-1 ellipse and a cross-track swing.

The equations are 2.22 to 2.33 of LeValley (2019).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats


class RelativeElements(NamedTuple):
    """Lovell's a_e, x_d, y_d, β, z_max and ψ, in metres and radians.

    In free drift both phases advance at the mean motion n, and the centre moves along-track at
    −1.5 n `radial_center`. `phase` is zero at the ellipse's lowest point, and `cross_track_phase` where the
    path rises through the orbit's plane.
    """

    semi_major_axis: float
    radial_center: float = 0.0
    along_track_center: float = 0.0
    phase: float = 0.0
    cross_track_amplitude: float = 0.0
    cross_track_phase: float = 0.0


def rtn_to_relative_elements(rate: float, state: ArrayLike) -> RelativeElements:
    """The elements of an RTN state, for mean motion `rate`. Phases lie between −π and π."""
    x, y, z, vx, vy, vz = np.asarray(state, dtype=float).tolist()
    sine, cosine = vx / rate, 3 * x + 2 * vy / rate
    return RelativeElements(
        semi_major_axis=2 * math.hypot(sine, cosine),
        radial_center=x + cosine,
        along_track_center=y - 2 * sine,
        phase=math.atan2(sine, cosine),
        cross_track_amplitude=math.hypot(z, vz / rate),
        cross_track_phase=math.atan2(z, vz / rate),
    )


def relative_elements_to_rtn(rate: float, elements: RelativeElements) -> Floats:
    """The RTN state (6,) that the elements describe, for mean motion `rate`."""
    a_e, x_d, y_d, beta, z_max, psi = elements
    sine, cosine = a_e / 2 * math.sin(beta), a_e / 2 * math.cos(beta)
    position = [x_d - cosine, y_d + 2 * sine, z_max * math.sin(psi)]
    velocity = [rate * sine, rate * (2 * cosine - 1.5 * x_d), rate * z_max * math.cos(psi)]
    return np.array(position + velocity)

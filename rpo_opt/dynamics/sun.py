"""The Sun's direction in RTN, for a Sun that stays fixed in inertial space."""

import math

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import Orbit


def sun_in_rtn(orbit: Orbit, sun: ArrayLike, times: ArrayLike) -> Floats:
    """Unit vectors (..., 3) to the Sun at each time, given its direction in RTN at time zero."""
    direction = np.asarray(sun, dtype=float)
    length = math.hypot(*direction)
    if not 0 < length < math.inf:
        raise InputError("the Sun's direction must be finite and not zero. Write it like [1, 0, 0].")
    x, y, z = direction / length
    turned = orbit.true_anomaly_at(times) - orbit.true_anomaly
    sine, cosine = np.sin(turned), np.cos(turned)
    return np.stack([cosine * x + sine * y, cosine * y - sine * x, np.full_like(turned, z)], axis=-1)

"""Two-body motion of any inertial state, in closed form."""

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats, dot, length
from rpo_opt.core.orbit import EARTH_MU, solve_kepler


def propagate_kepler(states: Floats, times: ArrayLike, mu: float = EARTH_MU) -> Floats:
    """Inertial states (..., 6) after coasting for `times` (...), by Lagrange's coefficients f and g.

    The result is NaN for a state that is on no closed orbit.
    """
    position, velocity = states[..., :3], states[..., 3:]
    radius = length(position)
    inverse_size = 2 / radius - dot(velocity, velocity) / mu
    size = 1 / np.where(inverse_size > 0, inverse_size, np.nan)
    rate = np.sqrt(mu / size**3)
    # The eccentricity times the cosine and the sine of the first eccentric anomaly.
    e_cos, e_sin = 1 - radius / size, dot(position, velocity) / (rate * size**2)
    first = np.arctan2(e_sin, e_cos)
    sweep = solve_kepler(first - e_sin + rate * np.asarray(times), np.hypot(e_sin, e_cos)) - first
    sine, versine = np.sin(sweep), 1 - np.cos(sweep)
    ratio = 1 - e_cos * (1 - versine) + e_sin * sine
    f, g = 1 - size / radius * versine, ((1 - e_cos) * sine + e_sin * versine) / rate
    df, dg = -rate * size * sine / (ratio * radius), 1 - versine / ratio
    parts = [a[..., None] * position + b[..., None] * velocity for a, b in ((f, g), (df, dg))]
    return np.concatenate(parts, axis=-1)

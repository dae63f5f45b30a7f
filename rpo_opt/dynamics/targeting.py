"""Two-impulse transfers under linearised motion."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import Orbit
from rpo_opt.dynamics import hcw, linear

# An impulse that moves the arrival point this little, beside the most effective one, counts as not moving it.
# A period rounded to the millisecond is then still the singular time that was meant.
SINGULAR = 1e-7
# The miss accepted at a singular time, as a fraction of the transfer's size.
MISS_TOLERANCE = 1e-5


class UnreachableError(InputError):
    """No first impulse leads to the wanted position in exactly this flight time."""


class Transfer(NamedTuple):
    """The impulses at the two ends of a transfer, in RTN."""

    departure: Floats
    arrival: Floats

    @property
    def delta_v(self) -> float:
        """The sum of the impulses' magnitudes."""
        return math.hypot(*self.departure) + math.hypot(*self.arrival)


def two_impulse(
    orbit: Orbit | float, start: ArrayLike, end: ArrayLike, time: float, start_time: float = 0.0
) -> Transfer:
    """The transfer from one RTN state to another in the given time, leaving at `start_time`.

    A circular orbit may be given by its mean motion alone.

    At a singular flight time, such as a multiple of half a period, some direction is out of reach. Then there
    is either no transfer, and `UnreachableError` is raised, or a family of them, and the cheapest is
    returned.
    """
    if not 0 < time < math.inf:
        raise InputError(f"the flight time must be positive and finite, not {time:g} s.")
    if not math.isfinite(start_time):
        raise InputError(f"the start time must be finite, not {start_time:g} s.")
    start, end = np.asarray(start, dtype=float), np.asarray(end, dtype=float)
    if isinstance(orbit, Orbit):
        rate, coast = orbit.rate, linear.transition(orbit, start_time, start_time + time)
    else:
        rate, coast = orbit, hcw.transition(orbit, time)
    reach, carry = coast[:3, 3:], coast[3:, 3:]
    miss = end - coast @ start

    directions, gains, impulses = np.linalg.svd(reach)
    effective = gains > SINGULAR * gains[0]
    departure = (miss[:3] @ directions[:, effective] / gains[effective]) @ impulses[effective]
    if not effective.all():
        left = miss[:3] - reach @ departure
        size = max(np.abs([start, end] * np.repeat([1, 1 / rate], 3)).max(), np.abs(miss[:3]).max())
        if math.hypot(*left) > MISS_TOLERANCE * size:
            offset = ", ".join(f"{part:.6g}" for part in left.round(6) + 0.0)
            raise UnreachableError(
                f"the end is unreachable in {time:g} s ({rate * time / math.tau:.6g} orbits): at this "
                f"singular flight time, no impulse makes up the last ({offset}) m in RTN. "
                "Fly a little longer or shorter."
            )
        departure = _cheapest(departure, impulses[~effective], carry, miss[3:])
    return Transfer(departure, miss[3:] - carry @ departure)


def _cheapest(departure: Floats, free: Floats, carry: Floats, velocity_miss: Floats) -> Floats:
    """Add to a first impulse the mix of `free` directions (rows) that makes the transfer cheapest."""
    impulses = np.array([departure, velocity_miss - carry @ departure])
    effects = np.array([free.T, -carry @ free.T])
    scale = np.abs(impulses).max()
    if scale == 0:
        return departure

    def cost(mix: Floats) -> float:
        return float(np.linalg.norm(impulses / scale + effects @ mix, axis=1).sum())

    # The cost has a kink wherever an impulse vanishes, so the search uses no gradients. It starts from the
    # least sum of squares, which shares the work evenly where many mixes cost the same.
    even = np.linalg.lstsq(effects.reshape(6, -1), -impulses.ravel() / scale)[0]
    simplex = np.vstack([even, even + 0.1 * np.eye(len(free))])
    options = {"initial_simplex": simplex, "xatol": 1e-10, "fatol": 1e-12}
    best = minimize(cost, even, method="Nelder-Mead", options=options).x  # type: ignore[call-overload]
    cheapest: Floats = departure + scale * (best if cost(best) < cost(even) - 1e-12 else even) @ free
    return cheapest

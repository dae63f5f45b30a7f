"""The reference orbit as the replay sees it: by numerical integration, with no use of Kepler's equation."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import Orbit

# Over this much of a circular orbit, in radians, a polynomial of degree 7 matches the motion to rounding.
LONGEST_PIECE = 0.1
# The fractions of a piece at which that polynomial is given.
NODES = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
# From a polynomial's values at the nodes to its integrals up to each.
_INTEGRALS = np.linalg.solve(
    chebyshev.chebvander(2 * NODES - 1, 7).T,
    chebyshev.chebval(2 * NODES - 1, chebyshev.chebint(np.eye(8), lbnd=-1, scl=0.5)),
).T
# After k rounds the error is about (2 × LONGEST_PIECE)^k / k!, which is then below rounding.
PICARD_ROUNDS = 13


def integrated(rates: Callable[[Floats], Floats], size: int) -> Floats:
    """The changes (size, node) over one piece, given their rates (size, node) per unit of the piece.

    This is Picard's iteration on the nodes. Importing SciPy's integrators takes longer than most solves.
    """
    changes = np.zeros((size, len(NODES)))
    for _ in range(PICARD_ROUNDS):
        changes = rates(changes) @ _INTEGRALS.T
    return changes


def anomaly_rate(orbit: Orbit, anomalies: Floats) -> Floats:
    """The true anomaly's rate, h / r²."""
    e = orbit.eccentricity
    rate: Floats = orbit.rate / (1 - e**2) ** 1.5 * (1 + e * np.cos(anomalies)) ** 2
    return rate


def knots(orbit: Orbit, duration: float) -> Floats:
    """Times from zero to `duration` that cut the motion into smooth pieces, shortest near perigee."""
    if orbit.eccentricity == 0:
        return np.linspace(0, duration, int(orbit.rate * duration / LONGEST_PIECE) + 2)
    times, _ = _revolution(orbit)
    repeated = (times[-1] * np.arange(duration // times[-1] + 1)[:, None] + times[:-1]).ravel()
    return np.append(repeated[repeated < duration], duration)


def anomalies_at(orbit: Orbit, times: Floats) -> Floats:
    """The true anomaly at each of a row of times, give or take whole turns."""
    if orbit.eccentricity == 0:
        return orbit.true_anomaly + orbit.rate * times
    known_times, known = _revolution(orbit)
    within = times % known_times[-1]
    last = np.searchsorted(known_times, within, side="right") - 1
    first, waits = known[last], within - known_times[last]
    changes = integrated(
        lambda swept: waits[:, None] * anomaly_rate(orbit, first[:, None] + swept), len(times)
    )
    return np.asarray(first + changes[:, -1], dtype=float)


@lru_cache(maxsize=16)
def _revolution(orbit: Orbit) -> tuple[Floats, Floats]:
    """The times and true anomalies of one revolution's knots."""
    e, marks = orbit.eccentricity, [orbit.true_anomaly]
    end = orbit.true_anomaly + math.tau
    while marks[-1] < end:
        # A fixed share of the local time scale, √(r³/μ), and less where the radius changes fast.
        marks.append(
            min(end, marks[-1] + LONGEST_PIECE * math.sqrt(1 + e * math.cos(marks[-1])) / (1 + 2 * e))
        )
    anomalies, halves = np.array(marks), np.diff(marks) / 2
    points, weights = np.polynomial.legendre.leggauss(8)
    waits = weights @ (halves / anomaly_rate(orbit, anomalies[:-1] + (points[:, None] + 1) * halves))
    return np.append(0, np.cumsum(waits)), anomalies

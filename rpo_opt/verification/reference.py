"""The reference orbit as the replay sees it: by numerical integration, with no use of Kepler's equation."""

import math
from functools import lru_cache

import numpy as np
from scipy.integrate import solve_ivp

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import Orbit

# Over this much of a circular orbit, in radians, a polynomial of degree 7 matches the motion to rounding.
LONGEST_PIECE = 0.1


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

    def rates(_fraction: float, changes: Floats) -> Floats:
        return np.asarray(waits * anomaly_rate(orbit, first + changes))

    solution = solve_ivp(rates, (0, 1), np.zeros(len(times)), "DOP853", first_step=1, rtol=1e-13, atol=1e-16)
    return np.asarray(first + solution.y[:, -1], dtype=float)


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

"""Linearised motion about any closed orbit, in RTN: Yamanaka and Ankersen (2002), or HCW on a circle.

A free drift is a mix of six basic solutions. `_mix` finds a state's mix, and `_solutions` flies it.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import Orbit
from rpo_opt.dynamics import hcw

# In the eccentric anomaly, thrust's effect has no harmonic above the third, whatever the eccentricity.
# Eight Gauss points integrate one radian of that to rounding.
PANEL = 1.0
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Pairs of times worked on at once, so that the arrays stay in the processor's cache.
BATCH = 2048


class LinearModel:
    """One body's linear motion in RTN: x(end) = transition · x(start) + thrust_response · thrust + forcing.

    This one is about a Kepler orbit. `PathModel` is about a path under the true forces. Times are in seconds,
    and arrays of them broadcast.
    """

    def __init__(self, orbit: Orbit) -> None:
        self.orbit = orbit

    @property
    def time_invariant(self) -> bool:
        """Whether the motion depends only on the time that passes, and not on when it starts."""
        return self.orbit.eccentricity == 0

    def transition(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """The state transition matrices (..., 6, 6)."""
        return transition(self.orbit, start, end)

    def thrust_response(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """The states (..., 6, 3) at `end`, from zero at `start`, per unit of acceleration constant in RTN."""
        return thrust_response(self.orbit, start, end)

    def forcing(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """The states (..., 6) at `end` of a body that is at rest at the origin at `start`, and coasts."""
        return np.zeros((*np.broadcast(start, end).shape, 6))

    def coast(self, state: ArrayLike, start: ArrayLike, end: ArrayLike) -> Floats:
        """The states (..., 6) at `end` of a body that has one `state` at `start`, and does not thrust."""
        states: Floats = self.transition(start, end) @ np.asarray(state, dtype=float)
        return states + self.forcing(start, end)

    def holding_thrust(self, point: ArrayLike, start: Floats, end: Floats) -> Floats:
        """The accelerations (..., parts, 3) that hold a point from each `start` to each `end`.

        If the model is time-invariant, one part holds it exactly. Otherwise there are two, one for each half
        of the time, after which the body is at rest on the point again.
        """
        if self.time_invariant:
            return np.broadcast_to(hcw.holding_acceleration(self.orbit.rate, point), (*start.shape, 1, 3))
        state, middle = np.pad(np.asarray(point, dtype=float), (0, 3)), (start + end) / 2
        early = self.transition(middle, end) @ self.thrust_response(start, middle)
        effect = np.concatenate([early, self.thrust_response(middle, end)], axis=-1)
        miss = state - self.coast(state, start, end)
        return np.linalg.solve(effect, miss[..., None]).reshape(*start.shape, 2, 3)


def transition(orbit: Orbit, start: ArrayLike, end: ArrayLike) -> Floats:
    """The matrices (..., 6, 6) that carry a drifting state from each `start` to each `end`, in any order."""
    elapsed = np.subtract(end, start, dtype=float)
    if orbit.eccentricity == 0:
        return hcw.transition(orbit.rate, elapsed)
    solutions = _solutions(orbit, orbit.eccentric_anomaly_at(end))
    mix = _mix(orbit, orbit.eccentric_anomaly_at(start))
    matrices: Floats = solutions @ mix
    # The one solution that grows with time adds the same pattern to every pair.
    growth = 3 * (solutions[..., 0] - orbit.eccentricity * solutions[..., 1])
    matrices += (_base_rate(orbit) * elapsed[..., None] * growth)[..., None] * mix[..., 3:4, :]
    return matrices


def thrust_response(orbit: Orbit, start: ArrayLike, end: ArrayLike) -> Floats:
    """The states (..., 6, 3) at `end`, from zero at `start`, under unit accelerations constant in RTN."""
    elapsed = np.subtract(end, start, dtype=float)
    if orbit.eccentricity == 0:
        return hcw.thrust_response(orbit.rate, elapsed)
    e, last = orbit.eccentricity, orbit.eccentric_anomaly_at(end)
    sweep = last - orbit.eccentric_anomaly_at(start)
    # One Newton step restores the digits that a short sweep loses in the subtraction.
    sweep -= (_mean_sweep(e, last, sweep) - orbit.rate * elapsed) / (1 - e * np.cos(last - sweep))
    lasts, sweeps = np.broadcast_to(last, elapsed.shape).ravel(), np.ravel(sweep)
    mixes = np.zeros((len(sweeps), 6, 3))
    panels = np.ceil(np.abs(sweeps) / PANEL)
    for panel in range(int(panels.max(initial=0))):
        unfinished = np.flatnonzero(panels > panel)
        for rows in np.array_split(unfinished, len(unfinished) // BATCH + 1):
            mixes[rows] += _thrust_mix(orbit, lasts[rows], sweeps[rows] / panels[rows], panel)
    return _solutions(orbit, last) @ mixes.reshape(*elapsed.shape, 6, 3)


def _base_rate(orbit: Orbit) -> float:
    """The paper's k²: the true anomaly's rate is k² ρ²."""
    return orbit.rate / math.sqrt(1 - orbit.eccentricity**2) ** 3


def _mean_sweep(e: float, last: Floats, sweep: Floats) -> Floats:
    """The mean anomaly that passes while the eccentric anomaly rises by `sweep` to `last`."""
    return sweep - 2 * e * np.cos(last - sweep / 2) * np.sin(sweep / 2)


def _geometry(e: float, eccentric: Floats) -> tuple[Floats, Floats, Floats]:
    """The true anomaly's sine and cosine, and ρ = p / r."""
    cosine = np.cos(eccentric)
    radius = 1 - e * cosine
    return math.sqrt(1 - e**2) * np.sin(eccentric) / radius, (cosine - e) / radius, (1 - e**2) / radius


def _matrices(rows: list[list[Floats]]) -> Floats:
    return np.ascontiguousarray(np.moveaxis(np.array(rows), (0, 1), (-2, -1)))


def _solutions(orbit: Orbit, eccentric: Floats) -> Floats:
    """The RTN states of the basic solutions, as columns, without the part that grows with time."""
    e, k = orbit.eccentricity, _base_rate(orbit)
    s, c, rho = _geometry(e, eccentric)
    o, wide, spin = np.zeros_like(s), 1 + 1 / rho, k * rho**2
    return _matrices(
        [
            [o, -s, -c, -2 / rho, o, o],
            [1 / rho, -c * wide, s * wide, o, o, o],
            [o, o, o, o, c / rho, s / rho],
            [o, -spin * c, spin * s, k * e * s, o, o],
            [k * e * s, (spin + k) * s, (spin + k) * c + k * e, 3 * k * rho, o, o],
            [o, o, o, o, -k * s, k * (c + e)],
        ]
    )


def _impulse_mix(e: float, s: Floats, c: Floats, rho: Floats) -> list[list[Floats]]:
    """The mix (6, 3) that unit impulses add, times k²."""
    o, wide, q = np.zeros_like(s), 1 + 1 / rho, 1 / (1 - e**2)
    return [
        [q * (e * c - 2 / rho), -q * e * s * wide, o],
        [q * (2 * e / rho - c), q * s * wide, o],
        [q * s, q * (c * wide + e / rho), o],
        [-q * e * s, -q * rho, o],
        [o, o, -s / rho],
        [o, o, c / rho],
    ]


def _mix(orbit: Orbit, eccentric: Floats) -> Floats:
    """The inverse of `_solutions`."""
    e = orbit.eccentricity
    s, c, rho = _geometry(e, eccentric)
    o, q = np.zeros_like(s), 1 / (1 - e**2)
    # The paper's variables are ρ r and its derivative by the true anomaly, v / (k² ρ) − e sin θ r.
    by_position = _matrices(
        [
            [-3 * q * e * s * (rho + 1), rho, o],
            [3 * q * s * (rho + e**2), o, o],
            [3 * q * (c + e) * rho, o, o],
            [-q * (3 * rho + e**2 - 1) * rho, o, o],
            [o, o, c * rho],
            [o, o, s * rho],
        ]
    )
    by_velocity = _matrices(_impulse_mix(e, s, c, rho))
    by_position -= (e * s * rho)[..., None, None] * by_velocity
    return np.concatenate([by_position, by_velocity / _base_rate(orbit)], axis=-1)


def _thrust_mix(orbit: Orbit, last: Floats, width: Floats, panel: int) -> Floats:
    """The mixes (pairs, 6, 3) at `last` due to unit thrust over one panel, counted back from there."""
    e, k = orbit.eccentricity, _base_rate(orbit)
    back = (panel + (_POINTS[:, None] + 1) / 2) * width
    s, c, rho = _geometry(e, last - back)
    mix = np.array(_impulse_mix(e, s, c, rho))
    growth = 3 * k / orbit.rate * _mean_sweep(e, last, back) * mix[3]
    mix[0] += growth
    mix[1] -= e * growth
    seconds = _WEIGHTS[:, None] / 2 * width * (1 - e**2) / (rho * orbit.rate)
    total: Floats = np.einsum("ijnp,np->pij", mix, seconds / k)
    return total

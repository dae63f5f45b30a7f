"""Sums and differences of RTN states that follow the curve of the orbit.

Far from the origin, position and velocity answer to thrust in a very nonlinear way. Equinoctial elements
answer almost linearly, so a linear model reaches much farther if its states are read as changes of those.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Floats, dot, length
from rpo_opt.core.orbit import solve_kepler

# Below this share of the orbit's radius, a plain sum is as good as the rounding of the elements allows.
STRAIGHT = 1e-6
# The step of the central differences, as a share of the origin's radius and speed.
NUDGE = 1e-5


class Curvilinear:
    """RTN about origins in inertial states (n, 6), with the matrices (n, 6, 6) that turn offsets into RTN."""

    def __init__(self, origins: Floats, to_rtn: Floats, mu: float) -> None:
        # In each origin's own axes, no orbit that it could meet is singular.
        axes = to_rtn.copy()
        axes[:, 3:, :3] = 0
        self._origins, self._mu = (axes @ origins[..., None])[..., 0], mu
        self._offsets = axes @ np.linalg.inv(to_rtn)
        self._units = np.repeat(length(origins.reshape(-1, 2, 3)), 3, axis=1)

    def minus(self, states: Floats, bases: Floats) -> Floats:
        """The changes (n, 6) of the bases that, to first order, give the elements of the states."""
        changes = states - bases
        if len(far := self._far(changes)):
            with np.errstate(all="ignore"):
                apart = _wrapped(self._elements(far, states[far]) - self._elements(far, bases[far]))
                slopes = self._slopes(far, bases[far])
            closed = np.isfinite(apart).all(axis=1) & np.isfinite(slopes).all(axis=(1, 2))
            changes[far[closed]] = np.linalg.solve(slopes[closed], apart[closed, :, None])[..., 0]
        return changes

    def plus(self, bases: Floats, changes: Floats) -> Floats:
        """The reverse of `minus`. For both, a state on no closed orbit is added or subtracted plainly."""
        states = bases + changes
        if len(far := self._far(changes)):
            with np.errstate(all="ignore"):
                moved = (self._slopes(far, bases[far]) @ changes[far, :, None])[..., 0]
                inertial = _states(self._elements(far, bases[far]) + moved, self._mu)
            closed = np.isfinite(inertial).all(axis=1)
            offsets = (inertial - self._origins[far])[closed, :, None]
            states[far[closed]] = np.linalg.solve(self._offsets[far[closed]], offsets)[..., 0]
        return states

    def _far(self, changes: Floats) -> np.ndarray:
        return np.flatnonzero((np.abs(changes) > STRAIGHT * self._units).any(axis=1))

    def _elements(self, rows: np.ndarray, states: Floats) -> Floats:
        return _elements(self._origins[rows] + (self._offsets[rows] @ states[..., None])[..., 0], self._mu)

    def _slopes(self, rows: np.ndarray, states: Floats) -> Floats:
        nudges = NUDGE * self._units[rows] * np.eye(6)[:, None]
        rises = _wrapped(self._elements(rows, states + nudges) - self._elements(rows, states - nudges))
        return np.asarray(rises.transpose(1, 2, 0) / (2 * NUDGE * self._units[rows, None]))


def _wrapped(changes: Floats) -> Floats:
    changes[..., 5] -= math.tau * np.round(changes[..., 5] / math.tau)
    return changes


def _plane(p: Floats, q: Floats) -> tuple[Floats, Floats]:
    """The two axes in the orbit's plane from which the other elements count."""
    scale = (1 + p * p + q * q)[..., None]
    first = np.stack([1 - p * p + q * q, 2 * p * q, -2 * p], axis=-1)
    return first / scale, np.stack([2 * p * q, 1 + p * p - q * q, 2 * q], axis=-1) / scale


def _elements(states: Floats, mu: float) -> Floats:
    """The mean motion, the eccentricity vector (k, h), the pole (p, q) and the mean longitude."""
    position, velocity = states[..., :3], states[..., 3:]
    radius, momentum = length(position), np.cross(position, velocity)
    lean = length(momentum) + momentum[..., 2]
    p, q = momentum[..., 0] / lean, -momentum[..., 1] / lean
    first, second = _plane(p, q)
    perigee = np.cross(velocity, momentum) / mu - position / radius[..., None]
    k, h = dot(perigee, first), dot(perigee, second)
    e, longitude = np.hypot(k, h), np.arctan2(dot(position, second), dot(position, first))
    anomaly, beta = longitude - np.arctan2(h, k), e / (1 + np.sqrt(1 - e * e))
    lag = 2 * np.arctan2(beta * np.sin(anomaly), 1 + beta * np.cos(anomaly))
    rate = np.sqrt(mu * (2 / radius - dot(velocity, velocity) / mu) ** 3)
    return np.stack([rate, k, h, p, q, longitude - lag - e * np.sin(anomaly - lag)], axis=-1)


def _states(elements: Floats, mu: float) -> Floats:
    rate, k, h, p, q, longitude = np.moveaxis(elements, -1, 0)
    e, perigee, size = np.hypot(k, h), np.arctan2(h, k), np.cbrt(mu) * rate ** (-2 / 3)
    anomaly, squash = solve_kepler(longitude - perigee, e), np.sqrt(1 - e * e)
    sine, cosine, turn = np.sin(anomaly), np.cos(anomaly), size * np.exp(1j * perigee)
    position = turn * (cosine - e + 1j * squash * sine)
    velocity = turn * rate / (1 - e * cosine) * (1j * squash * cosine - sine)
    first, second = _plane(p, q)
    parts = [part.real[..., None] * first + part.imag[..., None] * second for part in (position, velocity)]
    return np.concatenate(parts, axis=-1)

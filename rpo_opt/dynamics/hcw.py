"""Hill-Clohessy-Wiltshire motion about a circular orbit, in RTN."""

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats


def transition(rate: float, time: ArrayLike) -> Floats:
    """The state transition matrices (..., 6, 6) over each time, for mean motion `rate`."""
    n, angle = rate, rate * np.asarray(time, dtype=float)
    s, c = np.sin(angle), np.cos(angle)
    versine = 2 * np.sin(angle / 2) ** 2
    o = np.zeros_like(angle)
    rows = [
        [1 + 3 * versine, o, o, s / n, 2 * versine / n, o],
        [6 * (s - angle), o + 1, o, -2 * versine / n, (4 * s - 3 * angle) / n, o],
        [o, o, c, o, o, s / n],
        [3 * n * s, o, o, c, 2 * s, o],
        [-6 * n * versine, o, o, -2 * s, 4 * c - 3, o],
        [o, o, -n * s, o, o, c],
    ]
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def thrust_response(rate: float, time: ArrayLike) -> Floats:
    """The state (..., 6, 3) reached from zero under a unit acceleration held for each time."""
    n, angle = rate, rate * np.asarray(time, dtype=float)
    s = np.sin(angle)
    versine = 2 * np.sin(angle / 2) ** 2
    # angle − sin(angle) cancels on short steps, where its series is exact to rounding.
    series = angle**3 / 6 * (1 - angle**2 / 20 * (1 - angle**2 / 42 * (1 - angle**2 / 72)))
    lag = np.where(np.abs(angle) < 0.05, series, angle - s)
    o = np.zeros_like(angle)
    rows = [
        [versine / n, 2 * lag / n, o],
        [-2 * lag / n, (4 * versine - 1.5 * angle**2) / n, o],
        [o, o, versine / n],
        [s, 2 * versine, o],
        [-2 * versine, 4 * s - 3 * angle, o],
        [o, o, s],
    ]
    response: Floats = np.moveaxis(np.array(rows) / n, (0, 1), (-2, -1))
    return response


class Coast:
    """Free drifts from positions and velocities (..., 3), over times that broadcast against them.

    Written out, this takes a fraction of the time that a transition matrix for each time does.
    """

    def __init__(self, rate: float, position: Floats, velocity: Floats, time: ArrayLike) -> None:
        self._rate, self._position, self._scaled = rate, position, velocity / rate
        self._angle = rate * np.asarray(time)
        self._sine, self._versine = np.sin(self._angle), 2 * np.sin(self._angle / 2) ** 2
        self._swing = 3 * position[..., 0] + 2 * self._scaled[..., 1]

    @property
    def position(self) -> Floats:
        """The positions at the end."""
        (x, y, z), (u, v, w) = _axes(self._position), _axes(self._scaled)
        s, versine, swing = self._sine, self._versine, self._swing
        along = y + 2 * (swing * s - u * versine) - (6 * x + 3 * v) * self._angle
        return np.stack([x + swing * versine + u * s, along, z * (1 - versine) + w * s], axis=-1)

    @property
    def velocity(self) -> Floats:
        """The velocities at the end."""
        z, (u, v, w) = self._position[..., 2], _axes(self._scaled)
        s, c, swing = self._sine, 1 - self._versine, self._swing
        parts = [swing * s + u * c, v - 2 * (swing * self._versine + u * s), w * c - z * s]
        return np.asarray(self._rate * np.stack(parts, axis=-1))


def coast(rate: float, states: Floats, time: ArrayLike) -> Floats:
    """The states (..., 6) after drifting for each time."""
    drift = Coast(rate, states[..., :3], states[..., 3:], time)
    return np.concatenate([drift.position, drift.velocity], axis=-1)


def aim(rate: Floats | float, shift: Floats, time: Floats) -> Floats:
    """The impulses that move the position, `time` later, by `shift` (..., 3). Huge near a singular time."""
    angle, (x, y, z) = rate * time, _axes(shift)
    sine, twice_versine = np.sin(angle), 4 * np.sin(angle / 2) ** 2
    lag = 4 * sine - 3 * angle
    scale = rate / (sine * lag + twice_versine**2)
    parts = [scale * (lag * x - twice_versine * y), scale * (twice_versine * x + sine * y), rate * z / sine]
    return np.stack(parts, axis=-1)


def departure_velocity(rate: float, start: Floats, end: Floats, time: Floats) -> Floats:
    """The velocities that coast from one position to another in each time."""
    return aim(rate, end - Coast(rate, start, np.zeros(3), time).position, time)


def greatest_acceleration(rate: float, position: Floats, velocity: Floats) -> Floats:
    """A bound on the acceleration over a whole drift, along which each of its components is a sinusoid."""
    (x, _, z), (u, v, w) = _axes(position * rate), _axes(velocity)
    bound: Floats = rate * np.sqrt(4 * ((3 * x + 2 * v) ** 2 + u**2) + z**2 + w**2)
    return bound


def holding_acceleration(rate: float, position: ArrayLike) -> Floats:
    """The thrust per unit mass that keeps a body at rest at each position (..., 3)."""
    # Adding zero turns −0 into 0.
    return np.asarray(rate**2 * np.multiply(position, [-3.0, 0.0, 1.0]) + 0.0)


def _axes(vectors: Floats) -> tuple[Floats, Floats, Floats]:
    return vectors[..., 0], vectors[..., 1], vectors[..., 2]

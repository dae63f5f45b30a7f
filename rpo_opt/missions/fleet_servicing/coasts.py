"""Coasts in closed form, and whether they keep clear of zones and of each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.geometry.minimum import SAMPLES, least
from rpo_opt.geometry.zones import Ellipsoid, Zone

# Metres by which a path may graze a limit: a site may lie on a zone's very surface.
GRAZE = 1e-7
# Radians of the orbit within which a distance has few dips.
PIECE = 0.4


def coast(rate: float, states: Floats, times: Floats) -> Floats:
    """The states (..., 6) after each time. Times broadcast against the states' leading axes.

    Written out, this takes a fraction of the time that a transition matrix for each time does.
    """
    x, y, z = (states[..., axis] for axis in range(3))
    u, v, w = (states[..., axis] / rate for axis in range(3, 6))
    angle = rate * times
    s, versine = np.sin(angle), 2 * np.sin(angle / 2) ** 2
    c, swing, drift = 1 - versine, 3 * x + 2 * v, -6 * x - 3 * v
    position = [x + swing * versine + u * s, y + 2 * (swing * s - u * versine) + drift * angle, z * c + w * s]
    velocity = [swing * s + u * c, 2 * (swing * c - u * s) + drift, w * c - z * s]
    return np.stack(position + [rate * part for part in velocity], axis=-1)


def room(zones: Sequence[Zone], points: Floats) -> Floats:
    """A quick measure of clearance at points (..., 3), which is negative only inside a zone."""
    nearest = np.full(points.shape[:-1], np.inf)
    for zone in zones:
        offsets = points - zone.center
        if isinstance(zone, Ellipsoid):
            measure = (np.linalg.norm(offsets / zone.semi_axes, axis=-1) - 1) * max(zone.semi_axes)
        else:
            measure = zone.clearance(offsets)
        nearest = np.minimum(nearest, measure)
    return np.asarray(nearest + GRAZE)


def sampled_room(rate: float, zones: Sequence[Zone], states: Floats, times: Floats, pieces: int) -> Floats:
    """Nearly the least `room` along each of many coasts: samples, and finer ones round the lowest."""
    moments, rows = np.linspace(0, times, 48 * pieces, axis=-1), np.arange(len(times))
    for _ in range(3):
        values = room(zones, coast(rate, states[:, None], moments)[..., :3])
        lowest, last = values.argmin(axis=1), moments.shape[1] - 1
        ends = moments[rows, np.maximum(lowest - 1, 0)], moments[rows, np.minimum(lowest + 1, last)]
        moments = np.linspace(*ends, SAMPLES, axis=-1)
    return np.asarray(values.min(axis=1))


def knots(rate: float, start: float, end: float) -> Floats:
    """Breakpoints for `least` along a coast."""
    return np.linspace(start, end, 2 + int(rate * (end - start) / PIECE))


def keeps_out(rate: float, zones: Sequence[Zone], state: Floats, start: float, end: float) -> bool:
    """Whether a coast that has this state at time zero is outside the zones from `start` to `end`."""
    if not zones:
        return True
    return (
        least(lambda times: room(zones, coast(rate, state, times)[..., :3]), knots(rate, start, end)).value
        >= 0
    )


@dataclass(frozen=True, eq=False)
class Track:
    """A coast from `state` at time `start`, then rest from `arrival` on."""

    rate: float
    start: float
    state: Floats
    arrival: float = math.inf

    def states(self, times: Floats) -> Floats:
        """The states (..., 6) at times from the start on."""
        states = coast(self.rate, self.state, np.minimum(times, self.arrival) - self.start)
        states[..., 3:] *= (times < self.arrival)[..., None]
        return states


def stay_apart(one: Track, other: Track, start: float, end: float, limit: float) -> bool:
    """Whether two tracks are at least `limit` apart at every instant from `start` to `end`."""

    def distance(times: Floats) -> Floats:
        return np.asarray(np.linalg.norm((one.states(times) - other.states(times))[..., :3], axis=-1))

    arrivals = np.clip([one.arrival, other.arrival], start, end)
    breakpoints = np.union1d(knots(one.rate, start, arrivals.max()), arrivals)
    if len(breakpoints) > 1:
        times = np.linspace(breakpoints[:-1], breakpoints[1:], SAMPLES).T.ravel()
        offsets = (one.states(times) - other.states(times))[:, :3]
        # Most pairs are settled by samples: too close at one, or farther than any step between two.
        nearest, step = (
            np.linalg.norm(offsets, axis=1).min(),
            np.linalg.norm(np.diff(offsets, axis=0), axis=1).max(),
        )
        if nearest < limit - GRAZE or nearest - step > limit:
            return bool(nearest > limit)
    return least(distance, breakpoints).value >= limit - GRAZE

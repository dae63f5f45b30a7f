"""Fly a plan by numerical integration. Nothing here may come from the optimiser's matrices."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats, Ints, length
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Burn, Impulse
from rpo_opt.verification.reference import NODES, anomalies_at, anomaly_rate, integrated, knots

# Pieces integrated in one call: enough to hide the call's overhead, few enough to bound its memory.
BATCH = 100

FIT = np.linalg.inv(np.vander(NODES))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Motion in RTN as smooth pieces, each starting at a breakpoint. The last piece is the end state alone.

    `accelerations` (pieces, 3) is the thrust during each piece. `coefficients` (8, pieces, 6) gives its state
    as a polynomial in the fraction of it flown, highest power first.
    """

    breakpoints: Floats
    accelerations: Floats
    coefficients: Floats
    impulses: Sequence[Impulse] = ()

    @property
    def durations(self) -> Floats:
        """The length of each piece in seconds."""
        return np.diff(self.breakpoints, append=self.breakpoints[-1])

    @property
    def bodies(self) -> list["Trajectory"]:
        """The motion of each of several bodies that were flown together, or of the only one."""
        stacked = self.coefficients.reshape(-1, *self.coefficients.shape[-3:])
        return [replace(self, coefficients=each) for each in stacked]

    def states(self, times: ArrayLike) -> Floats:
        """The states (..., 6) at the times, after any impulses given then."""
        return self._evaluated(self.coefficients, times)

    def positions(self, times: ArrayLike) -> Floats:
        """The positions (..., 3) at the times."""
        return self._evaluated(self._positions, times)

    def travel(self, times: Floats) -> Floats:
        """At most how far the body goes from each time to the next. They must include every breakpoint."""
        slopes = np.tensordot(np.arange(len(self.coefficients))[::-1], length(self._positions), 1)
        speeds = (slopes / self._lengths)[np.searchsorted(self.breakpoints, times, side="right") - 1]
        return np.asarray(speeds * np.diff(times, append=times[-1]))

    def _evaluated(self, coefficients: Floats, times: ArrayLike) -> Floats:
        times = np.clip(np.asarray(times, dtype=float), self.breakpoints[0], self.breakpoints[-1])
        piece = np.searchsorted(self.breakpoints, times, side="right") - 1
        values: Floats = coefficients[0].take(piece, axis=0)
        flown = (times - self.breakpoints[piece]) / self._lengths[piece]
        # NumPy is slow to broadcast along so short an axis.
        fraction = np.repeat(flown, values.shape[-1]).reshape(values.shape)
        for coefficient in coefficients[1:]:
            values *= fraction
            values += coefficient.take(piece, axis=0)
        return values

    @cached_property
    def _lengths(self) -> Floats:
        return np.append(np.diff(self.breakpoints), 1.0)

    @cached_property
    def _positions(self) -> Floats:
        return np.ascontiguousarray(self.coefficients[..., :3])

    def instant_states(self, time: float, tolerance: float = 0.0) -> Floats:
        """The states (impulses + 1, 6) at one time: before its impulses, then after each in turn.

        An impulse within `tolerance` seconds counts as given at that time.
        """
        given = [impulse for impulse in self.impulses if abs(impulse.time - time) <= tolerance]
        states = np.tile(self.states(time), (len(given) + 1, 1))
        for index, impulse in enumerate(sorted(given, key=lambda impulse: impulse.time), 1):
            if min(impulse.time, self.breakpoints[-1]) <= max(time, self.breakpoints[0]):
                states[:index, 3:] -= impulse.delta_v
            else:
                states[index:, 3:] += impulse.delta_v
        return states


def fly(
    orbit: Orbit,
    start: ArrayLike,
    duration: float,
    impulses: Sequence[Impulse] = (),
    burns: Sequence[Burn] = (),
) -> Trajectory:
    """Fly from the state `start` at time zero. Burns that overlap add; with no manoeuvres, drift.

    Several starts (n, 6) are flown together, and the result is only of use through its `bodies`.
    """
    breakpoints, kicks, accelerations = timetable(knots(orbit, duration), impulses, burns)
    response, first = responses(orbit, breakpoints), np.asarray(start, dtype=float) + kicks[0]
    pushed = (response[..., 6:] @ accelerations[:-1, None, :, None])[..., 0]
    states = [first.reshape(-1, 6)]
    for carry, gain in zip(response[:, -1, :, :6], pushed[:, -1] + kicks[1:], strict=True):
        states.append(states[-1] + states[-1] @ carry.T + gain)
    starts = np.array(states)
    changes = response[..., :6] @ starts[:-1, None].swapaxes(2, 3) + pushed[..., None]
    return Trajectory(
        breakpoints,
        accelerations,
        fitted(starts, changes.transpose(0, 3, 1, 2), first.shape),
        tuple(impulses),
    )


def fitted(starts: Floats, changes: Floats, shape: tuple[int, ...]) -> Floats:
    """The coefficients of bodies whose states have this shape.

    It takes the states (breakpoint, body, 6), and their changes (piece, body, node, 6) within each piece.
    """
    coefficients = np.zeros((starts.shape[1], len(NODES), len(starts), 6))
    coefficients[:, :, :-1] = (FIT @ changes).transpose(1, 2, 0, 3)
    coefficients[:, -1] = starts.swapaxes(0, 1)
    return coefficients.reshape(*shape[:-1], *coefficients.shape[1:])


def timetable(
    times: Floats, impulses: Sequence[Impulse], burns: Sequence[Burn]
) -> tuple[Floats, Floats, Floats]:
    """The times with every manoeuvre's added, the jump in state at each, and the thrust from each on."""
    events = [impulse.time for impulse in impulses] + [t for burn in burns for t in (burn.start, burn.end)]
    breakpoints = np.union1d(times, np.clip(events, times[0], times[-1]))

    def piece_at(time: ArrayLike) -> Ints:
        return np.searchsorted(breakpoints[:-1], time)

    kicks, accelerations = np.zeros((len(breakpoints), 6)), np.zeros((len(breakpoints), 3))
    for impulse in impulses:
        kicks[piece_at(impulse.time), 3:] += impulse.delta_v
    for burn in burns:
        accelerations[piece_at(burn.start) : piece_at(burn.end)] += burn.acceleration
    return breakpoints, kicks, accelerations


def responses(orbit: Orbit, breakpoints: Floats) -> Floats:
    """The change of state (piece, nodes, 6, 9) within each piece, per unit of start state and of thrust."""
    durations = np.diff(breakpoints)
    if orbit.eccentricity:
        pieces, anomalies = np.arange(len(durations)), anomalies_at(orbit, breakpoints[:-1])
    else:
        # About a circle, pieces of one length respond alike.
        durations, pieces = np.unique(durations, return_inverse=True)
        anomalies = np.zeros(len(durations))
    found = np.empty((len(durations), len(NODES), 6, 9))
    for first in range(0, len(durations), BATCH):
        batch = slice(first, first + BATCH)
        found[batch] = _integrate(orbit, durations[batch], anomalies[batch])
    return found[pieces]


def _equations_of_motion(orbit: Orbit, anomalies: Floats, states: Floats, thrust: Floats) -> Floats:
    """The rates of change of states (6, ...), linearised about the reference at each true anomaly."""
    e, spin = orbit.eccentricity, anomaly_rate(orbit, anomalies)
    gradient = spin**2 / (1 + e * np.cos(anomalies))  # μ / r³
    spin_up = -2 * gradient * e * np.sin(anomalies)
    x, y, z, vx, vy, vz = states
    ax = thrust[0] + (spin**2 + 2 * gradient) * x + spin_up * y + 2 * spin * vy
    ay = thrust[1] + (spin**2 - gradient) * y - spin_up * x - 2 * spin * vx
    return np.array([vx, vy, vz, ax, ay, thrust[2] - gradient * z])


def _integrate(orbit: Orbit, durations: Floats, first: Floats) -> Floats:
    """The `responses` of pieces of these durations, which begin at the true anomalies `first`.

    The equations are linear, so no piece need wait for the one before it: all are integrated side by side,
    each over its own duration, in one call. Each carries its own copy of the reference's true anomaly.
    """
    count = len(durations)
    units = np.eye(9)[..., None, None]
    start, thrust, lengths = units[:6], units[6:], durations[:, None]
    shape = (6, 9, count, len(NODES))

    def rates(changes: Floats) -> Floats:
        anomalies, states = first[:, None] + changes[:count], start + changes[count:].reshape(shape)
        motion = lengths * _equations_of_motion(orbit, anomalies, states, thrust)
        return np.concatenate([lengths * anomaly_rate(orbit, anomalies), motion.reshape(-1, len(NODES))])

    return integrated(rates, count * (1 + 6 * 9))[count:].reshape(shape).transpose(2, 3, 0, 1)

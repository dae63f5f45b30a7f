"""Fly a plan by numerical integration. Nothing here may come from the optimiser's matrices."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import solve_ivp

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Burn, Impulse

# Over this much of an orbit, in radians, a polynomial of degree 7 matches the motion to rounding.
LONGEST_PIECE = 0.1
# Pieces integrated in one call: enough to hide the call's overhead, few enough to bound its memory.
BATCH = 1000

_NODES = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
_FIT = np.linalg.inv(np.vander(_NODES))


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Motion in RTN as smooth pieces, each starting at a breakpoint. The last piece is the end state alone.

    `accelerations` (pieces, 3) is the thrust during each piece. `coefficients` (8, pieces, 6) gives its state
    as a polynomial in the fraction of it flown, highest power first.
    """

    breakpoints: Floats
    accelerations: Floats
    coefficients: Floats

    @property
    def durations(self) -> Floats:
        """The length of each piece in seconds."""
        return np.diff(self.breakpoints, append=self.breakpoints[-1])

    def states(self, times: ArrayLike) -> Floats:
        """The states (..., 6) at the times, after any impulses given then."""
        times = np.clip(np.asarray(times, dtype=float), self.breakpoints[0], self.breakpoints[-1])
        piece = np.searchsorted(self.breakpoints, times, side="right") - 1
        lengths = np.append(np.diff(self.breakpoints), 1.0)
        fraction = ((times - self.breakpoints[piece]) / lengths[piece])[..., None]
        states: Floats = self.coefficients[0].take(piece, axis=0)
        for coefficient in self.coefficients[1:]:
            states *= fraction
            states += coefficient.take(piece, axis=0)
        return states

    def positions(self, times: ArrayLike) -> Floats:
        """The positions (..., 3) at the times."""
        return self.states(times)[..., :3]


def fly(
    orbit: Orbit,
    start: ArrayLike,
    duration: float,
    impulses: Sequence[Impulse] = (),
    burns: Sequence[Burn] = (),
) -> Trajectory:
    """Fly from the state `start` at time zero. Burns that overlap add; with no manoeuvres, drift."""
    events = [impulse.time for impulse in impulses] + [t for burn in burns for t in (burn.start, burn.end)]
    even = np.linspace(0, duration, int(orbit.rate * duration / LONGEST_PIECE) + 2)
    breakpoints = np.union1d(even, np.clip(events, 0, duration))

    def piece_at(time: ArrayLike) -> Ints:
        return np.searchsorted(breakpoints[:-1], time)

    kicks, accelerations = np.zeros((len(breakpoints), 6)), np.zeros((len(breakpoints), 3))
    for impulse in impulses:
        kicks[piece_at(impulse.time), 3:] += impulse.delta_v
    for burn in burns:
        accelerations[piece_at(burn.start) : piece_at(burn.end)] += burn.acceleration

    state = np.asarray(start, dtype=float) + kicks[0]
    coefficients = np.zeros((len(_NODES), len(breakpoints), 6))
    for first in range(0, len(breakpoints) - 1, BATCH):
        for piece, response in enumerate(_responses(orbit, breakpoints[first : first + BATCH + 1]), first):
            changes = response @ np.concatenate([state, accelerations[piece]])
            coefficients[:, piece] = _FIT @ changes
            coefficients[-1, piece] = state
            state = state + changes[-1] + kicks[piece + 1]
    coefficients[-1, -1] = state
    return Trajectory(breakpoints, accelerations, coefficients)


def _equations_of_motion(orbit: Orbit, states: Floats, thrust: Floats) -> Floats:
    """The rates of change of states (6, ...), linearised about a circular orbit."""
    n = orbit.rate
    x, _, z, vx, vy, vz = states
    ax, ay, az = thrust
    return np.array([vx, vy, vz, 3 * n**2 * x + 2 * n * vy + ax, -2 * n * vx + ay, -(n**2) * z + az])


def _responses(orbit: Orbit, breakpoints: Floats) -> Floats:
    """The change of state (pieces, nodes, 6, 9) within each piece, per unit of start state and of thrust.

    The equations are linear, so no piece need wait for the one before it: all are integrated side by side,
    each over its own duration, in one call.
    """
    durations = np.diff(breakpoints)
    units = np.repeat(np.eye(9)[..., None], len(durations), axis=-1)
    start, thrust = units[:6], units[6:]

    def rates(_fraction: float, changes: Floats) -> Floats:
        return (durations * _equations_of_motion(orbit, start + changes.reshape(start.shape), thrust)).ravel()

    solution = solve_ivp(
        rates, (0, 1), np.zeros(start.size), "DOP853", t_eval=_NODES, first_step=1, rtol=1e-11, atol=1e-12
    )
    return np.reshape(solution.y, (*start.shape, len(_NODES))).transpose(2, 3, 0, 1)

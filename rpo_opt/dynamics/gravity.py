"""Nonlinear motion under the Earth's gravity: a point mass, with or without J2. The pole is the z axis.

Paths are integrated piece by piece, by collocation at `NODES`. A nearby body is integrated as its offset from
the reference, so that its error scales with the separation and not with the orbit's radius.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import EARTH_MU, EARTH_RADIUS
from rpo_opt.dynamics.forces import Forces
from rpo_opt.dynamics.frames import frame_matrices

# As a share of the local time scale √(r³/μ), on a circular orbit.
LONGEST_PIECE = 0.1
# Each pass shrinks a piece's error at least a hundredfold, and the later ones far more.
PASSES = 5

NODES = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
_SERIES = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, len(NODES) - 1))
# Values at the nodes, to their first and second integrals there.
_ONCE, _TWICE = (
    chebyshev.chebval(2 * NODES - 1, chebyshev.chebint(_SERIES, order, lbnd=-1, scl=0.5)).T
    for order in (1, 2)
)


def gravity(positions: Floats, j2: bool = False) -> Floats:
    """The acceleration at inertial positions (..., 3)."""
    return Forces(j2).gravity(positions)


def rtn_matrices(chiefs: Floats, j2: bool = False) -> Floats:
    """The matrices (..., 6, 6) that turn inertial offsets from coasting `chiefs` (..., 6) into RTN states."""
    return frame_matrices(chiefs, gravity(chiefs[..., :3], j2) if j2 else 0.0)


@dataclass(frozen=True, eq=False)
class Piece:
    """A stretch of the reference's path: its positions and `rtn_matrices` at the nodes."""

    duration: float
    positions: Floats
    to_rtn: Floats
    forces: Forces

    def fly(self, states: Floats, thrust: ArrayLike = (0, 0, 0)) -> Floats:
        """The RTN states (bodies, nodes, 6) from `states` (bodies, 6), under thrust constant in RTN."""
        push = np.tensordot(
            np.asarray(thrust, dtype=float), self.to_rtn[:, :3, :3], (-1, 1)
        ) - self.forces.gravity(self.positions)
        offsets = _collocate(
            np.linalg.solve(self.to_rtn[0], states.T).T,
            self.duration,
            lambda offsets: self.forces.gravity(self.positions + offsets) + push,
        )
        flown: Floats = (self.to_rtn @ offsets[..., None])[..., 0]
        return flown


@dataclass(frozen=True, eq=False)
class Reference:
    """A coasting body's inertial path: a Chebyshev series (pieces, 8, 6) between each two `knots`."""

    knots: Floats
    series: Floats
    forces: Forces

    def states(self, times: ArrayLike) -> Floats:
        """The inertial states (..., 6) at times between the first and last knot."""
        times = np.asarray(times, dtype=float)
        piece = np.searchsorted(self.knots[1:-1], times, side="right")
        fractions = (times - self.knots[piece]) / np.diff(self.knots)[piece]
        terms = chebyshev.chebvander(2 * fractions - 1, len(NODES) - 1).reshape(*times.shape, 1, -1)
        states: Floats = (terms @ self.series[piece])[..., 0, :]
        return states

    def pieces(self, breakpoints: Floats) -> Iterator[Piece]:
        """The pieces between breakpoints, which must lie no farther apart than the knots."""
        durations = np.diff(breakpoints)
        states = self.states(breakpoints[:-1, None] + durations[:, None] * NODES)
        for duration, chief, to_rtn in zip(
            durations, states, rtn_matrices(states, self.forces.j2), strict=True
        ):
            yield Piece(duration, chief[:, :3], to_rtn, self.forces)


def coast(state: ArrayLike, duration: float, j2: bool = False) -> Reference:
    """Integrate an inertial state from time zero, with no thrust, under two-body gravity and optional J2."""
    return propagate(state, duration, Forces(j2))


def propagate(state: ArrayLike, duration: float, forces: Forces) -> Reference:
    """Integrate an inertial state from time zero, with no thrust."""
    if not 0 < duration < math.inf:
        raise InputError(f"the duration must be positive and finite, not {duration:g} s.")
    now, knots, series = np.asarray(state, dtype=float), [0.0], []
    while knots[-1] < duration:
        radius = math.hypot(*now[:3])
        if not (radius > EARTH_RADIUS / 2 and np.isfinite(now).all()):
            raise InputError(f"the path lies deep inside the Earth at {knots[-1]:g} s. Check the state.")
        # Pieces are shorter where the speed is far from circular, and so the radius changes fast.
        unevenness = abs(now[3:] @ now[3:] * radius / EARTH_MU - 1)
        length = LONGEST_PIECE * math.sqrt(radius**3 / EARTH_MU) / (1 + 2 * unevenness)
        knots.append(min(duration, knots[-1] + length))
        states = _collocate(now, knots[-1] - knots[-2], forces.gravity)
        series.append(_SERIES @ states)
        now = states[-1]
    return Reference(np.array(knots), np.array(series), forces)


def _collocate(start: Floats, duration: float, acceleration: Callable[[Floats], Floats]) -> Floats:
    """The states (..., nodes, 6) that follow from `start` (..., 6), by Picard iteration."""
    velocity = start[..., None, 3:]
    positions = straight = start[..., None, :3] + duration * NODES[:, None] * velocity
    for _ in range(PASSES):
        pulls = acceleration(positions)
        positions = straight + duration**2 * (_TWICE @ pulls)
    return np.concatenate([positions, velocity + duration * (_ONCE @ pulls)], axis=-1)

"""Nonlinear motion under gravity and the other `Forces`.

Paths are integrated piece by piece, by collocation at `NODES`. A nearby body is integrated as its offset from
the reference, so that its error scales with the separation and not with the orbit's radius.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats, Ints, length
from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import Orbit
from rpo_opt.dynamics.forces import Forces
from rpo_opt.dynamics.frames import frame_matrices

# As a share of the local time scale √(r³/μ), on a circular orbit.
LONGEST_PIECE = 0.1
# Each pass shrinks a piece's error at least a hundredfold, and the later ones far more.
PASSES = 5
# A body's own path is looked at this often in each piece, and its way through a penumbra cut into this many.
LOOKS, PENUMBRA_PIECES = 8, 4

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


def origin_frames(forces: Forces, times: Floats, origins: Floats) -> Floats:
    """The same for the inertial states (..., 6) of an origin that coasts under these forces."""
    return frame_matrices(origins, forces.on(forces.origin).acceleration(times, origins))


@dataclass(frozen=True, eq=False)
class Pieces:
    """Stretches of the reference's path. Indexing gives one of them, or some.

    At their nodes it holds the `times`, the inertial `states`, the accelerations or `pulls`, and the matrices
    `to_rtn`. `from_rtn` is the inverse of the first node's.
    """

    times: Floats
    states: Floats
    pulls: Floats
    to_rtn: Floats
    from_rtn: Floats

    def __getitem__(self, index: int | Ints) -> "Pieces":
        return Pieces(*(array[index] for array in vars(self).values()))

    def fly(self, forces: Forces, states: Floats, thrust: ArrayLike = (0, 0, 0)) -> Floats:
        """The RTN states (..., nodes, 6) from `states` (..., 6), under thrust (..., 3) constant in RTN.

        One piece flies any number of bodies. Several pieces fly one body each.
        """
        thrust = np.asarray(thrust, dtype=float)[..., None, None, :]
        push = (thrust @ self.to_rtn[..., :3, :3])[..., 0, :] - self.pulls
        start = (self.from_rtn @ states[..., None])[..., 0]
        offsets = collocate(start, self.times, _Field(forces, self.times, self.states, push))
        return np.asarray((self.to_rtn @ offsets[..., None])[..., 0])


class _Field:
    """The accelerations at the nodes of a piece, as a function of the offsets from some inertial states."""

    def __init__(self, forces: Forces, times: Floats, centres: Floats, push: Floats | float = 0.0) -> None:
        self.forces, self.times, self.centres, self.push = forces, times, centres, push
        self._passes, self._light = 0, np.zeros(3)

    def __call__(self, positions: Floats, velocities: Floats) -> Floats:
        forces, positions = self.forces, self.centres[..., :3] + positions
        total = forces.gravity(positions) + self.push
        if forces.drags:
            total += forces.drag(positions, self.centres[..., 3:] + velocities)
        if forces.shines:
            # Sunlight is costly to work out, and after two passes the path is too close to change it.
            self._passes += 1
            self._light = forces.light(self.times, positions) if self._passes == 3 else self._light
            total += self._light
        return total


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

    def pieces(self, breakpoints: Floats) -> Pieces:
        """The pieces between breakpoints, which must lie no farther apart than the knots."""
        times = breakpoints[:-1, None] + np.diff(breakpoints)[:, None] * NODES
        states = self.states(times)
        pulls = self.forces.acceleration(times, states)
        to_rtn = frame_matrices(states, pulls)
        return Pieces(times, states, pulls, to_rtn, np.asarray(np.linalg.inv(to_rtn[:, 0]), dtype=float))

    def knots_near(self, forces: Forces) -> Floats:
        """All the knots that a body needs which stays near the reference."""
        return np.union1d(self.knots, self.knots_for(forces, lambda times: np.zeros((*times.shape, 3))))

    def knots_for(self, forces: Forces, positions: Callable[[Floats], Floats]) -> Floats:
        """The further knots that a body needs, given roughly its RTN positions at any times.

        Sunlight comes and goes within seconds, and a body far from the reference passes perigee on its own.
        """

        def inertial(times: Floats) -> Floats:
            origin = self.states(times)
            axes = frame_matrices(origin)[..., :3, :3]
            return np.asarray(origin[..., :3] + (positions(times)[..., None, :] @ axes)[..., 0, :])

        knots, more = self.knots, [np.zeros(0)]
        radii = length(self.series[:, 0, :3])
        lowest = length(positions(knots[:-1]) + radii[:, None] * (1, 0, 0))
        counts = np.round(np.nan_to_num(radii / np.maximum(lowest, forces.central_body.radius)) ** 1.5)
        more += [np.linspace(knots[k], knots[k + 1], int(counts[k]) + 1) for k in np.flatnonzero(counts > 1)]
        if forces.shines:
            more.append(_shadow_knots(forces, knots, inertial))
        return np.concatenate(more)


def coast(state: ArrayLike, duration: float, j2: bool = False) -> Reference:
    """Integrate an inertial state from time zero, with no thrust, under two-body gravity and optional J2."""
    return propagate(state, duration, Forces(j2))


def propagate(state: ArrayLike, duration: float, forces: Forces, start: float = 0.0) -> Reference:
    """Integrate an inertial state for a time from `start`, with no thrust."""
    if not 0 < duration < math.inf:
        raise InputError(f"the duration must be positive and finite, not {duration:g} s.")
    path = _propagate(state, start, np.array([start + duration]), forces)
    if forces.shines:
        edges = _shadow_knots(forces, path.knots, lambda times: path.states(times)[..., :3])
        if len(edges):
            return _propagate(state, start, np.union1d(edges, start + duration), forces)
    return path


def origin_path(orbit: Orbit, duration: float, forces: Forces) -> Reference:
    """The path of the origin of RTN, which coasts from the orbit's elements at time zero."""
    return _origin_path(orbit, duration, replace(forces.on(forces.origin), central_body=orbit.central_body))


@lru_cache(maxsize=8)
def _origin_path(orbit: Orbit, duration: float, forces: Forces) -> Reference:
    if forces.j2 or forces.drags or forces.shines or duration <= orbit.period:
        return propagate(orbit.inertial_state_at(0), duration, forces)
    # Two-body motion repeats, so one revolution serves for all.
    first = propagate(orbit.inertial_state_at(0), orbit.period, forces)
    turns = np.arange(duration // orbit.period + 2)[:, None]
    knots = (orbit.period * turns + first.knots[:-1]).ravel()
    whole = Reference(knots, np.tile(first.series, (len(turns), 1, 1))[:-1], forces)
    knots = np.append(knots[knots < duration], duration)
    last = _SERIES @ whole.states(knots[-2] + (duration - knots[-2]) * NODES)
    return Reference(knots, np.concatenate([whole.series[: len(knots) - 2], [last]]), forces)


def collocate(start: Floats, times: Floats, acceleration: Callable[[Floats, Floats], Floats]) -> Floats:
    """The states (..., nodes, 6) at the nodes' times that follow from `start` (..., 6), by Picard iteration.

    `acceleration` takes the positions and the velocities at the nodes.
    """
    duration = (times[..., -1] - times[..., 0])[..., None, None]
    velocities = first = start[..., None, 3:]
    positions = straight = start[..., None, :3] + duration * NODES[:, None] * first
    for _ in range(PASSES):
        gains = duration * acceleration(positions, velocities)
        positions, velocities = straight + duration * (_TWICE @ gains), first + _ONCE @ gains
    return np.concatenate([positions, velocities], axis=-1)


def _propagate(state: ArrayLike, start: float, stops: Floats, forces: Forces) -> Reference:
    """The path from `start` to the last of the `stops`, each of which is a knot."""
    now, knots, series, body = np.asarray(state, dtype=float), [start], [], forces.central_body
    for stop in stops.tolist():
        while knots[-1] < stop:
            radius = math.hypot(*now[:3])
            if not (radius > body.radius / 2 and np.isfinite(now).all()):
                raise InputError(
                    f"the path lies deep inside the {body.name} at {knots[-1]:g} s. Check the state."
                )
            # Pieces are shorter where the speed is far from circular, and so the radius changes fast.
            unevenness = abs(now[3:] @ now[3:] * radius / body.mu - 1)
            longest = LONGEST_PIECE * math.sqrt(radius**3 / body.mu) / (1 + 2 * unevenness)
            knots.append(min(stop, knots[-1] + longest))
            times = knots[-2] + (knots[-1] - knots[-2]) * NODES
            states = collocate(now, times, _Field(forces, times, np.zeros(6)))
            series.append(_SERIES @ states)
            now = states[-1]
    return Reference(np.array(knots), np.array(series), forces)


def _shadow_knots(forces: Forces, knots: Floats, positions: Callable[[Floats], Floats]) -> Floats:
    """The times at which an inertial path enters or leaves the penumbra or the umbra, and some between."""
    times = np.append(np.linspace(knots[:-1], knots[1:], LOOKS, endpoint=False, axis=1), knots[-1])
    depths = forces.shadow_depths(times, positions(times))
    edge, before = np.nonzero(np.diff(depths > 0))
    if not len(edge):
        return np.zeros(0)
    low, high, inside = times[before], times[before + 1], depths[edge, before] > 0
    # Twelve halvings place an edge within a twentieth of a second, even in geostationary orbit.
    for _ in range(12):
        middle = (low + high) / 2
        same = (forces.shadow_depths(middle, positions(middle))[edge, np.arange(len(edge))] > 0) == inside
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    edges = np.unique([knots[0], *(low + high) / 2, knots[-1]])
    middles = (edges[:-1] + edges[1:]) / 2
    penumbra, umbra = forces.shadow_depths(middles, positions(middles)) > 0
    cuts = np.linspace(edges[:-1], edges[1:], PENUMBRA_PIECES + 1)[:, penumbra & ~umbra]
    return np.union1d(edges[1:-1], cuts)

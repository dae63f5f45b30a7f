"""The search's two models of motion, in closed form and on whole arrays of states (..., 6).

`Linear` keeps states in the origin's RTN frame, and `TwoBody` in inertial axes.
"""

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats, dot, length
from rpo_opt.core.orbit import EARTH_MU
from rpo_opt.dynamics import hcw
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.dynamics.kepler import propagate_kepler
from rpo_opt.geometry.clearance import chord_distance
from rpo_opt.missions.circumnavigation.mission import Circumnavigation

AIMING_PASSES = 14
# The miss at which aiming stops, as a share of the orbit's radius: a few hundred roundings.
AIMED = 1e-13
# Arcs are cut into chords of at most this many radians of the orbit, and those near an object cut again.
LONGEST_CHORD = 0.3
CUTS = 16
# Beyond this many times the limit, a rough figure will do.
NEAR = 1.1
# The bound on the acceleration is raised by this factor, since the speed changes along a chord.
SAG_MARGIN = 1.2
# The bound has no slack at a chord's ends, so this share is taken off for rounding.
ROUNDING = 1e-9


class Linear:
    """Hill-Clohessy-Wiltshire motion, with every body in one frame."""

    def __init__(self, mission: Circumnavigation) -> None:
        self.orbit, self.rate = mission.orbit, mission.orbit.rate

    def origin(self, times: ArrayLike) -> Floats:
        """The states of the RTN origin."""
        return np.zeros((*np.shape(times), 6))

    def axes(self, centres: Floats) -> Floats:
        """The RTN axes (..., 3, 3) of each body, as rows."""
        return np.broadcast_to(np.eye(3), (*centres.shape[:-1], 3, 3))

    def seen_from(self, centres: Floats, times: Floats, vectors: Floats) -> Floats:
        """Vectors given along the origin's axes, along each body's own."""
        return vectors

    def placed(self, centres: Floats, offsets: Floats) -> Floats:
        """The states of offsets, each given in the RTN frame of its centre."""
        return centres + offsets

    def circling(self, centres: Floats, offsets: Floats) -> Floats:
        """As `placed`, for offsets that must not drift from their centres."""
        return centres + offsets

    def coast(self, states: Floats, times: ArrayLike) -> Floats:
        """The states after so many seconds."""
        return hcw.coast(self.rate, states, times)

    def aim(self, starts: Floats, ends: Floats, times: Floats) -> tuple[Floats, Floats]:
        """The states at the two ends of each arc that joins the positions in that time; NaN if none does."""
        leaving = starts.copy()
        leaving[..., 3:] += hcw.aim(self.rate, (ends - self.coast(starts, times))[..., :3], times)
        return leaving, self.coast(leaving, times)


class TwoBody(Linear):
    """Keplerian motion. Transfers are aimed by HCW in the frame of their goal, until they hit it."""

    def origin(self, times: ArrayLike) -> Floats:
        return self.orbit.inertial_state_at(times)

    def axes(self, centres: Floats) -> Floats:
        radial, normal = _unit(centres[..., :3]), _unit(np.cross(centres[..., :3], centres[..., 3:]))
        return np.stack([radial, np.cross(normal, radial), normal], axis=-2)

    def seen_from(self, centres: Floats, times: Floats, vectors: Floats) -> Floats:
        return along(self.axes(centres), out_of(self.axes(self.origin(times)), vectors))

    def placed(self, centres: Floats, offsets: Floats) -> Floats:
        matrices = rtn_matrices(centres)
        axes = matrices[..., :3, :3]
        position = out_of(axes, offsets[..., :3])
        velocity = out_of(axes, offsets[..., 3:] - along(matrices[..., 3:, :3], position))
        return np.asarray(centres + np.concatenate([position, velocity], axis=-1))

    def circling(self, centres: Floats, offsets: Floats) -> Floats:
        # Equal energy means an equal period, so the path round the centre closes exactly.
        states = self.placed(centres, offsets)
        speed = np.sqrt(EARTH_MU * (2 / length(states[..., :3]) - _inverse_size(centres)))
        states[..., 3:] = speed[..., None] * _unit(states[..., 3:])
        return states

    def coast(self, states: Floats, times: ArrayLike) -> Floats:
        """NaN on an open orbit."""
        return propagate_kepler(states, times)

    def aim(self, starts: Floats, ends: Floats, times: Floats) -> tuple[Floats, Floats]:
        leaving, goals, seconds = starts.reshape(-1, 6).copy(), ends.reshape(-1, 6), times.ravel()
        here, there, radius = self.axes(leaving), self.axes(goals), length(goals[:, :3])
        rates = np.sqrt(EARTH_MU * _inverse_size(goals) ** 3)
        allowed = AIMED * radius * (1 + self.rate * seconds)
        arriving, rows = np.full_like(leaving, np.nan), np.arange(len(leaving))
        for _ in range(AIMING_PASSES):
            reached = self.coast(leaving[rows], seconds[rows])
            x, y, z = along(there[rows], reached[:, :3]).T
            # Measured along the orbit's arc, a long miss stays within reach of the linear model.
            miss = np.stack([radius[rows] - np.hypot(x, y), -radius[rows] * np.arctan2(y, x), -z], axis=-1)
            leaving[rows, 3:] += out_of(here[rows], hcw.aim(rates[rows], miss, seconds[rows]))
            hit, short = length(miss) <= allowed[rows], length(miss) > allowed[rows]
            arriving[rows[hit]] = 0
            if not len(rows := rows[short]):
                break
        arriving += self.coast(leaving, seconds)
        return leaving.reshape(starts.shape), arriving.reshape(starts.shape)


def motion_of(mission: Circumnavigation) -> Linear:
    """The model that the mission names."""
    return Linear(mission) if mission.dynamics == "linear" else TwoBody(mission)


def clearances(
    motion: Linear, objects: Floats, states: Floats, starts: Floats, spans: Floats, limit: float
) -> Floats:
    """A lower bound on each arc's least distance from any object, tight where that is near the limit."""
    counts = np.ceil(motion.rate * np.maximum(spans, 0) / LONGEST_CHORD).astype(int).clip(1)
    arcs, firsts = np.repeat(np.arange(len(spans)), counts), np.cumsum(counts) - counts
    steps = (spans / counts)[arcs]
    times = (np.arange(len(arcs)) - firsts[arcs])[:, None] * steps[:, None] + steps[:, None] * [0, 1]
    paths = motion.coast(states[arcs, None], times)[:, None, :, :3]
    others = motion.coast(objects[:, None], (starts[arcs, None] + times)[:, None])[..., :3]
    bounds = _bound(paths - others, motion.rate * steps[:, None, None])
    chord, near = np.nonzero(bounds < NEAR * limit)
    times = times[chord, :1] + steps[chord, None] * np.linspace(0, 1, CUTS + 1)
    offsets = motion.coast(states[arcs[chord], None], times)
    offsets -= motion.coast(objects[near, None], starts[arcs[chord], None] + times)
    bounds[chord, near] = _bound(offsets[..., :3], motion.rate * steps[chord, None] / CUTS)
    return np.asarray(np.minimum.reduceat(bounds.min(axis=1), firsts))


def _bound(points: Floats, angle: Floats) -> Floats:
    """A lower bound on the distance from the origin, along chords that each take `angle` of the orbit.

    The relative acceleration is at most 3 n² r + 2 n v.
    """
    chords = length(np.diff(points, axis=-2))
    sag = SAG_MARGIN * (3 * angle**2 * (length(points[..., :-1, :]) + chords) + 2 * angle * chords) / 8
    return np.asarray(chord_distance(points, sag).min(axis=-1) * (1 - ROUNDING))


def along(axes: Floats, vectors: Floats) -> Floats:
    """The vectors' components along axes given as rows."""
    return np.asarray(np.einsum("...ij,...j->...i", axes, vectors))


def out_of(axes: Floats, components: Floats) -> Floats:
    """The reverse of `along`."""
    return np.asarray(np.einsum("...ji,...j->...i", axes, components))


def _unit(vectors: Floats) -> Floats:
    return vectors / length(vectors)[..., None]


def _inverse_size(states: Floats) -> Floats:
    """One over the semi-major axis."""
    return 2 / length(states[..., :3]) - dot(states[..., 3:], states[..., 3:]) / EARTH_MU

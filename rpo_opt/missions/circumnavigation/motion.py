"""The search's two models of motion, in closed form and on whole arrays of states (..., 6).

`Linear` keeps states in the origin's RTN frame, and `TwoBody` in inertial axes.

`TwoBody` aims each transfer linearly in the object's frame, again and again, until it hits.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats, Ints, dot, length, unit
from rpo_opt.dynamics import hcw
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.dynamics.kepler import propagate_kepler
from rpo_opt.dynamics.linear import transition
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
# Beyond this many, the distance is of no interest.
FAR = 3.0
# The bound on the acceleration is raised by this factor, since the speed changes along a chord.
SAG_MARGIN = 1.2
# The bound has no slack at a chord's ends, so this share is taken off for rounding.
ROUNDING = 1e-9


class Anomaly(NamedTuple):
    """Where a body is on its orbit: r / p, the rate of that, and the true anomaly's rate."""

    stretch: Floats
    stretching: Floats
    spin: Floats

    def offsets(self, size: Floats, height: Floats, phase: Floats, cross_phase: Floats) -> Floats:
        """The states (..., 6) on the drift-free path round the body, whose phases turn with its true anomaly.

        x = −a cos β / 2, y = a (1 + r / p) sin β / 2 and z = c (r / p) sin ψ. On a circle, it is an ellipse.
        """
        stretch, stretching, spin = self
        sine, cosine = size / 2 * np.sin(phase), size / 2 * np.cos(phase)
        up, rise = height * np.sin(cross_phase), height * np.cos(cross_phase)
        position = [-cosine, (1 + stretch) * sine, stretch * up]
        velocity = [spin * sine, (1 + stretch) * spin * cosine + stretching * sine]
        return np.stack([*position, *velocity, stretch * spin * rise + stretching * up], axis=-1)


class Linear:
    """Motion by Hill, Clohessy and Wiltshire, or by Yamanaka and Ankersen, with every body in one frame."""

    def __init__(self, mission: Circumnavigation) -> None:
        self.orbit, self.rate, self.mu = mission.orbit, mission.orbit.peak_rate, mission.orbit.central_body.mu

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

    def inertial(self, centres: Floats, times: Floats) -> Floats:
        """The bodies' inertial positions."""
        origin = self.orbit.inertial_state_at(times)
        return origin[..., :3] + out_of(_axes(origin), centres[..., :3])

    def anomaly(self, centres: Floats, times: Floats) -> Anomaly:
        """Where each body is on its orbit. About a circular reference, all count as circular."""
        if not self.orbit.eccentricity:
            return Anomaly(np.ones(()), np.zeros(()), np.array(self.rate))
        states = self._orbiting(centres, times)
        radius, momentum = length(states[..., :3]), length(np.cross(states[..., :3], states[..., 3:]))
        rectum = momentum**2 / self.orbit.central_body.mu
        climb = dot(states[..., :3], states[..., 3:]) / radius
        return Anomaly(radius / rectum, climb / rectum, momentum / radius**2)

    def coast(self, states: Floats, times: ArrayLike, start: ArrayLike = 0.0) -> Floats:
        """The states so many seconds after `start`."""
        if not self.orbit.eccentricity:
            return hcw.coast(self.rate, states, times)
        return along(transition(self.orbit, start, np.add(start, times)), states)

    def aim(self, starts: Floats, ends: Floats, times: Floats, start: Floats) -> tuple[Floats, Floats]:
        """The states at the two ends of each arc that joins the positions in that time; NaN if none does."""
        leaving, miss = starts.copy(), (ends - self.coast(starts, times, start))[..., :3]
        leaving[..., 3:] += self._impulse(self.rate, miss, times, start)
        return leaving, self.coast(leaving, times, start)

    def _orbiting(self, centres: Floats, times: Floats) -> Floats:
        return self.orbit.inertial_state_at(times)

    def _impulse(self, rate: Floats | float, shift: Floats, times: Floats, start: Floats) -> Floats:
        """The impulses at `start` that move the position by `shift`, so many seconds later."""
        if not self.orbit.eccentricity:
            return hcw.aim(rate, shift, times)
        gains = np.moveaxis(transition(self.orbit, start, start + times)[..., :3, 3:], (-2, -1), (0, 1))
        ((a, b, _), (c, d, _), (_, _, e)), (x, y, z) = gains, np.moveaxis(shift, -1, 0)
        return np.stack(
            [(d * x - b * y) / (a * d - b * c), (a * y - c * x) / (a * d - b * c), z / e], axis=-1
        )


class TwoBody(Linear):
    """Keplerian motion. Transfers are aimed linearly in the frame of their goal, until they hit it."""

    def origin(self, times: ArrayLike) -> Floats:
        return self.orbit.inertial_state_at(times)

    def axes(self, centres: Floats) -> Floats:
        return _axes(centres)

    def inertial(self, centres: Floats, times: Floats) -> Floats:
        return centres[..., :3]

    def _orbiting(self, centres: Floats, times: Floats) -> Floats:
        return centres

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
        speed = np.sqrt(self.mu * (2 / length(states[..., :3]) - _inverse_size(centres, self.mu)))
        states[..., 3:] = speed[..., None] * unit(states[..., 3:])
        return states

    def coast(self, states: Floats, times: ArrayLike, start: ArrayLike = 0.0) -> Floats:
        """NaN on an open orbit."""
        return propagate_kepler(states, times, self.mu)

    def aim(self, starts: Floats, ends: Floats, times: Floats, start: Floats) -> tuple[Floats, Floats]:
        leaving, goals, seconds = starts.reshape(-1, 6).copy(), ends.reshape(-1, 6), times.ravel()
        here, there, radius = self.axes(leaving), self.axes(goals), length(goals[:, :3])
        rates = np.sqrt(self.mu * _inverse_size(goals, self.mu) ** 3)
        allowed = AIMED * radius * (1 + self.rate * seconds)
        arriving, rows = np.full_like(leaving, np.nan), np.arange(len(leaving))
        for _ in range(AIMING_PASSES):
            reached = self.coast(leaving[rows], seconds[rows])
            x, y, z = along(there[rows], reached[:, :3]).T
            # Measured along the orbit's arc, a long miss stays within reach of the linear model.
            miss = np.stack([radius[rows] - np.hypot(x, y), -radius[rows] * np.arctan2(y, x), -z], axis=-1)
            impulses = self._impulse(rates[rows], miss, seconds[rows], start.ravel()[rows])
            leaving[rows, 3:] += out_of(here[rows], impulses)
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
    steps, begun = (spans / counts)[arcs], starts[arcs, None]
    times = (np.arange(len(arcs)) - firsts[arcs])[:, None] * steps[:, None] + steps[:, None] * [0, 1]
    paths = motion.coast(states[arcs, None], times, begun)[..., :3]
    chord, near = _candidates(motion, objects, paths, begun + times, FAR * limit)
    offsets = paths[chord] - motion.coast(objects[near, None], (begun + times)[chord])[..., :3]
    bounds = _bound(motion, offsets, steps[chord, None])
    close = np.flatnonzero(bounds < NEAR * limit)
    cut, near = chord[close], near[close]
    times = times[cut, :1] + steps[cut, None] * np.linspace(0, 1, CUTS + 1)
    offsets = motion.coast(states[arcs[cut], None], times, begun[cut])
    offsets -= motion.coast(objects[near, None], begun[cut] + times)
    bounds[close] = _bound(motion, offsets[..., :3], steps[cut, None] / CUTS)
    least = np.where(np.isfinite(states).all(axis=1), FAR * limit, np.nan)
    np.minimum.at(least, arcs[chord], bounds)
    return least


def _candidates(
    motion: Linear, objects: Floats, paths: Floats, times: Floats, reach: float
) -> tuple[Ints, ...]:
    """The chords (chords, 2, 3) and objects that may come within reach, by a table of the objects' places."""
    step = LONGEST_CHORD / motion.rate
    grid = step * np.arange(int(times.max() / step) + 3)
    places = motion.coast(objects, grid[:, None])[..., :3] - motion.origin(grid)[:, None, :3]
    paths, rows = paths - motion.origin(times)[..., :3], (times[:, 0] / step).astype(int)
    # A chord lies within two steps of the table. No body moves twice as far as it does between the samples.
    moves = length(np.diff(places, axis=0))
    swing = LONGEST_CHORD**2 * length(places[:-2])
    room = reach + (2 * (moves[:-1] + moves[1:]) + swing)[rows]
    room += (2 * length(paths[:, 1] - paths[:, 0]) + LONGEST_CHORD**2 * length(paths[:, 0]))[:, None]
    apart = places[rows] - paths[:, :1]
    return np.nonzero(dot(apart, apart) < room**2)


def _bound(motion: Linear, points: Floats, step: Floats) -> Floats:
    """A lower bound on the distance from the origin, along chords that each take `step` seconds.

    The relative acceleration is at most (3 + 2 e) n² r + 2 n v, with n the anomaly's greatest rate.
    """
    chords, angle = length(np.diff(points, axis=-2)), motion.rate * step
    tide = 3 + 2 * motion.orbit.eccentricity
    sag = SAG_MARGIN * (tide * angle**2 * (length(points[..., :-1, :]) + chords) + 2 * angle * chords) / 8
    return np.asarray(chord_distance(points, sag).min(axis=-1) * (1 - ROUNDING))


def along(axes: Floats, vectors: Floats) -> Floats:
    """The vectors' components along axes given as rows."""
    return np.asarray(np.einsum("...ij,...j->...i", axes, vectors))


def out_of(axes: Floats, components: Floats) -> Floats:
    """The reverse of `along`."""
    return np.asarray(np.einsum("...ji,...j->...i", axes, components))


def _axes(states: Floats) -> Floats:
    radial, normal = unit(states[..., :3]), unit(np.cross(states[..., :3], states[..., 3:]))
    return np.stack([radial, np.cross(normal, radial), normal], axis=-2)


def _inverse_size(states: Floats, mu: float) -> Floats:
    """One over the semi-major axis."""
    return 2 / length(states[..., :3]) - dot(states[..., 3:], states[..., 3:]) / mu

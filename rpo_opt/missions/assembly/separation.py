"""Keep every pair of bodies apart at every instant, by moving waypoints and bending legs.

Between samples, a bound on the acceleration bounds each pair's distance from below. A crowded start fans out
first, crowded waypoints are moved apart, a leg that passes too close is bent by an impulse at half time, and
a hop that still fails is flown faster.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from rpo_opt.core.arrays import Floats, Ints, length
from rpo_opt.geometry.clearance import chord_distance
from rpo_opt.missions.assembly.legs import GroupLeg, LegDynamics, NoPlanError
from rpo_opt.solvers.watch import Watch

# Waypoints are set this many separations apart, to leave room for the paths through them.
WAYPOINT_ROOM = 1.5
PUSHES = 200
# Detours tried, in separations off the path at half time, and the random directions tried for each.
DETOUR_SIZES = 0.5 * 1.6 ** np.arange(16)
DIRECTIONS = 24
SWEEPS = 6
# Pairs of samples worked on at once, which bounds the memory.
BATCH = 200_000
# The share of the separation that rounding may take.
ROUNDING = 1e-9


class TooCloseError(NoPlanError):
    """No detour was found that parts two bodies."""


def clearances(dynamics: LegDynamics, relative: Floats, thrusts: Floats) -> Floats:
    """A lower bound on the distance at any instant, for relative paths (..., samples, 6) and thrusts."""
    least: Floats = chord_distance(relative[..., :3], _sag(dynamics, relative, thrusts)).min(axis=-1)
    return least


def _sag(dynamics: LegDynamics, paths: Floats, thrusts: Floats) -> Floats:
    """The most that a path strays from each chord: A h² / 8, with A its greatest acceleration there.

    With ω the orbit's peak rate, A ≤ |thrust| + (3 + 2e) ω² |r| + 2ω |v|. Within a step h from a sample,
    |v| ≤ |v₀| + A h and |r| ≤ |r₀| + |v₀| h + A h² / 2, which is solved for A.
    """
    h, rate = dynamics.times[1] - dynamics.times[0], dynamics.orbit.peak_rate
    gradient = (3 + 2 * dynamics.orbit.eccentricity) * rate**2
    distance, speed = length(paths[..., :-1, :3]), length(paths[..., :-1, 3:])
    known = length(thrusts)[..., None] + gradient * (distance + speed * h) + 2 * rate * speed
    sag: Floats = known / (1 - gradient * h**2 / 2 - 2 * rate * h) * h**2 / 8
    return sag


class Traffic:
    """Routes the legs of a formation. The central spacecraft is the last body, and never moves."""

    def __init__(self, names: list[str], separation: float, watch: Watch) -> None:
        self.names, self.separation = [*names, "the central spacecraft"], separation
        self._watch, self._random = watch, np.random.default_rng(watch.seed)

    def check_clock(self) -> None:
        """Give up at the time limit or on Ctrl-C."""
        if self._watch.stopped:
            raise NoPlanError(self._watch.reason)

    def spread(self, waypoints: Floats) -> Floats:
        """The waypoints, with those that crowd each other or the centre pushed apart."""
        points, room = np.vstack([waypoints, np.zeros(3)]), WAYPOINT_ROOM * self.separation
        for _ in range(PUSHES if room else 0):
            first, second = KDTree(points).query_pairs(room, output_type="ndarray").T
            if not len(first):
                break
            # The noise gives a direction to points that coincide.
            gaps = points[first] - points[second] + self._random.normal(0, 1e-3 * room, (len(first), 3))
            pushes = gaps * (1.1 * room / length(gaps) - 1)[:, None] / 2
            np.add.at(points, first, pushes)
            np.add.at(points, second, -pushes)
            points[-1] = 0
        return points[:-1]

    def loosen(self, positions: Floats) -> Floats:
        """The positions with each crowd enlarged about its middle, so that all its distances grow at once."""
        points = np.vstack([positions, np.zeros(3)])
        count, crowds = connected_components(cdist(points, points) < WAYPOINT_ROOM * self.separation)
        middles = np.array([points[crowds == crowd].mean(axis=0) for crowd in range(count)])
        middles[crowds[-1]] = 0
        loose: Floats = positions + (positions - middles[crowds[:-1]])
        return loose

    def route(
        self, dynamics: LegDynamics, origins: Floats, goals: Floats, held: np.ndarray | None = None
    ) -> GroupLeg:
        """The leg to the goals, with a detour for each segment that would pass too close to another body."""
        self.check_clock()
        paths, thrusts = dynamics.join(origins, goals, np.zeros(len(goals), bool) if held is None else held)
        paths, thrusts = np.concatenate([paths, 0 * paths[:1]]), np.vstack([thrusts, np.zeros(3)])
        kicks = np.zeros_like(origins)
        for sweep in range(SWEEPS + 1):
            pairs = self._close_pairs(dynamics, paths, thrusts)
            if not len(pairs):
                return GroupLeg(
                    dynamics.start,
                    dynamics.end,
                    paths[:-1, 0].copy(),
                    thrusts[:-1],
                    kicks,
                    paths[:-1, -1].copy(),
                )
            if sweep == SWEEPS:
                break
            for pair in pairs:
                self.check_clock()
                if self._shortfalls(dynamics, paths, thrusts, pair[:1], pair[1:]).any():
                    # The two take turns, since one of them may be hemmed in.
                    mover = pair[0 if pair[1] == len(kicks) else sweep % 2]
                    kick = self._detour(dynamics, paths, thrusts, mover)
                    kicks[mover] += kick
                    paths[mover] += dynamics.detour @ kick
        first, second = (self.names[body] for body in pairs[0])
        raise TooCloseError(
            f"No route was found that keeps {first} and {second} {self.separation:g} m apart between "
            f"{dynamics.start:.6g} s and {dynamics.end:.6g} s. Use more pulses, a greater mirror.expansion "
            "or a smaller min_separation."
        )

    def _boxes(self, dynamics: LegDynamics, paths: Floats, thrusts: Floats) -> tuple[Floats, Floats]:
        """Corners of boxes round the paths. Bodies whose boxes do not meet stay apart."""
        margin = _sag(dynamics, paths, thrusts).max(axis=-1)[:, None] + self.separation / 2
        return paths[..., :3].min(axis=1) - margin, paths[..., :3].max(axis=1) + margin

    def _close_pairs(self, dynamics: LegDynamics, paths: Floats, thrusts: Floats) -> Ints:
        if not self.separation:
            return np.zeros((0, 2), int)
        low, high = self._boxes(dynamics, paths, thrusts)
        reaches = np.logical_and.reduce([low[:, None, axis] <= high[:, axis] for axis in range(3)])
        pairs = np.argwhere(np.triu(reaches & reaches.T, 1))
        batches = np.array_split(pairs, len(pairs) * len(dynamics.times) // BATCH + 1)
        return np.vstack([some[self._shortfalls(dynamics, paths, thrusts, *some.T) > 0] for some in batches])

    def _shortfalls(
        self, dynamics: LegDynamics, paths: Floats, thrusts: Floats, first: Ints, second: Ints
    ) -> Floats:
        least = clearances(dynamics, paths[first] - paths[second], thrusts[first] - thrusts[second])
        return self._lack(least)

    def _lack(self, distances: Floats) -> Floats:
        return np.maximum(self.separation * (1 - ROUNDING) - distances, 0)

    def _detour(self, dynamics: LegDynamics, paths: Floats, thrusts: Floats, mover: int) -> Floats:
        """The smallest half-time impulse found that clears every body, or else the one that comes nearest."""
        low, high = self._boxes(dynamics, paths, thrusts)
        reach = np.linalg.norm(dynamics.detour[len(dynamics.times) // 2, :3], 2)
        best, least = np.zeros(3), np.inf
        for size in (0, *DETOUR_SIZES):
            kicks = self._random.normal(size=(DIRECTIONS if size else 1, 3))
            kicks *= size * self.separation / reach / length(kicks)[:, None]
            tries = paths[mover] + dynamics.detours(kicks)
            own_low, own_high = self._boxes(dynamics, tries, thrusts[mover])
            near = np.asarray(((own_low[:, None] <= high) & (low <= own_high[:, None])).all(axis=-1))
            near[:, mover] = False
            tried, other = np.nonzero(near)
            gaps = clearances(dynamics, tries[tried] - paths[other], thrusts[mover] - thrusts[other])
            faults = np.bincount(tried, self._lack(gaps), len(kicks))
            if faults.min() == 0:
                return np.asarray(kicks[faults.argmin()])
            # A wide detour that still fails must gain much, or failures would fling segments far away.
            if (score := faults.min() * (1 + size / 4)) < least:
                best, least = kicks[faults.argmin()], score
        return best

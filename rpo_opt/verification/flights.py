"""Fly one vehicle many times at once under random errors: open loop, or under its plan's guidance.

Each flight is held as its deviation from the planned path, at the ends of the smooth pieces of that path.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.core.uncertainty import Uncertainty
from rpo_opt.dynamics.gravity import origin_path
from rpo_opt.verification.replay import timetable
from rpo_opt.verification.scenario import Course, Thrusters

# Times that differ by less than this many seconds differ only by rounding.
SAME_TIME = 1e-6


class Deviations(NamedTuple):
    """The flown states (breakpoint, run, 6) less the planned, before and after all impulses then.

    `between` has them, by breakpoint, between two planned impulses at one time. `delta_v` is each run's cost.
    """

    before: Floats
    after: Floats
    between: dict[int, Floats]
    delta_v: Floats


class Flyer:
    """One vehicle. `responses` (piece, 6, 9) carry a deviation and an error of thrust across each piece."""

    def __init__(
        self,
        course: Course,
        breakpoints: Floats,
        responses: Floats,
        start: Sequence[float],
        part: VehiclePlan,
        thrusters: Thrusters,
    ) -> None:
        self.part, self.path = part, course.propagator.fly(start, part)
        self._breakpoints, self._responses, self._thrusters = breakpoints, responses, thrusters
        _, jumps, self._thrust = timetable(breakpoints, part.impulses, part.burns)
        self._planned = self.path.states(breakpoints)
        self._arriving = self._planned - jumps
        self.kicks: dict[int, list[Floats]] = {}
        for impulse in part.impulses:
            self.kicks.setdefault(self.index(impulse.time), []).append(np.array(impulse.delta_v))
        self._gains = {self.index(each.time): np.array(each.gain) for each in part.guidance}
        # Burns that follow without a pause are one firing, or a finer grid would average their errors away.
        self._ignitions, busy = set[int](), -np.inf
        for burn in sorted(part.burns, key=lambda burn: burn.start):
            self._ignitions |= {self.index(burn.start)} if burn.start > busy + SAME_TIME else set()
            busy = max(busy, burn.end)
        self._grid = [self.index(time) for time in course.grid_times]
        self._filters: dict[Uncertainty, dict[int, Floats]] = {}
        self._true = None
        if (true := course.true_propagator or course.propagator).forces:
            pieces = origin_path(true.orbit, true.duration, true.forces).pieces(breakpoints)
            self._true = pieces, true.forces_on(part.name)
            if course.propagator.forces:
                # Flown in the same pieces, the plan itself has no deviation, not even by rounding.
                for piece, thrust in enumerate(self._thrust[:-1, None]):
                    ends = pieces[piece].fly(self._true[1], self._planned[piece, None], thrust)
                    self._arriving[piece + 1] = ends[0, -1]

    def index(self, time: float) -> int:
        """The last breakpoint that is no later than this time, give or take rounding."""
        return max(int(np.searchsorted(self._breakpoints, time + SAME_TIME)) - 1, 0)

    def fly(self, errors: Uncertainty, random: np.random.Generator, runs: int) -> Deviations:
        """Fly so many times."""
        before, after = np.empty((2, len(self._breakpoints), runs, 6))
        between, spent, order = {}, np.zeros(runs), self._thrusters.fuel_norm
        state = random.normal(0, np.repeat([errors.position, errors.velocity], 3), (runs, 6))
        estimate, unmodelled, engine = np.zeros((runs, 6)), np.zeros((runs, 3)), _Firing.exact(runs)
        if errors not in self._filters:
            self._filters[errors] = self._filter_weights(errors)
        weights, room = self._filters[errors], self._room_for_corrections()
        for index, thrust in enumerate(self._thrust):
            before[index] = state
            if index in room:
                unmodelled = random.normal(0, errors.acceleration, (runs, 3))
            if index in weights:
                ranges = length(self._planned[index, :3] + state[:, :3])[:, None]
                fix = state[:, :3] + (errors.fix + errors.fix_per_range * ranges) * random.normal(
                    size=(runs, 3)
                )
                estimate += (fix - estimate[:, :3]) @ weights[index].T
            for number, kick in enumerate(self.kicks.get(index, ())):
                if number:
                    between[index] = state.copy()
                firing = _Firing.drawn(errors, random, runs)
                state[:, 3:] += firing.gives(kick) + firing.stray - kick
                spent += firing.size * np.linalg.norm(kick, order)
            if index in self._gains:
                command = -estimate @ self._gains[index].T
                sizes = np.linalg.norm(command, self._thrusters.thrust_norm, axis=1)
                command *= np.minimum(room.get(index, 0.0) / np.maximum(sizes, 1e-100), 1)[:, None]
                firing = _Firing.drawn(errors, random, runs)
                state[:, 3:] += firing.gives(command) + firing.stray
                estimate[:, 3:] += command
                spent += firing.size * np.linalg.norm(command, order, axis=1)
            if index in self._ignitions:
                engine = _Firing.drawn(errors, random, runs)
                state[:, 3:] += engine.stray
            after[index] = state
            if index < len(self._responses):
                pushed = engine.gives(thrust) + unmodelled if thrust.any() else unmodelled
                state, estimate = (
                    self._across(index, state, pushed),
                    estimate @ self._responses[index, :, :6].T,
                )
                duration = self._breakpoints[index + 1] - self._breakpoints[index]
                spent += engine.size * np.linalg.norm(thrust, order) * duration
        return Deviations(before, after, between, spent)

    def _across(self, piece: int, deviations: Floats, thrust: Floats) -> Floats:
        if self._true is None:
            return np.asarray(
                np.hstack([deviations, thrust - self._thrust[piece]]) @ self._responses[piece].T
            )
        pieces, forces = self._true
        ends = pieces[piece].fly(forces, self._planned[piece] + deviations, thrust)[:, -1]
        return np.asarray(ends - self._arriving[piece + 1])

    def _room_for_corrections(self) -> dict[int, float]:
        """At each grid time, the Δv that the thrust limit leaves beside the plan's own firing."""
        limit, norm = self._thrusters.limit, self._thrusters.thrust_norm
        burnt = np.linalg.norm(self._thrust[:-1], norm, axis=1) * np.diff(self._breakpoints)
        room = {}
        for index, following in zip(self._grid, [*self._grid[1:], len(burnt)], strict=False):
            kick = np.linalg.norm(self.kicks.get(index, [np.zeros(3)])[-1], norm)
            room[index] = max(limit - max(kick, burnt[index:following].sum()), 0.0)
        return room

    def _filter_weights(self, errors: Uncertainty) -> dict[int, Floats]:
        """The Kalman gain (6, 3) at each grid time; none without guidance.

        The filter knows the sizes of the errors, and takes those of each step's burn to be new.
        """
        if not self._gains:
            return {}
        covariance = np.diag(np.repeat([errors.position, errors.velocity], 3) ** 2)
        # What each source of error has done to the state since the last fix: the unmodelled acceleration,
        # the burn's size, and its direction.
        effects, weights, grid = np.zeros((6, 7)), {}, set(self._grid)
        for index, thrust in enumerate(self._thrust):
            if index in grid:
                covariance, effects = covariance + effects @ effects.T, np.zeros((6, 7))
                noise = (errors.fix + errors.fix_per_range * np.linalg.norm(self._planned[index, :3])) ** 2
                weights[index] = covariance[:, :3] @ np.linalg.pinv(covariance[:3, :3] + noise * np.eye(3))
                left = np.eye(6) - weights[index] @ np.eye(3, 6)
                covariance = left @ covariance @ left.T + noise * weights[index] @ weights[index].T
            kicks = self.kicks.get(index, [])
            firings = len(kicks) + (index in self._gains) + (index in self._ignitions)
            covariance[3:, 3:] += firings * errors.impulse**2 * np.eye(3)
            for kick in kicks:
                covariance[3:, 3:] += (spread := _execution_errors(errors, kick)) @ spread.T
            if index < len(self._responses):
                carry, push = np.split(self._responses[index], [6], axis=1)
                sources = np.hstack([errors.acceleration * np.eye(3), _execution_errors(errors, thrust)])
                covariance, effects = carry @ covariance @ carry.T, carry @ effects + push @ sources
        return weights


class _Firing(NamedTuple):
    """The errors of one firing in each run: its size as a multiple, its turn, and a stray Δv."""

    size: Floats
    turn: Floats
    stray: Floats

    @classmethod
    def exact(cls, runs: int) -> "_Firing":
        return cls(np.ones(runs), np.broadcast_to(np.eye(3), (runs, 3, 3)), np.zeros((runs, 3)))

    @classmethod
    def drawn(cls, errors: Uncertainty, random: np.random.Generator, runs: int) -> "_Firing":
        from scipy.spatial.transform import Rotation

        turn = Rotation.from_rotvec(random.normal(0, errors.pointing, (runs, 3))).as_matrix()
        size = np.maximum(random.normal(1, errors.thrust, runs), 0)
        return cls(size, turn, random.normal(0, errors.impulse, (runs, 3)))

    def gives(self, command: Floats) -> Floats:
        return np.asarray(self.size[:, None] * np.einsum("...ij,...j->...i", self.turn, command))


def _execution_errors(errors: Uncertainty, command: Floats) -> Floats:
    """The error (3, 4) that one standard deviation in size, and in a turn about each axis, makes."""
    x, y, z = errors.pointing * command
    return np.column_stack([errors.thrust * command, [[0, z, -y], [-z, 0, x], [y, -x, 0]]])

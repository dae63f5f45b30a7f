"""Fly one vehicle many times at once under random errors: open loop, or under its plan's guidance.

Each flight is held as its deviation from the planned path, at the ends of the smooth pieces of that path.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length, unit
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.core.uncertainty import Uncertainty
from rpo_opt.dynamics.gravity import origin_path
from rpo_opt.verification.replay import timetable
from rpo_opt.verification.scenario import Course, Thrusters

# Times that differ by less than this many seconds differ only by rounding.
SAME_TIME = 1e-6
# Under true forces, deviations within this share of the periapsis radius are carried linearly about the plan.
# That is ten times quicker, and errs by about this share of each deviation.
LINEAR = 3e-5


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
        self._true, self._linearised = None, dict[int, tuple[Floats, Floats]]()
        orbit = course.propagator.orbit
        self._small = LINEAR * orbit.size * (1 - orbit.eccentricity) * np.repeat([1.0, orbit.rate], 3)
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
        """Fly so many times. In here the runs lie along the last axis, which is several times quicker."""
        before, after = np.empty((2, len(self._breakpoints), 6, runs))
        between, spent, order = {}, np.zeros(runs), self._thrusters.fuel_norm
        state = np.repeat([errors.position, errors.velocity], 3)[:, None] * random.standard_normal((6, runs))
        estimate, unmodelled, engine = np.zeros((6, runs)), np.zeros((3, runs)), None
        if errors not in self._filters:
            self._filters[errors] = self._filter_weights(errors)
        weights, planned = self._filters[errors], self._planned_firings()
        for index, thrust in enumerate(self._thrust[..., None]):
            before[index] = state
            if index in planned:
                unmodelled = _noise(errors.acceleration, random, runs)
            if index in weights:
                ranges = length((self._planned[index, :3, None] + state[:3]).T) if errors.fix_per_range else 0
                fix = state[:3] + (errors.fix + errors.fix_per_range * ranges) * _noise(1.0, random, runs)
                estimate += weights[index] @ (fix - estimate[:3])
            for number, kick in enumerate(self.kicks.get(index, ())):
                if number:
                    between[index] = state.T.copy()
                firing = _Firing.drawn(errors, random, runs)
                state[3:] += firing.gives(kick[:, None]) + firing.stray - kick[:, None]
                spent += firing.size * np.linalg.norm(kick, order)
            if index in self._gains and index in planned:
                command = self._possible(-self._gains[index] @ estimate, *planned[index])
                firing = _Firing.drawn(errors, random, runs)
                state[3:] += firing.gives(command) + firing.stray
                estimate[3:] += command
                spent += firing.size * np.linalg.norm(command, order, axis=0)
            if index in self._ignitions:
                engine = _Firing.drawn(errors, random, runs)
                state[3:] += engine.stray
            after[index] = state
            if index < len(self._responses):
                pushed = unmodelled
                if engine and thrust.any():
                    pushed = pushed + engine.gives(thrust)
                    duration = self._breakpoints[index + 1] - self._breakpoints[index]
                    spent += engine.size * np.linalg.norm(thrust[:, 0], order) * duration
                state, estimate = self._across(index, state, pushed), self._responses[index, :, :6] @ estimate
        return Deviations(before.mT, after.mT, between, spent)

    def _across(self, piece: int, deviations: Floats, thrust: Floats) -> Floats:
        response, bias = self._responses[piece], np.zeros(1)
        if self._true is not None:
            if not (np.abs(deviations).max(axis=1) < self._small).all():
                return np.ascontiguousarray(self._truly(piece, deviations.T, thrust.T).T)
            if piece not in self._linearised:
                self._linearised[piece] = self._about_the_plan(piece)
            response, bias = self._linearised[piece]
        errors = thrust - self._thrust[piece, :, None]
        return np.asarray(response[:, :6] @ deviations + response[:, 6:] @ errors + bias)

    def _truly(self, piece: int, deviations: Floats, thrust: Floats) -> Floats:
        """The deviations (run, 6) at the end of a piece, under the true forces."""
        assert self._true is not None
        pieces, forces = self._true
        ends = pieces[piece].fly(forces, self._planned[piece] + deviations, thrust)[:, -1]
        return np.asarray(ends - self._arriving[piece + 1])

    def _about_the_plan(self, piece: int) -> tuple[Floats, Floats]:
        """The true response (6, 9) by central differences, and the deviation (6, 1) without any error."""
        sizes = np.append(self._small, self._small[3:] ** 2 / self._small[:3])
        nudges, thrust = np.vstack([np.diag(sizes), -np.diag(sizes)]), self._thrust[piece, None]
        ends = self._truly(piece, nudges[:, :6], thrust + nudges[:, 6:])
        return (ends[:9] - ends[9:]).T / (2 * sizes), self._truly(piece, np.zeros((1, 6)), thrust).T

    def _possible(self, command: Floats, planned: Floats, room: float) -> Floats:
        """The corrections (3, run), cut down to the `room` that the thrust limit leaves.

        Nor does one take a thruster's share of the `planned` firing below its least burn.
        """
        thrusters = self._thrusters
        if room < np.inf:
            sizes = np.linalg.norm(command, thrusters.thrust_norm, axis=0)
            command = command * np.minimum(room / np.maximum(sizes, 1e-100), 1)
        if least := thrusters.least:
            whole = planned[:, None] + command
            if thrusters.fuel_norm == 1:
                whole = np.where(np.abs(whole) < least, least * np.sign(planned)[:, None], whole)
            else:
                whole = np.where(length(whole.T) < least, least * planned.any() * unit(whole.T).T, whole)
            command = whole - planned[:, None]
        return command

    def _planned_firings(self) -> dict[int, tuple[Floats, float]]:
        """At each grid time, the Δv that a correction joins, and how much more the thrust limit allows."""
        limit, norm = self._thrusters.limit, self._thrusters.thrust_norm
        burnt, firings = self._thrust[:-1] * np.diff(self._breakpoints)[:, None], {}
        sizes = np.linalg.norm(burnt, norm, axis=1)
        for index, following in zip(self._grid, [*self._grid[1:], len(burnt)], strict=False):
            kick = self.kicks[index][-1] if index in self.kicks else burnt[index:following].sum(axis=0)
            used = max(float(np.linalg.norm(kick, norm)), sizes[index:following].sum())
            firings[index] = kick, max(limit - used, 0.0)
        return firings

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
    """The errors of one firing in each run: its size as a multiple, its rotation vector, and a stray Δv."""

    size: Floats
    turn: Floats
    stray: Floats

    @classmethod
    def drawn(cls, errors: Uncertainty, random: np.random.Generator, runs: int) -> "_Firing":
        size = np.maximum(random.normal(1, errors.thrust, runs), 0)
        return cls(size, _noise(errors.pointing, random, runs), _noise(errors.impulse, random, runs))

    def gives(self, command: Floats) -> Floats:
        """By Rodrigues' formula in its rational form, which needs one tangent and no other function."""
        angle = np.maximum(length(self.turn.T), 1e-100)
        tangent = np.tan(angle / 2)
        gibbs = self.turn * (tangent / angle)
        across = _cross(gibbs, command)
        return np.asarray(self.size * (command + 2 / (1 + tangent**2) * (across + _cross(gibbs, across))))


def _noise(deviation: float, random: np.random.Generator, runs: int) -> Floats:
    return deviation * random.standard_normal((3, runs)) if deviation else np.zeros((3, runs))


def _cross(one: Floats, other: Floats) -> Floats:
    """Along the first axis. `np.cross` takes three times as long."""
    (a, b, c), (x, y, z) = one, other
    return np.array([b * z - c * y, c * x - a * z, a * y - b * x])


def _execution_errors(errors: Uncertainty, command: Floats) -> Floats:
    """The error (3, 4) that one standard deviation in size, and in a turn about each axis, makes."""
    x, y, z = errors.pointing * command
    return np.column_stack([errors.thrust * command, [[0, z, -y], [-z, 0, x], [y, -x, 0]]])

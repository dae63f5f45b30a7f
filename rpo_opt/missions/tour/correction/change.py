"""One round of correction: a cone program for the change of one vehicle's burns, about its present path.

The unknowns are the changes of the burns, and of the state at each node that a row refers to. States are
carried back to time zero, where the effects of burns simply add, in axes that burns move equally. That keeps
the program sparse, and well scaled over hundreds of orbits. Its scale is the size of the change that is
expected, which is how the rounds reach the last digits.
"""

from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints, dot, length, unit
from rpo_opt.missions.tour.constraints import CONSTRAINTS
from rpo_opt.missions.tour.correction.cone_program import ConeProgram
from rpo_opt.missions.tour.correction.margins import Rows
from rpo_opt.missions.tour.correction.shooting import Shooting
from rpo_opt.missions.tour.slots import Slots

# Prices, beside 1 for a unit of change. Rules are priced, not imposed, since some points cannot be moved.
FUEL_PRICE, NEW_BURN_PRICE, BREACH_PRICE = 0.5, 3.0, 3e3
# A limit this many units away cannot be reached in one round, and would only spoil the scaling.
OUT_OF_REACH = 1e4
# Stated first are the rows within so many units of their limits, and so many of the tightest. After so many
# tries, all within reach are.
CLOSE_MENDING, CLOSE_ECONOMISING, TIGHTEST, LAZY_TRIES = 30.0, 0.02, 80, 3
# To a change this many times smaller than a cone of thrust, its side is a plane.
FLAT = 100.0
# An interior-point method leaves no burn at exactly zero. Below this share of the largest, one is dropped.
SPECK = 1e-5
# Added to the spread of the burns' effects, as a share of it, in case there is a way that none of them moves.
RIDGE = 1e-10
# What ECOS may settle for, at the first try and the second. The next round sees whatever error is left.
ROUGH = [{"feastol_inacc": 1e-6, "abstol_inacc": gap, "reltol_inacc": gap} for gap in (1e-5, 0.05)]
# A requirement on a burn holds if it is met to this share of the burn.
REQUIREMENT_TOLERANCE = 1e-7


class Step(NamedTuple):
    """The new burns (segments, 3), the changes of the nodes, and the deepest breach that is left, in m."""

    delta_v: Floats
    changes: Floats
    breach: float


class Round:
    """The vehicle's matches, its rules and the limits on its burns, each linear in the changes."""

    def __init__(self, shooting: Shooting, rules: Rows) -> None:
        self.shooting, line, mission = shooting, shooting.timeline, shooting.scene.mission
        # In this time a change of velocity becomes one of position.
        self._time = min(mission.duration, 1 / mission.orbit.rate)
        self._metres = np.repeat([1.0, self._time], 3)
        self._width = 1 if shooting.vehicle.fuel_norm == "l1" else 3
        self._round_caps = shooting.vehicle.thrust_norm == "l2"
        ends = np.where(line.kicks, line.times[:-1], line.times[1:])
        free = np.repeat(line.free[:, None], 3, axis=1)
        self.slots = Slots(line.times[:-1], ends, line.holding, line.delta_v, shooting.nodes[:-1], free)
        for constraint in CONSTRAINTS:
            constraint.limit_burns(shooting.scene, shooting.vehicle, self.slots)
        # What closing the gaps between the segments does, with no change of any burn.
        self._closing = closing = shooting.carried(shooting.gaps)
        self._misses = (shooting.misses() - closing) * self._metres
        # A thruster that may not fire cannot hold the velocity along its axis.
        self._matched = line.matched.copy()
        self._matched[1:, 3:] &= self.slots.free | ~line.holding[:, None]

        # What each burn adds to the state in the program's axes, and what that state means at each node.
        effects = self._metres[:, None] * (shooting.undrifts[1:] @ shooting.effects)
        spread = np.einsum("kia,kja->ij", effects, effects) / len(effects)
        axes = np.linalg.cholesky(spread + RIDGE * np.trace(spread) * np.eye(6))
        self._effects, self._meanings = (
            np.linalg.solve(axes, effects),
            shooting.drifts @ (axes / self._metres[:, None]),
        )

        # Each soft row is value + slopes · (the changes of a segment's first state and burn) ≥ 0, in metres.
        segments, moves, effects = shooting.responses(rules.times)
        slopes = (rules.normals[:, None] @ np.concatenate([moves, effects], axis=-1))[:, 0]
        rows = [(segments, rules.values, slopes, np.full(len(segments), np.inf))]
        for chosen, values, by_burn, by_state in self.slots.requirements:
            slopes = np.hstack([by_state, by_burn])
            size = np.linalg.norm(slopes / np.repeat([1.0, self._time], [3, 6]), axis=1) + 1e-300
            slack = REQUIREMENT_TOLERANCE * self._time * length(line.delta_v[chosen])
            rows.append((chosen, values / size, slopes / size[:, None], slack))
        self._segments, values, self._slopes, self._slack = map(np.concatenate, zip(*rows, strict=True))
        self._values = values + (self._slopes[:, :6] * closing[self._segments]).sum(axis=1)

    @property
    def miss(self) -> float:
        """The widest miss of a match, or of a node by a single flight, in metres."""
        return float(np.abs(np.append(self._misses[self._matched], self._closing[:, :3])).max())

    def keeps_rules(self, tolerance: float) -> bool:
        """Whether no rule is broken by more than this many metres."""
        return bool((self._values >= -np.minimum(self._slack, tolerance)).all())

    def mend(self, tolerance: float) -> Step | None:
        """The least change that meets the matches and keeps the rules; None if the matches cannot be met."""
        values = self._forgiven(tolerance)
        if self.miss < tolerance / 100 and values.min(initial=0) == 0:
            return Step(self.slots.delta_v, self._closing, 0.0)
        breach = -values.min(initial=0)
        scale = max(
            np.abs(self._matches()[2]).max(initial=0), breach / self._time, 1e-4 * tolerance / self._time
        )
        step = self._solve(values, scale, None, igniting=False)
        if self.slots.least and (step is None or step.breach > max(tolerance, breach / 2)):
            # Too few thrusters fire to steer by, so others must, each by at least the least burn.
            return self._solve(values, scale, None, igniting=True) or step
        return step

    def economise(self, tolerance: float, inertia: float) -> Step | None:
        """The burns of least fuel, where each unit of change costs `inertia` more."""
        scale = max(float(length(self.slots.delta_v).max()), self.miss / self._time * SPECK)
        return self._solve(self._forgiven(tolerance), scale, inertia, igniting=False) if scale else None

    def _forgiven(self, tolerance: float) -> Floats:
        """The rows' values without the breaches that are too small to matter, and may be costly to mend."""
        matters = self._values < -np.minimum(self._slack, tolerance) / 2
        return np.asarray(np.where(matters, self._values, self._values.clip(0)))

    def _solve(self, values: Floats, scale: float, inertia: float | None, *, igniting: bool) -> Step | None:
        """Most rows never bind. It starts from the tightest, and adds those that the step comes near."""
        metres = scale * self._time
        close = metres * (CLOSE_MENDING if inertia is None else CLOSE_ECONOMISING)
        reachable, stated = values < OUT_OF_REACH * metres, values < close
        stated[np.argsort(values)[:TIGHTEST]] = True
        stated &= reachable
        for _ in range(LAZY_TRIES):
            if (step := self._step(values, stated, scale, inertia, igniting=igniting)) is None:
                break
            changes = np.hstack([(step.changes - self._closing)[:-1], step.delta_v - self.slots.delta_v])
            after = values + dot(self._slopes, changes[self._segments])
            if not (after[reachable & ~stated] < 0).any():
                return step
            stated = stated | (reachable & (after < close))
        return self._step(values, reachable, scale, inertia, igniting=igniting)

    def _step(
        self, values: Floats, near: Flags, scale: float, inertia: float | None, *, igniting: bool
    ) -> Step | None:
        """The best step under the rows that are `near`."""
        shooting, slots, program = self.shooting, self.slots, ConeProgram()
        metres, pulses = scale * self._time, slots.delta_v.reshape(-1, self._width)
        idle, holding = np.asarray(~pulses.any(axis=1)), np.repeat(slots.holding, 3 // self._width)
        free = slots.free
        if slots.least:
            # A new firing is raised to the least burn afterwards, which no requirement on it would see.
            barred = np.isin(np.arange(len(free)), [k for each in slots.requirements for k in each.slots])
            free = free & ~(np.repeat(idle, self._width).reshape(-1, 3) & (barred | (not igniting))[:, None])
        burns = program.unknowns(free)
        (nodes, normals, misses), segments = self._matches(), self._segments[near]
        used = np.isin(np.arange(len(shooting.nodes)), np.append(nodes, segments))
        used[0] = False
        states = program.unknowns(used[:, None].repeat(6, axis=1))
        # Each state is the one before it, plus the effects of the burns between.
        last = np.flatnonzero(used).max(initial=0)
        sums = 6 * used.cumsum()[:last, None, None] + np.arange(6)[:, None]
        program.add(
            "zero",
            np.stack([states[used], np.vstack([states[0], states[used]])[:-1]], -1),
            np.array([-1.0, 1.0]),
            0.0,
        )
        program.extend("zero", sums, burns[:last, None], self._effects[:last])
        program.add("zero", states[nodes], normals, -misses / scale)

        breaches = program.unknowns(near, BREACH_PRICE)[near, None]
        by_state = (self._slopes[near, None, :6] @ self._meanings[segments])[:, 0]
        slopes = np.hstack(
            [by_state / self._time, self._slopes[near, 6:] / self._time, np.ones(breaches.shape)]
        )
        program.add(
            "positive",
            np.hstack([states[segments], burns[segments], breaches]),
            slopes,
            values[near] / metres,
        )
        program.add("positive", breaches, 1.0, 0.0)

        thrusters, directions = burns.reshape(-1, self._width), unit(pulses)
        movable = thrusters.max(axis=1) >= 0
        if inertia is None:
            program.norms(thrusters[movable], 0.0, np.where(idle, NEW_BURN_PRICE, 1.0)[movable])
            program.charge(thrusters, FUEL_PRICE * directions)
        else:
            sizes = program.norms(thrusters[movable], pulses[movable] / scale, 1 + inertia * idle[movable])
            program.norms(thrusters[movable & ~idle & ~holding], 0.0, inertia)
        if slots.least:
            room = (length(pulses) - slots.least).clip(0) / scale
            firing = movable & ~idle & ~holding & (room < OUT_OF_REACH)
            program.add("positive", thrusters[firing], directions[firing], room[firing])
        if inertia is not None and slots.caps is not None and self._width == 3 and self._round_caps:
            # The fuel's cones already measure the burns' lengths.
            program.add(
                "positive", sizes[:, None], -1.0, (slots.caps[movable] / scale).clip(max=OUT_OF_REACH)
            )
        else:
            self._add_caps(program, burns, scale)

        if (found := program.solve(ROUGH)) is None:
            return None
        delta_v = self._tidied(scale * found[burns], inertia is not None)
        pushes = (shooting.effects @ (delta_v - slots.delta_v)[..., None])[..., 0]
        if igniting:
            lit = (idle & ~holding)[:, None] * delta_v.reshape(-1, self._width)
            delta_v = delta_v + (unit(lit) * (slots.least - length(lit)).clip(0)[:, None]).reshape(-1, 3)
        return Step(
            delta_v, self._closing + shooting.carried(pushes), metres * found[breaches].max(initial=0)
        )

    def _matches(self) -> tuple[Ints, Floats, Floats]:
        """The matches as normal · (the program's state at a node) = miss, with orthonormal rows at each."""
        found = [(np.zeros(0, np.int64), np.zeros((0, 6)), np.zeros(0))]
        for axes in np.unique(self._matched[self._matched.any(axis=1)], axis=0):
            nodes = np.flatnonzero((self._matched == axes).all(axis=1))
            rows = (self._metres[:, None] * self._meanings[nodes])[:, axes]
            normals, scales = np.linalg.qr(rows.swapaxes(1, 2))
            misses = np.linalg.solve(scales.swapaxes(1, 2), self._misses[nodes][:, axes, None])
            found.append((nodes.repeat(axes.sum()), normals.swapaxes(1, 2).reshape(-1, 6), misses.ravel()))
        nodes, normals, misses = map(np.concatenate, zip(*found, strict=True))
        return nodes, normals, misses

    def _add_caps(self, program: ConeProgram, burns: Ints, scale: float) -> None:
        if self.slots.caps is None:
            return
        caps, now, movable = self.slots.caps / scale, self.slots.delta_v / scale, burns.max(axis=1) >= 0
        if not self._round_caps:
            for sign in (1.0, -1.0):
                room = caps[:, None] - sign * now
                near = (burns >= 0) & (room < OUT_OF_REACH)
                program.add("positive", burns[near, None], -sign, room[near])
            return
        cones, room = movable & (caps < FLAT), caps - length(now)
        planes = movable & ~cones & (room < OUT_OF_REACH)
        columns = np.pad(burns[cones], ((0, 0), (1, 0)), constant_values=-1)
        program.add("cone", columns[..., None], 1.0, np.column_stack([caps[cones], now[cones]]))
        program.add("positive", burns[planes], -unit(now[planes]), room[planes])

    def _tidied(self, change: Floats, economising: bool) -> Floats:
        """The new burns, without specks and within their caps."""
        old, caps = self.slots.delta_v, self.slots.caps
        pulses = (old + change).reshape(-1, self._width)
        sizes, holding = length(pulses), np.repeat(self.slots.holding, 3 // self._width)
        largest = sizes.max() if economising else np.abs(change).max()
        pulses[(sizes < SPECK * largest) & ~holding] = 0
        new = np.where(self.slots.free, pulses.reshape(-1, 3), old)
        if caps is None:
            return new
        if not self._round_caps:
            return new.clip(-caps[:, None], caps[:, None])
        return np.asarray(new * (caps / np.maximum(length(new), caps))[:, None])

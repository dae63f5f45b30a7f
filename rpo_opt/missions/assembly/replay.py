"""An assembly plan as numerical integration flies it, for the checks and the plots.

All segments share one integration of the linear equations, and are flown a batch of pieces at a time, so
that memory does not grow with the length of the plan.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan
from rpo_opt.dynamics.forces import TWO_BODY
from rpo_opt.missions.assembly.attitude import FLIGHT_ROUNDS, GAIN, MAX_HOLD_ROUNDS, MAX_RATE, PERIOD, one_way
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.verification.checks import TIME_TOLERANCE, allowed_distance
from rpo_opt.verification.propagator import Propagator, fixed_point
from rpo_opt.verification.reference import NODES, knots
from rpo_opt.verification.replay import responses
from rpo_opt.verification.scenario import (
    Course,
    Hazard,
    Scenario,
    among_points,
    separation_hazards,
)
from rpo_opt.verification.schedule import parts_of, roster_faults, time_faults

MAX_ORBITS = 2000
BATCH = 64
DEGREE = len(NODES) - 1


def bernstein(fractions: Floats) -> Floats:
    """The weights (fractions, 8) of a piece's control points, at fractions of the piece."""
    powers, share = np.arange(DEGREE + 1), fractions[:, None]
    counts = np.array([math.comb(DEGREE, power) for power in range(DEGREE + 1)])
    return np.asarray(counts * share**powers * (1 - share) ** (DEGREE - powers))


_TO_CONTROLS = np.linalg.inv(bernstein(NODES))


class Batch(NamedTuple):
    """Pieces from number `first` on. Each path lies in the hull of its `controls` (pieces, segments, 8, 3).

    `velocities` (pieces, segments, 3) hold at each piece's start, after the impulses given then.
    """

    first: int
    starts: Floats
    lengths: Floats
    controls: Floats
    velocities: Floats

    def sample(self, times: Floats, positions: Floats) -> None:
        """Fill in those `positions` (times, segments, 3) whose times have been reached."""
        due = np.flatnonzero(times >= self.starts[0])
        due = due[times[due] <= (self.starts[-1] + self.lengths[-1]) * (1 + TIME_TOLERANCE)]
        piece = np.searchsorted(self.starts, times[due], side="right") - 1
        fractions = (times[due] - self.starts[piece]) / np.where(self.lengths > 0, self.lengths, 1)[piece]
        positions[due] = np.einsum("tk,tskx->tsx", bernstein(fractions), self.controls[piece])


class Spans(NamedTuple):
    """Vectors that each belong to one segment, from piece `first` up to piece `last`."""

    owners: Ints
    first: Ints
    last: Ints
    vectors: Floats

    def within(self, first: int, count: int) -> tuple[Ints, Ints]:
        """Each span and piece that meet among `count` pieces from `first`; pieces are counted from there."""
        near = np.flatnonzero((self.first < first + count) & (self.last > first))
        pieces = first + np.arange(count)
        span, piece = np.nonzero((self.first[near, None] <= pieces) & (pieces < self.last[near, None]))
        return near[span], piece


class AssemblyReplay:
    """A plan without `schedule_faults`. `parts` are in the order of the mission's segments."""

    def __init__(self, mission: Assembly, plan: Plan) -> None:
        self.mission, self.parts = mission, parts_of(plan, mission.vehicles)
        self.number = {name: index for index, name in enumerate(mission.mirror.slots.names)}
        self.slots = np.array([self.number[part.visits[-1].target] for part in self.parts])
        self.settled = max(part.visits[-1].start for part in self.parts)
        self.end = _end(plan)
        places, owned = mission.mirror.slots.positions, list(enumerate(self.parts))
        tables = [
            np.reshape(rows, (-1, 6))
            for rows in (
                [(i, k.time, k.time, *k.delta_v) for i, part in owned for k in part.impulses],
                [(i, b.start, b.end, *b.acceleration) for i, part in owned for b in part.burns],
                [(i, v.start, v.end, *places[self.number[v.target]]) for i, p in owned for v in p.visits],
            )
        ]
        events = np.concatenate([table[:, 1:3].ravel() for table in tables])
        self.breakpoints = np.union1d(knots(mission.orbit, self.end), np.minimum(events, self.end))
        kicks, self.burns, self.stays = map(self._spans, tables)
        self.kicks = kicks._replace(last=kicks.first + 1)

    def _spans(self, table: Floats) -> Spans:
        first, last = np.searchsorted(self.breakpoints[:-1], table[:, 1:3].T)
        return Spans(table[:, 0].astype(np.int64), first, last, table[:, 3:])

    def batches(self) -> Iterator[Batch]:
        """Fly the plan. The last piece has no length, and is the end state alone."""
        states = np.array([each.state for each in self.mission.vehicles])
        lengths = np.diff(self.breakpoints, append=self.end)
        for first in range(0, len(lengths), BATCH):
            count = min(BATCH, len(lengths) - first)
            changes = np.zeros((count, len(NODES), 6, 9))
            flown = responses(self.mission.orbit, self.breakpoints[first : first + count + 1])
            changes[: len(flown)] = flown
            inputs = np.zeros((count, len(states), 9))
            for spans, columns in ((self.kicks, slice(3, 6)), (self.burns, slice(6, 9))):
                span, pieces = spans.within(first, count)
                np.add.at(inputs[..., columns], (pieces, spans.owners[span]), spans.vectors[span])
            for given, change in zip(inputs, changes, strict=True):
                given[:, :6] += states
                states = given[:, :6] + given @ change[-1].T
            weights = np.einsum("kn,pnxu->pukx", _TO_CONTROLS, changes[:, :, :3]).reshape(count, 9, -1)
            controls = (inputs @ weights).reshape(count, len(states), -1, 3) + inputs[:, :, None, :3]
            chosen = slice(first, first + count)
            yield Batch(first, self.breakpoints[chosen], lengths[chosen], controls, inputs[..., 3:6])

    def positions(self, times: Floats) -> Floats:
        """The positions (times, segments, 3) at times from zero to the end."""
        positions = np.full((len(times), len(self.parts), 3), np.nan)
        for batch in self.batches():
            batch.sample(times, positions)
        return positions


def round_times(replay: AssemblyReplay) -> Floats:
    """The times of the rounds, and then the end of the plan."""
    flight = replay.settled * np.arange(FLIGHT_ROUNDS) / FLIGHT_ROUNDS
    hold = replay.settled + PERIOD * np.arange(MAX_HOLD_ROUNDS)
    return np.concatenate([flight, hold[hold < replay.end], [replay.end]])


def turn(replay: AssemblyReplay, times: Floats, positions: Floats) -> tuple[Floats, Floats]:
    """The attitudes (rounds, segments, 4) as quaternions, and their angles from those of the final slots.

    This flies the consensus law on the replayed paths. It shares only the law's constants, and its rule for
    half turns, with the planner.
    """
    mission = replay.mission
    attitudes = Rotation.from_euler("ZYX", [(each.yaw, each.pitch, each.roll) for each in mission.vehicles])
    # The leader's comes last, where the aim of −1 finds it.
    undone = Rotation.from_matrix(np.vstack([mission.mirror.slots.attitudes, [np.eye(3)]])).inv()
    aims, hops, history = _aims(replay, times), np.full(len(attitudes), np.inf), [attitudes]
    for index, period in enumerate(np.diff(times)):
        bodies = np.vstack([positions[index], np.zeros(3)])
        heard = np.where(cdist(bodies[:-1], bodies) <= mission.reach, np.append(hops, 0), np.inf)
        np.fill_diagonal(heard, np.inf)
        hops = 1 + heard.min(axis=1)
        follower, guide = np.nonzero(heard < hops[:, None])
        if len(follower):
            offsets = Rotation.concatenate([attitudes * undone[aims[index]], Rotation.identity(1)])
            gaps = one_way((offsets[guide] * offsets[follower].inv()).as_rotvec())
            sums = np.stack([np.bincount(follower, gap, len(hops)) for gap in gaps.T], axis=1)
            turns = GAIN * sums / np.bincount(follower, minlength=len(hops)).clip(1)[:, None]
            sizes = np.linalg.norm(turns, axis=1, keepdims=True)
            turns *= sizes.clip(0, MAX_RATE * period) / sizes.clip(1e-300)
            attitudes = Rotation.from_rotvec(turns) * attitudes
        history.append(attitudes)
    misses = [(each * undone[replay.slots]).magnitude() for each in history]
    return np.array([each.as_quat() for each in history]), np.array(misses)


def _aims(replay: AssemblyReplay, times: Floats) -> Ints:
    """The slot (rounds, segments) that each segment last reached; −1 before its first."""
    aims = []
    for part in replay.parts:
        slots = np.array([-1, *(replay.number[visit.target] for visit in part.visits)])
        aims.append(slots[np.searchsorted([visit.start for visit in part.visits], times, side="right")])
    return np.transpose(aims)


def schedule_faults(mission: Assembly, plan: Plan) -> Iterator[str]:
    """What keeps the plan from being flown at all."""
    if faults := roster_faults(plan, mission.vehicles, set(mission.mirror.slots.names)):
        yield from faults
    elif idle := [part.name for part in plan.vehicles if not part.visits]:
        yield from (f"{shown(name)} visits no slot" for name in idle)
    elif not 0 < (end := _end(plan)) <= MAX_ORBITS * mission.orbit.period:
        yield f"the plan ends at {end:.10g} s, which is not within {MAX_ORBITS} orbits after the start"
    else:
        for part in plan.vehicles:
            yield from time_faults(part, end)
            if any(one.start > other.start for one, other in pairwise(part.visits)):
                yield f"the visits of {shown(part.name)} are out of order"
            if (last := part.visits[-1].end) < end * (1 - TIME_TOLERANCE):
                yield f"{shown(part.name)} ends its last visit at {last:.10g} s, and others at {end:.10g} s"


def _end(plan: Plan) -> float:
    return max(part.visits[-1].end for part in plan.vehicles)


def scenario(mission: Assembly, plan: Plan, real: bool) -> Scenario:
    """The slots are the targets."""
    propagator, slots = (
        Propagator(mission.orbit, _end(plan), TWO_BODY if real else None),
        mission.mirror.slots,
    )
    return among_points(
        plan, mission.vehicles, propagator, dict(zip(slots.names, slots.positions, strict=True))
    )


def course(mission: Assembly, plan: Plan) -> Course:
    """The segments keep apart from each other, and from the central spacecraft."""
    count, centre = len(mission.vehicles), fixed_point((0, 0, 0))
    hazards = separation_hazards(count, mission.min_separation)
    for pairs in hazards.values():
        pairs += [Hazard(vehicle, pairs[0].shape, centre) for vehicle in range(count)]
    return Course(Propagator(mission.orbit, _end(plan)), hazards, allowed_distance(mission.length_scale))

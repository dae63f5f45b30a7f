"""Move a schedule's waits, flight times and via points continuously, by sequential cone programming.

Each round linearises the impulses as vectors, and keeps their lengths as cones, so an impulse may vanish or
appear. Every variable has its own move limit, which shrinks when the variable turns back.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from rpo_opt.core.arrays import Floats, Ints, length
from rpo_opt.dynamics import hcw
from rpo_opt.geometry.clearance import chord_clearance
from rpo_opt.missions.fleet_servicing.routing.fleet import PARKING, Chords, Fleet, RouteLeg, Schedule
from rpo_opt.missions.fleet_servicing.routing.tracks import (
    ServicerTrack,
    assess,
    delta_v,
    fly,
    gaps,
    plan_end,
    speed_margins,
)
from rpo_opt.solvers.backends.cones import solve_cones
from rpo_opt.solvers.watch import Watch

# The step of the finite differences.
STEP = 1e-6
# The first and the last move limit, for variables that are scaled to about one.
WIDEST, NARROWEST = 0.3, 0.004
# What a move limit is multiplied by when its variable turns back, and when it goes on.
TURNING, GOING_ON = 0.55, 1.3
# A round aims inside the limits, by these multiples of the move limit squared, which cover its own error.
PROPELLANT_ROOM, DISTANCE_ROOM, TIME_ROOM = 0.15, 0.1, 0.3
# The room grows by up to this factor while steps overshoot, and it may take so many more rounds to end sound.
MOST_CAUTION, SETTLING = 8.0, 4
# The least room, as a share of a limit, which covers the cone solver's tolerance.
LEAST_ROOM = 1e-6
# The cost of breaking a limit by its own size, in units of the objective.
PENALTY = 30.0
# A tank or a budget this many times what is spent needs no row.
FAR_FROM_LIMIT = 10.0
# Spare propellant is worth this much beside the makespan, which settles the servicers that have time in hand.
TIE_BREAK = 1e-4
# A servicer's variables times its stretches may be this many. It caps the memory.
MOST_ENTRIES = 250_000
# A direct coast longer than this many radians of the orbit may gain from impulses on the way.
LONG_COAST = 1.0
# An impulse below this share of its leg's Δv is the cone solver's noise.
SPECK = 1e-4


def polished(fleet: Fleet, schedule: Schedule, watch: Watch, rounds: int) -> Schedule:
    """The best sound schedule met in so many rounds, or else the last. The first may be unsound."""
    outcome = assess(fleet, schedule)
    best, least = schedule, outcome.objective if outcome.sound else math.inf
    counts = [sum(map(_count, legs)) for legs in schedule]
    if any(
        count * sum(len(leg.spans) + 1 for leg in legs) > MOST_ENTRIES
        for count, legs in zip(counts, schedule, strict=True)
    ):
        return schedule
    limits, before = np.full(sum(counts), WIDEST), np.zeros(sum(counts))
    caution = 1.0
    for turn in range(rounds + SETTLING):
        if watch.stopped or (turn >= rounds and outcome.sound):
            break
        widest = 2 * WIDEST * (NARROWEST / (2 * WIDEST)) ** (turn / (rounds - 1))
        limits, linear = np.minimum(limits, min(widest, WIDEST)), _Linearised(fleet, schedule, watch)
        if (step := linear.step(limits, caution * float(np.mean(limits**2)))) is None:
            break
        rival = linear.moved(step)
        result = assess(fleet, rival)
        if not result.excess < outcome.excess + 0.5:
            # The step ran into a singular flight time.
            limits /= 3
            continue
        schedule, outcome = rival, result
        limits, before = limits * np.where(step * before < 0, TURNING, GOING_ON), step
        caution = max(caution / 2, 1) if outcome.sound else min(2 * caution, MOST_CAUTION)
        if outcome.sound and outcome.objective < least:
            best, least = schedule, outcome.objective
    return best if least < math.inf else schedule


def with_via_points(fleet: Fleet, schedule: Schedule, *, detours: bool = False) -> Schedule:
    """The same paths, with each long direct coast cut in three, so that a polish can add impulses.

    With `detours`, so is the longest coast to a via point, which lets a path follow a zone more closely.
    """
    splits = np.array([(0.3, 0.3, 0.4), (0.2, 0.45, 0.35), (0.4, 0.37, 0.23), (0.27, 0.52, 0.21)])
    result = []
    for vehicle, legs in enumerate(schedule):
        track, stretch, cut = fly(fleet, vehicle, legs), 1, list(legs)
        for index, leg in enumerate(legs):
            if detours if len(leg.spans) > 1 else fleet.rate * leg.spans.sum() > LONG_COAST:
                at = int(leg.spans[: max(len(leg.spans) - 1, 1)].argmax())
                # No part should last a singular time.
                ways = leg.spans[at] * splits
                parts = ways[np.abs(np.sin(fleet.rate * ways)).min(axis=1).argmax()]
                vias = track.position_at(fleet.rate, stretch + at, parts.cumsum()[:2])
                spans = np.r_[leg.spans[:at], parts, leg.spans[at + 1 :]]
                cut[index] = leg._replace(spans=spans, points=np.insert(leg.points, at, vias, axis=0))
            stretch += len(leg.spans) + 1
        result.append(tuple(cut))
    return tuple(result)


def without_specks(fleet: Fleet, schedule: Schedule, watch: Watch) -> Schedule:
    """A sound schedule without the via points whose impulses have vanished, where it stays sound."""
    for vehicle, legs in enumerate(schedule):
        sizes = length(fly(fleet, vehicle, legs).impulses[0, 1:])
        for index, own in enumerate(np.split(sizes, np.cumsum([len(leg.spans) + 1 for leg in legs]))[:-1]):
            kept = np.append(own[1:-1] > SPECK * own.sum(), True)
            if kept.all() or watch.stopped:
                continue
            leg, now = legs[index], schedule[vehicle]
            leg = leg._replace(spans=np.diff(leg.spans.cumsum()[kept], prepend=0), points=leg.points[kept])
            rival = (*schedule[:vehicle], (*now[:index], leg, *now[index + 1 :]), *schedule[vehicle + 1 :])
            schedule = rival if assess(fleet, rival).sound else schedule
    return schedule


def _free_points(leg: RouteLeg) -> int:
    """How many points of the leg may move. A leg without a coast has its velocity instead."""
    return len(leg.spans) - (leg.site != PARKING) if len(leg.spans) else 1


def _count(leg: RouteLeg) -> int:
    """A leg's variables: its wait, the logarithm of each coast's time, and its free points."""
    return 1 + len(leg.spans) + 3 * _free_points(leg)


class _Linearised:
    """A schedule's impulses and margins, each as a value and its slopes by a servicer's own variables."""

    def __init__(self, fleet: Fleet, schedule: Schedule, watch: Watch) -> None:
        self.fleet, self.schedule, self.watch = fleet, schedule, watch
        self.tracks = [fly(fleet, *each) for each in enumerate(schedule)]
        self.makespan = float(max(track.finish[0] for track in self.tracks))
        flights = [leg.spans.sum() for legs in schedule for leg in legs if leg.site >= 0]
        self.pause = float(np.mean(flights))
        # A little late, so that no nudge takes a service past the end.
        self.end = plan_end(self.tracks, np.array([self.makespan])) + 100 * STEP * max(flights)
        self.spent = np.concatenate([delta_v(fleet, track, self.end) for track in self.tracks])
        self.burnt = float(sum(fleet.burnt(*each) for each in enumerate(self.spent))) + 1e-30
        hops = np.concatenate([length(np.diff(track.positions[0], axis=0)) for track in self.tracks])
        self.hop = float(np.median(hops[hops > 0])) if hops.any() else 1.0
        self.firsts = np.cumsum([0, *(sum(map(_count, legs)) for legs in schedule)])

    def moved(self, step: Floats) -> Schedule:
        """The schedule after a step in all variables."""
        return tuple(
            self._moved(k, step[self.firsts[k] : self.firsts[k + 1]]) for k in range(len(self.schedule))
        )

    def _moved(self, vehicle: int, x: Floats) -> tuple[RouteLeg, ...]:
        """One servicer's legs after a step, or their variants after several."""
        moved, at, stretch = [], 0, 1
        for leg in self.schedule[vehicle]:
            count, free, release = len(leg.spans), _free_points(leg), leg.release
            wait, spans, shifts = np.split(x[..., at : at + _count(leg)], [1, 1 + count], axis=-1)
            points = np.tile(leg.points, (*x.shape[:-1], 1, 1))
            if count:
                # A point moves in proportion to the shorter of the coasts beside it.
                hops = length(
                    np.diff(self.tracks[vehicle].positions[0, stretch : stretch + count + 1], axis=0)
                )
                scale = np.minimum(hops, np.append(hops[1:], np.inf))[:free, None] + 0.02 * hops.sum()
                points[..., :free, :] += shifts.reshape(*x.shape[:-1], free, 3) * scale / 2
            elif release is not None:
                release = release + shifts * length(release)
            wait = np.maximum(leg.wait + wait[..., 0] * self.pause, 0.0)
            if x.ndim == 1 and wait < STEP * self.pause:
                # An interior-point method ends just short of a bound.
                wait = np.zeros(())
            moved.append(RouteLeg(leg.site, wait, leg.spans * np.exp(spans), points, release))
            at, stretch = at + _count(leg), stretch + count + 1
        return tuple(moved)

    def step(self, limits: Floats, error: float) -> Floats | None:
        """The best step within these move limits, allowing for this error; None if none is found in time."""
        fleet, program = self.fleet, _ConeProgram(limits)
        # Beyond the legs' variables come the changes in the makespan and in the plan's end, in pauses.
        makespan, end = clocks = program.columns(2)
        program.require((self.end - self.makespan) / self.pause, np.array([[-1.0, 1.0]]), clocks)
        # Times grow a little faster than their linear model, on the legs of the longest route.
        late = TIME_ROOM * error * max(map(len, self.schedule)) + LEAST_ROOM * self.makespan / self.pause
        spare = (fleet.mission.duration - self.end) / self.pause + 100 * STEP - late
        program.require(spare, np.array([[-1.0]]), clocks[1:], soft=True)
        nudged, burning, room = [], [], 1 - PROPELLANT_ROOM * error - LEAST_ROOM
        for k in range(fleet.vehicles):
            own = np.arange(self.firsts[k], self.firsts[k + 1])
            # The variants are the schedule itself, a nudge of each variable, and a nudge of the plan's end.
            track = fly(fleet, k, self._moved(k, STEP * np.eye(len(own) + 2, len(own), -1)), len(own) + 2)
            ends = self.end + STEP * self.pause * (np.arange(len(own) + 2) == len(own) + 1)
            nudged.append((track, ends, np.append(own, end)))
            self._limit_times(program, k, track, own, clocks)
            self._limit_paths(program, *nudged[k], error)
            burning.append(self._limit_tank(program, k, *nudged[k], room))
            if self.watch.stopped:
                return None
        for i, j in combinations(range(fleet.vehicles) if fleet.separation else (), 2):
            self._keep_apart(program, i, j, nudged, error)
            if self.watch.stopped:
                return None
        fixed, terms, columns = (np.concatenate(parts) for parts in zip(*burning, strict=True))
        if fleet.budget < FAR_FROM_LIMIT * self.burnt:
            left = np.array([room * fleet.budget - fixed.sum()])
            program.require(left / self.burnt, -terms[None] / self.burnt, columns, soft=True)
        quickest = fleet.mission.minimize == "makespan"
        costs = np.r_[
            terms / self.burnt * (TIE_BREAK if quickest else 1), quickest * self.pause / self.makespan
        ]
        found = program.solve(np.append(columns, makespan), costs)
        return None if found is None else found[: len(limits)].clip(program.lower, program.upper)

    def _limit_times(
        self, program: "_ConeProgram", vehicle: int, track: ServicerTrack, own: Ints, clocks: Ints
    ) -> None:
        """No wait is negative, services end by the makespan, and the servicer leaves by the plan's end."""
        legs = self.schedule[vehicle]
        waits = own[np.cumsum([0, *map(_count, legs)])[:-1]]
        program.lower[waits] = np.maximum(program.lower[waits], [-leg.wait / self.pause for leg in legs])
        if legs and any(self.fleet.sites + vehicle in places for places in self.fleet.inside):
            # A servicer that starts inside a zone must not be made to linger there.
            program.upper[waits[0]] = 0
        spares = self.makespan - track.finish, self.end - track.starts[:, -1] * track.released
        for spare, clock in zip(spares, clocks, strict=True):
            value, slopes = _slopes(spare[:, None] / self.pause)
            program.require(value, np.column_stack([slopes[:, :-1], [1.0]]), np.append(own, clock))

    def _limit_tank(
        self,
        program: "_ConeProgram",
        vehicle: int,
        track: ServicerTrack,
        ends: Floats,
        columns: Ints,
        room: float,
    ) -> tuple[Floats, Floats, Ints]:
        """Keep a servicer within this share of its tank. Return its propellant as a constant and terms."""
        fleet, spent = self.fleet, self.spent[vehicle]
        # The rows count Δv in units of what the servicer spends now.
        scale = spent + 1e-9 * fleet.rate * fleet.size
        held, slopes = _slopes(
            (delta_v(fleet, track, ends) - length(track.impulses).sum(axis=1))[:, None] / scale
        )
        efforts = program.lengths(*_slopes(track.impulses[:, 1:].reshape(len(ends), -1) / scale), columns)
        columns, terms = np.r_[columns, efforts], np.r_[slopes[0], np.ones(len(efforts))]
        if (tank := room * fleet.reach[vehicle] / scale) < FAR_FROM_LIMIT:
            program.require(tank - held, -terms[None], columns, soft=True)
        mass = fleet.burnt(vehicle, spent)
        marginal = (fleet.masses[vehicle] - mass) / fleet.exhaust[vehicle]
        return mass + marginal * (scale * held - spent), marginal * scale * terms, columns

    def _limit_paths(
        self, program: "_ConeProgram", track: ServicerTrack, ends: Floats, columns: Ints, error: float
    ) -> None:
        """Rows for the zones, chord by chord, and for the limits on speed."""
        fleet, whole = self.fleet, (track.positions, track.velocities, track.spans(ends + track.safe_drift))
        position, velocity, spans = (part[:, track.coasting] for part in whole)
        chords = Chords(fleet.rate, spans)
        points = chords.coast(position, velocity).position
        sag = chords.sag(hcw.greatest_acceleration(fleet.rate, position, velocity))
        within = chords.coasts[:-1] == chords.coasts[1:]
        margins = []
        for zone, places in zip(fleet.zones, fleet.inside, strict=True):
            # A coast from a start inside the zone has a rule of its own.
            leaving = (position[0, :, None] == fleet.positions[places]).all(axis=-1).any(axis=-1)
            margins.append(chord_clearance(zone, points, sag)[:, within & ~leaving[chords.coasts[:-1]]])
            if leaving.any():
                margins.append(fleet.clearance(position[:, leaving], velocity[:, leaving], spans[:, leaving]))
        for margin, room in [
            *((each / self.hop, DISTANCE_ROOM) for each in margins),
            (speed_margins(fleet, track, ends) / fleet.size, 1.0),
        ]:
            value, slopes = _slopes(margin)
            program.require(value - room * error - LEAST_ROOM, slopes, columns, soft=True)

    def _keep_apart(
        self,
        program: "_ConeProgram",
        i: int,
        j: int,
        nudged: list[tuple[ServicerTrack, Floats, Ints]],
        error: float,
    ) -> None:
        """A row for each stretch of the first servicer on which the two come near each other."""
        fleet, one, other = self.fleet, self.tracks[i], self.tracks[j]
        edges, spare = gaps(fleet, one, other, self.end)
        near = np.flatnonzero(spare[0] < fleet.separation / 2 + 2 * self.hop * math.sqrt(error))
        for run in np.split(near, 1 + np.flatnonzero(np.diff(near) > 3)) if len(near) else ():
            since, until = edges[0, run[0]], edges[0, run[-1] + 1]
            until = until + STEP * self.pause - np.minimum(one.safe_drift, other.safe_drift)
            first, second = (nudged[k][0].between(since, edges[0, run[-1] + 1]) for k in (i, j))
            parts = []
            for pair in ((first, second.unchanged), (first.unchanged, second)):
                times, values = gaps(fleet, *pair, until, since)
                # One row for each stretch, since the intervals between edges change places.
                stretch = (pair[0].starts[:, None] <= (times[:, :-1, None] + times[:, 1:, None]) / 2).sum(
                    axis=-1
                ) - 1
                own = stretch[..., None] == np.arange(first.starts.shape[1])
                parts.append(_slopes(np.where(own, values[..., None], fleet.size).min(axis=1) / self.hop))
            slopes, columns = np.hstack([part[1] for part in parts]), np.r_[nudged[i][2], nudged[j][2]]
            # A stretch that a nudge brings into the span has no slope to speak of.
            smooth = np.abs(slopes).max(axis=1) < 1e-2 / STEP
            value = parts[0][0] - DISTANCE_ROOM * error - LEAST_ROOM
            program.require(value[smooth], slopes[smooth], columns, soft=True)


def _slopes(variants: Floats) -> tuple[Floats, Floats]:
    """The values (rows,) of the first variant, and their slopes (rows, variables) from the others."""
    return variants[0], (variants[1:] - variants[0]).T / STEP


class _ConeProgram:
    """Rows and cones in the steps, which are the first columns, and in columns added later."""

    def __init__(self, limits: Floats) -> None:
        self.lower, self.upper, self.width = -limits, limits.copy(), len(limits)
        self.rows: list[tuple[Floats, Floats, Ints]] = []
        self.cones: list[tuple[Floats, Floats, Ints]] = []
        self.breaches: list[Ints] = []

    def columns(self, count: int) -> Ints:
        """The numbers of so many new, free columns."""
        self.width += count
        return np.arange(self.width - count, self.width)

    def require(self, values: Floats, slopes: Floats, columns: Ints, *, soft: bool = False) -> None:
        """values + slopes · x ≥ 0. A soft row may be broken at a price, and is left out if out of reach."""
        if soft:
            # A column that is no step moves by about as much as all steps together.
            reach = (
                np.abs(slopes)
                @ np.append(self.upper, self.upper.sum() + 1)[np.minimum(columns, len(self.upper))]
            )
            kept = (values < reach) & (reach > 1e-7)
            breaches = self.columns(int(kept.sum()))
            self.breaches.append(breaches)
            self.rows.append((np.zeros(len(breaches)), np.eye(len(breaches)), breaches))
            values, slopes, columns = (
                values[kept],
                np.hstack([slopes[kept], np.eye(len(breaches))]),
                np.r_[columns, breaches],
            )
        self.rows.append((values, slopes, columns))

    def lengths(self, values: Floats, slopes: Floats, columns: Ints) -> Ints:
        """New columns, each no less than the length of three rows of values + slopes · x."""
        efforts, size = self.columns(len(values) // 3), len(columns)
        sides, block = np.zeros((len(efforts), 4)), np.zeros((len(efforts), 4, size + len(efforts)))
        sides[:, 1:], block[:, 1:, :size] = values.reshape(-1, 3), slopes.reshape(-1, 3, size)
        block[:, 0, size:] = np.eye(len(efforts))
        self.cones.append((sides.ravel(), block.reshape(-1, block.shape[-1]), np.r_[columns, efforts]))
        return efforts

    def solve(self, columns: Ints, costs: Floats) -> Floats | None:
        """The x of least cost."""
        cost, steps = (
            np.bincount(columns, costs, self.width).astype(float),
            sparse.eye(len(self.lower), self.width),
        )
        cost[np.concatenate(self.breaches)] = PENALTY
        blocks = [steps, -steps, *(self._sparse(*each[1:]) for each in self.rows + self.cones)]
        sides = np.concatenate(
            [-self.lower, self.upper + 1e-9, *(each[0] for each in self.rows + self.cones)]
        )
        matrix, conic = -sparse.vstack(blocks).tocsc(), sum(len(each[0]) for each in self.cones)
        if not (np.isfinite(sides).all() and np.isfinite(matrix.data).all()):
            return None
        none = sparse.csc_matrix((0, self.width)), np.zeros(0)
        found = solve_cones(cost, none, (matrix, sides), len(sides) - conic, [4] * (conic // 4), None)
        return None if found.status in ("failed", "infeasible") else found.x

    def _sparse(self, slopes: Floats, columns: Ints) -> Any:
        # Smaller slopes are the rounding of the differences.
        rows, places = np.nonzero(~(np.abs(slopes) < 1e-8))
        return sparse.coo_matrix((slopes[rows, places], (rows, columns[places])), (len(slopes), self.width))

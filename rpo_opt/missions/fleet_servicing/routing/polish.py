"""Move a schedule's waits, flight times and via points continuously, by sequential quadratic programming."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.fleet_servicing.routing.fleet import PARKING, Fleet, RouteLeg, Schedule, fractions
from rpo_opt.missions.fleet_servicing.routing.tracks import (
    assess,
    clearances,
    delta_v,
    fly,
    gaps,
)
from rpo_opt.solvers.watch import Watch

ITERATIONS = 25
MOST_VARIABLES = 300
STEP = 1e-6
# Points along the paths that are worked on at once, which caps the memory.
SAMPLES = 300_000
# The search aims this far inside its limits, as it nears them from outside: as a share of the scene's size
# for distances, and of the limit for the rest.
ROOM = 1e-4
SLACK = 1e-5
TIP = 0.02
# One run changes a flight time by at most e to this power.
STRETCH = 2.0
# Refining takes at most so many rounds. One that gains less than this share narrows the next.
ROUNDS = 10
GAIN = 2e-4
NARROWEST = 0.05


class _Problem:
    """The variables are changes from a schedule, scaled to about one. The last is the makespan's."""

    def __init__(
        self, fleet: Fleet, schedule: Schedule, pairs: Sequence[tuple[int, int]], bend: bool, radius: float
    ) -> None:
        self.fleet, self.schedule, self.pairs, self.bend = fleet, schedule, pairs, bend
        legs = [leg for legs in schedule for leg in legs]
        self.outcome = assess(fleet, schedule)
        self.weight = 2.0 * len(legs)
        self.pause = float(np.mean([leg.spans.sum() for leg in legs]))
        inside = [place for places in fleet.inside for place in places]
        # A servicer that starts inside a zone must not be made to linger there.
        self.prompt = {place - fleet.sites for place in inside}
        starts = np.abs(fleet.mission.clearance(fleet.positions[fleet.sites :]))
        self.cramped = set(np.flatnonzero(starts < 2 * ROOM * fleet.size).tolist())
        nearest = float(fleet.mission.clearance(fleet.positions[: fleet.sites]).min())
        self.room = ROOM * fleet.size * (1.0 if bend else 0.1)
        # A coast cannot keep any room where it ends on a zone's surface, so its tips are then left out.
        self.trim = TIP if nearest < 2 * ROOM * fleet.size else 0.0
        longest = radius if radius < STRETCH else fleet.mission.duration / self.pause
        self.bounds: list[tuple[float, float]] = []
        for leg in legs:
            self.bounds += [(max(-float(leg.wait) / self.pause, -longest), longest)]
            self.bounds += [(-radius, radius)] * (len(leg.spans) + 3 * self._free(leg))
        latest = math.log(fleet.mission.duration * (1 - SLACK) / self.outcome.makespan)
        self.bounds.append((min(-2 * STRETCH, latest), latest))
        self._known: tuple[bytes, Floats] = (b"", np.empty(0))
        self._slopes: tuple[bytes, Floats] = (b"", np.empty(0))

    def _free(self, leg: RouteLeg) -> int:
        return (len(leg.spans) - (leg.site != PARKING)) * self.bend

    def changed(self, x: Floats) -> Schedule:
        """The schedule at a point, or its variants at several."""
        result, at = [], 0
        for vehicle, legs in enumerate(self.schedule):
            moved: list[RouteLeg] = []
            for leg in legs:
                count, free = len(leg.spans), self._free(leg)
                wait, spans, shifts = np.split(
                    x[..., at : at + 1 + count + 3 * free], [1, 1 + count], axis=-1
                )
                at += 1 + count + 3 * free
                points = np.tile(leg.points, (*x.shape[:-1], 1, 1))
                points[..., :free, :] += shifts.reshape(*x.shape[:-1], free, 3) * self.fleet.size / 6
                pause = 0.0 if vehicle in self.prompt and not moved else self.pause
                wait = np.maximum(leg.wait + wait[..., 0] * pause, 0.0)
                moved.append(RouteLeg(leg.site, wait, leg.spans * np.exp(spans), points))
            result.append(tuple(moved))
        return tuple(result)

    def rows(self, x: Floats) -> Floats:
        """For each point: the objective, and then what must not be negative."""
        fleet, end = self.fleet, self.outcome.makespan * np.exp(x[:, -1])
        tracks = [fly(fleet, k, legs, len(x)) for k, legs in enumerate(self.changed(x))]
        burnt = [fleet.burnt(k, delta_v(fleet, track, end)) for k, track in enumerate(tracks)]
        total = np.sum(burnt, axis=0)
        objective = end if fleet.mission.minimize == "makespan" else total
        rows = [
            self.weight * objective / max(self.outcome.objective, 1e-30),
            1 - SLACK - total / fleet.budget,
        ]
        for k, track in enumerate(tracks):
            if self.schedule[k]:
                rows += [1 - track.finish / end, 1 - SLACK - burnt[k] / (fleet.tanks[k] or 1e-30)]
            if fleet.zones:
                clear = clearances(fleet, track, end, self.trim)
                # The first two coasts may begin at a start that has no room itself.
                clear[:, 2 * (k in self.cramped) :] -= self.room
                rows.append(np.minimum(clear / fleet.size, 1.0))
        for i, j in self.pairs:
            edges, spare = gaps(fleet, tracks[i], tracks[j], end)
            # One row for each stretch, since the intervals between edges change places.
            stretch = (tracks[i].starts[:, None] <= edges[:, :-1, None]).sum(axis=-1) - 1
            own = stretch[..., None] == np.arange(tracks[i].starts.shape[1])
            rows.append((np.where(own, spare[..., None], fleet.size).min(axis=1) - self.room) / fleet.size)
        return np.column_stack(rows)

    def values(self, x: Floats) -> Floats:
        """The rows at one point."""
        if self._known[0] != x.tobytes():
            self._known = x.tobytes(), self.rows(x[None])[0]
        return self._known[1]

    def slopes(self, x: Floats) -> Floats:
        """Their derivatives, by forward differences."""
        if self._slopes[0] != x.tobytes():
            chords = len(fractions(self.fleet.rate, self.outcome.makespan * np.exp(x[-1:])))
            stretches = 4 * max(map(len, self.schedule)) + 1
            batches = min(math.ceil(len(x) * chords * stretches / SAMPLES), len(x))
            nudged = np.array_split(x + STEP * np.eye(len(x)), batches)
            parts = (self.rows(np.vstack([x, points])) for points in nudged)
            changes = np.vstack([rows[1:] - rows[0] for rows in parts])
            self._slopes = x.tobytes(), np.ascontiguousarray(changes.T / STEP)
        return self._slopes[1]


def polished(
    fleet: Fleet,
    schedule: Schedule,
    watch: Watch,
    pairs: Sequence[tuple[int, int]] = (),
    radius: float = STRETCH,
) -> Schedule:
    """The best sound schedule met on the way, or else the last. Only `pairs` of servicers are kept apart."""
    met = [schedule]
    # With the via points fixed the problem is nearly convex, so a second run settles on the limits.
    for bend in (True, False):
        problem = _Problem(fleet, met[-1], pairs, bend, radius)
        if len(problem.bounds) <= MOST_VARIABLES and not watch.stopped:
            met += _descend(problem, watch)
    outcomes = [assess(fleet, each) for each in met]
    sound = [(outcome.objective, i) for i, outcome in enumerate(outcomes) if outcome.sound]
    return met[min(sound)[1]] if sound else met[-1]


def refined(fleet: Fleet, schedule: Schedule, watch: Watch) -> Schedule:
    """Polish a sound schedule again and again, in steps too short to jump through another servicer."""
    radius, outcome = STRETCH / 4, assess(fleet, schedule)
    for _ in range(ROUNDS):
        if watch.stopped or radius < NARROWEST:
            break
        tracks, end = (
            [fly(fleet, *each) for each in enumerate(schedule)],
            np.array([outcome.makespan]),
        )
        near = [
            (i, j)
            for i, j in combinations(range(fleet.vehicles), 2)
            if fleet.separation and gaps(fleet, tracks[i], tracks[j], end)[1].min() < fleet.separation
        ]
        schedule, before = polished(fleet, schedule, watch, near, radius), outcome
        outcome = assess(fleet, schedule)
        if outcome.objective > (1 - GAIN) * before.objective:
            radius /= 4
    return schedule


def _descend(problem: _Problem, watch: Watch) -> list[Schedule]:
    """The best iterate that keeps the limits, if any, and the last."""
    start = np.clip(0.0, *np.transpose(problem.bounds))
    kept: list[tuple[float, Floats]] = []
    last = start

    def note(x: Floats) -> None:
        nonlocal last
        if np.isfinite(values := problem.values(x)).all():
            last = x.copy()
            if values[1:].min() >= -SLACK:
                kept.append((values[0], last))
        if watch.stopped:
            raise StopIteration

    minimize(  # type: ignore[call-overload]
        lambda x: problem.values(x)[0],
        start,
        jac=lambda x: problem.slopes(x)[0].copy(),
        method="SLSQP",
        bounds=problem.bounds,
        constraints={
            "type": "ineq",
            "fun": lambda x: problem.values(x)[1:],
            "jac": lambda x: problem.slopes(x)[1:],
        },
        callback=note,
        options={"maxiter": ITERATIONS, "ftol": 1e-6},
    )
    return [problem.changed(x) for _, x in sorted(kept, key=lambda pair: pair[0])[:1]] + [
        problem.changed(last)
    ]

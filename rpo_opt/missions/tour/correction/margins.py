"""A vehicle's rules of motion, each linearised where its path comes nearest to breaking it."""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints, length
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.dynamics.linear import LinearModel
from rpo_opt.dynamics.path_model import model_about_origin
from rpo_opt.geometry.minimum import minima
from rpo_opt.geometry.zones import Shape
from rpo_opt.missions.tour.constraints import CONSTRAINTS
from rpo_opt.missions.tour.constraints.base import Margin, spans_between
from rpo_opt.missions.tour.constraints.risk import GuardedTour
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.risk.planes import separating_planes
from rpo_opt.missions.tour.verify.replay import Scene
from rpo_opt.verification.drifts import Stretches
from rpo_opt.verification.reference import knots

# The most spans of each rule that give a row, and the tightest of them, which give several.
MOST_SPANS, TIGHT_SPANS = 160, 16
# The most stretches of one drift that give a row, so that no drift crowds out the others.
MOST_PER_DRIFT = 12
# About the most stretches in all, when drifts begin at more grid times than they must.
CHEAP_STRETCHES = 5000
ZOOMS = 4
# How far from the path a convex rule gets further planes, at first, as a share of the position or velocity.
SPREAD = 0.15
# A stretch of a drift is ranked with its margin for risk if it comes within so many such margins.
WIDE_SPREAD = 3.0


class Rows(NamedTuple):
    """Conditions value + normal · (change of the state at that time) ≥ 0, each in metres."""

    times: Floats
    normals: Floats
    values: Floats


NO_ROWS = Rows(np.zeros(0), np.zeros((0, 6)), np.zeros(0))


class _Drifts(NamedTuple):
    """When each free drift begins, the grid time of the step that it belongs to, and all their stretches."""

    starts: Floats
    steps: Floats
    stretches: Stretches


class RuleRows:
    """The rows of every constraint's margins, for one vehicle, round after round."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        # A plane that touches a convex rule holds for ever, and without it later rounds would circle a cone.
        # These are such planes, with their values at the zero state.
        self._cuts = NO_ROWS
        # Whether a free drift has broken a rule in any round.
        self._drifted_in = False

    def rows(self, part: VehiclePlan, spread: float = 0.0) -> Rows:
        """The rows about the vehicle's path in the scene.

        A `spread` of up to 1 prepares for a long step: the tightest spans get more rows, and a convex rule
        gets planes some way from the path.
        """
        scene, path = self._scene, self._scene.paths[part.name]

        def moved(rows: Rows, sign: int) -> Rows:
            return rows._replace(
                values=rows.values + sign * (rows.normals * path.states(rows.times)).sum(axis=1)
            )

        margins = [each for constraint in CONSTRAINTS for each in constraint.margins(scene, part)]
        horizons = {margin.drift for margin in margins} - {0.0}
        drifts = {
            horizon: _drifts(scene, part, horizon, margins, dense=self._drifted_in) for horizon in horizons
        }
        found = [moved(self._cuts, 1)]
        for margin in margins:
            if margin.drift:
                rows = [_drift_rows(scene, margin, drifts[margin.drift])]
            else:
                rows = list(_path_rows(scene, part.name, margin, spread))
            if margin.hazard and isinstance(tour := scene.mission, GuardedTour):
                # The errors of two vehicles add in quadrature.
                reserves = (math.sqrt(1 + margin.mutual) * tour.reserve.along(*each[:2]) for each in rows)
                rows = [
                    each._replace(values=each.values - more)
                    for each, more in zip(rows, reserves, strict=True)
                ]
            found += rows
            self._drifted_in |= bool(margin.drift and (rows[0].values < 0).any())
            if margin.convex and not margin.drift:
                tightest = Rows._make(array[:TIGHT_SPANS] for array in rows[0])
                self._cuts = _joined([self._cuts, moved(tightest, -1)])
        return _joined(found)


def _joined(rows: list[Rows]) -> Rows:
    return Rows(*map(np.concatenate, zip(*rows, strict=True)))


def _slack(scene: Scene, margin: Margin, states: Floats) -> Floats:
    """How far states are from the limit, in metres. A speed counts as the distance in one radian of orbit."""
    unit = scene.mission.orbit.rate if margin.quantity == "speed" else 1.0
    return (margin.measure(states) - margin.limit) / (unit if margin.is_floor else -unit)


def _path_rows(scene: Scene, name: str, margin: Margin, spread: float) -> Iterator[Rows]:
    """First the tightest point of each span, the tightest of all first."""
    path, slack = scene.paths[name], partial(_slack, scene, margin)

    def relative(times: Floats) -> Floats:
        return margin.relative(scene, times, path.states(times))

    def planes(times: Floats, offsets: Floats | float = 0.0) -> Rows:
        touched = relative(times) + offsets
        normals = _gradient(scene, margin, touched)
        return Rows(times, normals, slack(touched) - (normals * offsets).sum(axis=1))

    spans = spans_between(path.breakpoints) if margin.spans is None else margin.spans
    if not len(spans):
        yield NO_ROWS
        return
    if len(spans) > MOST_SPANS:
        rough = slack(relative(np.linspace(spans[:, 0], spans[:, 1], 3))).min(axis=0)
        spans = spans[np.argsort(rough)[:MOST_SPANS]]
    values, times = minima(lambda _, at: slack(relative(at)), spans, zooms=ZOOMS)
    order = np.argsort(values)
    yield planes(times[order])
    if spread:
        tight = order[:TIGHT_SPANS]
        yield planes(np.linspace(spans[tight, 0], spans[tight, 1], 5).ravel())
        if margin.convex:
            sizes = length(relative(times[tight]).reshape(-1, 2, 3)).repeat(3, axis=1)
            ways = np.tile(np.vstack([np.eye(3), -np.eye(3)]), 2)
            yield planes(times[tight].repeat(6), (SPREAD * spread * sizes[:, None] * ways).reshape(-1, 6))


def _drifts(
    scene: Scene, part: VehiclePlan, horizon: float, margins: list[Margin], *, dense: bool
) -> _Drifts:
    """All drifts from one coast follow one path, so its ends and a start in every `horizon` are enough.

    But a round may then put a burn within a coast, and the next would only move it on. `dense` takes more.
    """
    mission, path = scene.mission, scene.paths[part.name]
    needed, step = np.zeros(mission.steps + 1, bool), mission.step
    cheap = math.ceil(mission.steps * len(knots(mission.orbit, horizon)) / CHEAP_STRETCHES)
    needed[:: max(1, min(cheap if dense else len(needed), math.floor(horizon / step)))] = needed[-1] = True
    for margin in margins:
        if margin.drifts_from:
            edges = np.flatnonzero(np.diff(margin.drifts_from(step * np.arange(len(needed), dtype=float))))
            needed[edges] = needed[edges + 1] = True
    for burn in part.burns:
        needed[math.floor(burn.start / step) : math.ceil(burn.end / step) + 1] = True
    # Thrust may be lost just before a grid time's impulses, or just after them.
    kicks = np.add.outer(np.unique([impulse.time for impulse in part.impulses]), [-1e-9 * step, 1e-9 * step])
    starts = np.append(step * np.flatnonzero(needed), kicks).clip(0, mission.duration)
    drifts = scene.propagator.drifts(starts, path.states(starts), horizon, part.name)
    steps = step * np.floor(starts / step + 1e-10)
    return _Drifts(starts, steps, Stretches(*map(np.concatenate, zip(*drifts, strict=True))))


def _drift_rows(scene: Scene, margin: Margin, drifts: _Drifts) -> Rows:
    """The tightest points of each drift, as conditions on the state that it starts from."""
    mission, slack, (starts, steps, parts) = scene.mission, partial(_slack, scene, margin), drifts
    if margin.spans is not None:
        parts = parts.during(margin.spans.min(), margin.spans.max())
    if margin.drifts_from:
        counted = margin.drifts_from(steps)[parts.drifts]
        parts = Stretches._make(array[counted] for array in parts)
    if not len(parts.drifts):
        return NO_ROWS

    def drifted(rows: Ints, fractions: Floats) -> tuple[Floats, Floats]:
        """The times at fractions (rows, n) of some stretches, and states that are true in position only."""
        times = parts.starts[rows, None] + fractions * parts.durations[rows, None]
        positions = np.vander(fractions.ravel(), 8).reshape(*fractions.shape, 8) @ parts.coefficients[rows]
        return times, margin.relative(scene, times, np.pad(positions, ((0, 0), (0, 0), (0, 3))))

    def room(rows: Ints, fractions: Floats) -> Floats:
        times, states = drifted(rows, fractions)
        return scatter.planes(parts.drifts[rows], times, states).room if scatter else slack(states)

    scatter = _DriftSpread.of(mission, margin, starts)
    everywhere = np.linspace(parts.spans[:, 0], parts.spans[:, 1], 5, axis=-1)
    slacks = slack(drifted(np.arange(len(everywhere)), everywhere)[1]).min(axis=1)
    if scatter:
        # Only where the spread is not small beside the distance can it change which stretches are tightest.
        ends = parts.starts + parts.durations
        wide = np.flatnonzero(slacks < WIDE_SPREAD * scatter.sizes(parts.drifts, ends))
        slacks[wide] = room(wide, everywhere[wide, ::2]).min(axis=1)
    near = _nearest(parts.drifts, slacks)
    _, fractions = minima(lambda rows, at: slack(drifted(near[rows], at)[1]), parts.spans[near], zooms=ZOOMS)
    if scatter:
        # The spread may bring another point of a stretch nearer than the nearest.
        tried = np.column_stack([fractions, everywhere[near]])
        worst = room(near, tried).argmin(axis=1)
        other = np.flatnonzero(tried[np.arange(len(near)), worst] != fractions)
        near, fractions = np.append(near, near[other]), np.append(fractions, tried[other, worst[other]])
    times, states = drifted(near, fractions[:, None])
    if scatter:
        normals, heights, _ = (each[:, 0] for each in scatter.planes(parts.drifts[near], times, states))
    else:
        normals, heights = _gradient(scene, margin, states[:, 0])[:, :3], slack(states[:, 0])
    model, begun = LinearModel(mission.orbit), starts[parts.drifts[near]]
    if forces := scene.propagator.forces:
        model = model_about_origin(mission.orbit, mission.duration + margin.drift, forces)
    return Rows(begun, np.einsum("ri,rij->rj", normals, model.transition(begun, times[:, 0])[:, :3]), heights)


class _Planes(NamedTuple):
    """Planes that support a zone, how far above them some points are, and how far beyond their margins."""

    normals: Floats
    heights: Floats
    room: Floats


class _DriftSpread(NamedTuple):
    """In a guarded tour, the spread at each of the `starts` of free drifts past a zone."""

    model: LinearModel
    zone: Shape
    starts: Floats
    spreads: Floats

    @classmethod
    def of(cls, tour: Tour, margin: Margin, starts: Floats) -> "_DriftSpread | None":
        if isinstance(tour, GuardedTour) and margin.zone:
            return cls(LinearModel(tour.orbit), margin.zone, starts, tour.reserve.spreads(starts))
        return None

    def planes(self, drifts: Ints, times: Floats, states: Floats) -> _Planes:
        """Those that leave most room, at times (count, n) of these drifts (count)."""
        spreads = self._at(drifts[:, None], times).reshape(-1, 3, 3)
        points = states[..., :3].reshape(-1, 3) - self.zone.center
        normals, heights, margins = separating_planes(self.zone, points, spreads)
        at = np.arange(times.size).reshape(times.shape), (heights - margins).argmax(1).reshape(times.shape)
        return _Planes(normals[at], heights[at], heights[at] - margins[at])

    def sizes(self, drifts: Ints, times: Floats) -> Floats:
        """No margin in any direction is larger, at one time of each of these drifts."""
        return np.asarray(np.sqrt(self._at(drifts, times).trace(axis1=1, axis2=2).clip(0)))

    def _at(self, drifts: Ints, times: Floats) -> Floats:
        moves = self.model.transition(self.starts[drifts], times)[..., :3, :]
        return np.asarray(moves @ self.spreads[drifts] @ moves.mT)


def _nearest(drifts: Ints, slacks: Floats) -> Ints:
    order = np.lexsort((slacks, drifts))
    kept = order[np.arange(len(order)) - np.searchsorted(drifts[order], drifts[order]) < MOST_PER_DRIFT]
    return kept[np.argsort(slacks[kept])[: 5 * MOST_SPANS]]


def _gradient(scene: Scene, margin: Margin, states: Floats) -> Floats:
    """By central differences, over a millionth of each state's own size, or else of a metre."""
    sizes = np.maximum(length(states.reshape(-1, 2, 3)), (1.0, scene.mission.orbit.rate)).repeat(3, axis=1)
    nudges = 1e-6 * sizes[:, None] * np.eye(6)
    rises = _slack(scene, margin, states[:, None] + nudges) - _slack(scene, margin, states[:, None] - nudges)
    return np.asarray(rises / (2e-6 * sizes))

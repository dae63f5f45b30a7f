"""A vehicle's rules of motion, each linearised where the path comes nearest to breaking it."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.dynamics.linear import transition
from rpo_opt.geometry.zones import Shape
from rpo_opt.missions.tour.mission import Approach
from rpo_opt.missions.tour.verify.replay import fly_drifts
from rpo_opt.missions.tour.verify.scene import Scene
from rpo_opt.verification.drifts import Stretches

# The tightest points of each rule that go into one round of correction.
MOST_ROWS = 120
LASTING_ROWS = 24
SAMPLES, ZOOMS = 9, 7


class Rows(NamedTuple):
    """Conditions value + normal · (change of the state at that time), each in metres."""

    times: Floats
    normals: Floats
    values: Floats


class Rule(NamedTuple):
    """A `margin` in metres, of states counted from `origin`, that must not be negative in the `spans`."""

    margin: Callable[[Floats], Floats]
    origin: Callable[[Scene, Floats], Floats]
    spans: Floats
    convex: bool = False


def rule_rows(guide: Scene, truth: Scene, part: VehiclePlan, cuts: list[Rows]) -> Iterator[Rows]:
    """The rules, linearised about the path in `guide`, with their values on the path in `truth`.

    A plane that touches a convex rule holds for ever, and without it later rounds would circle a cone. So
    `cuts` gathers those planes, with their values at the zero state.
    """

    def moved(rows: Rows, sign: int) -> Rows:
        states = truth.paths[part.name].states(rows.times)
        return rows._replace(values=rows.values + sign * (rows.normals * states).sum(axis=1))

    yield from [moved(cut, 1) for cut in cuts]
    for rule in _rules(guide, part):
        yield (rows := _linearised(guide, truth, part.name, rule))
        if rule.convex:
            cuts.append(Rows._make(array[:LASTING_ROWS] for array in moved(rows, -1)))
    if guide.mission.passive_safety is not None:
        yield from _drift_rows(guide, truth, part.name, guide.mission.passive_safety)


def _linearised(guide: Scene, truth: Scene, name: str, rule: Rule) -> Rows:
    def relative(scene: Scene, times: Floats) -> Floats:
        return scene.paths[name].states(times) - rule.origin(scene, times)

    times = _lowest(lambda at: rule.margin(relative(guide, at)), rule.spans)
    times = times[np.argsort(rule.margin(relative(guide, times)))[:MOST_ROWS]]
    states = relative(guide, times)
    normals = _gradient(rule.margin, states)
    return Rows(
        times, normals, rule.margin(states) + (normals * (relative(truth, times) - states)).sum(axis=1)
    )


def _rules(scene: Scene, part: VehiclePlan) -> Iterator[Rule]:
    mission, edges = scene.mission, scene.paths[part.name].breakpoints
    always = _spans(edges)
    grid = np.linspace(0, mission.duration, mission.steps + 1)
    for zone in mission.keep_out:
        spans = always if zone.enforce == "always" else np.column_stack([grid, grid])
        yield Rule(partial(_clearance, zone), partial(_centre, zone.attached_to), spans)
    if (reach := mission.max_range) is not None:
        yield Rule(lambda states: reach - _size(states[..., :3]), partial(_centre, None), always, True)
    if (speed := mission.max_speed) is not None:
        rate = mission.orbit.rate
        yield Rule(
            lambda states: (speed - _size(states[..., 3:])) / rate, partial(_centre, None), always, True
        )
    if (apart := mission.min_separation) is not None:
        for other in sorted(scene.paths.keys() - {part.name}):
            yield Rule(lambda states: _size(states[..., :3]) - apart, partial(_vehicle, other), always)
    for visit in part.visits:
        if cone := scene.target(visit.target).approach:
            # Near its tip a cone is narrow, so the last moments need points of their own.
            closing = visit.start - mission.step * np.array([0.5, 0.2, 0.05, 0.01])
            spans = _spans(np.unique(np.clip([*edges, *closing], visit.start - cone.duration, visit.start)))
            yield Rule(partial(_within_cone, cone), partial(_visit_point, visit.target), spans, True)
            if cone.distance:
                entry = np.full((1, 2), visit.start - cone.duration)
                yield Rule(partial(_beyond_entry, cone), partial(_visit_point, visit.target), entry, True)


def _beyond_entry(cone: Approach, states: Floats) -> Floats:
    return np.asarray(states[..., :3] @ cone.axis / np.linalg.norm(cone.axis) - cone.distance)


def _drift_rows(guide: Scene, truth: Scene, name: str, horizon: float) -> Iterator[Rows]:
    """Passive safety: the tightest point of each drift, as a condition on the state that it starts from."""
    mission, path = guide.mission, guide.paths[name]
    starts = np.linspace(0, mission.duration, mission.steps + 1)
    if mission.burns == "impulsive":
        # Thrust may be lost just before a grid time's impulses, or just after them.
        starts = np.clip(
            np.add.outer(starts, [-1e-9 * mission.step, 1e-9 * mission.step]), 0, mission.duration
        )
    starts = starts.ravel()
    moved = truth.paths[name].states(starts) - path.states(starts)
    drifts = fly_drifts(mission, guide.truth, starts, path.states(starts), horizon)
    parts = Stretches(*map(np.concatenate, zip(*drifts, strict=True)))
    for zone in mission.keep_out:
        margin = partial(_clearance, zone)
        near = _near(guide, zone, parts)
        fractions = _lowest(partial(_drift_clearance, guide, zone, near), near.spans)
        times, states = (array[:, 0] for array in _drifted(guide, zone, near, fractions[:, None]))
        normals, begun = _gradient(margin, states), starts[near.drifts]
        shift = _centre(zone.attached_to, truth, times) - _centre(zone.attached_to, guide, times)
        pulled_back = np.einsum("ri,rij->rj", normals, transition(mission.orbit, begun, times))
        values = margin(states) + (pulled_back * moved[near.drifts] - normals * shift).sum(axis=1)
        yield Rows(begun, pulled_back, values)


def _near(scene: Scene, zone: Shape, parts: Stretches) -> Stretches:
    """The stretches that pass nearest a zone: three at most from a drift, so that none crowds out others."""
    least = _drift_clearance(
        scene, zone, parts, np.linspace(parts.spans[:, 0], parts.spans[:, 1], 5, axis=-1)
    ).min(axis=1)
    order = np.lexsort((least, parts.drifts))
    owners = parts.drifts[order]
    kept = order[np.arange(len(order)) - np.searchsorted(owners, owners) < 3]
    kept = kept[np.argsort(least[kept])[: 3 * MOST_ROWS]]
    return Stretches._make(array[kept] for array in parts)


def _drift_clearance(scene: Scene, zone: Shape, parts: Stretches, fractions: Floats) -> Floats:
    return _clearance(zone, _drifted(scene, zone, parts, fractions)[1])


def _drifted(scene: Scene, zone: Shape, parts: Stretches, fractions: Floats) -> tuple[Floats, Floats]:
    """The times at fractions (stretches, n), and states from the zone's origin, true in position only."""
    times = parts.starts[:, None] + fractions * parts.durations[:, None]
    states = -_centre(zone.attached_to, scene, times)
    states[..., :3] += np.vander(fractions.ravel(), 8).reshape(*fractions.shape, 8) @ parts.coefficients
    return times, states


def _spans(edges: Floats) -> Floats:
    """The intervals between edges, drawn in so that each lies on one side of any impulse."""
    inset = 1e-9 * np.diff(edges)
    return np.column_stack([edges[:-1] + inset, edges[1:] - inset])


def _lowest(function: Callable[[Floats], Floats], spans: Floats) -> Floats:
    """Where the function is least in each span."""
    (low, high), rows = spans.T, np.arange(len(spans))
    for _ in range(ZOOMS):
        points = np.linspace(low, high, SAMPLES, axis=-1)
        best = function(points).argmin(axis=1)
        low, high = points[rows, np.maximum(best - 1, 0)], points[rows, np.minimum(best + 1, SAMPLES - 1)]
    return np.asarray(points[rows, best])


def _gradient(margin: Callable[[Floats], Floats], states: Floats) -> Floats:
    nudges = np.diag([1e-5] * 3 + [1e-8] * 3)
    rises = margin(states[:, None] + nudges) - margin(states[:, None] - nudges)
    return np.asarray(rises / (2 * nudges.diagonal()))


def _size(vectors: Floats) -> Floats:
    sizes: Floats = np.linalg.norm(vectors, axis=-1)
    return sizes


def _clearance(zone: Shape, states: Floats) -> Floats:
    return zone.clearance(states[..., :3] - zone.center)


def _within_cone(cone: Approach, states: Floats) -> Floats:
    axis = np.divide(cone.axis, math.hypot(*cone.axis))
    along = states[..., :3] @ axis
    aside = _size(states[..., :3] - along[..., None] * axis)
    return np.asarray(along * math.sin(cone.half_angle) - aside * math.cos(cone.half_angle))


def _centre(target: str | None, scene: Scene, times: Floats) -> Floats:
    return np.zeros((*times.shape, 6)) if target is None else scene.target_states(target, times)


def _vehicle(name: str, scene: Scene, times: Floats) -> Floats:
    return scene.paths[name].states(times)


def _visit_point(target: str, scene: Scene, times: Floats) -> Floats:
    return scene.visit_states(target, times)

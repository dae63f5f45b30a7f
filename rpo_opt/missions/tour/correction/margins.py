"""A vehicle's rules of motion, each linearised where the path comes nearest to breaking it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.dynamics.linear import transition
from rpo_opt.geometry.minimum import minima
from rpo_opt.missions.tour.constraints import CONSTRAINTS
from rpo_opt.missions.tour.constraints.base import Margin, spans_between
from rpo_opt.missions.tour.verify.replay import Scene
from rpo_opt.verification.drifts import Stretches

# The tightest points of each rule that go into one round of correction.
MOST_ROWS = 120
LASTING_ROWS = 24
ZOOMS = 4


class Rows(NamedTuple):
    """Conditions value + normal · (change of the state at that time), each in metres."""

    times: Floats
    normals: Floats
    values: Floats


def rule_rows(guide: Scene, truth: Scene, part: VehiclePlan, cuts: list[Rows]) -> Iterator[Rows]:
    """The rules, linearised about the path in `guide`, with their values on the path in `truth`.

    A plane that touches a convex rule holds for ever, and without it later rounds would circle a cone. So
    `cuts` gathers those planes, with their values at the zero state.
    """

    def moved(rows: Rows, sign: int) -> Rows:
        states = truth.paths[part.name].states(rows.times)
        return rows._replace(values=rows.values + sign * (rows.normals * states).sum(axis=1))

    yield from [moved(cut, 1) for cut in cuts]
    for margin in [each for constraint in CONSTRAINTS for each in constraint.margins(guide, part)]:
        if margin.drift:
            yield _drift_rows(guide, truth, part.name, margin)
            continue
        yield (rows := _linearised(guide, truth, part.name, margin))
        if margin.convex:
            cuts.append(Rows._make(array[:LASTING_ROWS] for array in moved(rows, -1)))


def _slack(scene: Scene, margin: Margin, states: Floats) -> Floats:
    """How far states are from the limit, in metres. A speed counts as the distance in one radian of orbit."""
    unit = scene.mission.orbit.rate if margin.quantity == "speed" else 1.0
    return (margin.measure(states) - margin.limit) / (unit if margin.is_floor else -unit)


def _linearised(guide: Scene, truth: Scene, name: str, margin: Margin) -> Rows:
    def relative(scene: Scene, times: Floats) -> Floats:
        return margin.relative(scene, times, scene.paths[name].states(times))

    slack = partial(_slack, guide, margin)
    spans = spans_between(guide.paths[name].breakpoints) if margin.spans is None else margin.spans
    values, times = minima(lambda _, at: slack(relative(guide, at)), spans, zooms=ZOOMS)
    times = times[np.argsort(values)[:MOST_ROWS]]
    states = relative(guide, times)
    normals = _gradient(slack, states)
    return Rows(times, normals, slack(states) + (normals * (relative(truth, times) - states)).sum(axis=1))


def _drift_rows(guide: Scene, truth: Scene, name: str, margin: Margin) -> Rows:
    """The tightest point of each drift, as a condition on the state that it starts from."""
    mission, path = guide.mission, guide.paths[name]
    starts = np.linspace(0, mission.duration, mission.steps + 1)
    if mission.burns == "impulsive":
        # Thrust may be lost just before a grid time's impulses, or just after them.
        starts = np.clip(
            np.add.outer(starts, [-1e-9 * mission.step, 1e-9 * mission.step]), 0, mission.duration
        )
    starts = starts.ravel()
    moved = truth.paths[name].states(starts) - path.states(starts)
    drifts = guide.propagator.drifts(starts, path.states(starts), margin.drift, name)
    parts = Stretches(*map(np.concatenate, zip(*drifts, strict=True)))
    slack = partial(_slack, guide, margin)

    def drifted(rows: Ints, fractions: Floats) -> tuple[Floats, Floats]:
        """The times at fractions (rows, n) of some stretches, and states that are true in position only."""
        times = parts.starts[rows, None] + fractions * parts.durations[rows, None]
        positions = np.vander(fractions.ravel(), 8).reshape(*fractions.shape, 8) @ parts.coefficients[rows]
        return times, margin.relative(guide, times, np.pad(positions, ((0, 0), (0, 0), (0, 3))))

    everywhere = np.linspace(parts.spans[:, 0], parts.spans[:, 1], 5, axis=-1)
    near = _nearest(parts.drifts, slack(drifted(np.arange(len(everywhere)), everywhere)[1]).min(axis=1))
    _, fractions = minima(lambda rows, at: slack(drifted(near[rows], at)[1]), parts.spans[near], zooms=ZOOMS)
    times, states = (array[:, 0] for array in drifted(near, fractions[:, None]))
    normals, begun, still = _gradient(slack, states), starts[parts.drifts[near]], np.zeros_like(states)
    shift = margin.relative(truth, times, still) - margin.relative(guide, times, still)
    pulled_back = np.einsum("ri,rij->rj", normals, transition(mission.orbit, begun, times))
    values = slack(states) + (pulled_back * moved[parts.drifts[near]] + normals * shift).sum(axis=1)
    return Rows(begun, pulled_back, values)


def _nearest(drifts: Ints, slacks: Floats) -> Ints:
    """The tightest stretches: three at most from one drift, so that none crowds out the others."""
    order = np.lexsort((slacks, drifts))
    kept = order[np.arange(len(order)) - np.searchsorted(drifts[order], drifts[order]) < 3]
    return kept[np.argsort(slacks[kept])[: 3 * MOST_ROWS]]


def _gradient(margin: Callable[[Floats], Floats], states: Floats) -> Floats:
    nudges = np.diag([1e-5] * 3 + [1e-8] * 3)
    rises = margin(states[:, None] + nudges) - margin(states[:, None] - nudges)
    return np.asarray(rises / (2 * nudges.diagonal()))

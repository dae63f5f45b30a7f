"""The chance that a flight breaks a zone, a separation or passive safety, by linear covariance analysis.

Wherever the plan passes a hazard, a plane separates the two, and crossing that plane is one normal event.
The chance of any is at most the sum of their chances, less each one's overlap with one likelier event
(Hunter's bound). Neighbouring events overlap almost wholly, so this is far tighter than the plain sum.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, owens_t

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.geometry.minimum import minima
from rpo_opt.missions.tour.risk.covariance import SIZE, ClosedLoop
from rpo_opt.missions.tour.risk.planes import separating_planes
from rpo_opt.verification.monte_carlo import Encounter
from rpo_opt.verification.near_misses import ZOOMS

# An event so many standard deviations away is too rare to count, even beside the least risk allowed.
FAR = 8.0
# The likeliest events, with which overlaps are sought, and those for which they are.
PARENTS, CHILDREN = 400, 8000
# The points of each pass, beside the nearest, among which its likeliest breach is sought.
PASS_SAMPLES = 4


class _Events(NamedTuple):
    """In each, weights · (one vehicle's error state − another's) at a step falls `sigmas` below zero.

    The weights are scaled to unit variance. `vehicles` (event, 2) has −1 in place of no other vehicle.
    """

    sigmas: Floats
    steps: Ints
    weights: Floats
    vehicles: Ints


def breach_chance(encounters: Sequence[Encounter], loops: Sequence[ClosedLoop]) -> float:
    """A bound on the chance, given each vehicle's closed loop."""
    if not (found := [events for each in encounters for events in _events(each, loops)]):
        return 0.0
    events = _Events(*map(np.concatenate, zip(*found, strict=True)))
    order = np.argsort(events.sigmas)[: np.count_nonzero(events.sigmas < FAR)]
    total = float(ndtr(-events.sigmas[order]).sum())
    if len(order) < 2 or events.sigmas[order[0]] <= 0:
        return min(total, 1.0)
    events = _Events._make(array[order[:CHILDREN]] for array in events)
    correlations = np.where(
        np.tri(len(events.sigmas), PARENTS, -1, bool)[:, : len(order)], _correlations(events, loops), -1
    )
    parents = correlations.argmax(axis=1)
    overlaps = _both(events.sigmas, events.sigmas[parents], correlations.max(axis=1))
    return min(total - float(overlaps[1:].sum()), 1.0)


def _events(encounter: Encounter, loops: Sequence[ClosedLoop]) -> Iterator[_Events]:
    """Where each pass that matters comes nearest, where it is likeliest to break in, and where it begins."""
    passes = encounter.passes
    rows = np.arange(len(passes.spans))
    if not len(rows):
        return
    points, _, spreads = _scatter(encounter, loops, rows, passes.nearest)
    rows = rows[passes.shape.clearance(points) < 1.5 * FAR * np.sqrt(spreads.trace(axis1=1, axis2=2).clip(0))]
    if len(rows):
        rows = rows[_planes(encounter, loops, rows, passes.nearest[rows]).sigmas < 1.5 * FAR]
    if not len(rows):
        return
    spans = passes.spans[rows]
    _, nearest = minima(lambda at, f: passes.shape.clearance(passes.planned(rows[at], f)), spans, zooms=ZOOMS)
    fractions = [*np.linspace(spans[:, 0], spans[:, 1], PASS_SAMPLES, endpoint=False), nearest]
    found = _Events(
        *map(np.stack, zip(*(_planes(encounter, loops, rows, f) for f in fractions), strict=True))
    )
    likeliest, each = found.sigmas.argmin(axis=0), np.arange(len(rows))
    between = (likeliest > 0) & (likeliest < PASS_SAMPLES)
    for at in (0, -1, (likeliest[between], each[between])):
        yield _Events._make(array[at] for array in found)


def _scatter(
    encounter: Encounter, loops: Sequence[ClosedLoop], rows: Ints, fractions: Floats
) -> tuple[Floats, tuple[Ints, Floats], Floats]:
    """For one point of each pass: where it is, the step and loadings of its deviation, and its covariance."""
    hazard, passes, loop = encounter.hazard, encounter.passes, loops[encounter.hazard.vehicle]
    times = encounter.starts[rows] + fractions * encounter.durations[rows]
    if hazard.drift:
        steps = loop.steps_at(encounter.losses[passes.groups[rows]])
        loadings = loop.loadings(steps, times, encounter.kicked[passes.groups[rows]], pushed=False)[:, :3]
    else:
        loadings = loop.loadings(steps := loop.steps_at(times), times)[:, :3]
    covariances = loop.covariances + (
        loops[hazard.centre].covariances if isinstance(hazard.centre, int) else 0
    )
    spreads = np.empty((len(rows), 3, 3))
    for step in np.unique(steps):
        spreads[steps == step] = loadings[steps == step] @ covariances[step] @ loadings[steps == step].mT
    return passes.planned(rows, fractions[:, None])[:, 0], (steps, loadings), spreads


def _planes(encounter: Encounter, loops: Sequence[ClosedLoop], rows: Ints, fractions: Floats) -> _Events:
    """For one point of each pass, the plane round the shape that is least likely to be crossed."""
    hazard = encounter.hazard
    points, (steps, loadings), spreads = _scatter(encounter, loops, rows, fractions)
    normals, heights, deviations = separating_planes(hazard.shape, points, spreads)
    # A plan that touches a zone, and has no error there, does not break it.
    sigmas = (heights + encounter.tolerance) / deviations
    at = np.arange(len(rows)), sigmas.argmax(axis=1)
    weights = np.einsum("ri,rij->rj", normals[at], loadings) / deviations[at][:, None]
    other = hazard.centre if isinstance(hazard.centre, int) else -1
    return _Events(sigmas[at], steps, weights, np.tile([hazard.vehicle, other], (len(rows), 1)))


def _correlations(events: _Events, loops: Sequence[ClosedLoop]) -> Floats:
    """Of each event with each of the first `PARENTS`. Different vehicles' errors are independent."""
    correlations = np.zeros((len(events.sigmas), min(PARENTS, len(events.sigmas))))
    for vehicle, loop in enumerate(loops):
        weights = ((events.vehicles == vehicle) @ np.array([1, -1]))[:, None] * events.weights
        if weights[:PARENTS].any():
            shared = loop.covariances_with(events.steps[:PARENTS], weights[:PARENTS].reshape(-1, SIZE))
            for step in np.unique(events.steps):
                correlations[events.steps == step] += weights[events.steps == step] @ shared[step]
    return correlations


def _both(one: Floats, other: Floats, correlations: Floats) -> Floats:
    """The chance that two standard normal numbers both exceed their positive limits, by Owen's T function."""
    rho = np.clip(correlations, -1 + 1e-12, 1 - 1e-12)
    root = np.sqrt(1 - rho**2)
    halves = (ndtr(-h) / 2 - owens_t(h, (k - rho * h) / (h * root)) for h, k in ((one, other), (other, one)))
    return np.asarray(np.clip(sum(halves), 0, ndtr(-np.maximum(one, other))))

"""The front of two objectives by NSGA-II (Deb and others, 2002)."""

import numpy as np

from rpo_opt.solvers.evolution.genetic import Genetic
from rpo_opt.solvers.evolution.scoring import (
    Effort,
    Evaluate,
    Found,
    Scored,
    Scorer,
    first_designs,
    generator,
    may_continue,
)
from rpo_opt.solvers.evolution.space import Designs, Floats, Space
from rpo_opt.solvers.watch import Watch


def front(
    space: Space,
    evaluate: Evaluate,
    watch: Watch,
    *,
    method: Genetic | None = None,
    effort: Effort | None = None,
    seeds: Designs | None = None,
    stream: int = 0,
) -> Found:
    """The feasible designs found that no other beats in both costs, by rising first cost.

    If none is feasible, the one of least violation. Both costs are minimised.
    """
    method, effort, rng = method or Genetic(), effort or Effort(), generator(watch, stream)
    score = Scorer(evaluate, watch, effort.batch, objectives=2)
    population = _survivors(score(first_designs(space, effort, seeds, method.repair, rng)), effort.population)
    record, generations, stalled = _undominated(population), 0, 0
    while may_continue(effort, score, generations, stalled):
        children = score(method.children(space, population.designs, effort.population, rng))
        population = _survivors(population.join(children), effort.population)
        generations, stalled = generations + 1, stalled + 1
        if _advanced(now := _undominated(population), record, effort.tolerance):
            record, stalled = now, 0
    return score.found(_undominated(population), generations)


def _survivors(scored: Scored, count: int) -> Scored:
    """The best rows in order: by violation, then front, then room on that front."""
    scored = scored.distinct()
    feasible = np.flatnonzero(scored.violations == 0)
    level, room = np.zeros((2, len(scored)))
    if len(feasible):
        level[feasible], room[feasible] = _levels_and_room(scored.costs[feasible])
    return scored[np.lexsort((-room, level, scored.violations))[:count]]


def _levels_and_room(costs: Floats) -> tuple[Floats, Floats]:
    """Each row's front, counted from the undominated one, and its crowding distance on that front."""
    beats = np.asarray((costs[:, None] <= costs).all(axis=2) & (costs[:, None] < costs).any(axis=2))
    level, room = np.zeros((2, len(costs)))
    left = np.ones(len(costs), dtype=bool)
    while left.any():
        rows = np.flatnonzero(left & ~beats[left].any(axis=0))
        left[rows] = False
        level[left] += 1
        for column in costs.T:
            ranked = rows[column[rows].argsort(kind="stable")]
            if span := column[ranked[-1]] - column[ranked[0]]:
                room[ranked[1:-1]] += (column[ranked[2:]] - column[ranked[:-2]]) / span
                room[ranked[[0, -1]]] = np.inf
    return level, room


def _undominated(ranked: Scored) -> Scored:
    feasible = ranked[ranked.violations == 0]
    if not len(feasible):
        return ranked[:1]
    rising = feasible[np.lexsort(feasible.costs.T[::-1])]
    second = rising.costs[:, 1]
    return rising[second < np.minimum.accumulate(np.append(np.inf, second[:-1]))]


def _advanced(now: Scored, record: Scored, tolerance: float) -> bool:
    """Whether the violation fell, or some point is clear of all that the recorded front dominates."""
    if record.violations[0] > 0:
        return bool(now.violations[0] * (1 + tolerance) < record.violations[0])
    eased = now.costs + tolerance * np.abs(now.costs)
    covered = np.asarray((record.costs <= eased[:, None]).all(axis=2))
    return not covered.any(axis=1).all()

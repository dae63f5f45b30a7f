"""The searches: evolve and then polish for one objective, and NSGA-II (Deb and others, 2002) for two."""

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers.evolution.differential import Differential
from rpo_opt.solvers.evolution.genetic import Genetic
from rpo_opt.solvers.evolution.local import improve
from rpo_opt.solvers.evolution.scoring import (
    Change,
    Effort,
    Evaluate,
    Found,
    Scored,
    Scorer,
    first_designs,
    generator,
    may_continue,
    repaired,
)
from rpo_opt.solvers.evolution.space import Designs, Space
from rpo_opt.solvers.watch import Watch


def minimise(
    space: Space,
    evaluate: Evaluate,
    watch: Watch,
    *,
    method: Differential | Genetic | None = None,
    effort: Effort | None = None,
    seeds: Designs | None = None,
    polished: int = 3,
    iterations: int = 100,
    maximise: bool = False,
    stream: int = 0,
) -> Found:
    """The last population, with its best `polished` designs improved as by `polish`.

    `seeds` (see `Space.designs`) join the first population, and the result is no worse than they are.
    """
    method, effort, rng = method or Differential(), effort or Effort(), generator(watch, stream)
    score = Scorer(evaluate, watch, effort.batch, maximise=maximise)
    first = first_designs(space, effort, seeds, method.repair, rng)
    population = score(first).best(effort.population)
    record, generations, stalled = population.best(), 0, 0
    evolution = method.generations(space, population, score, rng)
    while may_continue(effort, score, generations, stalled):
        population, generations, stalled = next(evolution), generations + 1, stalled + 1
        if (best := population.best()).beats(record, effort.tolerance)[0]:
            record, stalled = best, 0
    population = _ranked(population, score)
    _keep_repaired(space, score, method.repair, rng)
    for row in _starts(population, polished):
        population = population.join(improve(space, population[row : row + 1], score, iterations))
    return score.found(_ranked(population, score), generations)


def polish(
    space: Space,
    evaluate: Evaluate,
    watch: Watch,
    designs: Designs,
    *,
    iterations: int = 100,
    maximise: bool = False,
    batch: int = 1024,
    repair: Change | None = None,
) -> Found:
    """Each design improved locally, in at most `iterations` steps to a descent or a run of SLSQP."""
    if not len(designs):
        raise ValueError("polish needs at least one design.")
    score = Scorer(evaluate, watch, batch, maximise=maximise)
    _keep_repaired(space, score, repair, generator(watch, 0))
    scored = score(space.designs(designs.orders, designs.bits, designs.reals))
    rows = np.arange(len(scored))
    for row in scored.ranking():
        rows[row] = len(scored)
        scored = scored.join(improve(space, scored[row : row + 1], score, iterations))
    return score.found(_ranked(scored[rows], score), 0)


def _keep_repaired(space: Space, score: Scorer, repair: Change | None, rng: np.random.Generator) -> None:
    """Local moves know nothing of the rules that a repair keeps, and `evaluate` may rely on those."""
    if repair:
        score.mend = lambda designs: repaired(space, designs, repair, rng)


def _ranked(population: Scored, score: Scorer) -> Scored:
    """Distinct and best first, with the best ever met even if the method has lost it."""
    whole = population.join(score.best) if score.best else population
    return whole.best(len(whole)).distinct()


def _starts(ranked: Scored, count: int) -> list[int]:
    """The best rows, taking those with different orders or bits first."""
    return list(dict.fromkeys([*ranked.designs.distinct(reals=False).tolist(), *range(len(ranked))]))[:count]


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

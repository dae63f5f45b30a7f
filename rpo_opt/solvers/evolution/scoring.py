"""Evaluating and ranking designs, and the account of a search's work."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.solvers.evolution.space import Designs, Space
from rpo_opt.solvers.watch import Watch

Evaluate = Callable[[Designs], Floats | tuple[Floats, Floats]]
Change = Callable[[Space, Designs, np.random.Generator], Designs]


@dataclass(frozen=True)
class Effort:
    """When evolution ends: after `generations`, `evaluations`, or `stall` generations without gain.

    A gain is a relative improvement of more than `tolerance`. The polish comes on top of `evaluations`.
    At most `batch` designs are evaluated at once, and the watch is read between batches.
    """

    population: int = 60
    generations: int = 300
    stall: int = 60
    evaluations: int | None = None
    tolerance: float = 1e-6
    batch: int = 1024

    def __post_init__(self) -> None:
        least = {"population": 4, "generations": 0, "stall": 1, "evaluations": 1, "tolerance": 0, "batch": 1}
        for name, value in least.items():
            if getattr(self, name) is not None and not getattr(self, name) >= value:
                raise ValueError(f"{name} must be at least {value}.")


@dataclass(frozen=True, eq=False)
class Found:
    """Distinct designs, best first, with their true costs and summed violations (0 if feasible)."""

    designs: Designs
    costs: Floats
    violations: Floats
    evaluations: int
    generations: int
    stopped: bool  # by the time limit or Ctrl-C

    @property
    def best(self) -> Designs:
        """The best design, as a population of one."""
        return self.designs[0]

    @property
    def cost(self) -> float:
        """The best design's cost; of a front, the least first cost."""
        return float(self.costs.flat[0])

    @property
    def feasible(self) -> bool:
        """Whether the best design keeps every constraint."""
        return bool(self.violations[0] == 0)


@dataclass(frozen=True, eq=False)
class Scored:
    """Designs with their costs (to be minimised), constraint values and summed violations."""

    designs: Designs
    costs: Floats
    constraints: Floats
    violations: Floats

    def __len__(self) -> int:
        return len(self.costs)

    def __getitem__(self, rows: slice | Ints | Flags) -> "Scored":
        return Scored(self.designs[rows], self.costs[rows], self.constraints[rows], self.violations[rows])

    def join(self, other: "Scored") -> "Scored":
        """These rows, then the other's."""
        return Scored(
            self.designs.join(other.designs),
            np.concatenate([self.costs, other.costs]),
            np.concatenate([self.constraints, other.constraints]),
            np.concatenate([self.violations, other.violations]),
        )

    def ranking(self) -> Ints:
        """The rows from best to worst: the feasible ones by cost, then the others by violation."""
        return np.lexsort((self.costs, self.violations))

    def best(self, count: int = 1) -> "Scored":
        """The best rows, in order."""
        return self[self.ranking()[:count]]

    def distinct(self) -> "Scored":
        """Without repeated designs."""
        return self[self.designs.distinct()]

    def beats(self, other: "Scored", tolerance: float = 0.0) -> Flags:
        """Row by row, whether these are better by more than a relative tolerance."""
        margin = tolerance * np.abs(np.where(np.isfinite(self.costs), self.costs, 0.0))
        cheaper = (self.violations == other.violations) & (self.costs + margin < other.costs)
        return np.asarray(cheaper | (self.violations * (1 + tolerance) < other.violations))


class Scorer:
    """Calls `evaluate` in batches, counts the designs, and keeps and reports the best."""

    def __init__(
        self, evaluate: Evaluate, watch: Watch, batch: int, *, maximise: bool = False, objectives: int = 1
    ) -> None:
        self.watch, self.evaluations = watch, 0
        self.best: Scored | None = None
        self.mend: Callable[[Designs], Designs] | None = None
        self._evaluate, self._batch, self._objectives = evaluate, batch, objectives
        self._sign = -1.0 if maximise else 1.0

    def __call__(self, designs: Designs) -> Scored:
        """The first batch, and as many of the rest as the watch allows."""
        scored = self._score(designs[: self._batch])
        while len(scored) < len(designs) and not self.watch.stopped:
            scored = scored.join(self._score(designs[len(scored) : len(scored) + self._batch]))
        return scored

    def found(self, scored: Scored, generations: int) -> Found:
        """The result, with costs in the caller's sign."""
        costs, stopped = self._sign * scored.costs, self.watch.stopped
        return Found(scored.designs, costs, scored.violations, self.evaluations, generations, stopped)

    def _score(self, designs: Designs) -> Scored:
        designs = self.mend(designs) if self.mend else designs
        count = len(designs)
        # A copy, so that an `evaluate` that works in place cannot alter the population.
        answer = self._evaluate(designs[:])
        given, limits = answer if isinstance(answer, tuple) else (answer, np.zeros((count, 0)))
        costs, constraints = self._sign * np.asarray(given, float), np.array(limits, float)
        shape = (count,) if self._objectives == 1 else (count, self._objectives)
        if costs.shape != shape or constraints.shape[:1] != (count,):
            raise ValueError(
                f"evaluate must return costs of shape {shape} and {count} rows of violations, "
                f"not shapes {costs.shape} and {constraints.shape}."
            )
        constraints = constraints.reshape(count, -1)
        violations = np.maximum(constraints, 0.0).sum(axis=1)
        broken = np.isnan(violations) | ~np.isfinite(costs).reshape(count, -1).all(axis=1)
        costs[broken], violations[broken] = np.inf, np.inf
        self.evaluations += count
        scored = Scored(designs, costs, constraints, violations)
        self._note(scored)
        return scored

    def _note(self, scored: Scored) -> None:
        objective = math.inf
        if self._objectives == 1:
            best = scored.best()
            if self.best is None or best.beats(self.best)[0]:
                self.best = best
            if self.best.violations[0] == 0:
                objective = self._sign * float(self.best.costs[0])
        self.watch.report(objective, -math.inf)


def generator(watch: Watch, stream: int) -> np.random.Generator:
    """Random numbers that depend on the seed and the stream alone."""
    return np.random.default_rng([watch.seed or 0, stream])


def first_designs(
    space: Space, effort: Effort, seeds: Designs | None, repair: Change | None, rng: np.random.Generator
) -> Designs:
    """All the seeds, then random designs to fill the population."""
    count = min(effort.population, effort.evaluations or effort.population)
    if seeds is None:
        return repaired(space, space.sample(count, rng), repair, rng)
    designs = space.designs(seeds.orders, seeds.bits, seeds.reals)
    return repaired(space, designs.join(space.sample(max(count - len(designs), 0), rng)), repair, rng)


def repaired(space: Space, designs: Designs, repair: Change | None, rng: np.random.Generator) -> Designs:
    """The designs after the caller's repair, checked against the space."""
    if repair:
        designs = repair(space, designs[:], rng)
    return space.designs(designs.orders, designs.bits, designs.reals)


def may_continue(effort: Effort, score: Scorer, generations: int, stalled: int) -> bool:
    """Whether the effort and the watch allow another whole generation."""
    affordable = effort.evaluations is None or score.evaluations + effort.population <= effort.evaluations
    return (
        affordable and generations < effort.generations and stalled < effort.stall and not score.watch.stopped
    )

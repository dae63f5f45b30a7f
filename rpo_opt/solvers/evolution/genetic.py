"""The textbook genetic algorithm: tournaments, crossover, mutation and a few elites."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rpo_opt.solvers.evolution import operators
from rpo_opt.solvers.evolution.scoring import Change, Scored, Scorer, repaired
from rpo_opt.solvers.evolution.space import Designs, Space

Crossover = Callable[[Space, Designs, Designs, np.random.Generator], Designs]


@dataclass(frozen=True)
class Genetic:
    """A generational genetic algorithm, whose operators take and return whole populations.

    - `crossover(space, mothers, fathers, rng)` gives one child for each pair.
    - `mutation(space, designs, rng)` changes the designs that it is given.
    - `repair(space, designs, rng)` mends every design before it is evaluated, in the polish too.
    - `immigration(space, ranked, rng)` sees the population, best first, in each generation. The
      designs that it returns (there may be none) take the place of as many children.

    The rates are the shares of children that are crossed and that are passed to `mutation`.
    """

    crossover: Crossover = operators.crossover
    mutation: Change = operators.mutation
    repair: Change | None = None
    immigration: Change | None = None
    crossover_rate: float = 0.9
    mutation_rate: float = 1.0
    elites: int = 2
    tournament: int = 2

    def children(self, space: Space, ranked: Designs, count: int, rng: np.random.Generator) -> Designs:
        """New designs from a population that is sorted best first."""
        mothers, fathers = rng.integers(len(ranked), size=(2, count, self.tournament)).min(axis=2)
        crossed = rng.random(count) < self.crossover_rate
        young = ranked[mothers[~crossed]]
        if crossed.any():
            young = young.join(self.crossover(space, ranked[mothers[crossed]], ranked[fathers[crossed]], rng))
        mutated = rng.random(len(young)) < self.mutation_rate
        if mutated.any():
            young = young[~mutated].join(self.mutation(space, young[mutated], rng))
        if self.immigration:
            young = self.immigration(space, ranked[:], rng).join(young[rng.permutation(len(young))])
        return repaired(space, young[:count], self.repair, rng)

    def generations(
        self, space: Space, population: Scored, score: Scorer, rng: np.random.Generator
    ) -> Iterator[Scored]:
        """Each generation in turn, without end."""
        size = len(population)
        elites = min(self.elites, size - 1)
        while True:
            ranked = population.best(size)
            population = ranked[:elites].join(score(self.children(space, ranked.designs, size - elites, rng)))
            yield population

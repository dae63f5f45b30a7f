"""Adaptive differential evolution (JADE), extended to orders and bits."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers.evolution import operators
from rpo_opt.solvers.evolution.scoring import Change, Scored, Scorer, repaired
from rpo_opt.solvers.evolution.space import Designs, Space

LEARNING_RATE = 0.1


@dataclass(frozen=True)
class Differential:
    """Each design meets one trial of its own and the better stays, which keeps the population varied.

    Trials are drawn towards the best `greed` of the population. `repair` is as in `Genetic`.
    """

    greed: float = 0.2
    repair: Change | None = None

    def generations(
        self, space: Space, population: Scored, score: Scorer, rng: np.random.Generator
    ) -> Iterator[Scored]:
        """Each generation in turn, without end."""
        size, mean_scale, mean_rate = len(population), 0.5, 0.5
        while True:
            scale = np.clip(mean_scale + 0.1 * rng.standard_cauchy((size, 1)), 0.05, 1.0)
            rate = np.clip(rng.normal(mean_rate, 0.1, (size, 1)), 0.0, 1.0)
            trials = score(self._trials(space, population, scale, rate, rng))
            parents = population[: len(trials)]
            won = np.flatnonzero(trials.beats(parents))
            if len(won):
                mean_scale += LEARNING_RATE * ((scale[won] ** 2).sum() / scale[won].sum() - mean_scale)
                mean_rate += LEARNING_RATE * (rate[won].mean() - mean_rate)
            # Ties go to the trial, so that the population can cross a plateau.
            rows = np.arange(size)
            rows[np.flatnonzero(~parents.beats(trials))] += size
            population = population.join(trials)[rows]
            yield population

    def _trials(
        self, space: Space, population: Scored, scale: Floats, rate: Floats, rng: np.random.Generator
    ) -> Designs:
        size, now = len(population), population.designs
        leaders = now[population.ranking()[rng.integers(max(2, int(self.greed * size)), size=size)]]
        trials = Designs(now.orders, now.bits, _reals(space, now.reals, leaders.reals, scale, rate, rng))
        if space.order > 1 or space.bits:
            trials = _with_new_choices(space, trials, now[rng.permutation(size)], rng)
        return repaired(space, trials, self.repair, rng) if self.repair else trials


def _reals(
    space: Space, reals: Floats, leaders: Floats, scale: Floats, rate: Floats, rng: np.random.Generator
) -> Floats:
    """Current-to-pbest/1 mutation with binomial crossover."""
    size, free = len(reals), np.flatnonzero(space.width)
    if not len(free):
        return reals
    one = rng.integers(size, size=size)
    other = (one + rng.integers(1, size, size=size)) % size
    moved = reals + scale * (space.difference(leaders, reals) + space.difference(reals[one], reals[other]))
    # Going half way to a bound, not onto it, stops the population from collapsing there.
    bounded = space.confine(moved)
    moved = np.where(space.periodic | (bounded == moved), bounded, (reals + bounded) / 2)
    taken = rng.random(reals.shape) < rate
    taken[np.arange(size), rng.choice(free, size)] = True
    return np.where(taken, moved, reals)


def _with_new_choices(space: Space, trials: Designs, mates: Designs, rng: np.random.Generator) -> Designs:
    """Orders and bits crossed with a mate's or mutated; with reals present, half are left to tune those."""
    size = len(trials)
    changed = rng.random((size, 1)) < (0.5 if space.width.any() else 1.0)
    crossed = changed & (rng.random((size, 1)) < 0.5)
    orders = np.where(crossed, operators.cross_orders(trials.orders, mates.orders, rng), trials.orders)
    bits = np.where(crossed & (rng.random(trials.bits.shape) < 0.5), mates.bits, trials.bits)
    same = ((orders == trials.orders).all(axis=1) & (bits == trials.bits).all(axis=1))[:, None]
    # With both parts present a mutation alters the order, the bits or both.
    part = rng.integers(3, size=(size, 1)) if space.order > 1 and space.bits else np.array(2)
    orders = np.where(changed & same & (part != 0), operators.mutate_orders(orders, rng), orders)
    bits = np.where(changed & same & (part != 1), operators.mutate_bits(bits, rng), bits)
    return Designs(orders, bits, trials.reals)

"""Verstraete's genetic algorithm. A chromosome is the head of an order of all the clients.

It has the thesis's roulette wheel, protected leader, mutation, swap, reversal, crossover and immigration. The
population is that of its Eq. 2 at ρ = 0.99.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.geo_servicing.problem import CampaignProblem
from rpo_opt.solvers.evolution import Designs, Effort, Genetic, Space, minimise
from rpo_opt.solvers.evolution.operators import REVERSE, rearranged
from rpo_opt.solvers.evolution.scoring import Scored, Scorer
from rpo_opt.solvers.watch import Watch

# The thesis stops after 10,000 generations with one leader, and lets immigrants in after half as many.
PATIENCE, MAX_GENERATIONS = 10_000, 100_000
LEAST_POPULATION = 10
# The thesis gives no rates. Each operator acts on this share of the chromosomes.
RATE = 0.25


def population_size(clients: int, visits: int, confidence: float = 0.99) -> float:
    """Eq. 2: the chromosomes needed for every client to appear in the first generation."""
    if visits >= clients:
        return 1.0
    return (math.log(1 - confidence) - math.log(clients)) / math.log(1 - visits / clients)


@dataclass(frozen=True)
class Roulette(Genetic):
    """One protected leader, parents drawn in proportion to fitness, and immigration after a stall."""

    contracted: Any = field(default=None, compare=False)
    length: int = 1
    stall: int = PATIENCE // 2

    def generations(
        self, space: Space, population: Scored, score: Scorer, rng: np.random.Generator
    ) -> Iterator[Scored]:
        """Each generation in turn, without end."""
        leader, stalled, size = population.best(), 0, len(population)
        while True:
            fitness = _fitness(population)
            parents = rng.choice(size, size - 1, p=fitness / fitness.sum())
            young = population.designs[parents]
            orders = self._varied(young.orders, rng)
            if stalled and stalled % self.stall == 0:
                leaving = (fitness[parents] < fitness.mean()) & (rng.random(size - 1) < 0.5)
                orders[leaving] = space.sample(int(leaving.sum()), rng).orders
            young = with_contracts(
                self.contracted, self.length, space, Designs(orders, young.bits, young.reals), rng
            )
            population = leader.join(score(young))
            best = population.best()
            leader, stalled = (best, 0) if best.beats(leader)[0] else (leader, stalled + 1)
            yield population

    def _varied(self, orders: Any, rng: np.random.Generator) -> Any:
        count, clients = orders.shape
        mutated, swapped, turned, crossed = rng.random((4, count)) < RATE
        places = rng.integers(self.length, size=(7, count))
        if self.length < clients:
            outside = rng.integers(self.length, clients, count)
            _swap(orders, mutated, places[0, mutated], outside[mutated])
        _swap(orders, swapped, *places[1:3, swapped])
        head, ends = orders[turned, : self.length], np.sort(places[3:5, turned], axis=0)
        orders[turned, : self.length] = rearranged(head, np.full(len(head), REVERSE), ends[0], ends[1])
        # Neighbours trade one client each, unless either would then hold a client twice.
        one = 2 * np.flatnonzero(crossed[1::2])
        here, there = places[5, one], places[6, one]
        wanted = (orders[one] == orders[one + 1, there][:, None]).argmax(axis=1)
        offered = (orders[one + 1] == orders[one, here][:, None]).argmax(axis=1)
        fresh = (wanted >= self.length) & (offered >= self.length)
        for rows, first, second in ((one, here, wanted), (one + 1, there, offered)):
            _swap(orders, rows[fresh], first[fresh], second[fresh])
        return orders


def _swap(orders: Any, rows: Any, first: Any, second: Any) -> None:
    orders[rows, first], orders[rows, second] = orders[rows, second], orders[rows, first]


def _fitness(population: Scored) -> Floats:
    """Value above the generation's worst, since values may be negative; less for breaking the budget."""
    above = population.costs.max() - population.costs
    return np.asarray((above + 1e-3 * above.max() + 1e-9) / (1 + population.violations) ** 2)


def with_contracts(
    contracted: Any, length: int, _: Space, designs: Designs, rng: np.random.Generator
) -> Designs:
    """Put each contracted client that a chromosome lacks in the place of one without a contract."""
    orders = designs.orders
    while (rows := np.flatnonzero(contracted[orders[:, length:]].any(axis=1))).size:
        owed = contracted[orders[rows]]
        spare = (rng.random((len(rows), length)) - owed[:, :length]).argmax(axis=1)
        _swap(orders, rows, spare, length + owed[:, length:].argmax(axis=1))
    return designs


def _judged(problem: CampaignProblem, orders: Any) -> tuple[Floats, Floats, Any]:
    """The value, the Δv over the budget and the length of each chromosome, cut where it is best."""
    head = orders[:, : problem.most]
    _, values, costs = problem.follow(head)
    values, costs, signed = (
        np.hstack([np.full((len(head), 1), first), part])[:, problem.least :]
        for first, part in (
            (problem.earned, values),
            (0.0, costs),
            (0, problem.contracted[head].cumsum(axis=1)),
        )
    )
    excess = np.where(signed == problem.contracted.sum(), np.maximum(costs - problem.budget, 0), math.inf)
    best = np.where(excess == excess.min(axis=1, keepdims=True), values, -math.inf).argmax(axis=1)
    rows = np.arange(len(head))
    return values[rows, best], excess[rows, best], best + problem.least


def search(problem: CampaignProblem, watch: Watch, patience: int = PATIENCE) -> list[int] | None:
    """The leader at the end, if it keeps the budget."""

    def evaluate(designs: Designs) -> tuple[Floats, Floats]:
        values, excess, _ = _judged(problem, designs.orders)
        return -values, excess

    size = max(math.ceil(population_size(problem.size, problem.most)), LEAST_POPULATION)
    repair = partial(with_contracts, problem.contracted, problem.most)
    method = Roulette(repair=repair, contracted=problem.contracted, length=problem.most, stall=patience // 2)
    effort = Effort(population=size, generations=MAX_GENERATIONS, stall=patience, tolerance=0, batch=size)
    found = minimise(Space(order=problem.size), evaluate, watch, method=method, effort=effort, polished=0)
    orders = found.best.orders
    return orders[0, : _judged(problem, orders)[2][0]].tolist() if found.feasible else None

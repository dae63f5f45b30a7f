"""The plain genetic algorithm of Verstraete (2017): a bit and a direction for each step, in two stages.

The population and the textbook operators are our choices. Patterns that keep the hard limits rank first.
"""

import math
from functools import partial
from itertools import count

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.observation.merit import SpanMotion
from rpo_opt.missions.observation.span import Pattern, Span
from rpo_opt.solvers.evolution import Designs, Effort, Genetic, Space, minimise
from rpo_opt.solvers.watch import Watch

POPULATION = 100
LINEAR_GENERATIONS, TWO_BODY_GENERATIONS = 1000, 100
IMMIGRATION_PERIOD = 10
# The second stage renews its two-body offsets this often, and each margin covers less of their error.
MARGINS = (0.01, 0.01, 0.008, 0.006, 0.004)


def search(span: Span, watch: Watch, rng: np.random.Generator, effort: float) -> tuple[Pattern, bool]:
    """The last leader, after `effort` times the thesis's generations, and whether time cut it short."""
    lower = np.repeat([0, -math.pi / 2, span.least_size], span.count)
    upper = np.repeat([math.tau, math.pi / 2, 1], span.count)
    used = span.count * (3 if span.least_size < 1 else 2)
    space = Space(bits=span.count, lower=lower[:used], upper=upper[:used], periodic=upper[:used] == math.tau)
    generation = count(1)

    def immigration(space: Space, ranked: Designs, rng: np.random.Generator) -> Designs:
        # Half of the worse half.
        return (
            space.sample(len(ranked) // 4, rng) if next(generation) % IMMIGRATION_PERIOD == 0 else ranked[:0]
        )

    def leader(tables: SpanMotion, margin: float, generations: float, seeds: Designs | None) -> Designs:
        rounds = math.ceil(effort * generations)
        return minimise(
            space,
            partial(_evaluate, span, tables, margin),
            watch,
            method=Genetic(immigration=immigration),
            effort=Effort(POPULATION, rounds, stall=rounds),
            seeds=None if seeds is None else seeds[[0] * POPULATION],
            polished=0,
            stream=int(rng.integers(2**31)),
        ).best

    with watch.share(watch.remaining * 0.8):
        best = leader(span.linear, MARGINS[0], LINEAR_GENERATIONS, None)
        hurried = watch.stopped
    for index, margin in enumerate(MARGINS):
        with watch.share(watch.remaining / (len(MARGINS) - index)):
            tables = span.two_body(_patterns(best)[0])
            best = leader(tables, margin, TWO_BODY_GENERATIONS / len(MARGINS), best)
            hurried |= watch.stopped
    return _patterns(best)[0], hurried


def _patterns(designs: Designs) -> list[Pattern]:
    genes = designs.reals.reshape(len(designs), -1, designs.bits.shape[1])
    ascension, declination, sizes = genes[:, 0], genes[:, 1], genes[:, 2:].prod(axis=1)
    flat = sizes * np.cos(declination)
    aims = np.stack(
        [flat * np.cos(ascension), flat * np.sin(ascension), sizes * np.sin(declination)], axis=-1
    )
    return [Pattern(np.flatnonzero(bits), each[bits]) for bits, each in zip(designs.bits, aims, strict=True)]


def _evaluate(span: Span, tables: SpanMotion, margin: float, designs: Designs) -> tuple[Floats, Floats]:
    broken, costs = np.transpose(span.judged(_patterns(designs), tables, margin))
    return costs, broken

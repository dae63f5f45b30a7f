"""The three searches for a route."""

from itertools import permutations

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.circumnavigation.beam import first_routes
from rpo_opt.missions.circumnavigation.routes import Routes
from rpo_opt.solvers.evolution import Designs, Effort, Evaluate, Found, Genetic, Space, minimise
from rpo_opt.solvers.watch import Watch

# The default method makes one run for each target, within these bounds.
FEWEST_RUNS, MOST_RUNS = 3, 10
# The routes that its beam keeps, for each target.
BEAM_WIDTH = 60


def evolution(routes: Routes, watch: Watch) -> Found:
    """Differential evolution from the beam's routes, then a polish. The best of several runs."""
    space, results = _space(routes, routes.count), []
    effort = Effort(population=100, generations=50 * min(routes.count + 1, 12), tolerance=1e-4)
    for run in range(min(max(routes.count, FEWEST_RUNS), MOST_RUNS)):
        rng = np.random.default_rng([watch.seed, FEWEST_RUNS, run])
        first = first_routes(routes, BEAM_WIDTH * min(routes.count, 12), rng, watch)
        seeds = space.designs(orders=first[0][:80], reals=first[1][:80]) if first else None
        evaluate = _evaluator(routes)
        results.append(minimise(space, evaluate, watch, effort=effort, seeds=seeds, polished=2, stream=run))
        if watch.stopped:
            break
    return min(results, key=_rank)


def genetic(routes: Routes, watch: Watch) -> Found:
    """LeValley's search: 200 members, with many elites and little mutation, and no polish."""
    method, effort = Genetic(elites=20, mutation_rate=0.3), Effort(200, 100 * (routes.count + 2), stall=50)
    space = _space(routes, routes.count)
    return minimise(space, _evaluator(routes), watch, method=method, effort=effort, polished=0)


def enumerate_orders(routes: Routes, watch: Watch) -> Found:
    """Every order in turn, each with its own search over the times and phases."""
    space, results = _space(routes, 0), []
    effort = Effort(population=80, generations=80 * (routes.count + 1), tolerance=1e-4)
    for stream, order in enumerate(permutations(range(routes.count))):

        def evaluate(designs: Designs, order: tuple[int, ...] = order) -> tuple[Floats, Floats]:
            return routes.evaluate(np.tile(order, (len(designs), 1)), designs.reals)

        found = minimise(space, evaluate, watch, effort=effort, polished=1, stream=stream)
        best = Designs(np.array([order]), found.best.bits, found.best.reals)
        results.append(Found(best, found.costs[:1], found.violations[:1], 0, 0, found.stopped))
        if watch.stopped:
            break
    return min(results, key=_rank)


def _space(routes: Routes, order: int) -> Space:
    periodic = np.zeros(routes.width, bool)
    periodic[2 * routes.count : 3 * routes.count] = routes.sun_limits >= np.pi
    return Space(order=order, lower=np.zeros(routes.width), upper=np.ones(routes.width), periodic=periodic)


def _evaluator(routes: Routes) -> Evaluate:
    return lambda designs: routes.evaluate(designs.orders, designs.reals)


def _rank(found: Found) -> tuple[float, float]:
    return float(found.violations[0]), found.cost

"""The population search beside pymoo's genetic algorithm and SciPy's differential evolution.

Each has a population of 60 and 12,060 evaluations before any polish. Shown are the median cost over five
seeds, and the CPU time for each design evaluated, which on these cheap costs is nearly all overhead.
"""

import time

import numpy as np
from measure import header, row
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import PermutationRandomSampling
from pymoo.optimize import minimize
from scipy.optimize import Bounds, differential_evolution

from rpo_opt.core.options import Options
from rpo_opt.solvers.evolution import Differential, Effort, Genetic, Space, minimise
from rpo_opt.solvers.watch import Watch

POPULATION, GENERATIONS, SEEDS = 60, 200, 5
BUDGET = POPULATION * (GENERATIONS + 1)
CITIES = np.random.default_rng(0).random((25, 2)) @ [1, 1j]
BOX = Space(lower=[-5.12] * 10, upper=[5.12] * 10)


def rastrigin(x):
    return ((x - 1.3) ** 2 + 10 - 10 * np.cos(2 * np.pi * (x - 1.3))).sum(axis=1)


def rosenbrock(x):
    return (100 * (x[:, 1:] - x[:, :-1] ** 2) ** 2 + (1 - x[:, :-1]) ** 2).sum(axis=1)


def round_trip(orders):
    return np.abs(CITIES[orders] - CITIES[np.roll(orders, 1, axis=1)]).sum(axis=1)


def ours(method, polished):
    def run(space, cost, seed):
        return minimise(
            space,
            lambda designs: cost(designs.orders if space.order else designs.reals),
            Watch(Options(seed=seed)),
            method=method,
            effort=Effort(POPULATION, BUDGET, stall=BUDGET, evaluations=BUDGET),
            polished=polished,
        ).cost

    return run


def with_pymoo(space, cost, seed):
    class Batched(Problem):
        def _evaluate(self, x, out, *_, **__):
            out["F"] = cost(x)

    problem, method = Batched(n_var=space.reals, xl=space.lower, xu=space.upper), GA(POPULATION)
    if space.order:
        problem = Batched(n_var=space.order, xl=0, xu=space.order - 1, vtype=int)
        method = GA(
            POPULATION,
            sampling=PermutationRandomSampling(),
            crossover=OrderCrossover(),
            mutation=InversionMutation(),
        )
    return minimize(problem, method, ("n_gen", GENERATIONS + 1), seed=seed).F[0]


def with_scipy(space, cost, seed):
    return differential_evolution(
        lambda x: cost(np.atleast_2d(x.T)),
        Bounds(space.lower, space.upper),
        popsize=POPULATION // space.reals,
        maxiter=GENERATIONS,
        tol=0,
        vectorized=True,
        updating="deferred",
        rng=seed,
    ).fun


def measured(run, space, cost):
    counts = []

    def counted(x):
        counts.append(len(x))
        return cost(x)

    start = time.process_time()
    median = np.median([run(space, counted, seed) for seed in range(SEEDS)])
    return f"{median:.4g} ({1e6 * (time.process_time() - start) / sum(counts):.0f} µs)"


def main():
    problems = [(BOX, rastrigin), (BOX, rosenbrock), (Space(order=len(CITIES)), round_trip)]
    methods = {
        "`Differential`, polished": ours(Differential(), 3),
        "`Genetic`, polished": ours(Genetic(), 3),
        "`Genetic`, plain": ours(Genetic(), 0),
        "`Genetic(elites=30)`, plain": ours(Genetic(elites=30), 0),
        "pymoo's `GA`": with_pymoo,
        "SciPy's `differential_evolution`, polished": with_scipy,
    }
    header("Method", "Rastrigin, 10 reals", "Rosenbrock, 10 reals", "Round trip, 25 cities")
    for name, run in methods.items():
        row(name, *("none" if run is with_scipy and p[0].order else measured(run, *p) for p in problems))


if __name__ == "__main__":
    main()

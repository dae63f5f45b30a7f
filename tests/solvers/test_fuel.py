import math

import numpy as np
import pytest
from scipy.optimize import linprog

from rpo_opt.solvers.min_fuel import simplex
from rpo_opt.solvers.min_fuel.problem import FuelProblem, Rows, solve_fuel, tidied


def random_program(seed):
    """Small whole numbers make ties, repeated rows and rank deficiency common."""
    rng = np.random.default_rng(seed)
    width, equations, more = 3 * rng.integers(1, 12), rng.integers(0, 7), rng.integers(1, 12)

    def draw(*shape):
        return rng.integers(-1, 2, shape) * 1.0 if seed % 2 else rng.normal(size=shape)

    limits = np.full(width, rng.choice([np.inf, 1.0, 0.2]))
    return FuelProblem(draw(equations, width), draw(equations), limits), Rows(draw(more, width), draw(more))


def by_scipy(problem, rows):
    result = linprog(
        np.ones(2 * len(problem.limits)),
        A_ub=np.hstack([-rows.matrix, rows.matrix]),
        b_ub=-rows.lower,
        A_eq=np.hstack([problem.effect, -problem.effect]),
        b_eq=problem.miss,
        bounds=(0, problem.limits[0]),
    )
    return result.fun if result.success else math.inf


def test_the_simplex_method_matches_scipy_from_cold_and_warm_starts():
    costs = []
    for seed in range(300):
        problem, rows = random_program(seed)
        costs.append(by_scipy(problem, rows))
        root = solve_fuel(problem)
        for start in (None, root.basis if root.cost < math.inf else None):
            solution = solve_fuel(problem, [rows], start)
            assert solution.cost == pytest.approx(costs[-1], abs=1e-7), seed
            if solution.cost < math.inf:
                assert problem.effect @ solution.burns == pytest.approx(problem.miss, abs=1e-8)
                assert (rows.matrix @ solution.burns >= rows.lower - 1e-8).all()
    assert 50 < np.isinf(costs).sum() < 250


def test_highs_takes_over_when_the_simplex_method_stalls(monkeypatch):
    monkeypatch.setattr(simplex, "dual_simplex", lambda *_: simplex.STALLED)
    for seed in range(20):
        problem, rows = random_program(seed)
        assert solve_fuel(problem, [rows]).cost == pytest.approx(by_scipy(problem, rows), abs=1e-7)


def test_tidying_meets_the_equations_to_rounding():
    rng = np.random.default_rng(0)
    effect, burns = rng.normal(size=(6, 12)) * np.logspace(0, 3, 6)[:, None], rng.uniform(0.1, 1, 12)
    problem = FuelProblem(effect, effect @ burns, np.full(12, np.inf))
    assert effect @ tidied(problem, burns + 1e-9) == pytest.approx(problem.miss, abs=1e-11, rel=0)

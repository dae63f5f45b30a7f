from dataclasses import replace

import numpy as np
import pytest

from rpo_opt.solvers.min_fuel.cones import Run
from rpo_opt.solvers.min_fuel.problem import FuelProblem, Rows, solve_fuel
from rpo_opt.solvers.min_fuel.screening import screen, too_dear


@pytest.mark.parametrize("steerable", [False, True])
def test_a_screened_bound_lies_just_under_the_full_solution(steerable):
    shares = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        burns = int(rng.integers(2, 9))
        runs = (Run(burns, steerable, "none"),)
        problem = FuelProblem(
            rng.normal(size=(6, 3 * burns)), rng.normal(size=6), np.full(3 * burns, np.inf), runs
        )
        root = solve_fuel(problem)
        more = Rows(rng.normal(size=(4, 3 * burns)), rng.uniform(0, 1, 4))
        ceiling = 1.5 * root.cost
        for row, bound in enumerate(screen(problem, (), root.burns, root.basis, more, ceiling)):
            cost = solve_fuel(problem, [Rows(more.matrix[[row]], more.lower[[row]])]).cost
            assert bound <= cost * (1 + 1e-7)
            shares.append(bound / min(cost, ceiling))
    assert np.quantile(shares, 0.1) > 0.99


@pytest.mark.parametrize("limit", ["cone", "box"])
def test_a_thruster_at_its_limit_gets_bounds_that_pay_for_it(limit):
    shares = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        effect, miss, runs = rng.normal(size=(6, 60)), rng.normal(size=6), (Run(20, True, limit),)
        free = solve_fuel(FuelProblem(effect, miss, np.full(60, 1e3), runs))
        problem = FuelProblem(effect, miss, np.full(60, free.cost / 10), runs)
        root, more = solve_fuel(problem), Rows(rng.normal(size=(1, 60)), rng.uniform(0, 0.5, 1))
        cost = solve_fuel(replace(problem, solver="clarabel"), [more]).cost
        (bound,) = screen(problem, (), root.burns, root.basis, more, 1.2 * cost)
        assert bound <= cost * (1 + 1e-7)
        assert not too_dear(problem, [more], root.basis, 1.000001 * cost)
        assert limit == "box" or too_dear(problem, [more], root.basis, 0.997 * cost)
        shares.append(bound / cost)
    assert min(shares) > (0.99 if limit == "cone" else 0.8)

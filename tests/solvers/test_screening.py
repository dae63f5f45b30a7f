import numpy as np
import pytest

from rpo_opt.solvers.min_fuel.cones import Run
from rpo_opt.solvers.min_fuel.problem import FuelProblem, Rows, solve_fuel
from rpo_opt.solvers.min_fuel.screening import screen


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

from dataclasses import replace

import numpy as np
import pytest

from rpo_opt.solvers.min_fuel import problem as module
from rpo_opt.solvers.min_fuel.cones import Run
from rpo_opt.solvers.min_fuel.problem import FuelProblem, Rows, solve_fuel


@pytest.mark.parametrize("limit", ["none", "box", "cone"])
def test_the_interior_point_method_matches_clarabel(limit, monkeypatch):
    general, solvers, feasible = module.solve_with_cones, [], 0
    monkeypatch.setattr(
        module, "solve_with_cones", lambda *given: solvers.append(given[-1]) or general(*given)
    )
    for seed in range(30):
        rng = np.random.default_rng(seed)
        width = 3 * int(rng.integers(3, 14))
        limits = np.full(width, np.inf if limit == "none" else rng.uniform(0.15, 0.6))
        problem = FuelProblem(
            rng.normal(size=(6, width)), rng.normal(size=6), limits, (Run(width // 3, True, limit),)
        )
        ball = Rows(rng.normal(size=(4, width)) * [[0], [1], [1], [1]], np.array([-0.3, 0, 0, 0]), balls=True)
        rows, basis = [], None
        for block in (Rows(rng.normal(size=(4, width)), rng.uniform(-1, 0.5, 4), off=(0,)), ball):
            rows.append(block)
            own, other = (
                solve_fuel(problem, rows, basis),
                solve_fuel(replace(problem, solver="clarabel"), rows),
            )
            assert own.cost == pytest.approx(other.cost, rel=1e-6)
            if own.cost < np.inf:
                basis, feasible = own.basis, feasible + 1
                assert problem.effect @ own.burns == pytest.approx(problem.miss, abs=1e-7)
                assert (rows[0].matrix @ own.burns >= rows[0].lower - 1e-7).all()
    assert feasible > 25
    assert solvers.count(None) <= 6

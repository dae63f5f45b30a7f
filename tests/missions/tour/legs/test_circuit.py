import math

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs import search, tables
from rpo_opt.missions.tour.legs.circuit import Circuit
from rpo_opt.missions.tour.legs.subsets import Subsets
from rpo_opt.solvers.watch import Watch


def tour(seed):
    rng = np.random.default_rng(seed)
    targets = [
        {"name": f"t{i}", "position": rng.uniform(-200, 200, 3).tolist(), "dwell": 100 * int(rng.integers(2))}
        for i in range(6)
    ]
    if seed % 3 == 2:
        targets[0]["window"] = [1500, 2500]
    vehicle = {"name": "v", "position": [0, 300, 0], **({"end": "free"} if seed % 2 else {})}
    burns = "impulsive" if seed < 3 else "finite"
    return rpo.Tour(
        duration=4000,
        step=100,
        orbit={"mean_motion": 1.1e-3},
        burns=burns,
        vehicles=[vehicle],
        targets=targets,
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_salesmans_bound_lies_just_under_the_dynamic_programs(seed):
    grid, watch = Grid(tour(seed)), Watch(Options())
    bounds = tables.Tables(grid, rules_of(grid), watch)
    exact, _ = Subsets(bounds, bounds.possible).cheapest(math.inf)
    circuit = Circuit(bounds, bounds.possible, watch)
    assert 0.7 * exact < circuit.solve(circuit.root) <= exact * (1 + 1e-6)
    assert sorted(circuit.order(0.1)) == list(range(6))


@pytest.mark.parametrize("seed", [0, 5])
def test_the_way_of_many_targets_finds_the_same_optimum(seed, monkeypatch):
    exact = rpo.solve(tour(seed))
    monkeypatch.setattr(search, "affordable", lambda _: False)
    monkeypatch.setattr(tables, "LONG_WORK", 0)
    monkeypatch.setattr(tables, "LONG_LEG", 1)
    plan = rpo.solve(tour(seed), gap=0.01)
    assert plan.status == "optimal"
    assert plan.bound <= exact.objective * (1 + 1e-6)
    assert plan.objective >= exact.bound * (1 - 1e-6)


@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_branching_alone_closes_the_salesmans_gap_on_the_dynamic_programs_optimum(seed, monkeypatch):
    exact = rpo.solve(tour(seed), gap=0)
    monkeypatch.setattr(search, "affordable", lambda _: False)
    monkeypatch.setattr(search.TourSearch, "_generate", lambda *_: pytest.fail("The gap stayed open."))
    plan = rpo.solve(tour(seed), gap=1e-4)
    assert plan.status == "optimal"
    assert plan.bound <= exact.objective * (1 + 1e-6)
    assert plan.objective == pytest.approx(exact.objective, rel=1.1e-4)

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.missions.tour.legs import search
from tests.missions.tour.random_tours import random_keys


def varied(seed):
    rng = np.random.default_rng(seed)
    keys = random_keys(seed, steps=24, targets=5) | {"keep_out": []}
    keys["vehicles"] = [{**each, "max_acceleration": None} for each in keys["vehicles"]]
    keys["vehicles"].append(
        keys["vehicles"][0] | {"name": "spare", "position": keys["targets"][0]["position"]}
    )
    if seed % 3 == 1:
        first, second = rng.choice(keys["targets"], 2, replace=False)
        second["after"] = [first["name"]]
    if seed % 3 == 2:
        spent = [each.delta_v for each in rpo.solve(rpo.Tour(**keys)).vehicles]
        keys["vehicles"][np.argmax(spent)]["delta_v_budget"] = 0.9 * max(spent)
    return rpo.Tour(**keys)


@pytest.mark.parametrize("seed", range(15))
def test_column_generation_reaches_the_optimum_of_the_dynamic_program(seed, monkeypatch):
    mission = varied(seed)
    exact = rpo.solve(mission, gap=1e-6)
    monkeypatch.setattr(search, "affordable", lambda grid: len(grid.paths) < 3)
    plan = rpo.solve(mission, gap=1e-5, time_limit=60)
    assert plan.status == exact.status
    if exact.found:
        assert plan.objective == pytest.approx(exact.objective, rel=2e-5)
        assert plan.bound <= exact.objective * (1 + 1e-6)


def test_column_generation_proves_that_too_many_stays_do_not_fit(monkeypatch):
    keys = random_keys(1, steps=12, targets=4) | {"keep_out": []}
    keys["vehicles"] = keys["vehicles"][:1]
    keys["targets"] = [each | {"dwell": 2 * keys["step"]} for each in keys["targets"]]
    monkeypatch.setattr(search, "affordable", lambda grid: len(grid.paths) < 3)
    assert rpo.solve(rpo.Tour(**keys), time_limit=60).status == "infeasible"

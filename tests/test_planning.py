import math

import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from tests.missions.tour.hand_built import BURNS, cost, plan_for, tour

SOLVER = "rpo_opt.missions.tour.solve.solve"


def test_a_solver_s_plan_that_flies_is_passed_on(monkeypatch):
    monkeypatch.setattr(SOLVER, lambda mission, _: plan_for(mission))
    plan = rpo.solve(tour())
    assert (plan.status, plan.objective, plan.vehicles[0].burns) == ("feasible", cost(BURNS), BURNS)


def test_a_solver_s_plan_that_does_not_fly_is_no_success(monkeypatch):
    wrong = plan_for(tour(), burns=BURNS[:-1], status="optimal", bound=cost(BURNS[:-1]))
    monkeypatch.setattr(SOLVER, lambda *_: wrong)
    plan = rpo.solve(tour())
    assert (plan.status, plan.objective, plan.vehicles) == ("no_solution", None, ())
    assert "failed its replay: end_state" in plan.message


@pytest.mark.parametrize(("limit", "seconds"), [(None, 300), ("2 min", 120), (math.inf, math.inf)])
def test_options_reach_the_solver(monkeypatch, limit, seconds):
    seen = []
    monkeypatch.setattr(
        SOLVER,
        lambda mission, options: seen.append(options) or plan_for(mission),
    )
    rpo.solve(tour(), method="legs", solver="highs", gap=0.01, time_limit=limit, seed=3, progress=print)
    assert seen == [Options("legs", "highs", 0.01, seconds, 3, print)]


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("gap", 1),
        ("gap", -0.1),
        ("gap", math.nan),
        ("time_limit", 0),
        ("time_limit", math.nan),
        ("time_limit", "5 km"),
        ("seed", -1),
        ("seed", 1.5),
        ("method", None),
        ("solver", 3),
        ("progress", "yes"),
    ],
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(rpo.InputError, match=f"^{option}: "):
        rpo.solve(tour(), **{option: value})


def test_a_path_in_place_of_a_mission_points_to_load():
    with pytest.raises(rpo.InputError, match=r"load\(path\)"):
        rpo.solve("mission.toml")


def test_every_public_name_can_be_imported():
    assert [getattr(rpo, name).__name__ for name in rpo.__all__] == rpo.__all__

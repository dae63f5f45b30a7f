import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from tests.missions.tour.big_m.small import small_tour
from tests.missions.tour.test_methods import OPTIMA, shipped


def test_a_ceiling_and_a_blackout_in_a_full_size_model_are_solved_to_optimality():
    model = shipped("inspection_one_sampled").to_pyomo()
    model.ceiling = pyo.Constraint(model.grid_times, rule=lambda m, k: m.position["inspector", k, "x"] <= 500)
    model.blackout = pyo.Constraint(
        range(8), model.axes, rule=lambda m, k, axis: m.acceleration["inspector", k, axis] == 0
    )
    plan = rpo.solve(model, gap=0.001)
    assert plan.status == "optimal"
    assert plan.objective > OPTIMA["inspection_one_sampled"] * 1.001
    assert plan.vehicles[0].burns[0].start >= 480
    assert max(pyo.value(model.position["inspector", k, "x"]) for k in model.grid_times) <= 500.001


@pytest.mark.parametrize("burns", ["finite", "impulsive"])
def test_bounds_and_fixings_give_the_same_optimum_in_both_models(burns):
    mission, plans = small_tour(burns=burns, step=160), []
    for strong in (True, False):
        model = mission.to_pyomo(strong=strong)
        model.burn["one", 0, "y"].fix(0)
        model.state["one", 5, "y"].setlb(0.4)
        plans.append(rpo.solve(model, gap=1e-6))
    assert [plan.status for plan in plans] == ["optimal"] * 2
    assert plans[0].objective == pytest.approx(plans[1].objective, rel=1e-5)
    assert plans[0].objective > rpo.solve(mission).objective * 1.001

"""Cone tours and the CVXPY problem, on each back end."""

import signal

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from rpo_opt.missions.tour.big_m.reading import read_candidate, set_start
from rpo_opt.solvers.backends.fixing import holds
from rpo_opt.solvers.program.matrices import extract
from tests.missions.tour.big_m.small import big_m, small_tour

CONE = {"fuel_norm": "l2", "thrust_norm": "l2", "max_acceleration": 0.008}


def roomy_tour(vehicle):
    return small_tour(vehicle, duration=1920, targets=[{"name": "up", "position": [500, 0, 200]}])


@pytest.mark.parametrize(("fuel", "thrust"), [("l2", "l2"), ("l2", "linf"), ("l1", "l2")])
def test_outer_approximation_matches_scip(fuel, thrust):
    mission = roomy_tour(CONE | {"fuel_norm": fuel, "thrust_norm": thrust})
    ours, theirs = big_m(mission), rpo.solve(mission, solver="scip")
    assert (ours.status, theirs.status, theirs.method) == ("optimal", "optimal", "big-m")
    assert ours.objective == pytest.approx(theirs.objective, rel=1e-4)
    assert ours.objective > 1.01 * big_m(roomy_tour({"fuel_norm": fuel})).objective


@pytest.mark.parametrize("solver", ["ecos", "clarabel", "scip", "scipy", "appsi_highs"])
def test_a_linear_tour_is_the_same_on_every_solver(solver):
    plan = big_m(small_tour(), solver=solver)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(big_m(small_tour()).objective, rel=1e-4)


@pytest.mark.parametrize("solver", ["highs", "ecos", "clarabel", "scip", "scipy", "appsi_highs"])
def test_a_time_out_gives_no_stale_plan(solver):
    mission = small_tour(None if solver in ("scipy", "appsi_highs") else CONE)
    plan = big_m(mission, solver=solver, time_limit=1e-3)
    assert (plan.status, plan.objective) == ("no_solution", None)
    assert "time limit" in plan.message


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_ctrl_c_keeps_the_best_plan(solver):
    sent = []

    def interrupt(progress):
        if progress.objective is not None and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    plan = big_m(small_tour({"fuel_norm": "l2"}, step=120), solver=solver, progress=interrupt)
    assert plan.status == "feasible"
    assert "Ctrl-C" in plan.message
    assert plan.verify().ok


@pytest.mark.parametrize("solver", ["highs", "scip", "scipy", "appsi_highs"])
def test_a_time_out_during_the_search_claims_no_proof(solver):
    name = "rendezvous_one" if solver in ("highs", "scip") else "inspection_one_sampled"
    plan = big_m(rpo.load(f"models/{name}.toml"), solver=solver, time_limit=0.7)
    assert plan.status in ("no_solution", "feasible")
    assert "time limit" in plan.message


def test_a_flight_is_a_feasible_start():
    model, fresh = roomy_tour(CONE).to_pyomo(), roomy_tour(CONE).to_pyomo()
    plan = rpo.solve(model)
    set_start(fresh, read_candidate(model))
    program = extract(fresh)
    assert holds(program, program.values())
    assert program.objective(program.values()) == pytest.approx(plan.objective)


def test_the_same_cone_in_cvxpy_and_in_pyomo():
    mission = roomy_tour({"fuel_norm": "l2"})
    problem, model = mission.to_cvxpy(), mission.to_pyomo()
    free = rpo.solve(problem)
    assert problem.value == pytest.approx(free.objective, rel=1e-6)
    assert problem.var_dict["state[one]"].shape == (9, 6)
    assert {"dynamics", "fuel_cone"} <= {constraint.label for constraint in problem.constraints}
    position = problem.expressions["position"]["one"]
    assert position.value[0] == pytest.approx([0, 1500, 0], abs=1e-4)
    mine = [cp.norm(position[1] - np.array([0, 1500, 0])) <= 100]
    plan = rpo.solve(cp.Problem(problem.objective, problem.constraints + mine))
    x, y, z = (model.position["one", 1, axis] for axis in "xyz")
    model.near = pyo.Constraint(expr=x**2 + (y - 1500) ** 2 + z**2 <= 100**2)
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(rpo.solve(model).objective, rel=1e-4)
    assert plan.objective > 1.01 * free.objective


def test_cvxpy_solves_the_problem_by_itself():
    mission = small_tour(keep_out=[{"half_widths": [100, 100, 100], "enforce": "samples"}])
    assert mission.to_cvxpy().solve(solver="HIGHS") == pytest.approx(big_m(mission).objective, rel=2e-4)


def test_another_objective_proves_nothing_of_delta_v():
    problem = small_tour().to_cvxpy()
    late = cp.Maximize(problem.expressions["arrival_time"]["up"] + 5)
    plan = rpo.solve(cp.Problem(late, problem.constraints))
    assert (plan.status, plan.bound) == ("feasible", None)
    # The way home, from rest to rest, takes two steps of the six.
    assert "965" in plan.message
    curved = cp.exp(problem.expressions["delta_v"]["one"]) <= 9
    with pytest.raises(rpo.InputError, match="second-order cones"):
        rpo.solve(cp.Problem(late, [*problem.constraints, curved]))
    with pytest.raises(rpo.InputError, match="no mission"):
        rpo.solve(cp.Problem(cp.Minimize(cp.Variable())))

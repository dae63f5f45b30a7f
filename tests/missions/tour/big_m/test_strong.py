from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.big_m.reading import read_candidate, set_start
from rpo_opt.solvers.backends.fixing import holds
from rpo_opt.solvers.backends.milp import solve_milp
from rpo_opt.solvers.program.matrices import extract
from rpo_opt.solvers.watch import Watch
from tests.missions.tour.exported import read
from tests.missions.tour.random_tours import random_tour
from tests.missions.tour.test_methods import OPTIMA, shipped


def test_the_exported_root_bound_is_near_the_optimum_and_the_start_closes_the_gap(tmp_path):
    name, path = "inspection_one_sampled", tmp_path / "strong.mps"
    rpo.export(shipped(name), path, start=True)
    relaxed = read(path, solve_relaxation=True)
    relaxed.run()
    assert 0.95 * OPTIMA[name] <= relaxed.getObjectiveValue() <= OPTIMA[name]
    highs = read(path, mip_rel_gap=0.01, mip_max_nodes=1)
    highs.readSolution(str(path.with_suffix(".start.sol")), 0)
    highs.run()
    assert highs.getInfo().mip_gap <= 0.01
    assert highs.getObjectiveValue() == pytest.approx(OPTIMA[name], rel=1e-4)


def other_order(model, plan):
    times = {visit.target: visit.start for vehicle in plan.vehicles for visit in vehicle.visits}
    first, second = sorted(times, key=times.get)
    return model.arrival_time[second] + 1 <= model.arrival_time[first]


def other_time(model, plan):
    vehicle = next(each for each in plan.vehicles if each.visits)
    visit = vehicle.visits[0]
    return model.visit[vehicle.name, visit.target, round(visit.start / plan.mission.step)] == 0


def softer_burn(model, plan):
    name, burn = max(
        ((each.name, burn) for each in plan.vehicles for burn in each.burns),
        key=lambda it: np.abs(it[1].acceleration).max(),
    )
    axis = int(np.abs(burn.acceleration).argmax())
    at = name, round(burn.start / plan.mission.step), "xyz"[axis]
    return model.acceleration[at] / burn.acceleration[axis] <= 0.5


@pytest.mark.parametrize("cut", [other_order, other_time, softer_burn])
@pytest.mark.parametrize("seed", [1, 2, 5])
def test_a_cut_of_the_optimum_gives_the_same_new_optimum_in_both_models(seed, cut):
    mission = random_tour(seed, steps=8)
    best = rpo.solve(mission, gap=1e-6)
    strong, plain = mission.to_pyomo(), mission.to_pyomo(strong=False)
    for model in (strong, plain):
        model.mine = pyo.Constraint(expr=cut(model, best))
    # HiGHS alone on the strong rows, so that `legs` cannot cover for them.
    alone = solve_milp(extract(strong), Watch(Options(gap=1e-6)))
    plans = [rpo.solve(model, gap=1e-6) for model in (strong, plain)]
    assert [plan.status for plan in plans] == ["optimal"] * 2
    assert plans[1].objective > best.objective * (1 + 1e-5)
    assert [plans[0].objective, alone.objective] == pytest.approx([plans[1].objective] * 2, rel=1e-5)


@pytest.mark.parametrize("seed", [0, 1, 2, 4])
def test_the_leg_rows_hold_for_the_best_tour_through_any_visit(seed):
    mission = random_tour(seed, steps=7)
    strong, plain = mission.to_pyomo(), mission.to_pyomo(strong=False)
    rows, program, flown = extract(strong), extract(plain), 0
    visits = [i for i, each in enumerate(program.variables) if each.parent_component() is plain.visit]
    for column in np.random.default_rng(seed).choice(visits, 4, replace=False):
        bounds = program.column_bounds.copy()
        bounds[column] = 1
        solution = solve_milp(replace(program, column_bounds=bounds), Watch(Options()))
        if solution.values is not None:
            program.load(solution.values)
            set_start(strong, read_candidate(plain))
            assert holds(rows, rows.values())
            flown += 1
    assert flown


def test_an_order_added_to_a_full_size_model_is_solved_to_optimality():
    model = shipped("rendezvous_one").to_pyomo()
    model.mine = pyo.Constraint(expr=model.arrival_time["object-3"] <= model.arrival_time["object-2"])
    plan = rpo.solve(model)
    order = [visit.target for visit in plan.vehicles[0].visits]
    assert plan.status == "optimal"
    assert plan.objective > OPTIMA["rendezvous_one"] * 1.0002
    assert order.index("object-3") < order.index("object-2")

import re
from pathlib import Path
from urllib.parse import unquote

import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from rpo_opt.missions.tour.big_m.reading import read_candidate, set_start
from rpo_opt.missions.tour.candidate import Candidate
from tests.missions.tour.big_m.small import LEO, small_tour
from tests.missions.tour.exported import read, violation

FORMATS = pytest.mark.parametrize("suffix", [".lp", ".mps"])
ZONED = small_tour(
    {"max_acceleration": 0.05},
    orbit=LEO,
    step=120,
    targets=[{"name": "aft", "position": [0, -500, 0], "dwell": 240}],
    keep_out=[{"shape": "box", "half_widths": [300] * 3}],
)


@pytest.fixture(scope="module")
def solved():
    model = ZONED.to_pyomo()
    return rpo.solve(model), read_candidate(model)


def optimum(path):
    highs = read(path)
    highs.run()
    return highs.modelStatusToString(highs.getModelStatus()), highs.getObjectiveValue()


@FORMATS
def test_a_file_has_the_same_optimum(solved, tmp_path, suffix):
    rpo.export(ZONED, tmp_path / f"tour{suffix}")
    assert optimum(tmp_path / f"tour{suffix}") == ("Optimal", pytest.approx(solved[0].objective, rel=2e-4))


@FORMATS
def test_a_file_keeps_an_impossible_visit(tmp_path, suffix):
    rpo.export(small_tour(duration=240), tmp_path / f"tour{suffix}")
    assert optimum(tmp_path / f"tour{suffix}")[0] == "Infeasible"


@FORMATS
def test_a_file_admits_the_optimal_flight_and_no_altered_one(solved, tmp_path, suffix):
    plan, flight = solved
    worst, objective = violation(ZONED, flight, tmp_path, suffix)
    assert worst < 1e-7
    assert objective == pytest.approx(plan.objective)
    assert violation(ZONED, Candidate(flight.schedule, 1.01 * flight.burns), tmp_path, suffix)[0] > 1e-3


def test_a_file_rejects_a_flight_through_the_zone(tmp_path):
    model = ZONED.model_copy(update={"keep_out": ()}).to_pyomo()
    model.straight = pyo.Constraint(expr=model.position["one", 4, "y"] == 0)
    model.level = pyo.Constraint(expr=model.position["one", 4, "x"] == 0)
    assert rpo.solve(model).found
    assert violation(ZONED, read_candidate(model), tmp_path)[0] > 0.1


@FORMATS
def test_target_names_stay_apart_and_map_back(tmp_path, suffix):
    names = ["aft port", "aft_port", "aft-port", "höhe", "aft%20port", "a,b)\\:"]
    mission = small_tour(targets=[{"name": name, "position": [500, 0, 0]} for name in names])
    rpo.export(mission, tmp_path / f"tour{suffix}")
    assert (tmp_path / f"tour{suffix}").read_bytes().isascii()
    columns = read(tmp_path / f"tour{suffix}").getLp().col_names_
    found = [unquote(match[1]) for name in columns if (match := re.fullmatch(r"visit\(one,(.*),3\)", name))]
    assert sorted(found) == sorted(names)


def test_a_constraint_added_to_a_clone_holds_there_alone():
    model = small_tour(duration=1920).to_pyomo()
    edited = model.clone()
    edited.high = pyo.Constraint(expr=edited.position["one", 3, "x"] >= 900)
    edited.order = pyo.Constraint(expr=edited.arrival_time["north"] <= edited.arrival_time["up"])
    plain, plan = rpo.solve(model), rpo.solve(edited)
    assert plan.status == plain.status == "optimal"
    assert plan.objective > plain.objective + 1
    assert [visit.target for visit in plan.vehicles[0].visits] == ["north", "up"]
    assert pyo.value(edited.position["one", 3, "x"]) >= 900 - 1e-5
    assert pyo.value(edited.delta_v["one"]) == pytest.approx(plan.objective)


def test_a_constraint_that_needs_more_than_the_cap_says_so():
    def far(**options):
        model = small_tour(duration=1920).to_pyomo(**options)
        model.far = pyo.Constraint(expr=model.position["one", 3, "x"] >= 1e5)
        return rpo.solve(model)

    plan = far()
    assert plan.status == "no_solution"
    assert "max_delta_v" in plan.message
    assert far(max_delta_v="50 km/s").status == "optimal"


def test_another_objective_gives_the_delta_v_and_no_bound():
    model = small_tour().to_pyomo()
    model.total_delta_v.deactivate()
    model.late = pyo.Objective(expr=model.arrival_time["up"] + 7, sense=pyo.maximize)
    plan = rpo.solve(model)
    assert (plan.status, plan.bound) == ("feasible", None)
    assert plan.verify().ok
    assert "Your objective is 967, which is optimal" in plan.message


def test_padding_the_delta_v_proves_nothing():
    model = small_tour().to_pyomo(max_delta_v=500)
    model.waste = pyo.Constraint(expr=model.effort["one", 0, "x"] >= 50)
    assert rpo.solve(model).bound is None


def test_a_dropped_rule_fails_the_replay():
    model = small_tour().to_pyomo(strong=False)
    model.visit_once.deactivate()
    assert "visit_once" in rpo.solve(model).message


def test_a_start_is_the_first_plan(solved):
    model, seen = ZONED.to_pyomo(), []
    set_start(model, solved[1])
    assert all(variable.value is not None for variable in model.component_data_objects(pyo.Var))
    rpo.solve(model, progress=lambda progress: seen.append(progress.objective))
    assert next(filter(None, seen)) == pytest.approx(solved[0].objective)


def test_models_that_cannot_be_solved_are_refused():
    with pytest.raises(rpo.InputError, match="no mission"):
        rpo.solve(pyo.ConcreteModel())
    model = small_tour().to_pyomo()
    with pytest.raises(rpo.InputError, match="method"):
        rpo.solve(model, method="legs")
    model.round = pyo.Constraint(expr=model.position["one", 1, "x"] ** 2 >= 1)
    with pytest.raises(rpo.InputError, match='"round" is not linear'):
        rpo.solve(model)
    model.second = pyo.Objective(expr=0)
    with pytest.raises(rpo.InputError, match="2 active objectives"):
        rpo.solve(model)


def test_the_docs_name_every_constraint():
    text = Path("docs/tour-model.md").read_text(encoding="utf-8")
    for family in ZONED.to_pyomo().component_objects((pyo.Constraint, pyo.Var, pyo.Expression)):
        assert re.search(rf"`{family.name}[`\[]", text)

"""Strengthening must never outlive the rows that it rests on."""

import cvxpy as cp
import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from rpo_opt.core.errors import InputWarning
from rpo_opt.missions.tour.big_m.edited.loosening import key_of
from rpo_opt.solvers.models.edits import Edits
from rpo_opt.solvers.program.matrices import extract
from tests.missions.tour.big_m.small import small_tour
from tests.missions.tour.exported import read
from tests.missions.tour.test_methods import shipped

TOUR = small_tour({"max_acceleration": 1, "thrust_norm": "l2"})


@pytest.fixture(scope="module")
def strong():
    return TOUR.to_pyomo()


@pytest.fixture(scope="module")
def without_up():
    return rpo.solve(TOUR.model_copy(update={"targets": TOUR.targets[1:]}), gap=1e-6).objective


def at_most_once(model, target="up"):
    model.visit_once[target].set_value(model.visit_once[target].body <= 1)
    return model


def test_an_optional_viewpoint_of_a_full_size_tour_is_left_out_and_the_message_gives_the_key():
    model = at_most_once(shipped("inspection_one_sampled").to_pyomo(), "zenith")
    plan = rpo.solve(model, gap=0.005)
    assert pyo.value(model.total_delta_v) == pytest.approx(22.53, rel=0.006)
    assert plan.status == "no_solution"
    for words in ("failed its replay", "visit_once[zenith]", "strengthening was dropped", "`reward`"):
        assert words in plan.message


@pytest.mark.parametrize("method", ["auto", "big-m"])
def test_a_clone_loses_its_strengthening_and_its_original_does_not(strong, without_up, method):
    clone = at_most_once(strong.clone())
    assert not rpo.solve(clone, method=method, gap=1e-6).found
    assert pyo.value(clone.total_delta_v) == pytest.approx(without_up, rel=1e-5)
    assert clone.leg_total[0].active
    assert rpo.solve(strong).message == ""


def test_a_cvxpy_problem_loses_it_too(without_up):
    problem = TOUR.to_cvxpy()
    kept = [each for each in problem.constraints if each.label != "visit_once"]
    visits = {name: cp.sum(problem.var_dict[f"visit[one,{name}]"]) for name in ("up", "north")}
    same = rpo.solve(cp.Problem(problem.objective, [*kept, visits["up"] == 1, 2 * visits["north"] == 2]))
    assert (same.status, same.message) == ("optimal", "")
    looser = cp.Problem(problem.objective, [*kept, visits["up"] <= 1, visits["north"] == 1])
    assert "visit_once[up], so the strengthening" in rpo.solve(looser, gap=1e-6).message
    assert looser.value == pytest.approx(without_up, rel=1e-5)


def test_an_export_loses_it_and_says_so(strong, without_up, tmp_path):
    model, path = at_most_once(strong.clone()), tmp_path / "tour.lp"
    with pytest.warns(InputWarning, match="strengthening was dropped"):
        rpo.export(model, path, polyhedral=0.01)
    assert "visit_once[up]" in path.read_text().splitlines()[0]
    highs = read(path)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(without_up, rel=2e-4)


def test_an_export_that_cannot_be_checked_has_no_strengthening(strong, tmp_path):
    model = strong.clone()
    model.one_axis = pyo.SOSConstraint(var=model.effort, sos=2)
    with pytest.warns(InputWarning, match="could not be checked"):
        rpo.export(model, tmp_path / "tour.lp")
    assert "leg_total" not in (tmp_path / "tour.lp").read_text()
    assert model.leg_total[0].active


def replaced(model):
    model.del_component("visit_once")
    model.visit_once = pyo.Constraint(expr=sum(model.visit.values()) == 2)


def slack(model):
    model.give, row = pyo.Var(bounds=(0, 1e-6)), model.dynamics["one", 2, "x"]
    row.set_value(row.body == model.give)


CHANGES = {
    "visit_once[up] and 1 more": replaced,
    "dynamics[one,2,x]": slack,
    "thrust_cone[one,1]": lambda m: m.thrust_cone["one", 1].deactivate(),
    "effort[one,0,y]": lambda m: setattr(m.effort["one", 0, "y"], "domain", pyo.Reals),
    "effort[one,1,y]": lambda m: m.effort["one", 1, "y"].fix(-1, skip_validation=True),
    "visit[one,up,2]": lambda m: setattr(m.visit["one", "up", 2], "domain", pyo.UnitInterval),
    "visit[one,up,3]": lambda m: m.visit["one", "up", 3].fix(0.5, skip_validation=True),
}


@pytest.mark.parametrize("name", CHANGES)
def test_each_kind_of_loosening_is_found_and_named(strong, name):
    CHANGES[name](model := strong.clone())
    assert f"loosened {name}, so" in Edits.of(model, extract(model)).note


def test_tightening_fixing_and_restating_loosen_nothing(strong):
    model = strong.clone()
    row = model.thrust_limit["one", 0, "x", "upper"]
    row.set_value(3 * row.body <= row.upper)
    for burn in (*model.burn["one", 1, :], model.burn["one", 2, "x"], model.visit["one", "up", 1]):
        burn.fix(0)
    model.delta_v_cap.deactivate()
    model.leg_tour.deactivate()
    assert Edits.of(model, extract(model)).loosened == []


@pytest.mark.parametrize(
    ("family", "key"),
    [("keep_out_face", "keep_out"), ("brake_thrust_cone", "max_acceleration"), ("dynamics", None)],
)
def test_a_family_is_traced_to_its_key(family, key):
    assert key_of(family) == key


def test_zones_can_be_switched_off_although_a_plume_names_one():
    plume = {"half_angle": "10 deg", "length": 5, "zones": [0]}
    probe = {"name": "probe", "position": [0, 100, 0], "end": {"position": [0, -100, 0]}}
    free = rpo.Tour(duration=600, step=200, burns="impulsive", orbit={"altitude": "500 km"}, vehicles=[probe])
    zoned = free.replace(vehicles=[probe | {"plume": plume}], keep_out=[{"half_widths": [60, 20, 60]}])
    (model := zoned.to_pyomo()).keep_out.deactivate()
    assert "failed its replay: keep_out" in rpo.solve(model).message
    assert pyo.value(model.total_delta_v) == pytest.approx(rpo.solve(free).objective, rel=2e-4)

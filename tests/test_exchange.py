import re

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from rpo_opt.cli import main
from tests.missions.tour.big_m.small import small_tour
from tests.missions.tour.exported import read

FORMATS = pytest.mark.parametrize("suffix", [".lp", ".mps"])
TOUR = small_tour()
OUT_AND_BACK = {"step": 120, "targets": [{"name": "up", "position": [500, 0, 300]}]}
# The thrust limit binds in both.
STEERED = small_tour({"fuel_norm": "l2", "thrust_norm": "l2", "max_acceleration": 0.016}, **OUT_AND_BACK)
LIMITED = small_tour({"thrust_norm": "l2", "max_acceleration": 0.016}, **OUT_AND_BACK)


def scip(path):
    solver = pytest.importorskip("pyscipopt").Model()
    solver.hideOutput()
    solver.readProblem(str(path))
    solver.setParam("nlp/disable", True)
    return solver


def by_highs(path, style=0):
    """The optimum of a file, and the path of its solution."""
    highs = read(path)
    highs.run()
    highs.writeSolution(str(path.with_suffix(".sol")), style)
    return highs.getObjectiveValue(), path.with_suffix(".sol")


def by_scip(path):
    solver = scip(path)
    solver.optimize()
    assert solver.getStatus() == "optimal"
    solver.writeBestSol(str(path.with_suffix(".sol")))
    return solver.getObjVal(), path.with_suffix(".sol")


def written(path, values):
    path.write_text("".join(f"{name} {value!r}\n" for name, value in values.items()))
    return path


def status(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(each) for each in arguments])
    return stop.value.code


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    path = tmp_path_factory.mktemp("solved") / "tour.lp"
    rpo.export(TOUR, path, strong=False)
    highs = read(path)
    highs.run()
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    return highs.getObjectiveValue(), values


@pytest.mark.parametrize("style", [0, 1, 4], ids=["raw", "pretty", "sparse"])
@pytest.mark.parametrize("strong", [True, False])
def test_highs_solutions_become_the_plan_that_legs_finds(tmp_path, style, strong):
    rpo.export(TOUR, tmp_path / "tour.mps", strong=strong)
    plan = rpo.load_solution(TOUR, by_highs(tmp_path / "tour.mps", style)[1])
    assert (plan.status, plan.bound, plan.method) == ("feasible", None, "import")
    assert plan.objective == pytest.approx(rpo.solve(TOUR).objective, rel=2e-4)
    assert plan.verify().ok


@pytest.mark.parametrize("mission", [STEERED, LIMITED], ids=["l2 fuel", "l1 fuel"])
def test_cone_files_agree_in_scip_and_as_polyhedra_in_highs(tmp_path, mission):
    optima = []
    for name in ("cones.lp", "cones.mps"):
        rpo.export(mission, tmp_path / name)
        optimum, solution = by_scip(tmp_path / name)
        assert rpo.load_solution(mission, solution).objective == pytest.approx(optimum, rel=1e-4)
        optima.append(optimum)
    assert optima[0] == pytest.approx(optima[1], rel=1e-4)
    for name in ("flat.lp", "flat.mps"):
        rpo.export(mission, tmp_path / name, polyhedral=1e-3)
        assert "0.001" in (tmp_path / name).read_text().splitlines()[0]
        optimum, solution = by_highs(tmp_path / name)
        plan = rpo.load_solution(mission, solution)
        assert optima[0] * (1 - 1e-4) <= plan.objective <= optimum + 1e-6 <= optima[0] * 1.003
        peak = max(np.linalg.norm(burn.acceleration) for burn in plan.vehicles[0].burns)
        assert 0.016 / 1.001 <= peak <= 0.016 * (1 + 1e-8)


def test_a_polyhedral_export_leaves_the_model_alone(tmp_path):
    model = STEERED.to_pyomo()
    before = [each.name for each in model.component_data_objects(active=True)]
    rpo.export(model, tmp_path / "flat.lp", polyhedral=0.01)
    assert [each.name for each in model.component_data_objects(active=True)] == before


@FORMATS
@pytest.mark.parametrize("strong", [True, False])
def test_highs_and_scip_take_the_start(tmp_path, solved, suffix, strong):
    path, start = tmp_path / f"tour{suffix}", str(tmp_path / "tour.start.sol")
    rpo.export(TOUR, path, start=True, strong=strong)
    highs, found = read(path), []
    assert highs.readSolution(start, 0) == highspy.HighsStatus.kOk
    highs.cbMipSolution.subscribe(lambda event: found.append(event.data_out.objective_function_value))
    highs.run()
    assert found[0] == pytest.approx(solved[0], rel=2e-4)
    solver = scip(path)
    assert solver.checkSol(solver.readSolFile(start), original=True)


@pytest.mark.parametrize("error", [None, 0.01])
def test_a_start_fits_cones_and_their_polyhedra(tmp_path, error):
    model = STEERED.to_pyomo()
    rpo.export(model, tmp_path / "first.lp", polyhedral=1e-4)
    rpo.load_solution(model, by_highs(tmp_path / "first.lp")[1])
    rpo.export(model, tmp_path / "tour.lp", polyhedral=error, start=True)
    solver = scip(tmp_path / "tour.lp")
    assert solver.checkSol(solver.readSolFile(str(tmp_path / "tour.start.sol")), original=True)


def test_a_start_that_is_absent_or_cut_off_is_refused(tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Binary)
    model.cost = pyo.Objective(expr=model.x)
    model.needed = pyo.Constraint(expr=model.x >= 0.5)
    for value in (None, 0):
        model.x.value = value
        with pytest.raises(rpo.InputError, match="start: "):
            rpo.export(model, tmp_path / "model.lp", start=True)
    assert not list(tmp_path.iterdir())


@FORMATS
@pytest.mark.parametrize("solver", [by_highs, by_scip])
def test_a_maximised_objective_with_a_constant_is_the_same_in_memory_and_files(tmp_path, suffix, solver):
    model = TOUR.to_pyomo()
    model.total_delta_v.deactivate()
    model.left = pyo.Objective(expr=100 - model.delta_v["one"], sense=pyo.maximize)
    spent = rpo.solve(model).objective
    rpo.export(model, tmp_path / f"tour{suffix}", start=True)
    optimum, solution = solver(tmp_path / f"tour{suffix}")
    assert (-optimum if suffix == ".mps" else optimum) == pytest.approx(100 - spent, rel=2e-4)
    assert rpo.load_solution(model, solution).objective == pytest.approx(spent, rel=2e-4)


@FORMATS
@pytest.mark.parametrize("solver", [by_highs, by_scip])
def test_awkward_names_map_back_to_their_targets(tmp_path, suffix, solver):
    names = ["aft port", "aft_port", "aft-port", "höhe" * 10]
    targets = [{"name": name, "position": [100 * at, 1200, 0]} for at, name in enumerate(names)]
    mission = small_tour(targets=targets, duration=2400)
    rpo.export(mission, tmp_path / f"tour{suffix}")
    plan = rpo.load_solution(mission, solver(tmp_path / f"tour{suffix}")[1])
    assert sorted(visit.target for visit in plan.vehicles[0].visits) == sorted(names)


def test_few_digits_near_integers_and_polyhedral_columns_are_repaired(tmp_path, solved):
    optimum, values = solved
    rough = {name: float(f"{value:.4g}") + 1e-5 for name, value in values.items()}
    rough["polyhedral_part(1)"] = 0.5
    plan = rpo.load_solution(TOUR, written(tmp_path / "rough.sol", rough))
    assert plan.status == "feasible"
    assert plan.objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(
    ("pattern", "change"),
    [
        ("burn", lambda value: 1.02 * value),
        ("visit", lambda value: 0.0),
        ("visit", lambda value: 0.9 * value),
        (r"state\(one,3,x", lambda value: value + 0.1),
    ],
)
def test_a_wrong_solution_is_no_plan(tmp_path, solved, pattern, change):
    values = {name: change(value) if re.match(pattern, name) else value for name, value in solved[1].items()}
    plan = rpo.load_solution(TOUR, written(tmp_path / "wrong.sol", values))
    assert (plan.status, plan.vehicles, plan.bound) == ("no_solution", (), None)


@pytest.mark.parametrize("name", ["leg", "leg_extra", "legs"])
def test_a_users_variable_is_read_and_checked_whatever_its_name(tmp_path, solved, name):
    model = TOUR.to_pyomo()
    model.add_component(name, own := pyo.Var())
    model.own_row = pyo.Constraint(expr=own == 3)
    plan = rpo.load_solution(model, written(tmp_path / "own.sol", solved[1] | {name: 3.0}))
    assert (plan.objective, own.value) == pytest.approx((solved[0], 3))
    assert not rpo.load_solution(model, written(tmp_path / "own.sol", solved[1] | {name: 2.0})).found


def test_a_solution_of_a_weakened_model_fails_its_replay(tmp_path):
    model = TOUR.to_pyomo()
    model.start_state.deactivate()
    rpo.export(model, tmp_path / "tour.lp")
    assert "replay" in rpo.load_solution(model, by_highs(tmp_path / "tour.lp")[1]).message


@pytest.mark.parametrize("changes", [{"duration": 1200}, {"duration": 1920}, {"vehicle": {"name": "two"}}])
def test_another_missions_solution_is_bad_input(tmp_path, solved, changes):
    with pytest.raises(rpo.InputError, match="mission that was exported"):
        rpo.load_solution(small_tour(**changes), written(tmp_path / "tour.sol", solved[1]))


@pytest.mark.parametrize("error", [0, 1, -0.1, float("nan"), True, "fine"])
def test_a_bad_error_is_refused(tmp_path, error):
    with pytest.raises(rpo.InputError, match="polyhedral"):
        rpo.export(STEERED, tmp_path / "tour.lp", polyhedral=error)


def test_the_commands_go_out_and_back(tmp_path, monkeypatch, capsys, solved):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tour.json").write_text(TOUR.model_dump_json())
    assert status("export", "tour.json", "-o", "tour.lp", "--plain", "--start", "--polyhedral", 0.01) == 0
    assert "at most 0.01" in capsys.readouterr().err
    assert status("import", "tour.json", "tour.start.sol", "-o", "plan.json") == 0
    written(tmp_path / "zero.sol", dict.fromkeys(solved[1], 0))
    assert status("import", "tour.json", "zero.sol", "-o", "plan.json") == 1
    assert status("import", "tour.json", "tour.lp", "-o", "plan.json") == 2
    assert rpo.load_plan("plan.json").objective == pytest.approx(solved[0], rel=2e-4)

"""CBC and GLPK, as programs. CI installs both; elsewhere these tests skip without them."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.solvers.backends import via_pyomo
from rpo_opt.solvers.backends.choice import solve_program
from rpo_opt.solvers.models.export import NEGATED, write_model
from rpo_opt.solvers.program.matrices import extract
from rpo_opt.solvers.watch import Watch
from tests.missions.tour.big_m.small import small_tour
from tests.solvers.test_export import KEYS, WORDS, awkward
from tests.test_exchange import FORMATS, OUT_AND_BACK, by_highs, by_scip, status

CASES = Path(__file__).parents[1] / "cases" / "solvers"
OPTIMA = {"tiny": 18.41784, "two_targets": 14.03744, "campaign_two": 39_459_799}
PROGRAMS = {"cbc": "cbc", "glpk": "glpsol"}


def need(solver):
    if solver in PROGRAMS and not shutil.which(PROGRAMS[solver]):
        assert os.environ.get("RPO_OPT_SOLVER_TESTS") != "required"
        pytest.skip(f"{solver} is not installed")
    if solver == "scip":
        pytest.importorskip("pyscipopt")


def case(name):
    return rpo.load(CASES / f"{name}.toml")


def by_cbc(path):
    need("cbc")
    answer = path.with_suffix(".sol")
    command = ["cbc", path, "preprocess", "off", "solve", "solution", answer]
    subprocess.run(command, check=True, capture_output=True)
    return float(answer.read_text().splitlines()[0].split()[-1]), answer


def by_glpk(path, flag="-o", *more):
    need("glpk")
    answer, form = path.with_suffix(".sol"), "--lp" if path.suffix == ".lp" else "--freemps"
    subprocess.run(["glpsol", form, path, flag, answer, *more], check=True, capture_output=True)
    return float(re.search(r"Objective: .*= (\S+)", answer.read_text())[1]), answer


def by_glpk_raw(path):
    return by_glpk(path, "-w")


READERS = pytest.mark.parametrize("reader", [by_highs, by_scip, by_cbc, by_glpk, by_glpk_raw])


@READERS
@FORMATS
@pytest.mark.parametrize(("name", "strong"), [("two_targets", False), ("tiny", True), ("campaign_two", True)])
def test_every_reader_finds_the_optimum_and_its_solution_imports(tmp_path, name, strong, suffix, reader):
    mission, path = case(name), tmp_path / f"model{suffix}"
    rpo.export(mission, path, strong=strong)
    negated = NEGATED in path.read_text()
    assert negated == (mission.maximised and suffix == ".mps")
    optimum, answer = reader(path)
    assert (-optimum if negated else optimum) == pytest.approx(OPTIMA[name], rel=1e-4)
    plan = rpo.load_solution(mission, answer)
    assert (plan.status, plan.objective) == ("feasible", pytest.approx(OPTIMA[name], rel=1e-4))


@pytest.mark.parametrize("reader", [by_cbc, by_glpk])
@FORMATS
def test_polyhedral_files_agree_too(tmp_path, suffix, reader):
    mission, path = small_tour({"fuel_norm": "l2"}, keep_out=[], **OUT_AND_BACK), tmp_path / f"model{suffix}"
    rpo.export(mission, path, strong=False, polyhedral=1e-3)
    plan = rpo.load_solution(mission, reader(path)[1])
    assert plan.objective == pytest.approx(by_highs(path)[0], rel=1.1e-3)


@READERS
@FORMATS
def test_odd_names_short_names_general_integers_and_a_constant_survive(tmp_path, suffix, reader):
    model = awkward()
    model.name = "an odd name"
    model.k = pyo.Var(domain=pyo.Integers)
    model.r = pyo.Constraint(expr=model.k <= -2.5)
    model.worth.expr += model.k
    write_model(model, path := tmp_path / f"model{suffix}")
    best = 100 + len(KEYS) + len(WORDS) + 1 - 3
    assert reader(path)[0] == pytest.approx(best if suffix == ".lp" else -best)
    assert not model.worth.is_minimizing()


@pytest.mark.parametrize("flag", ["-o", "-w"])
def test_a_glpk_file_with_no_solution_or_cut_short_is_no_plan(tmp_path, flag):
    rpo.export(case("tiny_infeasible"), path := tmp_path / "a.lp", strong=False)
    assert "no solution" in rpo.load_solution(case("tiny_infeasible"), by_glpk(path, flag)[1]).message
    rpo.export(case("two_targets"), path, strong=False)
    answer = by_glpk(path, flag)[1]
    with pytest.raises(rpo.InputError, match=r"no variable|not this model's"):
        rpo.load_solution(case("campaign_two"), answer)
    answer.write_text("\n".join(answer.read_text().splitlines()[:-40]))
    with pytest.raises(rpo.InputError, match="cut short"):
        rpo.load_solution(case("two_targets"), answer)


@pytest.mark.parametrize("solver", PROGRAMS)
@pytest.mark.parametrize("name", OPTIMA)
def test_small_missions_are_proved(solver, name):
    need(solver)
    plan = rpo.solve(case(name), solver=solver)
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(OPTIMA[name], rel=1e-4))


@pytest.mark.parametrize("solver", PROGRAMS)
def test_a_search_that_stops_at_a_wide_gap_keeps_its_bound(solver):
    need(solver)
    plan = rpo.solve(case("tiny"), solver=solver, gap=0.4)
    assert plan.status == "optimal"
    assert 0.6 * plan.objective <= plan.bound <= OPTIMA["tiny"] + 1e-4


@pytest.mark.parametrize("ending", ["infeasible", "infeasibleOrUnbounded"])
def test_a_verdict_of_infeasible_gets_its_causes(monkeypatch, ending):
    need("glpk")
    kind = type(pyo.SolverFactory("glpk"))
    solve = kind.solve

    def worded(*arguments, **options):
        results = solve(*arguments, **options)
        if results.solver.termination_condition == "infeasible":
            results.solver.termination_condition = pyo.TerminationCondition(ending)
        return results

    monkeypatch.setattr(kind, "solve", worded)
    plan = rpo.solve(case("tiny_infeasible"), solver="glpk")
    assert plan.status == "infeasible"
    assert "keep_out[0]" in plan.message


def test_an_unbounded_program_is_not_called_infeasible():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.Integers)
    model.row, model.cost = pyo.Constraint(expr=model.x <= 1), pyo.Objective(expr=model.x)
    assert solve_program(extract(model), Watch(Options())).bound == -float("inf")


def test_cbc_is_given_wall_time(monkeypatch):
    need("cbc")
    logs = []
    monkeypatch.setattr(via_pyomo, "_check_log", lambda solver, _: logs.append(solver._log))
    rpo.solve(case("campaign_two"), solver="cbc")
    assert "timeMode changed from cpu to elapsed" in logs[0]


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        (None, {"mip_rel_gap": 0.9}),
        ("scip", {"limits/solutions": 1}),
        ("cbc", {"ratioGap": 0.9}),
        ("glpk", {"mipgap": 0.9}),
    ],
)
def test_solver_options_reach_the_solver_and_never_make_a_false_proof(solver, options):
    need(solver)
    plan = rpo.solve(case("tiny"), solver=solver, solver_options=options)
    assert (plan.method, plan.status) == ("big-m", "feasible")
    assert "solver_options" in plan.message
    assert plan.bound < OPTIMA["tiny"] < plan.objective + 1e-4


@pytest.mark.parametrize(
    ("solver", "options", "words"),
    [
        (None, {"mip_rel_gapp": 0.1}, 'Did you mean "mip_rel_gap"'),
        ("highs", {"presolve": "perhaps"}, 'does not take "perhaps"'),
        ("highs", {"mip_max_nodes": [1]}, "does not take"),
        ("scip", {"limits/node": 5}, 'Did you mean "limits/nodes"'),
        ("scip", {"limits/nodes": "many"}, 'does not take "many"'),
        ("cbc", {"ratoi": 0.1}, "No match for ratoi"),
        ("cbc", {"cuts": "perhaps"}, "Possible options"),
        ("glpk", {"mipgapp": 0.1}, "mipgapp"),
        ("clarabel", {"max_itr": 5}, "max_itr"),
        (None, ["presolve"], "expected names and values"),
    ],
)
def test_a_misspelt_option_is_refused(solver, options, words):
    need(solver)
    with pytest.raises(rpo.InputError, match=f"^solver_options: .*{words}"):
        rpo.solve(case("tiny"), solver=solver, solver_options=options)


def test_options_are_never_silently_ignored(capsys):
    with pytest.raises(rpo.InputError, match='"legs" takes none'):
        rpo.solve(case("tiny"), method="legs", solver_options={"presolve": "off"})
    (row,) = rpo.compare(case("tiny"), methods="big-m", solver_options={"presolv": "off"}).rows
    assert (row.status, "presolv" in row.message) == ("refused", True)
    tiny = CASES / "two_targets.toml"
    typed = [
        "presolve=off",
        "mip_max_nodes=5000",
        "mip_allow_restart=False",
        "mip_heuristic_effort=.1",
        "threads=2",
    ]
    assert status("solve", tiny, *(f"--solver-option={each}" for each in typed)) == 0
    assert status("solve", tiny, "--solver-option", "presolve") == 2
    assert "NAME=VALUE" in capsys.readouterr().err

import cvxpy as cp
import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from rpo_opt.studies.compare.subject import Subject
from tests.missions.tour.big_m.small import small_tour
from tests.missions.tour.test_methods import shipped

TOUR = small_tour(duration=1920)
SCRIPT = """
import pyomo.environ as pyo
import rpo_opt as rpo

model = rpo.load({mission!r}).to_pyomo()
model.early = pyo.Constraint(["north"], rule=lambda m, target: m.arrival_time[target] <= 480)
"""


def test_a_script_and_a_cvxpy_problem_agree_with_the_key_that_states_their_edit(tmp_path):
    (tmp_path / "tour.json").write_text(TOUR.model_dump_json())
    (tmp_path / "early.py").write_text(SCRIPT.format(mission=str(tmp_path / "tour.json")))
    problem = TOUR.to_cvxpy(strong=False)
    early = cp.abs(problem.expressions["arrival_time"]["north"]) <= 480
    result = rpo.compare(
        [tmp_path / "early.py", cp.Problem(problem.objective, [*problem.constraints, early])],
        methods="big-m",
    )

    targets = [TOUR.targets[0], TOUR.targets[1].model_copy(update={"window": (0, 480)})]
    expected = rpo.solve(TOUR.model_copy(update={"targets": targets})).objective
    assert expected > 1.01 * rpo.solve(TOUR).objective
    assert [(row.mission, row.method, row.status) for row in result.rows] == [
        ("early", "big-m", "optimal"),
        ("tour model", "big-m", "optimal"),
    ]
    assert [row.objective for row in result.rows] == pytest.approx([expected] * 2, rel=2e-4)
    assert result.missions["early"] == TOUR


def test_a_model_knows_its_mission_and_its_methods():
    assert Subject.of(TOUR.to_pyomo()).methods == ("auto", "big-m")
    mission = shipped("campaign_nineteen")
    assert Subject.of(mission.to_pyomo())[:3] == ("geo_servicing model", mission, ("big-m",))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "no such file"),
        ("x = 1\n1 / 0", "stopped at line 2: ZeroDivisionError"),
        ("def (", "stopped: SyntaxError"),
        ("raise SystemExit(3)", "stopped at line 1: SystemExit"),
        ("model = 3", "variable `model`"),
    ],
)
def test_a_script_that_gives_no_model_is_refused(tmp_path, text, words):
    if text:
        (tmp_path / "edit.py").write_text(text)
    with pytest.raises(rpo.InputError, match=f"edit.py: .*{words}"):
        rpo.compare(tmp_path / "edit.py")


def test_a_model_of_no_mission_is_refused():
    with pytest.raises(rpo.InputError, match="belongs to no mission"):
        rpo.compare(pyo.ConcreteModel())

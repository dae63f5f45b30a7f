import csv

import pytest

from rpo_opt.core.options import Progress
from rpo_opt.studies.compare.result import Comparison
from rpo_opt.studies.compare.row import Row
from tests.studies.staged import Maximised, Staged


def row(method, status, objective=None, bound=None, mission="m", **keys):
    replay = None if objective is None else "passed"
    return Row(mission, method, None, status, objective, bound, replay=replay, **keys)


@pytest.mark.parametrize(("mission", "sign"), [(Staged(), 1), (Maximised(), -1)])
@pytest.mark.parametrize(
    ("status", "objective", "bound", "words"),
    [
        ("optimal", 10.05, 9.99, None),
        ("feasible", 15, 10.00001, None),
        ("no_solution", None, 3, None),
        ("crashed", None, None, None),
        ("feasible", 15, 10.01, "beats the bound"),
        ("no_solution", None, 11, "beats the bound"),
        ("optimal", 11, None, "optimal."),
        ("infeasible", None, None, "calls the mission infeasible"),
    ],
)
def test_disagreement_in_either_sense(mission, sign, status, objective, bound, words):
    other = row("b", status, objective and sign * objective, bound and sign * bound)
    result = Comparison((row("a", "feasible", sign * 10, sign * 9), other), {"m": mission}, gap=0.01)
    assert [words in each for each in result.disagreements] == ([True] if words else [])
    assert ("DISAGREEMENT" in str(result)) == bool(words)


def test_only_the_rows_in_dispute_are_flagged(tmp_path):
    rows = (row("a", "optimal", 1, 1), row("b", "infeasible"), row("c", "killed"))
    rows += (row("a", "optimal", 5, 5, mission="n"),)
    Comparison(rows, {"m": Staged(), "n": Staged()}, 0).save(tmp_path / "rows.csv")
    lines = csv.DictReader((tmp_path / "rows.csv").read_text("utf-8-sig").splitlines())
    assert [bool(line["disagreement"]) for line in lines] == [True, True, False, False]


def test_the_plot_follows_the_reports_and_names_stay_text(tmp_path):
    name = r"<b>$\oops$"
    history = (Progress(0.5, None, 1.0), Progress(1.0, 20.0, 5.0), Progress(2.0, 10.0, 9.0))
    rows = (row("a", "optimal", 10, 10, name, time=3.0, history=history), row(name, "refused", mission=name))
    result = Comparison(rows, {name: Staged()}, 0)
    (axes,) = result.plot(tmp_path / "gap.png").axes
    assert axes.lines[0].get_xydata().tolist() == [[1, 75], [2, 10], [3, 0]]
    assert f"{name}: refused" in axes.get_xlabel()
    assert "<b>" not in result._repr_html_()


def test_a_plot_with_no_gap_at_all_says_why(tmp_path):
    (axes,) = Comparison((row("a", "infeasible"),), {"m": Staged()}, 0).plot(tmp_path / "gap.svg").axes
    assert "a: infeasible" in axes.get_xlabel()

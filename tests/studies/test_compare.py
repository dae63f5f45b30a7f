import csv
import os
import subprocess
import sys
from pathlib import Path

import pytest

import rpo_opt as rpo
from rpo_opt.cli import main
from rpo_opt.studies.compare.run import compare
from rpo_opt.studies.runner import isolation
from tests.studies.staged import Staged

HOP = """
kind = "tour"
duration = 400
step = 100
orbit = { mean_motion = 4e-7 }
vehicles = [{ name = "v", position = [0, 0, 0], end = { position = [0, 300, 0] } }]
"""


def test_a_crash_or_an_error_loses_one_row():
    crash, error, sound = compare(Staged(), methods=["crash", "raise", "sound"], seed=3).rows
    assert (crash.status, crash.objective, crash.replay) == ("crashed", None, None)
    assert "signal 9" in crash.message
    assert crash.history[0].gap == 0.75
    assert error.status == "crashed"
    assert error.message.endswith("RuntimeError: out of luck")
    assert (sound.status, sound.objective, sound.gap, sound.replay) == ("optimal", 13, 0, "passed")


def test_a_plan_that_fails_its_replay_is_no_success_and_memory_is_the_rows_own():
    ballast = b"x" * 300_000_000
    sound, unflyable = compare(Staged()).rows
    assert (unflyable.status, unflyable.replay, unflyable.objective) == ("no_solution", "failed", None)
    assert 5e6 < sound.memory < len(ballast)


def test_a_hang_is_killed(monkeypatch, tmp_path):
    monkeypatch.setattr(isolation, "GRACE", 0.1)
    (row,) = compare(Staged(pid_file=str(tmp_path / "pid")), methods="hang", time_limit=0.5).rows
    assert row.status == "killed"
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "pid").read_text()), 0)


def test_ctrl_c_keeps_finished_rows_in_a_script_with_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"sys.path.insert(0, {str(Path(__file__).parents[2])!r})\n"
        "from rpo_opt.studies.compare.run import compare\n"
        "from tests.studies.staged import Staged\n"
        "print(*(row.status for row in compare(Staged(), methods=['sound', 'ctrl-c', 'crash']).rows))\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=90, check=True)
    assert done.stdout == "optimal interrupted skipped\n"


def test_missions_of_one_name_stay_apart_and_a_refusal_is_a_row():
    rows = compare([Staged(), Staged()], methods="sound", solvers="other").rows
    assert [row.mission for row in rows] == ["staged", "staged (2)"]
    assert {(row.status, row.message) for row in rows} == {("refused", "other is not available.")}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"missions": []}, "missions: there are none"),
        ({"missions": [3]}, "missions: expected a mission"),
        ({"missions": "absent.toml"}, "absent.toml"),
        ({"methods": []}, "methods: the list is empty"),
        ({"solvers": [""]}, "solvers: expected a name"),
        ({"gap": 5}, "gap: "),
        ({"time_limit": 0}, "time_limit: "),
        ({"progress": print}, "progress: "),
    ],
)
def test_bad_input_is_refused(keys, words):
    with pytest.raises(rpo.InputError, match=words):
        compare(**{"missions": Staged()} | keys)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("=hop.toml").write_text(HOP)

    def run(options):
        with pytest.raises(SystemExit) as stop:
            main(["compare", "=hop.toml", *options.split()])
        return stop.value.code

    return run


def test_both_tour_methods_match_a_hop_in_free_space(run, capsys):
    assert run("-o rows.csv --plot gap.svg") == 0
    rows = list(csv.DictReader(Path("rows.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["mission"], row["method"]) for row in rows] == [("'=hop", "legs"), ("'=hop", "big-m")]
    # Speed up for one step, coast for two and brake for one: 300 m at 1 m/s.
    assert [float(row["objective"]) for row in rows] == pytest.approx([2, 2], abs=1e-3)
    assert {(row["status"], row["replay"], row["disagreement"]) for row in rows} == {
        ("optimal", "passed", "")
    }
    assert "big-m" in capsys.readouterr().out
    assert "<svg" in Path("gap.svg").read_text()


def test_a_command_that_runs_nothing_is_bad_input_and_leaves_files_alone(run, capsys):
    Path("rows.csv").write_text("earlier")
    assert run("--method leggs -o rows.csv") == 2
    assert 'Did you mean "legs"?' in capsys.readouterr().out
    assert Path("rows.csv").read_text() == "earlier"
    assert run("-o rows.xlsx") == 2
    assert "1/2" not in capsys.readouterr().err

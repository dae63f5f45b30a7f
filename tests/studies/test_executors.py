"""Both studies, from the command line and from Python, on a real pool and a real Dask cluster."""

import csv
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

import rpo_opt as rpo
from rpo_opt.cli import main
from rpo_opt.studies.runner import executors
from rpo_opt.studies.runner.executors import running
from tests.studies.fragile import sabotage

MISSION = """
kind = "tour"
duration = 1000
step = 100
burns = "impulsive"
orbit = { mean_motion = 1e-3 }
vehicles = [{ name = "=chaser", position = [0, 50, 0], end = { position = [0, 50, 100] } }]
keep_out = [{ half_widths = [30, 30, 30] }]
"""
# The command, killed as its third result arrives.
KILLED = """
import os, signal
from rpo_opt.cli import main
from rpo_opt.studies.runner.journal import Journal

calls = iter([Journal.append, Journal.append, lambda *_: os.kill(os.getpid(), signal.SIGKILL)])
Journal.append = lambda *arguments: next(calls)(*arguments)
main()
"""
DURATIONS, RUNS = "500:800:100", 200
ARGUMENTS = {
    "sweep": ["m.toml", "--set", f"duration={DURATIONS}"],
    "disperse": ["plan.json", "--runs", str(RUNS), "--position-noise", "20 m"],
}
both_studies = pytest.mark.parametrize("study", ARGUMENTS)
both_places = pytest.mark.parametrize("place", ["pool", "dask"])


def numbers(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return [
            {key: cell for key, cell in row.items() if key not in ("solve_time_s", "plan")}
            for row in csv.DictReader(file)
        ]


def run(study, executor, results):
    if study == "sweep":
        return rpo.sweep("m.toml", {"duration": DURATIONS}, executor=executor, results=results)
    plan = rpo.load_plan("plan.json")
    return rpo.disperse(plan, runs=RUNS, position_noise=20, executor=executor, results=results)


def status(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(arguments)
    return stopped.value.code


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(1) as executor:
        patch.chdir(folder)
        Path("m.toml").write_text(MISSION)
        rpo.solve(rpo.load("m.toml")).save("plan.json")
        for study in ARGUMENTS:
            run(study, executor, f"{study}.csv")
        yield {study: numbers(f"{study}.csv") for study in ARGUMENTS}


@contextmanager
def local_cluster(folder, workers=1, allowed_failures=1):
    """Dask does not always replace a killed worker, so a test that kills one needs its own, with a spare."""
    with pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        local_directory=str(folder),
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"allowed_failures": allowed_failures},
    ) as cluster:
        cluster.wait_for_workers(workers)
        yield cluster.scheduler_address


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("dask")) as address:
        yield address


@pytest.fixture
def where(place, request):
    return (1, None) if place == "pool" else (None, request.getfixturevalue("cluster"))


@both_studies
@both_places
def test_a_killed_command_resumes_to_the_same_numbers(expected, study, where, tmp_path):
    table, journal = tmp_path / "out.csv", tmp_path / "out.jsonl"
    flags = ["--scheduler", where[1]] if where[1] else ["--workers", "1"]
    arguments = [study, *ARGUMENTS[study], "-o", str(table), *flags]
    assert subprocess.run([sys.executable, "-c", KILLED, *arguments]).returncode == -signal.SIGKILL
    kept = journal.read_text().split("\n")[:-1]
    if study == "sweep":
        assert {row["status"] for row in numbers(table)} == {"optimal", "unfinished"}
    assert status(*arguments) == 0
    assert numbers(table) == expected[study]
    lines = journal.read_text().splitlines()
    assert lines[: len(kept)] == kept
    assert (len(kept), len(lines)) == (3, 5)


def test_a_lost_dask_worker_loses_no_result(expected, tmp_path):
    with local_cluster(tmp_path, workers=2) as cluster, running(None, cluster) as executor:
        run("sweep", sabotage(executor, str(marker := tmp_path / "killed")), tmp_path / "sweep.csv")
    assert marker.exists()
    assert numbers(tmp_path / "sweep.csv") == expected["sweep"]


def test_a_case_that_always_kills_its_process_costs_only_itself(expected, tmp_path):
    with running(1, None) as pool:
        sabotage(pool)
        cases = run("sweep", pool, tmp_path / "sweep.csv").cases
        result = run("disperse", pool, tmp_path / "disperse.csv")
    assert [case.values for case in cases if case.status == "crashed"] == [{"duration": 500}]
    objectives = [row["objective"] for row in numbers(tmp_path / "sweep.csv")]
    assert objectives == [row["objective"] * (row["duration"] != "500") for row in expected["sweep"]]
    assert (result.runs, result.failures) == (RUNS - 50, ("runs 1 to 50: Its process died.",))
    with ThreadPoolExecutor(1) as executor:
        for study in ARGUMENTS:
            run(study, executor, tmp_path / f"{study}.csv")
            assert numbers(tmp_path / f"{study}.csv") == expected[study]


def test_a_case_that_dask_gives_up_on_runs_here(expected, tmp_path):
    with (
        local_cluster(tmp_path, workers=2, allowed_failures=0) as cluster,
        running(None, cluster) as executor,
        pytest.warns(RuntimeWarning, match="local process pool"),
    ):
        run("disperse", sabotage(executor), "given_up.csv")
    assert numbers("given_up.csv") == expected["disperse"]


def test_a_case_that_raises_on_dask_is_a_row(expected, cluster):
    with running(None, cluster) as executor:
        result = rpo.sweep("m.toml", {"duration": [500]}, solver="nonesuch", executor=executor)
    assert result.cases[0].status == "invalid"
    assert "nonesuch" in result.cases[0].message


def test_names_stay_text_in_the_table(expected):
    assert expected["disperse"][0]["vehicle"] == "'=chaser"
    assert 0 < float(expected["disperse"][-1]["chance"]) < 1


@both_studies
def test_a_scheduler_that_does_not_answer_is_bad_input(expected, study, monkeypatch, capsys):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        assert status(study, *ARGUMENTS[study], "--scheduler", f"127.0.0.1:{deaf.getsockname()[1]}") == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--scheduler", ""], "is no address"),
        (["--scheduler", "", "--workers", "2"], "only one"),
        (["--workers", "0"], "from 1 to"),
        (["--set", "step"], "has no values"),
        (["--set", "duration=1"], "twice"),
        (["--set", "stpe=1"], 'Did you mean "step"'),
        (["--method", "lgs"], 'Did you mean "legs"'),
        (["--prefer", "most"], "prefer"),
        (["-o", "out.txt"], ".csv"),
    ],
)
def test_bad_options_give_status_2(expected, flags, words, capsys):
    assert status("sweep", *ARGUMENTS["sweep"], *flags) == 2
    assert words in capsys.readouterr().err


def test_no_verified_plan_gives_status_1(expected, cluster, tmp_path, capsys):
    assert status("sweep", "m.toml", "--set", "vehicles[0].delta_v_budget=1mm/s", "--scheduler", cluster) == 1
    assert "infeasible" in capsys.readouterr().out
    rpo.load_plan("plan.json").model_copy(update={"objective": 9.0}).save(tmp_path / "wrong.json")
    assert status("disperse", str(tmp_path / "wrong.json")) == 1
    assert "fails its replay" in capsys.readouterr().err

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

from rpo_opt import InputError
from rpo_opt.studies.runner.batch import run_batch

CASES = {f"case {number}": number for number in range(5)}


def draw(case, generator):
    return {"square": np.int64(case**2), "noise": generator.normal(size=2)}


def in_threads(work=draw, cases=CASES, threads=1, **options):
    with ThreadPoolExecutor(threads) as executor:
        return run_batch(work, cases, **{"study": {"name": "test"}, "executor": executor, **options})


def test_random_numbers_depend_on_the_seed_and_the_name_alone():
    outcomes = in_threads()
    assert [outcome.result["square"] for outcome in outcomes] == [0, 1, 4, 9, 16]
    assert in_threads(cases=dict(reversed(CASES.items())), threads=3) == outcomes[::-1]
    noises = {outcome.result["noise"][0] for outcome in outcomes + in_threads(seed=1)}
    assert len(noises) == 10


def test_a_file_cut_anywhere_resumes_to_the_same_results(tmp_path):
    path = tmp_path / "results.jsonl"
    expected = in_threads(results=path)
    whole = path.read_bytes()
    ends = [index for index, byte in enumerate(whole) if byte == ord("\n")]
    for cut in [0, *(end + step for end in ends for step in (0, 1)), *(end - 9 for end in ends[1:])]:
        path.write_bytes(whole[:cut])
        ran = []
        outcomes = in_threads(lambda case, rng, ran=ran: ran.append(case) or draw(case, rng), results=path)
        assert outcomes == expected
        assert len(ran) == sum(end > cut for end in ends[1:])
        assert path.read_bytes() == whole


@pytest.mark.parametrize(
    ("spoil", "options", "words"),
    [
        (bytes, {"seed": 1}, 'another study: "seed" differs'),
        (bytes, {"study": {"name": "other"}}, 'another study: "name" differs'),
        (lambda text: b"my notes", {}, "not the results file"),
        (lambda text: text.decode().encode("utf-16"), {}, "not the results file"),
        (lambda text: text.replace(b'"case 1"', b"case 1"), {}, "line 3 is damaged"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused_and_left_alone(tmp_path, spoil, options, words):
    path = tmp_path / "results.jsonl"
    in_threads(results=path)
    path.write_bytes(content := spoil(path.read_bytes()))
    with pytest.raises(InputError, match=words):
        in_threads(results=path, **options)
    assert path.read_bytes() == content


def test_a_failed_case_is_recorded_and_tried_again_on_resuming(tmp_path, capsys):
    path = tmp_path / "results.jsonl"
    outcomes = in_threads(lambda case, _: 6 // case, results=path, progress=True)
    assert outcomes[0].error.startswith("ZeroDivisionError")
    assert "5/5 cases done, 1 failed" in capsys.readouterr().err
    assert [outcome.result for outcome in in_threads(lambda *_: -1, results=path)] == [-1, 6, 3, 2, 1]


def test_ctrl_c_keeps_the_finished_cases(tmp_path):
    path = tmp_path / "results.jsonl"

    def work(case, _):
        if case == 2:
            while path.read_bytes().count(b"\n") < 3:
                time.sleep(0.01)
            signal.raise_signal(signal.SIGINT)
        if case >= 2:
            time.sleep(1)
        return case

    assert [outcome.result for outcome in in_threads(work, results=path)] == [0, 1]


def test_a_dead_process_costs_only_its_own_case(tmp_path):
    def work(case, _):
        if case == 1 or (case == 3 and not (tmp_path / "died").exists()):
            if case == 3:
                (tmp_path / "died").touch()
            os._exit(1)
        return case

    outcomes = run_batch(work, CASES, study={})
    assert [outcome.result for outcome in outcomes] == [0, None, 2, 3, 4]
    assert "died" in outcomes[1].error


def test_the_cases_of_a_broken_executor_run_locally():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        executor.submit(os._exit, 1).exception()
        with pytest.warns(RuntimeWarning, match="lost 1 of the cases"):
            outcomes = run_batch(lambda case, _: case, {"only": 7}, study={}, executor=executor)
    assert outcomes[0].result == 7


def test_a_case_that_an_executor_fails_for_anothers_fault_runs_again():
    class Blaming(ThreadPoolExecutor):
        def submit(self, function, work, name, *rest):
            return super().submit(*((lambda: 1 / 0,) if name == "b" else (function, work, name, *rest)))

    with Blaming(1) as executor, pytest.warns(RuntimeWarning, match="lost 1 of the cases"):
        outcomes = run_batch(lambda case, _: case, {"a": 1, "b": 2}, study={}, executor=executor)
    assert [outcome.result for outcome in outcomes] == [1, 2]


SCRIPT = """
import sys, time
from rpo_opt.studies.runner.batch import run_batch
def work(case, generator):
    time.sleep(float(sys.argv[1]) * case)
    return sys.argv[1]
print(*[outcome.result for outcome in run_batch(work, {"a": 0, "b": 1}, study={}, results="r.jsonl")])
"""


def test_an_unguarded_script_resumes_after_a_kill(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    path, command = tmp_path / "r.jsonl", [sys.executable, "script.py"]
    with subprocess.Popen([*command, "600"], cwd=tmp_path, stdout=subprocess.PIPE) as process:
        while process.poll() is None and not (path.exists() and path.read_bytes().count(b"\n") == 2):
            time.sleep(0.05)
        process.kill()
        # The workers share this pipe, so it closes only when they have left too.
        process.communicate(timeout=60)
    assert json.loads(path.read_text().splitlines()[1])["case"] == "a"
    assert subprocess.check_output([*command, "0"], cwd=tmp_path, text=True).split() == ["600", "0"]


@pytest.mark.parametrize("options", [{"executor": 4}, {"progress": "yes"}, {"results": "plan.json"}])
def test_bad_arguments_are_refused(options):
    with pytest.raises(InputError):
        run_batch(draw, CASES, study={}, **options)

"""How long whole commands take in a new process, `solve` alone, and the first solve after installing.

`start_up.py FOLDER` also times the copy of the project in that folder, turn and turn about. Each figure is
the median over the turns, and each ratio is taken within a turn, since the machine's speed drifts.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from measure import MODELS, header, row

TOURS = ("rendezvous_one", "rendezvous_two", "inspection_one_sampled", "inspection_two_sampled")
SOLVE = "import rpo_opt as r; print(min(r.solve(r.load('models/{}.toml')).solve_time for _ in range(3)))"


def run(arguments, folder, **variables):
    """The seconds that Python takes with these arguments, and what it prints."""
    began, environment = time.perf_counter(), os.environ | variables
    done = subprocess.run(
        [sys.executable, *arguments], check=True, capture_output=True, cwd=folder, env=environment
    )
    return time.perf_counter() - began, done.stdout


def command(name, folder, **variables):
    return run(["-m", "rpo_opt", "solve", f"models/{name}.toml"], folder, **variables)[0]


def solve_alone(name, folder):
    return float(run(["-c", SOLVE.format(name)], folder)[1])


def compiling(name, folder):
    with tempfile.TemporaryDirectory() as cache:
        return command(name, folder, NUMBA_CACHE_DIR=cache) - command(name, folder)


if __name__ == "__main__":
    folders = [MODELS.parent, *sys.argv[1:2]]
    header("What", "Tour", "Time, s", *["The other copy, s", "Ratio"] * (len(folders) - 1))
    for what, measure, names, repeats in (
        ("Whole command", command, TOURS, 11),
        ("`solve` alone", solve_alone, TOURS[2:], 7),
        ("First solve's extra", compiling, TOURS[::2], 3),
    ):
        for name in names:
            turns = [[measure(name, folder) for folder in folders] for _ in range(repeats)]
            figures = [times + [times[0] / other for other in times[1:]] for times in turns]
            row(what, f"`{name}`", *(f"{statistics.median(each):.2f}" for each in zip(*figures, strict=True)))

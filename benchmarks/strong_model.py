"""HiGHS on the exported strong and plain models of one tour, both with the same start, to a 1% gap."""

import tempfile
import time
from pathlib import Path

import highspy
from measure import alone, header, row, shipped

import rpo_opt as rpo

SECONDS = 60.0


def loaded(path, **options):
    highs = highspy.Highs()
    for name, value in {"output_flag": False, **options}.items():
        highs.setOptionValue(name, value)
    highs.readModel(str(path))
    return highs


def run(strong):
    with tempfile.TemporaryDirectory() as folder:
        path, began = Path(folder, "tour.mps"), time.perf_counter()
        rpo.export(shipped("inspection_one_sampled"), path, strong=strong, start=True)
        built = time.perf_counter() - began
        highs = loaded(path, mip_rel_gap=0.01, time_limit=SECONDS)
        highs.readSolution(str(path.with_suffix(".start.sol")), 0)
        highs.run()
        total = time.perf_counter() - began
        relaxed = loaded(path, solve_relaxation=True)
        relaxed.run()
    gap = highs.getInfo().mip_gap
    root, best = relaxed.getObjectiveValue(), highs.getObjectiveValue()
    return f"{root:.3f}", f"{best:.3f}", f"{gap:.2%}", f"{built:.1f}", f"{total:.1f}"


if __name__ == "__main__":
    header("Model", "Root bound, m/s", "Δv, m/s", "Gap", "Build, s", "Build and solve, s")
    for strong in (True, False):
        row("strong" if strong else "plain", *alone(run, strong)[0])

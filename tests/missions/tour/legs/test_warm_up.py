import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[4]
# It fails if a solve needs a loop that `prepare` has not made ready.
SCRIPT = """
import sys
import rpo_opt as rpo
from rpo_opt.missions.tour.legs.warm_up import prepare

def ready():
    modules = [module for name, module in sys.modules.items() if name.startswith("rpo_opt.")]
    loops = [each for module in modules for each in vars(module).values() if hasattr(each, "py_func")]
    return {(loop.py_func, signature) for loop in loops for signature in loop.signatures}

for norm, motion, zones in [
    ("l1", "fixed", []),
    ("l1", "drifting", [{"half_widths": [9, 9, 9]}]),
    ("l1", "fixed", [{"shape": "sphere", "radius": 9}]),
    ("l2", "drifting", [{"shape": "sphere", "radius": 9}]),
]:
    tour = rpo.Tour(
        duration=600,
        step=60,
        orbit={"mean_motion": 1e-4},
        vehicles=[{"name": "v", "position": [0, 40, 0], "fuel_norm": norm}],
        targets=[{"name": f"t{y}", "position": [1, y, 0], "motion": motion} for y in (-30, 20)],
        keep_out=zones,
    )
    prepare(tour)
    before = ready()
    assert before and rpo.solve(tour, gap=0.01).found
    assert ready() == before, ready() - before
"""


def test_a_first_run_compiles_every_loop_before_the_clock_starts(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], cwd=ROOT, env=environment, capture_output=True)
    assert not done.returncode, done.stderr.decode()

"""Compile or load the loops that a tour needs, so that no solve's time limit pays for it.

The first time, a second process takes a share of the jobs, and leaves its results in the cache on disk.
"""

import gc
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rpo_opt.core.options import Options
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.detours import Zones
from rpo_opt.missions.tour.legs.duals import bound_legs
from rpo_opt.missions.tour.legs.leg import Leg, LegProblem
from rpo_opt.missions.tour.legs.subsets import Subsets
from rpo_opt.missions.tour.legs.tables import Tables
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rules import HOME, Rules
from rpo_opt.solvers.compiled import cores, uncached
from rpo_opt.solvers.min_fuel.cones import Run
from rpo_opt.solvers.min_fuel.problem import FuelProblem, Rows, solve_fuel
from rpo_opt.solvers.min_fuel.screening import screen
from rpo_opt.solvers.watch import Watch

# The seconds for which to wait for the other process, before doing its work too.
LONGEST_WAIT = 20.0


def prepare(mission: Tour) -> None:
    """Make ready every compiled loop that the search for this tour may use."""
    jobs = _jobs_for(mission)
    if cores() > 1 and uncached(bound_legs) and sys.executable and not getattr(sys, "frozen", False):
        # If the other process cannot start, or fails, this one does the work below.
        with suppress(OSError), TemporaryDirectory() as claims:
            _share(jobs, claims)
    for job in jobs:
        _run(job)


def _jobs_for(mission: Tour) -> list[str]:
    """The names of the tour's jobs. The longest come first, so that two processes end at about one time."""
    norms = {vehicle.fuel_norm for vehicle in mission.vehicles}
    zones = bool(mission.keep_out) or mission.min_altitude is not None
    many_faces = bool(mission.min_separation) or any(zone.shape != "box" for zone in mission.keep_out)
    moving = any(target.motion != "fixed" for target in mission.targets)
    varying = moving or mission.orbit.eccentricity > 0 or mission.truth is not None
    detours = zones and "l1" in norms
    needed = {
        "detours": detours,
        "simplex": not detours,
        "bounds": True,
        "interior point": "l2" in norms,
        "l2 screening": "l2" in norms,
        "routes": True,
        "l1 screening": "l1" in norms and many_faces,
        "moving bounds": varying,
        "depths": zones or bool(mission.min_separation),
    }
    return [job for job, wanted in needed.items() if wanted]


def _share(jobs: list[str], claims: str) -> None:
    """Do the jobs together with another process."""
    # From this folder, the other process imports this very copy of the package.
    folder, quiet = Path(__file__).parents[__name__.count(".")], subprocess.DEVNULL
    command = [sys.executable, "-m", __name__, claims, *jobs]
    helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, cwd=folder)
    try:
        _run_unclaimed(claims, jobs)
        with suppress(subprocess.TimeoutExpired):
            helper.wait(LONGEST_WAIT)
    finally:
        helper.kill()
        helper.wait()


def _run_unclaimed(claims: str, jobs: Sequence[str]) -> None:
    """Do each job that the other process has not begun. Only one of them can make a job's folder."""
    for job in jobs:
        with suppress(FileExistsError):
            Path(claims, job).mkdir()
            _run(job)


@cache
def _run(job: str) -> None:
    # The compiler makes millions of objects, and it is slow to search them for garbage meanwhile.
    collecting = gc.isenabled()
    gc.disable()
    try:
        JOBS[job]()
    finally:
        if collecting:
            gc.enable()


@cache
def _tiny_grid(motion: str) -> Grid:
    tour = {
        "duration": 4,
        "step": 1,
        "orbit": {"mean_motion": 1e-3},
        "vehicles": [{"name": "v", "position": (0, 1, 0)}],
        "targets": [{"name": f"t{x}", "position": (x, 0, 0), "motion": motion} for x in (1, 2)],
        "keep_out": [{"half_widths": (0.1, 0.1, 0.1)}],
    }
    return Grid(Tour.model_validate(tour))


def _blank_tables(grid: Grid) -> Tables:
    """With no time, the tables bound no leg, and so need no compiled loop."""
    return Tables(grid, Rules(grid), Watch(Options(time_limit=0)))


def _tiny_problem(steerable: bool) -> FuelProblem:
    return FuelProblem(np.ones((1, 3)), np.ones(1), np.ones(3), (Run(1, steerable, "box"),))


def _bounds(motion: str) -> None:
    _blank_tables(_tiny_grid(motion)).learn_dual(Leg(0, 0, 1, 1, 3), np.ones(6))


def _routes() -> None:
    tables = _blank_tables(_tiny_grid("fixed"))
    Subsets(tables, tables.possible).through(others=True)


def _zones(detours: bool) -> None:
    grid = _tiny_grid("fixed")
    problem = LegProblem(grid, rules := rules_of(grid), Leg(0, HOME, HOME, 0, grid.steps))
    problem.remedies(np.zeros(len(problem.problem.limits)))
    if detours and (zones := Zones.of(rules)) and (basis := solve_fuel(problem.problem).basis):
        problem.detour(zones, basis, 1.0)


def _screening(steerable: bool) -> None:
    screen(_tiny_problem(steerable), (), np.zeros(3), None, Rows(np.eye(3), np.ones(3)), 1.0)


JOBS: dict[str, Callable[[], object]] = {
    "detours": partial(_zones, detours=True),
    "depths": partial(_zones, detours=False),
    "simplex": partial(solve_fuel, _tiny_problem(steerable=False)),
    "interior point": partial(solve_fuel, _tiny_problem(steerable=True)),
    "l1 screening": partial(_screening, steerable=False),
    "l2 screening": partial(_screening, steerable=True),
    "bounds": partial(_bounds, "fixed"),
    "moving bounds": partial(_bounds, "drifting"),
    "routes": _routes,
}

if __name__ == "__main__":
    _run_unclaimed(sys.argv[1], sys.argv[2:])

"""Compile or load the loops that a tour needs, so that no solve's time limit pays for it.

The first time, a second process compiles the leg solvers meanwhile, and leaves them in the cache on disk.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from rpo_opt.core.options import Options
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.detours import Zones
from rpo_opt.missions.tour.legs.leg import Leg, LegProblem
from rpo_opt.missions.tour.legs.search import solve
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rules import HOME
from rpo_opt.solvers.compiled import cores, uncached
from rpo_opt.solvers.min_fuel.cones import Run
from rpo_opt.solvers.min_fuel.problem import FuelProblem, Rows, solve_fuel
from rpo_opt.solvers.min_fuel.screening import screen
from rpo_opt.solvers.min_fuel.simplex import dual_simplex
from rpo_opt.solvers.watch import Watch

# The seconds for which to wait for the other process, before doing its work too.
LONGEST_WAIT = 20.0


def prepare(mission: Tour) -> None:
    """Make ready every compiled loop that the search for this tour may use."""
    steerable = any(vehicle.fuel_norm == "l2" for vehicle in mission.vehicles)
    many_faces = bool(mission.min_separation) or any(zone.shape != "box" for zone in mission.keep_out)
    moving = any(target.motion != "fixed" for target in mission.targets)
    zones = bool(mission.keep_out) or mission.min_altitude is not None
    boxes = zones and any(vehicle.fuel_norm == "l1" for vehicle in mission.vehicles)
    norms = {
        vehicle.fuel_norm == "l2" for vehicle in mission.vehicles if many_faces or vehicle.fuel_norm == "l2"
    }
    with _helped(["boxes"] * boxes + ["l2"] * steerable):
        _prepare_search(moving or mission.orbit.eccentricity > 0 or mission.truth is not None)
        for each in norms:
            _prepare_screening(each)
    if zones or mission.min_separation:
        _prepare_zones(boxes)
    for each in norms:
        _prepare_solver(each)


@contextmanager
def _helped(parts: list[str]) -> Iterator[None]:
    """Run this module in another process, if that can save time. If it fails, this one does the work."""
    helper = None
    if cores() > 1 and uncached(dual_simplex) and sys.executable and not getattr(sys, "frozen", False):
        command, quiet = [sys.executable, "-m", __name__, *parts], subprocess.DEVNULL
        with suppress(OSError):
            # From this folder, the other process imports this very copy of the package.
            folder = Path(__file__).parents[__name__.count(".")]
            helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, cwd=folder)
    try:
        yield
        if helper:
            with suppress(subprocess.TimeoutExpired):
                helper.wait(LONGEST_WAIT)
    finally:
        if helper:
            helper.kill()
            helper.wait()


@cache
def _prepare_search(time_varying: bool) -> None:
    motion = "drifting" if time_varying else "fixed"
    targets = [{"name": f"t{x}", "position": (x, 0, 0), "motion": motion} for x in (1, 2)]
    solve(_tiny_grid(targets=targets), Watch(Options()))


@cache
def _prepare_zones(boxes: bool) -> None:
    grid = _tiny_grid(keep_out=[{"half_widths": (0.1, 0.1, 0.1)}])
    problem = LegProblem(grid, rules := rules_of(grid), Leg(0, HOME, HOME, 0, grid.steps))
    problem.remedies((root := solve_fuel(problem.problem)).burns)
    if boxes and (zones := Zones.of(rules)) and root.basis:
        problem.detour(zones, root.basis, 1.0)


@cache
def _prepare_screening(steerable: bool) -> None:
    screen(_tiny_problem(steerable), (), np.zeros(3), None, Rows(np.eye(3), np.ones(3)), 1.0)


@cache
def _prepare_solver(steerable: bool) -> None:
    solve_fuel(_tiny_problem(steerable))


def _tiny_grid(**keys: object) -> Grid:
    vehicles = [{"name": "v", "position": (0, 1, 0)}]
    tour = {"duration": 4, "step": 1, "orbit": {"mean_motion": 1e-3}, "vehicles": vehicles}
    return Grid(Tour.model_validate(tour | keys))


def _tiny_problem(steerable: bool) -> FuelProblem:
    return FuelProblem(np.ones((1, 3)), np.ones(1), np.ones(3), (Run(1, steerable, "box"),))


if __name__ == "__main__":
    _prepare_solver(steerable=False)
    if "boxes" in sys.argv:
        _prepare_zones(boxes=True)
    if "l2" in sys.argv:
        _prepare_solver(steerable=True)

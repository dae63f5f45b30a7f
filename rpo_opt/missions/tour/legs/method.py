"""The `legs` method."""

from functools import cache

import numpy as np

from rpo_opt.core.options import Options
from rpo_opt.missions.tour.candidate import SearchResult
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.search import TourSearch
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.solvers.min_fuel.cones import Run
from rpo_opt.solvers.min_fuel.problem import FuelProblem, Rows
from rpo_opt.solvers.min_fuel.screening import screen
from rpo_opt.solvers.watch import Watch


def prepare(mission: Tour) -> None:
    """Compile or load the loops that the tour needs, so that no solve's time limit pays for it."""
    _prepare_legs()
    many_faces = mission.min_separation or any(zone.shape != "box" for zone in mission.keep_out)
    for vehicle in mission.vehicles:
        steerable = vehicle.fuel_norm == "l2"
        if many_faces or (steerable and (mission.keep_out or vehicle.min_burn)):
            _prepare_screening(steerable)


@cache
def _prepare_legs() -> None:
    vehicle, target = {"name": "v", "position": (0, 1, 0)}, {"name": "t", "position": (1, 0, 0)}
    tiny = {
        "duration": 4,
        "step": 1,
        "orbit": {"mean_motion": 1e-3},
        "vehicles": [vehicle],
        "targets": [target],
        "keep_out": [{"half_widths": (0.1, 0.1, 0.1)}],
    }
    solve(Grid(Tour.model_validate(tiny)), Watch(Options()))


@cache
def _prepare_screening(steerable: bool) -> None:
    problem = FuelProblem(np.ones((1, 3)), np.ones(1), np.ones(3), (Run(1, steerable, "box"),))
    screen(problem, (), np.zeros(3), None, Rows(np.eye(3), np.ones(3)), 1.0)


def solve(grid: Grid, watch: Watch) -> SearchResult:
    """Search until the best candidate is proved within the gap, or the watch says stop."""
    return TourSearch(grid, watch).run()

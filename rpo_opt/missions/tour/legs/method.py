"""The `legs` method."""

from functools import cache

from rpo_opt.core.options import Options
from rpo_opt.missions.tour.flight import Outcome
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.search import TourSearch
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.solvers.watch import Watch


@cache
def prepare() -> None:
    """Compile or load every compiled loop, on a tiny tour, so that no solve's time limit pays for it."""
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


def solve(grid: Grid, watch: Watch) -> Outcome:
    """Search until the best flight is proved within the gap, or the watch says stop."""
    return TourSearch(grid, watch).run()

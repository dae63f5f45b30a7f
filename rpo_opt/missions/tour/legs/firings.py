"""How many firings each target takes at least, for vehicles whose firings are limited."""

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.duals import Dynamics
from rpo_opt.missions.tour.legs.leg import Leg, end_paths
from rpo_opt.missions.tour.rules import HOME, Rules
from rpo_opt.solvers.watch import Watch

# A scaled miss that is surely too large to pass for rounding.
COASTING_MISS = 1e-6
# With more targets × steps than this, finding each target's fewest firings takes seconds, and is left out.
MOST_COUNTED = 4000


def count_firings(grid: Grid, rules: Rules, dynamics: list[Dynamics], watch: Watch) -> tuple[Floats, Floats]:
    """The fewest firings that bring each vehicle to each target, and the most that it has for them all."""
    stops, needed = np.flatnonzero(grid.stops).tolist(), np.zeros((len(grid.engines), len(grid.paths)))
    spare = np.minimum(rules.max_burns, grid.steps // rules.spacing.clip(1) + 1.0)
    spare[rules.spacing == 0] = rules.max_burns[rules.spacing == 0]
    few = len(grid.paths) * (grid.steps + 1) <= MOST_COUNTED
    for vehicle in np.flatnonzero(np.isfinite(spare)).tolist():
        for target in stops if few and not watch.stopped else ():
            origins = [HOME, *(place for place in stops if place != target)]
            needed[vehicle, target] = _fewest_firings(grid, dynamics[vehicle], vehicle, origins, target)
        homeward = _fewest_firings(grid, dynamics[vehicle], vehicle, stops, HOME) if stops else 0
        spare[vehicle] = max(spare[vehicle] - homeward, 0)
    return needed, spare


def _fewest_firings(
    grid: Grid, dynamics: Dynamics, vehicle: int, origins: list[int], destination: int
) -> int:
    """At least how many firings any leg from these origins needs: none, one or, as most do, two.

    Carried back to time zero, the two ends of a leg with one firing differ by that burn's effect alone.
    """
    from scipy.spatial import KDTree

    if destination == HOME and not grid.mission.vehicles[vehicle].stops_at_end:
        return 0
    paths = [end_paths(grid, Leg(vehicle, origin, destination, 0, 0)) for origin in origins]
    states = (np.array([*(origin for origin, _ in paths), paths[0][1]]) - grid.forced[vehicle]) / grid.units
    carried = np.einsum("kij,pkj->pki", dynamics.undrift, states)
    if origins[0] == HOME:
        carried[0] = carried[0, 0]
    if destination == HOME:
        carried[-1] = carried[-1, -1]
    tolerance = COASTING_MISS * np.abs(dynamics.undrift).max()

    def meet(starts: Floats, ends: Floats) -> bool:
        return bool(np.min(KDTree(ends).query(starts, distance_upper_bound=tolerance)[0]) < np.inf)

    if meet(carried[:-1].reshape(-1, 6), carried[-1]):
        return 0
    for step in dynamics.live[dynamics.live < dynamics.effect.shape[2]].tolist():
        unmoved = np.linalg.svd(dynamics.effect[:, :, step])[2][3:].T
        if meet(carried[:-1, : step + 1].reshape(-1, 6) @ unmoved, carried[-1, step:] @ unmoved):
            return 1
    return 2

"""What it costs to remain on a target."""

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.leg import TOLERANCE
from rpo_opt.missions.tour.rules import Avoid


def waiting_costs(grid: Grid, rules: list[Avoid]) -> Floats:
    """The Δv (vehicle, target, step) of holding through each step; infinite where that breaks a limit."""
    holds = grid.holds[:, :-1]
    costs = np.array([np.where(e.thrust(holds) <= e.limit, e.fuel(holds), np.inf) for e in grid.engines])
    for target, rows in enumerate(_rows(grid)):
        for rule in rules:
            costs[:, target, rule.depths(rows, 0).max(axis=1) > TOLERANCE * grid.length] = np.inf
    return costs


def stay_costs(grid: Grid, rules: list[Avoid], waits: Floats) -> Floats:
    """The Δv (vehicle, target, arrival) of each dwell; infinite where the visit cannot be made."""
    costs = np.full((*waits.shape[:2], grid.steps + 1), np.inf)
    for target, (dwell, rows) in enumerate(zip(grid.dwells, _rows(grid), strict=True)):
        if dwell < grid.steps - 1:
            windows = np.lib.stride_tricks.sliding_window_view(waits[:, target, 1:-1], dwell, axis=-1)
            costs[:, target, 1 : grid.steps - dwell] = windows.sum(axis=-1)
        for rule in rules:
            costs[:, target, :-1][:, rule.depths_on_grid(rows) > TOLERANCE * grid.length] = np.inf
    return costs


def _rows(grid: Grid) -> Floats:
    return np.concatenate([grid.paths, grid.holds], axis=-1)[:, :-1]

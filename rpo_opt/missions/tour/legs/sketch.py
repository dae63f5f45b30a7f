"""A first schedule from distances alone, for a tour so large that bounding its legs takes seconds.

A short hop of length d in time t costs about 2 d / t. So a route is cheapest if each leg lasts in proportion
to √d, and it then costs in proportion to (Σ √d)².
"""

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.candidate import Route, Schedule
from rpo_opt.missions.tour.grid import Grid


def sketch(grid: Grid, allowed: Flags) -> Schedule | None:
    """A schedule of all the targets that the mask lets anyone visit; None if this simple way finds none."""
    vehicles, count = grid.mission.vehicles, len(grid.paths)
    ends = [np.pad(end := each.end_state or each.state, (0, 6 - len(end))) for each in vehicles]
    places = (
        np.array([*grid.paths[:, grid.steps // 2], *(each.state for each in vehicles), *ends]) / grid.units
    )
    roots = np.sqrt(np.linalg.norm(places[:, None] - places, axis=2))
    roots[:, count + len(vehicles) :] *= [each.end_state is not None for each in vehicles]
    orders = [[count + v, count + len(vehicles) + v] for v in range(len(vehicles))]
    # The remotest targets come first, since they settle the routes' shapes.
    for target in roots[:count, count : -len(vehicles)].min(axis=1).argsort()[::-1].tolist():
        able = np.flatnonzero(allowed[:, target, 1:].any(axis=1)).tolist()
        if options := [(*_insertion(roots, orders[vehicle], target), vehicle) for vehicle in able]:
            _, place, vehicle = min(options)
            orders[vehicle].insert(place, target)
    timed = [
        _timed(grid, mask, order[1:-1], roots[order[:-1], order[1:]])
        for mask, order in zip(allowed, orders, strict=True)
    ]
    routes = tuple(route for route in timed if route is not None)
    return routes if len(routes) == len(timed) else None


def _insertion(roots: Floats, order: list[int], target: int) -> tuple[float, int]:
    """What the target adds to the route's cost in its best place, and that place."""
    legs = roots[order[:-1], order[1:]]
    added = roots[order[:-1], target] + roots[target, order[1:]] - legs
    return float((legs.sum() + added.min()) ** 2 - legs.sum() ** 2), int(added.argmin()) + 1


def _timed(grid: Grid, allowed: Flags, order: list[int], roots: Floats) -> Route | None:
    """The visits at the allowed steps that are nearest to their best times."""
    dwells, shares = grid.dwells[order], roots + roots.mean() / 10 + 1e-12
    wanted = shares.cumsum()[:-1] / shares.sum() * (grid.steps - dwells.sum()) + dwells.cumsum() - dwells
    route, departure = [], 0
    for target, best in zip(order, wanted, strict=True):
        if not len(steps := departure + 1 + np.flatnonzero(allowed[target, departure + 1 :])):
            return None
        route.append((target, arrival := int(steps[np.abs(steps - best).argmin()])))
        departure = arrival + int(grid.dwells[target])
    return tuple(route)

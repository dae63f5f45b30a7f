"""The cap on total Δv, which keeps every M finite."""

import math
from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.candidate import Route
from rpo_opt.missions.tour.grid import Grid

GENEROSITY = 3.0


def default_cap(grid: Grid) -> float:
    """Several times the cost of a rough tour with a detour on every leg, in m/s.

    This is an estimate. What makes it safe is that no bound is ever claimed above it.
    """
    if grid.mission.minimize == "time" and (most := most_delta_v(grid)) < math.inf:
        # The soonest tour may well need all the thrust that there is.
        return most
    size = max(_zone_sizes(grid), default=0.0)
    cost = grid.speed
    for vehicle, route in enumerate(_rough_routes(grid)):
        for start, departure, end, arrival in _legs(grid, vehicle, route):
            # Out to the zone's edge and back, from rest to rest.
            cost += 8 * size / (max(arrival - departure, 1) * grid.step)
            cost += 6 * grid.engines[vehicle].least
            if end is not None:
                forced = grid.forced[vehicle]
                start, end = start - forced[departure], end - forced[arrival, : len(end)]
                cost += _least_squares_cost(grid, start, departure, end, arrival)
        for target, step in route:
            if (holding := grid.holding_of(vehicle)[target]) is not None:
                cost += np.abs(holding[step : step + grid.dwells[target]]).sum()
    return min(GENEROSITY * float(cost), most_delta_v(grid))


def most_delta_v(grid: Grid) -> float:
    """The lesser of each budget and full thrust throughout, summed. A cap this high cuts off nothing."""
    # The dearest burn within either limit is along a diagonal.
    diagonal = np.ones(3)
    count = grid.steps + grid.impulsive * (len(grid.paths) + 1)
    full = [count * float(e.limit * e.fuel(diagonal) / e.thrust(diagonal)) for e in grid.engines]
    return float(np.minimum(full, grid.budgets).sum())


def _zone_sizes(grid: Grid) -> list[float]:
    """How far each zone's farthest face is from its centre, up to the size of the scene."""
    return [min(float(zone.faces()[1].max()), grid.length) for zone in grid.mission.keep_out]


def _rough_routes(grid: Grid) -> list[Route]:
    """Targets dealt out in turn, longest dwell first, with the spare time spread evenly or else saved."""
    order, count = np.argsort(-grid.dwells, kind="stable"), len(grid.engines)
    routes = []
    for vehicle in range(count):
        targets = order[vehicle::count]
        dwells = grid.dwells[targets]
        leg = max((grid.steps - dwells.sum()) / (len(targets) + 1), 1)
        if grid.mission.minimize == "time":
            leg = min(leg, 2 - grid.impulsive)
        arrivals = np.minimum(leg * np.arange(1, len(targets) + 1) + dwells.cumsum() - dwells, grid.steps)
        routes.append(tuple(zip(targets.tolist(), map(math.floor, arrivals), strict=True)))
    return routes


def _legs(grid: Grid, vehicle: int, route: Route) -> Iterator[tuple[Floats, int, Floats | None, int]]:
    data = grid.mission.vehicles[vehicle]
    state, departure = np.array(data.state), 0
    for target, arrival in route:
        yield state, departure, grid.paths[target, arrival], arrival
        departure = min(arrival + int(grid.dwells[target]), grid.steps)
        state = grid.paths[target, departure]
    yield state, departure, None if data.end_state is None else np.array(data.end_state), grid.steps


def _least_squares_cost(grid: Grid, start: Floats, departure: int, end: Floats, arrival: int) -> float:
    """The Δv of the smoothest burns that fly a leg, or come nearest to it."""
    if arrival <= departure:
        return 0.0
    drift, units = grid.drift[arrival, : len(end)], grid.units[: len(end)]
    miss = end - drift @ grid.undrift[departure] @ start
    effect = np.hstack(list(drift @ grid.effect[departure : arrival + grid.impulsive]))
    return float(np.abs(np.linalg.lstsq(effect / units[:, None], miss / units, rcond=1e-6)[0]).sum())

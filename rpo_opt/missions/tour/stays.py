"""Which visits can be made, and what it costs to remain on a target."""

from copy import copy

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.rules import TOLERANCE, Rules


def waiting_costs(grid: Grid, rules: Rules) -> Floats:
    """The Δv (vehicle, target, step) of holding through each step; infinite where that breaks a limit."""
    costs = np.full((len(grid.engines), len(grid.paths), grid.steps), np.inf)
    tolerance = TOLERANCE * grid.length
    for target, burns in enumerate(grid.holding):
        if burns is None or not (grid.held[target] or grid.dwells[target]):
            continue
        rows = grid.staying(target)[:-1]
        for vehicle, engine in enumerate(grid.engines):
            if (own := grid.holding_of(vehicle)[target]) is not None:
                costs[vehicle, target] = engine.fuel(own).sum(axis=1)
        for zone in rules.avoid:
            costs[:, target, zone.staying(target).depths(rows, 0).max(axis=1) > tolerance] = np.inf
        for ball in rules.within:
            costs[:, target, ball.staying(target).depths(rows, 0).max(axis=(1, 2)) > TOLERANCE] = np.inf
        for vehicle, limits in rules.limits.items():
            costs[vehicle, target, limits.depths(rows, 0).max(axis=1) > tolerance] = np.inf
    costs[rules.barred_holds] = np.inf
    return costs


def stay_costs(grid: Grid, rules: Rules, waits: Floats) -> Floats:
    """The Δv (vehicle, target, arrival) of each dwell; infinite where the visit cannot be made."""
    costs = np.full((*waits.shape[:2], grid.steps + 1), np.inf)
    for target, dwell in enumerate(grid.dwells):
        if dwell < grid.steps - 1:
            windows = sliding_window_view(waits[:, target, 1:-1], dwell, axis=-1)
            costs[:, target, 1 : grid.steps - dwell] = windows.sum(axis=-1)
        matched = grid.paths[target, :, : 6 if grid.stops[target] else 3]
        costs[:, target, any_during(~can_stand(grid, rules, matched), dwell + 1)] = np.inf
    for mask in rules.barred_visits.values():
        costs[mask] = np.inf
    return costs


def can_stand(grid: Grid, rules: Rules, states: Floats) -> Flags:
    """Whether a vehicle may be in each of these states (grid time, 6), whatever it does next.

    Given positions (grid time, 3), it may have any velocity there.
    """
    rows, tolerance = np.pad(states, ((0, 0), (0, 9 - states.shape[1]))), TOLERANCE * grid.length
    fine = np.ones(grid.steps + 1, bool)
    for zone in rules.avoid:
        inside = (zone.required[:, 0] - zone.points(rows, 0)[:, 0, 0] @ zone.normals.T).min(
            axis=1
        ) > tolerance
        fine[: len(inside)] &= ~inside
    for zone in rules.standing if states.shape[1] == 6 else ():
        fine &= zone.depths(rows, 0).max(axis=1) <= tolerance
    for ball in rules.within:
        size = np.linalg.norm(rows[:, ball.part], axis=1)
        fine &= size <= ball.radius + TOLERANCE * ball.unit
    return fine


def can_start_and_end(grid: Grid, rules: Rules, vehicle: int) -> bool:
    """Whether the vehicle's own start and end states keep the rules that no corridor lifts there."""
    data = grid.mission.vehicles[vehicle]
    ends = [(data.state, 0)] + ([(data.end_state, grid.steps)] if data.end_state else [])
    for state, step in ends:
        own = copy(rules)
        own.avoid, own.standing = (
            [rule for rule in each if step < rules.lifted_from(vehicle, rule)]
            for each in (rules.avoid, rules.standing)
        )
        if not can_stand(grid, own, np.tile(state, (grid.steps + 1, 1)))[step]:
            return False
    return True


def any_during(flags: Flags, span: int) -> Flags:
    """Whether any flag is set among the `span` that begin at each place."""
    counts = np.concatenate([[0], flags.cumsum()])
    starts = np.arange(len(flags))
    found: Flags = counts[np.minimum(starts + span, len(flags))] > counts[starts]
    return found

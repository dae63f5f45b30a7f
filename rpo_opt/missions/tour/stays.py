"""Which visits can be made, and what it costs to remain on a target."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.grid import Engine, Grid
from rpo_opt.missions.tour.lighting import shadow, sunlight
from rpo_opt.missions.tour.rulebook import TOLERANCE, Rules
from rpo_opt.missions.tour.verify.replay import corrected_for

# Room for rounding in a time, as a fraction of a step.
TIME_TOLERANCE = 1e-9
# The Sun's angle is sampled this often, in radians of orbit. Between samples it gains about 1e-5 rad at most.
SUN_SAMPLING = 0.004


def waiting_costs(grid: Grid, rules: Rules) -> Floats:
    """The Δv (vehicle, target, step) of holding through each step; infinite where that breaks a limit."""
    costs = np.full((len(grid.engines), len(grid.paths), grid.steps), np.inf)
    tolerance = TOLERANCE * grid.length
    for target, burns in enumerate(grid.holding):
        if burns is None or not (grid.held[target] or grid.dwells[target]):
            continue
        rows = grid.staying(target)[:-1]
        costs[:, target] = [_holding_costs(engine, burns) for engine in grid.engines]
        for zone in rules.avoid:
            costs[:, target, zone.staying(target).depths(rows, 0).max(axis=1) > tolerance] = np.inf
        for ball in rules.within:
            costs[:, target, ball.staying(target).depths(rows, 0).max(axis=(1, 2)) > TOLERANCE] = np.inf
        for vehicle, limits in rules.limits.items():
            costs[vehicle, target, limits.depths(rows, 0).max(axis=1) > tolerance] = np.inf
    return costs


def stay_costs(grid: Grid, rules: Rules, waits: Floats) -> Floats:
    """The Δv (vehicle, target, arrival) of each dwell; infinite where the visit cannot be made."""
    costs = np.full((*waits.shape[:2], grid.steps + 1), np.inf)
    for target, dwell in enumerate(grid.dwells):
        if dwell < grid.steps - 1:
            windows = sliding_window_view(waits[:, target, 1:-1], dwell, axis=-1)
            costs[:, target, 1 : grid.steps - dwell] = windows.sum(axis=-1)
        costs[:, target, _during(~can_stand(grid, rules, grid.paths[target]), dwell + 1)] = np.inf
    for mask in barred_visits(grid).values():
        costs[mask] = np.inf
    return costs


def can_stand(grid: Grid, rules: Rules, states: Floats) -> Flags:
    """Whether a vehicle may be in each of these states (grid time, 6), whatever it does next."""
    rows, tolerance = np.pad(states, ((0, 0), (0, 3))), TOLERANCE * grid.length
    fine = np.ones(grid.steps + 1, bool)
    for zone in rules.avoid:
        inside = (zone.distances - zone.points(rows, 0)[:, 0, 0] @ zone.normals.T).min(axis=1) > tolerance
        fine[: len(inside)] &= ~inside
    for zone in rules.standing:
        fine &= zone.depths(rows, 0).max(axis=1) <= tolerance
    for ball in rules.within:
        size = np.linalg.norm(states[:, :3] if ball.name == "max_range" else states[:, 3:], axis=1)
        fine &= size <= ball.radius + TOLERANCE * ball.unit
    return fine


def can_start_and_end(grid: Grid, rules: Rules, vehicle: int) -> bool:
    """Whether the vehicle's own start and end states keep the rules."""
    data = grid.mission.vehicles[vehicle]
    ends = [(data.state, 0)] + ([(data.end_state, grid.steps)] if data.end_state else [])
    return all(can_stand(grid, rules, np.tile(state, (grid.steps + 1, 1)))[step] for state, step in ends)


def barred_visits(grid: Grid) -> dict[str, Flags]:
    """For each of the targets' own limits, the visits (vehicle, target, arrival) that break it."""
    mission, steps = grid.mission, np.arange(grid.steps + 1)
    shape = (len(grid.engines), len(grid.paths), grid.steps + 1)
    barred = {name: np.zeros(shape, bool) for name in ("served_by", "window", "sun_angle", "approach")}
    for index, (target, dwell) in enumerate(zip(mission.targets, grid.dwells, strict=True)):
        if target.vehicles:
            barred["served_by"][[each.name not in target.vehicles for each in mission.vehicles], index] = True
        if target.window:
            earliest, latest = np.array(target.window) / grid.step + (-TIME_TOLERANCE, TIME_TOLERANCE)
            barred["window"][:, index] = (steps < earliest) | (steps + dwell > latest)
        if target.max_sun_angle is not None:
            dark = _badly_lit(grid, index, target.max_sun_angle)
            barred["sun_angle"][:, index] = dark[:, 0] | _during(dark.sum(axis=1) > 0, dwell)
        barred["approach"][:, index] = steps < grid.approaches[index]
    return barred


def _holding_costs(engine: Engine, burns: Floats) -> Floats:
    pulses = engine.pulses(burns).sum(axis=1)
    too_small = ((pulses > 0) & (pulses < engine.least)).any(axis=1)
    too_large = engine.thrust(burns).max(axis=1) * burns.shape[1] > engine.limit
    return np.where(too_small | too_large, np.inf, engine.fuel(burns).sum(axis=1))


def _badly_lit(grid: Grid, target: int, limit: float) -> Flags:
    """Whether (grid time, sample) the Sun is too far from the view, or eclipsed, through each step."""
    mission, offset = grid.mission, grid.mission.targets[target].offset
    count = int(mission.orbit.peak_rate * grid.step / SUN_SAMPLING) + 8 if grid.dwells[target] else 1
    times = grid.times[:, None] + np.linspace(0, grid.step, count)
    positions = grid.body_states(target, times)[..., :3]
    view = np.array(offset) if any(offset) else positions
    dark = np.zeros(times.shape, bool)
    # A corrected plan is replayed in both models, and J2 moves the shadow's edge by seconds each orbit.
    for truth in {None, corrected_for(mission) if mission.epoch else None}:
        sun = sunlight(mission, truth, times)
        angles = np.arctan2(np.linalg.norm(np.cross(sun, view), axis=-1), (sun * view).sum(axis=-1))
        dark |= angles > limit + 1e-9
        if mission.epoch:
            dark |= shadow(mission, truth, times, positions) > 0
    return dark


def _during(flags: Flags, span: int) -> Flags:
    """Whether any flag is set among the `span` that begin at each place."""
    counts = np.concatenate([[0], flags.cumsum()])
    starts = np.arange(len(flags))
    found: Flags = counts[np.minimum(starts + span, len(flags))] > counts[starts]
    return found

"""The rows on thrust and fuel. Those on burns have twins on brakes, whose names begin `brake_`."""

from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.big_m.envelope import Envelope
from rpo_opt.missions.tour.big_m.variables import (
    ALL,
    AXES,
    SIDES,
    Kicks,
    add_rows,
    delta_v,
    dot,
    total,
    visits_around,
)
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.pulses import pulse_directions


def add_thrust_limit(model: Any, grid: Grid, kicks: Kicks) -> None:
    """thrust_limit: ±burn[k, axis] ≤ limit. For an l2 limit, this is the box around the cone."""
    limits = {v: engine.limit / grid.speed for v, engine in zip(model.vehicles, grid.engines, strict=True)}
    rows = {
        (*at, side): sign * burn <= limits[at[0]]
        for (at, burn), (side, sign) in product(kicks.burn.items(), SIDES.items())
        if limits[at[0]] < np.inf
    }
    add_rows(model, f"{kicks.prefix}thrust_limit", rows)


def add_thrust_cone(model: Any, grid: Grid, kicks: Kicks) -> None:
    """thrust_cone: Σ burn[k, axis]² ≤ limit², for an l2 limit. With l2 fuel, effort[k] ≤ limit says it."""
    engines, rows = dict(zip(model.vehicles, grid.engines, strict=True)), {}
    for vehicle, step in kicks.times():
        engine = engines[vehicle]
        if engine.thrust_norm == "l2" and (limit := engine.limit / grid.speed) < np.inf:
            if engine.fuel_norm == "l2":
                rows[vehicle, step] = kicks.effort[vehicle, step, ALL] <= limit
            else:
                rows[vehicle, step] = _squared(kicks, vehicle, step) <= limit**2
    add_rows(model, f"{kicks.prefix}thrust_cone", rows)


def add_fuel(model: Any, kicks: Kicks) -> None:
    """fuel: ±burn[k, axis] ≤ effort[k, axis], so that the least Σ effort is the l1 Δv.

    With l2 fuel the axes share one effort, and this is the pyramid around the cone.
    """
    rows = {}
    for at, (side, sign) in product(kicks.burn, SIDES.items()):
        effort = kicks.effort[at if at in kicks.effort else (*at[:2], ALL)]
        rows[*at, side] = dot([sign, -1], [kicks.burn[at], effort]) <= 0
    add_rows(model, f"{kicks.prefix}fuel", rows)


def add_fuel_cone(model: Any, kicks: Kicks) -> None:
    """fuel_cone: Σ burn[k, axis]² ≤ effort[k]², so that the least Σ effort is the l2 Δv."""
    rows = {
        (vehicle, step): _squared(kicks, vehicle, step) - effort**2 <= 0
        for (vehicle, step, part), effort in kicks.effort.items()
        if part == ALL
    }
    add_rows(model, f"{kicks.prefix}fuel_cone", rows)


def add_min_burn(model: Any, grid: Grid, kicks: Kicks, reach: Envelope) -> None:
    """min_burn: direction · burn ≥ least − M (1 − fires[direction]), for each thruster.

    min_burn_off: ±burn ≤ high (Σ fires + Σ visit), over the stays under way, which `stay` has judged.
    min_burn_direction: Σ fires ≤ 1.
    """
    numbers = {vehicle: index for index, vehicle in enumerate(model.vehicles)}
    spans = grid.dwells * grid.holds.any(axis=(1, 2))
    floors, offs, choices = {}, {}, {}
    for at in kicks.effort:
        vehicle, step, part = at
        engine, high = grid.engines[numbers[vehicle]], float(reach.high[numbers[vehicle], 0, 6])
        if not engine.least:
            continue
        burns = {axis: kicks.burn[vehicle, step, axis] for axis in (AXES if part == ALL else [part])}
        directions = pulse_directions(engine)
        fires = [kicks.fires[*at, i] for i in range(len(directions))]
        choices[at] = total(fires) <= 1
        for i, direction in enumerate(directions):
            worst = high * float(np.abs(direction).sum())
            body = dot([*direction, -worst - engine.least / grid.speed], [*burns.values(), fires[i]])
            floors[*at, i] = body >= -worst
        switches = fires + visits_around(model, grid, vehicle, step, spans)[1]
        for (axis, burn), (side, sign) in product(burns.items(), SIDES.items()):
            offs[vehicle, step, axis, side] = dot([sign, *[-high] * len(switches)], [burn, *switches]) <= 0
    add_rows(model, f"{kicks.prefix}min_burn", floors)
    add_rows(model, f"{kicks.prefix}min_burn_off", offs)
    add_rows(model, f"{kicks.prefix}min_burn_direction", choices)


def add_brake_on_arrival(model: Any, grid: Grid, reach: Envelope) -> None:
    """brake_on_arrival: ±brake[k, axis] ≤ high Σ visit[target, k] over targets, except at a fixed end."""
    highs, rows = dict(zip(model.vehicles, reach.high[:, 0, 6].tolist(), strict=True)), {}
    for ((vehicle, step, axis), brake), (side, sign) in product(model.brake.items(), SIDES.items()):
        if step < grid.steps:
            visits = visits_around(model, grid, vehicle, step, np.ones_like(grid.dwells))[1]
            body = dot([sign, *[-highs[vehicle]] * len(visits)], [brake, *visits])
            rows[vehicle, step, axis, side] = body <= 0
    add_rows(model, "brake_on_arrival", rows)


def add_delta_v_budget(model: Any, grid: Grid, stays: Floats) -> None:
    """delta_v_budget: a vehicle's Δv ≤ its budget."""
    rows = {
        vehicle: delta_v(model, grid, stays, [vehicle], grid.speed) <= budget / grid.speed
        for vehicle, budget in zip(model.vehicles, grid.budgets.tolist(), strict=True)
        if budget < np.inf
    }
    add_rows(model, "delta_v_budget", rows)


def add_delta_v_cap(model: Any, grid: Grid, stays: Floats, cap: float) -> None:
    """delta_v_cap: the total Δv ≤ D, the cap on which the envelope rests."""
    spent = delta_v(model, grid, stays, model.vehicles, grid.speed)
    model.delta_v_cap = pyo.Constraint(expr=spent <= cap / grid.speed)


def _squared(kicks: Kicks, vehicle: str, step: int) -> Any:
    return sum(kicks.burn[vehicle, step, axis] ** 2 for axis in AXES)

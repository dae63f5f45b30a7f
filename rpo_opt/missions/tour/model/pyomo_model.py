"""The formulation: one function for each family of constraints. docs/tour-model.md explains it."""

from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from rpo_opt.core.errors import InputError, located
from rpo_opt.core.units import to_si
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.model.cap import default_cap, most_delta_v
from rpo_opt.missions.tour.model.envelope import Envelope, envelope, row_units
from rpo_opt.missions.tour.model.reading import TourOrigin
from rpo_opt.missions.tour.model.variables import (
    ALL,
    AXES,
    STATES,
    add_rows,
    add_si_expressions,
    declare_variables,
    delta_v,
    dot,
    row_variables,
)
from rpo_opt.missions.tour.rulebook import Rules
from rpo_opt.missions.tour.rules import Avoid

MAX_TERMS = 10_000_000
SIDES = {"upper": 1.0, "lower": -1.0}


def build(mission: Tour, max_delta_v: float | str | None = None) -> Any:
    """The Big-M model of the tours that cost at most `max_delta_v`, which by default is generous."""
    grid = Grid(mission)
    rules = Rules(grid).avoid
    _check_size(grid, rules)
    cap = _cap(grid, max_delta_v)
    reach = envelope(grid, cap)
    with PauseGC():
        model = declare_variables(grid, rules)
        add_si_expressions(model, grid)
        add_dynamics(model, grid)
        add_start_state(model, grid)
        add_end_state(model, grid)
        add_thrust_limit(model, grid)
        add_thrust_cone(model, grid)
        add_visit_once(model)
        add_one_at_a_time(model, grid)
        add_visit_match(model, grid, reach)
        add_dwell(model, grid, reach)
        add_keep_out(model, grid, rules, reach)
        add_fuel(model)
        add_fuel_cone(model)
        add_delta_v_cap(model, cap / grid.speed)
        model.total_delta_v = pyo.Objective(expr=delta_v(model, grid, model.vehicles))
    TourOrigin(grid, rules, cap).attach(model)
    return model


def add_dynamics(model: Any, grid: Grid) -> None:
    """dynamics: state[k + 1] = A state[k] + B burn[k], exact for an acceleration held over the step."""
    advance = grid.advance[: grid.steps] * row_units(grid) / grid.units[:, None]
    rows = {}
    for vehicle in model.vehicles:
        row = row_variables(model, vehicle)
        for step, (i, name) in product(model.steps, enumerate(STATES)):
            rows[vehicle, step, name] = dot([1, *-advance[step, i]], [row[step + 1][i], *row[step]]) == 0
    add_rows(model, "dynamics", rows)


def add_start_state(model: Any, grid: Grid) -> None:
    """start_state: state[0] = the vehicle's start."""
    _pin(model, grid, "start_state", 0, {each.name: each.state for each in grid.mission.vehicles})


def add_end_state(model: Any, grid: Grid) -> None:
    """end_state: state[N] = the vehicle's end, unless that is free."""
    ends = {each.name: each.end_state for each in grid.mission.vehicles if each.end_state is not None}
    _pin(model, grid, "end_state", grid.steps, ends)


def add_thrust_limit(model: Any, grid: Grid) -> None:
    """thrust_limit: ±burn[k, axis] ≤ limit. For an l2 limit, this is the box around the cone."""
    rows = {
        (vehicle, step, axis, side): sign * model.burn[vehicle, step, axis] <= engine.limit / grid.speed
        for vehicle, engine in zip(model.vehicles, grid.engines, strict=True)
        if engine.limit < np.inf
        for step, axis, (side, sign) in product(model.steps, AXES, SIDES.items())
    }
    add_rows(model, "thrust_limit", rows)


def add_thrust_cone(model: Any, grid: Grid) -> None:
    """thrust_cone: Σ burn[k, axis]² ≤ limit², for an l2 limit. With l2 fuel, effort[k] ≤ limit says it."""
    rows = {}
    for (vehicle, engine), step in product(zip(model.vehicles, grid.engines, strict=True), model.steps):
        if engine.thrust_norm == "l2" and (limit := engine.limit / grid.speed) < np.inf:
            if engine.fuel_norm == "l2":
                rows[vehicle, step] = model.effort[vehicle, step, ALL] <= limit
            else:
                rows[vehicle, step] = _squared_burn(model, vehicle, step) <= limit**2
    add_rows(model, "thrust_cone", rows)


def add_visit_once(model: Any) -> None:
    """visit_once: Σ visit[vehicle, target, k] = 1 over vehicles and steps, for each target."""
    rows = {}
    for target in model.targets:
        visits = [
            model.visit[vehicle, target, k] for vehicle in model.vehicles for k in model.arrivals[target]
        ]
        rows[target] = dot(np.ones(len(visits)), visits) == 1
    add_rows(model, "visit_once", rows)


def add_one_at_a_time(model: Any, grid: Grid) -> None:
    """one_at_a_time: Σ visit[target, j] ≤ 1 over targets and k − dwell ≤ j ≤ k, for each vehicle and k."""
    rows = {}
    for vehicle, step in product(model.vehicles, model.steps):
        if visits := _visits(model, grid, vehicle, step, grid.dwells + 1)[1]:
            rows[vehicle, step] = dot(np.ones(len(visits)), visits) <= 1
    add_rows(model, "one_at_a_time", rows)


def add_visit_match(model: Any, grid: Grid, reach: Envelope) -> None:
    """visit_match: state[k] + Σ M visit[target, k] ≤ high[k], with M = high[k] − the target's state.

    The mirror image holds with low[k]. One row serves all targets, since at most one is visited at k.
    """
    wanted = grid.paths / grid.units
    reach = Envelope(reach.low[..., :6], reach.high[..., :6])
    rows = _switched(model, grid, model.state, STATES, wanted, np.ones_like(grid.dwells), reach)
    add_rows(model, "visit_match", rows)


def add_dwell(model: Any, grid: Grid, reach: Envelope) -> None:
    """dwell: burn[k] + Σ M visit[target, j] ≤ high over k − dwell < j ≤ k, with M = high − the holding burn.

    The mirror image holds with low.
    """
    reach = Envelope(reach.low[..., 6:], reach.high[..., 6:])
    add_rows(
        model, "dwell", _switched(model, grid, model.burn, AXES, grid.holds / grid.speed, grid.dwells, reach)
    )


def add_keep_out(model: Any, grid: Grid, rules: list[Avoid], reach: Envelope) -> None:
    """keep_out: normal · (point − center) ≥ distance − M (1 − beyond[face]), for each control point.

    keep_out_face: Σ beyond[face] = 1, for each arc. M is the greatest shortfall within the envelope.
    """
    rows, choices = {}, {}
    for rule, (index, vehicle) in product(rules, enumerate(model.vehicles)):
        # Indexed by step, arc, point and face.
        left = rule.normals @ rule.maps * row_units(grid) / grid.length
        right = (rule.distances + rule.centers @ rule.normals.T) / grid.length
        low, high = (bound[index, : len(left), None, None, None] for bound in reach)
        big_m = np.maximum(right - np.minimum(left * low, left * high).sum(axis=-1), 0)
        row = row_variables(model, vehicle)
        for step, arc in np.ndindex(left.shape[:2]):
            at = (vehicle, rule.zone, step, arc)
            faces = [model.beyond[*at, face] for face in range(len(rule.normals))]
            choices[at] = dot(np.ones(len(faces)), faces) == 1
            for point, face in np.ndindex(left.shape[2:4]):
                here = (step, arc, point, face)
                body = dot([*left[here][: len(row[step])], -big_m[here]], [*row[step], faces[face]])
                rows[*at, face, point] = body >= float(right[here] - big_m[here])
    add_rows(model, "keep_out", rows)
    add_rows(model, "keep_out_face", choices)


def add_fuel(model: Any) -> None:
    """fuel: ±burn[k, axis] ≤ effort[k, axis], so that the least Σ effort is the l1 Δv.

    With l2 fuel the axes share one effort, and this is the pyramid around the cone.
    """
    rows = {}
    for at, (side, sign) in product(model.burn, SIDES.items()):
        effort = model.effort[at if at in model.effort else (*at[:2], ALL)]
        rows[*at, side] = dot([sign, -1], [model.burn[at], effort]) <= 0
    add_rows(model, "fuel", rows)


def add_fuel_cone(model: Any) -> None:
    """fuel_cone: Σ burn[k, axis]² ≤ effort[k]², so that the least Σ effort is the l2 Δv."""
    rows = {
        (vehicle, step): _squared_burn(model, vehicle, step) - effort**2 <= 0
        for (vehicle, step, part), effort in model.effort.items()
        if part == ALL
    }
    add_rows(model, "fuel_cone", rows)


def add_delta_v_cap(model: Any, cap: float) -> None:
    """delta_v_cap: Σ effort ≤ D, the cap on which the envelope rests."""
    model.delta_v_cap = pyo.Constraint(expr=dot(np.ones(len(model.effort)), model.effort.values()) <= cap)


def _squared_burn(model: Any, vehicle: str, step: int) -> Any:
    return sum(model.burn[vehicle, step, axis] ** 2 for axis in AXES)


def _pin(model: Any, grid: Grid, name: str, step: int, states: dict[str, tuple[float, ...]]) -> None:
    rows = {
        (vehicle, part): model.state[vehicle, step, part] == value
        for vehicle, state in states.items()
        for part, value in zip(STATES, (state / grid.units).tolist(), strict=True)
    }
    add_rows(model, name, rows)


def _visits(model: Any, grid: Grid, vehicle: str, step: int, spans: Any) -> tuple[list[int], list[Any]]:
    """The visits that began within their target's last `span` grid times up to `step`, and those targets."""
    targets, visits = [], []
    for index, (target, span, dwell) in enumerate(zip(model.targets, spans, grid.dwells, strict=True)):
        for arrival in range(max(step - span + 1, 1), min(step + 1, grid.steps - dwell)):
            targets.append(index)
            visits.append(model.visit[vehicle, target, arrival])
    return targets, visits


def _switched(
    model: Any, grid: Grid, variable: Any, parts: tuple[str, ...], wanted: Any, spans: Any, reach: Envelope
) -> dict[Any, Any]:
    """Rows that hold a variable at wanted[target, step] during a visit, and in the envelope otherwise."""
    rows = {}
    for (index, vehicle), step in product(enumerate(model.vehicles), model.steps):
        targets, visits = _visits(model, grid, vehicle, step, spans)
        if not visits:
            continue
        for (i, part), (side, sign) in product(enumerate(parts), SIDES.items()):
            edge = float((reach.high if sign > 0 else reach.low)[index, step, i])
            big_m = sign * (edge - wanted[targets, step, i])
            body = dot([sign, *big_m], [variable[vehicle, step, part], *visits])
            rows[vehicle, step, part, side] = body <= sign * edge
    return rows


def _cap(grid: Grid, max_delta_v: object) -> float:
    if max_delta_v is None:
        return default_cap(grid)
    with located("max_delta_v"):
        if (cap := to_si(max_delta_v, "speed")) <= 0:
            raise InputError(f"must be greater than zero, not {cap:g}.")
    return min(cap, most_delta_v(grid))


def _check_size(grid: Grid, rules: list[Avoid]) -> None:
    zones = sum(6 * len(rule.normals) * rule.maps[..., 0, 0].size for rule in rules)
    visits = (14 + 7 * grid.dwells) @ np.maximum(grid.steps - 1 - grid.dwells, 0)
    if (terms := len(grid.engines) * (70 * grid.steps + zones + int(visits))) > MAX_TERMS:
        raise InputError(
            f"the Big-M model would have about {terms:.2g} terms, more than the limit of {MAX_TERMS:.0g}. "
            "Lengthen the step, or use fewer vehicles or zones."
        )

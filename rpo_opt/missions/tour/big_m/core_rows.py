"""The rows that every tour has: its motion, its visits and its fuel. Those on burns have twins on brakes."""

from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rpo_opt.missions.tour.formulation.envelope import Envelope, row_units, stay_shifts
from rpo_opt.missions.tour.formulation.families import Formulation
from rpo_opt.missions.tour.formulation.variables import STATES, Kicks, row_variables
from rpo_opt.missions.tour.rules import ALL, AXES, POSITION, SIDES, VELOCITY
from rpo_opt.missions.tour.stays import can_start_and_end
from rpo_opt.solvers.models.rows import dot, total


def add_dynamics(formulation: Formulation) -> None:
    """dynamics: state[k + 1] = A[k] state[k] + B[k] burn[k] + brake[k + 1] + Σ shift[k] visit + forcing[k].

    The sum is over the stays under way whose holding burns are not of the grid's kind.
    """
    model, grid = formulation.model, formulation.grid
    advance = grid.advance[: grid.steps] * row_units(grid) / grid.units[:, None]
    forcing, rows = (grid.step_forcing / grid.units).tolist(), {}
    for index, vehicle in enumerate(model.vehicles):
        row, shifts = row_variables(model, vehicle), stay_shifts(grid, index) / grid.units
        for step in model.steps:
            targets, stays = formulation.visits_around(vehicle, step, grid.dwells * ~grid.held)
            for i, name in enumerate(STATES):
                at = vehicle, step + 1, AXES[i % 3]
                brakes = [model.brake[at]] if i >= 3 and at in model.brake else []
                weights = [1, *-advance[step, i], *-shifts[targets, step, i], *[-1] * len(brakes)]
                body = dot(weights, [row[step + 1][i], *row[step], *stays, *brakes])
                rows[vehicle, step, name] = body == forcing[index][step][i]
    formulation.add("dynamics", rows)


def add_start_state(formulation: Formulation) -> None:
    """start_state: state[0] = the vehicle's start."""
    grid = formulation.grid
    formulation.add_pinned("start_state", 0, {each.name: each.state for each in grid.mission.vehicles})


def add_start_and_end(formulation: Formulation) -> None:
    """start_and_end: Σ effort[0] ≤ −1, which cannot hold, for a vehicle whose start or end breaks a rule."""
    model, grid, rules = formulation.model, formulation.grid, formulation.rules
    rows = {
        vehicle: total(model.effort[vehicle, 0, :]) <= -1
        for index, vehicle in enumerate(model.vehicles)
        if not can_start_and_end(grid, rules, index)
    }
    formulation.add("start_and_end", rows)


def add_one_at_a_time(formulation: Formulation) -> None:
    """one_at_a_time: Σ visit[target, j] ≤ 1 over targets and k − dwell ≤ j ≤ k, for each vehicle and k.

    An approach takes up the vehicle too, which adds the arrivals k < j < k + approach.
    """
    model, grid = formulation.model, formulation.grid
    leads, rows = np.maximum(grid.approaches - 1, 0), {}
    for vehicle, step in product(model.vehicles, model.steps):
        if visits := formulation.visits_around(vehicle, step, grid.dwells + 1, leads)[1]:
            rows[vehicle, step] = total(visits) <= 1
    formulation.add("one_at_a_time", rows)


def add_visit_match(formulation: Formulation) -> None:
    """visit_match: state[k] + Σ M visit[target, k] ≤ high[k], with M = high[k] − the target's state.

    The mirror image holds with low[k]. One row serves all targets, since at most one is visited at k.
    The rows on the velocity leave out the targets that are passed through.
    """
    model, grid, reach = formulation.model, formulation.grid, formulation.reach
    wanted = grid.paths / grid.units
    rows: dict[Any, Any] = {}
    for part, spans in ((POSITION, np.ones_like(grid.dwells)), (VELOCITY, 1 * grid.stops)):
        edges = Envelope(reach.low[..., part], reach.high[..., part])
        rows |= _switched(formulation, model.state, tuple(STATES[part]), wanted[..., part], spans, edges)
    formulation.add("visit_match", rows, rests_on_cap=True)


def add_dwell(formulation: Formulation) -> None:
    """dwell: burn[k] + Σ M visit[target, j] ≤ high over k − dwell < j ≤ k, with M = high − the holding burn.

    The mirror image holds with low.
    """
    model, grid, reach = formulation.model, formulation.grid, formulation.reach
    reach = Envelope(reach.low[..., 6:], reach.high[..., 6:])
    rows = _switched(formulation, model.burn, AXES, grid.holds / grid.speed, grid.dwells, reach)
    formulation.add("dwell", rows, rests_on_cap=True)


def add_stay(formulation: Formulation) -> None:
    """stay: Σ visit = 0 over the other stays that break a rule, or that the engine cannot hold."""
    barred = np.any(list(formulation.rules.barred_visits.values()), axis=0)
    formulation.add_barred("stay", np.isinf(formulation.stays) & ~barred)


def add_fuel(formulation: Formulation, kicks: Kicks) -> None:
    """fuel: ±burn[k, axis] ≤ effort[k, axis], so that the least Σ effort is the l1 Δv.

    With l2 fuel the axes share one effort, and this is the pyramid around the cone.
    """
    rows = {}
    for at, (side, sign) in product(kicks.burn, SIDES.items()):
        effort = kicks.effort[at if at in kicks.effort else (*at[:2], ALL)]
        rows[*at, side] = dot([sign, -1], [kicks.burn[at], effort]) <= 0
    formulation.add(f"{kicks.prefix}fuel", rows)


def add_fuel_cone(formulation: Formulation, kicks: Kicks) -> None:
    """fuel_cone: Σ burn[k, axis]² ≤ effort[k]², so that the least Σ effort is the l2 Δv."""
    rows = {
        (vehicle, step): kicks.squared(vehicle, step) - effort**2 <= 0
        for (vehicle, step, part), effort in kicks.effort.items()
        if part == ALL
    }
    formulation.add(f"{kicks.prefix}fuel_cone", rows)


def add_delta_v_cap(formulation: Formulation, cap: float) -> None:
    """delta_v_cap: the total Δv ≤ D, the cap on which the envelope rests."""
    model, speed = formulation.model, formulation.grid.speed
    model.delta_v_cap = pyo.Constraint(expr=formulation.delta_v(model.vehicles, speed) <= cap / speed)
    formulation.resting_on_cap.append("delta_v_cap")


def _switched(
    formulation: Formulation, variable: Any, parts: tuple[str, ...], wanted: Any, spans: Any, reach: Envelope
) -> dict[Any, Any]:
    """Rows that hold a variable at wanted[target, step] during a visit, and in the envelope otherwise."""
    model = formulation.model
    rows = {}
    for (index, vehicle), step in product(enumerate(model.vehicles), model.steps):
        targets, visits = formulation.visits_around(vehicle, step, spans)
        if not visits:
            continue
        for (i, part), (side, sign) in product(enumerate(parts), SIDES.items()):
            edge = float((reach.high if sign > 0 else reach.low)[index, step, i])
            big_m = sign * (edge - wanted[targets, step, i])
            body = dot([sign, *big_m], [variable[vehicle, step, part], *visits])
            rows[vehicle, step, part, side] = body <= sign * edge
    return rows

"""The rows that move each vehicle from its start to its end."""

from typing import Any

from rpo_opt.missions.tour.big_m.envelope import row_units, stay_shifts
from rpo_opt.missions.tour.big_m.variables import (
    AXES,
    STATES,
    add_rows,
    dot,
    row_variables,
    total,
    visits_around,
)
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.rulebook import Rules
from rpo_opt.missions.tour.stays import can_start_and_end


def add_dynamics(model: Any, grid: Grid) -> None:
    """dynamics: state[k + 1] = A[k] state[k] + B[k] burn[k] + brake[k + 1] + Σ shift[k] visit, exactly.

    The sum is over the stays under way whose holding burns are not of the grid's kind.
    """
    advance = grid.advance[: grid.steps] * row_units(grid) / grid.units[:, None]
    shifts, rows = stay_shifts(grid) / grid.units, {}
    for vehicle in model.vehicles:
        row = row_variables(model, vehicle)
        for step in model.steps:
            targets, stays = visits_around(model, grid, vehicle, step, grid.dwells * ~grid.held)
            for i, name in enumerate(STATES):
                at = vehicle, step + 1, AXES[i % 3]
                brakes = [model.brake[at]] if i >= 3 and at in model.brake else []
                weights = [1, *-advance[step, i], *-shifts[targets, step, i], *[-1] * len(brakes)]
                rows[vehicle, step, name] = dot(weights, [row[step + 1][i], *row[step], *stays, *brakes]) == 0
    add_rows(model, "dynamics", rows)


def add_start_state(model: Any, grid: Grid) -> None:
    """start_state: state[0] = the vehicle's start."""
    _pin(model, grid, "start_state", 0, {each.name: each.state for each in grid.mission.vehicles})


def add_end_state(model: Any, grid: Grid) -> None:
    """end_state: state[N] = the vehicle's end, unless that is free."""
    ends = {each.name: each.end_state for each in grid.mission.vehicles if each.end_state is not None}
    _pin(model, grid, "end_state", grid.steps, ends)


def add_start_and_end(model: Any, grid: Grid, rules: Rules) -> None:
    """start_and_end: Σ effort[0] ≤ −1, which cannot hold, for a vehicle whose start or end breaks a rule."""
    rows = {
        vehicle: total(model.effort[vehicle, 0, :]) <= -1
        for index, vehicle in enumerate(model.vehicles)
        if not can_start_and_end(grid, rules, index)
    }
    add_rows(model, "start_and_end", rows)


def _pin(model: Any, grid: Grid, name: str, step: int, states: dict[str, tuple[float, ...]]) -> None:
    rows = {
        (vehicle, part): model.state[vehicle, step, part] == value
        for vehicle, state in states.items()
        for part, value in zip(STATES, (state / grid.units).tolist(), strict=True)
    }
    add_rows(model, name, rows)

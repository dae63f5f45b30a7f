"""The rows that say who visits what, and when."""

from itertools import product
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.big_m.envelope import Envelope
from rpo_opt.missions.tour.big_m.variables import (
    AXES,
    SIDES,
    STATES,
    add_rows,
    dot,
    total,
    visits_around,
)
from rpo_opt.missions.tour.grid import Grid


def add_visit_once(model: Any) -> None:
    """visit_once: Σ visit[vehicle, target, k] = 1 over vehicles and steps, for each target."""
    rows = {}
    for target in model.targets:
        visits = [
            model.visit[vehicle, target, k] for vehicle in model.vehicles for k in model.arrivals[target]
        ]
        rows[target] = total(visits) == 1
    add_rows(model, "visit_once", rows)


def add_one_at_a_time(model: Any, grid: Grid) -> None:
    """one_at_a_time: Σ visit[target, j] ≤ 1 over targets and k − dwell ≤ j ≤ k, for each vehicle and k.

    An approach takes up the vehicle too, which adds the arrivals k < j < k + approach.
    """
    leads, rows = np.maximum(grid.approaches - 1, 0), {}
    for vehicle, step in product(model.vehicles, model.steps):
        if visits := visits_around(model, grid, vehicle, step, grid.dwells + 1, leads)[1]:
            rows[vehicle, step] = total(visits) <= 1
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


def add_order(model: Any, grid: Grid) -> None:
    """order: Σ k visit[later, k] − Σ k visit[earlier, k] ≥ the earlier one's dwell + 1."""
    names, rows = list(model.targets), {}
    for earlier, later in grid.orders:
        signs = {names[earlier]: -1, names[later]: 1}
        found = [(v, t, k) for t in signs for v in model.vehicles for k in model.arrivals[t]]
        gap = dot([signs[t] * k for _, t, k in found], [model.visit[at] for at in found])
        rows[names[earlier], names[later]] = gap >= int(grid.dwells[earlier]) + 1
    add_rows(model, "order", rows)


def add_served_by(model: Any, barred: dict[str, Flags]) -> None:
    """served_by: Σ visit = 0 for a vehicle that the target does not list."""
    _bar(model, "served_by", barred["served_by"])


def add_window(model: Any, barred: dict[str, Flags]) -> None:
    """window: Σ visit = 0 over the stays that reach outside the target's window."""
    _bar(model, "window", barred["window"])


def add_sun_angle(model: Any, barred: dict[str, Flags]) -> None:
    """sun_angle: Σ visit = 0 over the stays in which the Sun is ever too far from the view."""
    _bar(model, "sun_angle", barred["sun_angle"])


def add_approach_time(model: Any, barred: dict[str, Flags]) -> None:
    """approach_time: Σ visit = 0 over the arrivals that are too early for the whole approach."""
    _bar(model, "approach_time", barred["approach"])


def add_stay(model: Any, barred: dict[str, Flags], stays: Floats) -> None:
    """stay: Σ visit = 0 over the other stays that break a rule, or that the engine cannot hold."""
    _bar(model, "stay", np.isinf(stays) & ~np.any(list(barred.values()), axis=0))


def _bar(model: Any, name: str, mask: Flags) -> None:
    rows = {}
    for (i, vehicle), (j, target) in product(enumerate(model.vehicles), enumerate(model.targets)):
        if visits := [model.visit[vehicle, target, k] for k in model.arrivals[target] if mask[i, j, k]]:
            rows[vehicle, target] = total(visits) == 0
    add_rows(model, name, rows)


def _switched(
    model: Any, grid: Grid, variable: Any, parts: tuple[str, ...], wanted: Any, spans: Any, reach: Envelope
) -> dict[Any, Any]:
    """Rows that hold a variable at wanted[target, step] during a visit, and in the envelope otherwise."""
    rows = {}
    for (index, vehicle), step in product(enumerate(model.vehicles), model.steps):
        targets, visits = visits_around(model, grid, vehicle, step, spans)
        if not visits:
            continue
        for (i, part), (side, sign) in product(enumerate(parts), SIDES.items()):
            edge = float((reach.high if sign > 0 else reach.low)[index, step, i])
            big_m = sign * (edge - wanted[targets, step, i])
            body = dot([sign, *big_m], [variable[vehicle, step, part], *visits])
            rows[vehicle, step, part, side] = body <= sign * edge
    return rows

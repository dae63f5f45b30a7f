"""The rows that limit the path at every instant, through its control points."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.big_m.envelope import Envelope, row_units
from rpo_opt.missions.tour.big_m.variables import (
    AXES,
    CHOICES,
    add_rows,
    avoidances,
    dot,
    row_variables,
    total,
    visits_around,
)
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.rulebook import Rules


def add_keep_out(model: Any, grid: Grid, rules: Rules, reach: Envelope) -> None:
    """keep_out: normal · (point − center) ≥ distance − M (1 − beyond[face]), for each control point.

    keep_out_face: Σ beyond[face] = 1, for each arc. M is the greatest shortfall within the envelope.
    """
    _avoid(model, grid, "keep_out", rules, reach)


def add_passive_safety(model: Any, grid: Grid, rules: Rules, reach: Envelope) -> None:
    """passive_safety and passive_safety_face: the same for each free drift, with `drifts_beyond`."""
    _avoid(model, grid, "passive_safety", rules, reach)


def add_min_separation(model: Any, grid: Grid, rules: Rules, reach: Envelope) -> None:
    """min_separation and min_separation_face: the same for each pair's difference, with `apart`."""
    _avoid(model, grid, "min_separation", rules, reach)


def add_approach(model: Any, grid: Grid, rules: Rules, reach: Envelope) -> None:
    """approach: normal · (point − tip) ≥ −M (1 − Σ visit[j]) over k < j ≤ k + approach, for each side."""
    names, rows = list(model.targets), {}
    for (target, limits), (index, vehicle) in product(rules.approaches.items(), enumerate(model.vehicles)):
        left, right = limits.coefficients * row_units(grid) / grid.length, limits.lower / grid.length
        big_m = np.maximum(right - _least(left, reach, index), 0)
        leads = grid.approaches * (np.arange(len(names)) == target)
        for step, row in enumerate(row_variables(model, vehicle)[:-1]):
            visits = visits_around(model, grid, vehicle, step, 0 * leads, leads)[1]
            for i, slack in enumerate(big_m[step].tolist() if visits else ()):
                body = dot([*left[step, i], *[-slack] * len(visits)], [*row, *visits])
                rows[vehicle, names[target], step, i] = body >= float(right[step, i]) - slack
    add_rows(model, "approach", rows)


def add_approach_entry(model: Any, grid: Grid, rules: Rules, reach: Envelope) -> None:
    """approach_entry: axis · (position[k] − tip) ≥ distance − M (1 − visit[k + approach])."""
    names, rows = list(model.targets), {}
    for (target, limits), (index, vehicle) in product(rules.entries.items(), enumerate(model.vehicles)):
        left, right = limits.coefficients * row_units(grid) / grid.length, limits.lower / grid.length
        big_m, variables = np.maximum(right - _least(left, reach, index), 0), row_variables(model, vehicle)
        for arrival in model.arrivals[names[target]]:
            if (step := arrival - int(grid.approaches[target])) >= 0:
                visit, slack = model.visit[vehicle, names[target], arrival], float(big_m[step, 0])
                body = dot([*left[step, 0], -slack], [*variables[step], visit])
                rows[vehicle, names[target], arrival] = body >= float(right[step, 0]) - slack
    add_rows(model, "approach_entry", rows)


def add_max_range(model: Any, grid: Grid, rules: Rules) -> None:
    """max_range: Σ point² ≤ 1. max_range_point: point = a control point of the position, over the limit."""
    _within(model, grid, "max_range", rules)


def add_max_speed(model: Any, grid: Grid, rules: Rules) -> None:
    """max_speed and max_speed_point: the same for the velocity."""
    _within(model, grid, "max_speed", rules)


def _avoid(model: Any, grid: Grid, name: str, rules: Rules, reach: Envelope) -> None:
    binaries, rows, choices = model.component(CHOICES[name]), {}, {}
    for rule, key, signs in avoidances(grid, rules):
        if rule.name != name:
            continue
        # Indexed by step, arc, point and face.
        left = rule.normals @ rule.maps * row_units(grid) / grid.length
        right = (rule.distances + rule.centers @ rule.normals.T) / grid.length
        shifts = {target: shift @ rule.normals.T / grid.length for target, shift in rule.shifts.items()}
        big_m = right.copy()
        for index, sign in signs.items():
            big_m -= _least(sign * left, reach, index)
            big_m -= np.min([0 * right, *(sign * shift for shift in shifts.values())], axis=0)
        big_m = np.maximum(big_m, 0)
        for step, (weights, variables) in enumerate(_terms(model, grid, signs, left, shifts)):
            for arc in range(left.shape[1]):
                faces = [binaries[*key, step, arc, face] for face in range(len(rule.normals))]
                choices[*key, step, arc] = total(faces) == 1
                for point, face in np.ndindex(left.shape[2:4]):
                    here = (step, arc, point, face)
                    body = dot([*weights[arc, point, face], -big_m[here]], [*variables, faces[face]])
                    rows[*key, step, arc, face, point] = body >= float(right[here] - big_m[here])
    add_rows(model, name, rows)
    add_rows(model, f"{name}_face", choices)


def _within(model: Any, grid: Grid, name: str, rules: Rules) -> None:
    cones, links = {}, {}
    balls = [ball for ball in rules.within if ball.name == name]
    for ball, (index, vehicle) in product(balls, enumerate(model.vehicles)):
        left, right = ball.maps * row_units(grid) / ball.radius, ball.centers / ball.radius
        shifts = {target: shift / ball.radius for target, shift in ball.shifts.items()}
        for step, (weights, variables) in enumerate(_terms(model, grid, {index: 1}, left, shifts)):
            for at in np.ndindex(left.shape[1:3]):
                point = [model.point[vehicle, name, step, *at, axis] for axis in AXES]
                cones[vehicle, step, *at] = sum(part**2 for part in point) <= 1
                for i, axis in enumerate(AXES):
                    body = dot([*weights[*at, i], -1], [*variables, point[i]])
                    links[vehicle, step, *at, axis] = body == float(right[step, *at, i])
    add_rows(model, name, cones)
    add_rows(model, f"{name}_point", links)


def _terms(
    model: Any, grid: Grid, signs: dict[int, int], left: Floats, shifts: dict[int, Floats]
) -> Iterator[tuple[Floats, list[Any]]]:
    """For each step, the weights and variables of Σ sign × (left · row + Σ shift × visit) over vehicles."""
    names = list(model.vehicles)
    rows = {index: row_variables(model, names[index]) for index in signs}
    spans = grid.dwells * np.isin(np.arange(len(grid.dwells)), list(shifts))
    for step in range(len(left)):
        weights, variables = [], []
        for index, sign in signs.items():
            targets, stays = visits_around(model, grid, names[index], step, spans)
            weights.append(sign * left[step, ..., : len(rows[index][step])])
            weights += [sign * shifts[target][step, ..., None] for target in targets]
            variables += rows[index][step] + stays
        yield np.concatenate(weights, axis=-1), variables


def _least(left: Floats, reach: Envelope, vehicle: int) -> Floats:
    """The least of left (step, ..., 9) · row within the envelope."""
    shape = (len(left), *[1] * (left.ndim - 2), 9)
    low, high = (bound[vehicle, : len(left)].reshape(shape) for bound in reach)
    least: Floats = np.minimum(left * low, left * high).sum(axis=-1)
    return least

"""A user's rows and bounds on one vehicle at one step, in the form that `legs` can keep."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.formulation.envelope import row_units
from rpo_opt.missions.tour.formulation.variables import row_variables
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.rules import TOLERANCE, Limits
from rpo_opt.solvers.program.matrices import Program

# Rows beyond these are left to the solver, which only weakens the bound.
MOST_PER_STEP = 64
# Limits give each vehicle its own table, with an entry for every leg.
MOST_LEGS = 1e8


def step_limits(model: Any, grid: Grid, program: Program, added: Iterable[int]) -> dict[int, Limits]:
    """The limits of each vehicle that has any, from the added rows and from bounded or fixed variables."""
    legs = len(grid.engines) * (len(grid.paths) * grid.steps) ** 2
    if legs > MOST_LEGS or (~grid.held & (grid.dwells > 0)).any():
        return {}
    found: dict[int, dict[int, list[Floats]]] = defaultdict(lambda: defaultdict(list))
    for vehicle, step, weights, bounds in _step_rows(model, program, added):
        for sign, bound in zip((1, -1), bounds, strict=True):
            if np.isfinite(bound) and len(found[vehicle][step]) < MOST_PER_STEP:
                scale = sign * grid.length / np.linalg.norm(weights)
                found[vehicle][step].append(scale * np.append(weights / row_units(grid), bound))
    limits = {}
    for vehicle, steps in found.items():
        table = np.zeros((grid.steps + 1, max(map(len, steps.values())), 10))
        for step, rows in steps.items():
            table[step, : len(rows)] = rows
        limits[vehicle] = Limits(table[..., :9].copy(), table[..., 9].copy())
    return limits


def reachable(grid: Grid, limits: dict[int, Limits]) -> Flags:
    """The visits (vehicle, target, arrival) that no limit on the state alone forbids."""
    allowed = np.ones((len(grid.engines), len(grid.paths), grid.steps + 1), bool)
    for vehicle, own in limits.items():
        on_state = ~own.coefficients[..., 6:].any(axis=2)
        for target in range(len(grid.paths)):
            broken = own.depths(grid.staying(target), 0) > 10 * TOLERANCE * grid.length
            allowed[vehicle, target] = ~(broken & on_state).any(axis=1)
    return allowed


def _step_rows(
    model: Any, program: Program, added: Iterable[int]
) -> Iterator[tuple[int, int, Floats, Floats]]:
    """The vehicle, the step, the weights on its scaled row, and the least and greatest value."""
    places = {}
    for vehicle, name in enumerate(model.vehicles):
        for step, row in enumerate(row_variables(model, name)):
            for part, variable in enumerate(row):
                places[id(variable)] = vehicle, step, part
                bounds = (variable.value,) * 2 if variable.fixed else variable.bounds
                if bounds != (None, None):
                    yield vehicle, step, np.eye(9)[part], np.array(bounds, float)
    matrix = program.matrix
    for index in added:
        entries = slice(*matrix.indptr[index : index + 2])
        found = [places.get(id(program.variables[column])) for column in matrix.indices[entries]]
        known = [place for place in found if place]
        if len(known) == len(found) and len({place[:2] for place in known}) == 1:
            weights = np.zeros(9)
            weights[[place[2] for place in known]] = matrix.data[entries]
            if weights.any():
                yield *known[0][:2], weights, program.row_bounds[index]

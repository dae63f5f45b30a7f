"""The model's sets and scaled variables, and the same quantities in SI units for users."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Vehicle
from rpo_opt.missions.tour.rules import Avoid

AXES = ("x", "y", "z")
STATES = (*AXES, "vx", "vy", "vz")
# In place of an axis: the one steerable thruster that serves all three.
ALL = "all"
# Scaled coefficients below this are rounding noise.
NOISE = 1e-12


def declare_variables(grid: Grid, rules: list[Avoid]) -> Any:
    """A model with variables and no constraints."""
    mission = grid.mission
    model = pyo.ConcreteModel("tour")
    model.vehicles = pyo.Set(initialize=[vehicle.name for vehicle in mission.vehicles])
    model.targets = pyo.Set(initialize=[target.name for target in mission.targets], dimen=1)
    model.axes = pyo.Set(initialize=AXES)
    model.steps = pyo.RangeSet(0, grid.steps - 1)
    model.grid_times = pyo.RangeSet(0, grid.steps)
    arrivals = {
        name: range(1, grid.steps - dwell) for name, dwell in zip(model.targets, grid.dwells, strict=True)
    }
    model.arrivals = pyo.Set(model.targets, initialize=arrivals, dimen=1)

    model.state = pyo.Var(model.vehicles, model.grid_times, STATES)
    model.burn = pyo.Var(model.vehicles, model.steps, model.axes)
    efforts = [(v.name, k, part) for v in mission.vehicles for k in model.steps for part in thrusters(v)]
    model.effort = pyo.Var(pyo.Set(initialize=efforts, dimen=3), domain=pyo.NonNegativeReals)
    visits = [(target, step) for target, steps in arrivals.items() for step in steps]
    model.visit = pyo.Var(model.vehicles, pyo.Set(initialize=visits, dimen=2), domain=pyo.Binary)
    faces = [(rule.zone, *at) for rule in rules for at in np.ndindex(*rule.maps.shape[:2], len(rule.normals))]
    model.beyond = pyo.Var(model.vehicles, pyo.Set(initialize=faces, dimen=4), domain=pyo.Binary)
    return model


def thrusters(vehicle: Vehicle) -> tuple[str, ...]:
    """The last index of a vehicle's efforts, whose sum is a step's Δv."""
    return AXES if vehicle.fuel_norm == "l1" else (ALL,)


def add_si_expressions(model: Any, grid: Grid) -> None:
    """Position, velocity, acceleration, each vehicle's Δv and each target's time of arrival."""
    states, burns = (model.vehicles, model.grid_times, model.axes), (model.vehicles, model.steps, model.axes)
    model.position = pyo.Expression(*states, rule=lambda m, v, k, axis: grid.length * m.state[v, k, axis])
    model.velocity = pyo.Expression(
        *states, rule=lambda m, v, k, axis: grid.speed * m.state[v, k, "v" + axis]
    )
    model.acceleration = pyo.Expression(*burns, rule=lambda m, *at: grid.speed / grid.step * m.burn[at])
    model.delta_v = pyo.Expression(model.vehicles, rule=lambda m, v: delta_v(m, grid, [v]))
    model.arrival_time = pyo.Expression(
        model.targets,
        rule=lambda m, t: sum(k * grid.step * m.visit[v, t, k] for v in m.vehicles for k in m.arrivals[t]),
    )


def delta_v(model: Any, grid: Grid, vehicles: Iterable[str]) -> Any:
    """What these vehicles spend, in m/s."""
    parts = {vehicle.name: thrusters(vehicle) for vehicle in grid.mission.vehicles}
    efforts = [model.effort[v, step, part] for v in vehicles for step in model.steps for part in parts[v]]
    return LinearExpression([MonomialTermExpression((grid.speed, effort)) for effort in efforts])


def row_variables(model: Any, vehicle: str) -> list[list[Any]]:
    """For each grid time, the state and then the burn. The last has no burn."""
    rows = [[model.state[vehicle, step, name] for name in STATES] for step in model.grid_times]
    for step in model.steps:
        rows[step] += [model.burn[vehicle, step, axis] for axis in AXES]
    return rows


def dot(coefficients: ArrayLike, variables: Iterable[Any]) -> Any:
    """Σ coefficient × variable, built several times faster than by Pyomo's operators."""
    terms = zip(np.asarray(coefficients, dtype=float).tolist(), variables, strict=True)
    return LinearExpression([MonomialTermExpression(term) for term in terms if abs(term[0]) > NOISE])


def add_rows(model: Any, name: str, rows: Mapping[Any, Any]) -> None:
    """Add one family of constraints, given by index."""
    model.add_component(name, pyo.Constraint(list(rows), rule=lambda _, *at: rows[at if at[1:] else at[0]]))

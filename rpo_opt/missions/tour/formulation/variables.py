"""The model's sets and scaled variables, and the same quantities in SI units for users."""

from collections.abc import Iterable, Iterator
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.rule_forms import Avoid
from rpo_opt.missions.tour.rules import ALL, AXES, Rules

STATES = (*AXES, "vx", "vy", "vz")


class Kicks(NamedTuple):
    """The burns, or the brakes, with their efforts, and the start of their rows' names."""

    prefix: str
    burn: Any
    effort: Any

    def times(self) -> list[tuple[str, int]]:
        """Each (vehicle, grid time) that has one."""
        return [at[:2] for at in self.burn if at[2] == AXES[0]]

    def squared(self, vehicle: str, step: int) -> Any:
        """The square of one burn's length."""
        return sum(self.burn[vehicle, step, axis] ** 2 for axis in AXES)


def declare_variables(grid: Grid, rules: Rules) -> Any:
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
    _declare_efforts(model, grid, "", [(v, k) for v in range(len(grid.engines)) for k in model.steps])
    _declare_brakes(model, grid)
    visits = [(target, step) for target, steps in arrivals.items() for step in steps]
    model.visit = pyo.Var(model.vehicles, pyo.Set(initialize=visits, dimen=2), domain=pyo.Binary)
    optional = [target.name for target in mission.targets if target.reward is not None]
    model.left_out = pyo.Var(pyo.Set(initialize=optional, dimen=1), domain=pyo.Binary)
    timed = pyo.Set(initialize=[0] * (mission.minimize == "time"), dimen=1)
    model.finish = pyo.Var(timed, domain=pyo.Integers, bounds=(0, grid.steps))
    points = [(ball.name, *at) for ball in rules.within for at in np.ndindex(ball.maps.shape[:3])]
    model.point = pyo.Var(model.vehicles, pyo.Set(initialize=points, dimen=4), model.axes)
    return model


def _declare_brakes(model: Any, grid: Grid) -> None:
    """One for each time at which an impulsive leg can end."""
    arrivals = range(1, grid.steps - grid.dwells.min(initial=grid.steps))
    vehicles = grid.mission.vehicles if grid.impulsive else ()
    times = [
        (v, k) for v, each in enumerate(vehicles) for k in (*arrivals, *[grid.steps] * each.stops_at_end)
    ]
    model.brake = pyo.Var(pyo.Set(initialize=[(vehicles[v].name, k) for v, k in times], dimen=2), model.axes)
    _declare_efforts(model, grid, "brake_", times)


def _declare_efforts(model: Any, grid: Grid, prefix: str, times: list[tuple[int, int]]) -> None:
    """One for each thruster. Their sum is a step's Δv."""
    vehicles = grid.mission.vehicles
    efforts = [
        (vehicles[v].name, step, part)
        for v, step in times
        for part in (AXES if vehicles[v].fuel_norm == "l1" else [ALL])
    ]
    effort = pyo.Var(pyo.Set(initialize=efforts, dimen=3), domain=pyo.NonNegativeReals)
    model.add_component(f"{prefix}effort", effort)


def kicks_of(model: Any) -> tuple[Kicks, Kicks]:
    """The burns and the brakes."""
    return (Kicks("", model.burn, model.effort), Kicks("brake_", model.brake, model.brake_effort))


def avoidances(grid: Grid, rules: Rules) -> Iterator[tuple[Avoid, tuple[str, int | str], dict[int, int]]]:
    """Each use of a rule with faces: the start of its binaries' index, and the sign of each vehicle's row."""
    names = [vehicle.name for vehicle in grid.mission.vehicles]
    for index, name in enumerate(names):
        for rule in rules.avoid:
            yield rule, (name, rule.zone), {index: 1}
    if rules.separation:
        for one, other in combinations(range(len(names)), 2):
            yield rules.separation, (names[one], names[other]), {one: 1, other: -1}


def add_si_expressions(model: Any, grid: Grid, stays: Floats) -> None:
    """Position, velocity, acceleration, each vehicle's Δv and each target's time of arrival."""
    states, burns = (model.vehicles, model.grid_times, model.axes), (model.vehicles, model.steps, model.axes)
    model.position = pyo.Expression(*states, rule=lambda m, v, k, axis: grid.length * m.state[v, k, axis])
    model.velocity = pyo.Expression(
        *states, rule=lambda m, v, k, axis: grid.speed * m.state[v, k, "v" + axis]
    )
    model.acceleration = pyo.Expression(*burns, rule=lambda m, *at: grid.speed / grid.step * m.burn[at])
    model.delta_v = pyo.Expression(model.vehicles, rule=lambda m, v: delta_v(m, grid, stays, [v]))
    model.arrival_time = pyo.Expression(
        model.targets,
        rule=lambda m, t: sum(k * grid.step * m.visit[v, t, k] for v in m.vehicles for k in m.arrivals[t]),
    )


def delta_v(model: Any, grid: Grid, stays: Floats, vehicles: Iterable[str], unit: float = 1.0) -> Any:
    """What these vehicles spend, in units of `unit` m/s: on burns, brakes, and stays that no burn holds."""
    chosen = set(vehicles)
    efforts = [each for kicks in kicks_of(model) for at, each in kicks.effort.items() if at[0] in chosen]
    terms = [(grid.speed / unit, effort) for effort in efforts]
    for (i, vehicle), (j, target) in product(enumerate(model.vehicles), enumerate(model.targets)):
        if vehicle in chosen and not grid.held[j]:
            costs = (stays[i, j] / unit).tolist()
            terms += [
                (costs[k], model.visit[vehicle, target, k])
                for k in model.arrivals[target]
                if 0 < costs[k] < np.inf
            ]
    return LinearExpression([MonomialTermExpression(term) for term in terms])


def objective(model: Any, grid: Grid, stays: Floats) -> Any:
    """The end of the last stay in s; or else the Δv, and the rewards of the targets left out, in m/s."""
    if grid.mission.minimize == "time":
        return grid.step * model.finish[0]
    return delta_v(model, grid, stays, model.vehicles) + lost_rewards(model, grid)


def lost_rewards(model: Any, grid: Grid) -> Any:
    """The rewards of the targets left out, in m/s."""
    return sum(each.reward * model.left_out[each.name] for each in grid.mission.targets if each.reward)


def row_variables(model: Any, vehicle: str) -> list[list[Any]]:
    """For each grid time, the state and then the burn. The last has no burn."""
    rows = [[model.state[vehicle, step, name] for name in STATES] for step in model.grid_times]
    for step in model.steps:
        rows[step] += [model.burn[vehicle, step, axis] for axis in AXES]
    return rows

"""The model's sets and scaled variables, and the same quantities in SI units for users."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Vehicle
from rpo_opt.missions.tour.pulses import pulse_directions
from rpo_opt.missions.tour.rulebook import Rules
from rpo_opt.missions.tour.rules import Avoid

AXES = ("x", "y", "z")
STATES = (*AXES, "vx", "vy", "vz")
# In place of an axis: the one steerable thruster that serves all three.
ALL = "all"
# Scaled coefficients below this are rounding noise.
NOISE = 1e-12
SIDES = {"upper": 1.0, "lower": -1.0}
# The binaries that choose a face, for each rule that has faces.
CHOICES = {"keep_out": "beyond", "passive_safety": "drifts_beyond", "min_separation": "apart"}


class Kicks(NamedTuple):
    """The burns, or the brakes, with their efforts and binaries, and the start of their rows' names."""

    prefix: str
    burn: Any
    effort: Any
    fires: Any

    def times(self) -> list[tuple[str, int]]:
        """Each (vehicle, grid time) that has one."""
        return [at[:2] for at in self.burn if at[2] == AXES[0]]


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
    _declare_engines(model, grid, "", [(v, k) for v in range(len(grid.engines)) for k in model.steps])
    _declare_brakes(model, grid)
    visits = [(target, step) for target, steps in arrivals.items() for step in steps]
    model.visit = pyo.Var(model.vehicles, pyo.Set(initialize=visits, dimen=2), domain=pyo.Binary)
    for name, binaries in CHOICES.items():
        faces = [
            (*key, *at)
            for rule, key, _ in avoidances(grid, rules)
            if rule.name == name
            for at in np.ndindex(*rule.maps.shape[:2], len(rule.normals))
        ]
        model.add_component(binaries, pyo.Var(pyo.Set(initialize=faces, dimen=5), domain=pyo.Binary))
    points = [(ball.name, *at) for ball in rules.within for at in np.ndindex(ball.maps.shape[:3])]
    model.point = pyo.Var(model.vehicles, pyo.Set(initialize=points, dimen=4), model.axes)
    return model


def _declare_brakes(model: Any, grid: Grid) -> None:
    """One for each time at which an impulsive leg can end."""
    arrivals = range(1, grid.steps - grid.dwells.min(initial=grid.steps))
    vehicles = grid.mission.vehicles if grid.impulsive else ()
    times = [
        (v, k) for v, each in enumerate(vehicles) for k in (*arrivals, *[grid.steps] * bool(each.end_state))
    ]
    model.brake = pyo.Var(pyo.Set(initialize=[(vehicles[v].name, k) for v, k in times], dimen=2), model.axes)
    _declare_engines(model, grid, "brake_", times)


def _declare_engines(model: Any, grid: Grid, prefix: str, times: list[tuple[int, int]]) -> None:
    efforts, fires = [], []
    for index, step in times:
        vehicle, engine = grid.mission.vehicles[index], grid.engines[index]
        own = [(vehicle.name, step, part) for part in thrusters(vehicle)]
        efforts += own
        if engine.least:
            fires += [(*at, i) for at in own for i in range(len(pulse_directions(engine)))]
    effort = pyo.Var(pyo.Set(initialize=efforts, dimen=3), domain=pyo.NonNegativeReals)
    model.add_component(f"{prefix}effort", effort)
    model.add_component(f"{prefix}fires", pyo.Var(pyo.Set(initialize=fires, dimen=4), domain=pyo.Binary))


def kicks_of(model: Any) -> tuple[Kicks, Kicks]:
    """The burns and the brakes."""
    return (
        Kicks("", model.burn, model.effort, model.fires),
        Kicks("brake_", model.brake, model.brake_effort, model.brake_fires),
    )


def avoidances(grid: Grid, rules: Rules) -> Iterator[tuple[Avoid, tuple[str, int | str], dict[int, int]]]:
    """Each use of a rule with faces: the start of its binaries' index, and the sign of each vehicle's row."""
    names = [vehicle.name for vehicle in grid.mission.vehicles]
    for index, name in enumerate(names):
        for rule in rules.avoid:
            yield rule, (name, rule.zone), {index: 1}
    if rules.separation:
        for one, other in combinations(range(len(names)), 2):
            yield rules.separation, (names[one], names[other]), {one: 1, other: -1}


def visits_around(
    model: Any, grid: Grid, vehicle: str, step: int, spans: Ints, leads: Ints | None = None
) -> tuple[list[int], list[Any]]:
    """The targets and the binaries of the arrivals at step − span < k ≤ step + lead, by target."""
    targets, visits = [], []
    for index, target in enumerate(grid.mission.targets):
        last = min(step + (0 if leads is None else leads[index]), grid.steps - 1 - grid.dwells[index])
        for arrival in range(max(step - spans[index] + 1, 1), last + 1):
            targets.append(index)
            visits.append(model.visit[vehicle, target.name, arrival])
    return targets, visits


def thrusters(vehicle: Vehicle) -> tuple[str, ...]:
    """The last index of a vehicle's efforts, whose sum is a step's Δv."""
    return AXES if vehicle.fuel_norm == "l1" else (ALL,)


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


def total(variables: Iterable[Any]) -> Any:
    """Σ variable."""
    return LinearExpression([MonomialTermExpression((1.0, variable)) for variable in variables])


def add_rows(model: Any, name: str, rows: Mapping[Any, Any]) -> None:
    """Add one family of constraints, given by index."""
    model.add_component(name, pyo.Constraint(list(rows), rule=lambda _, *at: rows[at if at[1:] else at[0]]))

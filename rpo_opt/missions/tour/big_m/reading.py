"""From the model's variables to a flight, and back."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Plan
from rpo_opt.missions.tour.big_m.cap import most_delta_v
from rpo_opt.missions.tour.big_m.envelope import row_units
from rpo_opt.missions.tour.big_m.variables import (
    ALL,
    AXES,
    CHOICES,
    Kicks,
    avoidances,
    delta_v,
    kicks_of,
    row_variables,
)
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.pulses import pulse_directions
from rpo_opt.missions.tour.rulebook import Rules
from rpo_opt.missions.tour.rules import Rule
from rpo_opt.missions.tour.solution import Flight, Outcome, Route, to_plan
from rpo_opt.solvers.backends.milp import Solution
from rpo_opt.solvers.models.origin import METHOD, Origin
from rpo_opt.solvers.watch import Watch


@dataclass(frozen=True, eq=False)
class TourOrigin(Origin):
    """The tour that a model states, its `stay_costs`, and the cap on Δv, in m/s, for which its Ms hold."""

    grid: Grid
    rules: Rules
    stays: Floats
    cap: float

    def objective(self, model: Any) -> Any:
        return delta_v(model, self.grid, self.stays, model.vehicles)

    def mission_bound(self, bound: float) -> float:
        # Every tour that the model leaves out costs more than the cap.
        return bound if self.cap >= most_delta_v(self.grid) else min(bound, self.cap)

    def plan(self, model: Any, solution: Solution, watch: Watch) -> Plan:
        flight, bound, message = self.outcome(model, solution)
        if solution.bound == math.inf:
            message = "No plan meets all of the model's constraints."
            if bound < math.inf:
                message = (
                    f"No plan of at most {self.cap:.6g} m/s meets all of the model's constraints. "
                    "To look further, give to_pyomo() a larger max_delta_v."
                )
        return to_plan(self.grid, Outcome(flight, bound, message), METHOD, watch)

    def outcome(self, model: Any, solution: Solution) -> Outcome:
        """The flight that the variables hold, and what the solution proves of the mission."""
        bound = self.mission_bound(solution.bound)
        if solution.values is None:
            return Outcome(None, bound, solution.message)
        flight = read_flight(model)
        if bound > self._spent(flight) + 1e-6 * max(bound, self.grid.speed):
            message = "A constraint holds delta_v above what the burns cost, so nothing is proved."
            return Outcome(flight, -math.inf, message)
        return Outcome(flight, bound, solution.message)

    def _spent(self, flight: Flight) -> float:
        spent = 0.0
        for index, (engine, route) in enumerate(zip(self.grid.engines, flight.schedule, strict=True)):
            spent += sum(engine.fuel(x[index]).sum() for x in (flight.burns, flight.brakes) if x is not None)
            spent += sum(self.stays[index, t, k] for t, k in route if not self.grid.held[t])
        return spent


def read_flight(model: Any) -> Flight:
    """The flight that the variables hold."""
    grid = TourOrigin.of(model).grid
    numbers = {target: index for index, target in enumerate(model.targets)}
    chosen = sorted(
        (k, v, numbers[t]) for (v, t, k), visit in model.visit.items() if (visit.value or 0) > 0.5
    )
    schedule = tuple(tuple((t, k) for k, v, t in chosen if v == vehicle) for vehicle in model.vehicles)
    burns = np.array([burn.value or 0.0 for burn in model.burn.values()])
    burns = grid.speed * burns.reshape(-1, grid.steps, 3)
    brakes = np.zeros((len(burns), grid.steps + 1, 3))
    for index, (vehicle, route) in enumerate(zip(model.vehicles, schedule, strict=True)):
        # Only rounding is left of a burn that the model has switched off.
        for target, step in route:
            burns[index, step : step + grid.dwells[target]] *= grid.held[target]
        for step in (*(step for _, step in route), grid.steps):
            if (vehicle, step, AXES[0]) in model.brake:
                brakes[index, step] = [model.brake[vehicle, step, axis].value or 0.0 for axis in AXES]
    return Flight(schedule, burns, grid.speed * brakes if grid.impulsive else None)


def set_start(model: Any, flight: Flight) -> None:
    """Give every variable its value for this flight. Each arc takes the face that it clears best."""
    origin = TourOrigin.of(model)
    grid, targets = origin.grid, list(model.targets)
    for name in ("visit", "fires", "brake_fires", *CHOICES.values()):
        for binary in model.component(name).values():
            _set(binary, 0)
    rows = np.array([flight.rows(grid, index) for index in range(len(flight.schedule))])
    rows[:, :-1, 6:] = flight.burns
    for vehicle, route, own in zip(model.vehicles, flight.schedule, rows, strict=True):
        for variables, values in zip(row_variables(model, vehicle), own / row_units(grid), strict=True):
            for variable, value in zip(variables, values, strict=False):
                _set(variable, value)
        for target, step in route:
            _set(model.visit[vehicle, targets[target], step], 1)
        for ball in origin.rules.within:
            points = (ball.points(own, 0) + _shifts(grid, ball, route)) / ball.radius
            for (*at, axis), value in np.ndenumerate(points):
                _set(model.point[vehicle, ball.name, *at, AXES[axis]], value)
    for kicks, burns in zip(kicks_of(model), (flight.burns, flight.brakes), strict=True):
        _set_kicks(model, grid, kicks, np.zeros_like(rows[..., 6:]) if burns is None else burns)
    for rule, key, signs in avoidances(grid, origin.rules):
        points = rule.points(np.sum([sign * rows[index] for index, sign in signs.items()], axis=0), 0)
        points += sum(sign * _shifts(grid, rule, flight.schedule[index]) for index, sign in signs.items())
        binaries = model.component(CHOICES[rule.name])
        for arc, face in np.ndenumerate(
            (rule.distances - points @ rule.normals.T).max(axis=2).argmin(axis=2)
        ):
            _set(binaries[*key, *arc, int(face)], 1)


def _set_kicks(model: Any, grid: Grid, kicks: Kicks, burns: Floats) -> None:
    numbers = {vehicle: index for index, vehicle in enumerate(model.vehicles)}
    for (vehicle, step, axis), variable in kicks.burn.items():
        _set(variable, burns[numbers[vehicle], step, AXES.index(axis)] / grid.speed)
    for (vehicle, step, part), effort in kicks.effort.items():
        engine, burn = grid.engines[numbers[vehicle]], burns[numbers[vehicle], step]
        pulse = burn if part == ALL else burn[[AXES.index(part)]]
        _set(effort, math.hypot(*pulse) / grid.speed)
        if engine.least:
            along = pulse_directions(engine) @ pulse
            # A stay's holding burn may fall short along every direction, and needs none.
            if along.max() > max(engine.least - 1e-6 * grid.speed, engine.least / 2):
                _set(kicks.fires[vehicle, step, part, int(along.argmax())], 1)


def _shifts(grid: Grid, rule: Rule, route: Route) -> Floats:
    """What a route's stays add to a rule's points."""
    shifts = np.zeros(rule.centers.shape)
    for target, step in route:
        if target in rule.shifts:
            stay = slice(step, step + grid.dwells[target])
            shifts[stay] = rule.shifts[target][stay]
    return shifts


def _set(variable: Any, value: float) -> None:
    if not variable.fixed:
        variable.set_value(float(value), skip_validation=True)

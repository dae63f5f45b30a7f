"""From the model's variables to a flight, and back."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rpo_opt.core.plan import Plan
from rpo_opt.missions.tour.flight import Flight, Outcome, to_plan
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.model.cap import most_delta_v
from rpo_opt.missions.tour.model.envelope import row_units
from rpo_opt.missions.tour.model.variables import delta_v, row_variables, thrusters
from rpo_opt.missions.tour.rules import Avoid
from rpo_opt.solvers.milp import Solution
from rpo_opt.solvers.origin import METHOD, Origin
from rpo_opt.solvers.watch import Watch


@dataclass(frozen=True, eq=False)
class TourOrigin(Origin):
    """The tour that a model states, and the cap on Δv, in m/s, for which its Ms hold."""

    grid: Grid
    rules: list[Avoid]
    cap: float

    def objective(self, model: Any) -> Any:
        return delta_v(model, self.grid, model.vehicles)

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
        spent = sum(e.fuel(burns).sum() for e, burns in zip(self.grid.engines, flight.burns, strict=True))
        if bound > spent + 1e-6 * max(bound, self.grid.speed):
            message = "A constraint holds delta_v above what the burns cost, so nothing is proved."
            return Outcome(flight, -math.inf, message)
        return Outcome(flight, bound, solution.message)


def read_flight(model: Any) -> Flight:
    """The flight that the variables hold."""
    grid = TourOrigin.of(model).grid
    numbers = {target: index for index, target in enumerate(model.targets)}
    chosen = sorted(
        (k, v, numbers[t]) for (v, t, k), visit in model.visit.items() if (visit.value or 0) > 0.5
    )
    schedule = tuple(tuple((t, k) for k, v, t in chosen if v == vehicle) for vehicle in model.vehicles)
    burns = np.array([burn.value or 0.0 for burn in model.burn.values()])
    return Flight(schedule, grid.speed * burns.reshape(-1, grid.steps, 3))


def set_start(model: Any, flight: Flight) -> None:
    """Give every variable its value for this flight. Each arc takes the face that it clears best."""
    origin = TourOrigin.of(model)
    grid, targets = origin.grid, list(model.targets)
    for binary in (*model.visit.values(), *model.beyond.values()):
        _set(binary, 0)
    for vehicle, route, burns in zip(grid.mission.vehicles, flight.schedule, flight.burns, strict=True):
        name, rows = vehicle.name, grid.fly(np.array(vehicle.state), 0, burns)
        for variables, values in zip(row_variables(model, name), rows / row_units(grid), strict=True):
            for variable, value in zip(variables, values, strict=False):
                _set(variable, value)
        parts = thrusters(vehicle)
        efforts = np.linalg.norm(burns.reshape(len(burns), len(parts), -1), axis=2)
        for (step, part), effort in np.ndenumerate(efforts):
            _set(model.effort[name, step, parts[part]], effort / grid.speed)
        for target, step in route:
            _set(model.visit[name, targets[target], step], 1)
        for rule in origin.rules:
            for at, face in np.ndenumerate(rule.shortfalls(rows, 0).max(axis=3).argmin(axis=0)):
                _set(model.beyond[name, rule.zone, *at, int(face)], 1)


def _set(variable: Any, value: float) -> None:
    if not variable.fixed:
        variable.set_value(float(value), skip_validation=True)

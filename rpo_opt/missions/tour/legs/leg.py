"""One leg, from a start or a target to a target or an end, as a fuel problem."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.flight import Schedule
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.rules import Avoid, Inequalities
from rpo_opt.solvers.fuel import FuelProblem, Rows

# In place of a target: the vehicle's start as an origin, or its end as a destination.
HOME = -1
# The depth of a violation that is put down to rounding, as a fraction of the scene.
TOLERANCE = 2e-8


class Leg(NamedTuple):
    """A vehicle's flight between two places at two grid times."""

    vehicle: int
    origin: int
    destination: int
    departure: int
    arrival: int


def legs_of(grid: Grid, schedule: Schedule) -> Iterator[Leg]:
    """The legs that a schedule is made of."""
    for vehicle, route in enumerate(schedule):
        origin, departure = HOME, 0
        for target, arrival in route:
            yield Leg(vehicle, origin, target, departure, arrival)
            origin, departure = target, arrival + int(grid.dwells[target])
        yield Leg(vehicle, origin, HOME, departure, grid.steps)


def end_paths(grid: Grid, leg: Leg) -> tuple[Floats, Floats | None]:
    """The states of the leg's origin and destination at every grid time; None for a free end."""
    vehicle, shape = grid.mission.vehicles[leg.vehicle], (grid.steps + 1, 1)
    origin = np.tile(vehicle.state, shape) if leg.origin == HOME else grid.paths[leg.origin]
    if leg.destination != HOME:
        return origin, grid.paths[leg.destination]
    return origin, np.tile(vehicle.end_state, shape) if vehicle.end_state else None


class LegProblem:
    """The leg's burns, in units of `grid.speed`, and the rules that they must keep."""

    def __init__(self, grid: Grid, rules: list[Avoid], leg: Leg, solver: str | None = None) -> None:
        self.grid, self.rules, self.leg = grid, rules, leg
        origin, destination = end_paths(grid, leg)
        self._start = origin[leg.departure]
        self._free = destination is None
        self._carried = grid.undrift[leg.departure] @ self._start
        self._effect = grid.speed * np.concatenate(grid.effect[leg.departure : leg.arrival], axis=1)
        limits = np.full(self._effect.shape[1], grid.engines[leg.vehicle].limit / grid.speed)
        engine = grid.engines[leg.vehicle]
        terms = limits, engine.fuel_norm, engine.thrust_norm, solver
        if destination is None:
            self.problem = FuelProblem(self._effect[:0], np.empty(0), *terms)
        else:
            to_arrival = grid.drift[leg.arrival] / grid.units[:, None]
            miss = destination[leg.arrival] / grid.units - to_arrival @ self._carried
            self.problem = FuelProblem(to_arrival @ self._effect, miss, *terms)

    def remedies(self, burns: Floats) -> list[Rows] | None:
        """The ways to mend the deepest violation of a rule; None if there is none."""
        if not self.rules:
            return None
        first, tolerance = self.leg.departure, TOLERANCE * self.grid.length
        rows = self.grid.fly(self._start, first, self.grid.speed * burns.reshape(-1, 3))
        rows = rows if self._free else rows[:-1]
        rule, depths = max(
            ((rule, rule.depths(rows, first)) for rule in self.rules), key=lambda it: it[1].max()
        )
        offset, arc = divmod(int(depths.argmax()), depths.shape[1])
        if depths[offset, arc] <= tolerance:
            return None
        step = first + offset
        inequalities, choices = rule.remedies(rows[offset], step, arc, tolerance)
        matrix, lower = self._on_burns(step, inequalities)
        return [Rows(matrix[choice], lower[choice]) for choice in choices]

    def _on_burns(self, step: int, inequalities: Inequalities) -> Rows:
        """Inequalities on one step's row, restated on the leg's burns."""
        coefficients, lower = inequalities
        carried = coefficients[:, :6] @ self.grid.drift[step]
        before = 3 * (step - self.leg.departure)
        matrix = carried @ self._effect
        matrix[:, before:] = 0
        if step < self.leg.arrival:
            matrix[:, before : before + 3] = self.grid.speed * coefficients[:, 6:]
        return Rows(matrix / self.grid.length, (lower - carried @ self._carried) / self.grid.length)

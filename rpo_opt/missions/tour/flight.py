"""What every method returns, and its conversion to a plan."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Burn, Plan, Status, VehiclePlan, Visit
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.solvers.watch import Watch

# For each vehicle, its (target, arrival step) pairs in the order flown.
Route = tuple[tuple[int, int], ...]
Schedule = tuple[Route, ...]

INFEASIBLE = "No plan meets every constraint. Allow more time or thrust."


@dataclass(frozen=True, eq=False)
class Flight:
    """A schedule and the burns (vehicle, step, 3) that fly it."""

    schedule: Schedule
    burns: Floats


class Outcome(NamedTuple):
    """The best flight, if any, and a proved bound: infinite if there can be no flight."""

    flight: Flight | None
    bound: float
    message: str = ""


def to_plan(grid: Grid, outcome: Outcome, method: str, watch: Watch) -> Plan:
    """The plan, with the status that its bound has earned."""
    flight, bound, message = outcome
    status: Status = "infeasible" if bound == math.inf else "no_solution"
    vehicles: tuple[VehiclePlan, ...] = ()
    objective = None
    if flight:
        vehicles = tuple(_vehicle_plan(grid, flight, index) for index in range(len(flight.schedule)))
        objective = sum(vehicle.delta_v or 0.0 for vehicle in vehicles)
        bound = min(bound, objective)
        status = "optimal" if bound >= watch.cutoff(objective) else "feasible"
    if status in ("feasible", "no_solution") and watch.stopped:
        message = f"{watch.reason} {message}".strip()
    return Plan(
        mission=grid.mission,
        status=status,
        objective=objective,
        bound=max(bound, 0.0) if math.isfinite(bound) else None,
        method=method,
        solve_time=watch.elapsed,
        message=message,
        vehicles=vehicles,
    )


def _vehicle_plan(grid: Grid, flight: Flight, vehicle: int) -> VehiclePlan:
    times, mission = grid.times.tolist(), grid.mission
    burns = np.where(np.abs(flight.burns[vehicle]) > 1e-12 * grid.speed, flight.burns[vehicle], 0.0)
    return VehiclePlan(
        name=mission.vehicles[vehicle].name,
        burns=_merged(times, burns / grid.step),
        visits=tuple(
            Visit(
                target=mission.targets[target].name, start=times[step], end=times[step + grid.dwells[target]]
            )
            for target, step in flight.schedule[vehicle]
        ),
        delta_v=float(grid.engines[vehicle].fuel(burns).sum()),
    )


def _merged(times: list[float], accelerations: Floats) -> tuple[Burn, ...]:
    """One burn for each run of steps with the same acceleration."""
    changes = np.flatnonzero(np.diff(accelerations, axis=0).any(axis=1)) + 1
    return tuple(
        Burn(start=times[start], end=times[end], acceleration=tuple(accelerations[start].tolist()))
        for start, end in zip([0, *changes], [*changes, len(accelerations)], strict=True)
        if accelerations[start].any()
    )

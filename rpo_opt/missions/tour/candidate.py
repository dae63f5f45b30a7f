"""What every method returns, and its conversion to a plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Burn, Impulse, Plan, VehiclePlan, Visit, total_delta_v
from rpo_opt.core.units import propellant
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import FirstTry, Tour
from rpo_opt.missions.tour.rules import NEGLIGIBLE
from rpo_opt.solvers.watch import Watch

# For each vehicle, its (target, arrival step) pairs in the order flown.
Route = tuple[tuple[int, int], ...]
Schedule = tuple[Route, ...]

INFEASIBLE = "No plan meets every constraint. Allow more time or thrust."


@dataclass(frozen=True, eq=False)
class Candidate:
    """A schedule, and the burns (vehicle, step, 3) and any brakes (vehicle, grid time, 3) that fly it.

    The burns are zero in a stay at a target that is not `grid.held`.
    """

    schedule: Schedule
    burns: Floats
    brakes: Floats | None = None

    def rows(self, grid: Grid, vehicle: int) -> Floats:
        """A vehicle's row at each grid time, after any brake."""
        rows, burns = np.zeros((grid.steps + 1, 9)), self.burns[vehicle]
        state, departure = np.array(grid.mission.vehicles[vehicle].state), 0
        for target, arrival in self.schedule[vehicle]:
            if not grid.stops[target]:
                continue
            rows[departure:arrival] = grid.fly(vehicle, state, departure, burns[departure:arrival])[:-1]
            departure = arrival + grid.dwells[target]
            rows[arrival:departure] = grid.staying(target)[arrival:departure]
            state = grid.paths[target, departure]
        rows[departure:] = grid.fly(vehicle, state, departure, burns[departure:])
        if self.brakes is not None:
            rows[-1, 3:6] += self.brakes[vehicle, -1]
        return rows

    def finish(self, grid: Grid) -> int:
        """The grid time at which the last stay ends."""
        ends = (arrival + int(grid.dwells[target]) for route in self.schedule for target, arrival in route)
        return max(ends, default=0)

    def fuel(self, grid: Grid) -> float:
        """The Δv of all the vehicles, holds included."""
        return sum(_vehicle_plan(grid, self, vehicle).delta_v or 0.0 for vehicle in range(len(self.schedule)))


class SearchResult(NamedTuple):
    """The best candidate, if any, and a proved bound: infinite if there can be no candidate.

    If the tour minimises time, no tour ends before `soonest`, in s, and `bound` is on the Δv of those that
    end no later than the candidate.
    """

    candidate: Candidate | None
    bound: float
    message: str = ""
    soonest: float = 0.0


def objective_of(mission: Tour, vehicles: Sequence[VehiclePlan]) -> float:
    """The end of the last stay, or else the Δv and the rewards of the targets left out."""
    visits = [visit for vehicle in vehicles for visit in vehicle.visits]
    if mission.minimize == "time":
        return max(visit.end for visit in visits)
    visited = {visit.target for visit in visits}
    lost = sum(target.reward or 0.0 for target in mission.targets if target.name not in visited)
    return total_delta_v(vehicles) + lost


def to_plan(grid: Grid, outcome: SearchResult, method: str, watch: Watch) -> Plan:
    """The plan, with the status that its bound has earned."""
    candidate, bound, message, soonest = outcome
    vehicles: tuple[VehiclePlan, ...] = ()
    objective = None
    if candidate:
        vehicles = tuple(_vehicle_plan(grid, candidate, index) for index in range(len(candidate.schedule)))
        objective = objective_of(grid.mission, vehicles)
    wasteful = False
    if grid.mission.minimize == "time" and (candidate or bound < math.inf):
        wasteful = candidate is not None and bound < watch.cutoff(candidate.fuel(grid))
        bound = soonest
    bound = bound if objective is None else min(bound, objective)
    status = "feasible" if wasteful else watch.status(objective, bound)
    if wasteful:
        message = f"{message} The delta-v is not proved to be the least for this time.".strip()
    if status in ("feasible", "no_solution") and watch.stopped:
        message = f"{watch.reason} {message}".strip()
    return Plan(
        mission=grid.given,
        status=status,
        objective=objective,
        bound=max(bound, 0.0) if math.isfinite(bound) else None,
        method=method,
        solve_time=watch.elapsed,
        message=message,
        vehicles=vehicles,
    )


def _vehicle_plan(grid: Grid, candidate: Candidate, vehicle: int) -> VehiclePlan:
    times, data, engine = grid.times.tolist(), grid.mission.vehicles[vehicle], grid.engines[vehicle]
    burns, route = _cleaned(grid, vehicle, candidate.burns[vehicle]), candidate.schedule[vehicle]
    impulses, finite = [], []
    spent = float(engine.fuel(burns).sum())
    if grid.impulsive:
        brakes = np.zeros((grid.steps + 1, 3)) if candidate.brakes is None else candidate.brakes[vehicle]
        brakes = _cleaned(grid, vehicle, brakes)
        spent += float(engine.fuel(brakes).sum())
        kicks = np.stack([brakes, np.pad(burns, ((0, 1), (0, 0)))], axis=1)
        impulses = [
            Impulse(time=times[step], delta_v=tuple(kicks[step, which].tolist()))
            for step, which in np.argwhere(kicks.any(axis=2))
        ]
    else:
        finite = _merged(grid.times, burns)
    for target, arrival in route:
        dwell, holding = grid.dwells[target], grid.holding_of(vehicle)[target]
        if dwell and holding is not None and not grid.held[target]:
            parts = holding[arrival : arrival + dwell].reshape(-1, 3)
            finite += _merged(np.linspace(times[arrival], times[arrival + dwell], len(parts) + 1), parts)
            spent += float(engine.fuel(parts).sum())
    return VehiclePlan(
        name=data.name,
        impulses=tuple(impulses),
        burns=tuple(sorted(finite, key=lambda burn: burn.start)),
        visits=tuple(
            Visit(
                target=grid.mission.targets[target].name, start=times[k], end=times[k + grid.dwells[target]]
            )
            for target, k in route
        ),
        delta_v=spent,
        propellant=propellant(data.mass, data.isp, spent) if data.mass and data.isp else None,
    )


def _cleaned(grid: Grid, vehicle: int, burns: Floats) -> Floats:
    """The burns without what is only rounding. A thruster with a least burn has nothing near half of it."""
    engine = grid.engines[vehicle]
    data = grid.mission.vehicles[vehicle]
    if data.no_burn or data.counts_firings:
        burns = burns * (np.abs(burns).max(axis=1, keepdims=True) > NEGLIGIBLE * grid.speed)
    return np.where(
        (np.abs(burns) > 1e-12 * grid.speed) & (engine.pulses(burns) >= engine.least / 2), burns, 0.0
    )


def _merged(times: Floats, burns: Floats) -> list[Burn]:
    """One burn for each run of equal intervals with the same Δv."""
    changes = np.flatnonzero(np.diff(burns, axis=0).any(axis=1)) + 1
    accelerations = burns * len(burns) / (times[-1] - times[0])
    return [
        Burn(
            start=float(times[start]),
            end=float(times[end]),
            acceleration=tuple(accelerations[start].tolist()),
        )
        for start, end in zip([0, *changes], [*changes, len(burns)], strict=True)
        if burns[start].any()
    ]


def hinted(tour: Tour, plan: Plan, *, held: bool = False) -> Tour:
    """The tour with the plan's schedule to try first; if `held`, with no other for those visits."""
    targets = {target.name: target for target in tour.targets}
    for part in plan.vehicles:
        for visit in part.visits:
            keys: dict[str, object] = {"first_try": FirstTry(vehicle=part.name, time=visit.start)}
            keys |= {"window": (visit.start, visit.end), "vehicles": (part.name,)} if held else {}
            targets[visit.target] = targets[visit.target].model_copy(update=keys)
    return tour.model_copy(update={"targets": tuple(targets.values())})

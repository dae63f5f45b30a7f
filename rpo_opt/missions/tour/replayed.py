"""A tour's plan, replayed: where its vehicles and targets really go."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.missions.tour.mission import Target, Tour, Vehicle
from rpo_opt.safety.replay import Trajectory, fly

# As a fraction of a step: room for rounding in a time, and no more.
TIME_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Replayed:
    """A vehicle, its part of the plan, and the path that results."""

    vehicle: Vehicle
    plan: VehiclePlan
    path: Trajectory


def fly_vehicles(mission: Tour, plan: Plan) -> list[Replayed]:
    """Replay each vehicle, in the mission's order. The plan must have no `schedule_faults`."""
    parts = {part.name: part for part in plan.vehicles}
    flights = []
    for vehicle in mission.vehicles:
        part = parts[vehicle.name]
        path = fly(mission.orbit, vehicle.state, mission.duration, part.impulses, part.burns)
        flights.append(Replayed(vehicle, part, path))
    return flights


def fly_target(mission: Tour, target: Target) -> Trajectory:
    """The path of a target: integrated if it drifts, else its one state throughout."""
    if target.motion == "drifting":
        return fly(mission.orbit, target.state, mission.duration)
    return Trajectory(np.array([0, mission.duration]), np.zeros((2, 3)), np.tile(target.state, (1, 2, 1)))


def schedule_faults(mission: Tour, plan: Plan) -> Iterator[str]:
    """The reasons, if any, why the plan cannot be flown as a plan for this mission."""
    if not plan.found:
        yield f"there is no plan to fly: the status is {plan.status}"
        return
    listed = Counter(part.name for part in plan.vehicles)
    for vehicle in mission.vehicles:
        if (count := listed.pop(vehicle.name, 0)) != 1:
            yield f'the plan lists vehicle "{vehicle.name}" {count} times instead of once'
    for name in listed:
        yield f'the mission has no vehicle "{name}"'
    for part in plan.vehicles:
        yield from _manoeuvre_faults(mission, part)
        yield from _visit_faults(mission, part)


def _manoeuvre_faults(mission: Tour, part: VehiclePlan) -> Iterator[str]:
    if part.impulses:
        yield f'"{part.name}" has an impulse at {part.impulses[0].time:g} s, but burns must be finite'
    for burn in part.burns:
        if not 0 <= burn.start < burn.end <= mission.duration + TIME_TOLERANCE * mission.step:
            yield (
                f'"{part.name}" burns from {burn.start:g} s to {burn.end:g} s, but a burn must run forwards '
                f"between 0 s and {mission.duration:g} s"
            )


def _visit_faults(mission: Tour, part: VehiclePlan) -> Iterator[str]:
    known = {target.name for target in mission.targets}
    for visit in part.visits:
        stay = f'"{part.name}" visits "{visit.target}" from {visit.start:.10g} s to {visit.end:.10g} s'
        steps = (visit.start / mission.step, visit.end / mission.step)
        if visit.target not in known:
            yield f'"{part.name}" visits "{visit.target}", which is no target of the mission'
        elif not 0.5 < steps[0] <= steps[1] < mission.steps - 0.5:
            yield f"{stay}, but a visit must run forwards strictly between 0 s and {mission.duration:g} s"
        elif any(abs(step - round(step)) > TIME_TOLERANCE for step in steps):
            yield f"{stay}, off the grid of {mission.step:g} s"

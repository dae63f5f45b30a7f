"""A tour's plan, replayed: where its vehicles and targets really go."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.core.units import Position
from rpo_opt.geometry.zones import Zone
from rpo_opt.missions.tour.mission import Target, Tour, Truth, Vehicle
from rpo_opt.missions.tour.timing import TIME_TOLERANCE
from rpo_opt.verification.drifts import Stretches, free_drifts
from rpo_opt.verification.nonlinear import fly_nonlinear, nonlinear_drifts
from rpo_opt.verification.replay import Trajectory, fly


@dataclass(frozen=True)
class VehicleReplay:
    """A vehicle, its part of the plan, and the path that results."""

    vehicle: Vehicle
    plan: VehiclePlan
    path: Trajectory


def corrected_for(mission: Tour) -> Truth | None:
    """The nonlinear gravity under which the mission's plans must hold; None for the linear model."""
    return mission.truth if mission.truth and mission.truth.correct else None


def fly_body(
    mission: Tour, truth: Truth | None, start: ArrayLike, duration: float, part: VehiclePlan | None = None
) -> Trajectory:
    """Fly a vehicle's manoeuvres, or drift, under the gravity of `truth` or else in the linear model."""
    impulses, burns = (part.impulses, part.burns) if part else ((), ())
    if truth is None:
        return fly(mission.orbit, start, duration, impulses, burns)
    return fly_nonlinear(mission.orbit, start, duration, impulses, burns, truth.forces)


def fly_drifts(
    mission: Tour, truth: Truth | None, times: ArrayLike, states: ArrayLike, horizon: float
) -> Iterator[Stretches]:
    """Free drifts from many times and states, on the terms of `fly_body`."""
    if truth is None:
        return free_drifts(mission.orbit, times, states, horizon)
    return nonlinear_drifts(mission.orbit, times, states, horizon, truth.forces)


def fly_vehicles(mission: Tour, plan: Plan) -> list[VehicleReplay]:
    """Replay each vehicle, in the mission's order. The plan must have no `schedule_faults`."""
    parts = {part.name: part for part in plan.vehicles}
    flights = []
    for vehicle in mission.vehicles:
        part = parts[vehicle.name]
        path = fly_body(mission, corrected_for(mission), vehicle.state, mission.duration, part)
        flights.append(VehicleReplay(vehicle, part, path))
    return flights


def fly_target(mission: Tour, target: Target, until: float | None = None) -> Trajectory:
    """The path of a target to the tour's end, or `until` later: integrated if it drifts, else one state."""
    end = until or mission.duration
    if target.motion == "fixed":
        return _still(target.position, end)
    return fly_body(mission, corrected_for(mission), target.state, end)


def fly_visit_point(mission: Tour, target: Target) -> Trajectory:
    """The path of the point at which a target is visited."""
    return _shifted(fly_target(mission, target), target.offset)


def fly_zone(mission: Tour, zone: Zone, until: float | None = None) -> Trajectory:
    """The path of a zone's centre."""
    for target in mission.targets:
        if target.name == zone.attached_to:
            return _shifted(fly_target(mission, target, until), zone.center)
    return _still(zone.center, until or mission.duration)


def _still(position: Position, end: float) -> Trajectory:
    return Trajectory(np.array([0, end]), np.zeros((2, 3)), np.tile((*position, 0, 0, 0), (1, 2, 1)))


def _shifted(path: Trajectory, offset: Position) -> Trajectory:
    coefficients = path.coefficients.copy()
    coefficients[-1, :, :3] += offset
    return replace(path, coefficients=coefficients)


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
    if mission.burns == "impulsive":
        yield from _impulsive_faults(mission, part)
    elif part.impulses:
        yield f'"{part.name}" has an impulse at {part.impulses[0].time:g} s, but burns must be finite'
    for burn in part.burns:
        if not 0 <= burn.start < burn.end <= mission.duration + TIME_TOLERANCE * mission.step:
            yield (
                f'"{part.name}" burns from {burn.start:g} s to {burn.end:g} s, but a burn must run forwards '
                f"between 0 s and {mission.duration:g} s"
            )


def _impulsive_faults(mission: Tour, part: VehiclePlan) -> Iterator[str]:
    slack = TIME_TOLERANCE * mission.step
    counts: Counter[float] = Counter()
    for impulse in part.impulses:
        within = -slack <= impulse.time <= mission.duration + slack
        if (
            within
            and abs(impulse.time - (time := round(impulse.time / mission.step) * mission.step)) <= slack
        ):
            counts[time] += 1
        else:
            yield f'"{part.name}" has an impulse at {impulse.time:.10g} s, which is no grid time'
    for time, count in counts.items():
        if count > (most := 1 + any(abs(visit.start - time) <= slack for visit in part.visits)):
            yield f'"{part.name}" has {count} impulses at {time:g} s, where it may have {most}'
    for burn in part.burns:
        if not any(
            visit.start - slack <= burn.start and burn.end <= visit.end + slack for visit in part.visits
        ):
            yield (
                f'"{part.name}" burns from {burn.start:g} s to {burn.end:g} s, but outside a stay burns must '
                "be impulsive"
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

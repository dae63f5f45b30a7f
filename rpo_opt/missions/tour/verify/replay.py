"""A tour's plan, replayed: where its vehicles and targets really go."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Plan, VehiclePlan, Visit
from rpo_opt.core.units import Position
from rpo_opt.geometry.zones import Zone
from rpo_opt.missions.tour.mission import Target, Tour, Truth, Vehicle
from rpo_opt.verification.checks import STEP_TOLERANCE
from rpo_opt.verification.drifts import Stretches
from rpo_opt.verification.propagator import Propagator, fixed_point
from rpo_opt.verification.replay import Trajectory
from rpo_opt.verification.schedule import parts_of, roster_faults
from rpo_opt.verification.sky import Sky


@dataclass(frozen=True)
class VehicleReplay:
    """A vehicle, its part of the plan, and the path that results."""

    vehicle: Vehicle
    plan: VehiclePlan
    path: Trajectory


class Stay(NamedTuple):
    """A visit, the flight that makes it, its target, and the path of the point visited."""

    flight: VehicleReplay
    visit: Visit
    target: Target
    point: Trajectory

    def __str__(self) -> str:
        return f'"{self.flight.vehicle.name}" at "{self.target.name}"'

    def breakpoints(self, start: float, end: float) -> Floats:
        """The vehicle's breakpoints from one time to another."""
        return np.unique(np.clip(self.flight.path.breakpoints, start, end))

    def misses(self, times: Floats) -> Floats:
        """The vehicle's states less those of the point visited."""
        return self.flight.path.states(times) - self.point.states(times)


class TourReplay:
    """What every check is given: a plan with no `schedule_faults`, and its `vehicles` as flown."""

    def __init__(self, mission: Tour, plan: Plan) -> None:
        self.mission, self.plan, self.vehicles = mission, plan, fly_vehicles(mission, plan)
        self.sky = Sky(propagator_for(mission, corrected_for(mission)), mission.epoch)

    @cached_property
    def stays(self) -> list[Stay]:
        """Every visit of the plan."""
        targets = {each.name: (each, fly_visit_point(self.mission, each)) for each in self.mission.targets}
        return [
            Stay(each, visit, *targets[visit.target]) for each in self.vehicles for visit in each.plan.visits
        ]


def corrected_for(mission: Tour) -> Truth | None:
    """The nonlinear gravity under which the mission's plans must hold; None for the linear model."""
    return mission.truth if mission.truth and mission.truth.correct else None


def propagator_for(mission: Tour, truth: Truth | None, duration: float | None = None) -> Propagator:
    """Motion under the forces of `truth` or else in the linear model, by default until the tour ends."""
    return Propagator(mission.orbit, duration or mission.duration, truth.forces if truth else None)


def fly_body(
    mission: Tour, truth: Truth | None, start: ArrayLike, duration: float, part: VehiclePlan | None = None
) -> Trajectory:
    """Fly a vehicle's manoeuvres, or drift, under the gravity of `truth` or else in the linear model."""
    return propagator_for(mission, truth, duration).fly(start, part)


def fly_drifts(
    mission: Tour, truth: Truth | None, times: ArrayLike, states: ArrayLike, horizon: float
) -> Iterator[Stretches]:
    """Free drifts from many times and states, on the terms of `fly_body`."""
    return propagator_for(mission, truth).drifts(times, states, horizon)


def fly_vehicles(mission: Tour, plan: Plan) -> list[VehicleReplay]:
    """Replay each vehicle, in the mission's order. The plan must have no `schedule_faults`."""
    propagator = propagator_for(mission, corrected_for(mission))
    pairs = zip(mission.vehicles, parts_of(plan, mission.vehicles), strict=True)
    return [VehicleReplay(vehicle, part, propagator.fly(vehicle.state, part)) for vehicle, part in pairs]


def fly_target(mission: Tour, target: Target, until: float | None = None) -> Trajectory:
    """The path of a target to the tour's end, or `until` later: integrated if it drifts, else one state."""
    end = until or mission.duration
    if target.motion == "fixed":
        return fixed_point(target.position)
    return fly_body(mission, corrected_for(mission), target.state, end)


def fly_visit_point(mission: Tour, target: Target) -> Trajectory:
    """The path of the point at which a target is visited."""
    return _shifted(fly_target(mission, target), target.offset)


def fly_zone(mission: Tour, zone: Zone, until: float | None = None) -> Trajectory:
    """The path of a zone's centre."""
    for target in mission.targets:
        if target.name == zone.attached_to:
            return _shifted(fly_target(mission, target, until), zone.center)
    return fixed_point(zone.center)


def _shifted(path: Trajectory, offset: Position) -> Trajectory:
    coefficients = path.coefficients.copy()
    coefficients[-1, :, :3] += offset
    return replace(path, coefficients=coefficients)


def schedule_faults(mission: Tour, plan: Plan) -> Iterator[str]:
    """The reasons, if any, why the plan cannot be flown as a plan for this mission."""
    yield from roster_faults(plan, mission.vehicles, {target.name for target in mission.targets})
    for part in plan.vehicles:
        yield from _manoeuvre_faults(mission, part)
        yield from _visit_faults(mission, part)


def _manoeuvre_faults(mission: Tour, part: VehiclePlan) -> Iterator[str]:
    if mission.burns == "impulsive":
        yield from _impulsive_faults(mission, part)
    elif part.impulses:
        yield f'"{part.name}" has an impulse at {part.impulses[0].time:g} s, but burns must be finite'
    for burn in part.burns:
        if not 0 <= burn.start < burn.end <= mission.duration + STEP_TOLERANCE * mission.step:
            yield (
                f'"{part.name}" burns from {burn.start:g} s to {burn.end:g} s, but a burn must run forwards '
                f"between 0 s and {mission.duration:g} s"
            )


def _impulsive_faults(mission: Tour, part: VehiclePlan) -> Iterator[str]:
    slack = STEP_TOLERANCE * mission.step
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
    for visit in part.visits:
        stay = f'"{part.name}" visits "{visit.target}" from {visit.start:.10g} s to {visit.end:.10g} s'
        steps = (visit.start / mission.step, visit.end / mission.step)
        if not 0.5 < steps[0] <= steps[1] < mission.steps - 0.5:
            yield f"{stay}, but a visit must run forwards strictly between 0 s and {mission.duration:g} s"
        elif any(abs(step - round(step)) > STEP_TOLERANCE for step in steps):
            yield f"{stay}, off the grid of {mission.step:g} s"

"""A tour's plan, replayed: where its vehicles and targets really go."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.plan import Plan, VehiclePlan, Visit
from rpo_opt.core.units import Position
from rpo_opt.geometry.minimum import greatest
from rpo_opt.geometry.zones import Zone
from rpo_opt.missions.tour.mission import Target, Tour, Truth, Vehicle
from rpo_opt.verification.checks import STEP_TOLERANCE, allowed_distance, allowed_speed
from rpo_opt.verification.propagator import Propagator, fixed_point
from rpo_opt.verification.reference import NODES, knots
from rpo_opt.verification.replay import FIT, Trajectory
from rpo_opt.verification.schedule import parts_of, roster_faults
from rpo_opt.verification.sky import Sky

# The miss, in metres, that a corrected plan may have.
CORRECTED_MISS = 0.01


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


class Scene:
    """Where a tour's bodies go: under the forces of `truth` or, if that is None, in the linear model."""

    def __init__(self, mission: Tour, truth: Truth | None) -> None:
        self.mission, self.truth = mission, truth
        forces = mission.forces(truth) if truth else None
        exposures = {vehicle.name: vehicle.exposure for vehicle in mission.vehicles}
        self.propagator = Propagator(mission.orbit, mission.duration, forces, exposures)
        # The latest flight of each vehicle, and its visits.
        self.paths: dict[str, Trajectory] = {}
        self.visits: dict[str, tuple[Visit, ...]] = {}
        self._targets: dict[str, Trajectory] = {}

    def fly(self, part: VehiclePlan) -> Trajectory:
        """Fly a vehicle's plan, and keep its path."""
        vehicle = next(vehicle for vehicle in self.mission.vehicles if vehicle.name == part.name)
        self.paths[part.name] = self.propagator.fly(vehicle.state, part)
        self.visits[part.name] = part.visits
        return self.paths[part.name]

    def target(self, name: str) -> Target:
        """The target of that name."""
        return next(target for target in self.mission.targets if target.name == name)

    def target_path(self, name: str) -> Trajectory:
        """The path of a target. If any carries a zone, all are followed to the end of the last free drift."""
        if name not in self._targets:
            mission, target = self.mission, self.target(name)
            if target.motion == "fixed":
                return self._targets.setdefault(name, fixed_point(target.position))
            carried = any(zone.attached_to for zone in mission.keep_out)
            until = mission.duration + carried * (mission.passive_safety or mission.orbit.period)
            forces = self.propagator.forces
            drifter = Propagator(mission.orbit, until, forces and forces.on(target.exposure))
            # All that the forces treat alike are flown together, for little more than the time of one.
            alike = [
                each
                for each in mission.targets
                if (each.motion, each.exposure) == (target.motion, target.exposure)
            ]
            paths = drifter.fly([each.state for each in alike]).bodies
            self._targets |= {each.name: path for each, path in zip(alike, paths, strict=True)}
        return self._targets[name]

    def visit_path(self, name: str) -> Trajectory:
        """The path of the point at which a target is visited."""
        return _shifted(self.target_path(name), self.target(name).offset)

    def zone_path(self, zone: Zone) -> Trajectory:
        """The path of a zone's centre."""
        if zone.attached_to is None:
            return fixed_point(zone.center)
        return _shifted(self.target_path(zone.attached_to), zone.center)

    @cached_property
    def centre_path(self) -> Trajectory:
        """The path in RTN of the central body's centre. Only its positions are true."""
        breakpoints = knots(self.mission.orbit, self.mission.duration)
        times = breakpoints[:, None] + np.diff(breakpoints, append=breakpoints[-1])[:, None] * NODES
        radii = length(self.propagator.origin(times)[..., :3])
        coefficients = np.zeros((len(NODES), len(breakpoints), 6))
        coefficients[..., 0] = FIT @ (radii[:, :1] - radii).T
        coefficients[-1, :, 0] = -radii[:, 0]
        return Trajectory(breakpoints, np.zeros((len(breakpoints), 3)), coefficients)

    def clearance(self, zone: Zone, times: Floats, positions: Floats) -> Floats:
        """How far each position (..., 3) lies outside the zone at its time; negative inside."""
        centres = zone.center if zone.attached_to is None else self.zone_path(zone).positions(times)
        return zone.clearance(positions - centres)

    def stay_miss(self, vehicle: str, visit: Visit) -> tuple[float, float]:
        """The widest miss in position, and in velocity, during a visit. A pass may have any velocity."""
        path, point, step = self.paths[vehicle], self.visit_path(visit.target), self.mission.step
        states = path.instant_states(visit.start, STEP_TOLERANCE * step)
        # Of two impulses the first is the arrival; one alone may be either the arrival or the departure.
        arrivals = (states[1:2] if len(states) == 3 else states) - point.states(visit.start)
        # The stay runs from after the impulses at its start until before those at its end.
        margin = 2 * STEP_TOLERANCE * step if path.impulses else 0.0
        edges = np.unique(np.clip(path.breakpoints, visit.start + margin, visit.end - margin))

        def widest(axes: slice) -> float:
            def miss(times: Floats) -> Floats:
                return length((path.states(times) - point.states(times))[..., axes])

            later = greatest(miss, edges).value if visit.end - visit.start >= step / 2 else 0.0
            return float(np.maximum(length(arrivals[:, axes]).min(), later))

        return widest(slice(3)), widest(slice(3, 6)) if self.target(visit.target).stop else 0.0


class TourReplay(Scene):
    """What every check is given: a plan with no `schedule_faults`, and its `vehicles` as flown."""

    def __init__(self, mission: Tour, plan: Plan) -> None:
        super().__init__(mission, corrected_for(mission))
        pairs = zip(mission.vehicles, parts_of(plan, mission.vehicles), strict=True)
        self.vehicles = [VehicleReplay(vehicle, part, self.fly(part)) for vehicle, part in pairs]
        self.plan, self.sky = plan, Sky(self.propagator, mission.epoch)

    @cached_property
    def stays(self) -> list[Stay]:
        """Every visit of the plan."""
        return [
            Stay(each, visit, self.target(visit.target), self.visit_path(visit.target))
            for each in self.vehicles
            for visit in each.plan.visits
        ]


def corrected_for(mission: Tour) -> Truth | None:
    """The true forces under which the mission's plans must hold; None for the linear model."""
    return mission.truth if mission.truth and mission.truth.correct else None


def position_tolerance(mission: Tour) -> float:
    """The miss in metres that still counts as a match."""
    return allowed_distance(mission.length_scale)


def velocity_tolerance(mission: Tour) -> float:
    """The miss in m/s that still counts as a match."""
    return allowed_speed(mission.length_scale, mission.duration, mission.orbit.rate)


def match_tolerances(mission: Tour) -> tuple[float, float]:
    """The miss in metres, and in m/s, allowed at a visit or an end state."""
    metres, speed = position_tolerance(mission), velocity_tolerance(mission)
    return (CORRECTED_MISS, speed * CORRECTED_MISS / metres) if corrected_for(mission) else (metres, speed)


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
    passes = {target.name for target in mission.targets if not target.stop}
    stops = [visit.start for visit in part.visits if visit.target not in passes]
    for time, count in counts.items():
        if count > (most := 1 + any(abs(start - time) <= slack for start in stops)):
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

"""What a dispersion needs to know of each kind of mission that is flown in RTN."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import Plan
from rpo_opt.dynamics.forces import TWO_BODY, Forces
from rpo_opt.geometry.zones import Shape, Sphere
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.missions.circumnavigation.replay import CirclingReplay as Circling
from rpo_opt.missions.fleet_servicing.mission import FleetServicing, depth_in
from rpo_opt.missions.fleet_servicing.replay import FleetReplay as Servicing
from rpo_opt.missions.observation.mission import Observation
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.verify.replay import corrected_for, fly_zone
from rpo_opt.verification.checks import allowed_distance
from rpo_opt.verification.replay import Trajectory


@dataclass(frozen=True)
class Hazard:
    """A shape that a vehicle must stay out of, centred on a path or on another vehicle.

    Vehicles go by their number in the mission. It counts during `span`, if given, and with `once_out` only
    after the vehicle has first left it.
    """

    vehicle: int
    shape: Shape
    centre: Trajectory | int
    span: tuple[float, float] | None = None
    once_out: bool = False


@dataclass(frozen=True)
class Course:
    """A flight's end, its hazards by mission key, and the depth in metres that counts as touching one."""

    end: float
    hazards: dict[str, list[Hazard]]
    tolerance: float
    # None for the linear model.
    forces: Forces | None = None


def check_kind(plan: Plan) -> None:
    """Refuse a plan that is not flown in RTN."""
    if (kind := plan.mission.kind) not in _COURSES:
        mend = "Use guidance_study on its mission." if kind == "cluster" else f"Use {', '.join(_COURSES)}."
        raise InputError(f"a plan of kind {shown(kind)} is not flown in RTN, so cannot be dispersed. {mend}")


def course_of(plan: Plan) -> Course:
    """The course of a plan that passes its replay."""
    return _COURSES[plan.mission.kind](plan.mission, plan)


def _at(position: Sequence[float]) -> Trajectory:
    return Trajectory(np.zeros(1), np.zeros((1, 3)), np.array([[[*position, 0, 0, 0]]], dtype=float))


def _separation(count: int, limit: float | None) -> dict[str, list[Hazard]]:
    if limit is None or count < 2:
        return {}
    ball = Sphere(radius=limit)
    return {"min_separation": [Hazard(one, ball, other) for one, other in combinations(range(count), 2)]}


def _tour(mission: Tour, _plan: Plan) -> Course:
    count, truth, hazards = len(mission.vehicles), corrected_for(mission), {}
    for index, zone in enumerate(mission.keep_out):
        centre = fly_zone(mission, zone)
        hazards[f"keep_out[{index}]"] = [Hazard(vehicle, zone, centre) for vehicle in range(count)]
    hazards |= _separation(count, mission.min_separation)
    tolerance = allowed_distance(mission.length_scale)
    return Course(mission.duration, hazards, tolerance, truth.forces if truth else None)


def _circumnavigation(mission: Circumnavigation, plan: Plan) -> Course:
    hazards = {}
    if limit := mission.min_distance:
        replay, ball = Circling(mission, plan), Sphere(radius=limit)
        paths = replay.objects.values()
        hazards["min_distance"] = [Hazard(0, ball, path, leg) for path in paths for leg in replay.legs]
    forces = TWO_BODY if mission.dynamics == "two-body" else None
    return Course(mission.duration, hazards, allowed_distance(limit or 0), forces)


def _observation(mission: Observation, _plan: Plan) -> Course:
    hazards = {"min_range": [Hazard(0, Sphere(radius=mission.min_range), _at((0, 0, 0)))]}
    return Course(mission.duration, hazards, allowed_distance(mission.min_range), TWO_BODY)


def _fleet(mission: FleetServicing, plan: Plan) -> Course:
    replay, hazards = Servicing(mission, plan), {}
    for index, zone in enumerate(mission.keep_out):
        inside = [depth_in(zone, vehicle.position) > 0 for vehicle in mission.vehicles]
        hazards[f"keep_out[{index}]"] = [
            Hazard(vehicle, zone, _at(zone.center), once_out=starts_inside)
            for vehicle, starts_inside in enumerate(inside)
            if not starts_inside or replay.exit_time(vehicle, zone) is not None
        ]
    hazards |= _separation(len(mission.vehicles), mission.min_separation)
    hazards = {key: some for key, some in hazards.items() if some}
    return Course(replay.makespan, hazards, allowed_distance(mission.length_scale))


def _assembly(mission: Assembly, plan: Plan) -> Course:
    count = len(mission.vehicles)
    hazards = _separation(count, mission.min_separation)
    for pairs in hazards.values():
        # The central spacecraft.
        pairs += [Hazard(vehicle, pairs[0].shape, _at((0, 0, 0))) for vehicle in range(count)]
    end = max(part.visits[-1].end for part in plan.vehicles)
    return Course(end, hazards, allowed_distance(mission.length_scale))


_COURSES: dict[str, Callable[[Any, Plan], Course]] = {
    "tour": _tour,
    "circumnavigation": _circumnavigation,
    "observation": _observation,
    "fleet_servicing": _fleet,
    "assembly": _assembly,
}

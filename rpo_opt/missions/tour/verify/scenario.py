"""A tour's plan as flown, for the writers of files and for a dispersion."""

import numpy as np

from rpo_opt.core.plan import Plan
from rpo_opt.missions.tour.mission import Tour, Truth, Vehicle
from rpo_opt.missions.tour.verify.engines import NORM_ORDERS
from rpo_opt.missions.tour.verify.replay import Scene, corrected_for
from rpo_opt.missions.tour.verify.truth import truth_check
from rpo_opt.missions.tour.verify.zones import outside_corridors, zone_spans
from rpo_opt.verification.checks import allowed_distance
from rpo_opt.verification.scenario import (
    Course,
    Engine,
    Ephemeris,
    Hazard,
    Scenario,
    Thrusters,
    ephemerides,
    scenario_of,
    separation_hazards,
)
from rpo_opt.verification.schedule import parts_of


def scenario(mission: Tour, plan: Plan, real: bool) -> Scenario:
    """Real motion is under the forces of the mission's `truth`, or else under two-body gravity."""
    truth = (mission.truth or Truth(j2=False)) if real else corrected_for(mission)
    scene = Scene(mission, truth)
    propagator = scene.propagator
    vehicles = ephemerides(plan, mission.vehicles, propagator, [*map(_engine, mission.vehicles)])
    vehicles = [_exposed(each, body, truth) for each, body in zip(vehicles, mission.vehicles, strict=True)]
    targets = {each.name: scene.target_path(each.name).states for each in mission.targets}
    if real and truth:
        return scenario_of(propagator, vehicles, targets, misses=truth_check(plan, truth.j2).misses)
    zones = [(zone, scene.zone_path(zone).states) for zone in mission.keep_out]
    return scenario_of(propagator, vehicles, targets, zones)


def course(mission: Tour, plan: Plan) -> Course:
    """Every vehicle, and its free drifts, keep out of each zone while that applies; and vehicles keep apart.

    Guidance is flown under the mission's `truth`, even if the plan was not corrected for it.
    """
    parts, hazards = parts_of(plan, mission.vehicles), {}
    planned = Scene(mission, corrected_for(mission))
    flown = Scene(mission, mission.truth) if any(part.guidance for part in parts) else planned
    times, drifts = np.linspace(0, mission.duration, mission.steps + 1), []
    for index, zone in enumerate(mission.keep_out):
        centre = flown.zone_path(zone)
        hazards[f"keep_out[{index}]"] = [
            Hazard(vehicle, zone, centre, (start, end))
            for vehicle, part in enumerate(parts)
            for start, end in zone_spans(mission, index, part).tolist()
        ]
        for vehicle, part in enumerate(parts if mission.passive_safety else ()):
            if any(losses := outside_corridors(mission, index, part, times).tolist()):
                drifts.append(
                    Hazard(vehicle, zone, centre, zone.window, False, mission.passive_safety or 0, losses)
                )
    hazards |= separation_hazards(len(parts), mission.min_separation) | {"passive_safety": drifts}
    return Course(
        planned.propagator,
        {key: own for key, own in hazards.items() if own},
        allowed_distance(mission.length_scale),
        [_thrusters(vehicle, mission.step) for vehicle in mission.vehicles],
        times.tolist(),
        flown.propagator,
    )


def _thrusters(vehicle: Vehicle, step: float) -> Thrusters:
    limit = (vehicle.max_acceleration or np.inf) * step
    norms = NORM_ORDERS[vehicle.thrust_norm], NORM_ORDERS[vehicle.fuel_norm]
    return Thrusters(limit, *norms, vehicle.min_burn or 0.0)


def _exposed(flight: Ephemeris, vehicle: Vehicle, truth: Truth | None) -> Ephemeris:
    """The flight, with what a reader of its files needs for drag and sunlight."""
    flight = flight._replace(mass=vehicle.mass, exposure=vehicle.exposure)
    if not (truth and vehicle.area):
        return flight
    return flight._replace(
        drag=(vehicle.area, vehicle.drag_coefficient) if truth.density else None,
        light=(vehicle.area, vehicle.reflectivity) if truth.solar_pressure else None,
    )


def _engine(vehicle: Vehicle) -> Engine | None:
    order = 1 if vehicle.fuel_norm == "l1" else 2
    return Engine(vehicle.mass, vehicle.isp, order, order) if vehicle.mass and vehicle.isp else None

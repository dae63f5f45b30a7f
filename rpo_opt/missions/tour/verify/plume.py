"""The check on exhaust: the exact cone of each firing thruster against the exact shape of each zone."""

from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints, length
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.core.verdict import Check
from rpo_opt.geometry.cones import Cone
from rpo_opt.geometry.minimum import Extreme, minima
from rpo_opt.missions.tour.mission import Vehicle
from rpo_opt.missions.tour.verify.replay import (
    Scene,
    TourReplay,
    VehicleReplay,
    position_tolerance,
    velocity_tolerance,
)
from rpo_opt.missions.tour.verify.zones import zone_applies, zone_spans
from rpo_opt.verification.checks import STEP_TOLERANCE, clearance_text, judge_all

# A thruster that gives less than this share of the velocity tolerance, in a step or an impulse, is off.
OFF = 0.02
# Outside a zone a clearance is smooth in time, so these place its least value within 1e-9 of its range.
ZOOMS = 4


class Firings(NamedTuple):
    """When (count, 2) a thruster fires, and the unit direction (count, 3) of its exhaust."""

    spans: Floats
    directions: Floats


def check_plume(replay: TourReplay) -> Check | None:
    """While a thruster fires, no point of its exhaust is inside a zone that applies then."""
    mission, findings = replay.mission, []
    tolerance = position_tolerance(mission)
    for flight in replay.vehicles:
        if plume := flight.vehicle.plume:
            for index in mission.plume_zones(flight.vehicle):
                if closest := _closest(replay, flight, plume.cone, index):
                    who = f'the exhaust of "{flight.vehicle.name}" and keep_out[{index}]'
                    findings.append(
                        (closest.value + tolerance, f"{who}: {clearance_text(closest, tolerance)}")
                    )
    if not any(vehicle.plume for vehicle in mission.vehicles):
        return None
    return judge_all("plume", findings, "nothing fires within reach of a zone")


def firings(scene: Scene, vehicle: Vehicle, part: VehiclePlan, index: int) -> Firings:
    """Each impulse and each smooth piece of thrust while that zone applies, thruster by thruster."""
    mission, path = scene.mission, scene.paths[part.name]
    times = np.array([impulse.time for impulse in part.impulses])
    kicks = np.reshape([impulse.delta_v for impulse in part.impulses], (-1, 3))
    applies = zone_applies(mission, index, part, times)
    pieces = zone_spans(mission, index, part, path.breakpoints)
    # Rounding may leave a sliver of a burn that ends as the zone begins to apply.
    pieces = pieces[pieces[:, 1] - pieces[:, 0] > STEP_TOLERANCE * mission.step]
    thrusts = path.accelerations[np.searchsorted(path.breakpoints, pieces.mean(axis=1)) - 1]
    spans = np.vstack([np.column_stack([times, times])[applies], pieces])
    burns = np.vstack([kicks[applies], mission.step * thrusts])
    if vehicle.fuel_norm == "l1":
        spans, burns = spans.repeat(3, axis=0), (burns[:, None] * np.eye(3)).reshape(-1, 3)
    on = length(burns) > OFF * velocity_tolerance(mission)
    return Firings(spans[on], -burns[on] / length(burns[on])[:, None])


def _closest(scene: Scene, flight: VehicleReplay, cone: Cone, index: int) -> Extreme | None:
    """The least clearance of the exhaust from one zone; None if the vehicle never fires within its reach."""
    zone = scene.mission.keep_out[index]
    centre = scene.zone_path(zone)
    spans, directions = firings(scene, flight.vehicle, flight.plan, index)

    def apexes(times: Floats) -> Floats:
        return flight.path.positions(times) - centre.positions(times)

    near = np.flatnonzero(
        ~(minima(lambda _, at: zone.clearance(apexes(at)), spans, zooms=ZOOMS)[0] > cone.slant)
    )

    def clearances(rows: Ints, times: Floats) -> Floats:
        axes = directions[near[rows]].repeat(times.shape[1], axis=0)
        return cone.clearance(zone, apexes(times.ravel()), axes).reshape(times.shape)

    if not len(near):
        return None
    values, times = minima(clearances, spans[near], below=np.inf, zooms=ZOOMS)
    return Extreme(float(values.min()), float(times[values.argmin()]))

"""When each thruster may give a correction, under the rules on the vehicle's firings.

A correction at the grid time of a planned impulse, or at the start of a step of thrust, is part of that
firing. Its size and its direction are random, so each rule must hold whatever they are.
"""

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, length
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.missions.tour.mission import Tour, Vehicle
from rpo_opt.missions.tour.verify.replay import TourReplay, VehicleReplay
from rpo_opt.missions.tour.verify.zones import zone_applies

# The keys that hold corrections back.
FIRING_RULES = ("no_burn", "min_burn", "max_burns", "min_coast", "plume")
# Room for rounding in a time, as a share of a step, and in a burn, as a share of the largest.
ROUNDING = 1e-9


def burns_by_step(mission: Tour, part: VehiclePlan) -> Floats:
    """The Δv (grid time, 3) that is spread over the step which begins at each grid time."""
    times = np.append(np.arange(mission.steps + 1) * mission.step, np.inf)
    burns = np.zeros((mission.steps + 1, 3))
    for burn in part.burns:
        burns += np.outer(np.diff(times.clip(burn.start, burn.end)), burn.acceleration)
    return np.asarray(burns * (length(burns) > ROUNDING * length(burns).max())[:, None])


def usable_axes(replay: TourReplay, flight: VehicleReplay) -> Flags:
    """The axes (grid time, 3) along which a correction keeps every rule on firings but `min_burn`."""
    mission, vehicle = replay.mission, flight.vehicle
    times = np.arange(mission.steps + 1, dtype=np.float64) * mission.step
    usable = _clear_of_zones(replay, flight, times) if vehicle.plume else np.ones((len(times), 3), bool)
    for start, end in (*vehicle.no_burn, (times[-2], np.inf)):
        usable[(start < times) & (times < end)] = False
    if vehicle.counts_firings:
        usable &= _within_counts(mission, vehicle, flight.plan, np.asarray(usable.any(axis=1)))[:, None]
    return usable


def above_least_burn(mission: Tour, vehicle: Vehicle, part: VehiclePlan) -> Floats:
    """By how much (grid time, 3) the planned firing of each axis's thruster exceeds `min_burn`."""
    firings = burns_by_step(mission, part)
    for impulse in part.impulses:
        firings[round(impulse.time / mission.step)] = impulse.delta_v
    sizes = np.abs(firings) if vehicle.fuel_norm == "l1" else length(firings)[:, None].repeat(3, axis=1)
    return sizes - (vehicle.min_burn or 0.0)


def _clear_of_zones(replay: TourReplay, flight: VehicleReplay, times: Floats) -> Flags:
    """A steerable thruster must be out of reach of every zone. An axis needs both its exhausts clear."""
    mission, vehicle = replay.mission, flight.vehicle
    assert vehicle.plume
    cone, clear = vehicle.plume.cone, np.ones((len(times), 3), bool)
    for index in mission.plume_zones(vehicle):
        zone = mission.keep_out[index]
        apexes = flight.path.positions(times) - replay.zone_path(zone).positions(times)
        near = zone_applies(mission, index, flight.plan, times) & (zone.clearance(apexes) < cone.slant)
        if vehicle.fuel_norm == "l2":
            clear[near] = False
            continue
        exhausts = np.tile(np.vstack([np.eye(3), -np.eye(3)]), (near.sum(), 1))
        clearances = cone.clearance(zone, apexes[near].repeat(6, axis=0), exhausts)
        clear[near] &= (clearances >= 0).reshape(-1, 2, 3).all(axis=1)
    return clear


def _within_counts(mission: Tour, vehicle: Vehicle, part: VehiclePlan, possible: Flags) -> Flags:
    """The planned firings and the stays; and of the `possible` times, as many more as the limits allow."""
    steps = np.arange(mission.steps + 1)
    staying, kicks = np.zeros((2, len(steps)), bool)
    for visit in part.visits:
        staying[round(visit.start / mission.step) : round(visit.end / mission.step)] = True
    kicks[[round(impulse.time / mission.step) for impulse in part.impulses]] = True
    burning = burns_by_step(mission, part).any(axis=1) & ~staying
    ends = np.flatnonzero(kicks | burning | np.roll(burning, 1)).tolist()
    coast, extra = (vehicle.min_coast or 0.0) / mission.step - ROUNDING, list[int]()
    for step in steps[possible & ~(staying | kicks | burning)].tolist():
        if all(abs(step - other) >= coast for other in ends + extra[-1:]):
            extra.append(step)
    if vehicle.max_burns is not None and len(extra) > (
        spare := max(vehicle.max_burns - len(part.impulses) - int(burning.sum()), 0)
    ):
        extra = [extra[(number + 1) * len(extra) // (spare + 1)] for number in range(spare)]
    return np.asarray(staying | kicks | burning | np.isin(steps, extra))

"""Check that a plan's corrections keep the rules on its firings, whatever their size and direction."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rpo_opt.core.errors import shown
from rpo_opt.core.verdict import Check
from rpo_opt.missions.tour.verify.engines import counted_firings, given_by_thrusters
from rpo_opt.missions.tour.verify.replay import TourReplay, VehicleReplay, position_tolerance
from rpo_opt.missions.tour.verify.zones import zone_applies
from rpo_opt.verification.checks import STEP_TOLERANCE, judge


def check_guidance(replay: TourReplay) -> Check | None:
    """Corrections come at grid times, one at each at most. One that falls on a firing is part of it."""
    if not (guided := [flight for flight in replay.vehicles if flight.plan.guidance]):
        return None
    faults = []
    for flight in guided:
        own = list(_untimely(replay, flight)) or [
            fault for rule in (_too_small, _too_many, _impinging) for fault in rule(replay, flight)
        ]
        faults += [f"{shown(flight.vehicle.name)} {fault}" for fault in own]
    return judge("guidance", faults, "every correction comes when the vehicle may fire")


def _untimely(replay: TourReplay, flight: VehicleReplay) -> Iterator[str]:
    step, times = replay.mission.step, [each.time for each in flight.plan.guidance]
    slack = STEP_TOLERANCE * step
    for time, earlier in zip(times, [-np.inf, *times], strict=False):
        on_grid = abs(time - step * round(time / step)) <= slack
        if not (on_grid and max(earlier + step / 2, -slack) < time < replay.mission.duration + slack):
            yield f"corrects at {time:.10g} s, which is no later grid time"
        elif any(start + slack < time < end - slack for start, end in flight.vehicle.no_burn):
            yield f"corrects at {time:.10g} s, within a no_burn"


def _too_small(replay: TourReplay, flight: VehicleReplay) -> Iterator[str]:
    """A correction may be of any size, so each thruster that gives it must already give `min_burn`."""
    if least := flight.vehicle.min_burn:
        times, amounts = given_by_thrusters(replay.mission, flight)
        for each in flight.plan.guidance:
            planned = amounts[np.abs(times - each.time) < replay.mission.step / 2].max(axis=0, initial=0)
            if (np.any(each.gain, axis=1) & ~(planned >= least)).any():
                yield f"corrects at {each.time:.10g} s with a thruster that may give less than its min_burn"


def _too_many(replay: TourReplay, flight: VehicleReplay) -> Iterator[str]:
    """Within a stay, a correction is part of the hold."""
    vehicle, half = flight.vehicle, replay.mission.step / 2
    if not vehicle.counts_firings:
        return
    planned = counted_firings(replay.mission, flight)
    extra = [
        (each.time, each.time)
        for each in flight.plan.guidance
        if not any(abs(each.time - start) < half for start, _ in planned)
        and not any(visit.start < each.time + half < visit.end for visit in flight.plan.visits)
    ]
    if extra and vehicle.max_burns is not None and len(planned + extra) > vehicle.max_burns:
        yield f"has {len(planned + extra)} firings with its corrections, above its max_burns"
    for one, other in pairwise(sorted(planned + extra)) if vehicle.min_coast else ():
        short = other[0] - one[1] < (vehicle.min_coast or 0.0) - STEP_TOLERANCE * replay.mission.step
        if short and (one in extra or other in extra):
            yield f"coasts for less than its min_coast from {one[1]:.10g} s, for a correction"


def _impinging(replay: TourReplay, flight: VehicleReplay) -> Iterator[str]:
    """The exhaust may go either way along each axis that corrects, or any way if it is steered."""
    mission, vehicle = replay.mission, flight.vehicle
    if not vehicle.plume:
        return
    times, cone = np.array([each.time for each in flight.plan.guidance]), vehicle.plume.cone
    firing = np.any([each.gain for each in flight.plan.guidance], axis=2)
    for index in mission.plume_zones(vehicle):
        zone = mission.keep_out[index]
        apexes = flight.path.positions(times) - replay.zone_path(zone).positions(times)
        gaps = zone.clearance(apexes) - cone.slant
        rows, axes = np.nonzero(
            firing & (zone_applies(mission, index, flight.plan, times) & (gaps < 0))[:, None]
        )
        clearances = gaps[rows]
        if vehicle.fuel_norm == "l1":
            either_way = (cone.clearance(zone, apexes[rows], sign * np.eye(3)[axes]) for sign in (1, -1))
            clearances = np.minimum(*either_way)
        for time in np.unique(times[rows[~(clearances >= -position_tolerance(mission))]]):
            yield f"corrects at {time:.10g} s, where its plume may touch keep_out[{index}]"

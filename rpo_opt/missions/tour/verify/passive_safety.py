"""Passive safety: where a vehicle would drift if its thrust were lost."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.verdict import Check
from rpo_opt.geometry.minimum import Extreme
from rpo_opt.geometry.zones import Zone
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.verify.replay import (
    TourReplay,
    VehicleReplay,
    corrected_for,
    fly_drifts,
    fly_zone,
)
from rpo_opt.missions.tour.verify.tolerances import position_tolerance
from rpo_opt.verification.checks import STEP_TOLERANCE, clearance_text
from rpo_opt.verification.drifts import least_clearance
from rpo_opt.verification.replay import Trajectory


def check_passive_safety(replay: TourReplay) -> Check | None:
    """Free drift from any grid time stays out of every zone. Unless required, this only reports."""
    mission = replay.mission
    if not mission.keep_out:
        return Check("passive_safety", True, "there are no zones") if mission.passive_safety else None
    horizon, tolerance = mission.passive_safety or mission.orbit.period, position_tolerance(mission)
    losses = [
        (flight.vehicle.name, *loss)
        for flight in replay.vehicles
        for loss in _losses(mission, flight, horizon)
    ]
    names, times, states = zip(*losses, strict=True)
    centres = [fly_zone(mission, zone, mission.duration + horizon) for zone in mission.keep_out]
    approaches = [
        least_clearance(
            _clearance(zone, centre), fly_drifts(mission, corrected_for(mission), times, states, horizon)
        )
        for zone, centre in zip(mission.keep_out, centres, strict=True)
    ]
    index = int(np.argmin([approach.value for approach in approaches]))
    worst = approaches[index]
    safe = worst.value >= -tolerance
    span = f"{horizon:.6g} s" if mission.passive_safety else "one orbit (not required)"
    detail = (
        f"free drift {'stays out of the zones for' if safe else 'enters a zone within'} {span}; at worst, "
        f'"{names[worst.drift]}" loses thrust at {times[worst.drift]:.10g} s, and for keep_out[{index}] is '
        f"{clearance_text(Extreme(worst.value, worst.time), tolerance)}"
    )
    return Check("passive_safety", safe or not mission.passive_safety, detail)


def _clearance(zone: Zone, centre: Trajectory) -> Callable[[Floats, Floats], Floats]:
    if zone.attached_to is None:
        return lambda _, positions: zone.clearance(positions - zone.center)
    return lambda times, positions: zone.clearance(positions - centre.positions(times))


def _losses(mission: Tour, flight: VehicleReplay, horizon: float) -> Iterator[tuple[float, Floats]]:
    """Times and states whose drifts cover those from every grid time, before and after each impulse.

    All drifts from one coast follow one path, so its two ends and a start in every `horizon` are enough.
    """
    path, grid = flight.path, np.linspace(0, mission.duration, mission.steps + 1)
    needed = np.zeros(len(grid), dtype=bool)
    needed[:: max(1, math.floor(horizon / mission.step))] = needed[-1] = True
    for burn in flight.plan.burns:
        needed[math.floor(burn.start / mission.step) : math.ceil(burn.end / mission.step) + 1] = True
    for step in {round(impulse.time / mission.step) for impulse in flight.plan.impulses}:
        needed[step] = False
        for state in path.instant_states(grid[step], STEP_TOLERANCE * mission.step):
            yield grid[step], state
    yield from zip(grid[needed], path.states(grid[needed]), strict=True)

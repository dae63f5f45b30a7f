"""Passive safety: where a vehicle would drift if its thrust were lost."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.verdict import Check
from rpo_opt.geometry.minimum import Extreme
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.verify.replay import TourReplay, VehicleReplay, position_tolerance
from rpo_opt.missions.tour.verify.zones import approaches_of, outside_corridors
from rpo_opt.verification.checks import STEP_TOLERANCE, clearance_text
from rpo_opt.verification.drifts import NOWHERE, batches, least_clearance


class ThrustLoss(NamedTuple):
    """Who loses thrust, when and in what state; and the drift's closest approach to the zone so numbered."""

    vehicle: str
    time: float
    state: Floats
    zone: int
    closest: Extreme


def check_passive_safety(replay: TourReplay) -> Check | None:
    """Free drift from any grid time stays out of every zone. Unless required, this only reports."""
    mission = replay.mission
    if not mission.keep_out:
        return Check("passive_safety", True, "there are no zones") if mission.passive_safety else None
    if (worst := worst_loss(replay)) is None:
        return Check(
            "passive_safety", True, "no zone applies to any free drift", bool(mission.passive_safety)
        )
    tolerance = position_tolerance(mission)
    safe = worst.closest.value >= -tolerance
    span = f"{mission.passive_safety:.6g} s" if mission.passive_safety else "one orbit (not required)"
    detail = (
        f"free drift {'stays out of the zones for' if safe else 'enters a zone within'} {span}; at worst, "
        f'"{worst.vehicle}" loses thrust at {worst.time:.10g} s, and for keep_out[{worst.zone}] is '
        f"{clearance_text(worst.closest, tolerance)}"
    )
    return Check("passive_safety", safe or not mission.passive_safety, detail, bool(mission.passive_safety))


def worst_loss(replay: TourReplay) -> ThrustLoss | None:
    """The loss of thrust whose drift comes nearest a zone: within `passive_safety`, or else one orbit.

    None if no zone applies. One does within its window, unless the drift begins in a corridor through it.
    """
    mission, found = replay.mission, []
    horizon = mission.passive_safety or mission.orbit.period
    # Vehicles that the forces treat alike drift in one batch.
    groups: dict[object, list[tuple[str, float, Floats, Flags]]] = {}
    for each in replay.vehicles:
        times, states, within = zip(*_losses(mission, each, horizon), strict=True)
        zones = range(len(mission.keep_out))
        counted = np.array(
            [outside_corridors(mission, index, each.plan, np.array(within)) for index in zones]
        )
        own = zip(repeat(each.vehicle.name), times, states, counted.T, strict=False)
        groups.setdefault(replay.truth and each.vehicle.exposure, []).extend(own)
    for losses in groups.values():
        names, times, states, counts = zip(*losses, strict=True)
        closest, counted = [NOWHERE] * len(mission.keep_out), np.array(counts)
        for batch in batches(replay.propagator.drifts(times, states, horizon, names[0])):
            for index, zone in enumerate(mission.keep_out):
                stretches = batch.during(*zone.span, counted[batch.drifts, index])
                closest[index] = least_clearance(partial(replay.clearance, zone), [stretches], closest[index])
        found += [
            ThrustLoss(*losses[drift][:3], index, Extreme(value, time))
            for index, (value, time, drift) in enumerate(closest)
            if value != np.inf
        ]
    return found[np.argmin([loss.closest.value for loss in found])] if found else None


def _losses(mission: Tour, flight: VehicleReplay, horizon: float) -> Iterator[tuple[float, Floats, float]]:
    """Times and states whose drifts cover those from every grid time, before and after each impulse.

    Each comes with a time in the step that it belongs to: a state before an impulse ends the step before.
    All drifts from one coast follow one path, so its two ends and a start in every `horizon` are enough.
    """
    path, grid = flight.path, np.linspace(0, mission.duration, mission.steps + 1)
    needed = np.zeros(len(grid), dtype=bool)
    needed[:: max(1, math.floor(horizon / mission.step))] = needed[-1] = True
    for each in approaches_of(mission, flight.plan):
        if each.keys.through:
            needed[[max(round(each.begins / mission.step) - 1, 0), round(each.arrival / mission.step)]] = True
    for burn in flight.plan.burns:
        needed[math.floor(burn.start / mission.step) : math.ceil(burn.end / mission.step) + 1] = True
    for step in {round(impulse.time / mission.step) for impulse in flight.plan.impulses}:
        needed[step] = False
        for order, state in enumerate(path.instant_states(grid[step], STEP_TOLERANCE * mission.step)):
            yield grid[step], state, grid[step if order else max(step - 1, 0)]
    yield from zip(grid[needed], path.states(grid[needed]), grid[needed], strict=True)

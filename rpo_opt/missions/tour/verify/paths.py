"""The checks on where vehicles go, and how fast."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.verdict import Check
from rpo_opt.geometry.minimum import Extreme, greatest, least, least_during
from rpo_opt.geometry.zones import Zone
from rpo_opt.missions.tour.verify.replay import (
    TourReplay,
    VehicleReplay,
    match_tolerances,
    position_tolerance,
    velocity_tolerance,
)
from rpo_opt.missions.tour.verify.zones import zone_applies, zone_spans
from rpo_opt.verification.checks import (
    STEP_TOLERANCE,
    clearance_text,
    judge,
    judge_all,
    judge_within,
    listing,
)
from rpo_opt.verification.propagator import check_altitude
from rpo_opt.verification.replay import Trajectory


def check_end_state(replay: TourReplay) -> Check:
    """Each vehicle ends in the state required of it, whose velocity may be free."""
    mission = replay.mission
    misses = []
    for flight in replay.vehicles:
        if (required := flight.vehicle.end_state) is not None:
            state = flight.path.instant_states(mission.duration, STEP_TOLERANCE * mission.step)[-1]
            miss = state[: len(required)] - required
            what = f'"{flight.vehicle.name}" misses its end state'
            misses.append((what, math.hypot(*miss[:3]), math.hypot(*miss[3:])))
    return judge_within("end_state", misses, *match_tolerances(mission), "every end state is free")


def check_keep_out(replay: TourReplay) -> Check:
    """While a zone applies, no vehicle is inside at any instant or, if it asks no more, at a grid time."""
    mission = replay.mission
    grid = np.linspace(0, mission.duration, mission.steps + 1)
    tolerance = position_tolerance(mission)
    faults, passes = [], []
    for (index, zone), flight in product(enumerate(mission.keep_out), replay.vehicles):
        clearance = _clearance(replay, zone, flight.path)
        closest = enforced = least_during(
            clearance, zone_spans(mission, index, flight.plan, flight.path.breakpoints)
        )
        aside = ""
        if zone.enforce == "samples":
            enforced = least_during(
                clearance, np.column_stack([grid[zone_applies(mission, index, flight.plan, grid)]] * 2)
            )
            aside = f" (grid times only; between them, {clearance_text(closest, tolerance)})"
        who = f'"{flight.vehicle.name}" and keep_out[{index}]'
        text = f"{who}: {clearance_text(enforced, tolerance)}{aside}"
        passes.append((closest.value, text))
        if not enforced.value >= -tolerance:
            faults.append(text)
    return judge("keep_out", faults, listing([text for _, text in sorted(passes)]) or "there are no zones")


def check_max_range(replay: TourReplay) -> Check | None:
    """No vehicle is ever beyond `max_range` from the origin."""
    if (limit := replay.mission.max_range) is None:
        return None
    findings = []
    for flight in replay.vehicles:
        distance, time = _farthest(flight.path)
        text = f'"{flight.vehicle.name}" reaches {distance:.7g} of {limit:.7g} m at {time:.6g} s'
        findings.append((limit + position_tolerance(replay.mission) - distance, text))
    return judge_all("max_range", findings)


def check_max_speed(replay: TourReplay) -> Check | None:
    """No vehicle is ever faster in RTN than `max_speed`, even between two impulses at one time."""
    if (limit := replay.mission.max_speed) is None:
        return None
    findings = []
    for flight in replay.vehicles:
        speed, time = _fastest(flight.path)
        text = f'"{flight.vehicle.name}" reaches {speed:.7g} of {limit:.7g} m/s at {time:.6g} s'
        findings.append((limit + velocity_tolerance(replay.mission) - speed, text))
    return judge_all("max_speed", findings)


def check_min_altitude(replay: TourReplay) -> Check | None:
    """No vehicle is ever below `min_altitude` or, without it, the surface."""
    mission = replay.mission
    return check_altitude(replay.propagator, replay.paths, mission.min_altitude, position_tolerance(mission))


def check_min_separation(replay: TourReplay) -> Check | None:
    """No two vehicles are ever nearer than `min_separation`."""
    if (limit := replay.mission.min_separation) is None:
        return None
    findings = []
    for first, second in _close_pairs(replay.vehicles, limit) if len(replay.vehicles) > 1 else ():
        distance, time = _nearest(first.path, second.path)
        text = (
            f'"{first.vehicle.name}" and "{second.vehicle.name}" come within {distance:.7g} m '
            f"at {time:.6g} s, and must keep {limit:.7g} m apart"
        )
        findings.append((distance + position_tolerance(replay.mission) - limit, text))
    return judge_all("min_separation", findings, "there is only one vehicle")


def _close_pairs(vehicles: list[VehicleReplay], limit: float) -> list[tuple[VehicleReplay, VehicleReplay]]:
    """The pairs that may come within the limit, or nearest of all. NaN counts as close."""
    times = np.unique(np.concatenate([each.path.breakpoints for each in vehicles]))
    positions = np.array([each.path.positions(times) for each in vehicles])
    travels = np.array([each.path.travel(times) for each in vehicles])
    first, second = np.triu_indices(len(vehicles), 1)
    distances = np.array([length(positions[i] - positions[j]) for i, j in zip(first, second, strict=True)])
    far = (distances - travels[first] - travels[second]).min(axis=1) > max(limit, distances.min())
    return [(vehicles[i], vehicles[j]) for i, j in zip(first[~far], second[~far], strict=True)]


def _clearance(replay: TourReplay, zone: Zone, path: Trajectory) -> Callable[[Floats], Floats]:
    return lambda times: replay.clearance(zone, times, path.positions(times))


def _farthest(path: Trajectory) -> Extreme:
    return greatest(lambda times: np.linalg.norm(path.positions(times), axis=-1), path.breakpoints)


def _fastest(path: Trajectory) -> Extreme:
    jumps = np.unique([impulse.time for impulse in path.impulses])
    # The speed jumps at an impulse, so the piece before it is searched up to the last instant of its own.
    edges = np.union1d(path.breakpoints, np.nextafter(jumps, 0))
    fastest = greatest(lambda times: np.linalg.norm(path.states(times)[..., 3:], axis=-1), edges)
    for time in jumps:
        if (speed := np.linalg.norm(path.instant_states(time)[:, 3:], axis=1).max()) > fastest.value:
            fastest = Extreme(float(speed), float(time))
    return fastest


def _nearest(first: Trajectory, second: Trajectory) -> Extreme:
    return least(
        lambda times: np.linalg.norm(first.positions(times) - second.positions(times), axis=-1),
        np.union1d(first.breakpoints, second.breakpoints),
    )

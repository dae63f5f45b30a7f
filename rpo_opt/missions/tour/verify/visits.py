"""The checks on each visit: its match, its timing and its light."""

import math
from collections import Counter
from itertools import pairwise

from rpo_opt.core.arrays import Floats
from rpo_opt.core.verdict import Check
from rpo_opt.geometry.minimum import Extreme, greatest
from rpo_opt.missions.tour.verify.replay import Stay, TourReplay, match_tolerances
from rpo_opt.verification.checks import ANGLE_TOLERANCE, STEP_TOLERANCE, judge, judge_all, judge_within
from rpo_opt.verification.sky import angle_between


def check_visit_once(replay: TourReplay) -> Check:
    """Each target is visited exactly once or, if it has a reward, at most once."""
    counts = Counter(visit.target for flight in replay.vehicles for visit in flight.plan.visits)
    faults = [
        f'"{target.name}" is visited {counts[target.name]} times instead of once'
        for target in replay.mission.targets
        if counts[target.name] > 1 or (not counts[target.name] and target.reward is None)
    ]
    return judge(
        "visit_once", faults, f"{len(counts)} of {len(replay.mission.targets)} targets visited, each once"
    )


def check_visit_match(replay: TourReplay) -> Check:
    """A vehicle has the position and velocity of its visit point at every instant of a visit."""
    mission = replay.mission
    misses = [
        (
            f'"{stay.flight.vehicle.name}" misses "{stay.target.name}" (visit at {stay.visit.start:g} s)',
            *replay.stay_miss(stay.flight.vehicle.name, stay.visit),
        )
        for stay in replay.stays
    ]
    return judge_within("visit_match", misses, *match_tolerances(mission), "there are no visits")


def check_dwell(replay: TourReplay) -> Check:
    """Each visit lasts at least its target's dwell."""
    dwells = {target.name: target.dwell for target in replay.mission.targets}
    faults = [
        f'"{flight.vehicle.name}" stays {visit.end - visit.start:g} s at "{visit.target}", '
        f"which needs {dwells[visit.target]:g} s"
        for flight in replay.vehicles
        for visit in flight.plan.visits
        if not visit.end - visit.start >= dwells[visit.target] - STEP_TOLERANCE * replay.mission.step
    ]
    return judge("dwell", faults, "every stay is long enough")


def check_one_at_a_time(replay: TourReplay) -> Check:
    """No two visits by one vehicle share a grid time."""
    faults = [
        f'"{flight.vehicle.name}" visits both "{earlier.target}" and "{later.target}" at {later.start:g} s'
        for flight in replay.vehicles
        for earlier, later in pairwise(sorted(flight.plan.visits, key=lambda visit: visit.start))
        if not later.start - earlier.end > replay.mission.step / 2
    ]
    return judge("one_at_a_time", faults, "no vehicle's visits overlap")


def check_window(replay: TourReplay) -> Check | None:
    """Each stay lies wholly within its target's window."""
    findings = []
    for stay in replay.stays:
        if window := stay.target.window:
            start, end = stay.visit.start, stay.visit.end
            margin = min(start - window[0], window[1] - end) + STEP_TOLERANCE * replay.mission.step
            text = f"{stay} stays from {start:g} to {end:g} s; its window is {window[0]:g} to {window[1]:g} s"
            findings.append((margin, text))
    return judge_all("window", findings) if findings else None


def check_order(replay: TourReplay) -> Check | None:
    """A stay begins at least a step after the end of each that it must follow."""
    findings = [
        (
            later.visit.start - earlier.visit.end - replay.mission.step / 2,
            f'"{later.target.name}" begins at {later.visit.start:g} s, and must follow '
            f'"{earlier.target.name}", which ends at {earlier.visit.end:g} s',
        )
        for later in replay.stays
        for earlier in replay.stays
        if earlier.target.name in later.target.after
    ]
    return judge_all("order", findings) if findings else None


def check_served_by(replay: TourReplay) -> Check | None:
    """A target that names its vehicles is visited by one of them."""
    choosy = [stay for stay in replay.stays if stay.target.vehicles]
    faults = [
        f'"{stay.flight.vehicle.name}" may not serve "{stay.target.name}"'
        for stay in choosy
        if stay.flight.vehicle.name not in stay.target.vehicles
    ]
    return judge("served_by", faults, "each target is served by a vehicle that it allows") if choosy else None


def check_sun_angle(replay: TourReplay) -> Check | None:
    """Throughout a stay, the Sun is within `max_sun_angle` of the direction from which the target is seen."""
    findings = []
    for stay in replay.stays:
        if (limit := stay.target.max_sun_angle) is not None:
            angle, time = _widest_sun_angle(replay, stay)
            text = (
                f"{stay} has the Sun at {math.degrees(angle):.6g} of {math.degrees(limit):.6g} deg "
                f"at {time:.6g} s"
            )
            findings.append((limit + ANGLE_TOLERANCE - angle, text))
    return judge_all("sun_angle", findings) if findings else None


def check_eclipse(replay: TourReplay) -> Check | None:
    """With an epoch, a target that has a `max_sun_angle` is in full sunlight throughout its stay."""
    findings = []
    for stay in replay.stays:
        if replay.mission.epoch and stay.target.max_sun_angle is not None:
            depth, time = _deepest_shadow(replay, stay)
            where = "in sunlight" if depth <= ANGLE_TOLERANCE else f"in the Earth's shadow at {time:.6g} s"
            findings.append((ANGLE_TOLERANCE - depth, f"{stay} is {where}"))
    return judge_all("eclipse", findings) if findings else None


def _widest_sun_angle(replay: TourReplay, stay: Stay) -> Extreme:
    def angles(times: Floats) -> Floats:
        view = stay.target.offset if any(stay.target.offset) else stay.point.positions(times)
        return angle_between(replay.sky.sun(times, replay.mission.sun), view)

    return greatest(angles, stay.breakpoints(stay.visit.start, stay.visit.end))


def _deepest_shadow(replay: TourReplay, stay: Stay) -> Extreme:
    def depths(times: Floats) -> Floats:
        return replay.sky.shadow(times, stay.point.positions(times) - stay.target.offset)

    return greatest(depths, stay.breakpoints(stay.visit.start, stay.visit.end))

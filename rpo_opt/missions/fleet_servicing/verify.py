"""Check a fleet's plan against its replay. Every comparison is written so that NaN fails it."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, Visit
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.geometry.minimum import greatest, least
from rpo_opt.missions.fleet_servicing.mission import FleetServicing, depth_in
from rpo_opt.missions.fleet_servicing.replay import FleetReplay, schedule_faults
from rpo_opt.verification import checks as judging
from rpo_opt.verification.checks import (
    LIMIT_TOLERANCE,
    TIME_TOLERANCE,
    agrees,
    clearance_text,
    judge,
    judge_all,
    judge_objective,
    judge_within,
    verdict,
)
from rpo_opt.verification.schedule import delta_v

LEAST_MASS_TOLERANCE = 1e-12  # kg


def verify(mission: FleetServicing, plan: Plan) -> Verdict:
    """Fly the plan and check every constraint. A plan that fails `schedule` is checked no further."""
    faults = list(schedule_faults(mission, plan))
    schedule = judge("schedule", faults, "no site is served twice, and all ends within the duration")
    return verdict(schedule, lambda: _checks(FleetReplay(mission, plan)))


def _checks(replay: FleetReplay) -> Iterator[Check | None]:
    mission, spent = replay.mission, [delta_v(part, burn_norm=1) for part in replay.parts]
    burnt = [vehicle.burnt(speed) for vehicle, speed in zip(mission.vehicles, spent, strict=True)]
    yield _check_tools(replay)
    yield _check_visits(replay)
    yield _check_keep_out(replay)
    yield _check_separation(replay)
    yield replay.check_surface()
    yield _check_speed(replay)
    yield _check_arrivals(replay)
    yield _check_ends(replay)
    yield _check_tanks(mission, burnt)
    yield _check_budget(mission, burnt)
    flown = replay.makespan if mission.minimize == "makespan" else sum(burnt)
    spending = zip(replay.parts, spent, burnt, strict=True)
    yield judge_objective(
        replay.plan, flown, f"the {mission.minimize} is", spending, slack=LEAST_MASS_TOLERANCE
    )
    yield _check_details(replay, replay.plan, burnt)


def _check_tools(replay: FleetReplay) -> Check:
    faults, slack = [], TIME_TOLERANCE * replay.mission.duration
    for vehicle, part in zip(replay.mission.vehicles, replay.parts, strict=True):
        for visit in part.visits:
            needed, stay = vehicle.tools.get(replay.sites[visit.target].task), visit.end - visit.start
            if needed is None:
                faults.append(f"{shown(vehicle.name)} has no tool for {shown(visit.target)}")
            elif not stay >= needed - min(slack, needed / 2):
                faults.append(f"the visit to {shown(visit.target)} lasts {stay:.10g} s of {needed:.10g} s")
    return judge("tools", faults, "every visit has its tool, and lasts the tool's time")


def _miss(replay: FleetReplay, vehicle: int, visit: Visit) -> tuple[str, float, float]:
    """The greatest distance from the site, and speed, during a visit."""
    wanted = (*replay.sites[visit.target].position, 0, 0, 0)

    def size(part: slice, times: Floats) -> Floats:
        return np.asarray(np.linalg.norm((replay.paths[vehicle].states(times) - wanted)[..., part], axis=-1))

    # The impulses of arrival and departure fall on the visit's two ends.
    slack = min(TIME_TOLERANCE * replay.mission.duration, (visit.end - visit.start) / 4)
    distance = greatest(partial(size, slice(3)), replay.knots(visit.start, visit.end, vehicle))
    speed = greatest(
        partial(size, slice(3, 6)), replay.knots(visit.start + slack, visit.end - slack, vehicle)
    )
    return f"{shown(replay.parts[vehicle].name)} misses {shown(visit.target)}", distance.value, speed.value


def _check_visits(replay: FleetReplay) -> Check:
    mission, scale = replay.mission, replay.mission.length_scale
    misses = [_miss(replay, index, visit) for index, part in enumerate(replay.parts) for visit in part.visits]
    speed = judging.allowed_speed(scale, mission.duration, mission.orbit.rate)
    return judge_within("visits", misses, judging.allowed_distance(scale), speed)


def _zone_findings(replay: FleetReplay, index: int, number: int) -> Iterator[tuple[float, str]]:
    vehicle, zone = replay.mission.vehicles[index], replay.mission.keep_out[number]
    allowed, clearance = (
        judging.allowed_distance(replay.mission.length_scale),
        partial(replay.clearance, index, zone),
    )
    who, start = f"{shown(vehicle.name)} and keep_out[{number}]", 0.0
    if depth := depth_in(zone, vehicle.position):
        out = replay.exit_time(index, zone)
        start = replay.end if out is None else out
        deepest = least(clearance, replay.knots(0, start, index))
        leaving = "never out" if out is None else f"out at {out:.6g} s"
        text = f"{who}: starts {depth:.4g} m inside, is at most {-deepest.value:.4g} m inside, and {leaving}"
        yield deepest.value + depth + allowed, text
        if out is None and not vehicle.safe_drift:
            return
    closest = least(clearance, replay.knots(start, replay.horizons[index], index))
    yield closest.value + allowed, f"{who}: {clearance_text(closest, allowed)}"


def _check_keep_out(replay: FleetReplay) -> Check | None:
    findings = [
        finding
        for index in range(len(replay.parts))
        for number in range(len(replay.mission.keep_out))
        for finding in _zone_findings(replay, index, number)
    ]
    return judge_all("keep_out", findings) if findings else None


def _check_separation(replay: FleetReplay) -> Check | None:
    if (limit := replay.mission.min_separation) is None:
        return None
    findings, allowed = [], min(judging.allowed_distance(replay.mission.length_scale), limit / 2)
    for pair in combinations(range(len(replay.parts)), 2):
        until = min(replay.horizons[index] for index in pair)
        closest = least(partial(replay.distance, *pair), replay.knots(0, until, *pair))
        names = " and ".join(shown(replay.parts[index].name) for index in pair)
        text = f"{names} are {closest.value:.6g} m apart at {closest.time:.6g} s"
        findings.append((closest.value - limit + allowed, text))
    return judge_all("min_separation", findings, "there is one vehicle")


def _check_speed(replay: FleetReplay) -> Check | None:
    if (limit := replay.mission.max_speed) is None:
        return None
    findings = []
    for index, part in enumerate(replay.parts):
        top = greatest(partial(replay.speed, index), replay.knots(0, replay.end, index))
        text = f"{shown(part.name)} flies at {top.value:.6g} m/s at {top.time:.6g} s, of {limit:.6g} m/s"
        findings.append((limit * (1 + LIMIT_TOLERANCE) - top.value, text))
    return judge_all("max_speed", findings)


def _check_arrivals(replay: FleetReplay) -> Check | None:
    if (limit := replay.mission.max_arrival_impulse) is None:
        return None
    findings, slack = [], TIME_TOLERANCE * replay.mission.duration
    for part, path in zip(replay.parts, replay.paths, strict=True):
        for visit in part.visits:
            # The servicer is then at rest, so its speed just before is all that the impulses there take off.
            speed = math.hypot(*path.instant_states(visit.start, slack)[0, 3:])
            text = f"{shown(part.name)} reaches {shown(visit.target)} at {speed:.6g} m/s, of {limit:.6g} m/s"
            findings.append((limit * (1 + LIMIT_TOLERANCE) - speed, text))
    return judge_all("max_arrival_impulse", findings)


def _check_ends(replay: FleetReplay) -> Check | None:
    mission, scale, misses = replay.mission, replay.mission.length_scale, []
    for vehicle, path, last in zip(mission.vehicles, replay.paths, replay.lasts, strict=True):
        if vehicle.end:
            miss = path.states(last) - vehicle.end.state
            misses.append(
                (f"{shown(vehicle.name)} misses its end", math.hypot(*miss[:3]), math.hypot(*miss[3:]))
            )
    speed = judging.allowed_speed(scale, mission.duration, mission.orbit.rate)
    return judge_within("end", misses, judging.allowed_distance(scale), speed) if misses else None


def _spare(burnt: float, limit: float) -> float:
    return limit * (1 + LIMIT_TOLERANCE) + LEAST_MASS_TOLERANCE - burnt


def _check_tanks(mission: FleetServicing, burnt: list[float]) -> Check:
    findings = [
        (_spare(mass, each.propellant), f"{shown(each.name)} burns {mass:.6g} kg of {each.propellant:.6g} kg")
        for each, mass in zip(mission.vehicles, burnt, strict=True)
    ]
    return judge_all("tanks", findings)


def _check_budget(mission: FleetServicing, burnt: list[float]) -> Check | None:
    if (budget := mission.propellant_budget) is None:
        return None
    text = f"the fleet burns {sum(burnt):.6g} kg of {budget:.6g} kg"
    return judge_all("propellant_budget", [(_spare(sum(burnt), budget), text)])


def _check_details(replay: FleetReplay, plan: Plan, burnt: list[float]) -> Check | None:
    if not plan.details:
        return None
    served = {visit.target for part in replay.parts for visit in part.visits}
    value = sum(site.value for name, site in replay.sites.items() if name in served)
    faults = [
        f"the {key} is {flown:.10g}, not {shown(plan.details[key])}"
        for key, flown in (("value", value), ("makespan", replay.makespan), ("propellant", sum(burnt)))
        if key in plan.details and not agrees(plan.details[key], flown, LEAST_MASS_TOLERANCE)
    ]
    stated = plan.details.get("unserved")
    if "unserved" in plan.details and not (
        isinstance(stated, dict) and set(stated) == set(replay.sites) - served
    ):
        faults.append("the sites stated as unserved are not those left out")
    return judge(
        "details", faults, f"{len(served)} of {len(replay.sites)} sites are served, worth {value:.10g}"
    )

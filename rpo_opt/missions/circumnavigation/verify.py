"""Check a circumnavigation plan against its replay. Every comparison is written so that NaN fails it."""

import math
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, Visit, vehicle_tables
from rpo_opt.core.report import Report, Table
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.dynamics.sun import eclipse_remarks
from rpo_opt.geometry.minimum import minima
from rpo_opt.missions.circumnavigation.mission import Circled, Circumnavigation
from rpo_opt.missions.circumnavigation.replay import CirclingReplay, schedule_faults
from rpo_opt.verification import checks as judging
from rpo_opt.verification.checks import (
    TIME_TOLERANCE,
    each_of,
    judge,
    judge_all,
    judge_objective,
    judge_within,
    verdict,
)
from rpo_opt.verification.propagator import extreme_distance
from rpo_opt.verification.schedule import delta_v

# However large the scene, an ellipse is held to this share of its own size.
ELLIPSE_TOLERANCE = 1e-3


def verify(mission: Circumnavigation, plan: Plan) -> Verdict:
    """Fly the plan and check every constraint. A plan that fails `schedule` is checked no further."""
    schedule = judge("schedule", list(schedule_faults(mission, plan)), "each target is visited once, in turn")
    checks = (
        _check_end_state,
        _check_dwell,
        _check_ellipse,
        _check_drift,
        _check_sun_angle,
        _check_eclipse,
        _check_min_distance,
        CirclingReplay.check_surface,
        _check_entries,
        _check_objective,
    )
    return verdict(schedule, lambda: each_of(checks, CirclingReplay(mission, plan)))


def remarks(mission: Circumnavigation, plan: Plan) -> list[tuple[str, str]]:
    """What the plan's summary says of eclipses."""
    return eclipse_remarks(mission.orbit, mission.epoch, mission.duration)


def tables(mission: Circumnavigation, plan: Plan) -> Report:
    """The vehicle's visits and manoeuvres and, if the plan can be flown, each dwell's length and entry."""
    if any(schedule_faults(mission, plan)):
        return vehicle_tables(plan)
    with np.errstate(all="ignore"):
        replay = CirclingReplay(mission, plan)
        entries = [replay.entry(visit) for visit in replay.visits]
    rows = [
        (visit.target, f"{visit.end - visit.start:.7g}", *map(_degrees, entry))
        for visit, entry in zip(replay.visits, entries, strict=True)
    ]
    header = ("Target", "Dwell (s)", "Phase (deg)", "Cross-track phase (deg)", "Sun angle (deg)")
    return [*vehicle_tables(plan), Table("Entries", header, rows, text_columns=1)]


def _degrees(angle: float | None) -> str:
    return "none" if angle is None else f"{math.degrees(angle):.2f}"


def _scale(mission: Circumnavigation) -> float:
    """The size of the scene in metres."""
    bodies, rate = (*mission.vehicles, *mission.targets), mission.orbit.rate
    sizes = [max(math.hypot(*body.position), math.hypot(*body.velocity) / rate) for body in bodies]
    return max(*sizes, *(mission.reach(target) for target in mission.targets))


def _allowed(mission: Circumnavigation, target: Circled) -> float:
    return min(judging.allowed_distance(_scale(mission)), ELLIPSE_TOLERANCE * target.ellipse)


def _check_end_state(replay: CirclingReplay) -> Check:
    mission, scale = replay.mission, _scale(replay.mission)
    miss = replay.vehicle.states(mission.duration) - mission.vehicles[0].state
    misses = [("the vehicle misses its start state", math.hypot(*miss[:3]), math.hypot(*miss[3:]))]
    speed = judging.allowed_speed(scale, mission.duration, mission.orbit.rate)
    return judge_within("end_state", misses, judging.allowed_distance(scale), speed)


def _check_dwell(replay: CirclingReplay) -> Check:
    faults, slack = [], TIME_TOLERANCE * replay.mission.duration
    for visit in replay.visits:
        target, dwell = replay.targets[visit.target], visit.end - visit.start
        if not target.min_dwell - slack <= dwell <= (target.max_dwell or math.inf) + slack:
            faults.append(f"the dwell of {dwell:.10g} s at {shown(target.name)} is outside its bounds")
        if any(visit.start < impulse.time < visit.end for impulse in replay.part.impulses):
            faults.append(f"an impulse falls within the dwell at {shown(target.name)}")
    return judge("dwell", faults, "every dwell is a coast, within its bounds")


def _off_ellipse(replay: CirclingReplay, visit: Visit, times: Floats) -> Floats:
    """The distance from the point that runs round the stated ellipse, once an orbit, from the entry."""
    target, entry, (states, factors, turned) = (
        replay.targets[visit.target],
        replay.entry(visit),
        replay.scaled(visit, times),
    )
    phase, cross = entry.phase + turned, (entry.cross_track_phase or 0.0) + turned
    wanted = np.stack([-np.cos(phase) / 2, np.sin(phase), np.sin(cross)], axis=-1)
    wanted *= (target.ellipse, target.ellipse, target.cross_track)
    return np.asarray(np.linalg.norm(factors * (states[..., :3] - wanted), axis=-1))


def _widest(replay: CirclingReplay, visit: Visit, harmless: float) -> float:
    """The greatest distance from the ellipse. Where it is surely `harmless`, the samples are not refined."""
    spans = sliding_window_view(replay.knots(visit.start, visit.end), 2)
    return -float(
        minima(lambda _, times: -_off_ellipse(replay, visit, times), spans, below=-harmless)[0].min()
    )


def _check_ellipse(replay: CirclingReplay) -> Check:
    findings = []
    for visit in replay.visits:
        target = replay.targets[visit.target]
        exact = _allowed(replay.mission, target)
        allowed = exact + replay.mission.distortion(target)
        worst = _widest(replay, visit, allowed / 2)
        text = f"{worst:.2g} m off the ellipse round {shown(target.name)} ({allowed:.2g} m allowed)"
        findings.append((allowed - worst, text))
        # A short dwell has no time to show a wrong velocity.
        entry, state = replay.entry(visit), replay.scaled(visit, visit.start)[0]
        radial = state[3] - target.ellipse / 2 * math.sin(entry.phase)
        height = math.hypot(state[2], state[5]) - target.cross_track
        if not (miss := math.hypot(radial, height)) <= allowed:
            findings.append(
                (-math.inf, f"the entry at {shown(target.name)} is on an ellipse {miss:.2g} m off")
            )
    return judge_all("ellipse", findings)


def _check_drift(replay: CirclingReplay) -> Check:
    findings, orbit = [], replay.mission.orbit
    for visit in replay.visits:
        own, other = (
            replay.period_rate(path, visit.start) for path in (replay.vehicle, replay.objects[visit.target])
        )
        drift = abs(own - other) * orbit.size * orbit.period
        allowed = _allowed(replay.mission, replay.targets[visit.target])
        findings.append((allowed - drift, f"{drift:.2g} m an orbit from {shown(visit.target)}"))
    return judge_all("drift", findings)


def _check_sun_angle(replay: CirclingReplay) -> Check | None:
    findings = []
    for visit in replay.visits:
        limit, angle = replay.targets[visit.target].max_sun_angle, replay.entry(visit).sun_angle
        if limit is not None and angle is not None:
            text = f"{math.degrees(angle):.5g} deg of {math.degrees(limit):.5g} at {shown(visit.target)}"
            findings.append((limit + judging.ANGLE_TOLERANCE - angle, text))
    return judge_all("sun_angle", findings) if findings else None


def _check_eclipse(replay: CirclingReplay) -> Check | None:
    findings, mission = [], replay.mission
    for visit in replay.visits if mission.epoch and mission.shadow else ():
        if replay.targets[visit.target].max_sun_angle is not None:
            spare = judging.ANGLE_TOLERANCE - float(replay.shadow(visit.target, visit.start))
            where = "sunlight" if spare >= 0 else "the Earth's shadow"
            findings.append((spare, f"{shown(visit.target)} is entered in {where}"))
    return judge_all("eclipse", findings) if findings else None


def _check_min_distance(replay: CirclingReplay) -> Check | None:
    if (limit := replay.mission.min_distance) is None:
        return None
    findings = []
    spans = np.vstack(
        [sliding_window_view(replay.knots(*leg).repeat(1 + (leg[0] == leg[1])), 2) for leg in replay.legs]
    )
    ends = replay.vehicle.states(spans)
    for name in replay.targets:
        closest = extreme_distance(
            partial(replay.distance, name), spans, ends - replay.objects[name].states(spans)
        )
        text = f"{closest.value:.6g} m from {shown(name)} at {closest.time:.6g} s"
        findings.append((closest.value - limit * (1 - judging.LIMIT_TOLERANCE), text))
    return judge_all("min_distance", findings)


def _check_entries(replay: CirclingReplay) -> Check | None:
    if "entries" not in replay.plan.details:
        return None
    entries, faults = replay.plan.details["entries"], []
    for visit in replay.visits:
        stated = entries.get(visit.target) if isinstance(entries, dict) else None
        for key, flown in replay.entry(visit)._asdict().items():
            if not (isinstance(stated, dict) and _same_angle(stated.get(key), flown)):
                faults.append(f"the {key} stated for {shown(visit.target)} is not the one flown")
    return judge("entries", faults, "the stated phases and Sun angles are those flown")


def _same_angle(stated: object, flown: float | None) -> bool:
    if flown is None or not isinstance(stated, int | float) or not abs(stated) <= math.tau:
        return stated is None and flown is None
    return abs((stated - flown + math.pi) % math.tau - math.pi) <= 10 * ELLIPSE_TOLERANCE


def _check_objective(replay: CirclingReplay) -> Check:
    spent = delta_v(replay.part)
    return judge_objective(
        replay.plan, spent, "the impulses sum to", [(replay.part, spent, None)], provable=False
    )

"""Check a tour's plan against its replay, one function for each family of constraints.

Every comparison is written so that NaN fails it. The check of an optional key gives None if it is not set.
"""

from collections.abc import Callable

import numpy as np

from rpo_opt.core.plan import Plan, vehicle_tables
from rpo_opt.core.report import Report
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.dynamics.sun import eclipse_remarks
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.verify import approach, engines, guidance, paths, plume, risk, visits
from rpo_opt.missions.tour.verify.passive_safety import check_passive_safety
from rpo_opt.missions.tour.verify.replay import Scene, TourReplay, corrected_for, schedule_faults
from rpo_opt.verification.checks import each_of, judge, verdict

# In the order of the verdict. A constraint from outside the package appends its own.
CHECKS: list[Callable[[TourReplay], Check | None]] = [
    paths.check_end_state,
    engines.check_thrust_limit,
    engines.check_min_burn,
    engines.check_no_burn,
    engines.check_max_burns,
    engines.check_min_coast,
    engines.check_delta_v_budget,
    visits.check_visit_once,
    visits.check_visit_match,
    visits.check_dwell,
    visits.check_one_at_a_time,
    visits.check_window,
    visits.check_order,
    visits.check_served_by,
    visits.check_sun_angle,
    visits.check_eclipse,
    approach.check_approach,
    approach.check_approach_speed,
    paths.check_keep_out,
    plume.check_plume,
    paths.check_max_range,
    paths.check_max_speed,
    paths.check_min_altitude,
    paths.check_min_separation,
    check_passive_safety,
    engines.check_propellant,
    engines.check_objective,
    guidance.check_guidance,
    risk.check_risk,
]


def verify(mission: Tour, plan: Plan) -> Verdict:
    """Fly the plan and check every constraint. A plan that fails `schedule` is checked no further."""
    return _judged(mission, plan, CHECKS)


def enforce(mission: Tour, plan: Plan) -> Verdict:
    """The same without a passive safety that is not required, which saves most of the time."""
    skipped = None if mission.passive_safety else check_passive_safety
    return _judged(mission, plan, [each for each in CHECKS if each is not skipped])


def _judged(mission: Tour, plan: Plan, checks: list[Callable[[TourReplay], Check | None]]) -> Verdict:
    schedule = judge("schedule", list(schedule_faults(mission, plan)), "all names and times fit the mission")
    return verdict(schedule, lambda: each_of(checks, TourReplay(mission, plan)))


def remarks(mission: Tour, plan: Plan) -> list[tuple[str, str]]:
    """What the plan's summary says of the targets left out, of eclipses and of passive safety."""
    origin = Scene(mission, corrected_for(mission)).propagator.origin
    eclipses = eclipse_remarks(mission.orbit, mission.epoch, mission.duration, origin)
    visited = {visit.target for part in plan.vehicles for visit in part.visits}
    left_out = ", ".join(each.name for each in mission.targets if plan.found and each.name not in visited)
    return [("Left out", left_out)] * bool(left_out) + eclipses + _safety(mission, plan)


def tables(mission: Tour, plan: Plan) -> Report:
    """Each vehicle's visits and manoeuvres, after the figures of its flights under any errors."""
    flies = mission.errors and not any(schedule_faults(mission, plan))
    return (risk.risk_tables(mission, plan) if flies else []) + vehicle_tables(plan)


def _safety(mission: Tour, plan: Plan) -> list[tuple[str, str]]:
    """Nothing without zones, or without a plan that can be flown."""
    if not mission.keep_out or any(schedule_faults(mission, plan)):
        return []
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        check = check_passive_safety(TourReplay(mission, plan))
    return [("Passive safety", check.detail)] if check else []

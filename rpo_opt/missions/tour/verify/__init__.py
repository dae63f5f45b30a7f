"""Check a tour's plan against its replay, one function for each family of constraints.

Every comparison is written so that NaN fails it. The check of an optional key gives None if it is not set.
"""

from functools import partial

import numpy as np

from rpo_opt.core.plan import Plan
from rpo_opt.core.verdict import Verdict
from rpo_opt.dynamics.eclipses import eclipse_remarks
from rpo_opt.missions.tour.lighting import origin_states
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.verify import engines, paths, visits
from rpo_opt.missions.tour.verify.passive_safety import check_passive_safety
from rpo_opt.missions.tour.verify.replay import corrected_for, fly_vehicles, schedule_faults
from rpo_opt.missions.tour.verify.tolerances import position_tolerance, velocity_tolerance
from rpo_opt.verification.checks import judge

__all__ = ["position_tolerance", "remarks", "velocity_tolerance", "verify"]


def verify(mission: Tour, plan: Plan) -> Verdict:
    """Fly the plan and check every constraint. A plan that fails `schedule` is checked no further."""
    schedule = judge("schedule", list(schedule_faults(mission, plan)), "all names and times fit the mission")
    if not schedule.ok:
        return Verdict((schedule,))
    # An absurd burn overflows, and then fails the checks like any other miss.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        flights = fly_vehicles(mission, plan)
        stays = visits.list_stays(mission, flights)
        checks = (
            schedule,
            paths.check_end_state(mission, flights),
            engines.check_thrust_limit(mission, flights),
            engines.check_min_burn(mission, flights),
            engines.check_delta_v_budget(flights),
            visits.check_visit_once(mission, flights),
            visits.check_visit_match(mission, stays),
            visits.check_dwell(mission, flights),
            visits.check_one_at_a_time(mission, flights),
            visits.check_window(mission, stays),
            visits.check_order(mission, stays),
            visits.check_served_by(stays),
            visits.check_sun_angle(mission, stays),
            visits.check_eclipse(mission, stays),
            visits.check_approach(mission, stays),
            paths.check_keep_out(mission, flights),
            paths.check_max_range(mission, flights),
            paths.check_max_speed(mission, flights),
            paths.check_min_separation(mission, flights),
            check_passive_safety(mission, flights),
            engines.check_propellant(flights),
            engines.check_objective(plan, flights),
        )
    return Verdict(tuple(check for check in checks if check is not None))


def remarks(mission: Tour, plan: Plan) -> list[tuple[str, str]]:
    """What the plan's summary says of eclipses and of passive safety."""
    origin = partial(origin_states, mission, corrected_for(mission))
    return eclipse_remarks(mission.orbit, mission.epoch, mission.duration, origin) + _safety(mission, plan)


def _safety(mission: Tour, plan: Plan) -> list[tuple[str, str]]:
    """Nothing without zones, or without a plan that can be flown."""
    if not mission.keep_out or any(schedule_faults(mission, plan)):
        return []
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        check = check_passive_safety(mission, fly_vehicles(mission, plan))
    return [("Passive safety", check.detail)] if check else []

"""Check a tour's plan against its replay, one function for each family of constraints.

Every comparison is written so that NaN fails it.
"""

import math
from collections import Counter
from itertools import pairwise

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Plan, Visit
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.replayed import TIME_TOLERANCE, Replayed, fly_target, fly_vehicles, schedule_faults
from rpo_opt.safety.closest import Extreme, greatest, least
from rpo_opt.safety.replay import Trajectory
from rpo_opt.safety.zones import Zone

POSITION_TOLERANCE = 1e-6  # of the mission's length scale
LEAST_POSITION_TOLERANCE = 1e-4  # m
# A velocity error is too large if it builds up the position tolerance in this share of the time scale.
DRIFT_TIME_SHARE = 0.01
LIMIT_TOLERANCE = 1e-6  # of a thrust limit or a Δv
LEAST_DELTA_V_TOLERANCE = 1e-9  # m/s

FAULTS_SHOWN = 3
NORM_ORDERS = {"l1": 1, "l2": 2, "linf": np.inf}


def verify(mission: Tour, plan: Plan) -> Verdict:
    """Fly the plan and check every constraint. A plan that fails `schedule` is checked no further."""
    schedule = check_schedule(mission, plan)
    if not schedule.ok:
        return Verdict((schedule,))
    # An absurd burn overflows, and then fails the checks like any other miss.
    with np.errstate(over="ignore", invalid="ignore"):
        flights = fly_vehicles(mission, plan)
        checks = (
            schedule,
            check_end_state(mission, flights),
            check_thrust_limit(flights),
            check_visit_once(mission, flights),
            check_visit_match(mission, flights),
            check_dwell(mission, flights),
            check_one_at_a_time(mission, flights),
            check_keep_out(mission, flights),
            check_objective(plan, flights),
        )
    return Verdict(checks)


def position_tolerance(mission: Tour) -> float:
    """The miss in metres that still counts as a match."""
    return max(POSITION_TOLERANCE * mission.length_scale, LEAST_POSITION_TOLERANCE)


def velocity_tolerance(mission: Tour) -> float:
    """The miss in m/s that still counts as a match."""
    return position_tolerance(mission) / (DRIFT_TIME_SHARE * min(mission.duration, 1 / mission.orbit.rate))


def check_schedule(mission: Tour, plan: Plan) -> Check:
    """The plan names the mission's vehicles and targets, and keeps to its times."""
    return _check("schedule", list(schedule_faults(mission, plan)), "all names and times fit the mission")


def check_end_state(mission: Tour, flights: list[Replayed]) -> Check:
    """Each vehicle ends in the state required of it."""
    misses = []
    for flight in flights:
        if (required := flight.vehicle.end_state) is not None:
            miss = flight.path.states(mission.duration) - required
            what = f'"{flight.vehicle.name}" misses its end state'
            misses.append((what, math.hypot(*miss[:3]), math.hypot(*miss[3:])))
    return _check_misses("end_state", mission, misses, "every end state is free")


def check_thrust_limit(flights: list[Replayed]) -> Check:
    """No vehicle's acceleration, in its thrust norm, exceeds its limit."""
    faults, peaks = [], []
    for flight in flights:
        vehicle, path = flight.vehicle, flight.path
        if (limit := vehicle.max_acceleration) is None:
            continue
        sizes = np.linalg.norm(path.accelerations, NORM_ORDERS[vehicle.thrust_norm], axis=1)
        peak = sizes.argmax()
        peaks.append(f'"{vehicle.name}" peaks at {sizes[peak]:.4g} of {limit:g} m/s^2')
        if not sizes[peak] <= limit * (1 + LIMIT_TOLERANCE):
            faults.append(
                f'"{vehicle.name}" thrusts at {sizes[peak]:.7g} m/s^2 ({vehicle.thrust_norm}) at '
                f"{path.breakpoints[peak]:g} s, above its limit of {limit:g} m/s^2"
            )
    return _check("thrust_limit", faults, _listing(peaks) or "no vehicle has a limit")


def check_visit_once(mission: Tour, flights: list[Replayed]) -> Check:
    """Each target is visited exactly once."""
    counts = Counter(visit.target for flight in flights for visit in flight.plan.visits)
    faults = [
        f'"{target.name}" is visited {counts[target.name]} times instead of once'
        for target in mission.targets
        if counts[target.name] != 1
    ]
    return _check("visit_once", faults, f"{len(counts)} of {len(mission.targets)} targets visited, each once")


def check_visit_match(mission: Tour, flights: list[Replayed]) -> Check:
    """A vehicle has its target's position and velocity at every instant of a visit."""
    targets = {target.name: fly_target(mission, target) for target in mission.targets}
    misses = [
        (
            f'"{flight.vehicle.name}" misses "{visit.target}" (visit at {visit.start:g} s)',
            _widest_miss(flight.path, targets[visit.target], visit, slice(0, 3)),
            _widest_miss(flight.path, targets[visit.target], visit, slice(3, 6)),
        )
        for flight in flights
        for visit in flight.plan.visits
    ]
    return _check_misses("visit_match", mission, misses, "there are no visits")


def check_dwell(mission: Tour, flights: list[Replayed]) -> Check:
    """Each visit lasts at least its target's dwell."""
    dwells = {target.name: target.dwell for target in mission.targets}
    faults = [
        f'"{flight.vehicle.name}" stays {visit.end - visit.start:g} s at "{visit.target}", '
        f"which needs {dwells[visit.target]:g} s"
        for flight in flights
        for visit in flight.plan.visits
        if not visit.end - visit.start >= dwells[visit.target] - TIME_TOLERANCE * mission.step
    ]
    return _check("dwell", faults, "every stay is long enough")


def check_one_at_a_time(mission: Tour, flights: list[Replayed]) -> Check:
    """No two visits by one vehicle share a grid time."""
    faults = [
        f'"{flight.vehicle.name}" visits both "{earlier.target}" and "{later.target}" at {later.start:g} s'
        for flight in flights
        for earlier, later in pairwise(sorted(flight.plan.visits, key=lambda visit: visit.start))
        if not later.start - earlier.end > mission.step / 2
    ]
    return _check("one_at_a_time", faults, "no vehicle's visits overlap")


def check_keep_out(mission: Tour, flights: list[Replayed]) -> Check:
    """No vehicle is inside a zone at any instant or, where the zone asks no more, at any grid time."""
    grid = np.linspace(0, mission.duration, mission.steps + 1)
    tolerance = position_tolerance(mission)
    faults, passes = [], []
    for flight in flights:
        for index, zone in enumerate(mission.keep_out):
            closest = enforced = _closest_approach(flight.path, zone)
            aside = ""
            if zone.enforce == "samples":
                clearances = zone.clearance(flight.path.positions(grid) - zone.center)
                enforced = Extreme(clearances.min(), grid[clearances.argmin()])
                aside = f" (grid times only; between them, {_clearance_text(closest, tolerance)})"
            who = f'"{flight.vehicle.name}" and keep_out[{index}]'
            text = f"{who}: {_clearance_text(enforced, tolerance)}{aside}"
            passes.append((closest.value, text))
            if not enforced.value >= -tolerance:
                faults.append(text)
    return _check("keep_out", faults, _listing([text for _, text in sorted(passes)]) or "there are no zones")


def check_objective(plan: Plan, flights: list[Replayed]) -> Check:
    """The burns cost what the plan says, and its bound and status agree with that cost."""
    faults, total = [], 0.0
    for flight in flights:
        sizes = np.linalg.norm(flight.path.accelerations, NORM_ORDERS[flight.vehicle.fuel_norm], axis=1)
        spent, stated = float(sizes @ flight.path.durations), flight.plan.delta_v
        total += spent
        if stated is not None and not _same_delta_v(spent, stated):
            faults.append(f'"{flight.vehicle.name}" spends {spent:.8g} m/s, not the {stated:.8g} m/s stated')
    if plan.objective is None:
        faults.append(f"the burns cost {total:.8g} m/s, but the plan states no objective")
    elif not _same_delta_v(total, plan.objective):
        faults.append(f"the burns cost {total:.8g} m/s, not the {plan.objective:.8g} m/s stated")
    if plan.bound is None:
        if plan.status == "optimal":
            faults.append("the plan is called optimal, but has no bound")
    elif not (plan.bound <= total or _same_delta_v(total, plan.bound)):
        faults.append(f"the bound of {plan.bound:.8g} m/s lies above the plan's cost of {total:.8g} m/s")
    return _check("objective", faults, f"the burns cost {total:.8g} m/s, as stated")


def _widest_miss(path: Trajectory, target: Trajectory, visit: Visit, axes: slice) -> float:
    def miss(times: Floats) -> Floats:
        sizes: Floats = np.linalg.norm((path.states(times) - target.states(times))[..., axes], axis=-1)
        return sizes

    if visit.start == visit.end:
        return float(miss(np.array(visit.start)))
    return greatest(miss, np.unique(np.clip(path.breakpoints, visit.start, visit.end))).value


def _closest_approach(path: Trajectory, zone: Zone) -> Extreme:
    return least(lambda times: zone.clearance(path.positions(times) - zone.center), path.breakpoints)


def _clearance_text(closest: Extreme, tolerance: float) -> str:
    if abs(closest.value) <= tolerance:
        return f"touching at {closest.time:.6g} s"
    return f"{abs(closest.value):.4g} m {'clear' if closest.value > 0 else 'inside'} at {closest.time:.6g} s"


def _same_delta_v(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=LIMIT_TOLERANCE, abs_tol=LEAST_DELTA_V_TOLERANCE)


def _check_misses(name: str, mission: Tour, misses: list[tuple[str, float, float]], if_none: str) -> Check:
    """Judge misses, each given as its description, its distance and its speed."""
    if not misses:
        return Check(name, True, if_none)
    metres, speed = position_tolerance(mission), velocity_tolerance(mission)
    faults = [
        f"{what} by {distance:.4g} m and {rate:.4g} m/s, where {metres:.2g} m and {speed:.2g} m/s are allowed"
        for what, distance, rate in misses
        if not (distance <= metres and rate <= speed)
    ]
    _, distances, rates = zip(*misses, strict=True)
    return _check(name, faults, f"met within {max(distances):.2g} m and {max(rates):.2g} m/s")


def _check(name: str, faults: list[str], if_none: str) -> Check:
    return Check(name, not faults, _listing(faults) or if_none)


def _listing(items: list[str]) -> str:
    more = [f"and {len(items) - FAULTS_SHOWN} more"] if len(items) > FAULTS_SHOWN else []
    return "; ".join(items[:FAULTS_SHOWN] + more)

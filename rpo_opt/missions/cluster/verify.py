"""Check a cluster's plan against its replay. Every comparison is written so that NaN fails it."""

import math
from functools import partial

import numpy as np
from scipy.special import exprel

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import Plan
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.geometry.minimum import greatest, least
from rpo_opt.missions.cluster import replay as replayed
from rpo_opt.missions.cluster.bounds import MAX_COAST, coast_time
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.replay import ClusterReplay, pulses
from rpo_opt.verification.checks import LIMIT_TOLERANCE, judge, judge_all, judge_within

POSITION_TOLERANCE = 1.0  # m
VELOCITY_TOLERANCE = 1e-3  # m/s
# In metres. The eccentricity and the inclination may move the orbit by as much.
ORBIT_TOLERANCE = 2.0
MASS_TOLERANCE = 1e-5  # kg
DISTANCE_TOLERANCE = 1e-3  # m
ROUNDING = 1e-9  # kg


def verify(mission: Cluster, plan: Plan) -> Verdict:
    """Fly the plan and check every constraint. One that the thrusters cannot fly is checked no further."""
    faults = list(replayed.schedule_faults(mission, plan))
    schedule = judge("schedule", faults, "burns and dumps lie within the duration")
    if not schedule.ok:
        return Verdict((schedule,))
    owned = zip(mission.vehicles, replayed.parts_of(mission, plan), strict=True)
    faults = [fault for module, part in owned for fault in replayed.thrust_faults(module, part)]
    on_off = judge("on_off", faults, "every burn is at full thrust")
    if not on_off.ok:
        return Verdict((schedule, on_off))
    with np.errstate(all="ignore"):
        try:
            replay = ClusterReplay(mission, plan)
        except InputError as error:
            return Verdict((schedule, on_off, Check("flight", False, str(error))))
        checks = (
            schedule,
            on_off,
            _check_pulses(replay),
            _check_tanks(replay),
            _check_terminal_states(replay),
            _check_reference(replay),
            _check_masses(replay),
            _check_distance(replay, "min_distance", mission.min_distance),
            _check_distance(replay, "max_distance", mission.max_distance),
            _check_objective(replay, plan),
            _check_details(replay, plan),
        )
    return Verdict(tuple(check for check in checks if check is not None))


def _check_pulses(replay: ClusterReplay) -> Check | None:
    if (shortest := replay.mission.min_pulse) is None:
        return None
    findings = [
        (
            end - start - shortest + replayed.INSTANT,
            f"{shown(part.name)} {verb} for {end - start:.6g} s at {start:.6g} s",
        )
        for part in replay.parts
        for verb, spans in (("burns", part.burns), ("dumps", part.dumps))
        for start, end in pulses(spans)
    ]
    return judge_all("min_pulse", findings, "no thruster fires")


def _check_tanks(replay: ClusterReplay) -> Check | None:
    findings = [
        (
            module.propellant - (module.mass - mass) + ROUNDING,
            f"{shown(module.name)} uses {module.mass - mass:.6g} of {module.propellant:.6g} kg",
        )
        for module, mass in zip(replay.mission.vehicles, replay.finals[:, 6], strict=True)
        if module.propellant is not None
    ]
    return judge_all("propellant", findings) if findings else None


def _check_terminal_states(replay: ClusterReplay) -> Check:
    misses = []
    for module, final in zip(replay.mission.vehicles[1:], replay.finals[1:], strict=True):
        miss = final[:6] - replayed.shifted(replay.finals[0], module.time_shift, module.raan_shift)
        misses.append((f"{shown(module.name)} misses", math.hypot(*miss[:3]), math.hypot(*miss[3:])))
    return judge_within("terminal_states", misses, POSITION_TOLERANCE, VELOCITY_TOLERANCE, "only a payload")


def _check_reference(replay: ClusterReplay) -> Check | None:
    if (wanted := replay.mission.reference) is None:
        return None
    goal = (wanted.semi_major_axis, wanted.eccentricity, wanted.inclination)
    size, shape, tilt = misses = np.abs(replayed.elements(replay.finals[0]) - goal)
    allowed = ORBIT_TOLERANCE / np.array([1, goal[0], goal[0]])
    ok = bool((misses <= allowed).all())
    detail = f"a, e and i are off by {size:.3g} m, {shape:.2g} and {tilt:.2g} rad"
    if not ok:
        detail += ", where {:g} m, {:.2g} and {:.2g} rad are allowed".format(*allowed)
    return Check("reference", ok, detail)


def _check_masses(replay: ClusterReplay) -> Check:
    spread = float(np.ptp(replay.finals[:, 6]))
    detail = f"the final masses differ by {1e6 * spread:.3g} mg, where {1e6 * MASS_TOLERANCE:g} mg is allowed"
    return Check("equal_masses", spread <= MASS_TOLERANCE, detail)


def _check_distance(replay: ClusterReplay, key: str, limit: float | None) -> Check | None:
    if limit is None:
        return None
    extreme, sign = (least, 1) if key == "min_distance" else (greatest, -1)
    findings = []
    for one, other in replay.pairs:
        value, time = extreme(partial(replay.distance, one, other), replay.knots(one, other))
        names = " and ".join(shown(replay.parts[index].name) for index in (one, other))
        words = f"{names} are {value:.7g} m apart at {time:.6g} s"
        findings.append((sign * (value - limit) + DISTANCE_TOLERANCE, words))
    return judge_all(key, findings, "only a payload")


def _check_objective(replay: ClusterReplay, plan: Plan) -> Check:
    modules = replay.mission.vehicles
    used = [module.mass - mass for module, mass in zip(modules, replay.finals[:, 6], strict=True)]
    faults = (
        []
        if _agrees(plan.objective, sum(used))
        else [f"{plan.objective} kg is stated, {sum(used):.7g} flown"]
    )
    if plan.bound is not None and not plan.bound <= sum(used) * (1 + LIMIT_TOLERANCE) + ROUNDING:
        faults.append(f"the bound of {plan.bound:.7g} kg lies above the plan")
    if plan.status == "optimal" and plan.bound is None:
        faults.append("the plan is called optimal, but has no bound")
    for index, (part, spent) in enumerate(zip(replay.parts, used, strict=True)):
        if part.propellant is not None and not _agrees(part.propellant, spent):
            faults.append(f"{shown(part.name)} states {part.propellant:.7g} kg, but uses {spent:.7g}")
        if part.delta_v is not None and not _agrees(part.delta_v, flown := delta_v(replay, index)):
            faults.append(f"{shown(part.name)} states {part.delta_v:.7g} m/s, but flies {flown:.7g}")
    return judge("objective", faults, f"{sum(used):.7g} kg, as stated")


def _check_details(replay: ClusterReplay, plan: Plan) -> Check | None:
    """The outer search's claims: nothing fires before `start`, and the distances then hold for `coast`."""
    if not plan.details.keys() & {"start", "coast"}:
        return None
    start, coast = (plan.details.get(key, 0) for key in ("start", "coast"))
    if not (isinstance(start, int | float) and isinstance(coast, int | float) and 0 <= coast <= MAX_COAST):
        return Check("details", False, f"start and coast must be seconds, the coast 0 to {MAX_COAST:g}")
    firsts = [start for part in replay.parts for start, _ in pulses([*part.burns, *part.dumps])]
    faults = []
    if not start <= (first := min(firsts, default=replay.mission.duration)) + replayed.INSTANT:
        faults.append(f"a thruster fires at {first:.6g} s, before the stated start")
    if not (kept := coast_time(replay.mission, replay.finals, float(coast))) >= coast:
        faults.append(f"the coast breaks a distance limit after {kept:.6g} s, not {coast:.6g} s")
    return judge("details", faults, f"the distance limits hold for a coast of {coast:.6g} s")


def _agrees(stated: float | None, flown: float) -> bool:
    return stated is not None and abs(stated - flown) <= LIMIT_TOLERANCE * flown + ROUNDING


def delta_v(replay: ClusterReplay, index: int) -> float:
    """The integral of a module's thrust over its mass, which falls linearly within each step."""
    knots, part = replay.knots(index), replay.parts[index]
    middles = (knots[:-1] + knots[1:]) / 2
    burning = np.zeros(len(middles), dtype=bool)
    for burn in part.burns:
        burning |= (burn.start <= middles) & (middles < burn.end)
    masses = replay.states(index, knots)[:, 6]
    steps = np.diff(knots) / (masses[:-1] * exprel(np.diff(np.log(masses))))
    return replay.mission.vehicles[index].burn_thrust * float(steps[burning].sum())

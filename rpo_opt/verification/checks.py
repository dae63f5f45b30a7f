"""The tolerances of every replay, the checks that all kinds share, and the wording of their results.

Every comparison is written so that NaN fails it.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.geometry.minimum import Extreme

POSITION_TOLERANCE = 1e-6  # of the mission's length scale
LEAST_POSITION_TOLERANCE = 1e-4  # m
# A velocity error is too large if it builds up the position tolerance in this share of the time scale.
DRIFT_TIME_SHARE = 0.01
LIMIT_TOLERANCE = 1e-6  # of a thrust limit or a Δv
LEAST_DELTA_V_TOLERANCE = 1e-9  # m/s
ANGLE_TOLERANCE = 1e-4  # rad
TIME_TOLERANCE = 1e-9  # of the duration
STEP_TOLERANCE = 1e-6  # of a step, for a time on a grid

FAULTS_SHOWN = 3


def allowed_distance(length_scale: float) -> float:
    """The miss in metres that still counts as a match, in a scene of this size."""
    return max(POSITION_TOLERANCE * length_scale, LEAST_POSITION_TOLERANCE)


def allowed_speed(length_scale: float, duration: float, rate: float) -> float:
    """The miss in m/s that still counts as a match, for a mission of this duration and mean motion."""
    return allowed_distance(length_scale) / (DRIFT_TIME_SHARE * min(duration, 1 / rate))


def verdict(schedule: Check, checks: Callable[[], Iterable[Check | None]]) -> Verdict:
    """The check of the schedule and, only if that holds, those of the flight. None is a check not needed."""
    if not schedule.ok:
        return Verdict((schedule,))
    # An absurd manoeuvre overflows, and then fails the checks like any other miss.
    with np.errstate(all="ignore"):
        return Verdict((schedule, *(check for check in checks() if check is not None)))


def each_of(checks: Iterable[Callable[[Any], Check | None]], replay: object) -> Iterable[Check | None]:
    """The result of each check on one replay."""
    return (check(replay) for check in checks)


def agrees(
    stated: object, flown: float, slack: float = LEAST_DELTA_V_TOLERANCE, share: float = LIMIT_TOLERANCE
) -> bool:
    """Whether a figure from a plan file is a number, and within `slack` plus a `share` of the one flown."""
    if isinstance(stated, bool) or not isinstance(stated, int | float) or not abs(stated) < 1e300:
        return False
    return abs(stated - flown) <= slack + share * abs(flown) < np.inf


def judge_objective(
    plan: Plan,
    flown: float,
    words: str,
    spending: Iterable[tuple[VehiclePlan, float, float | None]] = (),
    *,
    provable: bool = True,
    slack: float = LEAST_DELTA_V_TOLERANCE,
    share: float = LIMIT_TOLERANCE,
) -> Check:
    """The plan's objective is the one `flown`, and its bound, status and vehicles' totals agree with that.

    `words` lead up to the figure, as in "the burns cost". `spending` gives each vehicle's part with the Δv
    and the propellant that it uses. A kind that is not `provable` may claim neither a bound nor an optimum.
    """
    text, faults = f"{words} {flown:.8g} {plan.mission.objective_unit}".strip(), []
    for part, speed, mass in spending:
        faults += [
            f"{shown(part.name)} spends {used:.8g} {unit}, not the {stated:.8g} {unit} stated"
            for stated, used, unit in ((part.delta_v, speed, "m/s"), (part.propellant, mass, "kg"))
            if stated is not None and used is not None and not agrees(stated, used, slack, share)
        ]
    if plan.objective is None:
        faults.append(f"{text}, but the plan states no objective")
    elif not agrees(plan.objective, flown, slack, share):
        faults.append(f"{text}, not the {plan.objective:.8g} stated")
    if not provable and (plan.status == "optimal" or plan.bound is not None):
        faults.append("the plan claims an optimum or a bound, and none can be proved for this kind")
    elif plan.bound is None:
        faults += ["the plan is called optimal, but has no bound"] * (plan.status == "optimal")
    elif not agrees(plan.bound, flown, slack, share) and (plan.bound > flown) != plan.mission.maximised:
        side = "below" if plan.mission.maximised else "above"
        faults.append(f"the bound of {plan.bound:.8g} lies {side} the plan: {text}")
    return judge("objective", faults, f"{text}, as stated")


def judge(name: str, faults: list[str], if_none: str) -> Check:
    """A check that passes if there are no faults."""
    return Check(name, not faults, listing(faults) or if_none)


def judge_all(name: str, findings: list[tuple[float, str]], if_none: str = "") -> Check:
    """Judge findings, each given as a margin that must not be negative and its description, worst first."""
    ordered = sorted(findings, key=lambda finding: finding[0])
    faults = [text for margin, text in ordered if not margin >= 0]
    return judge(name, faults, listing([text for _, text in ordered]) or if_none)


def judge_within(
    name: str, misses: list[tuple[str, float, float]], metres: float, speed: float, if_none: str = ""
) -> Check:
    """Judge misses, each given as its description, its distance and its speed."""
    if not misses:
        return Check(name, True, if_none)
    faults = [
        f"{what} by {distance:.4g} m and {rate:.4g} m/s, where {metres:.2g} m and {speed:.2g} m/s are allowed"
        for what, distance, rate in misses
        if not (distance <= metres and rate <= speed)
    ]
    _, distances, rates = zip(*misses, strict=True)
    return judge(name, faults, f"met within {max(distances):.2g} m and {max(rates):.2g} m/s")


def listing(items: list[str]) -> str:
    """The first few items, and a count of the rest."""
    more = [f"and {len(items) - FAULTS_SHOWN} more"] if len(items) > FAULTS_SHOWN else []
    return "; ".join(items[:FAULTS_SHOWN] + more)


def clearance_text(closest: Extreme, tolerance: float) -> str:
    """A closest approach in words."""
    if closest.value == np.inf:
        return "the zone never applies"
    if abs(closest.value) <= tolerance:
        return f"touching at {closest.time:.6g} s"
    return f"{abs(closest.value):.4g} m {'clear' if closest.value > 0 else 'inside'} at {closest.time:.6g} s"

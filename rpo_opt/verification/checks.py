"""The tolerances of every replay, and the wording of its results."""

from rpo_opt.core.verdict import Check
from rpo_opt.geometry.minimum import Extreme

POSITION_TOLERANCE = 1e-6  # of the mission's length scale
LEAST_POSITION_TOLERANCE = 1e-4  # m
# A velocity error is too large if it builds up the position tolerance in this share of the time scale.
DRIFT_TIME_SHARE = 0.01
LIMIT_TOLERANCE = 1e-6  # of a thrust limit or a Δv
LEAST_DELTA_V_TOLERANCE = 1e-9  # m/s
ANGLE_TOLERANCE = 1e-4  # rad

FAULTS_SHOWN = 3


def allowed_distance(length_scale: float) -> float:
    """The miss in metres that still counts as a match, in a scene of this size."""
    return max(POSITION_TOLERANCE * length_scale, LEAST_POSITION_TOLERANCE)


def allowed_speed(length_scale: float, duration: float, rate: float) -> float:
    """The miss in m/s that still counts as a match, for a mission of this duration and mean motion."""
    return allowed_distance(length_scale) / (DRIFT_TIME_SHARE * min(duration, 1 / rate))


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
    if abs(closest.value) <= tolerance:
        return f"touching at {closest.time:.6g} s"
    return f"{abs(closest.value):.4g} m {'clear' if closest.value > 0 else 'inside'} at {closest.time:.6g} s"

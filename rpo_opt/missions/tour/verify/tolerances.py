"""The tolerances of a tour's replay."""

from rpo_opt.core.verdict import Check
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.verify.replay import corrected_for
from rpo_opt.verification.checks import allowed_distance, allowed_speed, judge_within

CORRECTED_MISS = 0.01  # m


def position_tolerance(mission: Tour) -> float:
    """The miss in metres that still counts as a match."""
    return allowed_distance(mission.length_scale)


def velocity_tolerance(mission: Tour) -> float:
    """The miss in m/s that still counts as a match."""
    return allowed_speed(mission.length_scale, mission.duration, mission.orbit.rate)


def match_tolerances(mission: Tour) -> tuple[float, float]:
    """The miss in metres, and in m/s, allowed at a visit or an end state."""
    metres, speed = position_tolerance(mission), velocity_tolerance(mission)
    return (CORRECTED_MISS, speed * CORRECTED_MISS / metres) if corrected_for(mission) else (metres, speed)


def judge_misses(name: str, mission: Tour, misses: list[tuple[str, float, float]], if_none: str) -> Check:
    """Judge misses, each given as its description, its distance and its speed."""
    return judge_within(name, misses, *match_tolerances(mission), if_none)

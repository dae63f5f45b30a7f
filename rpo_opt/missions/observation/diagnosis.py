"""Proofs that a mission is impossible, from how far its burns can move the observer.

The proofs from reach rest on linear motion, so they are not tried if `linear_limits` is false.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.dynamics.linear import transition
from rpo_opt.missions.observation.mission import Observation
from rpo_opt.missions.observation.span import angles, image_times, lights

# The ranges are also tried this many times within the first step, where a fast start breaks them.
EARLY_SAMPLES = 64


def impossibility(mission: Observation) -> str | None:
    """Why no plan exists, if a simple argument shows it."""
    gap, cap = mission.max_coverage_gap, mission.max_sphere_gap
    lit = int(lights(mission, image_times(mission))[0].any(axis=1).sum())
    if (gap or cap) and not lit:
        return "every image falls in the Earth's shadow. Change the epoch, or observe for longer."
    images, steps = (
        ("images", "steps") if lit == mission.steps else ("images in sunlight", "steps in sunlight")
    )
    if gap is not None and lit * gap < math.tau * (1 - 1e-9):
        return (
            f"max_coverage_gap: {lit} {images} leave a gap of {360 / lit:.4g} deg "
            f"or more. Allow that, or take {math.ceil(math.tau / gap - 1e-9)} {steps} or more."
        )
    # Each image covers a cap, and fewer than four leave a hemisphere empty.
    if cap is not None and lit < (needed := max(math.ceil(2 / (1 - math.cos(cap)) - 1e-9), 4)):
        return f"max_sphere_gap: {lit} {images} are too few. Widen it, or take {needed} {steps} or more."
    # The other arguments rest on linear motion.
    return (_out_of_range(mission) or _out_of_sight(mission)) if mission.linear_limits else None


def _reach(mission: Observation, times: Floats) -> tuple[Floats, Floats]:
    """The free drift's positions, and a bound on how far from them burns at every step can lead."""
    orbit, starts = mission.orbit, image_times(mission) - mission.step
    radii = np.full(len(times), math.inf)
    drift = transition(orbit, 0, times)[:, :3] @ mission.observer.state
    for index, time in enumerate(times):
        gains = np.linalg.norm(transition(orbit, starts[starts < time], time)[:, :3, 3:], 2, axis=(1, 2))
        radii[index] = mission.observer.impulse * gains.sum()
        if radii[index] > 100 * np.linalg.norm(drift, axis=1).max():
            break
    return drift, radii


def _out_of_range(mission: Observation) -> str | None:
    times = np.union1d(np.linspace(0, mission.step, EARLY_SAMPLES + 1)[1:], image_times(mission)[:200])
    drift, radii = _reach(mission, times)
    for time, distance, radius in zip(times, np.linalg.norm(drift, axis=1), radii, strict=True):
        if distance + radius < mission.min_range * (1 - 1e-5):
            key, bound = "min_range", f"at most {distance + radius:.6g}"
        elif distance - radius > (mission.max_range or math.inf) * (1 + 1e-5):
            key, bound = "max_range", f"at least {distance - radius:.6g}"
        else:
            continue
        return (
            f"{key}: whatever it fires, the observer is {bound} m from the origin at {time:.6g} s. "
            "Change the limit or the start, or give a larger impulse."
        )
    return None


def _out_of_sight(mission: Observation) -> str | None:
    if mission.max_coverage_gap is None or mission.steps > 500:
        return None
    times = image_times(mission)
    drift, radii = _reach(mission, times)

    def spread(distances: Floats) -> Floats:
        return np.where(radii < distances, np.arcsin(radii / np.maximum(distances, radii)), math.pi)

    with np.errstate(invalid="ignore"):
        sun = lights(mission, times)[0]
        lit = (angles(drift, sun) - spread(np.linalg.norm(drift, axis=1)) < math.pi / 2) & sun.any(axis=1)
        halves = spread(np.hypot(drift[:, 0], drift[:, 1]))[lit]
    # Each usable image lies in one arc of azimuths. The second of three turns sees every overlap.
    lows = np.arctan2(drift[lit, 1], drift[lit, 0]) - halves + math.tau * np.arange(-1, 3)[:, None]
    order = np.argsort(lows, axis=None)
    lows, highs = lows.ravel()[order], np.maximum.accumulate((lows + 2 * halves).ravel()[order])
    gaps = (lows[1:] - highs[:-1])[(lows[1:] >= 0) & (lows[1:] <= math.tau)]
    gap = float(gaps.max(initial=0)) if lit.any() else math.tau
    if gap <= mission.max_coverage_gap + 1e-6:
        return None
    return (
        f"max_coverage_gap: the sunlit places within the observer's reach leave a gap of at least "
        f"{math.degrees(gap):.4g} deg. Allow a wider gap, observe for longer, or give a larger impulse."
    )

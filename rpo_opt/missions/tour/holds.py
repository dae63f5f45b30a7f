"""The burns that keep a vehicle on a target."""

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.dynamics.linear import thrust_response, transition
from rpo_opt.missions.tour.mission import Target, Tour

# How far a held vehicle may stray, as fractions of the scene and of the scene per radian of orbit.
POSITION_ERROR = 1e-7
VELOCITY_ERROR = 2e-5
MOST_PARTS = 1024


def holding_burns(mission: Tour, target: Target) -> Floats | None:
    """The Δv (step, part, 3) of each equal part of each step; None if it is intricate and never needed.

    On a circular orbit one constant burn is exact. On an ellipse, each pair of parts returns to the target.
    """
    # A drifting target's own motion is free, so only the offset from it costs anything.
    point = np.add(target.offset, target.position if target.motion == "fixed" else 0.0)
    if mission.orbit.eccentricity == 0 or not point.any():
        burn = -mission.step * mission.orbit.rate**2 * np.array([3.0, 0.0, -1.0]) * point
        return np.broadcast_to(burn, (mission.steps, 1, 3))
    if not target.dwell:
        return None
    state, parts = np.pad(point, (0, 3)), 2
    speed = mission.length_scale / min(mission.duration, 1 / mission.orbit.rate)
    allowed = np.repeat([POSITION_ERROR * mission.length_scale, VELOCITY_ERROR * speed], 3)
    while parts <= MOST_PARTS:
        burns, strays = _paired_burns(mission, state, parts)
        if (np.abs(strays) <= allowed).all():
            return burns.reshape(mission.steps, parts, 3)
        parts *= 2
    raise InputError(f"step: {mission.step:g} s is too long to hold {shown(target.name)}. Shorten it.")


def _paired_burns(mission: Tour, state: Floats, parts: int) -> tuple[Floats, Floats]:
    """Each pair's two burns, and its miss of the state halfway through its first part and at its middle."""
    orbit, span = mission.orbit, mission.step / parts
    start = 2 * span * np.arange(mission.steps * parts // 2)
    middle, end = start + span, start + 2 * span
    early = transition(orbit, middle, end) @ thrust_response(orbit, start, middle)
    effect = np.concatenate([early, thrust_response(orbit, middle, end)], axis=-1)
    thrusts = np.linalg.solve(effect, (state - transition(orbit, start, end) @ state)[..., None])
    strays = [
        transition(orbit, start, at) @ state
        + (thrust_response(orbit, start, at) @ thrusts[:, :3])[..., 0]
        - state
        for at in (start + span / 2, middle)
    ]
    return span * thrusts, np.array(strays)

"""The Sun and the Earth's shadow, as a tour's `sun` or `epoch` places them.

The origin moves under the gravity of `truth` or, where that is None, on its Kepler orbit.
"""

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.dynamics.sun import shadow_depth, sun_in_rtn, sun_position
from rpo_opt.missions.tour.mission import Tour, Truth
from rpo_opt.verification.nonlinear import true_reference


def origin_states(mission: Tour, truth: Truth | None, times: ArrayLike) -> Floats:
    """The origin's inertial states (..., 6). Under `truth`, times past the tour's end count as its end."""
    if truth is None:
        return mission.orbit.inertial_state_at(times)
    return true_reference(mission.orbit, mission.duration, truth.forces).states(
        np.minimum(times, mission.duration)
    )


def sunlight(mission: Tour, truth: Truth | None, times: ArrayLike) -> Floats:
    """Unit vectors (..., 3) in RTN to the Sun."""
    if mission.sun and truth is None:
        return sun_in_rtn(mission.orbit, mission.sun, times)
    origin = origin_states(mission, truth, times)
    if mission.sun:
        inertial = sun_in_rtn(mission.orbit, mission.sun, 0) @ _axes(origin_states(mission, truth, 0))
    else:
        assert mission.epoch is not None
        inertial = sun_position(mission.epoch, times) - origin[..., :3]
    light = (_axes(origin) @ inertial[..., None])[..., 0]
    return np.asarray(light / np.linalg.norm(light, axis=-1, keepdims=True))


def shadow(mission: Tour, truth: Truth | None, times: ArrayLike, positions: Floats) -> Floats:
    """The `shadow_depth` of RTN positions (..., 3). Only an epoch casts a shadow."""
    assert mission.epoch is not None
    origin = origin_states(mission, truth, times)
    inertial = origin[..., :3] + (positions[..., None, :] @ _axes(origin))[..., 0, :]
    return shadow_depth(mission.epoch, times, inertial)


def _axes(origin: Floats) -> Floats:
    return rtn_matrices(origin)[..., :3, :3]

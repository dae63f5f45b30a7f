"""Conversions between orbital elements, inertial states and the relative frames. SI units and radians."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import EARTH_MU, conic_states

# Below this, an eccentricity or the sine of an inclination is rounding noise and points nowhere.
NEGLIGIBLE = 1e-12

_LVLH_AXES = np.array([[0.0, 1, 0], [0, 0, -1], [-1, 0, 0]])


class Elements(NamedTuple):
    """The classical elements of a closed orbit."""

    semi_major_axis: float
    eccentricity: float = 0.0
    inclination: float = 0.0
    ascending_node: float = 0.0
    argument_of_perigee: float = 0.0
    true_anomaly: float = 0.0


def elements_to_inertial(elements: Elements, mu: float = EARTH_MU) -> Floats:
    """The inertial position and velocity (6,) of an orbit."""
    a, e, inclination, node, perigee, anomaly = elements
    if not (a > 0 and 0 <= e < 1):
        raise InputError(
            f"a closed orbit needs semi_major_axis > 0 and 0 <= eccentricity < 1, not {a:g}, {e:g}."
        )
    return conic_states(a, e, (inclination, node, perigee), anomaly, mu)


def inertial_to_elements(state: ArrayLike, mu: float = EARTH_MU) -> Elements:
    """The elements of the orbit through an inertial state.

    An equatorial orbit has its node on the x axis, and a circular orbit has its perigee at the node.
    """
    position, velocity = np.asarray(state, dtype=float).reshape(2, 3)
    radial, _, normal = _to_rtn(state)[:3, :3]
    radius, momentum = math.hypot(*position), math.hypot(*np.cross(position, velocity))
    e_cos, e_sin = momentum**2 / (mu * radius) - 1, momentum * (radial @ velocity) / mu
    e = math.hypot(e_cos, e_sin)
    if e >= 1:
        raise InputError(f"the state is on no closed orbit: its eccentricity is {e:.6g}.")
    tilt = math.hypot(normal[0], normal[1])
    node = math.atan2(normal[0], -normal[1]) if tilt > NEGLIGIBLE else 0.0
    to_node = np.array([math.cos(node), math.sin(node), 0])
    latitude = math.atan2(radial @ np.cross(normal, to_node), radial @ to_node)
    anomaly = math.atan2(e_sin, e_cos) if e > NEGLIGIBLE else latitude
    return Elements(
        semi_major_axis=float(1 / (2 / radius - velocity @ velocity / mu)),
        eccentricity=e,
        inclination=math.atan2(tilt, normal[2]),
        ascending_node=node % math.tau,
        argument_of_perigee=(latitude - anomaly) % math.tau,
        true_anomaly=anomaly % math.tau,
    )


def inertial_to_rtn(chief: ArrayLike, deputy: ArrayLike) -> Floats:
    """Inertial states (..., 6) in the RTN frame of one `chief`, with velocities as seen rotating with it."""
    return np.asarray(np.subtract(deputy, chief) @ _to_rtn(chief).T)


def rtn_to_inertial(chief: ArrayLike, relative: ArrayLike) -> Floats:
    """The inertial states (..., 6) of states given in the RTN frame of one `chief`."""
    return np.asarray(np.asarray(relative, dtype=float) @ np.linalg.inv(_to_rtn(chief)).T + np.asarray(chief))


def rtn_to_lvlh(vectors: ArrayLike) -> Floats:
    """RTN vectors (..., 3) or states (..., 6) in CCSDS LVLH: x along-track, y anti-normal, z to Earth."""
    return _rotate(_LVLH_AXES, vectors)


def lvlh_to_rtn(vectors: ArrayLike) -> Floats:
    """CCSDS LVLH vectors (..., 3) or states (..., 6) in RTN."""
    return _rotate(_LVLH_AXES.T, vectors)


def frame_matrices(chiefs: Floats, accelerations: Floats | float = 0.0) -> Floats:
    """The matrices (..., 6, 6) that turn inertial offsets from `chiefs` (..., 6) into RTN states.

    If the chiefs' accelerations (..., 3) pull out of the orbit's plane, the frame also rolls about its radial
    axis, at r a_N / h.
    """
    position, momentum = chiefs[..., :3], np.cross(chiefs[..., :3], chiefs[..., 3:])
    radius, size = (np.linalg.norm(vector, axis=-1, keepdims=True) for vector in (position, momentum))
    radial, normal = position / radius, momentum / size
    along = np.cross(normal, radial)
    turn, roll = size / radius**2, radius / size * (accelerations * normal).sum(axis=-1, keepdims=True)
    matrices = np.zeros((*chiefs.shape, 6))
    matrices[..., :3, :3] = matrices[..., 3:, 3:] = np.stack([radial, along, normal], axis=-2)
    matrices[..., 3:, :3] = np.stack([turn * along, roll * normal - turn * radial, -roll * along], axis=-2)
    return matrices


def _to_rtn(chief: ArrayLike) -> Floats:
    """The `frame_matrices` of one state, which is refused if it has no orbital plane."""
    position, velocity = np.asarray(chief, dtype=float).reshape(2, 3)
    if not math.hypot(*np.cross(position, velocity)) > NEGLIGIBLE * math.hypot(*position) * math.hypot(
        *velocity
    ):
        raise InputError(
            "the state has no orbital plane: position and velocity must be finite and not in line."
        )
    return frame_matrices(np.append(position, velocity))


def _rotate(axes: Floats, vectors: ArrayLike) -> Floats:
    """Express each run of three numbers along the last dimension in new axes, given as rows."""
    array = np.asarray(vectors, dtype=float)
    rotated: Floats = array.reshape(*array.shape[:-1], -1, 3) @ axes.T
    return rotated.reshape(array.shape)

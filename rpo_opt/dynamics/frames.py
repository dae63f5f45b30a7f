"""Conversions between orbital elements, inertial states and the relative frames. SI units and radians."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import EARTH_MU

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
    to_node = np.array([math.cos(node), math.sin(node), 0])
    ahead = math.cos(inclination) * np.array([-to_node[1], to_node[0], 0]) + [0, 0, math.sin(inclination)]
    latitude = perigee + anomaly
    radial = math.cos(latitude) * to_node + math.sin(latitude) * ahead
    along = math.cos(latitude) * ahead - math.sin(latitude) * to_node
    p, p_over_r = a * (1 - e**2), 1 + e * math.cos(anomaly)
    velocity = math.sqrt(mu / p) * (e * math.sin(anomaly) * radial + p_over_r * along)
    return np.concatenate([p / p_over_r * radial, velocity])


def inertial_to_elements(state: ArrayLike, mu: float = EARTH_MU) -> Elements:
    """The elements of the orbit through an inertial state.

    An equatorial orbit has its node on the x axis, and a circular orbit has its perigee at the node.
    """
    position, velocity = np.asarray(state, dtype=float).reshape(2, 3)
    (radial, _, normal), spin = _rtn_axes(state)
    radius = math.hypot(*position)
    momentum = spin[2] * radius**2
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
    axes, spin = _rtn_axes(chief)
    relative = _rotate(axes, np.subtract(deputy, chief))
    relative[..., 3:] -= np.cross(spin, relative[..., :3])
    return relative


def rtn_to_inertial(chief: ArrayLike, relative: ArrayLike) -> Floats:
    """The inertial states (..., 6) of states given in the RTN frame of one `chief`."""
    axes, spin = _rtn_axes(chief)
    offset = np.array(relative, dtype=float)
    offset[..., 3:] += np.cross(spin, offset[..., :3])
    inertial: Floats = _rotate(axes.T, offset) + np.asarray(chief, dtype=float)
    return inertial


def rtn_to_lvlh(vectors: ArrayLike) -> Floats:
    """RTN vectors (..., 3) or states (..., 6) in CCSDS LVLH: x along-track, y anti-normal, z to Earth."""
    return _rotate(_LVLH_AXES, vectors)


def lvlh_to_rtn(vectors: ArrayLike) -> Floats:
    """CCSDS LVLH vectors (..., 3) or states (..., 6) in RTN."""
    return _rotate(_LVLH_AXES.T, vectors)


def _rtn_axes(chief: ArrayLike) -> tuple[Floats, Floats]:
    """The RTN axes as rows, and the frame's angular velocity in RTN under two-body motion."""
    position, velocity = np.asarray(chief, dtype=float).reshape(2, 3)
    momentum = np.cross(position, velocity)
    radius, size = math.hypot(*position), math.hypot(*momentum)
    if not size > NEGLIGIBLE * radius * math.hypot(*velocity):
        raise InputError(
            "the state has no orbital plane: position and velocity must be finite and not in line."
        )
    radial, normal = position / radius, momentum / size
    return np.array([radial, np.cross(normal, radial), normal]), np.array([0, 0, size / radius**2])


def _rotate(axes: Floats, vectors: ArrayLike) -> Floats:
    """Express each run of three numbers along the last dimension in new axes, given as rows."""
    array = np.asarray(vectors, dtype=float)
    rotated: Floats = array.reshape(*array.shape[:-1], -1, 3) @ axes.T
    return rotated.reshape(array.shape)

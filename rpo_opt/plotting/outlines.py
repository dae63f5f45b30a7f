"""Points that outline shapes in pictures: each shape is the convex hull of its points."""

import itertools

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.geometry.distances import hull_of
from rpo_opt.geometry.zones import Box, Ellipsoid, Polytope, Sphere, Zone

_TURN = np.linspace(0, 2 * np.pi, 73)


def rings(semi_axes: ArrayLike) -> Floats:
    """The three principal ellipses (3, n, 3) of an ellipsoid."""
    circle = np.c_[np.cos(_TURN), np.sin(_TURN), np.zeros_like(_TURN)]
    return np.array([np.roll(circle, shift, axis=1) * np.asarray(semi_axes, float) for shift in range(3)])


def semi_axes_of(zone: Zone) -> Floats | None:
    """The semi-axes of a curved zone; None if its faces are flat."""
    if isinstance(zone, Sphere):
        return np.full(3, zone.radius)
    return np.array(zone.semi_axes) if isinstance(zone, Ellipsoid) else None


def surface_points(zone: Zone) -> Floats:
    """Points (n, 3) of a zone's surface, given from its centre."""
    if isinstance(zone, Box):
        return np.array(list(itertools.product(*((-half, half) for half in zone.half_widths))))
    if isinstance(zone, Polytope):
        return np.array(zone.vertices)
    if (semi_axes := semi_axes_of(zone)) is None:
        raise NotImplementedError(f"no outline for the shape {zone.shape}")
    # A Fibonacci lattice covers the sphere evenly, and the equator makes the shadow on R-T exact.
    height, turn = np.linspace(-1, 1, 300), np.pi * (3 - np.sqrt(5)) * np.arange(300)
    ring = np.sqrt(1 - height**2)
    return np.vstack(
        [np.c_[ring * np.cos(turn), ring * np.sin(turn), height] * semi_axes, rings(semi_axes)[0]]
    )


def edge_lines(zone: Zone) -> Floats:
    """Lines (lines, n, 3) from a zone's centre: its edges, or its principal ellipses if it is curved."""
    if (semi_axes := semi_axes_of(zone)) is not None:
        return rings(semi_axes)
    return hull_of(tuple(map(tuple, surface_points(zone).tolist()))).edges


def cone_points(axis: ArrayLike, half_angle: float, slant: float) -> Floats:
    """A cone's tip, at the origin, and then its rim, `slant` from the tip."""
    along = np.divide(axis, np.linalg.norm(axis))
    across = np.linalg.svd(along[None])[2][1:]
    rim = np.cos(half_angle) * along + np.sin(half_angle) * np.c_[np.cos(_TURN), np.sin(_TURN)] @ across
    return np.vstack([np.zeros(3), slant * rim])

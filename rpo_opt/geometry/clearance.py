"""Lower bounds on a path's clearance at every instant, from points along it.

The points cut the path into chords. At the fraction s of a chord that lasts h seconds, the path strays from
it by at most 4 s (1 − s) × sag, where sag = |a| h² / 8 and |a| bounds the acceleration. So a plane that
clears the chord by that much clears the path. The bound has no slack at the points themselves.

`points` has the shape (..., points, 3). `sag` and the results have one entry for each chord.
"""

import numpy as np

from rpo_opt.core.arrays import Floats, dot, length
from rpo_opt.geometry.zones import Ellipsoid, Shape, Sphere

# Keeps a chord of no length, or a path with no sag, from dividing by zero.
_TINY = 1e-100


def chord_distance(points: Floats, sag: Floats) -> Floats:
    """A lower bound on the distance from the origin."""
    first, step, normal = _facing(points)
    return _lowest(dot(normal, first), dot(normal, step), sag)


def chord_clearance(zone: Shape, points: Floats, sag: Floats) -> Floats:
    """A lower bound on the distance from a zone; negative unless the path surely stays outside."""
    offsets = points - zone.center
    if isinstance(zone, Sphere):
        return chord_distance(offsets, sag) - zone.radius
    if isinstance(zone, Ellipsoid):
        axes = np.array(zone.semi_axes)
        first, step, normal = _facing(offsets / axes)
        metres = 1 / np.maximum(length(normal / axes), 1 / axes.max())
        return _lowest((dot(normal, first) - 1) * metres, dot(normal, step) * metres, sag)
    best = np.full(offsets[..., 1:, 0].shape, -np.inf)
    for normal, distance in zip(*zone.faces(), strict=True):
        heights = offsets @ normal - distance
        best = np.maximum(best, _lowest(heights[..., :-1], np.diff(heights), sag))
    return best


def _facing(points: Floats) -> tuple[Floats, Floats, Floats]:
    """Each chord's start, its step, and the direction from the origin to its nearest point."""
    first, step = points[..., :-1, :], np.diff(points, axis=-2)
    nearest = first + np.clip(-dot(first, step) / (dot(step, step) + _TINY), 0, 1)[..., None] * step
    return first, step, nearest / (length(nearest)[..., None] + _TINY)


def _lowest(height: Floats, rise: Floats, sag: Floats) -> Floats:
    """The least of height + rise s − 4 sag s (1 − s), for s from 0 to 1."""
    s = np.clip(0.5 - rise / (8 * sag + _TINY), 0, 1)
    lowest: Floats = height + rise * s - 4 * sag * s * (1 - s)
    return lowest

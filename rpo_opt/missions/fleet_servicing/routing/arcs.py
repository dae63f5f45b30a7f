"""Coasting arcs under HCW motion, many at once, and how near they come to a shape at any instant.

An arc is cut into chords. It strays from a chord of duration h by at most |a| h² s (1 − s) / 2 at the
fraction s, where |a| bounds its acceleration, so a plane that clears the chord by that much clears the arc.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.geometry.zones import Ellipsoid, Shape, Sphere

# The orbit turns by at most this many radians along a chord.
CHORD_ANGLE = 0.1
LEAST_CHORDS = 5
FAR = 1e9
_TINY = 1e-30


def dot(one: Floats, other: Floats) -> Floats:
    """Scalar products along the last axis."""
    products: Floats = np.einsum("...i,...i->...", one, other)
    return products


def length(vectors: Floats) -> Floats:
    """Lengths along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def position_after(n: float, position: Floats, velocity: Floats, time: Floats) -> Floats:
    """Where drifting bodies are after `time`."""
    (x, y, z), (u, v, w) = np.moveaxis(position, -1, 0), np.moveaxis(velocity / n, -1, 0)
    s, versine = np.sin(n * time), 2 * np.sin(n * time / 2) ** 2
    radial = x + (3 * x + 2 * v) * versine + u * s
    along = y + (6 * x + 4 * v) * s - (6 * x + 3 * v) * n * time - 2 * u * versine
    return np.stack([radial, along, z * (1 - versine) + w * s], axis=-1)


def velocity_after(n: float, position: Floats, velocity: Floats, time: Floats) -> Floats:
    """How fast drifting bodies move after `time`."""
    (x, _, z), (u, v, w) = np.moveaxis(position * n, -1, 0), np.moveaxis(velocity, -1, 0)
    s, c = np.sin(n * time), np.cos(n * time)
    radial, along = (3 * x + 2 * v) * s + u * c, v - (6 * x + 4 * v) * (1 - c) - 2 * u * s
    return np.stack([radial, along, w * c - z * s], axis=-1)


def aim(n: float, start: Floats, end: Floats, time: Floats) -> Floats:
    """The velocities that coast from `start` to `end`; huge near a singular time."""
    x, y, z = np.moveaxis(end - position_after(n, start, np.zeros(3), time), -1, 0) * n
    s, versine = np.sin(n * time), 2 * np.sin(n * time / 2) ** 2
    lag = 4 * s - 3 * n * time
    determinant = s * lag + 4 * versine**2
    radial, along = (lag * x - 2 * versine * y) / determinant, (2 * versine * x + s * y) / determinant
    return np.stack([radial, along, z / s], axis=-1)


def greatest_acceleration(n: float, position: Floats, velocity: Floats) -> Floats:
    """A bound for the whole drift, along which each component of the acceleration is a sinusoid."""
    (x, _, z), (u, v, w) = np.moveaxis(position * n, -1, 0), np.moveaxis(velocity, -1, 0)
    bound: Floats = n * np.sqrt(4 * ((3 * x + 2 * v) ** 2 + u**2) + z**2 + w**2)
    return bound


def fractions(n: float, spans: Floats) -> Floats:
    """Where to cut arcs of these durations into chords."""
    chords = math.ceil(n * float(spans.max(initial=0)) / CHORD_ANGLE)
    return np.linspace(0, 1, max(chords, LEAST_CHORDS) + 1)


def arc_clearance(n: float, zone: Shape, position: Floats, velocity: Floats, spans: Floats) -> Floats:
    """A lower bound on each arc's distance from a zone, in metres."""
    cuts = fractions(n, spans)
    points = position_after(n, position[..., None, :], velocity[..., None, :], spans[..., None] * cuts)
    sag = (greatest_acceleration(n, position, velocity) * (spans * cuts[1]) ** 2 / 8)[..., None]
    nearest: Floats = _chord_clearance(zone, points - zone.center, sag).min(axis=-1)
    return nearest


def exit_clearance(n: float, zone: Shape, position: Floats, velocity: Floats, spans: Floats) -> Floats:
    """The same for arcs from one point inside the zone, of which the part that surely rises is excused.

    The signed distance from a convex shape is convex, so its rate falls no faster than the acceleration.
    """
    offset, nudge = position - zone.center, 1e-6 * zone.reach * np.eye(3)
    rise = velocity @ (zone.clearance(offset + nudge) - zone.clearance(offset - nudge)) / (2 * nudge[0, 0])
    rising = np.clip(rise / (greatest_acceleration(n, position, velocity) + _TINY), 0, spans)
    later = position_after(n, position, velocity, rising), velocity_after(n, position, velocity, rising)
    return np.where(spans > 0, np.minimum(arc_clearance(n, zone, *later, spans - rising), rise * spans), FAR)


def ellipsoid_clearance(axes: Floats, points: Floats, sag: Floats) -> Floats:
    """For each chord of (..., points, 3), the clearance from the tangent plane that faces it."""
    scaled = points / axes
    first, step = scaled[..., :-1, :], np.diff(scaled, axis=-2)
    nearest = first + np.clip(-dot(first, step) / (dot(step, step) + _TINY), 0, 1)[..., None] * step
    normal = nearest / (length(nearest)[..., None] + _TINY)
    metres = 1 / np.maximum(length(normal / axes), 1 / axes.max())
    return _dip((dot(normal, first) - 1) * metres, dot(normal, step) * metres, sag)


def _chord_clearance(zone: Shape, points: Floats, sag: Floats) -> Floats:
    if isinstance(zone, Ellipsoid):
        return ellipsoid_clearance(np.array(zone.semi_axes), points, sag)
    if isinstance(zone, Sphere):
        return ellipsoid_clearance(np.full(3, zone.radius), points, sag)
    best = np.full(points[..., 1:, 0].shape, -FAR)
    for normal, distance in zip(*zone.faces(), strict=True):
        heights = points @ normal - distance
        best = np.maximum(best, _dip(heights[..., :-1], np.diff(heights), sag))
    return best


def _dip(height: Floats, rise: Floats, sag: Floats) -> Floats:
    """The least of height + rise s − 4 sag s (1 − s), for s from 0 to 1."""
    s = np.clip(0.5 - rise / (8 * sag + _TINY), 0, 1)
    lowest: Floats = height + rise * s - 4 * sag * s * (1 - s)
    return lowest

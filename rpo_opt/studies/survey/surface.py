"""A mesh as a surface to be seen: points spread over it, and which of them a camera sees.

A file's normals are not trusted. Every triangle has two sides, and each is seen or not by itself.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints, unit
from rpo_opt.core.errors import optional
from rpo_opt.geometry.zones import Shape

# Rays start this share of the mesh's size off the surface, which is well above single precision.
LIFT = 1e-5
# Triangles are halved until no edge is longer than this share of the mesh's size, or there are so many.
LONGEST_EDGE, MOST_PIECES = 1 / 40, 60_000
# How many directions within the incidence limit are tried from a point before it counts as hidden.
TRIES = 64


class Camera(NamedTuple):
    """Its greatest range and angle of incidence, and the full angle of its cone of view, in m and rad."""

    max_range: float
    max_incidence: float
    field_of_view: float

    def frames(self, directions: Floats, look: Floats) -> Flags:
        """Whether each unit direction from the camera lies in its cone, for a unit `look`."""
        return np.asarray(directions @ look >= math.cos(self.field_of_view / 2))


class Points(NamedTuple):
    """Places on the surface, and the unit normal of the side that is meant at each."""

    places: Floats
    normals: Floats

    def among(self, rows: Flags | Ints) -> "Points":
        """These rows alone."""
        return Points(self.places[rows], self.normals[rows])

    def both_sides(self) -> "Points":
        """These points, and then their other sides."""
        return Points(np.tile(self.places, (2, 1)), np.vstack([self.normals, -self.normals]))


class Surface:
    """Triangles (count, 3, 3) in RTN and metres, at which rays can be cast."""

    def __init__(self, triangles: Floats) -> None:
        scenes, meshes = (
            optional(f"embreex.{name}", "mesh", "a survey") for name in ("rtcore_scene", "mesh_construction")
        )
        low, high = triangles.min(axis=(0, 1)), triangles.max(axis=(0, 1))
        self.centre: Floats = (low + high) / 2
        self.extents: Floats = high - low
        self.radius = float(np.linalg.norm(triangles - self.centre, axis=2).max())
        self.triangles = _halved(triangles, LONGEST_EDGE * 2 * self.radius)
        crosses = np.cross(*(self.triangles[:, 1:] - self.triangles[:, :1]).swapaxes(0, 1))
        self.areas: Floats = np.linalg.norm(crosses, axis=1) / 2
        self.normals: Floats = crosses / np.maximum(2 * self.areas, np.finfo(float).tiny)[:, None]
        self._scene = scenes.EmbreeScene(robust=True)
        meshes.TriangleMesh(self._scene, (self.triangles - self.centre).astype(np.float32))

    def sample(self, count: int, rng: np.random.Generator) -> Points:
        """Random points, each of which stands for the same area."""
        marks = (np.arange(count) + rng.random(count)) / count * self.areas.sum()
        faces = np.minimum(self.areas.cumsum().searchsorted(marks), len(self.areas) - 1)
        places = np.einsum("pc,pcx->px", rng.dirichlet(np.ones(3), count), self.triangles[faces])
        return Points(places, self.normals[faces])

    def first_hits(self, starts: Floats, directions: Floats) -> tuple[Ints, Floats]:
        """The triangle that each ray meets first, or −1, and the distance to it."""
        hits = self._scene.run(*self._rays(starts, directions), output=True)
        return hits["primID"], hits["tfar"]

    def facing(self, points: Points, position: Floats, camera: Camera) -> tuple[Ints, Floats]:
        """The points that a camera here could see by turning to them, and the unit direction to each."""
        offsets = points.places - position
        ranges = np.sqrt(np.einsum("px,px->p", offsets, offsets))
        squarely = -np.einsum("px,px->p", offsets, points.normals) >= ranges * math.cos(camera.max_incidence)
        rows = np.flatnonzero(squarely & (ranges <= camera.max_range))
        directions = offsets[rows] / ranges[rows, None]
        clear = self._clear(points.among(rows), -directions, ranges[rows])
        return rows[clear], directions[clear]

    def seen(self, points: Points, positions: Floats, looks: Floats, camera: Camera) -> Flags:
        """Whether each of the viewpoints sees each point: an array (viewpoints, points)."""
        seen = np.zeros((len(positions), len(points.places)), bool)
        for row, position, look in zip(seen, positions, looks, strict=True):
            rows, directions = self.facing(points, position, camera)
            row[rows] = camera.frames(directions, look / np.linalg.norm(look))
        return seen

    def ways_out(
        self, points: Points, camera: Camera, zones: Sequence[Shape], rng: np.random.Generator
    ) -> Floats:
        """For each point, a direction from which a camera outside the zones sees it; NaN if none is found."""
        ways = np.full_like(points.normals, np.nan)
        for _ in range(TRIES):
            rows = np.flatnonzero(np.isnan(ways[:, 0]))
            left = points.among(rows)
            across = np.cross(left.normals, rng.normal(size=(len(rows), 3)))
            cosines = rng.uniform(math.cos(camera.max_incidence), 1, (len(rows), 1))
            tried = cosines * left.normals + np.sqrt(1 - cosines**2) * unit(across)
            # The whole ray must be clear, or the camera might be shut inside the mesh.
            good = self._clear(left, tried, np.full(len(rows), 4 * self.radius))
            good[good] = outside(zones, left.places[good] + camera.max_range * tried[good], 0.0)
            ways[rows[good]] = tried[good]
        return ways

    def _clear(self, points: Points, directions: Floats, distances: Floats) -> Flags:
        starts = points.places + LIFT * self.radius * points.normals
        hits = self._scene.run(
            *self._rays(starts, directions), distances.astype(np.float32), query="OCCLUDED"
        )
        return np.asarray(hits < 0)

    def _rays(self, starts: Floats, directions: Floats) -> list[np.ndarray]:
        return [np.ascontiguousarray(each, np.float32) for each in (starts - self.centre, directions)]


def outside(zones: Sequence[Shape], positions: Floats, room: float) -> Flags:
    """Whether each position lies more than `room` beyond some face of every zone."""
    faces = (zone.faces() for zone in zones)
    return np.asarray(
        np.all([(positions @ normals.T - reach).max(axis=1) > room for normals, reach in faces], axis=0)
    )


def _halved(triangles: Floats, longest: float) -> Floats:
    """The same surface in smaller triangles, which hulls can share out and a picture can colour."""
    while len(triangles) < MOST_PIECES:
        lengths = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2)
        long = lengths.max(axis=1) > max(longest, lengths.max() / 2)
        if not long.any():
            break
        order = (lengths[long].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(triangles[long], order[..., None], axis=1).swapaxes(0, 1)
        halves = (np.stack(corners, axis=1) for corners in ((a, (a + b) / 2, c), ((a + b) / 2, b, c)))
        triangles = np.concatenate([triangles[~long], *halves])
    return triangles

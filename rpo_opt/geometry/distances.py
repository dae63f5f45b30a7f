"""Exact signed distances to an ellipsoid and to a convex hull."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rpo_opt.core.arrays import Floats

NEWTON_STEPS = 100
# Points measured against every face and edge at once; this bounds the memory used.
BATCH = 4096


def ellipsoid_distance(semi_axes: Floats, points: Floats) -> Floats:
    """The distance from points (..., 3) to an ellipsoid about the origin; negative inside.

    The nearest point to y is a² y / (a² + t), for the greatest t that puts it on the surface.
    With s = t + min(a²), 1 / |a y / (a² + t)| is concave in s, so Newton's method rises steadily to the root.
    """
    least = semi_axes.min()
    excess = semi_axes**2 - least**2
    # On a plane of symmetry the root may vanish; just beside it, it does not.
    y = np.maximum(np.abs(np.reshape(points, (-1, 3))), 1e-14 * least)
    weights = semi_axes * y
    s = (weights - excess).max(axis=1)
    moving = np.arange(len(s))
    for _ in range(NEWTON_STEPS):
        shifted = s[moving, None] + excess
        squares = (weights[moving] / shifted) ** 2
        total = squares.sum(axis=1)
        change = total * (np.sqrt(total) - 1) / (squares / shifted).sum(axis=1)
        s[moving] += change
        if not len(moving := moving[change > 1e-13 * s[moving]]):
            break
    distance = (s - least**2) * np.linalg.norm(y / (s[:, None] + excess), axis=1)
    return np.reshape(distance, np.shape(points)[:-1])


@dataclass(frozen=True, eq=False)
class Hull:
    """A convex hull: its faces as unit normals and distances, and the two ends (edges, 2, 3) of its edges."""

    normals: Floats
    distances: Floats
    edges: Floats

    def distance(self, points: Floats) -> Floats:
        """The distance from points (..., 3) to the surface; negative inside."""
        flat = np.reshape(points, (-1, 3))
        parts = [self._distance(part) for part in np.split(flat, range(BATCH, len(flat), BATCH))]
        return np.concatenate(parts).reshape(np.shape(points)[:-1])

    def _distance(self, points: Floats) -> Floats:
        # The nearest point lies either on the face that the point is farthest beyond, or on an edge.
        heights = points @ self.normals.T - self.distances
        face = heights.argmax(axis=1)
        distance: Floats = heights.max(axis=1)
        foot = heights - distance[:, None] * (self.normals @ self.normals.T)[face]
        foot[np.arange(len(points)), face] = 0
        off_face = (distance > 0) & (foot.max(axis=1) > 0)
        starts, spans = self.edges[:, 0], self.edges[:, 1] - self.edges[:, 0]
        beside = points[off_face, None] - starts
        along = np.clip(np.einsum("pej,ej->pe", beside, spans) / (spans**2).sum(axis=1), 0, 1)
        beside -= along[..., None] * spans
        distance[off_face] = np.sqrt(np.einsum("pej,pej->pe", beside, beside).min(axis=1))
        return distance


@lru_cache(maxsize=64)
def hull_of(vertices: tuple[tuple[float, float, float], ...]) -> Hull:
    """The hull of points that do not lie in one plane."""
    from scipy.spatial import ConvexHull

    points = np.array(vertices)
    hull = ConvexHull(points - points.mean(axis=0))
    # Qhull cuts each face into triangles, which repeat its normal.
    _, first, face = np.unique(hull.equations[:, :3].round(9), axis=0, return_index=True, return_inverse=True)
    normals = hull.equations[first, :3]
    edges = [
        np.delete(corners, opposite)
        for triangle, corners in enumerate(hull.simplices)
        for opposite, neighbour in enumerate(hull.neighbors[triangle])
        if face[triangle] < face[neighbour]
    ]
    return Hull(normals, (points @ normals.T).max(axis=0), points[np.array(edges)])

"""A few convex hulls that hold a whole mesh and all that lies within a margin of it.

Each hull belongs to a group of whole triangles. It is bounded by 26 planes, each at least the margin beyond
the group's farthest corner, so containment follows from the construction. Groups are halved where that frees
the most volume.
"""

import math
from functools import cached_property, reduce
from itertools import product

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.geometry.zones import Polytope

# Towards the faces, edges and corners of a cube. They give a hull at most 48 vertices.
NORMALS = np.array([each for each in product((-1.0, 0.0, 1.0), repeat=3) if any(each)])
LENGTHS = np.linalg.norm(NORMALS, axis=1)
# Any three of them have a determinant of at most 4. So planes on a grid of 12 digits meet in whole digits,
# and the vertices are short decimals that lie exactly on their faces.
GRID = 12
# A further hull must free this share of the volume, since each one slows the solve.
LEAST_GAIN = 0.03
# Where a group may be cut, as shares of its extent.
CUTS = np.linspace(0.1, 0.9, 9)
# A hull this much thinner than it is long has no volume.
FLAT = 1e-9


def enclosing_hulls(triangles: Floats, margin: float, most: int) -> list[Polytope]:
    """At most so many hulls round triangles (count, 3, 3), which should be small beside the whole mesh."""
    groups = [_Group(triangles.mean(axis=1), _supports(triangles) + margin * LENGTHS)]
    whole = _volume(groups[0].reach)
    while len(groups) < most:
        group = max(groups, key=lambda group: group.best_cut[0])
        gain, side = group.best_cut
        if gain < LEAST_GAIN * whole:
            break
        groups.remove(group)
        groups += [_Group(group.centres[half], group.supports[half]) for half in (side, ~side)]
        whole -= gain
    digits = 3 - math.floor(math.log10(margin))
    step = GRID * 10.0**-digits
    hulls = (_corners(step * np.ceil(group.reach / step)).round(digits) + 0.0 for group in groups)
    return [Polytope(vertices=np.unique(hull, axis=0).tolist()) for hull in hulls]


class _Group:
    """Triangles by their centres, and by how far each reaches along each normal, margin included."""

    def __init__(self, centres: Floats, supports: Floats) -> None:
        self.centres, self.supports = centres, supports
        self.reach: Floats = supports.max(axis=0)

    @cached_property
    def best_cut(self) -> tuple[float, Flags]:
        """The most volume that a cut across an axis frees, and the triangles on one side of it."""
        best, whole = (0.0, np.zeros(0, bool)), _volume(self.reach)
        for along, share in product(self.centres.T, CUTS):
            side = along < along.min() + share * np.ptp(along)
            if side.any() and not side.all():
                one, other = self.supports[side].max(axis=0), self.supports[~side].max(axis=0)
                gain = whole - _volume(one) - _volume(other) + _volume(np.minimum(one, other))
                best = max(best, (gain, side), key=lambda cut: cut[0])
        return best


def _supports(triangles: Floats) -> Floats:
    return np.asarray(reduce(np.maximum, (triangles[:, corner] @ NORMALS.T for corner in range(3))))


def _corners(reach: Floats) -> Floats:
    """The vertices of normals · x ≤ reach, from the centre of the largest ball inside. Empty if flat."""
    ball = linprog([0, 0, 0, -1], np.column_stack([NORMALS, LENGTHS]), reach, bounds=(None, None)).x
    if ball is None or ball[3] < FLAT * np.ptp(reach):
        return np.empty((0, 3))
    return np.asarray(HalfspaceIntersection(np.column_stack([NORMALS, -reach]), ball[:3]).intersections)


def _volume(reach: Floats) -> float:
    corners = _corners(reach)
    return float(ConvexHull(corners, qhull_options="QJ").volume) if len(corners) else 0.0

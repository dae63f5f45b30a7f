"""The forms that a path constraint takes. Each is linear in one step's row, or a ball in it."""

import math
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.solvers.compiled import compiled

# Inequalities on one row: coefficients (count, 9) · row ≥ lower (count).
Inequalities = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Rule:
    """A limit on the control points maps · row − centers.

    `shifts` has, for each target that no burn of the grid can hold, what must be added to the points of
    `grid.staying(target)` to give those of a vehicle that really stays there.
    """

    name: str
    maps: Floats  # step, arc, point, 3, 9
    centers: Floats  # step, arc, point, 3
    shifts: dict[int, Floats] = field(default_factory=dict, kw_only=True)

    def points(self, rows: Floats, first: int) -> Floats:
        """The control points (step, arc, point, 3), from their centres, for rows from step `first` on."""
        maps = self.maps[first : first + len(rows)]
        count = len(maps)
        points = (maps.reshape(count, -1, 9) @ rows[:count, :, None]).reshape(maps.shape[:-1])
        return points - self.centers[first : first + count]

    def staying(self, target: int) -> Self:
        """The rule as it applies to `grid.staying(target)`."""
        return replace(self, centers=self.centers - self.shifts[target]) if target in self.shifts else self


@dataclass(frozen=True, eq=False)
class Avoid(Rule):
    """Each arc keeps all its control points beyond one face: normal · point ≥ distance."""

    zone: int
    normals: Floats  # face, 3
    distances: Floats  # face

    def shortfalls(self, rows: Floats, first: int) -> Floats:
        """How far each point (face, step, arc, point) falls short of each face, for rows from `first` on."""
        points = self.points(rows, first)
        short = self.distances[:, None] - self.normals @ points.reshape(-1, 3).T
        return short.reshape(-1, *points.shape[:3])

    def depths(self, rows: Floats, first: int) -> Floats:
        """How far each arc (step, arc) is from keeping the rule; zero if it does."""
        return _depths(self.maps, self.centers, self.normals, self.distances, rows, first)

    def remedies(self, row: Floats, step: int, arc: int) -> tuple[Inequalities, list[slice]]:
        """Sets of inequalities that this row breaks, of which every row that keeps the rule meets one."""
        coefficients = self.normals @ self.maps[step, arc]
        lower = self.distances + self.centers[step, arc] @ self.normals.T
        short = lower - coefficients @ row
        count, faces = short.shape
        if count == 1:
            # One point's faces can be made disjoint: beyond this one, and short of all those before it.
            places, signs, choices = _disjoint(faces)
            order = short[0].argsort()[places]
            return (signs[:, None] * coefficients[0, order], signs * lower[0, order]), choices
        # An arc is settled whole, with each face's worst point last.
        at = short.argsort(axis=0).T.ravel(), np.arange(faces).repeat(count)
        return (coefficients[at], lower[at]), [
            slice(face * count, (face + 1) * count) for face in range(faces)
        ]


@dataclass(frozen=True, eq=False)
class Within(Rule):
    """Every control point lies in a ball. `unit` is the size of a typical point."""

    radius: float
    unit: float

    def depths(self, rows: Floats, first: int) -> Floats:
        """How far each point (step, arc, point) lies outside, in units of `unit`."""
        depths: Floats = (np.linalg.norm(self.points(rows, first), axis=-1) - self.radius) / self.unit
        return depths


class Limits(NamedTuple):
    """Inequalities for each step: coefficients (step, count, 9) · row ≥ lower (step, count), in metres."""

    coefficients: Floats
    lower: Floats

    def depths(self, rows: Floats, first: int) -> Floats:
        """How far each inequality (step, count) is from holding, for rows from step `first` on."""
        lower = self.lower[first : first + len(rows)]
        count = len(lower)
        return lower - (self.coefficients[first : first + count] @ rows[:count, :, None])[..., 0]


@compiled
def _depths(
    maps: Floats, centers: Floats, normals: Floats, distances: Floats, rows: Floats, first: int
) -> Floats:
    depths = np.empty((max(min(len(rows), len(maps) - first), 0), maps.shape[1]))
    points, best = np.empty((maps.shape[2], 3)), 0
    for offset in range(len(depths)):
        for arc in range(maps.shape[1]):
            for point in range(len(points)):
                for axis in range(3):
                    total = -centers[first + offset, arc, point, axis]
                    for i in range(9):
                        total += maps[first + offset, arc, point, axis, i] * rows[offset, i]
                    points[point, axis] = total
            # The face that served the arc before usually serves this one too.
            depth, start = math.inf, best
            for turn in range(len(normals)):
                face, short = (start + turn) % len(normals), 0.0
                x, y, z = normals[face, 0], normals[face, 1], normals[face, 2]
                for point in range(len(points)):
                    along = x * points[point, 0] + y * points[point, 1] + z * points[point, 2]
                    short = max(short, distances[face] - along)
                if short < depth:
                    depth, best = short, face
                if depth == 0:
                    break
            depths[offset, arc] = depth
    return depths


@cache
def _disjoint(count: int) -> tuple[Ints, Floats, list[slice]]:
    choice, place = np.tril_indices(count)
    ends = np.arange(1, count + 1).cumsum().tolist()
    return place, np.where(choice == place, 1.0, -1.0), list(map(slice, [0, *ends], ends))

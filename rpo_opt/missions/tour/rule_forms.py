"""The few forms, as arrays, in which a tour's constraints are stated.

The methods know these forms, and no constraint by name. For the meaning of a *row*, see `grid.py`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints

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

    @property
    def steady(self) -> bool:
        """Whether the centres are the same in every step."""
        return bool(np.abs(self.centers - self.centers[0]).max() <= 1e-13 * np.abs(self.centers).max())

    def staying(self, target: int) -> Self:
        """The rule as it applies to `grid.staying(target)`."""
        return replace(self, centers=self.centers - self.shifts[target]) if target in self.shifts else self


@dataclass(frozen=True, eq=False)
class Avoid(Rule):
    """Each arc keeps all its control points beyond one face: normal · point ≥ distance.

    With a single face this is a half-space. `zone` tells apart the rules that share a name.
    """

    zone: int
    normals: Floats  # face, 3
    distances: Floats  # face
    # Metres (step, arc, face) added to the distances. Minus infinity frees an arc of the rule.
    margins: Floats | None = field(default=None, kw_only=True)

    @property
    def steady(self) -> bool:
        """Whether the centres and the margins are the same in every step."""
        return super().steady and (self.margins is None or bool((self.margins == self.margins[0]).all()))

    @property
    def required(self) -> Floats:
        """How far (step, arc, face) beyond the centre each face lies, with its margin."""
        distances = self.distances if self.margins is None else self.distances + self.margins
        return np.broadcast_to(distances, (*self.maps.shape[:2], len(self.normals)))

    def with_least_margins(self) -> Self:
        """The rule with, in every step, the least margins that it has in any."""
        if self.margins is None:
            return self
        return replace(self, margins=np.tile(self.margins.min(axis=0), (len(self.margins), 1, 1)))

    def depths(self, rows: Floats, first: int) -> Floats:
        """How far each arc (step, arc) is from keeping the rule; zero if it does."""
        margins = np.zeros((1, 1, len(self.normals))) if self.margins is None else self.margins
        return compiled_depths()(self.maps, self.centers, self.normals, self.distances, margins, rows, first)

    def remedies(self, row: Floats, step: int, arc: int) -> tuple[Inequalities, list[slice]]:
        """Sets of inequalities that this row breaks, of which every row that keeps the rule meets one."""
        coefficients = self.normals @ self.maps[step, arc]
        lower = self.distances + self.centers[step, arc] @ self.normals.T
        if self.margins is not None:
            lower += self.margins[step, arc]
        short = lower - coefficients @ row
        count, faces = short.shape
        if count == 1:
            return _one_of(coefficients[0], lower[0], short[0])
        # An arc is settled whole, with each face's worst point last.
        at = short.argsort(axis=0).T.ravel(), np.arange(faces).repeat(count)
        return (coefficients[at], lower[at]), [
            slice(face * count, (face + 1) * count) for face in range(faces)
        ]


@dataclass(frozen=True, eq=False)
class Within(Rule):
    """The control points of one `part` of the state lie in a ball. `unit` is the size of a typical point."""

    part: slice
    radius: float
    unit: float

    def depths(self, rows: Floats, first: int) -> Floats:
        """How far each point (step, arc, point) lies outside, in units of `unit`."""
        depths: Floats = (np.linalg.norm(self.points(rows, first), axis=-1) - self.radius) / self.unit
        return depths


@dataclass(frozen=True, eq=False)
class Exhaust(Rule):
    """Each arc and its burn meet one option: normal · point ≥ distance at each point, and sides · burn ≥ 0.

    The first option is that the thruster is off. The rule holds for a leg's brake too.
    """

    zone: int
    normals: Floats  # option, 3
    distances: Floats  # option
    sides: Floats  # option, side, 3; in metres for each m/s
    applies: Flags  # step, arc

    @property
    def steady(self) -> bool:
        """Whether the centres are the same in every step, and it always applies."""
        return super().steady and bool(self.applies.all())

    def shortfalls(self, points: Floats, burns: Floats) -> Floats:
        """How far (step, arc, option) points (step, arc, point, 3) and burns (step, 3) are from each."""
        aims = (
            -(burns @ self.sides.reshape(-1, 3).T).reshape(len(burns), 1, *self.sides.shape[:2]).min(axis=3)
        )
        return np.asarray(np.maximum((self.distances - points @ self.normals.T).max(axis=2), aims))

    def depths(self, rows: Floats, first: int) -> Floats:
        """How far each arc (step, arc) is from keeping the rule; at most zero if it does."""
        depths = np.zeros(self.applies[first : first + len(rows)].shape)
        if len(firing := (rows[: len(depths), 6:] @ self.sides[0].T < 0).any(axis=1).nonzero()[0]):
            steps, rows = first + firing, rows[firing]
            points = (self.maps[steps] @ rows[:, None, None, :, None])[..., 0] - self.centers[steps]
            depths[firing] = self.shortfalls(points, rows[:, 6:]).min(axis=2) * self.applies[steps]
        return depths

    def remedies(self, row: Floats, step: int, arc: int) -> tuple[Inequalities, list[slice]]:
        """Sets of inequalities that this row breaks, of which every row that keeps the rule meets one."""
        planes = (self.normals @ self.maps[step, arc]).swapaxes(0, 1)
        coefficients = np.concatenate([planes, np.pad(self.sides, ((0, 0), (0, 0), (6, 0)))], axis=1)
        lower = (self.distances + self.centers[step, arc] @ self.normals.T).T
        lower = np.pad(lower, ((0, 0), (0, self.sides.shape[1])))
        short, used = lower - coefficients @ row, coefficients.any(axis=2)
        if (used.sum(axis=1) == 1).all():
            return _one_of(coefficients[used], lower[used], short[used])
        # The last inequality screens the option. A broken plane tells more of its cost than a broken side.
        order = np.lexsort((short, (short > 0) & (np.arange(short.shape[1]) < planes.shape[1])))
        options, places = np.take_along_axis(used, order, axis=1).nonzero()
        at, ends = (options, order[options, places]), used.sum(axis=1).cumsum().tolist()
        return (coefficients[at], lower[at]), list(map(slice, [0, *ends], ends))


class Limits(NamedTuple):
    """Inequalities for each step: coefficients (step, count, 9) · row ≥ lower (step, count), in metres."""

    coefficients: Floats
    lower: Floats

    def depths(self, rows: Floats, first: int) -> Floats:
        """How far each inequality (step, count) is from holding, for rows from step `first` on."""
        lower = self.lower[first : first + len(rows)]
        count = len(lower)
        return lower - (self.coefficients[first : first + count] @ rows[:count, :, None])[..., 0]


class Cones(NamedTuple):
    """|u| ≤ t, where (t, u) = coefficients (step, count, 4, 9) · row − lower (step, count, 4), in metres."""

    coefficients: Floats
    lower: Floats


@dataclass(frozen=True, eq=False)
class Corridor:
    """An approach: what changes in the last `steps` steps of a leg. Its limits go by their family's name."""

    steps: int
    # The rules, by name and zone, that do not apply in those steps.
    through: frozenset[tuple[str, int]]
    limits: dict[str, Limits] = field(default_factory=dict)
    cones: dict[str, Cones] = field(default_factory=dict)
    # These hold in the first of the steps alone.
    entry: dict[str, Limits] = field(default_factory=dict)

    def passes(self, rule: Avoid | Exhaust) -> bool:
        """Whether the rule is lifted in the corridor."""
        return (rule.name, rule.zone) in self.through


@cache
def compiled_depths() -> Callable[..., Floats]:
    """The loop behind `Avoid.depths`. Reading a mission imports this module, and must not wait for Numba."""
    from rpo_opt.solvers.compiled import compiled

    return compiled(_depths)


def _depths(
    maps: Floats,
    centers: Floats,
    normals: Floats,
    distances: Floats,
    margins: Floats,
    rows: Floats,
    first: int,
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
            extra = margins[min(first + offset, len(margins) - 1), min(arc, margins.shape[1] - 1)]
            for turn in range(len(normals)):
                face, short = (start + turn) % len(normals), 0.0
                x, y, z = normals[face, 0], normals[face, 1], normals[face, 2]
                for point in range(len(points)):
                    along = x * points[point, 0] + y * points[point, 1] + z * points[point, 2]
                    short = max(short, distances[face] + extra[face] - along)
                if short < depth:
                    depth, best = short, face
                if depth == 0:
                    break
            depths[offset, arc] = depth
    return depths


def _one_of(coefficients: Floats, lower: Floats, short: Floats) -> tuple[Inequalities, list[slice]]:
    """A choice among single inequalities, made disjoint: this one holds, and none of the nearer ones does."""
    places, signs, choices = _disjoint(len(lower))
    order = short.argsort()[places]
    return (signs[:, None] * coefficients[order], signs * lower[order]), choices


@cache
def _disjoint(count: int) -> tuple[Ints, Floats, list[slice]]:
    choice, place = np.tril_indices(count)
    ends = np.arange(1, count + 1).cumsum().tolist()
    return place, np.where(choice == place, 1.0, -1.0), list(map(slice, [0, *ends], ends))

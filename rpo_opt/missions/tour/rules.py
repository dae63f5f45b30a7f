"""A tour's constraints as arrays, which `legs` and the Big-M model share.

Each module of `constraints/` states its own constraint in one of the few forms here. The methods know these
forms, and no constraint by name.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.geometry.zones import Shape
from rpo_opt.missions.tour import arcs
from rpo_opt.missions.tour.grid import Grid

if TYPE_CHECKING:
    from rpo_opt.solvers.min_fuel.problem import Rows

# The depth of a violation that is put down to rounding, as a fraction of the scene.
TOLERANCE = 2e-8
# Scaled burns within this of zero, or of a limit, are taken to be there.
NEGLIGIBLE = 2e-8
# A control point may stray this many times as far as the end of its step does.
FORCING_ROOM = 1.5
POSITION, VELOCITY = slice(0, 3), slice(3, 6)
# The names of axes and of an inequality's two sides, in the indices of the model's variables and rows.
AXES = ("x", "y", "z")
SIDES = {"upper": 1.0, "lower": -1.0}
# In place of an axis: the one steerable thruster that serves all three.
ALL = "all"
# In place of a target: the vehicle's start as an origin, or its end as a destination.
HOME = -1
# Inequalities on one row: coefficients (count, 9) · row ≥ lower (count).
Inequalities = tuple[Floats, Floats]
# An either-or rule on a leg's burns. It takes the vehicle, and the burns in units of `grid.speed`.
# It returns None if they keep the rule; otherwise sets of rows that they break, of which all
# burns that keep the rule meet at least one.
BurnRule = Callable[[int, Floats], "list[Rows] | None"]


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


class Rules:
    """Everything that a tour must keep. It starts empty: `constraints.rules_of` fills it."""

    def __init__(self, grid: Grid) -> None:
        self.grid, pairs = grid, (len(grid.engines), len(grid.paths))
        # These hold for every row of every vehicle.
        self.avoid: list[Avoid] = []
        self.within: list[Within] = []
        # These hold for the state alone, at a start, a visit or an end.
        self.standing: list[Avoid] = []
        # By vehicle and destination: a target, or HOME for its end.
        self.corridors: dict[tuple[int, int], Corridor] = {}
        # By vehicle, for each of its burns and brakes.
        self.exhausts: dict[int, tuple[Exhaust, ...]] = {}
        # This holds for the difference of any two vehicles' rows.
        self.separation: Avoid | None = None
        # By vehicle, for each of its rows. Add to them with `add_limits`.
        self.limits: dict[int, Limits] = {}
        self.burn_rules: list[BurnRule] = []
        # One of those that, where fuel is l1, judges each axis on its own.
        self.axis_rule: BurnRule | None = None
        # The grid times (vehicle, grid time) whose burn, and whose brake, may be other than zero.
        self.may_fire = np.ones((len(grid.engines), grid.steps + 1), bool)
        # For each vehicle's burns and brakes outside stays: the most that fire, and the fewest grid times
        # from one to the next. At a spacing of zero, a brake and a burn may share a grid time.
        self.max_burns = np.full(len(grid.engines), np.inf)
        self.spacing = np.zeros(len(grid.engines), np.int64)
        # The Δv that it costs to leave each target out; infinite if it must be visited.
        self.rewards = np.full(len(grid.paths), np.inf)
        # Pairs of targets (earlier, later), which bind only if both are visited.
        self.orders: list[tuple[int, int]] = []
        # By the name of the constraint, the visits (vehicle, target, arrival) that it forbids.
        self.barred_visits: dict[str, Flags] = {}
        # The steps (vehicle, target, step) through which a vehicle cannot hold a target.
        self.barred_holds = np.zeros((*pairs, grid.steps), bool)
        # Whether a leg with a hold (vehicle, target) at either end keeps the rules of a longer leg. If so,
        # a bound on the longer leg bounds the shorter one too.
        self.hold_extends_leg = np.ones(pairs, bool)

    def bar(self, name: str) -> Flags:
        """A mask (vehicle, target, arrival), in which to mark the visits that this constraint forbids."""
        shape = (*self.hold_extends_leg.shape, self.grid.steps + 1)
        return self.barred_visits.setdefault(name, np.zeros(shape, bool))

    def lifted_from(self, vehicle: int, rule: Avoid | Exhaust) -> int:
        """The step from which the corridor to the vehicle's end lifts the rule; if none, past the end."""
        corridor = self.corridors.get((vehicle, HOME))
        return self.grid.steps + (-corridor.steps if corridor and corridor.passes(rule) else 1)

    def add_limits(self, vehicle: int, limits: Limits) -> None:
        """Add inequalities on the vehicle's row at each grid time."""
        if vehicle in self.limits:
            pairs = zip(self.limits[vehicle], limits, strict=True)
            limits = Limits(*(np.concatenate(pair, axis=1) for pair in pairs))
        self.limits[vehicle] = limits

    @property
    def count_firings(self) -> bool:
        """Whether any vehicle's firings are limited in number or spacing, which couples its legs."""
        return bool(np.isfinite(self.max_burns).any() or self.spacing.any())

    @property
    def steady(self) -> bool:
        """Whether every step has the same rules, so that one leg may stand for all that last as long."""
        limits = all((part[:-1] == part[0]).all() for limits in self.limits.values() for part in limits)
        rules = chain(self.avoid, self.within, *self.exhausts.values())
        return limits and bool(self.may_fire.all()) and all(rule.steady for rule in rules)

    def steady_part(self) -> Self:
        """Only the rules that hold in all the steps which a leg between targets can use."""
        steady = copy(self)
        steady.avoid = [rule for rule in map(Avoid.with_least_margins, self.avoid) if rule.steady]
        steady.exhausts = {v: tuple(rule for rule in own if rule.steady) for v, own in self.exhausts.items()}
        steady.within = [rule for rule in self.within if rule.steady]
        steady.may_fire, steady.limits = np.ones_like(self.may_fire), {}
        for vehicle, limits in self.limits.items():
            table = np.concatenate([limits.coefficients, limits.lower[..., None]], axis=-1)
            common = [
                row for row in table[1] if row.any() and (table[1:-2] == row).all(axis=2).any(axis=1).all()
            ]
            if common:
                tiled = np.tile(common, (len(table), 1, 1))
                steady.limits[vehicle] = Limits(tiled[..., :-1], tiled[..., -1])
        return steady

    def allow_for_forcing(self) -> None:
        """Loosen the rules by what drag and sunlight add within a step, which the arcs leave out.

        It is millimetres, and the correction takes it back. Without it, no arc could end at a cone's tip.
        """
        grid = self.grid
        if not grid.forced.any():
            return
        moved, sped = np.linalg.norm(grid.step_forcing.reshape(-1, 2, 3), axis=2).max(axis=0) * FORCING_ROOM

        def loosened(rule: Avoid, count: int = 1) -> Avoid:
            return replace(rule, distances=rule.distances - count * moved)

        def room(coefficients: Floats) -> Floats:
            sizes = np.linalg.norm(coefficients[..., :6].reshape(*coefficients.shape[:-1], 2, 3), axis=-1)
            return np.asarray(sizes @ (moved, sped))

        self.avoid = [loosened(rule) for rule in self.avoid]
        self.separation = self.separation and loosened(self.separation, 2)
        for corridor in self.corridors.values():
            for name, (coefficients, lower) in corridor.limits.items():
                corridor.limits[name] = Limits(coefficients, lower - room(coefficients))
            for name, (coefficients, lower) in corridor.cones.items():
                corridor.cones[name] = Cones(
                    coefficients, lower - room(coefficients).sum(-1)[..., None] * np.eye(4)[0]
                )

    def beyond(
        self, name: str, normals: Floats, distances: Floats, centers: Floats | None = None, zone: int = 0
    ) -> Avoid:
        """The rule that the position is at every instant beyond one of these faces.

        `centers` is the point, at each of `arc_times`, from which the faces count: by default, the origin.
        """
        maps = self.arcs[..., POSITION, :].copy()
        centers = np.zeros(maps.shape[:-1]) if centers is None else arcs.control_points(centers)
        return Avoid(name, maps, centers, zone, normals, distances, shifts=self._shifts(POSITION))

    def ball(self, name: str, part: slice, radius: float, unit: float) -> Within:
        """The rule that the `POSITION` or the `VELOCITY` is at no instant larger than the radius."""
        maps = self.arcs[..., part, :].copy()
        return Within(name, maps, np.zeros(maps.shape[:-1]), part, radius, unit, shifts=self._shifts(part))

    def faces(self, shape: Shape, anchors: Floats) -> tuple[Floats, Floats]:
        """A shape's faces with room for the arcs' error, but not so much as to cover one of the anchors.

        The anchors (count, 3) count from the shape's centre. A vehicle must be able to stand on each.
        """
        normals, distances = shape.faces(anchors)
        clearance = (anchors @ normals.T - distances).max(axis=1).min()
        room = np.clip(clearance, 0, 2 * arcs.ERROR * self.grid.length)
        return np.ascontiguousarray(normals), distances + room

    @cached_property
    def arcs(self) -> Floats:
        """The matrices (step, arc, point, 6, 9) from each step's row to the control points of its path."""
        return arcs.row_arcs(self.grid, self.grid.step)[:-1]

    @cached_property
    def arc_times(self) -> Floats:
        """The times (step, arc, point) whose values give those control points."""
        return self.grid.times[:-1, None, None] + arcs.offsets(self.grid, self.grid.step)

    def visit_points(self, target: int) -> Floats:
        """The control points (step, arc, point, 6) of a target's visit point."""
        return arcs.control_points(self.grid.visit_states(target, self.arc_times))

    def _shifts(self, part: slice) -> dict[int, Floats]:
        grid, shifts = self.grid, {}
        for target in np.flatnonzero(~grid.held & (grid.dwells > 0)).tolist():
            coasted = np.einsum("sapij,sj->sapi", self.arcs, grid.staying(target)[:-1])
            shifts[target] = (self.visit_points(target) - coasted)[..., part]
        return shifts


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

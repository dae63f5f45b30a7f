"""A tour's constraints as arrays, which `legs` and the Big-M model share.

Each module of `constraints/` adds its own constraint, in one of the forms of `rule_forms.py`.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import TYPE_CHECKING, Self

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.geometry.zones import Shape
from rpo_opt.missions.tour import arcs
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.rule_forms import Avoid, Cones, Corridor, Exhaust, Limits, Within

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
# An either-or rule on a leg's burns. It takes the vehicle, and the burns in units of `grid.speed`.
# It returns None if they keep the rule; otherwise sets of rows that they break, of which all
# burns that keep the rule meet at least one.
BurnRule = Callable[[int, Floats], "list[Rows] | None"]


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

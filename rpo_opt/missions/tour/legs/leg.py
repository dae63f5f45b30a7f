"""One leg, from a start or a target to a target or an end, as a fuel problem."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.candidate import Route, Schedule
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.detours import LegMotion, Zones, cheapest_detour
from rpo_opt.missions.tour.rule_forms import Avoid, Cones, Corridor, Exhaust, Inequalities, Limits, Within
from rpo_opt.missions.tour.rules import HOME, TOLERANCE, Rules
from rpo_opt.solvers.min_fuel.branching import Floor, Search, couples
from rpo_opt.solvers.min_fuel.cones import Run
from rpo_opt.solvers.min_fuel.problem import Basis, FuelProblem, Rows
from rpo_opt.solvers.watch import Watch

# A point this far outside a ball, for its radius, gets a tangent plane. That keeps a linear leg linear.
ROUGH = 3e-3
# A scaled row that burns can move by less than the first, and that lacks more than the second, cannot be met.
FIXED, HOPELESS = 1e-13, 1e-6
# The most nodes that are spent on the cross-track burns alone. Their bound holds wherever the search stops.
FLOOR_NODES = 1000


class Leg(NamedTuple):
    """A vehicle's flight between two stops at two grid times, through the (target, step) pairs of `via`.

    Its share of the vehicle's limits on firing leaves so many burns `quiet` at its start and its end, and
    lets at most `most` fire.
    """

    vehicle: int
    origin: int
    destination: int
    departure: int
    arrival: int
    via: Route = ()
    quiet: tuple[int, int] = (0, 0)
    most: float = math.inf

    @property
    def plain(self) -> bool:
        """Whether it is one of the legs that the tables list."""
        return not self.via and self.quiet == (0, 0) and self.most == math.inf


def legs_of(grid: Grid, schedule: Schedule) -> Iterator[Leg]:
    """The legs that a schedule is made of."""
    for vehicle, route in enumerate(schedule):
        yield from route_legs(grid, vehicle, route)


def route_legs(grid: Grid, vehicle: int, route: Route) -> Iterator[Leg]:
    """The legs of one vehicle's route."""
    origin, departure, first = HOME, 0, 0
    for place, (target, arrival) in enumerate(route):
        if grid.stops[target]:
            yield Leg(vehicle, origin, target, departure, arrival, route[first:place])
            origin, departure, first = target, arrival + int(grid.dwells[target]), place + 1
    yield Leg(vehicle, origin, HOME, departure, grid.steps, route[first:])


def burn_count(grid: Grid, leg: Leg) -> int:
    """The leg's burns, with any brake."""
    stops = leg.destination != HOME or grid.mission.vehicles[leg.vehicle].stops_at_end
    return leg.arrival - leg.departure + (grid.impulsive and stops)


def end_paths(grid: Grid, leg: Leg) -> tuple[Floats, Floats | None]:
    """The states of the leg's origin and destination at every grid time.

    A free end has None, and an end with a free velocity has positions alone.
    """
    vehicle, shape = grid.mission.vehicles[leg.vehicle], (grid.steps + 1, 1)
    origin = np.tile(vehicle.state, shape) if leg.origin == HOME else grid.paths[leg.origin]
    if leg.destination != HOME:
        return origin, grid.paths[leg.destination]
    return origin, np.tile(vehicle.end_state, shape) if vehicle.end_state else None


class LegProblem:
    """The leg's burns and any brake, in units of `grid.speed`, and the rules that they must keep."""

    def __init__(self, grid: Grid, rules: Rules, leg: Leg, solver: str | None = None) -> None:
        self.grid, self.rules, self.leg = grid, rules, leg
        origin, destination = end_paths(grid, leg)
        self._start, self._engine = origin[leg.departure], grid.engines[leg.vehicle]
        self._forced = grid.forced[leg.vehicle]
        self._carried = grid.undrift[leg.departure] @ (self._start - self._forced[leg.departure])
        self._free = destination is None or destination.shape[1] == 3
        count = burn_count(grid, leg)
        burns = slice(leg.departure, leg.departure + count)
        live = rules.may_fire[leg.vehicle, burns].repeat(3)
        live[: 3 * leg.quiet[0]] = live[3 * (count - leg.quiet[1]) :] = False
        self._effect = grid.speed * grid.effect[burns].transpose(1, 0, 2).reshape(6, -1) * live
        steerable, cone = self._engine.fuel_norm == "l2", self._engine.thrust_norm == "l2"
        run = Run(
            count,
            steerable,
            "none" if self._engine.limit == np.inf else "cone" if cone else "box",
            min(leg.most, rules.max_burns[leg.vehicle]),
            int(rules.spacing[leg.vehicle]),
        )
        matches = [self._match(step, grid.paths[target, step, :3]) for target, step in leg.via]
        matches.append(
            self._match(leg.arrival, np.empty(0) if destination is None else destination[leg.arrival])
        )
        effect, miss = map(np.concatenate, zip(*matches, strict=True)) if leg.via else matches[0]
        limits = np.where(live, self._engine.limit / grid.speed, 0.0)
        self.problem = FuelProblem(effect, miss, limits, (run,), solver)
        # Linear limits, each with the steps in which it holds.
        self._limits: list[tuple[Limits, int, int]] = []
        if leg.vehicle in rules.limits:
            self._limits.append((rules.limits[leg.vehicle], leg.departure, leg.arrival + 1))
        self._cones: list[tuple[Cones, int, int]] = []
        # Each corridor, with the rows of the leg that it covers.
        self._corridors: list[tuple[Corridor, slice]] = []
        for place, arrival in (*leg.via, (leg.destination, leg.arrival)):
            if corridor := rules.corridors.get((leg.vehicle, place)):
                begins = max(arrival - corridor.steps, leg.departure)
                self._limits += [(limits, begins, arrival) for limits in corridor.limits.values()]
                self._limits += [(limits, begins, begins + 1) for limits in corridor.entry.values()]
                self._cones += [(cones, begins, arrival) for cones in corridor.cones.values()]
                # At a target a zone applies again, even to the brake.
                stop = None if place == HOME else arrival - leg.departure
                self._corridors.append((corridor, slice(begins - leg.departure, stop)))
        self._exhausts = rules.exhausts.get(leg.vehicle, ())

    def rows(self, burns: Floats) -> Floats:
        """The row of each step, and of the last grid time too if that state is free."""
        count = self.leg.arrival - self.leg.departure
        rows = self.grid.fly(
            self.leg.vehicle, self._start, self.leg.departure, self.grid.speed * burns.reshape(-1, 3)[:count]
        )
        return rows if self._free else rows[:-1]

    def remedies(self, burns: Floats) -> list[Rows] | None:
        """The ways to mend the worst violation of a rule, convex rules first; None if there is none."""
        rules = self.rules
        if not (rules.avoid or rules.within or self._limits or self._exhausts or rules.burn_rules):
            return None
        rows = self.rows(burns)
        cuts = [cut for limits in self._limits for cut in self._limit_cuts(rows, *limits)]
        cuts += [cut for ball in rules.within for cut in self._tangent_cuts(rows, ball)]
        cuts += [cut for cones in self._cones for cut in self._cone_cuts(rows, *cones, exact=False)]
        if cuts:
            return [_joined(cuts)]
        if remedies := self._detours(rows, rules.avoid):
            return remedies
        if self._exhausts and (remedies := self._detours(self._firings(burns), self._exhausts)):
            return self._attainable(remedies, burns) or remedies[:1]
        balls = [cut for ball in rules.within for cut in self._ball_cuts(rows, ball)]
        balls += [cut for cones in self._cones for cut in self._cone_cuts(rows, *cones, exact=True)]
        if balls:
            return [_joined(balls)._replace(balls=True)]
        found = (rule(self.leg.vehicle, burns) for rule in rules.burn_rules)
        return next((remedies for remedies in found if remedies is not None), None)

    def cross_track_floor(self, watch: Watch) -> Floor | None:
        """The least that the cross-track burns cost under the axis rule, if they are independent of the rest.

        Without it, a search tries every way to mend them together with every way to mend the others.
        """
        problem, rule = self.problem, self.rules.axis_rule
        if rule is None or not problem.linear:
            return None
        if couples(problem.effect, cross_track := np.arange(len(problem.limits)) % 3 == 2):
            return None
        miss = problem.miss * problem.effect[:, cross_track].any(axis=1)
        alone = replace(problem, miss=miss, limits=np.where(cross_track, problem.limits, 0.0))
        search = Search(alone, partial(rule, self.leg.vehicle))
        search.raise_bound(math.inf, watch, FLOOR_NODES)
        return Floor(cross_track, search.bound)

    def detour(self, zones: Zones, root: Basis, ceiling: float) -> tuple[bool, float, Floats]:
        """A `Shortcut`, for a linear leg whose only rules are these zones."""
        grid, problem, burns = self.grid, self.problem, np.empty(len(self.problem.limits))
        count = self.leg.arrival - self.leg.departure + self._free
        motion = LegMotion(
            grid.drift,
            self._carried,
            self._effect,
            self._forced,
            self.leg.departure,
            count,
            grid.speed,
            grid.length,
        )
        ended, cost = cheapest_detour(
            problem.effect,
            problem.miss,
            problem.limits,
            root,
            motion,
            zones,
            TOLERANCE * grid.length,
            ceiling,
            burns,
        )
        burns[problem.limits == 0] = 0
        return ended, cost, burns

    def affine(self, step: int, coefficients: Floats) -> tuple[Floats, Floats]:
        """The matrix on the leg's burns, and the constant, that give coefficients · the row at a step.

        In the row of the arrival, the burn is the brake.
        """
        carried = coefficients[:, :6] @ self.grid.drift[step]
        before = 3 * (step - self.leg.departure)
        matrix = carried @ self._effect
        matrix[:, before:] = 0
        if before < matrix.shape[1]:
            matrix[:, before : before + 3] = self.grid.speed * coefficients[:, 6:]
        return matrix, carried @ self._carried + coefficients[:, :6] @ self._forced[step]

    def _match(self, step: int, wanted: Floats) -> tuple[Floats, Floats]:
        """The scaled equations on the burns that give the first numbers of the state at a grid time."""
        units = self.grid.units[: len(wanted)]
        drift = self.grid.drift[step, : len(wanted)] / units[:, None]
        effect = drift @ self._effect
        if step < self.leg.arrival:
            effect[:, 3 * (step - self.leg.departure) :] = 0
        return effect, (wanted - self._forced[step, : len(wanted)]) / units - drift @ self._carried

    def _on_burns(self, step: int, inequalities: Inequalities, unit: float) -> Rows:
        """Inequalities on one step's row, restated on the leg's burns."""
        matrix, constant = self.affine(step, inequalities[0])
        return Rows(matrix / unit, (inequalities[1] - constant) / unit)

    def _firings(self, burns: Floats) -> Floats:
        """The row of each burn and, if there is a brake, of that."""
        kicks = self.grid.speed * burns.reshape(-1, 3)
        rows = self.grid.fly(
            self.leg.vehicle, self._start, self.leg.departure, kicks[: self.leg.arrival - self.leg.departure]
        )
        return np.column_stack([rows[: len(kicks), :6], kicks])

    def _detours(self, rows: Floats, rules: Sequence[Avoid | Exhaust]) -> list[Rows]:
        first, tolerance = self.leg.departure, TOLERANCE * self.grid.length
        deepest, worst = tolerance, None
        for rule in rules:
            depths = rule.depths(rows, first)
            for corridor, covered in self._corridors:
                if corridor.passes(rule):
                    depths[covered] = 0
            if depths.flat[at := int(depths.argmax())] > deepest:
                deepest, worst = depths.flat[at], (rule, divmod(at, int(depths.shape[1])))
        if worst is None:
            return []
        rule, (offset, arc) = worst
        inequalities, choices = rule.remedies(rows[offset], first + offset, arc)
        matrix, lower, *_ = self._on_burns(first + offset, inequalities, self.grid.length)
        return [Rows(matrix[choice], lower[choice]) for choice in choices]

    def _attainable(self, remedies: list[Rows], burns: Floats) -> list[Rows]:
        """The remedies less those with a broken row that the leg's equations fix, such as one on its end.

        A cone solver may fail to prove that such a remedy has no solution, and the gap would stay open.
        """
        matrix, lower, *_ = _joined(remedies)
        movable = matrix - matrix @ self._equations @ self._equations.T
        hopeless = (np.abs(movable).max(axis=1) < FIXED) & (lower - matrix @ burns > HOPELESS)
        starts = np.cumsum([0, *(len(each.lower) for each in remedies[:-1])])
        return list(compress(remedies, ~np.logical_or.reduceat(hopeless, starts)))

    @cached_property
    def _equations(self) -> Floats:
        """An orthonormal basis (component, count) of the changes of the burns that the equations forbid."""
        from scipy.linalg import orth

        return np.asarray(orth(self.problem.effect.T))

    def _limit_cuts(self, rows: Floats, limits: Limits, first: int, stop: int) -> Iterator[Rows]:
        """The most broken inequality of each step."""
        depths = limits.depths(rows[first - self.leg.departure : stop - self.leg.departure], first)
        for offset in np.flatnonzero(depths.max(axis=1) > TOLERANCE * self.grid.length).tolist():
            at = first + offset, [depths[offset].argmax()]
            yield self._on_burns(at[0], (limits.coefficients[at], limits.lower[at]), self.grid.length)

    def _cone_cuts(self, rows: Floats, cones: Cones, first: int, stop: int, *, exact: bool) -> Iterator[Rows]:
        """The most broken cone of each step or, unless `exact`, a tangent plane where it is far from kept."""
        if self.problem.steerable and not exact:
            return
        steps, scale = slice(first, stop), self.grid.length
        own = rows[first - self.leg.departure : stop - self.leg.departure]
        points = (cones.coefficients[steps] @ own[:, None, :, None])[..., 0] - cones.lower[steps]
        sizes = np.linalg.norm(points[..., 1:], axis=-1)
        depths = sizes * (1 if exact else 1 - ROUGH) - points[..., 0]
        for offset in np.flatnonzero(depths.max(axis=1) > 10 * TOLERANCE * scale).tolist():
            at = offset, int(depths[offset].argmax())
            weights = np.eye(4) if exact else np.append(1.0, -points[at][1:] / max(sizes[at], 1e-300))[None]
            inequalities = weights @ cones.coefficients[steps][at], weights @ cones.lower[steps][at]
            yield self._on_burns(first + offset, inequalities, scale)

    def _strays(self, rows: Floats, ball: Within, depth: float) -> Iterator[tuple[int, int, int]]:
        """The farthest control point of each step, as (step, arc, point), where it is this far outside."""
        depths = ball.depths(rows, self.leg.departure)
        for offset in np.flatnonzero(depths.max(axis=(1, 2)) > depth).tolist():
            arc, point = divmod(int(depths[offset].argmax()), depths.shape[2])
            yield self.leg.departure + offset, arc, point

    def _tangent_cuts(self, rows: Floats, ball: Within) -> Iterator[Rows]:
        if self.problem.steerable:
            return
        for at in self._strays(rows, ball, ROUGH * ball.radius / ball.unit):
            point = ball.maps[at] @ rows[at[0] - self.leg.departure] - ball.centers[at]
            inward = -point[None] / np.linalg.norm(point)
            yield self._on_burns(
                at[0], (inward @ ball.maps[at], inward @ ball.centers[at] - ball.radius), ball.unit
            )

    def _ball_cuts(self, rows: Floats, ball: Within) -> Iterator[Rows]:
        for at in self._strays(rows, ball, 10 * TOLERANCE):
            coefficients, lower = (
                np.pad(ball.maps[at], ((1, 0), (0, 0))),
                np.append(-ball.radius, ball.centers[at]),
            )
            yield self._on_burns(at[0], (coefficients, lower), ball.unit)


def _joined(cuts: list[Rows]) -> Rows:
    return Rows(np.concatenate([cut.matrix for cut in cuts]), np.concatenate([cut.lower for cut in cuts]))

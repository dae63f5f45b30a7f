"""A tour's path constraints as arrays, for every formulation to share."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.geometry.zones import Shape, Sphere
from rpo_opt.missions.tour import arcs
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Approach
from rpo_opt.missions.tour.rules import Avoid, Limits, Within

# The depth of a violation that is put down to rounding, as a fraction of the scene.
TOLERANCE = 2e-8
# The sides of the pyramid that stands for an approach cone, inside it.
PYRAMID_SIDES = 16
MOST_DRIFT_ARCS = 100_000
POSITION, VELOCITY = slice(0, 3), slice(3, 6)


class Rules:
    """What a path must keep.

    `avoid` and `within` hold for every row, and `standing` for the state alone at a start, visit or end.
    `approaches[target]` holds in the steps of its approach, `entries[target]` in the first of them, and
    `separation` for the difference of two vehicles' rows.
    `limits[vehicle]` is for constraints from outside the mission.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid, mission = grid, grid.mission
        self.avoid = [self._keep_out(index, zone) for index, zone in enumerate(mission.keep_out)]
        self.standing: list[Avoid] = []
        if horizon := mission.passive_safety:
            self.standing = list(self._drifts(horizon, burning=False))
            # After an impulse the drift lasts a step longer, which covers the loss of the next one.
            self.avoid += self._drifts(horizon + grid.step, burning=True) if grid.impulsive else self.standing
        balls = (
            ("max_range", POSITION, mission.max_range, grid.length),
            ("max_speed", VELOCITY, mission.max_speed, mission.max_speed),
        )
        self.within = [
            Within(name, *self._traced(part), radius, unit, shifts=self._shifts(part))
            for name, part, radius, unit in balls
            if radius and unit
        ]
        self.approaches = {
            index: self._pyramid(index, target.approach)
            for index, target in enumerate(mission.targets)
            if target.approach
        }
        self.entries = {
            index: self._entry(index, target.approach)
            for index, target in enumerate(mission.targets)
            if target.approach and target.approach.distance
        }
        self.separation = None
        if mission.min_separation and len(mission.vehicles) > 1:
            self.separation = self._separation(mission.min_separation)
        self.limits: dict[int, Limits] = {}

    @cached_property
    def _arcs(self) -> Floats:
        return arcs.row_arcs(self._grid, self._grid.step)[:-1]

    def _traced(self, part: slice) -> tuple[Floats, Floats]:
        """The maps to one part of the state along each step, and centres at the origin."""
        maps = self._arcs[..., part, :].copy()
        return maps, np.zeros(maps.shape[:-1])

    def _visit_points(self, target: int) -> Floats:
        """The control points (step, arc, point, 6) of a target's visit point."""
        grid = self._grid
        times = grid.times[:-1, None, None] + arcs.offsets(grid, grid.step)
        return arcs.control_points(grid.visit_states(target, times))

    def _shifts(self, part: slice) -> dict[int, Floats]:
        grid, shifts = self._grid, {}
        for target in np.flatnonzero(~grid.held & (grid.dwells > 0)).tolist():
            coasted = np.einsum("sapij,sj->sapi", self._arcs, grid.staying(target)[:-1])
            shifts[target] = (self._visit_points(target) - coasted)[..., part]
        return shifts

    def _keep_out(self, index: int, zone: Shape) -> Avoid:
        grid = self._grid
        if zone.enforce == "samples":
            maps = arcs.grid_points(grid)[..., POSITION, :].copy()
            centers = _centers(grid, zone, grid.times[:, None, None])
            return Avoid("keep_out", maps, centers, index, *zone.faces(_anchors(grid, zone)))
        times = grid.times[:-1, None, None] + arcs.offsets(grid, grid.step)
        centers, faces = (
            arcs.control_points(_centers(grid, zone, times)),
            _faces(grid, zone, _anchors(grid, zone)),
        )
        return Avoid(
            "keep_out", self._traced(POSITION)[0], centers, index, *faces, shifts=self._shifts(POSITION)
        )

    def _drifts(self, span: float, *, burning: bool) -> Iterator[Avoid]:
        grid = self._grid
        offsets = arcs.offsets(grid, span)
        if (count := len(offsets) * grid.steps) > MOST_DRIFT_ARCS:
            raise InputError(
                f"passive_safety: drifts from every step make {count:,} arcs, more than the limit of "
                f"{MOST_DRIFT_ARCS:,}. Shorten it, or lengthen the step."
            )
        maps = arcs.row_arcs(grid, span, burning=burning)[: -1 if burning else None, ..., POSITION, :].copy()
        for index, zone in enumerate(grid.mission.keep_out):
            centers = arcs.control_points(_centers(grid, zone, grid.times[: len(maps), None, None] + offsets))
            faces = _faces(grid, zone, _anchors(grid, zone))
            yield Avoid("passive_safety", maps, centers, index, *faces)

    def _pyramid(self, target: int, approach: Approach) -> Limits:
        axis = np.array(approach.axis) / math.hypot(*approach.axis)
        # Edges lie along the RTN axes where they can, since that is where paths most often press.
        turns = (np.arange(PYRAMID_SIDES) + 0.5) * math.tau / PYRAMID_SIDES
        outward = np.column_stack([np.cos(turns), np.sin(turns)]) @ null_space(axis[None]).T
        tilt = math.atan(math.tan(approach.half_angle) * math.cos(math.pi / PYRAMID_SIDES))
        normals = math.sin(tilt) * axis - math.cos(tilt) * outward
        steps = self._grid.steps
        coefficients = (normals @ self._arcs[..., POSITION, :]).reshape(steps, -1, 9)
        lower = (self._visit_points(target)[..., POSITION] @ normals.T).reshape(steps, -1)
        # The path ends at the tip, where the arcs' own error must not put it outside.
        return Limits(coefficients, lower - arcs.ERROR * self._grid.length * math.sin(tilt))

    def _entry(self, target: int, approach: Approach) -> Limits:
        axis = np.array(approach.axis) / math.hypot(*approach.axis)
        lower = self._grid.paths[target, :, None, POSITION] @ axis + approach.distance
        return Limits(np.tile(np.pad(axis, (0, 6)), (len(lower), 1, 1)), lower)

    def _separation(self, distance: float) -> Avoid:
        vehicles = self._grid.mission.vehicles
        starts = [vehicle.position for vehicle in vehicles]
        ends = [vehicle.end_state[:3] for vehicle in vehicles if vehicle.end_state]
        gaps = [np.subtract(a, b) for places in (starts, ends) for a, b in itertools.permutations(places, 2)]
        faces = _faces(self._grid, Sphere(radius=distance), np.array(gaps))
        return Avoid("min_separation", *self._traced(POSITION), 0, *faces, shifts=self._shifts(POSITION))


def _carrier(grid: Grid, zone: Shape) -> int | None:
    names = [target.name for target in grid.mission.targets]
    return None if zone.attached_to is None else names.index(zone.attached_to)


def _centers(grid: Grid, zone: Shape, times: Floats) -> Floats:
    """Where a zone's centre is at each time."""
    carrier = _carrier(grid, zone)
    moved = (
        np.zeros((*times.shape, 3)) if carrier is None else grid.body_states(carrier, times)[..., POSITION]
    )
    centers: Floats = moved + zone.center
    return centers


def _anchors(grid: Grid, zone: Shape) -> Floats:
    """The points, from a zone's centre, where a vehicle must be able to stand."""
    centers, vehicles = _centers(grid, zone, grid.times), grid.mission.vehicles
    points = [vehicle.position - centers[0] for vehicle in vehicles]
    points += [vehicle.end_state[:3] - centers[-1] for vehicle in vehicles if vehicle.end_state]
    paths = grid.paths[..., POSITION] - centers
    points += [path[0] for path in paths if np.ptp(path, axis=0).max() <= TOLERANCE * grid.length]
    return np.array(points)


def _faces(grid: Grid, zone: Shape, anchors: Floats) -> tuple[Floats, Floats]:
    """A zone's faces with room for the arcs' error, but not so much as to cover an anchor on the surface."""
    normals, distances = zone.faces(anchors)
    clearance = (anchors @ normals.T - distances).max(axis=1).min()
    return np.ascontiguousarray(normals), distances + np.clip(clearance, 0, 2 * arcs.ERROR * grid.length)

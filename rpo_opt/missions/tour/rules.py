"""The tour's path constraints as arrays, linear in one step's row, for every formulation to share."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.missions.tour import arcs
from rpo_opt.missions.tour.grid import Grid

# Inequalities on one row: coefficients (count, 9) · row ≥ lower (count).
Inequalities = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Avoid:
    """Each arc keeps all its control points beyond one face: normal · (point − center) ≥ distance."""

    name: str
    zone: int
    maps: Floats  # step, arc, point, 3, 9
    centers: Floats  # step, arc, point, 3
    normals: Floats  # face, 3
    distances: Floats  # face

    def shortfalls(self, rows: Floats, first: int) -> Floats:
        """How far each point (face, step, arc, point) falls short of each face, for rows from `first` on."""
        maps = self.maps[first : first + len(rows)]
        count = len(maps)
        points = (maps.reshape(count, -1, 9) @ rows[:count, :, None]).reshape(-1, 3)
        points -= self.centers[first : first + count].reshape(-1, 3)
        return (self.distances[:, None] - self.normals @ points.T).reshape(-1, *maps.shape[:3])

    def depths(self, rows: Floats, first: int) -> Floats:
        """How far each arc (step, arc) is from keeping the rule; at most zero if it does."""
        depths: Floats = self.shortfalls(rows, first).max(axis=3).min(axis=0)
        return depths

    def depths_on_grid(self, rows: Floats) -> Floats:
        """How far inside the zone each row starts, for rows from step zero on."""
        depths: Floats = self.shortfalls(rows, 0)[:, :, 0, 0].min(axis=0)
        return depths

    def remedies(
        self, row: Floats, step: int, arc: int, tolerance: float
    ) -> tuple[Inequalities, list[slice]]:
        """Sets of inequalities that this row breaks, of which every row that keeps the rule meets one."""
        coefficients = self.normals @ self.maps[step, arc]
        lower = self.distances + self.centers[step, arc] @ self.normals.T
        short = lower - coefficients @ row
        inside = short.min(axis=1)
        point = int(inside.argmax())
        if inside[point] > tolerance:
            # One point's faces can be made disjoint: beyond this one, and short of all those before it.
            places, signs, choices = _disjoint(len(self.normals))
            faces = short[point].argsort()[places]
            return (signs[:, None] * coefficients[point, faces], signs * lower[point, faces]), choices
        needed = short > tolerance
        needed[0] = needed[-1] = True
        faces, points = needed.T.nonzero()
        ends = needed.sum(axis=0).cumsum().tolist()
        return (coefficients[points, faces], lower[points, faces]), list(map(slice, [0, *ends], ends))


@cache
def _disjoint(count: int) -> tuple[Ints, Floats, list[slice]]:
    choice, place = np.tril_indices(count)
    ends = np.arange(1, count + 1).cumsum().tolist()
    return place, np.where(choice == place, 1.0, -1.0), list(map(slice, [0, *ends], ends))


def path_rules(grid: Grid) -> list[Avoid]:
    """Every constraint on where a vehicle may be."""
    mission = grid.mission
    between = arcs.step_arcs(grid)[..., :3, :].copy()
    at_grid = arcs.grid_points(grid)[..., :3, :].copy()
    rules = []
    for index, zone in enumerate(mission.keep_out):
        normals, distances = zone.faces()
        maps = between if zone.enforce == "always" else at_grid
        if zone.enforce == "always":
            distances = distances + _margin(grid, normals, distances + normals @ zone.center)
        centers = np.broadcast_to(zone.center, maps.shape[:-1]).copy()
        rules.append(Avoid("keep_out", index, maps, centers, normals, distances))
    return rules


def _margin(grid: Grid, normals: Floats, distances: Floats) -> float:
    """Room for the arcs' error, but not so much as to cover a start, end or target on the surface."""
    mission = grid.mission
    states = [body.state for body in (*mission.vehicles, *mission.targets)]
    states += [vehicle.end_state for vehicle in mission.vehicles if vehicle.end_state]
    clearances = (np.array(states)[:, :3] @ normals.T - distances).max(axis=1)
    return float(np.clip(clearances.min(), 0, 2 * arcs.ERROR * grid.length))

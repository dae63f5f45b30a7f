"""A compiled depth-first search for a linear leg's cheapest way round the zones, if it has no other rules.

It branches as `LegProblem.remedies` does. Most such legs need a few dozen linear programs, and the general
search spends five times as long between them as in them. A leg that needs more is left to that search.
"""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.missions.tour.rule_forms import Avoid, compiled_depths
from rpo_opt.missions.tour.rules import Rules
from rpo_opt.solvers.compiled import compactly_compiled, subroutine
from rpo_opt.solvers.min_fuel import simplex
from rpo_opt.solvers.min_fuel.branching import CLOSE
from rpo_opt.solvers.min_fuel.problem import Basis

# The search gives up beyond so many linear programs, or so many arcs whose face has been chosen.
MOST_PROGRAMS, MOST_ARCS = 1500, 16
MOST_FACES = 8

_depths = compiled_depths()


class Zones(NamedTuple):
    """Rules of the form `Avoid` that share their `maps`, stacked on a first axis."""

    maps: Floats
    centers: Floats
    normals: Floats
    distances: Floats
    margins: Floats  # 1, 1, face: zero for all

    @classmethod
    def of(cls, rules: Rules) -> "Zones | None":
        """The tour's zones; None unless they are alike, have few faces, and no other rule needs branching."""
        avoid = rules.avoid
        alike = all(
            type(each) is Avoid
            and each.margins is None
            and len(each.normals) == len(avoid[0].normals) <= MOST_FACES
            and np.array_equal(each.maps, avoid[0].maps)
            for each in avoid
        )
        others = rules.within or rules.limits or rules.corridors or rules.exhausts or rules.burn_rules
        if not (avoid and alike) or others or rules.count_firings:
            return None
        centers, normals, distances = (
            np.array([getattr(each, name) for each in avoid]) for name in ("centers", "normals", "distances")
        )
        return cls(avoid[0].maps, centers, normals, distances, np.zeros((1, 1, normals.shape[1])))


class LegMotion(NamedTuple):
    """A leg's `rows` from step `first` on, with state = drift · (start + effect · burns) + forced."""

    drift: Floats
    start: Floats
    effect: Floats
    forced: Floats
    first: int
    rows: int
    speed: float
    length: float


@compactly_compiled
def cheapest_detour(
    effect: Floats,
    miss: Floats,
    limits: Floats,
    root: Basis,
    motion: LegMotion,
    zones: Zones,
    tolerance: float,
    ceiling: float,
    best: Floats,
) -> tuple[bool, float]:
    """Whether the search ended, and the cost of the burns that it left in `best`.

    The cost is infinite if it found none under the ceiling. `root` solves the leg with no zones.
    """
    (equations, width), faces, points = effect.shape, zones.normals.shape[1], zones.maps.shape[2]
    most = equations + MOST_ARCS * (points if points > 1 else faces)
    # Each of the rows (arc, face, point) to choose from is followed by its lower side.
    matrix, lower, choices = (
        np.empty((most, width)),
        np.empty(most),
        np.empty((MOST_ARCS, faces, points, width + 1)),
    )
    # For each arc whose face is being chosen: the basis and the rows before it, and the faces tried so far.
    levels, tight = np.empty((MOST_ARCS + 1, width), np.int64), np.empty((MOST_ARCS + 1, most), np.bool_)
    counts, tried, orders = (
        np.empty(MOST_ARCS, np.int64),
        np.empty(MOST_ARCS, np.int64),
        np.empty((MOST_ARCS, faces), np.int64),
    )
    burns, dual, shorts = np.empty(width), np.empty(most), np.empty(faces)
    rows = np.empty((motion.rows, 9))
    for row in range(equations):
        _set(matrix[row], effect[row], 1.0)
        lower[row], tight[0, row] = miss[row], root.tight[row]
    for column in range(width):
        levels[0, column] = root.levels[column]
    count, depth, least = equations, 0, math.inf
    for _ in range(MOST_PROGRAMS):
        status = simplex.dual_simplex(
            matrix[:count],
            lower[:count],
            equations,
            limits,
            ceiling,
            levels[depth],
            tight[depth, :count],
            burns,
            dual[:count],
        )
        if status == simplex.STALLED:
            break
        cost = _fly(motion, burns, rows) if status == simplex.OPTIMAL else math.inf
        if cost < ceiling:
            deepest, zone, offset, arc = tolerance, -1, 0, 0
            for each in range(len(zones.normals)):
                depths = _depths(
                    zones.maps,
                    zones.centers[each],
                    zones.normals[each],
                    zones.distances[each],
                    zones.margins,
                    rows,
                    motion.first,
                )
                for k in range(len(depths)):
                    for a in range(depths.shape[1]):
                        if depths[k, a] > deepest:
                            deepest, zone, offset, arc = depths[k, a], each, k, a
            if zone < 0:
                least, ceiling = cost, cost * CLOSE
                _set(best, burns, 1.0)
            elif depth == MOST_ARCS:
                break
            else:
                _list_faces(motion, zones, zone, offset, arc, burns, choices[depth], shorts, orders[depth])
                counts[depth], tried[depth] = count, 0
                depth += 1
        while depth and tried[depth - 1] == faces:
            depth -= 1
        if not depth:
            return True, least
        count = _add_face(
            choices[depth - 1], orders[depth - 1], tried[depth - 1], counts[depth - 1], matrix, lower
        )
        tried[depth - 1] += 1
        for column in range(width):
            levels[depth, column] = levels[depth - 1, column]
        for row in range(count):
            tight[depth, row] = row < counts[depth - 1] and tight[depth - 1, row]
    return False, least


@subroutine
def _set(out: Floats, vector: Floats, sign: float) -> None:
    for i in range(len(out)):
        out[i] = sign * vector[i]


@subroutine
def _fly(motion: LegMotion, burns: Floats, rows: Floats) -> float:
    """Write the row of each step, and return the burns' cost."""
    z0, z1, z2, z3, z4, z5 = motion.start
    e = motion.effect
    for k in range(len(rows)):
        d = motion.drift[motion.first + k]
        for i in range(6):
            carried = d[i, 0] * z0 + d[i, 1] * z1 + d[i, 2] * z2 + d[i, 3] * z3 + d[i, 4] * z4 + d[i, 5] * z5
            rows[k, i] = carried + motion.forced[motion.first + k, i]
        for axis in range(3):
            at = 3 * k + axis
            burn = burns[at] if at < len(burns) else 0.0
            rows[k, 6 + axis] = motion.speed * burn
            if burn != 0:
                z0, z1, z2 = z0 + e[0, at] * burn, z1 + e[1, at] * burn, z2 + e[2, at] * burn
                z3, z4, z5 = z3 + e[3, at] * burn, z4 + e[4, at] * burn, z5 + e[5, at] * burn
    cost = 0.0
    for burn in burns:
        cost += abs(burn)
    return cost


@subroutine
def _list_faces(
    motion: LegMotion,
    zones: Zones,
    zone: int,
    offset: int,
    arc: int,
    burns: Floats,
    out: Floats,
    shorts: Floats,
    order: Ints,
) -> None:
    """Write the rows (face, point) that put an arc beyond each face, and the faces, the nearest first."""
    step, width = motion.first + offset, len(burns)
    for face in range(len(order)):
        normal, shorts[face] = zones.normals[zone, face], -math.inf
        for point in range(out.shape[1]):
            row, maps, center = (
                out[face, point],
                zones.maps[step, arc, point],
                zones.centers[zone, step, arc, point],
            )
            side = (
                zones.distances[zone, face]
                + normal[0] * center[0]
                + normal[1] * center[1]
                + normal[2] * center[2]
            )
            for column in range(width):
                row[column] = 0.0
            for i in range(9):
                along = normal[0] * maps[0, i] + normal[1] * maps[1, i] + normal[2] * maps[2, i]
                if i < 6:
                    side -= along * motion.forced[step, i]
                elif 3 * offset < width:
                    row[3 * offset + i - 6] = along * motion.speed / motion.length
                for j in range(6 if i < 6 and along != 0 else 0):
                    weight = along * motion.drift[step, i, j]
                    side -= weight * motion.start[j]
                    for column in range(3 * offset):
                        row[column] += weight / motion.length * motion.effect[j, column]
            short = row[width] = side / motion.length
            for column in range(width):
                short -= row[column] * burns[column]
            shorts[face] = max(shorts[face], short)
        place = face
        while place and shorts[order[place - 1]] > shorts[face]:
            order[place], place = order[place - 1], place - 1
        order[place] = face


@subroutine
def _add_face(choices: Floats, order: Ints, place: int, count: int, matrix: Floats, lower: Floats) -> int:
    """Add one face's rows after `count` others. A single point also stays short of the faces tried before."""
    points = choices.shape[1]
    for earlier in range(place if points > 1 else 0, place + 1):
        for point in range(points):
            row, sign = choices[order[earlier], point], 1.0 if earlier == place else -1.0
            _set(matrix[count], row, sign)
            lower[count] = sign * row[-1]
            count += 1
    return count

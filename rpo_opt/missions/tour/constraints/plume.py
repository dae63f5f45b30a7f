"""`plume`: a thruster is off, or a plane lies between its exhaust and each zone.

With l1 fuel, the planes are the zone's faces and those that touch the plume. With l2 fuel, the vehicle is
beyond one of the zone's faces or tangent planes. Within the plume's slant length of that plane, the exhaust
does not point towards it; within the plume's radius, the whole cone points away.
"""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.geometry.cones import Cone, pyramid, ring
from rpo_opt.geometry.zones import DIRECTIONS, Shape
from rpo_opt.missions.tour import arcs
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Kicks, Margin, Scene
from rpo_opt.missions.tour.constraints.keep_out import in_window, zone_anchors, zone_centers
from rpo_opt.missions.tour.constraints.ladders import Ladder, edited, lowering
from rpo_opt.missions.tour.constraints.validators import check_zone_indices
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour, Vehicle
from rpo_opt.missions.tour.rule_forms import Exhaust
from rpo_opt.missions.tour.rules import AXES, POSITION, TOLERANCE, Rules
from rpo_opt.missions.tour.slots import Slots

# The planes that touch a plume's flank, and the sides of the pyramid in which a steerable thruster points.
SIDES = 8
# A steerable thruster's plume is planned this much wider, in radians, since a small burn's aim is rounded.
AIM = 1e-3
# The directions in which the six fixed thrusters push. Their exhaust goes the other way.
THRUSTERS = np.vstack([np.eye(3), -np.eye(3)])
# A zone further than this many plume lengths from a firing is left out of its margins, unless it is nearest.
WATCHED = 2.0
# A burn's ends are drawn in by this share of it, so that a zone which only begins then does not count.
INSET = 1e-4
# A thruster that gives less than this, in m/s, is off but for rounding.
SPECK = 1e-9


class _Options(NamedTuple):
    """Each option holds if normal · position ≥ distance, and sides · burn ≥ 0. The first is to be off."""

    normals: Floats  # option, 3
    distances: Floats  # option
    sides: Floats  # option, side, 3


class PlumeClearance(Constraint):
    """With l1 fuel each of six fixed thrusters has its own plume. With l2 fuel one plume follows the burn."""

    def validate(self, tour: Tour) -> None:
        for index, vehicle in enumerate(tour.vehicles):
            if vehicle.plume and not tour.keep_out:
                raise InputError(
                    f"vehicles[{index}].plume: there is no zone to protect. Add one to keep_out."
                )
            if vehicle.plume:
                check_zone_indices(tour, f"vehicles[{index}].plume.zones", vehicle.plume.zones or ())

    def restrict(self, grid: Grid, rules: Rules) -> None:
        # Vehicles with the same thrusters share their rules, and so their tables of leg bounds.
        shared: dict[object, tuple[tuple[Exhaust, ...], tuple[Exhaust, ...]]] = {}
        for index, vehicle in enumerate(grid.mission.vehicles):
            if vehicle.plume:
                if (kind := (vehicle.plume, vehicle.fuel_norm)) not in shared:
                    on_arcs = tuple(_rules(rules, vehicle, impulsive=False))
                    own = tuple(_rules(rules, vehicle, impulsive=True)) if grid.impulsive else on_arcs
                    shared[kind] = own, on_arcs
                rules.exhausts[index], on_arcs = shared[kind]
                rules.barred_holds[index] |= _barred_holds(rules, index, on_arcs)

    def formulate(self, formulation: Formulation) -> None:
        """plume: normal · (point − center) ≥ distance − M (1 − clears[option]), for each control point.

        plume_burn: side · burn ≥ −M (1 − clears[option]). The first option's sides leave the thruster off.
        plume_option: Σ clears + Σ visit = 1, over the arrivals whose approach passes through the zone.
        """
        for kicks in formulation.kicks:
            _add_rows(formulation, kicks)

    def set_start(self, formulation: Formulation, kicks: Kicks, burns: Floats) -> None:
        model, grid = formulation.model, formulation.grid
        binaries = model.component(f"{kicks.prefix}clears")
        for key, rule, step, arc in _uses(formulation, kicks):
            state = [model.state[key[0], step, part].value for part in (*AXES, "vx", "vy", "vz")]
            row = np.append(state * grid.units, burns[formulation.numbers[key[0]], step])
            short = rule.shortfalls(rule.points(row[None], step), row[None, 6:])[0, arc]
            best = (
                None
                if any(visit.value for visit in _corridors(formulation, kicks, key, rule))
                else short.argmin()
            )
            for option in range(len(short)):
                formulation.assign(binaries[*key, option], option == best)

    def model_terms(self, grid: Grid) -> Mapping[str, int]:
        rows = 0
        points = 2 if grid.impulsive else arcs.offsets(grid, grid.step).size
        for vehicle in grid.mission.vehicles:
            for index in grid.mission.plume_zones(vehicle):
                for options in _thrusters(vehicle, grid.mission.keep_out[index], np.zeros((0, 3))):
                    rows += points * len(options.normals) + 2 * int(options.sides.any(axis=2).sum())
        return {"plume": 5 * grid.steps * rows}

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterator[Margin]:
        """For each direction of exhaust, the gap that the best of some planes leaves while it fires."""
        from rpo_opt.missions.tour.verify.plume import firings

        mission = scene.mission
        vehicle = next(each for each in mission.vehicles if each.name == part.name)
        if not vehicle.plume:
            return
        cone, path, found = vehicle.plume.cone, scene.paths[part.name], []
        for index in mission.plume_zones(vehicle):
            zone, (spans, directions) = mission.keep_out[index], firings(scene, vehicle, part, index)
            apexes = path.positions(spans) - scene.zone_path(zone).positions(spans)
            found.append((zone, spans, directions, apexes, zone.clearance(apexes).min(axis=1)))
        reach = WATCHED * cone.slant + max(min(each[-1].min(initial=np.inf) for each in found), 0)
        for zone, spans, directions, apexes, gaps in found:
            for direction in np.unique(directions[gaps <= reach], axis=0):
                own = (directions == direction).all(axis=1) & (gaps <= reach)
                normals = np.vstack([zone.faces(apexes[own, 0])[0], DIRECTIONS, _flanks(cone, direction)])
                distances = zone.support(normals) + cone.support(direction, -normals)
                origin = methodcaller("zone_path", zone)
                measure = partial(_beyond, normals, distances)
                yield Margin(measure, 0.0, True, title="Plume clearance", origin=origin, spans=spans[own])

    def limit_burns(self, scene: Scene, vehicle: Vehicle, slots: Slots) -> None:
        """Each burn keeps to the freest option that it meets now. `margins` keeps the path in step."""
        from rpo_opt.missions.tour.verify.zones import zone_applies

        if not vehicle.plume:
            return
        mission, times = scene.mission, np.linspace(slots.starts, slots.ends, 3, axis=1)
        positions = scene.paths[vehicle.name].positions(times)
        part = VehiclePlan(name=vehicle.name, visits=scene.visits[vehicle.name])
        for index in mission.plume_zones(vehicle):
            zone = mission.keep_out[index]
            apexes = positions - scene.zone_path(zone).positions(times)
            applies = zone_applies(mission, index, part, times + INSET * (times[:, [1]] - times))
            near = zone.clearance(apexes).min(axis=1) < WATCHED * vehicle.plume.cone.slant
            if not len(which := np.flatnonzero(near & applies.any(axis=1) & ~slots.holding)):
                continue
            for options in _thrusters(vehicle, zone, np.zeros((0, 3))):
                for slot in which.tolist():
                    sides = _kept_sides(options, apexes[slot], slots.delta_v[slot], vehicle.fuel_norm == "l2")
                    if len(sides):
                        slots.require(np.full(len(sides), slot), (sides @ slots.delta_v[slot]).clip(0), sides)

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        def keys(index: int, length: float | None) -> Mapping[str, object]:
            plume = tour.vehicles[index].plume
            shorter = plume.model_copy(update={"length": length}) if plume and length else None
            return {"vehicles": edited(tour.vehicles, index, plume=shorter)}

        for index, vehicle in enumerate(tour.vehicles):
            if vehicle.plume:
                yield lowering(
                    vehicle.plume.length, "m", f"the plume of {shown(vehicle.name)}", partial(keys, index)
                )


def _thrusters(vehicle: Vehicle, zone: Shape, anchors: Floats) -> Iterator[_Options]:
    """The options of each of the vehicle's thrusters against one zone."""
    assert vehicle.plume
    cone, faces = vehicle.plume.cone, zone.faces(anchors)[0]
    if vehicle.fuel_norm == "l2":
        yield _steerable(cone, zone, _distinct(np.vstack([faces, DIRECTIONS])))
        return
    for push in THRUSTERS:
        normals = _distinct(np.vstack([faces, _flanks(cone, -push)]))
        sides = np.zeros((1 + len(normals), 1, 3))
        sides[0] = -push
        distances = zone.support(normals) + cone.support(-push, -normals)
        yield _Options(np.pad(normals, ((1, 0), (0, 0))), np.append(0.0, distances), sides)


def _kept_sides(options: _Options, apexes: Floats, burn: Floats, steerable: bool) -> Floats:
    """The sides (count, 3) of the cone in which a burn may change, given where (points, 3) it is made."""
    aimed = (options.sides @ burn).min(axis=1) >= -max(AIM / 2 * math.hypot(*burn) * steerable, SPECK)
    met = np.flatnonzero(aimed & (apexes @ options.normals.T >= options.distances).all(axis=0))
    if len(met):
        # To be off is the last resort, and the other options are in order of freedom.
        sides: Floats = options.sides[met[met > 0][0] if met[-1] else 0]
        return sides.compress(sides.any(axis=1), axis=0)
    # It fires from just too near, and the path must give way.
    along = burn / np.linalg.norm(burn)
    return np.vstack([along, ring(along, 4)]) if steerable else np.zeros((0, 3))


def _steerable(cone: Cone, zone: Shape, normals: Floats) -> _Options:
    """Beyond a plane that touches the zone, the further out the vehicle is, the more freely it may aim.

    A plume's length out, any way will do. A plume's radius out, the exhaust must not point towards the
    plane. Nearer still, the whole cone must point away from it.
    """
    wide = Cone(min(cone.half_angle + AIM, (cone.half_angle + math.pi / 2) / 2), cone.length)
    sides = np.zeros((3, len(normals), SIDES, 3))
    sides[1, :, 0] = -normals
    sides[2] = [pyramid(-normal, math.pi / 2 - wide.half_angle, SIDES) for normal in normals]
    distances = zone.support(normals) + np.array([[cone.slant], [wide.radius], [0]])
    return _Options(
        np.vstack([np.zeros(3), *[normals] * 3]),
        np.append(0.0, distances),
        np.vstack([[np.pad(THRUSTERS, ((0, SIDES - len(THRUSTERS)), (0, 0)))], *sides]),
    )


def _flanks(cone: Cone, direction: Floats) -> Floats:
    """The normals, towards the plume, of planes that touch its flank, its rim, its end and its apex."""
    around = ring(direction, SIDES)
    flanks = math.sin(cone.half_angle) * direction + math.cos(cone.half_angle) * around
    return np.vstack([flanks, around, direction, -direction])


def _distinct(normals: Floats) -> Floats:
    """Each once, in their order, and without the rounding that would put specks in a model."""
    tidy = np.where(np.abs(normals) < 1e-12, 0.0, normals)
    return tidy[np.sort(np.unique(tidy.round(9), axis=0, return_index=True)[1])]


def _beyond(normals: Floats, distances: Floats, states: Floats) -> Floats:
    return np.asarray((states[..., POSITION] @ normals.T - distances).max(axis=-1))


def _rules(rules: Rules, vehicle: Vehicle, *, impulsive: bool) -> Iterator[Exhaust]:
    """One rule for each thruster and zone: at the grid times if `impulsive`, or else along each arc."""
    grid = rules.grid
    times = grid.times[:, None, None] if impulsive else rules.arc_times
    maps = (arcs.grid_points(grid) if impulsive else rules.arcs)[..., POSITION, :].copy()
    for index in grid.mission.plume_zones(vehicle):
        zone = grid.mission.keep_out[index]
        centers, applies = zone_centers(grid, zone, times), in_window(grid, zone, times)
        centers = centers if impulsive else arcs.control_points(centers)
        for normals, distances, sides in _thrusters(vehicle, zone, zone_anchors(grid, zone)):
            in_metres = sides * grid.length / grid.speed
            yield Exhaust("plume", maps, centers, index, normals, distances, in_metres, applies)


def _barred_holds(rules: Rules, vehicle: int, exhausts: tuple[Exhaust, ...]) -> Flags:
    """The steps (target, step) in which the burns that hold a target would put exhaust in a zone."""
    grid = rules.grid
    barred = np.zeros((len(grid.paths), grid.steps), bool)
    for target, burns in enumerate(grid.holding_of(vehicle)):
        if burns is not None and burns.any():
            points = rules.visit_points(target)[..., POSITION]
            for rule, part in product(exhausts, burns.transpose(1, 0, 2) * burns.shape[1]):
                short = rule.shortfalls(points - rule.centers, part).min(axis=2) * rule.applies
                barred[target] |= short.max(axis=1) > TOLERANCE * grid.length
    return barred


def _uses(formulation: Formulation, kicks: Kicks) -> Iterator[tuple[tuple[Any, ...], Exhaust, int, int]]:
    """Each arc on which a rule applies: the start of its binaries' index, the rule, the step and the arc."""
    rules = formulation.rules
    for vehicle, step in kicks.times():
        number = formulation.numbers[vehicle]
        thrusters = len(THRUSTERS) if formulation.engines[vehicle].fuel_norm == "l1" else 1
        for place, rule in enumerate(rules.exhausts.get(number, ())):
            if step < rules.lifted_from(number, rule):
                for arc in np.flatnonzero(rule.applies[step]).tolist():
                    yield (vehicle, rule.zone, place % thrusters, step, arc), rule, step, arc


def _corridors(formulation: Formulation, kicks: Kicks, key: tuple[Any, ...], rule: Exhaust) -> list[Any]:
    """The visits that would lift the rule from one arc. At a brake the zone applies again."""
    return [] if kicks.prefix else formulation.visits_through(key[0], rule, key[3])


def _add_rows(formulation: Formulation, kicks: Kicks) -> None:
    from rpo_opt.missions.tour.formulation.envelope import row_units
    from rpo_opt.missions.tour.formulation.variables import STATES
    from rpo_opt.solvers.models.rows import dot, total

    model, grid, uses = formulation.model, formulation.grid, list(_uses(formulation, kicks))
    indices = [(*key, option) for key, rule, _, _ in uses for option in range(len(rule.normals))]
    binaries = formulation.add_binaries(f"{kicks.prefix}clears", indices, 6)
    planes, aims, choices = {}, {}, {}
    for key, rule, step, arc in uses:
        vehicle, options = key[0], [binaries[*key, option] for option in range(len(rule.normals))]
        burn = [kicks.burn[vehicle, step, axis] for axis in AXES]
        row = [*(model.state[vehicle, step, part] for part in STATES), *burn]
        choices[key] = total(options + _corridors(formulation, kicks, key, rule)) == 1
        left = rule.normals @ rule.maps[step, arc] * row_units(grid) / grid.length
        right = (rule.distances + rule.centers[step, arc] @ rule.normals.T) / grid.length
        low, high = (bound[formulation.numbers[vehicle], step] for bound in formulation.reach)
        big_m = right - np.minimum(left * low, left * high).sum(axis=-1)
        for point, option in np.argwhere(big_m > 0).tolist():
            body = dot([*left[point, option], -big_m[point, option]], [*row, options[option]])
            planes[*key, option, point] = body >= float((right - big_m)[point, option])
        sides = rule.sides * grid.speed / grid.length
        for option, side in np.argwhere(sides.any(axis=2)).tolist():
            worst = formulation.largest_burn(vehicle) * float(np.abs(sides[option, side]).sum())
            aims[*key, option, side] = dot([*sides[option, side], -worst], [*burn, options[option]]) >= -worst
    formulation.add(f"{kicks.prefix}plume", planes, rests_on_cap=True)
    formulation.add(f"{kicks.prefix}plume_burn", aims, rests_on_cap=True)
    formulation.add(f"{kicks.prefix}plume_option", choices)

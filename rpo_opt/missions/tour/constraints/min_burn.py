"""`min_burn`: in each step a thruster is off, or gives at least that much along one of its directions."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.geometry.zones import DIRECTIONS
from rpo_opt.missions.tour.constraints.base import Constraint, Gauge, impulse_arrays
from rpo_opt.missions.tour.constraints.ladders import Ladder, lowering, vehicle_setting
from rpo_opt.missions.tour.grid import Engine, Grid
from rpo_opt.missions.tour.mission import Tour, Vehicle
from rpo_opt.missions.tour.rules import ALL, AXES, NEGLIGIBLE, SIDES, Rules
from rpo_opt.missions.tour.slots import Slots

if TYPE_CHECKING:
    from rpo_opt.missions.tour.formulation.families import Formulation
    from rpo_opt.missions.tour.formulation.variables import Kicks
    from rpo_opt.missions.tour.verify.replay import Scene
    from rpo_opt.solvers.min_fuel.problem import Rows


class MinBurn(Constraint):
    """A pair of thrusters on an axis has two directions. A steerable thruster has a fixed set of them."""

    def validate(self, tour: Tour) -> None:
        for index, vehicle in enumerate(tour.vehicles):
            if vehicle.min_burn is None or vehicle.max_acceleration is None:
                continue
            # A steerable thruster that is limited axis by axis is strongest along a diagonal.
            diagonal = (vehicle.fuel_norm, vehicle.thrust_norm) == ("l2", "linf")
            most = vehicle.max_acceleration * tour.step * (math.sqrt(3) if diagonal else 1)
            if vehicle.min_burn > most * (1 + 1e-12):
                raise InputError(
                    f"vehicles[{index}].min_burn: {vehicle.min_burn:.10g} m/s is more than the {most:.10g} "
                    "m/s that max_acceleration allows in one step. Lower it, or lengthen the step."
                )

    def restrict(self, grid: Grid, rules: Rules) -> None:
        if not any(engine.least for engine in grid.engines):
            return
        rules.axis_rule = partial(_remedies, grid)
        rules.burn_rules.append(rules.axis_rule)
        for vehicle, engine in enumerate(grid.engines):
            directions = _directions(engine)
            for target, burns in enumerate(grid.holding_of(vehicle)):
                if burns is not None:
                    given = engine.pulses(burns).sum(axis=1)
                    rules.barred_holds[vehicle, target] |= ((given > 0) & (given < engine.least)).any(axis=1)
                # A hold may fire in any direction, but a leg only along the fixed ones.
                pulses = grid.holds[target].reshape(-1, directions.shape[1])
                too_small = pulses.any(axis=1) & ((pulses @ directions.T).max(axis=1) < engine.least)
                rules.hold_extends_leg[vehicle, target] &= not too_small.any()

    def formulate(self, formulation: Formulation) -> None:
        """min_burn: direction · burn ≥ least − M (1 − fires[direction]), for each thruster.

        min_burn_off: ±burn ≤ high (Σ fires + Σ visit), over the stays under way, which `stay` has judged.
        min_burn_direction: Σ fires ≤ 1.
        """
        for kicks in formulation.kicks:
            _add_rows(formulation, kicks)

    def set_start(self, formulation: Formulation, kicks: Kicks, burns: Floats) -> None:
        fires = formulation.model.component(f"{kicks.prefix}fires")
        for binary in fires.values():
            formulation.assign(binary, 0)
        for vehicle, step, part in kicks.effort:
            engine, burn = formulation.engines[vehicle], burns[formulation.numbers[vehicle], step]
            if engine.least:
                along = _directions(engine) @ (burn if part == ALL else burn[[AXES.index(part)]])
                # A stay's holding burn may fall short along every direction, and needs none.
                if along.max() > max(engine.least - 1e-6 * formulation.grid.speed, engine.least / 2):
                    formulation.assign(fires[vehicle, step, part, int(along.argmax())], 1)

    def model_terms(self, grid: Grid) -> Mapping[str, int]:
        kinds, stays = 1 + grid.impulsive, 6 * int(grid.dwells.sum())
        per_step = (kinds * 15 * len(_directions(engine)) + stays for engine in grid.engines if engine.least)
        return {"min_burn": grid.steps * sum(per_step)}

    def limit_burns(self, scene: Scene, vehicle: Vehicle, slots: Slots) -> None:
        if vehicle.min_burn:
            slots.least = vehicle.min_burn
            # The thrust that a hold lacks is far less than the least burn.
            off = slots.delta_v == 0 if vehicle.fuel_norm == "l1" else slots.idle[:, None]
            slots.forbid(off & slots.holding[:, None])

    def gauges(self, scene: Scene, vehicle: Vehicle) -> Iterator[Gauge]:
        """What each thruster gives in each step or impulse in which it fires."""
        if least := vehicle.min_burn:
            tour, path = scene.mission, scene.paths[vehicle.name]
            middles = (np.arange(tour.steps) + 0.5) * tour.step
            burns = tour.step * path.accelerations[np.searchsorted(path.breakpoints, middles) - 1]
            times, kicks = impulse_arrays(path.impulses)
            sizes = Engine.of(vehicle, tour).pulses(np.vstack([burns, kicks]))
            fired = sizes > 1e-6 * least
            dots = np.append(middles, times)[np.nonzero(fired)[0]], sizes[fired]
            yield Gauge("Size of each firing", "speed", least, True, None, dots)

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        for index, vehicle in enumerate(tour.vehicles):
            if vehicle.min_burn:
                subject = f"the min_burn of {shown(vehicle.name)}"
                yield lowering(vehicle.min_burn, "m/s", subject, vehicle_setting(tour, index, "min_burn"))


def _directions(engine: Engine) -> Floats:
    """A thruster that fires gives at least its least burn along one of these (direction, 1 or 3)."""
    return np.array([[1.0], [-1.0]]) if engine.fuel_norm == "l1" else DIRECTIONS


def _remedies(grid: Grid, vehicle: int, burns: Floats) -> list[Rows] | None:
    """The ways to mend the firing that is furthest from being allowed; None if all are allowed."""
    from rpo_opt.solvers.min_fuel.problem import Rows

    if not (least := grid.engines[vehicle].least / grid.speed):
        return None
    directions = _directions(grid.engines[vehicle])
    width = directions.shape[1]
    pulses = burns.reshape(-1, width)
    faults = np.minimum(np.abs(pulses).max(axis=1), least - (pulses @ directions.T).max(axis=1))
    if width == 1 and faults.reshape(-1, 3)[:, :2].max() > NEGLIGIBLE:
        # Cross-track burns come last, since `LegProblem.cross_track_floor` has priced them already.
        faults[2::3] = 0
    worst = int(faults.argmax())
    if faults[worst] <= NEGLIGIBLE:
        return None
    own = np.eye(width, len(burns), width * worst)
    off = Rows(np.concatenate([own, -own]), np.zeros(2 * width))
    return [off, *(Rows(direction[None] @ own, np.array([least])) for direction in directions)]


def _add_rows(formulation: Formulation, kicks: Kicks) -> None:
    from rpo_opt.solvers.models.rows import dot, total

    grid, engines = formulation.grid, formulation.engines
    thrusters = [at for at in kicks.effort if engines[at[0]].least]
    indices = [(*at, i) for at in thrusters for i in range(len(_directions(engines[at[0]])))]
    binaries = formulation.add_binaries(f"{kicks.prefix}fires", indices, 4)
    spans = grid.dwells * grid.holds.any(axis=(1, 2))
    floors, offs, choices = {}, {}, {}
    for at in thrusters:
        vehicle, step, part = at
        engine, high = engines[vehicle], formulation.largest_burn(vehicle)
        burns = {axis: kicks.burn[vehicle, step, axis] for axis in (AXES if part == ALL else [part])}
        directions = _directions(engine)
        fires = [binaries[*at, i] for i in range(len(directions))]
        choices[at] = total(fires) <= 1
        for i, direction in enumerate(directions):
            worst = high * float(np.abs(direction).sum())
            body = dot([*direction, -worst - engine.least / grid.speed], [*burns.values(), fires[i]])
            floors[*at, i] = body >= -worst
        switches = fires + formulation.visits_around(vehicle, step, spans)[1]
        for (axis, burn), (side, sign) in product(burns.items(), SIDES.items()):
            offs[vehicle, step, axis, side] = dot([sign, *[-high] * len(switches)], [burn, *switches]) <= 0
    formulation.add(f"{kicks.prefix}min_burn", floors, rests_on_cap=True)
    formulation.add(f"{kicks.prefix}min_burn_off", offs, rests_on_cap=True)
    formulation.add(f"{kicks.prefix}min_burn_direction", choices)

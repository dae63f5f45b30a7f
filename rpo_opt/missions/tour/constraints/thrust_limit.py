"""`max_acceleration`: no burn is larger than that times the step, in the vehicle's `thrust_norm`."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Gauge, Scene, impulse_arrays
from rpo_opt.missions.tour.constraints.ladders import Ladder, raising
from rpo_opt.missions.tour.grid import Engine, Grid
from rpo_opt.missions.tour.mission import MAX_ACCELERATION, Tour, Vehicle
from rpo_opt.missions.tour.rules import ALL, AXES, SIDES, Rules
from rpo_opt.missions.tour.slots import Slots


class ThrustLimit(Constraint):
    """A leg's solver takes the limit itself from the vehicle's `Engine`."""

    def restrict(self, grid: Grid, rules: Rules) -> None:
        for (vehicle, engine), target in product(enumerate(grid.engines), range(len(grid.paths))):
            if (burns := grid.holding_of(vehicle)[target]) is not None:
                rules.barred_holds[vehicle, target] |= (
                    engine.thrust(burns).max(axis=1) * burns.shape[1] > engine.limit
                )

    def formulate(self, formulation: Formulation) -> None:
        """thrust_limit: ±burn[k, axis] ≤ limit. For an l2 limit, this is the box around the cone.

        thrust_cone: Σ burn[k, axis]² ≤ limit², for an l2 limit. With l2 fuel, effort[k] ≤ limit says it.
        """
        for kicks in formulation.kicks:
            box, cone = {}, {}
            for vehicle, step in kicks.times():
                engine = formulation.engines[vehicle]
                if (limit := engine.limit / formulation.grid.speed) == np.inf:
                    continue
                for axis, (side, sign) in product(AXES, SIDES.items()):
                    box[vehicle, step, axis, side] = sign * kicks.burn[vehicle, step, axis] <= limit
                if engine.thrust_norm == engine.fuel_norm == "l2":
                    cone[vehicle, step] = kicks.effort[vehicle, step, ALL] <= limit
                elif engine.thrust_norm == "l2":
                    cone[vehicle, step] = kicks.squared(vehicle, step) <= limit**2
            formulation.add(f"{kicks.prefix}thrust_limit", box)
            formulation.add(f"{kicks.prefix}thrust_cone", cone)

    def limit_burns(self, scene: Scene, vehicle: Vehicle, slots: Slots) -> None:
        if limit := vehicle.max_acceleration:
            seconds = slots.ends - slots.starts
            slots.caps = limit * np.where(seconds > 0, seconds, scene.mission.step)

    def gauges(self, scene: Scene, vehicle: Vehicle) -> Iterator[Gauge]:
        """An impulse counts as spread over one step."""
        if limit := vehicle.max_acceleration:
            tour, path = scene.mission, scene.paths[vehicle.name]
            thrust, (times, kicks) = Engine.of(vehicle, tour).thrust, impulse_arrays(path.impulses)
            title = "Thrust" if tour.burns == "finite" else "Thrust over a step"
            steps = path.breakpoints, thrust(path.accelerations)
            yield Gauge(title, "acceleration", limit, False, steps, (times, thrust(kicks) / tour.step))

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        def keys(least: float) -> Mapping[str, object]:
            return {
                "vehicles": [
                    each.model_copy(update={"max_acceleration": max(limit, least)})
                    if (limit := each.max_acceleration)
                    else each
                    for each in tour.vehicles
                ]
            }

        if limits := [each.max_acceleration for each in tour.vehicles if each.max_acceleration]:
            whose = " wherever it is less" if len(tour.vehicles) > 1 else ""
            yield raising(
                min(limits), MAX_ACCELERATION, "m/s^2", "raise max_acceleration to {}" + whose, keys
            )

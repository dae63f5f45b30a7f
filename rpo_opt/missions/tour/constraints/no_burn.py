"""`no_burn`: nothing fires strictly between the two times of any of a vehicle's spans."""

from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Scene
from rpo_opt.missions.tour.constraints.ladders import Ladder, edited, switch
from rpo_opt.missions.tour.constraints.schedule import WINDOW_ROUNDING
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour, Vehicle
from rpo_opt.missions.tour.rules import Rules
from rpo_opt.missions.tour.slots import Slots


class NoBurn(Constraint):
    """A step that reaches into a span has no thrust at all, since its thrust is constant."""

    def validate(self, tour: Tour) -> None:
        for index, vehicle in enumerate(tour.vehicles):
            for number, (start, end) in enumerate(vehicle.no_burn):
                field = f"vehicles[{index}].no_burn[{number}]"
                if start == end:
                    raise InputError(
                        f"{field}: it opens and closes at {start:.10g} s. Widen it, or remove it."
                    )

    def restrict(self, grid: Grid, rules: Rules) -> None:
        for index, vehicle in enumerate(grid.mission.vehicles):
            steps = _within(grid.mission, vehicle, grid.times, grid.times + grid.step)
            instants = _within(grid.mission, vehicle, grid.times, grid.times)
            rules.may_fire[index] &= ~(instants if grid.impulsive else steps)
            for target, burns in enumerate(grid.holding_of(index)):
                if burns is not None:
                    rules.barred_holds[index, target] |= steps[:-1] & burns.any(axis=(1, 2))

    def formulate(self, formulation: Formulation) -> None:
        """no_burn: burn[k, axis] = 0, for each step or impulse that reaches into a span."""
        may_fire, numbers = formulation.rules.may_fire, formulation.numbers
        for kicks in formulation.kicks:
            rows = {at: burn == 0 for at, burn in kicks.burn.items() if not may_fire[numbers[at[0]], at[1]]}
            formulation.add(f"{kicks.prefix}no_burn", rows)

    def limit_burns(self, scene: Scene, vehicle: Vehicle, slots: Slots) -> None:
        slots.forbid(_within(scene.mission, vehicle, slots.starts, slots.ends))

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        for index, vehicle in enumerate(tour.vehicles):
            for number, (start, end) in enumerate(spans := vehicle.no_burn):
                vehicles = edited(tour.vehicles, index, no_burn=spans[:number] + spans[number + 1 :])
                span = f"from {start:.10g} s to {end:.10g} s"
                yield switch(f"remove the no_burn of {shown(vehicle.name)} {span}", vehicles=vehicles)


def _within(tour: Tour, vehicle: Vehicle, starts: Floats, ends: Floats) -> Flags:
    """Whether each interval, which may be an instant, reaches strictly inside one of the vehicle's spans."""
    opens, closes = np.reshape(vehicle.no_burn, (-1, 2)).T
    slack = WINDOW_ROUNDING * tour.step
    return np.asarray(((ends[:, None] > opens + slack) & (starts[:, None] < closes - slack)).any(axis=1))

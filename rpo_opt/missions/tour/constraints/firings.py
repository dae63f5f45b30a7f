"""`max_burns` and `min_coast`: how many of a vehicle's steps or impulses have thrust, and how far apart.

Each such step or impulse is one firing, even next to another: otherwise a speck of thrust could bridge any
coast. Holding burns do not count.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.missions.tour.constraints.base import (
    Constraint,
    Formulation,
    Gauge,
    Kicks,
    Scene,
    impulse_arrays,
)
from rpo_opt.missions.tour.constraints.ladders import Change, Ladder, vehicle_setting
from rpo_opt.missions.tour.constraints.schedule import WINDOW_ROUNDING
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour, Vehicle
from rpo_opt.missions.tour.rules import AXES, NEGLIGIBLE, SIDES, Rules
from rpo_opt.missions.tour.slots import Slots


class Firings(Constraint):
    """Both keys count the same binaries. `legs` shares the limits out among a route's legs."""

    def restrict(self, grid: Grid, rules: Rules) -> None:
        for index, vehicle in enumerate(grid.mission.vehicles):
            if vehicle.max_burns is not None:
                rules.max_burns[index] = vehicle.max_burns
            if vehicle.min_coast:
                rules.spacing[index] = _coast_steps(grid.mission, vehicle) + (not grid.impulsive)
            if vehicle.counts_firings:
                # In a longer leg, the holding burns would be firings.
                rules.hold_extends_leg[index] &= ~grid.holds.any(axis=(1, 2))

    def formulate(self, formulation: Formulation) -> None:
        """firing_off: ±burn[k, axis] ≤ high (firing[k] + Σ visit), over the stays under way.

        max_burns: Σ firing ≤ the limit, over burns and brakes.
        min_coast: Σ firing[j] ≤ 1, over the burns and brakes at k ≤ j < k + the spacing.
        """
        from rpo_opt.solvers.models.rows import total

        rules, families = (
            formulation.rules,
            [_add_switches(formulation, kicks) for kicks in formulation.kicks],
        )
        counts, coasts = {}, {}
        for vehicle, index in formulation.numbers.items():
            times = range(formulation.grid.steps + 1)
            switches = [[family[vehicle, k] for family in families if (vehicle, k) in family] for k in times]
            if rules.max_burns[index] < np.inf:
                counts[vehicle] = total([each for at in switches for each in at]) <= rules.max_burns[index]
            for step in times:
                if (
                    len(near := [each for at in switches[step : step + rules.spacing[index]] for each in at])
                    > 1
                ):
                    coasts[vehicle, step] = total(near) <= 1
        formulation.add("max_burns", counts)
        formulation.add("min_coast", coasts)

    def set_start(self, formulation: Formulation, kicks: Kicks, burns: Floats) -> None:
        grid = formulation.grid
        for (vehicle, step), binary in formulation.model.component(f"{kicks.prefix}firing").items():
            holding = any(visit.value for visit in _holds(formulation, vehicle, step))
            size = np.abs(burns[formulation.numbers[vehicle], step]).max()
            formulation.assign(binary, size > NEGLIGIBLE * grid.speed and not holding)

    def model_terms(self, grid: Grid) -> Mapping[str, int]:
        tour, rows = grid.mission, grid.steps * (1 + grid.impulsive)
        return {"min_coast": rows * sum(_coast_steps(tour, vehicle) for vehicle in tour.vehicles)}

    def limit_burns(self, scene: Scene, vehicle: Vehicle, slots: Slots) -> None:
        if vehicle.counts_firings:
            slots.forbid(slots.idle & ~slots.holding)

    def gauges(self, scene: Scene, vehicle: Vehicle) -> Iterator[Gauge]:
        """The count of firings so far, and the coast before each."""
        if not vehicle.counts_firings:
            return
        tour, path = scene.mission, scene.paths[vehicle.name]
        starts, length = impulse_arrays(path.impulses)[0], 0.0
        if tour.burns == "finite":
            middles, length = (np.arange(tour.steps) + 0.5) * tour.step, tour.step
            firing = path.accelerations[np.searchsorted(path.breakpoints, middles) - 1].any(axis=1)
            for visit in scene.visits[vehicle.name]:
                firing &= (middles < visit.start) | (middles > visit.end)
            starts = middles[firing] - tour.step / 2
        if vehicle.max_burns is not None:
            counts = np.arange(len(starts) + 1.0)
            steps = np.array([0, *starts, tour.duration]), np.append(counts, counts[-1])
            yield Gauge("Firings so far", "count", vehicle.max_burns, False, steps, (starts, counts[1:]))
        if vehicle.min_coast:
            dots = starts[1:], np.diff(starts) - length
            yield Gauge("Coast before each firing", "time", vehicle.min_coast, True, None, dots)

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        for index, vehicle in enumerate(tour.vehicles):
            if vehicle.max_burns is not None:
                yield _more_burns(tour, index, vehicle.max_burns)
            if vehicle.min_coast:
                yield _shorter_coasts(tour, index)


def _coast_steps(tour: Tour, vehicle: Vehicle) -> int:
    """The whole steps that a coast must last. One longer than the tour is as long as any."""
    if not vehicle.min_coast:
        return 0
    return max(math.ceil(min(vehicle.min_coast / tour.step, tour.steps + 1) - WINDOW_ROUNDING), 1)


def _holds(formulation: Formulation, vehicle: str, step: int) -> list[Any]:
    """The binaries of the stays in which this burn holds a target."""
    grid = formulation.grid
    return formulation.visits_around(vehicle, step, grid.dwells * grid.holds.any(axis=(1, 2)))[1]


def _add_switches(formulation: Formulation, kicks: Kicks) -> Any:
    from rpo_opt.solvers.models.rows import dot

    counted = {each.name for each in formulation.grid.mission.vehicles if each.counts_firings}
    times = [at for at in kicks.times() if at[0] in counted]
    binaries, rows = formulation.add_binaries(f"{kicks.prefix}firing", times, 2), {}
    for vehicle, step in times:
        switches = [binaries[vehicle, step], *_holds(formulation, vehicle, step)]
        weights = [-formulation.largest_burn(vehicle)] * len(switches)
        for axis, (side, sign) in product(AXES, SIDES.items()):
            rows[vehicle, step, axis, side] = (
                dot([sign, *weights], [kicks.burn[vehicle, step, axis], *switches]) <= 0
            )
    formulation.add(f"{kicks.prefix}firing_off", rows, rests_on_cap=True)
    return binaries


def _more_burns(tour: Tour, index: int, limit: int) -> Ladder:
    name, keys = shown(tour.vehicles[index].name), vehicle_setting(tour, index, "max_burns")

    def rung(number: int) -> Change:
        return Change(
            keys(limit + number), f"raise the max_burns of {name} to {limit + number}", f"{limit + number}"
        )

    return Ladder(rung, tour.steps + len(tour.targets) + 1 - limit, stride=2 * len(tour.targets) + 2)


def _shorter_coasts(tour: Tour, index: int) -> Ladder:
    subject, keys = (
        f"the min_coast of {shown(tour.vehicles[index].name)}",
        vehicle_setting(tour, index, "min_coast"),
    )
    steps = _coast_steps(tour, tour.vehicles[index])

    def rung(number: int) -> Change:
        if not (coast := (steps - number) * tour.step):
            return Change(keys(None), f"remove {subject}")
        return Change(keys(coast), f"lower {subject} to {coast:.12g} s", f"{coast:.12g} s")

    return Ladder(rung, steps, stride=(steps + 1) // 2)

"""A target's `stop`: if false, a visit matches the position alone, at any velocity."""

from itertools import product

from rpo_opt.core.errors import InputError, shown
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rules import SIDES


class PassThrough(Constraint):
    """A pass ends no leg, and has no brake. `legs` reads the passes from `grid.stops`."""

    def validate(self, tour: Tour) -> None:
        for index, target in enumerate(tour.targets):
            if target.dwell and not target.stop:
                raise InputError(
                    f"targets[{index}].dwell: a vehicle cannot stay at {shown(target.name)}, which has "
                    "stop = false. Remove one of the two."
                )

    def formulate(self, formulation: Formulation) -> None:
        """brake_on_arrival: ±brake[k, axis] ≤ high Σ visit[target, k] over the stops, except at a fixed end.

        `visit_match` likewise sums over the stops alone for the velocity.
        """
        from rpo_opt.solvers.models.rows import dot

        grid, rows = formulation.grid, {}
        for (at, brake), (side, sign) in product(formulation.model.brake.items(), SIDES.items()):
            vehicle, step, _ = at
            if step < grid.steps:
                visits = formulation.visits_around(vehicle, step, 1 * grid.stops)[1]
                high = formulation.largest_burn(vehicle)
                rows[*at, side] = dot([sign, *[-high] * len(visits)], [brake, *visits]) <= 0
        formulation.add("brake_on_arrival", rows, rests_on_cap=True)

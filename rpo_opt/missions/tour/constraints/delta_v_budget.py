"""`delta_v_budget`: the most that one vehicle may spend."""

from collections.abc import Iterator

import numpy as np

from rpo_opt.core.errors import shown
from rpo_opt.core.units import MAX_SPEED
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation
from rpo_opt.missions.tour.constraints.ladders import Ladder, raising, vehicle_setting
from rpo_opt.missions.tour.mission import Tour


class DeltaVBudget(Constraint):
    """`legs` takes the budgets from the grid, and prices them into its routes."""

    def formulate(self, formulation: Formulation) -> None:
        """delta_v_budget: a vehicle's Δv ≤ its budget."""
        grid = formulation.grid
        rows = {
            vehicle: formulation.delta_v([vehicle], grid.speed) <= budget / grid.speed
            for vehicle, budget in zip(formulation.engines, grid.budgets.tolist(), strict=True)
            if budget < np.inf
        }
        formulation.add("delta_v_budget", rows)

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        for index, vehicle in enumerate(tour.vehicles):
            if budget := vehicle.delta_v_budget:
                name = shown(vehicle.name).replace("{", "{{").replace("}", "}}")
                advice = f"raise the delta_v_budget of {name} to {{}}"
                yield raising(
                    budget, MAX_SPEED, "m/s", advice, vehicle_setting(tour, index, "delta_v_budget")
                )

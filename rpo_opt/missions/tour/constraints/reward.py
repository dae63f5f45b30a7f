"""A target's `reward`: it may be left out, which adds that Δv to the objective."""

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Kicks
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.rules import Rules


class Reward(Constraint):
    """Leaving a target out is one more way to serve it, at a price."""

    def restrict(self, grid: Grid, rules: Rules) -> None:
        for index, target in enumerate(grid.mission.targets):
            if target.reward is not None:
                rules.rewards[index] = target.reward

    def formulate(self, formulation: Formulation) -> None:
        """visit_once: Σ visit[vehicle, target, k] = 1 − left_out[target], over vehicles and steps."""
        from rpo_opt.solvers.models.rows import total

        model, rows = formulation.model, {}
        for target in model.targets:
            ways = [
                model.visit[vehicle, target, k] for vehicle in model.vehicles for k in model.arrivals[target]
            ]
            rows[target] = total(ways + formulation.left_out(target)) == 1
        formulation.add("visit_once", rows)

    def set_start(self, formulation: Formulation, kicks: Kicks, burns: Floats) -> None:
        model = formulation.model
        for target, binary in model.left_out.items():
            formulation.assign(binary, not any(visit.value for visit in model.visit[:, target, :]))

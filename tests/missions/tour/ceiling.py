"""A constraint from outside the package, as docs/architecture.md shows it."""

import numpy as np

import rpo_opt as rpo
from rpo_opt.geometry.minimum import greatest
from rpo_opt.missions.tour.constraints.base import Constraint, Margin
from rpo_opt.missions.tour.constraints.ladders import raising
from rpo_opt.verification.checks import judge_all


class LowTour(rpo.Tour):
    ceiling: float


class Ceiling(Constraint):
    """No vehicle is ever more than `ceiling` metres above the origin."""

    def restrict(self, grid, rules):
        if limit := getattr(grid.mission, "ceiling", None):
            rules.avoid.append(rules.beyond("ceiling", np.array([[-1.0, 0, 0]]), np.array([-limit])))

    def formulate(self, formulation):
        formulation.add_avoid("ceiling", "below_ceiling")

    def margins(self, scene, part):
        if limit := getattr(scene.mission, "ceiling", None):
            yield Margin(lambda states: states[..., 0], limit, is_floor=False, title="Height")

    def loosen(self, tour):
        if limit := getattr(tour, "ceiling", None):
            yield raising(limit, 1e6, "m", "raise the ceiling to {}", lambda to: {"ceiling": to})


def check_ceiling(replay):
    if not (limit := getattr(replay.mission, "ceiling", None)):
        return None
    paths = [vehicle.path for vehicle in replay.vehicles]
    tops = [greatest(lambda t, p=path: p.positions(t)[..., 0], path.breakpoints).value for path in paths]
    return judge_all("ceiling", [(limit + 0.01 - top, f"the path rises to {top:.6g} m") for top in tops])

"""`risk`: every face of every zone and separation is moved out by so many standard deviations of the flight.

The margins depend on the plan, so `risk/rounds.py` finds them by solving *guarded* tours: copies of the
mission with no errors, but with a `Reserve` of margins. A guarded tour is solved like any other.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field, InstanceOf

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.dynamics.linear import LinearModel
from rpo_opt.missions.tour.constraints.base import Constraint
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rule_forms import Avoid
from rpo_opt.missions.tour.rules import Rules


@dataclass(frozen=True, eq=False)
class Reserve:
    """Margins of `sigmas` standard deviations, for guidance of this `response` time, in the `stated` mission.

    `covariances` (grid time, 9, 9) bound those of every vehicle's state after its impulses, and of the Δv
    that is spread over the step.
    """

    stated: Tour
    response: float
    sigmas: float
    covariances: Floats

    def spreads(self, times: Floats) -> Floats:
        """The covariances (count, 6, 6) of one vehicle's states at these times, times `sigmas` squared."""
        model, step = LinearModel(self.stated.orbit), self.stated.step
        steps = np.floor(times / step + 1e-10).astype(int).clip(0, self.stated.steps)
        flow = model.transition(steps * step, times), model.thrust_response(steps * step, times) / step
        maps = self.sigmas * np.concatenate(flow, axis=-1)
        return np.asarray(maps @ self.covariances[steps] @ maps.mT)

    def along(self, times: Floats, normals: Floats) -> Floats:
        """The margin on normal · state, for one vehicle's states at these times."""
        return np.asarray(np.sqrt(np.einsum("ri,rij,rj->r", normals, self.spreads(times), normals).clip(0)))


class GuardedTour(Tour):
    """A tour with no errors, whose limits are drawn in so that the stated mission keeps its risk."""

    reserve: Annotated[InstanceOf[Reserve], Field(exclude=True)]


class Risk(Constraint):
    """It comes last in the list, since it widens the rules that are there."""

    def validate(self, tour: Tour) -> None:
        if tour.risk is None:
            return
        if tour.errors is None:
            raise InputError(
                "risk: there are no errors to cause any. Add errors = { position = ... }, or remove it."
            )
        for index, zone in enumerate(tour.keep_out):
            if zone.enforce == "samples":
                raise InputError(f'keep_out[{index}].enforce: a risk counts every instant. Remove "samples".')

    def restrict(self, grid: Grid, rules: Rules) -> None:
        if not isinstance(grid.mission, GuardedTour):
            return
        # If a row's burn is an impulse, half of a Δv then moves a body as far as all of it spread out.
        share = np.repeat([1.0, 0.5 if grid.impulsive else 1.0], [6, 3])
        reserve = grid.mission.reserve
        covariances = reserve.sigmas**2 * reserve.covariances * np.outer(share, share)
        widened = {
            rule: _widened(rule, covariances)
            for rule in (*rules.avoid, *rules.standing)
            if rule.name in ("keep_out", "passive_safety")
        }
        rules.avoid = [widened.get(rule, rule) for rule in rules.avoid]
        rules.standing = [widened.get(rule, rule) for rule in rules.standing]
        if rules.separation:
            rules.separation = _widened(rules.separation, 2 * covariances)


def _widened(rule: Avoid, covariances: Floats) -> Avoid:
    """The rule with each face moved out by the deviation along its normal, at each arc's worst point."""
    squares = (rule.normals[:, :, None] * rule.normals[:, None]).reshape(-1, 9)
    variances = np.zeros(rule.required.shape)
    for maps in np.moveaxis(rule.maps, 2, 0):
        spreads = maps @ covariances[: len(maps), None] @ maps.mT
        np.maximum(variances, spreads.reshape(*spreads.shape[:2], 9) @ squares.T, out=variances)
    return replace(rule, margins=np.sqrt(variances) + (0.0 if rule.margins is None else rule.margins))

"""Correct a plan's burns until it holds under nonlinear gravity. The schedule of visits stays as it is."""

import numpy as np

from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.missions.tour.correction.change import NoChangeError, least_change
from rpo_opt.missions.tour.correction.controls import read_controls
from rpo_opt.missions.tour.correction.margins import Rows, rule_rows
from rpo_opt.missions.tour.mission import Tour, Truth
from rpo_opt.missions.tour.verify.replay import Scene, match_tolerances

ROUNDS = 40
# Thrust that is constant over a step cannot hold a point exactly. The error falls with the step squared.
HOLD_PARTS = (1, 4, 16, 64)


class UncorrectableError(Exception):
    """The reason why no corrected burns were found."""


def corrected(mission: Tour, truth: Truth, plan: Plan) -> tuple[VehiclePlan, ...]:
    """Each vehicle's plan, corrected as far as it can be. The caller replays the result."""
    linear, true = Scene(mission, None), Scene(mission, truth)
    for part in plan.vehicles:
        linear.fly(part)
    for parts in HOLD_PARTS:
        with np.errstate(all="ignore"):
            vehicles = _settled(linear, true, plan, parts)
        stays = [(part.name, visit) for part in vehicles for visit in part.visits if visit.start < visit.end]
        if all(np.less(true.stay_miss(*stay), match_tolerances(mission)).all() for stay in stays):
            break
    return vehicles


def _settled(linear: Scene, true: Scene, plan: Plan, hold_parts: int) -> tuple[VehiclePlan, ...]:
    """Change each vehicle's burns in turn, and fly them again, until none needs a change."""
    mission = linear.mission
    vehicles = {vehicle.name: vehicle for vehicle in mission.vehicles}
    controls = {part.name: read_controls(linear, part, hold_parts) for part in plan.vehicles}
    parts = {part.name: controls[part.name].written(part, vehicles[part.name]) for part in plan.vehicles}
    for part in parts.values():
        true.fly(part)
    cuts: dict[str, list[Rows]] = {name: [] for name in parts}
    for number in range(ROUNDS):
        moved = False
        for name, part in parts.items():
            try:
                # The first flight may pass a zone on the wrong side; the planned path shows the right one.
                rules = rule_rows(true if number else linear, true, part, cuts[name])
                change = least_change(true, vehicles[name], part, controls[name], rules)
            except NoChangeError:
                raise UncorrectableError(
                    f'no change of the burns of "{name}", within its limits, meets its visits and end state'
                ) from None
            if change.any():
                controls[name].changes += change
                parts[name] = controls[name].written(part, vehicles[name])
                true.fly(parts[name])
                moved = True
        if number and not moved:
            break
    return tuple(parts.values())

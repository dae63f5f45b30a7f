"""The formulation's contents: one function for each family of rows. docs/tour-model.md explains it."""

from collections import Counter
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from rpo_opt.core.errors import InputError, located
from rpo_opt.core.units import to_si
from rpo_opt.missions.tour.big_m import core_rows
from rpo_opt.missions.tour.big_m.cap import default_cap, most_delta_v
from rpo_opt.missions.tour.big_m.reading import TourOrigin
from rpo_opt.missions.tour.constraints import CONSTRAINTS, rules_of
from rpo_opt.missions.tour.formulation.envelope import envelope
from rpo_opt.missions.tour.formulation.families import Formulation
from rpo_opt.missions.tour.formulation.variables import (
    add_si_expressions,
    avoidances,
    declare_variables,
    objective,
)
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rule_forms import Rule
from rpo_opt.missions.tour.rules import HOME, Rules
from rpo_opt.missions.tour.stays import stay_costs, waiting_costs

MAX_TERMS = 10_000_000


def build(mission: Tour, max_delta_v: float | str | None = None) -> Any:
    """The Big-M model of the tours that cost at most `max_delta_v`, which by default is generous."""
    grid = Grid(mission)
    rules = rules_of(grid)
    _check_size(grid, rules)
    stays = stay_costs(grid, rules, waiting_costs(grid, rules))
    cap = _cap(grid, max_delta_v)
    reach = envelope(grid, cap)
    with PauseGC():
        model = declare_variables(grid, rules)
        add_si_expressions(model, grid, stays)

        formulation = Formulation(model, grid, rules, stays, reach)
        core_rows.add_dynamics(formulation)
        core_rows.add_start_state(formulation)
        core_rows.add_start_and_end(formulation)
        core_rows.add_one_at_a_time(formulation)
        core_rows.add_visit_match(formulation)
        core_rows.add_dwell(formulation)
        core_rows.add_stay(formulation)
        for constraint in CONSTRAINTS:
            constraint.formulate(formulation)
        for kicks in formulation.kicks:
            core_rows.add_fuel(formulation, kicks)
            core_rows.add_fuel_cone(formulation, kicks)
        core_rows.add_delta_v_cap(formulation, cap)
        name = "least_time" if mission.minimize == "time" else "total_delta_v"
        model.add_component(name, pyo.Objective(expr=objective(model, grid, stays)))
    TourOrigin(formulation, cap).attach(model)
    return model


def _cap(grid: Grid, max_delta_v: object) -> float:
    if max_delta_v is None:
        return default_cap(grid)
    with located("max_delta_v"):
        if (cap := to_si(max_delta_v, "speed")) <= 0:
            raise InputError(f"must be greater than zero, not {cap:g}.")
    return min(cap, most_delta_v(grid))


def _check_size(grid: Grid, rules: Rules) -> None:
    """Raise InputError, which names the largest part, if the rows would have too many terms."""
    terms = _terms(grid, rules)
    if terms.total() > MAX_TERMS:
        ((name, most),) = terms.most_common(1)
        raise InputError(
            f"the Big-M model would have about {terms.total():.2g} terms, more than the limit of "
            f"{MAX_TERMS:.0g}, and {most:.2g} of them are for {name}. Lengthen the step, use fewer "
            'vehicles, or solve the mission by the method "legs".'
        )


def _terms(grid: Grid, rules: Rules) -> Counter[str]:
    """An estimate of the terms that each part of the mission needs."""
    vehicles, steps, kinds = len(grid.engines), grid.steps, 1 + grid.impulsive
    arrivals = np.maximum(steps - 1 - grid.dwells, 0)
    each = 8 + 6 * kinds + 7 * grid.dwells + 6 * grid.dwells * ~grid.held + grid.approaches
    terms = Counter(dynamics=vehicles * 70 * steps * kinds, targets=vehicles * int(each @ arrivals))
    for constraint in CONSTRAINTS:
        terms.update(constraint.model_terms(grid))
    for rule, _, signs in avoidances(grid, rules):
        terms[rule.name] += len(rule.normals) * _points(rule) * (1 + len(signs) * _width(grid, rule))
    for ball in rules.within:
        terms[ball.name] += vehicles * 3 * _points(ball) * (2 + _width(grid, ball))
    for (_, destination), corridor in rules.corridors.items():
        for name, (_, lower) in (corridor.limits | corridor.cones | corridor.entry).items():
            terms[name] += (
                lower[: corridor.steps].size * 9 if destination == HOME else lower.size * (9 + corridor.steps)
            )
    return terms


def _points(rule: Rule) -> int:
    return int(rule.maps[..., 0, 0].size)


def _width(grid: Grid, rule: Rule) -> int:
    """About how many variables one coordinate of a control point holds."""
    return 5 + int(grid.dwells[list(rule.shifts)].sum())

"""The formulation's contents: one function for each family of rows. docs/tour-model.md explains it."""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from rpo_opt.core.errors import InputError, located
from rpo_opt.core.units import to_si
from rpo_opt.missions.tour.big_m import engines, motion, paths, visits
from rpo_opt.missions.tour.big_m.cap import default_cap, most_delta_v
from rpo_opt.missions.tour.big_m.envelope import envelope
from rpo_opt.missions.tour.big_m.reading import TourOrigin
from rpo_opt.missions.tour.big_m.size import check_size
from rpo_opt.missions.tour.big_m.variables import (
    add_si_expressions,
    declare_variables,
    delta_v,
    kicks_of,
)
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rulebook import Rules
from rpo_opt.missions.tour.stays import barred_visits, stay_costs, waiting_costs


def build(mission: Tour, max_delta_v: float | str | None = None) -> Any:
    """The Big-M model of the tours that cost at most `max_delta_v`, which by default is generous."""
    grid = Grid(mission)
    rules = Rules(grid)
    check_size(grid, rules)
    stays = stay_costs(grid, rules, waiting_costs(grid, rules))
    cap = _cap(grid, max_delta_v)
    reach = envelope(grid, cap)
    with PauseGC():
        model = declare_variables(grid, rules)
        add_si_expressions(model, grid, stays)

        motion.add_dynamics(model, grid)
        motion.add_start_state(model, grid)
        motion.add_end_state(model, grid)
        motion.add_start_and_end(model, grid, rules)

        visits.add_visit_once(model)
        visits.add_one_at_a_time(model, grid)
        visits.add_visit_match(model, grid, reach)
        visits.add_dwell(model, grid, reach)
        visits.add_order(model, grid)
        barred = barred_visits(grid)
        visits.add_served_by(model, barred)
        visits.add_window(model, barred)
        visits.add_sun_angle(model, barred)
        visits.add_approach_time(model, barred)
        visits.add_stay(model, barred, stays)

        paths.add_keep_out(model, grid, rules, reach)
        paths.add_passive_safety(model, grid, rules, reach)
        paths.add_min_separation(model, grid, rules, reach)
        paths.add_approach(model, grid, rules, reach)
        paths.add_approach_entry(model, grid, rules, reach)
        paths.add_max_range(model, grid, rules)
        paths.add_max_speed(model, grid, rules)

        for kicks in kicks_of(model):
            engines.add_thrust_limit(model, grid, kicks)
            engines.add_thrust_cone(model, grid, kicks)
            engines.add_fuel(model, kicks)
            engines.add_fuel_cone(model, kicks)
            engines.add_min_burn(model, grid, kicks, reach)
        engines.add_brake_on_arrival(model, grid, reach)
        engines.add_delta_v_budget(model, grid, stays)
        engines.add_delta_v_cap(model, grid, stays, cap)

        model.total_delta_v = pyo.Objective(expr=delta_v(model, grid, stays, model.vehicles))
    TourOrigin(grid, rules, stays, cap).attach(model)
    return model


def _cap(grid: Grid, max_delta_v: object) -> float:
    if max_delta_v is None:
        return default_cap(grid)
    with located("max_delta_v"):
        if (cap := to_si(max_delta_v, "speed")) <= 0:
            raise InputError(f"must be greater than zero, not {cap:g}.")
    return min(cap, most_delta_v(grid))

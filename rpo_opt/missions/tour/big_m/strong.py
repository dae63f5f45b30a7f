"""The strong model: the plain one, with inequalities from the leg bounds and the best plan as a start.

The inequalities hold for every tour of the mission, so no row that a user adds can make them wrong. They are
dropped if one of the model's own rows is loosened.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.big_m.build import build
from rpo_opt.missions.tour.big_m.cap import GENEROSITY, default_cap
from rpo_opt.missions.tour.big_m.edited.loosening import advice
from rpo_opt.missions.tour.big_m.edited.relaxation import EASED
from rpo_opt.missions.tour.big_m.edited.search import StrongOrigin
from rpo_opt.missions.tour.big_m.reading import TourOrigin, set_start
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.formulation.variables import delta_v, lost_rewards
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.legs.search import solve
from rpo_opt.missions.tour.legs.subsets import costs_through
from rpo_opt.missions.tour.legs.warm_up import prepare
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.solvers.models.edits import record
from rpo_opt.solvers.models.rows import add_rows, dot
from rpo_opt.solvers.watch import watching

SEARCH_SECONDS = 30.0
# A user's rows or objective may call for far more Δv than the mission does, so their model's cap is higher.
EDITING_ROOM = 2.0
STRENGTHENING = ("leg_total", "leg_tour", "leg_route")


def to_pyomo(mission: Tour, max_delta_v: float | str | None, strong: bool) -> Any:
    """The strong model, or the plain one."""
    model = build_strong(mission, max_delta_v) if strong else build(mission, _roomy(mission, max_delta_v))
    record(model, advice, strengthening=STRENGTHENING if strong else (), optional=("delta_v_cap",))
    return model


def to_cvxpy(mission: Tour, max_delta_v: float | str | None, strong: bool) -> Any:
    """The same as a CVXPY problem."""
    from rpo_opt.solvers.models import cvxpy_problem

    return cvxpy_problem.to_cvxpy(to_pyomo(mission, max_delta_v, strong))


def build_strong(mission: Tour, max_delta_v: float | str | None = None) -> Any:
    """Solve the tour by legs, for a limited time, and write what that proved into the model."""
    grid = Grid(mission)
    model = build(mission, _roomy(mission, max_delta_v))
    prepare(mission)
    with watching(Options(time_limit=SEARCH_SECONDS)) as watch:
        refiner = Refiner(grid, rules_of(grid), watch)
        found = solve(grid, watch, refiner)
        if watch.interrupted:
            raise KeyboardInterrupt
    flight, timed = found.candidate, mission.minimize == "time"
    cost = flight.fuel(grid) + refiner.lost_rewards(flight.schedule) if flight else 0.0
    if max_delta_v is None and 2 * cost > default_cap(grid):
        model = build(mission, EDITING_ROOM * GENEROSITY * cost)
    plain = TourOrigin.of(model)
    # Any cost beyond the cap excludes a visit just as well as an infinite one.
    beyond = 2 * plain.cap
    tours, routes = costs_through(refiner.tables)
    bound = (
        min(found.soonest if found.bound < np.inf else found.bound, 2 * mission.duration)
        if timed
        else found.bound
    )
    add_leg_total(model, bound if timed else min(bound, beyond))
    add_leg_tour(model, np.minimum(tours if timed else np.maximum(tours, bound), beyond))
    add_leg_route(model, np.minimum(routes, beyond))
    StrongOrigin(plain.formulation, plain.cap, bound, quickest=found).attach(model)
    if flight:
        set_start(model, flight)
    return model


def add_leg_total(model: Any, bound: float) -> None:
    """leg_total: the objective ≥ the least that any tour has."""
    add_rows(model, "leg_total", {0: TourOrigin.of(model).objective(model) >= EASED * bound})


def add_leg_tour(model: Any, tours: Floats) -> None:
    """leg_tour: Δv + lost rewards ≥ Σ W visit[vehicle, target, k], W bounding any tour with that visit."""
    spent = _spent(model, model.vehicles) + lost_rewards(model, TourOrigin.of(model).grid)
    rows = {
        target: spent >= sum(_priced(model, v, target, tours[i, j]) for i, v in enumerate(model.vehicles))
        for j, target in enumerate(model.targets)
    }
    add_rows(model, "leg_tour", rows)


def add_leg_route(model: Any, routes: Floats) -> None:
    """leg_route: Δv[vehicle] ≥ Σ R visit[vehicle, target, k], R bounding its own routes with that visit."""
    rows = {
        (vehicle, target): _spent(model, [vehicle]) >= _priced(model, vehicle, target, routes[i, j])
        for i, vehicle in enumerate(model.vehicles)
        for j, target in enumerate(model.targets)
        if len(model.vehicles) > 1
    }
    add_rows(model, "leg_route", rows)


def _roomy(mission: Tour, max_delta_v: float | str | None) -> float | str:
    return EDITING_ROOM * default_cap(Grid(mission)) if max_delta_v is None else max_delta_v


def _spent(model: Any, vehicles: Iterable[str]) -> Any:
    origin = TourOrigin.of(model)
    return delta_v(model, origin.grid, origin.formulation.stays, vehicles)


def _priced(model: Any, vehicle: str, target: str, costs: Floats) -> Any:
    arrivals = list(model.arrivals[target])
    return dot(EASED * costs[arrivals], [model.visit[vehicle, target, k] for k in arrivals])

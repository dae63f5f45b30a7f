"""The search on edited strong models, against HiGHS alone on the plain model with the same edits."""

from itertools import count

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.big_m.edited.columns import ModelColumns
from rpo_opt.missions.tour.big_m.edited.limit_duals import LimitRefiner
from rpo_opt.missions.tour.big_m.edited.search import StrongOrigin
from rpo_opt.missions.tour.big_m.edited.step_rows import StepRows
from rpo_opt.missions.tour.big_m.reading import TourOrigin
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.leg import Leg
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.rules import HOME
from rpo_opt.solvers.backends.choice import solve_program
from rpo_opt.solvers.models.edits import Edits
from rpo_opt.solvers.program.matrices import extract
from rpo_opt.solvers.watch import Watch
from tests.missions.tour.big_m.random_edits import ADDING, LOOSENING, edit, value
from tests.missions.tour.big_m.small import small_tour
from tests.missions.tour.random_tours import random_keys
from tests.missions.tour.test_methods import shipped

KINDS = [*ADDING, *LOOSENING]


def tour(seed, steps=6):
    """The first of a seeded series that has a plan."""
    return next(each for each in (any_tour(seed + 60 * i, steps) for i in count()) if rpo.solve(each).found)


def any_tour(seed, steps):
    keys = random_keys(seed, steps)
    zones = [zone | {"enforce": "samples"} for zone in keys["keep_out"] if seed % 3 == 0]
    return rpo.Tour(**keys | {"keep_out": zones, "burns": "impulsive" if seed % 4 == 3 else "finite"})


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_a_random_edit_has_the_optimum_of_the_plain_model_and_a_bound_below_it(seed, kind, monkeypatch):
    solved = (mission := tour(seed)).to_pyomo()
    origin, options = TourOrigin.of(solved), Options(gap=1e-6, time_limit=np.inf)
    plain = edit(mission.to_pyomo(origin.cap, strong=False), solved, seed, [kind])
    expected = solve_program(extract(plain), Watch(options)).objective

    guide, found = StrongOrigin.guide, []
    monkeypatch.setattr(StrongOrigin, "guide", lambda *given: found.append(guide(*given)) or found[0])
    plan = rpo.solve(strong := edit(solved.clone(), solved, seed, [kind]), gap=1e-6, time_limit=np.inf)
    assert found[0].bound <= expected + 2e-5 * abs(expected)
    if expected == np.inf:
        assert not plan.found
    else:
        assert value(strong) == pytest.approx(expected, rel=2e-5)


@pytest.mark.parametrize(
    ("seed", "kind", "drag"),
    [
        (0, "one_step", 0),
        (2, "every_step", 0),
        (3, "cone", 0),
        (5, "every_step", 0),
        (2, "every_step", 1e-10),
        (5, "every_step", 1e-10),
    ],
)
def test_no_bound_from_the_multipliers_of_limits_is_above_its_leg(seed, kind, drag):
    mission = tour(seed, steps=12).model_copy(update={"keep_out": ()})
    if drag:
        mission = mission.replace(truth={"density": drag, "correct": True}, origin={"mass": 10, "area": 1})
    model = edit((solved := mission.to_pyomo()).clone(), solved, seed, [kind])
    grid, watch = Grid(mission), Watch(Options())
    StepRows(ModelColumns(TourOrigin.of(model), Edits.of(model, extract(model)))).restrict(
        grid, rules := rules_of(grid)
    )
    legs = [Leg(0, HOME, 0, 0, b) for b in range(1, 12)] + [Leg(0, 1, HOME, a, 12) for a in range(1, 12)]
    legs += [Leg(0, 0, 1, a, b) for a in range(1, 11) for b in range(a + 1, 12)]
    knowing, exact = LimitRefiner(grid, rules, watch), Refiner(grid, rules, watch)
    for leg in legs[::3]:
        knowing.refine([leg])
    for leg in legs:
        exact.search(leg).raise_bound(np.inf, watch, 1000)
        assert knowing.tables.bound(leg) <= exact.legs_cost([leg]) * (1 + 1e-5)


def test_a_count_of_switches_is_read_as_the_most_burns():
    model = edit((solved := small_tour().to_pyomo()).clone(), solved, 0, ["few_burns"])
    grid = TourOrigin.of(model).grid
    StepRows(ModelColumns(TourOrigin.of(model), Edits.of(model, extract(model)))).restrict(
        grid, rules := rules_of(grid)
    )
    assert rules.max_burns.tolist() == [model.mine[len(model.mine)].ub]


def test_a_no_burn_window_in_cvxpy_is_proved_at_full_size():
    problem = shipped("rendezvous_two").to_cvxpy()
    quiet = [cp.abs(each[40:70]) <= 0 for each in problem.expressions["acceleration"].values()]
    plan = rpo.solve(cp.Problem(problem.objective, problem.constraints + quiet))
    assert (plan.status, plan.objective) == ("optimal", pytest.approx(9.631515, rel=2e-4))


def test_the_least_time_as_a_row_is_that_of_the_key_at_full_size():
    model = (mission := shipped("rendezvous_one")).to_pyomo("10 km/s")
    model.last = pyo.Var()
    model.after_all = pyo.Constraint(model.targets, rule=lambda m, t: m.last >= m.arrival_time[t])
    model.total_delta_v.deactivate()
    model.soonest = pyo.Objective(expr=model.last)
    assert "which is optimal" in rpo.solve(model).message
    assert model.last.value == pytest.approx(
        rpo.solve(mission.model_copy(update={"minimize": "time"})).objective
    )


def test_the_local_search_moves_the_visits_for_a_row_on_every_step():
    model = shipped("rendezvous_one").to_pyomo()
    usual = pyo.value(mean := sum(model.position["inspector", :, "x"]) / len(model.grid_times))
    times = [pyo.value(each) for each in model.arrival_time.values()]
    model.higher = pyo.Constraint(expr=mean >= usual + 100)
    assert rpo.solve(model, gap=0.07, time_limit=np.inf).status == "optimal"
    assert pyo.value(mean) >= usual + 100 - 1e-3
    assert [pyo.value(each) for each in model.arrival_time.values()] != pytest.approx(times)

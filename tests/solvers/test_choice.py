"""Every back end, against closed forms and enumeration."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

from rpo_opt.core.errors import InputError
from rpo_opt.core.options import Options
from rpo_opt.solvers.backends import choice
from rpo_opt.solvers.backends.fixing import solve_fixed
from rpo_opt.solvers.backends.milp import solve_milp
from rpo_opt.solvers.backends.outer_approximation import solve_outer
from rpo_opt.solvers.program.matrices import extract
from rpo_opt.solvers.program.polyhedron import relaxed
from rpo_opt.solvers.watch import Watch


def solved(model, solver=None):
    program = extract(model, nonlinear=choice.takes_nonlinear(solver))
    return choice.solve_program(program, Watch(Options(solver=solver, time_limit=20)))


def nearest_lattice_point(seed):
    random = np.random.default_rng(seed)
    basis, goal = random.normal(size=(3, 3)), random.normal(size=3)
    model = pyo.ConcreteModel()
    model.n, model.t = pyo.Var(range(3), domain=pyo.Integers, bounds=(-2, 2)), pyo.Var(bounds=(0, None))
    model.u = pyo.Var(range(3))
    model.miss = pyo.Constraint(
        range(3), rule=lambda m, i: m.u[i] == sum(basis[i, j] * m.n[j] for j in range(3)) - goal[i]
    )
    model.cone = pyo.Constraint(expr=sum(u**2 for u in model.u.values()) <= model.t**2)
    model.cost = pyo.Objective(expr=model.t)
    return model, min(np.linalg.norm(basis @ n - goal) for n in itertools.product(range(-2, 3), repeat=3))


@pytest.mark.parametrize("solver", [None, "clarabel", "scip", "SCS"])
@pytest.mark.parametrize("seed", range(3))
def test_back_ends_match_enumeration(solver, seed):
    model, best = nearest_lattice_point(seed)
    solution = solved(model, solver)
    assert solution.objective == pytest.approx(best, rel=1e-5)
    assert best * (1 - 1e-4) <= solution.bound <= best * (1 + 1e-6)


def test_cuts_close_the_gap_that_a_coarse_polyhedron_leaves(monkeypatch):
    monkeypatch.setattr("rpo_opt.solvers.backends.outer_approximation.LEAST_ERROR", 1.0)
    model, best = nearest_lattice_point(4)
    program = extract(model)
    solution = solve_outer(
        program, Watch(Options()), lambda *_: None, None, lambda x: solve_fixed(program, x)
    )
    assert best * (1 - 1e-4) <= solution.bound <= best * (1 + 1e-6)
    model.t.setub(0.99 * best)
    assert solved(model).bound == math.inf


def test_ecos_bb_is_never_proof():
    pytest.importorskip("ecos")
    model, best = nearest_lattice_point(0)
    solution = solved(model, "ecos_bb")
    assert best - 1e-6 <= solution.objective < math.inf
    assert solution.bound == -math.inf


def plane(rule):
    model = pyo.ConcreteModel()
    model.x, model.y, model.t = pyo.Var(), pyo.Var(), pyo.Var(bounds=(0, 2))
    model.row = pyo.Constraint(expr=rule(model.x, model.y, model.t))
    model.cost = pyo.Objective(expr=model.x + model.y)
    return model


@pytest.mark.parametrize(
    ("rule", "least"),
    [
        (lambda x, y, t: (1e3 * x - 3e3) ** 2 + (1e3 * y) ** 2 <= 2e6, 1),
        (lambda x, y, t: t**2 >= 2 * x**2 + 2 * y**2, -2),
        (lambda x, y, t: x**2 <= y, -0.25),
        (lambda x, y, t: x**2 + x * y + y**2 <= 3, -2),
        (lambda x, y, t: x**2 + y**2 + 7 <= (t + 1) ** 2, -2),
    ],
)
def test_cones_in_any_form_match_closed_forms(rule, least):
    assert solved(plane(rule)).objective == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize(
    "rule",
    [
        lambda x, y, t: x**2 <= y**2,
        lambda x, y, t: x**2 + y**2 >= 1,
        lambda x, y, t: x**2 + y**2 == 1,
        lambda x, y, t: x**2 <= t**2 + 1,
        lambda x, y, t: pyo.exp(x) <= y,
    ],
)
def test_other_curves_are_refused_by_name(rule):
    with pytest.raises(InputError, match='"row" is not linear'):
        solved(plane(rule))


def test_scip_takes_other_curves():
    assert solved(plane(lambda x, y, t: pyo.exp(-x) <= y), "scip").objective == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("error", [0.1, 1e-3, 1e-5])
def test_the_polyhedron_holds_the_cone_and_keeps_its_error(error):
    for direction in np.random.default_rng(0).normal(size=(4, 3)):
        model = pyo.ConcreteModel()
        model.u = pyo.Var(range(3))
        model.ball = pyo.Constraint(expr=sum(u**2 for u in model.u.values()) <= 1)
        model.cost = pyo.Objective(expr=sum(direction[i] * model.u[i] for i in range(3)))
        reach = -solve_milp(relaxed(extract(model), error), Watch(Options())).objective
        assert 1 - 1e-9 <= reach / np.linalg.norm(direction) <= 1 + error


def test_missing_and_unknown_solvers(monkeypatch):
    with pytest.raises(InputError, match='Did you mean "gurobi"'):
        choice.route("gurobbi")
    monkeypatch.setattr(choice, "find_spec", lambda _: None)
    with pytest.raises(InputError, match="pip install pyscipopt"):
        choice.route.__wrapped__("scip")

import math
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

from rpo_opt.core.errors import InputError
from rpo_opt.core.options import Options
from rpo_opt.solvers.backends import milp
from rpo_opt.solvers.program.matrices import extract
from rpo_opt.solvers.watch import Watch


def solved(model, **options):
    return milp.solve_milp(extract(model), Watch(Options(gap=0)), **options)


def knapsack(values, weights, room):
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(len(values)), domain=pyo.Binary)
    model.room = pyo.Constraint(expr=sum(w * model.take[i] for i, w in enumerate(weights)) + 1 <= room + 1)
    model.worth = pyo.Objective(expr=sum(v * model.take[i] for i, v in enumerate(values)), sense=pyo.maximize)
    return model


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_knapsack_matches_enumeration_in_any_unit(unit):
    values, weights = np.random.default_rng(1).uniform(1, 2, (2, 10))
    choices = np.array(list(product([0, 1], repeat=10)))
    best = (choices[choices @ weights <= 7] @ values).max()
    solution = solved(knapsack(values * unit, weights, 7))
    assert (-solution.objective / unit, -solution.bound / unit) == pytest.approx((best, best), rel=1e-6)


def test_polishing_closes_a_leak():
    model = pyo.ConcreteModel()
    model.flow, model.open = pyo.Var(bounds=(0, 1)), pyo.Var(domain=pyo.Binary)
    model.gate = pyo.Constraint(expr=model.flow <= 1e9 * model.open)
    model.cost = pyo.Objective(expr=2 * model.open - model.flow)
    program = extract(model)
    assert milp.polished(program, np.where(program.integer, 1e-9, 1.0)).tolist() == [0, 0]


def test_fixed_variables_can_leave_an_impossible_row():
    model = knapsack([1, 1, 1], [2, 2, 0], 3)
    model.take[0].fix(1)
    model.take[1].fix(1)
    assert solved(model).bound == math.inf


def test_an_unbounded_program_proves_nothing():
    model = knapsack([1], [1], 1)
    model.more = pyo.Var()
    model.worth.expr += model.more
    solution = solved(model)
    assert solution.bound == -math.inf
    assert "nbounded" in solution.message


def test_an_error_in_a_report_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        solved(knapsack([1], [1], 1), report=lambda *_: 1 / 0)


def test_special_ordered_sets_are_refused_not_ignored():
    model = knapsack([1, 1], [1, 1], 2)
    model.one = pyo.SOSConstraint(var=model.take, sos=1)
    with pytest.raises(InputError, match="SOSConstraint"):
        extract(model)

"""Methods that see every cost, and the problem as a Pyomo model."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, milp

from rpo_opt.core.arrays import Floats, Ints

# HiGHS's tolerances are absolute, so it gets costs that run from zero to this.
COST_SCALE = 1e6


def most_pairs(costs: Floats) -> int:
    """The size of the largest assignment that uses no forbidden pair."""
    forbidden = np.isinf(costs)
    if not forbidden.any():
        return int(min(costs.shape))
    return int((~forbidden[linear_sum_assignment(forbidden)]).sum())


def hungarian(costs: Floats) -> Ints:
    """The cheapest of the largest assignments. One free stand-in task for each agent that must go without."""
    spare = len(costs) - most_pairs(costs)
    tasks = linear_sum_assignment(np.pad(costs, ((0, 0), (0, spare))))[1]
    return np.where(tasks < costs.shape[1], tasks, -1)


def highs(costs: Floats) -> Ints:
    """The same optimum, from the Pyomo model. Its vertices are whole, so the simplex method is enough."""
    from rpo_opt.solvers.program.matrices import extract

    tasks, allowed = np.full(len(costs), -1), np.isfinite(costs)
    if not allowed.any():
        return tasks
    # The number of pairs is fixed, so a shift changes nothing.
    shifted = costs - costs[allowed].min()
    program = extract(build(shifted / (shifted[allowed].max() or 1.0) * COST_SCALE))
    rows = LinearConstraint(program.matrix, *program.row_bounds.T)
    found = milp(program.cost, constraints=rows, bounds=Bounds(0, 1), options={"presolve": False})
    if not found.success:
        raise RuntimeError(f"HiGHS did not solve the assignment: {found.message}")
    for column in np.flatnonzero(found.x > 0.5):
        agent, task = program.variables[column].index()
        tasks[agent] = task
    return tasks


def build(costs: Floats) -> Any:
    """Minimise Σ cᵢⱼxᵢⱼ with Σⱼ xᵢⱼ ≤ 1 (`one_task`), Σᵢ xᵢⱼ ≤ 1 (`one_agent`) and Σ xᵢⱼ = k (`most_pairs`).

    x is `assigned`, which has no entry for a forbidden pair, and k is the size of the largest assignment.
    """
    import pyomo.environ as pyo

    from rpo_opt.solvers.models.rows import add_rows, total

    allowed = np.isfinite(costs)
    model = pyo.ConcreteModel("assignment")
    model.assigned = pyo.Var([tuple(pair) for pair in np.argwhere(allowed).tolist()], domain=pyo.Binary)
    chosen = list(model.assigned.values())
    agents, tasks = np.nonzero(allowed)
    for name, owners in (("one_task", agents), ("one_agent", tasks)):
        rows = {
            owner: total(chosen[pair] for pair in np.flatnonzero(owners == owner)) <= 1
            for owner in np.unique(owners).tolist()
        }
        add_rows(model, name, rows)
    model.most_pairs = pyo.Constraint(expr=total(chosen) == most_pairs(costs))
    terms = zip(costs[allowed].tolist(), chosen, strict=True)
    model.cost = pyo.Objective(expr=pyo.quicksum(cost * pair for cost, pair in terms))
    return model

"""Methods that see every cost."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, linear_sum_assignment, milp

from rpo_opt.core.arrays import Floats, Ints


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
    from rpo_opt.solvers.assignment.model import build
    from rpo_opt.solvers.program.matrices import extract

    tasks, allowed = np.full(len(costs), -1), np.isfinite(costs)
    if not allowed.any():
        return tasks
    # The number of pairs is fixed, so a shift changes nothing. HiGHS's tolerances are absolute.
    shifted = costs - costs[allowed].min()
    program = extract(build(shifted / (shifted[allowed].max() or 1.0) * 1e6))

    rows = LinearConstraint(program.matrix, *program.row_bounds.T)
    found = milp(program.cost, constraints=rows, bounds=Bounds(0, 1), options={"presolve": False})
    if not found.success:
        raise RuntimeError(f"HiGHS did not solve the assignment: {found.message}")
    for column in np.flatnonzero(found.x > 0.5):
        agent, task = program.variables[column].index()
        tasks[agent] = task
    return tasks

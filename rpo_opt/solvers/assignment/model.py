"""The assignment problem as a Pyomo model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers.assignment.central import most_pairs


def build(costs: Floats) -> Any:
    """Minimise Σ cᵢⱼxᵢⱼ with Σⱼ xᵢⱼ ≤ 1 (`one_task`), Σᵢ xᵢⱼ ≤ 1 (`one_agent`) and Σ xᵢⱼ = k (`most_pairs`).

    x is `assigned`, which has no entry for a forbidden pair, and k is the size of the largest assignment.
    """
    allowed = np.isfinite(costs)
    model = pyo.ConcreteModel("assignment")
    model.assigned = pyo.Var([tuple(pair) for pair in np.argwhere(allowed).tolist()], domain=pyo.Binary)
    chosen = list(model.assigned.values())
    agents, tasks = np.nonzero(allowed)
    for name, owners in (("one_task", agents), ("one_agent", tasks)):
        rows = {
            owner: pyo.quicksum(chosen[pair] for pair in np.flatnonzero(owners == owner)) <= 1
            for owner in np.unique(owners).tolist()
        }
        model.add_component(name, pyo.Constraint(list(rows), rule=rows))
    model.most_pairs = pyo.Constraint(expr=pyo.quicksum(chosen) == most_pairs(costs))
    terms = zip(costs[allowed].tolist(), chosen, strict=True)
    model.cost = pyo.Objective(expr=pyo.quicksum(cost * pair for cost, pair in terms))
    return model

"""Solve a campaign by the method that the options name."""

import math
from dataclasses import replace

import numpy as np

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.missions.geo_servicing.mission import GeoServicing
from rpo_opt.missions.geo_servicing.problem import Problem
from rpo_opt.solvers.watch import negating, watching


def solve(mission: GeoServicing, options: Options) -> Plan:
    """The best campaign found. Naming a solver, and no method, picks the MILP."""
    method = "big-m" if options.solver and options.method == "auto" else mission._method(options)
    if method == "big-m":
        from rpo_opt.solvers.origin import solve_model

        return solve_model(mission.to_pyomo(), replace(options, method=method))
    if options.solver is not None:
        raise InputError(
            f'solver: the method "{method}" takes no solver, so not {shown(options.solver)}. '
            'Leave it out, or use the method "big-m".'
        )
    from rpo_opt.missions.geo_servicing import exact, genetic

    with watching(negating(options)) as watch:
        problem = Problem(mission)
        order: list[int] | None
        if least_delta_v(problem) > problem.budget:
            order, bound, note = None, -math.inf, ""
        elif not problem.most:
            order, bound, note = [], problem.earned, ""
        elif method == "genetic":
            order, bound = genetic.search(problem, watch), math.inf
            note = "No campaign within delta_v_budget was found." if order is None else ""
        else:
            search = exact.Search(problem, watch)
            search.run()
            order, bound = search.order, search.bound
            note = "Stopped where a wider search would take too much memory."
        if bound == -math.inf:
            note = shortfall(problem)
        elif watch.stopped:
            note = watch.reason
        return problem.plan(order, bound, method, watch, note)


def least_delta_v(problem: Problem) -> float:
    """A lower bound on the Δv still to spend: the contracts, and then the cheapest other clients."""
    others = max(problem.least - int(problem.contracted.sum()), 0)
    cheapest = np.sort(problem.cheapest[~problem.contracted])[:others]
    return float(problem.cheapest[problem.contracted].sum() + cheapest.sum())


def shortfall(problem: Problem) -> str:
    """Why there is no campaign. Only the budget can be the cause, so say what would be enough."""
    order: list[int] = []
    owed = problem.contracted.copy()
    for left in range(max(problem.least, int(owed.sum())), 0, -1):
        costs = np.where(owed | (left > owed.sum()), problem.cost[order[-1] if order else -1], math.inf)
        costs[order] = math.inf
        order.append(int(costs.argmin()))
        owed[order[-1]] = False
    enough = problem.spent + float(problem.follow(np.array([order], int))[2].max(initial=0))
    return (
        f"delta_v_budget: {problem.mission.delta_v_budget:g} m/s is too little for these visits. "
        f"{math.ceil(round(100 * enough, 8)) / 100:g} m/s would be enough."
    )

"""Solve a campaign by the method that the options name."""

import math
from dataclasses import replace

import numpy as np

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.missions.geo_servicing.exact.search import ExactSearch, account, descend, thrifty
from rpo_opt.missions.geo_servicing.mission import GeoServicing
from rpo_opt.missions.geo_servicing.problem import CampaignProblem
from rpo_opt.solvers.watch import Watch, negating, watching


def solve(mission: GeoServicing, options: Options) -> Plan:
    """The best campaign found. Naming a solver, and no method, picks the MILP."""
    method = "big-m" if options.solver and options.method == "auto" else options.method_among(mission.methods)
    if method == "genetic" and mission.drift_rates:
        raise InputError(
            'method: "genetic" flies every transfer at one rate. Remove drift_rates, or use "exact".'
        )
    if method == "big-m":
        from rpo_opt.solvers.models.origin import solve_model

        return solve_model(mission.to_pyomo(), replace(options, method=method))
    if options.solver is not None:
        raise InputError(
            f'solver: the method "{method}" takes no solver, so not {shown(options.solver)}. '
            'Leave it out, or use the method "big-m".'
        )
    from rpo_opt.missions.geo_servicing import genetic

    with watching(negating(options)) as watch:
        problem = CampaignProblem(mission)
        order: list[int] | None
        if least_delta_v(problem) > problem.budget:
            order, bound, note = None, -math.inf, ""
        elif not problem.most:
            order, bound, note = [], problem.earned, ""
        elif method == "genetic":
            order, bound = genetic.search(problem, watch), math.inf
            note = "No campaign within delta_v_budget was found." if order is None else ""
        else:
            search = ExactSearch(problem, watch)
            search.run()
            order, bound = search.order, search.bound
            note = "Stopped where a wider search would take too much memory."
        if bound == -math.inf:
            budget = f"delta_v_budget: {mission.delta_v_budget:g} m/s is too little for these visits."
            note = f"{budget} {enough(problem, watch)}"
        elif watch.stopped:
            note = watch.reason
        if order is None and bound > -math.inf and problem.budget < math.inf:
            note = f"{note} {enough(problem, watch)}"
        return problem.plan(order, bound, method, watch, note)


def least_delta_v(problem: CampaignProblem) -> float:
    """A lower bound on the Δv still to spend: the contracts, and then the cheapest other clients."""
    others = max(problem.least - int(problem.contracted.sum()), 0)
    cheapest = np.sort(problem.cheapest[~problem.contracted])[:others]
    return float(problem.cheapest[problem.contracted].sum() + cheapest.sum())


def enough(problem: CampaignProblem, watch: Watch) -> str:
    """A budget that some campaign keeps, as a sentence. Only the budget can rule all campaigns out."""
    order = descend(problem, thrifty(problem), watch) if problem.most else []
    needed = problem.spent + account(problem, order)[1]
    return f"{math.ceil(round(100 * needed, 8)) / 100:.8g} m/s would be enough."

"""The campaign as a mixed-integer linear program. Places in the order count from 1; times are in days."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import Plan
from rpo_opt.missions.geo_servicing.mission import GeoServicing
from rpo_opt.missions.geo_servicing.problem import CampaignProblem, discount
from rpo_opt.solvers.backends.milp import Solution
from rpo_opt.solvers.models.origin import METHOD, Origin
from rpo_opt.solvers.models.rows import add_rows
from rpo_opt.solvers.watch import Watch

MAX_VARIABLES = 300_000


class CampaignOrigin(Origin):
    """Reads a solved model back as a campaign."""

    maximised = True

    def __init__(self, problem: CampaignProblem) -> None:
        self.problem = problem

    @property
    def mission(self) -> GeoServicing:
        return self.problem.mission

    def objective(self, model: Any) -> Any:
        """The value, negated."""
        return model.penalties - model.fees

    def mission_bound(self, bound: float) -> float:
        """The model holds every campaign."""
        return bound

    def plan(self, model: Any, solution: Solution, watch: Watch) -> Plan:
        """The campaign that `visit` describes, with its times and value worked out afresh."""
        order, note = None, solution.message or (watch.reason if watch.stopped else "")
        if solution.values is not None:
            chosen = sorted(key for key, each in model.visit.items() if (each.value or 0) > 0.5)
            order = [self.problem.names.index(name) for _, name in chosen]
        elif solution.bound == math.inf:
            note = (
                "No campaign meets the model's constraints. Raise delta_v_budget, or loosen what you added."
            )
        return self.problem.plan(order, -solution.bound, METHOD, watch, note)


def build(mission: GeoServicing) -> Any:
    """The model, whose objective is the value of the whole campaign."""
    if mission.drift_rates:
        raise InputError(
            'the model flies every transfer at one rate. Remove drift_rates, or use the method "exact".'
        )
    problem = CampaignProblem(mission)
    if not problem.most:
        raise InputError(
            "every visit is completed, so there is no model. Give the mission to solve() as it is."
        )
    model = pyo.ConcreteModel(name="geo_servicing")
    levels = risk_levels(problem)
    model.places = pyo.RangeSet(problem.most)
    model.clients = pyo.Set(initialize=problem.names)
    add_choice(model, problem)
    add_transfers(model, problem)
    add_delays(model, problem)
    add_risk(model, problem, levels)
    model.net_value = pyo.Objective(expr=model.fees - model.penalties, sense=pyo.maximize)
    CampaignOrigin(problem).attach(model)
    return model


def risk_levels(problem: CampaignProblem) -> list[dict[tuple[float, ...], int]]:
    """For each number of visits, the different sets of risks that they can run, numbered."""
    risks, counts = (part.tolist() for part in np.unique(problem.risk, return_counts=True))
    levels: list[dict[tuple[float, ...], int]] = [{(): 0}]
    variables = problem.most * problem.size**2
    for _ in range(problem.most):
        variables += len(levels[-1]) * problem.size
        if variables > MAX_VARIABLES:
            raise InputError(
                f'the model would have over {MAX_VARIABLES:,} variables. Use the method "exact", '
                "or fewer clients, visits or different chances of success."
            )
        reached = {
            tuple(sorted((*level, risk)))
            for level in levels[-1]
            for risk, count in zip(risks, counts, strict=True)
            if level.count(risk) < count
        }
        levels.append({level: number for number, level in enumerate(sorted(reached))})
    return levels


def add_choice(model: Any, problem: CampaignProblem) -> None:
    """one_client: Σⱼ visit[k, j] = 1 (≤ 1 if extra). once: Σₖ visit[k, j] ≤ 1 (= 1 by contract)."""
    model.visit = pyo.Var(model.places, model.clients, domain=pyo.Binary)
    owed = dict(zip(problem.names, problem.contracted.tolist(), strict=True))

    def at_most_one(terms: Any, exactly: bool) -> Any:
        return sum(terms) == 1 if exactly else sum(terms) <= 1

    model.one_client = pyo.Constraint(
        model.places, rule=lambda m, k: at_most_one(m.visit[k, :], k <= problem.least)
    )
    model.once = pyo.Constraint(model.clients, rule=lambda m, j: at_most_one(m.visit[:, j], owed[j]))


def add_transfers(model: Any, problem: CampaignProblem) -> None:
    """arrive: Σᵢ move[k, i, j] = visit[k, j]. leave: Σⱼ move[k, i, j] ≤ visit[k − 1, i].

    clock: end[k] = end[k − 1] + the transfer and the operation. delta_v_budget: Σ Δv ≤ what is left.
    """
    names, later = problem.names, range(2, problem.most + 1)
    pairs = [(a, b) for a in range(problem.size) for b in range(problem.size) if a != b]
    model.move = pyo.Var([(k, names[a], names[b]) for k in later for a, b in pairs], bounds=(0, 1))
    model.arrive = pyo.Constraint(
        later, names, rule=lambda m, k, j: sum(m.move[k, i, j] for i in names if i != j) == m.visit[k, j]
    )
    model.leave = pyo.Constraint(
        later, names, rule=lambda m, k, i: sum(m.move[k, i, j] for j in names if i != j) <= m.visit[k - 1, i]
    )

    def total(table: Any, k: int) -> Any:
        if k == 1:
            return sum(float(table[-1, b]) * model.visit[1, name] for b, name in enumerate(names))
        return sum(float(table[a, b]) * model.move[k, names[a], names[b]] for a, b in pairs)

    days = problem.travel + problem.duration
    model.end = pyo.Var(model.places, bounds=lambda _, k: (0, problem.latest(k)))
    model.clock = pyo.Constraint(
        model.places, rule=lambda m, k: m.end[k] == total(days, k) + (m.end[k - 1] if k > 1 else 0)
    )
    model.delta_v = pyo.Var(domain=pyo.NonNegativeReals)
    model.spending = pyo.Constraint(
        expr=model.delta_v == problem.spent + sum(total(problem.cost, k) for k in model.places)
    )
    if (budget := problem.mission.delta_v_budget) is not None:
        model.delta_v_budget = pyo.Constraint(expr=model.delta_v <= budget)


def add_delays(model: Any, problem: CampaignProblem) -> None:
    """delay: late[k, j] ≥ finish[k, j] − deadlineⱼ · visit[k, j].

    share: Σⱼ finish[k, j] + idle[k] = end[k], where if_chosen and if_unused leave one term above zero.
    """
    index = {name: number for number, name in enumerate(problem.names)}
    model.finish = pyo.Var(model.places, model.clients, domain=pyo.NonNegativeReals)
    model.late = pyo.Var(model.places, model.clients, domain=pyo.NonNegativeReals)
    model.idle = pyo.Var(model.places, domain=pyo.NonNegativeReals)
    model.share = pyo.Constraint(model.places, rule=lambda m, k: sum(m.finish[k, :]) + m.idle[k] == m.end[k])
    model.if_unused = pyo.Constraint(
        model.places, rule=lambda m, k: m.idle[k] <= problem.latest(k) * (1 - sum(m.visit[k, :]))
    )
    model.if_chosen = pyo.Constraint(
        model.places, model.clients, rule=lambda m, k, j: m.finish[k, j] <= problem.latest(k) * m.visit[k, j]
    )
    model.delay = pyo.Constraint(
        model.places,
        model.clients,
        rule=lambda m, k, j: (
            m.late[k, j] >= m.finish[k, j] - float(problem.deadline[index[j]]) * m.visit[k, j]
        ),
    )
    model.penalties = pyo.Expression(
        expr=sum(float(problem.penalty[index[j]]) * each for (_, j), each in model.late.items())
    )


def add_risk(model: Any, problem: CampaignProblem, levels: list[dict[tuple[float, ...], int]]) -> None:
    """A unit flow through the sets of risks run, which makes Eq. 3's discount exact.

    at_risk: Σₛ risk[k, s, j] = visit[k, j]. risk_flow: what leaves set s at place k ≤ what reached it.
    """
    arcs = {
        (k, number, name): (levels[k][after], fee * float(discount(problem.first_risk + sum(after))))
        for k in model.places
        for level, number in levels[k - 1].items()
        for name, risk, fee in zip(problem.names, problem.risk.tolist(), problem.fee.tolist(), strict=True)
        if (after := tuple(sorted((*level, risk)))) in levels[k]
    }
    model.risk = pyo.Var(list(arcs), bounds=(0, 1))
    chosen: dict[tuple[int, str], list[Any]] = {}
    balance: dict[tuple[int, int], list[Any]] = {}
    for (k, number, name), (reached, _) in arcs.items():
        flow = model.risk[k, number, name]
        chosen.setdefault((k, name), []).append(flow)
        if k > 1:
            balance.setdefault((k, number), []).append(flow)
        if k < problem.most:
            balance.setdefault((k + 1, reached), []).append(-flow)
    add_rows(model, "at_risk", {at: sum(flows) == model.visit[at] for at, flows in chosen.items()})
    add_rows(model, "risk_flow", {at: sum(flows) <= 0 for at, flows in balance.items()})
    model.fees = pyo.Expression(
        expr=problem.earned + sum(fee * model.risk[key] for key, (_, fee) in arcs.items())
    )

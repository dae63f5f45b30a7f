"""The routing and scheduling model: which transfers of the library to fly, and when.

`fly[k, i, j, r]` is 1 if servicer number k goes from place i to site j on the library's r-th rung. The other
variables go by name: `serves[servicer, site]`, `start[site]`, `stay[servicer, site]` for the hold that
follows a service, `delta_v[servicer]`, and `makespan`.
"""

import math
from collections import defaultdict
from fractions import Fraction
from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rpo_opt.missions.fleet_servicing.routing.fleet import Fleet
from rpo_opt.missions.fleet_servicing.routing.library import Library
from rpo_opt.solvers.models.rows import add_rows

Choice = tuple[int, int, int, int]
# Sums of values that differ by less than this share of the total may count as equal.
RESOLUTION = 1e-5


class TransferGraph:
    """The transfers that a model may choose from, and the names of what they join."""

    def __init__(self, fleet: Fleet, library: Library) -> None:
        self.fleet, self.library, self.horizon = fleet, library, fleet.mission.duration
        self.servicers = [each.name for each in fleet.mission.vehicles]
        self.sites = [site.name for site in fleet.mission.targets]
        self.choices = sorted(
            (k, i, j, rung)
            for k in range(fleet.vehicles)
            for i, j in fleet.pairs(k)
            for rung in np.flatnonzero(library.delta_v[i, j] <= fleet.reach[k]).tolist()
        )
        self.arriving: dict[tuple[int, int], list[Choice]] = defaultdict(list)
        self.leaving: dict[tuple[int, int], list[Choice]] = defaultdict(list)
        self.joining: dict[tuple[int, int], list[Choice]] = defaultdict(list)
        for choice in self.choices:
            k, i, j, _ = choice
            self.arriving[k, j].append(choice)
            self.leaving[k, i].append(choice)
            self.joining[i, j].append(choice)

    def jobs(self, *, vehicle: int | None = None, site: int | None = None) -> list[tuple[int, int, Any]]:
        """Servicers and sites that their tools allow, by number, and the index of the pair by name."""
        return [
            (k, j, (self.servicers[k], self.sites[j]))
            for k, able in enumerate(self.fleet.able)
            for j in able
            if vehicle in (None, k) and site in (None, j)
        ]


def formulate(network: TransferGraph) -> Any:
    """The model, with no origin."""
    model = declare_variables(network)
    add_arrivals(model, network)
    add_departures(model, network)
    add_single_service(model, network)
    add_sequence(model, network)
    add_timeline(model, network)
    add_crowding(model, network)
    add_tanks(model, network)
    add_budget(model, network)
    model.objective = pyo.Objective(expr=objective(model, network))
    return model


def declare_variables(network: TransferGraph) -> Any:
    """The variables, and `served[site]`, `leave[site]` and `propellant` in terms of them."""
    fleet, span = network.fleet, (0, network.horizon)
    model, jobs = pyo.ConcreteModel("fleet_servicing"), [job for *_, job in network.jobs()]
    model.fly = pyo.Var(network.choices, domain=pyo.Binary)
    model.serves = pyo.Var(jobs, domain=pyo.Binary)
    model.start = pyo.Var(network.sites, bounds=span)
    model.stay = pyo.Var(jobs, bounds=span)
    model.delta_v = pyo.Var(network.servicers, bounds=(0, None))
    model.makespan = pyo.Var(bounds=span)
    model.served, model.leave = pyo.Expression(network.sites), pyo.Expression(network.sites)
    for j, name in enumerate(network.sites):
        own = network.jobs(site=j)
        model.served[name] = sum(model.serves[job] for *_, job in own)
        busy = sum(fleet.service[k][j] * model.serves[job] + model.stay[job] for k, _, job in own)
        model.leave[name] = model.start[name] + busy
    # The rocket equation's tangent at zero never understates the propellant.
    rates = [each.mass / speed for each, speed in zip(fleet.mission.vehicles, fleet.exhaust, strict=True)]
    model.propellant = pyo.Expression(
        expr=sum(r * model.delta_v[k] for r, k in zip(rates, network.servicers, strict=True))
    )
    return model


def _flown(model: Any, choices: list[Choice]) -> Any:
    return pyo.quicksum(model.fly[choice] for choice in choices)


def _flight_time(model: Any, network: TransferGraph, choices: list[Choice]) -> Any:
    return pyo.quicksum(
        float(network.library.durations[choice[1:]]) * model.fly[choice] for choice in choices
    )


def add_arrivals(model: Any, network: TransferGraph) -> None:
    """arrival: Σ fly into a site = serves."""
    rows = {job: _flown(model, network.arriving[k, j]) == model.serves[job] for k, j, job in network.jobs()}
    add_rows(model, "arrival", rows)


def add_departures(model: Any, network: TransferGraph) -> None:
    """departure: Σ fly out of a site ≤ serves. launch: Σ fly out of a start ≤ 1."""
    rows = {job: _flown(model, network.leaving[k, j]) <= model.serves[job] for k, j, job in network.jobs()}
    add_rows(model, "departure", rows)
    first = {name: network.leaving[k, network.fleet.sites + k] for k, name in enumerate(network.servicers)}
    add_rows(model, "launch", {name: _flown(model, choices) <= 1 for name, choices in first.items()})


def add_single_service(model: Any, network: TransferGraph) -> None:
    """once: Σ serves ≤ 1 for each site."""
    sites = {job[1] for *_, job in network.jobs()}
    add_rows(model, "once", {name: model.served[name] <= 1 for name in network.sites if name in sites})


def add_sequence(model: Any, network: TransferGraph) -> None:
    """not_before, not_after: start[j] = leave[i] + flight time, if a transfer joins them."""
    early, late = {}, {}
    for (i, j), choices in network.joining.items():
        left = model.leave[network.sites[i]] if i < len(network.sites) else 0
        slip = model.start[network.sites[j]] - left - _flight_time(model, network, choices)
        free = network.horizon * (1 - _flown(model, choices))
        early[i, j], late[i, j] = slip >= -free, slip <= free
    add_rows(model, "not_before", early)
    add_rows(model, "not_after", late)


def add_timeline(model: Any, network: TransferGraph) -> None:
    """within, until_end: a used servicer's flights, services and stays fill the makespan.

    staying: stay ≤ duration × serves.
    """
    fleet, within, until_end = network.fleet, {}, {}
    for k, name in enumerate(network.servicers):
        busy = sum(
            _flight_time(model, network, network.arriving[k, j])
            + fleet.service[k][j] * model.serves[job]
            + model.stay[job]
            for _, j, job in network.jobs(vehicle=k)
        )
        unused = 1 - _flown(model, network.leaving[k, fleet.sites + k])
        within[name], until_end[name] = (
            busy <= model.makespan,
            busy >= model.makespan - network.horizon * unused,
        )
    add_rows(model, "within", within)
    add_rows(model, "until_end", until_end)
    add_rows(
        model,
        "staying",
        {job: model.stay[job] <= network.horizon * model.serves[job] for *_, job in network.jobs()},
    )


def add_crowding(model: Any, network: TransferGraph) -> None:
    """in_turn, one_first: of two served sites nearer than min_separation, leave[one] ≤ start[other]."""
    fleet = network.fleet
    close = [
        (one.name, other.name)
        for one, other in combinations(fleet.mission.targets, 2)
        if math.dist(one.position, other.position) < fleet.separation
    ]
    orders = [*close, *(pair[::-1] for pair in close)]
    model.first = pyo.Var(orders, domain=pyo.Binary)
    turns = {
        (a, b): model.leave[a] <= model.start[b] + network.horizon * (1 - model.first[a, b])
        for a, b in orders
    }
    add_rows(model, "in_turn", turns)
    rows = {
        (a, b): model.first[a, b] + model.first[b, a] >= model.served[a] + model.served[b] - 1
        for a, b in close
    }
    add_rows(model, "one_first", rows)


def add_tanks(model: Any, network: TransferGraph) -> None:
    """spending: delta_v = Σ transfers + Σ holds. tank: delta_v ≤ what empties the tank."""
    fleet, spending, tank = network.fleet, {}, {}
    for k, name in enumerate(network.servicers):
        spent = sum(
            pyo.quicksum(float(network.library.delta_v[c[1:]]) * model.fly[c] for c in network.arriving[k, j])
            + fleet.holding[j] * (fleet.service[k][j] * model.serves[job] + model.stay[job])
            for _, j, job in network.jobs(vehicle=k)
        )
        spending[name], tank[name] = model.delta_v[name] == spent, model.delta_v[name] <= fleet.reach[k]
    add_rows(model, "spending", spending)
    add_rows(model, "tank", tank)


def add_budget(model: Any, network: TransferGraph) -> None:
    """budget: propellant ≤ propellant_budget."""
    if network.fleet.budget < math.inf:
        model.budget = pyo.Constraint(expr=model.propellant <= network.fleet.budget)


def objective(model: Any, network: TransferGraph) -> Any:
    """The makespan or the propellant, plus a charge for unserved value that outweighs either."""
    fleet = network.fleet
    if fleet.mission.minimize == "makespan":
        own, most = model.makespan, network.horizon
    else:
        own = model.propellant
        loads = zip(fleet.mission.vehicles, fleet.reach, fleet.exhaust, strict=True)
        most = min(fleet.budget, sum(each.mass * reach / speed for each, reach, speed in loads))
    exact = [Fraction(str(value)) for value in fleet.values]
    step = math.gcd(*(part.numerator for part in exact)) / math.lcm(*(part.denominator for part in exact))
    charge = 2 * most / max(step, RESOLUTION * sum(fleet.values))
    lost = sum(
        value * (1 - model.served[name]) for value, name in zip(fleet.values, network.sites, strict=True)
    )
    return own + charge * lost

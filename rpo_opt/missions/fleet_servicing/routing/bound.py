"""A lower bound that holds for every plan, whatever its manoeuvres, that serves at least a given value.

The Coriolis force does no work, so only thrust and the tidal pull, at most 3 n² |r|, change a servicer's
speed. To come to rest d metres away after T seconds, it must reach d / T and lose it again. Hence

    Δv ≥ 2 d / T − n² T (1.5 d + 3 r) − v₀,

where r is the ends' mean distance from the origin and v₀ the speed at the start. Zones and other servicers
are ignored, and so is holding after the last service. The right side is convex in T, so at any price p of
time, Δv + p T has a least value for each leg. Summed over a route, those are linear rows.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from rpo_opt.core.arrays import Floats, length
from rpo_opt.missions.fleet_servicing.routing.fleet import Fleet

PRICES = 1.5 ** np.arange(-8.0, 9.0)


def priced_leg(fleet: Fleet, place: int, site: int, prices: Floats) -> Floats:
    """The least of Δv + price × time, over all ways to go from a place to rest at a site."""
    ends = fleet.positions[[place, site]]
    d, speed = math.dist(*ends), math.hypot(*fleet.velocities[place])
    if d == 0:
        return np.zeros_like(prices)
    tide = fleet.rate**2 * (1.5 * d + 3 * float(length(ends).mean()))
    # From this time on the inequality says no more than Δv ≥ 0.
    free = 4 * d / (speed + math.sqrt(speed**2 + 8 * d * tide))
    times = np.minimum(free, np.sqrt(2 * d / np.maximum(prices - tide, 1e-300)))
    least: Floats = 2 * d / times - tide * times - speed + prices * times
    return least


def relaxation(fleet: Fleet, value: float, flight: float) -> Any:
    """The model whose optimum is the bound. It is tightest for flights of about `flight` seconds."""
    steps = [(k, i, j) for k in range(fleet.vehicles) for i, j in fleet.pairs(k)]
    model = pyo.ConcreteModel("fleet_bound")
    model.go = pyo.Var(steps, domain=pyo.Binary)
    model.serves = pyo.Var([(k, j) for k, able in enumerate(fleet.able) for j in able], domain=pyo.Binary)
    model.order = pyo.Var(range(fleet.sites), bounds=(1, fleet.sites))
    model.delta_v = pyo.Var(range(fleet.vehicles), bounds=lambda _, k: (0, fleet.reach[k]))
    # In units of `flight`, which keeps the rows well scaled.
    model.makespan = pyo.Var(bounds=(0, fleet.mission.duration / flight))
    model.rows = pyo.ConstraintList()
    _add_routes(model, fleet)
    _add_costs(model, fleet, flight)
    served = sum(fleet.values[j] / value * serves for (_, j), serves in model.serves.items())
    model.rows.add(served >= 1 - 1e-9)
    # The rocket equation's chord never overstates the propellant.
    burnt = sum(fleet.tanks[k] / fleet.reach[k] * model.delta_v[k] for k in model.delta_v if fleet.reach[k])
    if fleet.budget < math.inf:
        model.rows.add(burnt / fleet.budget <= 1)
    model.objective = pyo.Objective(
        expr=flight * model.makespan if fleet.mission.minimize == "makespan" else burnt
    )
    return model


def _add_routes(model: Any, fleet: Fleet) -> None:
    """Paths from the starts, without loops (Desrochers and Laporte, 1991)."""
    joined: dict[tuple[int, int], Any] = {}
    for k, able in enumerate(fleet.able):
        home = fleet.sites + k
        for j in able:
            model.rows.add(sum(model.go[k, i, j] for i in (home, *able) if i != j) == model.serves[k, j])
            model.rows.add(sum(model.go[k, j, i] for i in able if i != j) <= model.serves[k, j])
            model.rows.add(sum(model.go[k, home, i] for i in able) >= model.serves[k, j])
            for i in set(able) - {j}:
                joined[i, j] = joined.get((i, j), 0) + model.go[k, i, j]
                if i < j:
                    model.rows.add(model.go[k, i, j] + model.go[k, j, i] <= model.serves[k, j])
        if able:
            model.rows.add(sum(model.go[k, home, j] for j in able) <= 1)
    for j in sorted({j for _, j in model.serves}):
        model.rows.add(sum(model.serves[k, j] for k, able in enumerate(fleet.able) if j in able) <= 1)
    count = fleet.sites
    for (i, j), forth in joined.items():
        model.rows.add(
            model.order[i] - model.order[j] + count * forth + (count - 2) * joined[j, i] <= count - 1
        )


def _add_costs(model: Any, fleet: Fleet, flight: float) -> None:
    """Δv − holding at the sites + p (makespan − services) ≥ Σ the legs' least Δv + p T."""
    prices = fleet.size / flight**2 * PRICES
    for k, able in enumerate(fleet.able):
        service = fleet.service[k]
        flying = model.makespan - sum(service[j] / flight * model.serves[k, j] for j in able)
        spare = model.delta_v[k] - sum(service[j] * fleet.holding[j] * model.serves[k, j] for j in able)
        model.rows.add(flying >= 0)
        model.rows.add(spare * (flight / fleet.size) >= 0)
        least = {(k, i, j): priced_leg(fleet, i, j, prices).tolist() for i, j in fleet.pairs(k)}
        for p, price in enumerate(prices.tolist()):
            legs = pyo.quicksum(costs[p] * model.go[step] for step, costs in least.items())
            model.rows.add((spare + price * flight * flying - legs) / math.sqrt(price * fleet.size) >= 0)

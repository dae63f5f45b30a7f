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
from scipy.optimize import linprog

from rpo_opt.core.arrays import Floats, Ints, length
from rpo_opt.missions.fleet_servicing.routing.fleet import Fleet, Schedule
from rpo_opt.missions.fleet_servicing.routing.tracks import Assessment
from rpo_opt.solvers.watch import Watch

# Prices on time, as multiples of the one at which a flight across the scene takes the usual time.
PRICES = 1.5 ** np.arange(-8.0, 9.0)
# The routing bound's model is not built with more steps than this, and HiGHS gets so many nodes for it.
MOST_STEPS, NODES = 2500, 400
# With more servicers than this to a site, those nodes do more if they branch only on who serves it.
SHARING = 1.5
# With fewer seconds left than this, loading Pyomo alone might overrun the time limit.
LEAST_TIME = 2.0
# The assignment bound knows no usual time, so its prices span all flights from a second to the duration.
PRICE_RATIO = 2.0


def priced_leg(fleet: Fleet, place: Ints | int, site: Ints | int, prices: Floats) -> Floats:
    """The least of Δv + price × time (..., prices), over all ways from each place to rest at its site."""
    start, end = fleet.positions[place], fleet.positions[site]
    d, speed = length(end - start)[..., None] + 1e-100, length(fleet.velocities[place])[..., None]
    tide = fleet.rate**2 * 1.5 * (d + (length(start) + length(end))[..., None])
    # From this time on the inequality says no more than Δv ≥ 0.
    free = 4 * d / (speed + np.sqrt(speed**2 + 8 * d * tide))
    times = np.minimum(free, np.sqrt(2 * d / np.maximum(prices - tide, 1e-200)))
    times = np.maximum(times, d / (fleet.mission.max_speed or math.inf))
    return np.asarray(np.maximum(2 * d / times - tide * times - speed, 0) + prices * times)


def assignment_bound(fleet: Fleet, value: float) -> float:
    """The bound of a linear program that only shares the sites out, each reached from its best place.

    It takes a fraction of a second at any size. The variables are the shares, each Δv, and the makespan.
    """
    mission, count = fleet.mission, fleet.vehicles
    owners, sites = np.array([(k, j) for k, able in enumerate(fleet.able) for j in able]).T
    octaves = math.ceil(math.log(mission.duration**2, PRICE_RATIO))
    prices = fleet.size / mission.duration**2 * PRICE_RATIO ** np.arange(-4, octaves + 1)
    prices = prices[prices <= max(np.square(fleet.reach).max() / fleet.size * 1e4, prices[0])]
    legs = []
    for k, able in enumerate(fleet.able):
        places = np.array([*able, fleet.sites + k])
        for j in able:
            legs.append(priced_leg(fleet, places[places != j], j, prices).min(axis=0))
    service, own = np.array(fleet.service)[owners, sites], owners == np.arange(count)[:, None]
    # In these units of Δv and time, the rows are well scaled.
    speed, time = fleet.reach.max() + 1e-12, float(service.mean())
    rows = [np.hstack([own * service / time, np.zeros((count, count)), -np.ones((count, 1))])]
    for price, least in zip([0.0, *prices], [0.0, *np.transpose(legs)], strict=True):
        needs = own * (least + service * (np.array(fleet.holding)[sites] + price))
        row = np.hstack([needs, -speed * np.eye(count), np.full((count, 1), -price * time)])
        rows.append(row / (speed + price * time))
    # The rocket equation's chord never overstates the propellant.
    burnt = np.r_[0 * service, fleet.tanks / (fleet.reach + 1e-300) * speed, 0]
    limits = [np.r_[-np.array(fleet.values)[sites] / value, np.zeros(count + 1)], burnt / fleet.budget]
    once = np.pad(sites == np.arange(fleet.sites)[:, None], ((0, 0), (0, count + 1)))
    cost = np.eye(1, len(burnt), len(burnt) - 1)[0] * time if mission.minimize == "makespan" else burnt
    found = linprog(
        cost / (cost.max() or 1),
        np.vstack([*rows, *limits, once]),
        np.r_[np.zeros(count * len(rows)), 1e-9 - 1, np.ones(1 + fleet.sites)],
        bounds=[(0, 1)] * len(sites)
        + [(0, most) for most in (*fleet.reach / speed, mission.duration / time)],
    )
    # The solver's tolerances are taken off.
    return max(float(found.fun or 0) - 1e-6, 0) * cost.max() if found.status == 0 else 0.0


def routing_bound(fleet: Fleet, schedule: Schedule, outcome: Assessment, watch: Watch) -> float:
    """The bound of `relaxation` for plans that serve as much as this one; −∞ if there is none.

    HiGHS's effort is counted in nodes, so that the result repeats. Another solver runs until it is done.
    """
    if watch.remaining < LEAST_TIME or sum(len(able) ** 2 for able in fleet.able) > MOST_STEPS:
        return -math.inf
    import pyomo.environ as pyo

    from rpo_opt.solvers.backends.choice import solve_program
    from rpo_opt.solvers.backends.milp import search_milp
    from rpo_opt.solvers.program.matrices import extract

    flight = float(np.mean([leg.spans.sum() for legs in schedule for leg in legs if leg.site >= 0]))
    model, counted = relaxation(fleet, outcome.value, flight), (watch.solver or "highs").lower() == "highs"
    if counted and len(model.serves) > SHARING * fleet.sites:
        model.go.domain = pyo.UnitInterval
    program = extract(model)
    if not counted:
        bound = solve_program(program, watch, report=lambda *_: None).bound
    else:
        bound = search_milp(
            program,
            watch,
            watch.gap / 2,
            lambda *_: None,
            None,
            mip_max_nodes=NODES,
            mip_pscost_minreliable=0,
            mip_heuristic_run_rins=False,
            mip_heuristic_run_rens=False,
            mip_heuristic_run_root_reduced_cost=False,
            mip_allow_restart=False,
        ).bound
    # A bound above a sound plan is the solver's mistake, and proves nothing.
    return bound if bound <= outcome.objective * (1 + 1e-9) else -math.inf


def relaxation(fleet: Fleet, value: float, flight: float) -> Any:
    """The model whose optimum is the bound. It is tightest for flights of about `flight` seconds."""
    import pyomo.environ as pyo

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
    """Paths from the starts, without loops."""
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
            legs = sum(costs[p] * model.go[step] for step, costs in least.items())
            model.rows.add((spare + price * flight * flying - legs) / math.sqrt(price * fleet.size) >= 0)

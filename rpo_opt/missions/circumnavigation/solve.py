"""From a circumnavigation mission to its plan, by one of three searches for a route."""

import math
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options, Progress
from rpo_opt.core.plan import Impulse, Plan, VehiclePlan, Visit
from rpo_opt.missions.circumnavigation.beam import first_routes
from rpo_opt.missions.circumnavigation.diagnosis import impossibilities
from rpo_opt.missions.circumnavigation.legs import ImpulsiveLeg, cheapest, legs_of
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.missions.circumnavigation.motion import along
from rpo_opt.missions.circumnavigation.routes import Routes, Transfers
from rpo_opt.solvers.evolution import Designs, Effort, Evaluate, Found, Genetic, Space, minimise
from rpo_opt.solvers.watch import Watch, watching

MOST_ENUMERATED = 5
# The share of the time limit that the search may take if its legs are to be refined.
SEARCH_SHARE = 0.8
CONE_SOLVERS = ("ecos", "clarabel")
# The default method makes one run for each target, within these bounds.
FEWEST_RUNS, MOST_RUNS = 3, 10
# The routes that its beam keeps, for each target.
BEAM_WIDTH = 60


def evolution(routes: Routes, watch: Watch) -> Found:
    """Differential evolution from the beam's routes, then a polish. The best of several runs."""
    space, results = _space(routes, routes.count), []
    effort = Effort(population=100, generations=50 * min(routes.count + 1, 12), tolerance=1e-4)
    for run in range(min(max(routes.count, FEWEST_RUNS), MOST_RUNS)):
        rng = np.random.default_rng([watch.seed, FEWEST_RUNS, run])
        first = first_routes(routes, BEAM_WIDTH * min(routes.count, 12), rng, watch)
        seeds = space.designs(orders=first[0][:80], reals=first[1][:80]) if first else None
        evaluate = _evaluator(routes)
        results.append(minimise(space, evaluate, watch, effort=effort, seeds=seeds, polished=2, stream=run))
        if watch.stopped:
            break
    return min(results, key=_rank)


def genetic(routes: Routes, watch: Watch) -> Found:
    """LeValley's search: 200 members, with many elites and little mutation, and no polish."""
    method, effort = Genetic(elites=20, mutation_rate=0.3), Effort(200, 100 * (routes.count + 2), stall=50)
    space = _space(routes, routes.count)
    return minimise(space, _evaluator(routes), watch, method=method, effort=effort, polished=0)


def enumerate_orders(routes: Routes, watch: Watch) -> Found:
    """Every order in turn, each with its own search over the times and phases."""
    space, results = _space(routes, 0), []
    effort = Effort(population=80, generations=80 * (routes.count + 1), tolerance=1e-4)
    for stream, order in enumerate(permutations(range(routes.count))):

        def evaluate(designs: Designs, order: tuple[int, ...] = order) -> tuple[Floats, Floats]:
            return routes.evaluate(np.tile(order, (len(designs), 1)), designs.reals)

        found = minimise(space, evaluate, watch, effort=effort, polished=1, stream=stream)
        best = Designs(np.array([order]), found.best.bits, found.best.reals)
        results.append(Found(best, found.costs[:1], found.violations[:1], 0, 0, found.stopped))
        if watch.stopped:
            break
    return min(results, key=_rank)


def _space(routes: Routes, order: int) -> Space:
    periodic = np.zeros(routes.width, bool)
    periodic[2 * routes.count : 3 * routes.count] = routes.sun_limits >= np.pi
    return Space(order=order, lower=np.zeros(routes.width), upper=np.ones(routes.width), periodic=periodic)


def _evaluator(routes: Routes) -> Evaluate:
    return lambda designs: routes.evaluate(designs.orders, designs.reals)


def _rank(found: Found) -> tuple[float, float]:
    return float(found.violations[0]), found.cost


SEARCHES = {"evolution": evolution, "genetic": genetic, "enumerate": enumerate_orders}


def solve(mission: Circumnavigation, options: Options) -> Plan:
    """Plan the mission. The caller replays the plan."""
    method = options.method_among(mission.methods)
    if method == "enumerate" and (count := len(mission.targets)) > MOST_ENUMERATED:
        raise InputError(
            f'method: "enumerate" takes at most {MOST_ENUMERATED} targets, and {count} have '
            f'{math.factorial(count):,} orders. Use "evolution".'
        )
    with watching(_best_only(replace(options, solver=_solver(mission, options.solver)))) as watch:
        outcome = _outcome(mission, method, watch)
        return Plan(mission=mission, method=method, solve_time=watch.elapsed, **outcome)


def _solver(mission: Circumnavigation, name: str | None) -> str | None:
    if name is None:
        return None
    if mission.transfers != "multi-impulse" or name.lower() not in CONE_SOLVERS:
        raise InputError(
            f"solver: a circumnavigation cannot use {shown(name)}. Leave it out, or name "
            '"ecos" or "clarabel" for a mission with transfers = "multi-impulse".'
        )
    from rpo_opt.solvers.backends.choice import route

    route(name.lower())
    return name.lower()


def _best_only(options: Options) -> Options:
    """Each run starts afresh, but the caller should see the best of them all."""
    listener, best = options.progress, math.inf
    if listener is None:
        return options

    def report(progress: Progress) -> None:
        nonlocal best
        best = min(best, math.inf if progress.objective is None else progress.objective)
        listener(replace(progress, objective=best if best < math.inf else None))

    return replace(options, progress=report)


def _outcome(mission: Circumnavigation, method: str, watch: Watch) -> dict[str, Any]:
    if causes := impossibilities(mission):
        return {"status": "infeasible", "message": "\n".join(causes)}
    routes = Routes(mission)
    if routes.spare <= 1e-9 * mission.duration:
        message = "min_dwell: the dwells fill the duration and leave no time for transfers. Lengthen it."
        return {"status": "no_solution", "message": message}
    refined = mission.transfers == "multi-impulse"
    with watch.share((SEARCH_SHARE if refined else 1) * watch.remaining):
        found, cut_short = SEARCHES[method](routes, watch), watch.stopped
    # The polish leaves a wait that should be zero at a few femtoseconds.
    orders, numbers = found.best.orders, np.where(found.best.reals < 1e-12, 0.0, found.best.reals)
    if not found.feasible:
        stopped = f"{watch.reason} " if cut_short else ""
        return {"status": "no_solution", "message": stopped + _shortfall(routes, orders, numbers)}
    transfers = routes.fly(orders, numbers)
    legs = legs_of(routes, transfers)
    if refined:
        legs = [leg if watch.stopped else cheapest(routes, leg, watch.solver) for leg in legs]
    vehicle = _vehicle_plan(routes, orders[0], transfers, legs)
    watch.report(vehicle.delta_v or 0.0, -math.inf)
    return {
        "status": "feasible",
        "objective": vehicle.delta_v,
        "vehicles": (vehicle,),
        "details": {"entries": _entries(mission, orders[0], transfers)},
        "message": watch.reason if cut_short or watch.stopped else "",
    }


def _vehicle_plan(routes: Routes, order: Ints, transfers: Transfers, legs: list[ImpulsiveLeg]) -> VehiclePlan:
    mission, motion = routes.mission, routes.motion
    times = np.concatenate([leg.times for leg in legs])
    changes = along(motion.axes(motion.origin(times)), np.concatenate([leg.impulses for leg in legs]))
    impulses = [Impulse(time=t, delta_v=dv) for t, dv in zip(times, changes, strict=True) if dv.any()]
    visits = [
        Visit(target=mission.targets[target].name, start=start, end=end)
        for target, start, end in zip(
            order, transfers.arrivals[0, :-1], transfers.departures[0, 1:], strict=True
        )
    ]
    spent = sum(leg.delta_v for leg in legs)
    return VehiclePlan(
        name=mission.vehicles[0].name, impulses=tuple(impulses), visits=tuple(visits), delta_v=spent
    )


def _entries(
    mission: Circumnavigation, order: Ints, transfers: Transfers
) -> dict[str, dict[str, float | None]]:
    _, phases, cross_phases, sun_angles = (part[0] for part in transfers.entries)
    return {
        mission.targets[target].name: {
            "phase": float(phase % math.tau),
            "cross_track_phase": float(cross % math.tau) if mission.targets[target].cross_track else None,
            "sun_angle": float(angle) if mission.has_sun else None,
        }
        for target, phase, cross, angle in zip(order, phases, cross_phases, sun_angles, strict=True)
    }


def _shortfall(routes: Routes, orders: Ints, numbers: Floats) -> str:
    """What the nearest route to a plan still breaks."""
    costs, excesses = (part[0] for part in routes.evaluate(orders, numbers))
    if not math.isfinite(costs):
        return "No route was found whose transfers all reach their ends. Lengthen the duration."
    faults, limit = [], routes.mission.min_distance
    for index, excess in zip(routes.watched, excesses, strict=False):
        if excess > 0:
            name, angle = shown(routes.mission.targets[index].name), math.degrees(excess)
            faults.append(f"exceeds max_sun_angle at {name} by {angle:.3g} deg")
    if limit and (depth := excesses[len(routes.watched) :].max()) > 0:
        faults.append(f"comes {depth * limit:.4g} m inside min_distance")
    return (
        "No route was found that keeps every limit, though one may exist. "
        f"The nearest {' and '.join(faults)}. Relax that, or try another seed."
    )

"""From a circumnavigation mission to its plan, by one of three searches for a route.

The dwell bounds, the duration and a flat ellipse's Sun angle hold by construction. `min_distance`, shadow and
a tilted ellipse's Sun angle are constraints. The genetic search is the thesis's, with many elites and little
mutation; its rates are unpublished, so they are our choice.
"""

import math
from dataclasses import replace
from functools import reduce
from itertools import permutations
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options, Progress
from rpo_opt.core.plan import Impulse, Plan, VehiclePlan, Visit
from rpo_opt.missions.circumnavigation.annealing import first_routes, prepare
from rpo_opt.missions.circumnavigation.diagnosis import impossibilities
from rpo_opt.missions.circumnavigation.legs import ImpulsiveLeg, cheapest, legs_of
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.missions.circumnavigation.motion import along
from rpo_opt.missions.circumnavigation.routes import Routes, RouteTimes, Transfers
from rpo_opt.solvers.evolution import Designs, Effort, Evaluate, Found, Genetic, Space, minimise, polish
from rpo_opt.solvers.watch import Watch, watching

MOST_ENUMERATED = 5
# The share of the time limit that the search may take if its legs are to be refined.
SEARCH_SHARE = 0.8
CONE_SOLVERS = ("ecos", "clarabel")
# The share of the search's time that annealing may take, and how many of its routes are then polished.
ANNEALING_SHARE, MOST_POLISHED = 0.75, 4
# The least share that a further route must promise to save.
WORTH_POLISHING = 1e-3
# Evolution improves on annealing only where a route has few numbers, and each spans few orbits.
MOST_EVOLVED_TARGETS, MOST_EVOLVED_ORBITS = 5, 12
# A mission of fewer orbits than this has few routes, and gets less of the annealing's work in proportion.
SHORT_ORBITS = 8
# The orbits flown in one call of the search's model: a fraction of a second's work.
ORBITS_AT_ONCE = 4000
# The replay's seconds for each object and orbit, in linear and in two-body motion, with some to spare.
# The objects are flown together, and the work that they share is worth so many more of them.
LINEAR_SECONDS, TWO_BODY_SECONDS, SHARED_WORK = 4e-4, 9e-4, 30


def evolution(routes: Routes, watch: Watch) -> Found:
    """Annealing, a polish of its best routes, and then differential evolution where that may still help."""
    small = routes.count <= MOST_EVOLVED_TARGETS and _orbits(routes.mission) <= MOST_EVOLVED_ORBITS
    share = min(max(_orbits(routes.mission), routes.count) / SHORT_ORBITS, 1.0)
    with watch.share(ANNEALING_SHARE * watch.remaining):
        first, hurried = first_routes(routes, np.random.default_rng(watch.seed), watch, share)
    results: list[Found] = []
    for route in first:
        bar = min((each.cost for each in results if each.feasible), default=math.inf)
        if bar < math.inf and (watch.stopped or len(results) >= MOST_POLISHED * (1 + small)):
            break
        with watch.muted():
            results.append(_polished(routes, route, watch, bar * (1 - WORTH_POLISHING)))
        watch.report(results[-1].cost if results[-1].feasible else math.inf, -math.inf)
    if (small and not watch.stopped) or not any(each.feasible for each in results):
        space = _space(routes, routes.count)
        effort = Effort(100, 50 * min(routes.count + 1, 12), tolerance=1e-4, batch=_batch(routes))
        seeds = reduce(Designs.join, (each.best for each in results)) if results else None
        results.append(minimise(space, _evaluator(routes), watch, effort=effort, seeds=seeds, polished=2))
    return replace(min(results, key=_rank), stopped=hurried or watch.stopped)


def _polished(routes: Routes, route: RouteTimes, watch: Watch, bar: float) -> Found:
    """The best route near by. Its numbers here are times, so that each moves two legs and no more."""
    count, duration, order = routes.count, routes.mission.duration, route.orders
    least, most = routes.least_dwells[order], (routes.least_dwells + routes.dwell_ranges)[order]
    dwells = np.clip(route.departures[1:] - route.arrivals[:-1], least, most)
    times = np.concatenate([route.departures[:1], route.arrivals, dwells])
    reach = min(1 / routes.mission.orbit.rate, routes.spare / 2)
    turns = np.where(routes.sun_limits[order] < math.pi, 0.0, 0.5), np.where(routes.heights[order], 1.0, 0.0)
    lower = [
        np.maximum(times - reach, np.pad(least, (count + 2, 0))),
        -turns[0],
        route.cross_phases - turns[1],
    ]
    latest = np.pad(most, (count + 2, 0), constant_values=duration)
    upper = [np.minimum(times + reach, latest), 1 + turns[0], route.cross_phases + turns[1]]
    space = Space(lower=np.concatenate(lower), upper=np.concatenate(upper))

    def timetable(reals: Floats) -> RouteTimes:
        first, arrivals, stays, bearings, cross = np.split(reals, [1, *(2 + count * np.arange(1, 4))], axis=1)
        departures = np.hstack([first, arrivals[:, :-1] + stays])
        return RouteTimes(np.tile(order, (len(reals), 1)), departures, arrivals, bearings, cross)

    start = space.designs(reals=np.concatenate([times, route.bearings, route.cross_phases])[None])
    # The polish without `min_distance` is far quicker. Often it keeps that anyway, or cannot beat the `bar`.
    for guarded in (False, True):

        def evaluate(designs: Designs, guarded: bool = guarded) -> tuple[Floats, Floats]:
            return routes.judge(timetable(designs.reals), guarded=guarded)

        best = polish(space, evaluate, watch, start, iterations=60, batch=count * _batch(routes)).best
        designs = Designs(order[None], best.bits, routes.numbers(timetable(best.reals)))
        costs, excesses = routes.evaluate(designs.orders, designs.reals)
        found = Found(
            designs, costs, np.where(costs < np.inf, excesses.clip(0).sum(axis=1), np.inf), 0, 0, False
        )
        if found.feasible or found.cost >= bar:
            break
    return found


def _orbits(mission: Circumnavigation) -> float:
    """The mission's length in orbits, counted at the perigee's rate."""
    return mission.duration * mission.orbit.peak_rate / math.tau


def _batch(routes: Routes) -> int:
    return math.ceil(ORBITS_AT_ONCE / (_orbits(routes.mission) + routes.count))


def genetic(routes: Routes, watch: Watch) -> Found:
    """LeValley's search: 200 members, with many elites and little mutation, and no polish."""
    method, effort = (
        Genetic(elites=20, mutation_rate=0.3),
        Effort(200, 100 * (routes.count + 2), stall=50, batch=_batch(routes)),
    )
    space = _space(routes, routes.count)
    return minimise(space, _evaluator(routes), watch, method=method, effort=effort, polished=0)


def enumerate_orders(routes: Routes, watch: Watch) -> Found:
    """Every order in turn, each with its own search over the times and phases."""
    space, results = _space(routes, 0), []
    effort = Effort(population=80, generations=80 * (routes.count + 1), tolerance=1e-4, batch=_batch(routes))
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
    options = _best_only(replace(options, solver=_solver(mission, options.solver)))
    if method == "evolution":
        prepare()
    # The replay follows the search, and its first second is allowed beyond the time limit.
    pace = TWO_BODY_SECONDS if mission.dynamics == "two-body" else LINEAR_SECONDS
    replay = max(pace * _orbits(mission) * (len(mission.targets) + SHARED_WORK) - 1, 0.0)
    with watching(options) as watch, watch.share(max(options.time_limit - replay, options.time_limit / 4)):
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
        found = SEARCHES[method](routes, watch)
        cut_short = found.stopped or watch.stopped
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
    _, phases, cross_phases, sun_angles, _ = (part[0] for part in transfers.entries)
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
    shadows = zip(routes.watched, excesses[len(routes.watched) :], strict=False)
    faults += [
        f"enters {shown(routes.mission.targets[k].name)} in the Earth's shadow"
        for k, depth in shadows
        if depth > 0
    ]
    if limit and (depth := excesses[2 * len(routes.watched) :].max()) > 0:
        faults.append(f"comes {depth * limit:.4g} m inside min_distance")
    return (
        "No route was found that keeps every limit, though one may exist. "
        f"The nearest {' and '.join(faults)}. Relax that, or try another seed."
    )

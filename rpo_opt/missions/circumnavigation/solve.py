"""From a circumnavigation mission to its plan."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options, Progress
from rpo_opt.core.plan import Impulse, Plan, VehiclePlan, Visit
from rpo_opt.missions.circumnavigation import search
from rpo_opt.missions.circumnavigation.diagnosis import impossibilities
from rpo_opt.missions.circumnavigation.legs import ImpulsiveLeg, cheapest, legs_of
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.missions.circumnavigation.motion import along
from rpo_opt.missions.circumnavigation.routes import Routes, Transfers
from rpo_opt.solvers.watch import Watch, watching

SEARCHES = {"evolution": search.evolution, "genetic": search.genetic, "enumerate": search.enumerate_orders}
MOST_ENUMERATED = 5
# The share of the time limit that the search may take if its legs are to be refined.
SEARCH_SHARE = 0.8
CONE_SOLVERS = ("ecos", "clarabel")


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

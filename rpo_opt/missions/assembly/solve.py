"""Plan an assembly: approach, exchange and alignment, one after the other."""

from typing import Any

import numpy as np
from pydantic import JsonValue

from rpo_opt.core.arrays import Ints
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan, Visit, total_delta_v
from rpo_opt.missions.assembly import approach, exchange, least_fuel
from rpo_opt.missions.assembly.attitude import AIM, align
from rpo_opt.missions.assembly.formation import Formation
from rpo_opt.missions.assembly.legs import NoPlanError, delta_v, vehicle_plans
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.solvers.watch import Watch, watching

CENTRAL_NOTE = "The central method assigns once, by delta-v: the keys assignment and cost play no part."
# Seconds kept back for the alignment and the replay, times the square of the number of segments, and their
# greatest share of the limit.
FINISHING_TIME, FINISHING_SHARE = 4e-5, 0.4
# The share of the time that the least-fuel approach may take before glideslopes are tried.
THRIFTY_SHARE = 0.8


def solve(mission: Assembly, options: Options) -> Plan:
    """The plan of the method that the options name. The caller replays it."""
    method = options.method_among(mission.methods)
    if options.solver is not None:
        raise InputError(
            f"solver: an assembly takes no solver, so not {shown(options.solver)}. "
            "Leave it out: the mission's key assignment chooses how slots are assigned."
        )
    if mission.approach == "least-fuel":
        if options.method == "distributed":
            raise InputError(
                'method: a least-fuel approach is planned from the centre. Use "central", or a glideslope.'
            )
        method = "central"
    with watching(options) as watch:
        finishing = min(FINISHING_TIME * len(mission.vehicles) ** 2, FINISHING_SHARE * watch.remaining)
        with watch.share(watch.remaining - finishing):
            thrifty = mission.approach == "least-fuel"
            outcome = _thrifty(mission, watch) if thrifty else _attempt(mission, method, watch)
        if "objective" in outcome and method == "central" and not thrifty:
            outcome["message"] = CENTRAL_NOTE
        if "objective" in outcome:
            watch.report(outcome["objective"], -np.inf)
        return Plan(mission=mission, method=method, solve_time=watch.elapsed, **outcome)


def _thrifty(mission: Assembly, watch: Watch) -> dict[str, Any]:
    """The least-fuel outcome, unless glideslopes are cheaper or the only plan."""
    with watch.share(THRIFTY_SHARE * watch.remaining):
        outcome = _attempt(mission, "least-fuel", watch)
    # Crowded glideslopes are slow to part, so they are flown only if they are cheaper before any detours.
    if approach.assigned(mission)[1] < (cost := outcome.get("objective", np.inf)):
        glideslope = _attempt(mission, "central", watch)
        if glideslope.get("objective", np.inf) < cost:
            why = outcome.get("message", "The least-fuel approach came out dearer.")
            return glideslope | {"message": f"{why} This plan flies glideslopes instead."}
    return outcome


def _attempt(mission: Assembly, way: str, watch: Watch) -> dict[str, Any]:
    """A plan's keys, for a method's glideslopes or for the least-fuel approach."""
    details: dict[str, Any] = {"stages": [], "assignment": [], "exchanges": []}
    try:
        return _assemble(mission, way, details, watch) | {"details": details}
    except NoPlanError as reason:
        return {"status": "no_solution", "message": str(reason), "details": details}


def _assemble(mission: Assembly, way: str, details: dict[str, Any], watch: Watch) -> dict[str, Any]:
    """The plan's status, objective and vehicles. `details` is filled on the way, so a failure keeps it."""
    formation, stages = Formation(mission, watch), details["stages"]
    if way == "distributed":
        slots = approach.distributed(mission, formation, details["assignment"])
    else:
        slots = (approach.central if way == "central" else least_fuel.fly)(mission, formation)
    _close_stage("approach", formation, stages)
    visits: list[list[Visit]] = [[] for _ in slots]
    slots = _sort(mission, formation, slots, visits, details["exchanges"])
    _close_stage("exchange", formation, stages)
    details["attitude"] = _align(mission, formation, slots, visits)
    _close_stage("alignment", formation, stages)
    vehicles = vehicle_plans(formation.names, visits, formation.first_velocities, formation.legs)
    objective = total_delta_v(vehicles)
    return {"status": "feasible", "objective": objective, "vehicles": vehicles}


def _close_stage(name: str, formation: Formation, stages: list[dict[str, Any]]) -> None:
    """Note the stage that ends now. Its Δv is what it adds to a flight that stopped before it."""
    spent = float(delta_v(formation.first_velocities, formation.legs).sum())
    start, earlier = stages[-1]["end"] if stages else 0.0, sum(stage["delta_v"] for stage in stages)
    stages.append({"name": name, "start": start, "end": formation.time, "delta_v": spent - earlier})


def _sort(
    mission: Assembly, formation: Formation, slots: Ints, visits: list[list[Visit]], log: list[JsonValue]
) -> Ints:
    """Fly the exchanges, and return each segment's last slot. Each arrival on the way is a visit."""
    rings, names = np.array([segment.ring for segment in mission.vehicles]), mission.mirror.slots.names
    arrived = np.arange(len(slots))
    for step in exchange.sorting_steps(rings[np.argsort(slots)]):
        start, after = formation.time, exchange.destinations(step, len(slots))[slots]
        for segment in arrived:
            visits[segment].append(Visit(target=names[slots[segment]], start=start, end=start))
        formation.hop(slots, after)
        for kind, cycle in step:
            log.append(
                {"kind": kind, "start": start, "end": formation.time, "slots": [names[i] for i in cycle]}
            )
        slots, arrived = after, np.flatnonzero(after != slots)
    return slots


def _align(mission: Assembly, formation: Formation, slots: Ints, visits: list[list[Visit]]) -> dict[str, Any]:
    """Hold the slots until the attitudes agree. That stay is each segment's last visit."""
    for own, slot in zip(visits, slots, strict=True):
        own.append(Visit(target=mission.mirror.slots.names[slot], start=formation.time, end=formation.time))
    outcome: dict[str, Any] = align(mission, visits, formation.positions)
    if outcome["error"] > AIM:
        raise NoPlanError(
            f"The attitudes did not agree within {outcome['rounds']} rounds. Raise communication_radius."
        )
    formation.hold(slots, outcome["end"])
    for own in visits:
        own[-1] = Visit(target=own[-1].target, start=own[-1].start, end=formation.time)
    return outcome

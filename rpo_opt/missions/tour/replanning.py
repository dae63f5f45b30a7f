"""The rest of a tour, from states that were measured in flight."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import brentq

from rpo_opt.core.arrays import Floats
from rpo_opt.core.data import is_list
from rpo_opt.core.errors import InputError, located, shown, warn
from rpo_opt.core.mission import State
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Plan
from rpo_opt.core.units import propellant, to_si
from rpo_opt.dynamics.clocks import from_utc, to_utc
from rpo_opt.dynamics.frames import inertial_to_elements
from rpo_opt.dynamics.linear import transition
from rpo_opt.geometry.zones import SHAPES, Shape
from rpo_opt.missions.tour.constraints.validators import check_known
from rpo_opt.missions.tour.grid import Engine
from rpo_opt.missions.tour.infeasibility.relaxations import keeping
from rpo_opt.missions.tour.mission import Approach, End, Target, Tour, Vehicle
from rpo_opt.missions.tour.verify.replay import TourReplay, VehicleReplay, schedule_faults
from rpo_opt.verification.checks import STEP_TOLERANCE
from rpo_opt.verification.near_misses import outward

# A way out of a zone is timed for this share of the thrust limit, and may go this much deeper than it must.
ESCAPE_THRUST, ESCAPE_ROOM = 0.5, 1.5
# The least share of its size to which a zone is shrunk for a vehicle on its way out.
LEAST_ZONE = 0.5
# A time in seconds that no tour reaches.
NEVER = 1e12


def replan(plan: Plan, states: object, *, time: object) -> Tour:
    """The tour that is left at the first grid time from `time` on, which becomes its time zero.

    Its orbit, Sun, windows and `no_burn` move with it. Each target's `first_try` holds the old schedule,
    which the search tries first. A visited drifting target that carries a zone remains, with `reward = 0`.
    """
    mission: Any = plan.mission
    if fault := next(schedule_faults(mission, plan), None):
        raise InputError(f"the plan cannot have been flown: {fault}.")
    with located("time"):
        measured = to_si(time, "time")
        steps = math.ceil(measured / mission.step - STEP_TOLERANCE)
        if not (measured >= 0 and steps < mission.steps):
            raise InputError(f"give 0 s to {mission.duration - mission.step:.10g} s, not {shown(time)}.")
    replay, now = TourReplay(mission, plan), steps * mission.step
    with located("states"):
        starts = _starts(replay, _read_states(mission, states), measured, now)
    visits = {stay.target.name: stay for stay in replay.stays}
    done = {
        name for name, stay in visits.items() if stay.visit.end <= measured + STEP_TOLERANCE * mission.step
    }
    carriers = {zone.attached_to for zone in mission.keep_out}
    spent = {
        each.name for each in mission.targets if each.name in done & carriers and each.motion == "drifting"
    }
    keys: dict[str, Any] = keeping(mission, {each.name for each in mission.targets} - done | spent)
    targets = []
    for target in keys["targets"]:
        target = _moved(target, starts[target.name]) if target.motion == "drifting" else target
        if target.name in spent:
            body = (
                "name",
                "position",
                "velocity",
                "motion",
                "offset",
                "mass",
                "area",
                "drag_coefficient",
                "reflectivity",
            )
            targets.append(Target(**{key: getattr(target, key) for key in body}, reward=0))
        else:
            target = target.model_copy(
                update={"after": tuple(name for name in target.after if name not in done)}
            )
            targets.append(_later(target, replay, now))
    vehicles = [_going_on(mission, flight, starts[flight.vehicle.name], now) for flight in replay.vehicles]
    zones = [_from_now(zone, now) for zone in keys["keep_out"]]
    keys = {
        "duration": (mission.steps - steps) * mission.step,
        "orbit": _orbit_at(replay, now),
        "vehicles": vehicles,
        "targets": targets,
        "keep_out": _with_ways_out(zones, vehicles, targets, mission.step),
        "sun": mission.sun and tuple(replay.sky.sun(now, mission.sun).tolist()),
        "epoch": mission.epoch and to_utc(from_utc(mission.epoch) + now),
    }
    with located(f"from {now:.10g} s on"):
        return Tour(**dict(mission) | keys)


def _read_states(mission: Tour, states: Any) -> dict[str, Floats]:
    """By name. One state alone, or a list of them in the mission's order, is for the vehicles."""
    names = [vehicle.name for vehicle in mission.vehicles]
    if states is None:
        return {}
    if isinstance(states, State) or (
        isinstance(states, Mapping) and "position" in states and "position" not in names
    ):
        states = [states]
    if not isinstance(states, Mapping):
        listed = list(states) if is_list(states) else []
        listed = (
            [listed]
            if len(listed) == 6
            and not any(is_list(each) or isinstance(each, Mapping | State) for each in listed)
            else listed
        )
        if len(listed) != len(names):
            raise InputError(
                f"expected a state for each of {len(names)} vehicles, or {{name: [x, y, z, vx, vy, vz]}}."
            )
        states = dict(zip(names, listed, strict=True))
    moving: list[Any] = [
        *mission.vehicles,
        *(target for target in mission.targets if target.motion == "drifting"),
    ]
    check_known("name", list(states), "vehicle or drifting target", moving)
    found = {}
    for name, state in states.items():
        with located(shown(name)):
            if is_list(state):
                if len(values := list(state)) != 6:
                    raise InputError(f"expected six values, [x, y, z, vx, vy, vz], not {len(values)}.")
                state = {"position": values[:3], "velocity": values[3:]}
            elif not isinstance(state, Mapping | State):
                raise InputError(f"{shown(state)} is no state. Write [x, y, z, vx, vy, vz].")
            found[name] = np.array((state if isinstance(state, State) else State(**state)).state)
    return found


def _starts(
    replay: TourReplay, given: Mapping[str, Floats], measured: float, now: float
) -> dict[str, Floats]:
    """Each body's state at `now`, before any impulse: the planned one, plus its measured error carried on."""
    mission, slack = replay.mission, STEP_TOLERANCE * replay.mission.step
    drifting = {
        each.name: replay.target_path(each.name) for each in mission.targets if each.motion == "drifting"
    }
    starts = {}
    for name, path in (drifting | replay.paths).items():
        error = given[name] - path.instant_states(measured, slack)[0] if name in given else np.zeros(6)
        starts[name] = path.instant_states(now, slack)[0] + transition(mission.orbit, measured, now) @ error
        if name in given and abs(now - measured) <= slack:
            starts[name] = given[name]
    return starts


def _moved(body: Any, state: Floats) -> Any:
    return body.model_copy(
        update={"position": tuple(state[:3].tolist()), "velocity": tuple(state[3:].tolist())}
    )


def _later(target: Target, replay: TourReplay, now: float) -> Target:
    """A target that is still to be visited. A stay or an approach that is under way is only finished."""
    keys: dict[str, Any] = {
        "window": target.window and (max(target.window[0] - now, 0), max(target.window[1] - now, 0))
    }
    for flight, visit, *_ in (stay for stay in replay.stays if stay.target.name == target.name):
        arrival, step = visit.start - now, replay.mission.step
        keys["first_try"] = {"vehicle": flight.vehicle.name, "time": max(arrival, step)}
        if arrival < step / 2:
            # The new tour takes its first step to come to rest on the target.
            keys |= {
                "dwell": max(visit.end - now - step, 0.0),
                "approach": None,
                "vehicles": [flight.vehicle.name],
            }
            keys["window"] = keys["window"] and (0, max(keys["window"][1], step))
        elif target.approach and arrival < target.approach.duration - step / 2:
            keys |= {"approach": _rest_of(target.approach, arrival), "window": (arrival, visit.end - now)}
            keys["vehicles"] = [flight.vehicle.name]
    return Target(**dict(target) | keys)


def _rest_of(approach: Approach, left: float) -> Approach:
    return approach.model_copy(update={"duration": left, "distance": None})


def _going_on(mission: Tour, flight: VehicleReplay, state: Floats, now: float) -> Vehicle:
    """The vehicle at `now`, with the end that it had, and with what it has left to spend."""
    vehicle, part, step = flight.vehicle, flight.plan, mission.step
    fuel, before = Engine.of(vehicle, mission).fuel, now - STEP_TOLERANCE * step
    impulses = [each for each in part.impulses if each.time < before]
    burns = [(each, min(each.end, now) - each.start) for each in part.burns if each.start < before]
    spent = sum(float(fuel(np.array(each.delta_v))) for each in impulses)
    spent += sum(seconds * float(fuel(np.array(each.acceleration))) for each, seconds in burns)
    keys: dict[str, Any] = {
        "end": vehicle.end or End(position=vehicle.position, velocity=vehicle.velocity),
        "no_burn": tuple((max(start - now, 0.0), end - now) for start, end in vehicle.no_burn if end > now),
    }
    if (approach := vehicle.end_approach) and (left := mission.duration - now) < approach.duration - step / 2:
        keys["end"] = keys["end"].model_copy(update={"approach": _rest_of(approach, left)})
    if vehicle.delta_v_budget:
        keys["delta_v_budget"] = max(vehicle.delta_v_budget - spent, 1e-12)
    if vehicle.mass and vehicle.isp:
        keys["mass"] = vehicle.mass - propellant(vehicle.mass, vehicle.isp, spent)
    if vehicle.max_burns is not None:
        moving = [
            seconds for each, seconds in burns if not any(v.start <= each.start < v.end for v in part.visits)
        ]
        keys["max_burns"] = max(vehicle.max_burns - len(impulses) - round(sum(moving) / step), 0)
    moved: Vehicle = _moved(vehicle, state).model_copy(update=keys)
    return moved


def _from_now(zone: Shape, now: float) -> Shape:
    """A zone whose window has closed keeps its place in the list, with a window that no flight reaches."""
    if zone.window is None:
        return zone
    opens, closes = zone.window
    return zone.model_copy(
        update={"window": (max(opens - now, 0.0), closes - now) if closes > now else (NEVER, 2 * NEVER)}
    )


def _with_ways_out(
    zones: list[Shape], vehicles: list[Vehicle], targets: list[Target], step: float
) -> list[Shape]:
    """A zone that a vehicle is in, or cannot stop short of, applies later. Until then a smaller copy does."""
    carriers, zones = {target.name: np.array(target.state) for target in targets}, list(zones)
    for index, zone in enumerate(list(zones)):
        scale, seconds = 1.0, 0.0
        for vehicle in vehicles if zone.span[0] <= 0 else ():
            if (approach := _approach_under_way(vehicle, targets)) and index in approach.through:
                continue
            relative = (
                np.array(vehicle.state)
                - carriers.get(zone.attached_to or "", 0.0)
                - np.pad(zone.center, (0, 3))
            )
            thrust = ESCAPE_THRUST * (vehicle.max_acceleration or math.inf)
            sinking = max(-float(outward(zone, relative[None, :3])[0] @ relative[3:]), 0.0)
            overshoot = sinking**2 / (2 * thrust)
            if (depth := overshoot - float(zone.clearance(relative[:3]))) <= 0:
                continue
            # A burn that lasts a whole step stops the vehicle no sooner than the step ends.
            room = ESCAPE_ROOM * max(overshoot, sinking * step / 2) + 1e-3 * zone.reach

            def slack(
                share: float, zone: Shape = zone, at: Floats = relative[:3], room: float = room
            ) -> float:
                return float(_scaled(zone, share).clearance(at)) - room

            if slack(LEAST_ZONE) <= 0:
                raise InputError(
                    f"states: {shown(vehicle.name)} is too deep in keep_out[{index}], or closing too fast, "
                    "for a way out to be planned. Check its state."
                )
            scale = min(scale, brentq(slack, LEAST_ZONE, 1.0) if slack(1.0) < 0 else 1.0)
            seconds = max(seconds, sinking / thrust + 2 * math.sqrt(depth / thrust) + 2 * step)
            warn(f"{shown(vehicle.name)} is in keep_out[{index}], or about to be. It gets a way out.")
        if seconds:
            until, closes = step * math.ceil(seconds / step - STEP_TOLERANCE), min(zone.span[1], NEVER)
            zones[index] = zone.model_copy(
                update={"window": (until, closes) if until < closes else (NEVER, 2 * NEVER)}
            )
            zones.append(_scaled(zone, scale).model_copy(update={"window": (0.0, min(until, closes))}))
    return zones


def _scaled(zone: Shape, share: float) -> Shape:
    """A smaller copy that lies inside the zone."""
    _, key = SHAPES[zone.shape]
    sizes = np.array(getattr(zone, key))
    middle = sizes.mean(axis=0) if key == "vertices" else 0.0
    return type(zone)(**dict(zone) | {key: (middle + share * (sizes - middle)).tolist()})


def _approach_under_way(vehicle: Vehicle, targets: list[Target]) -> Approach | None:
    own = (each for each in targets if each.approach and each.window and each.vehicles == (vehicle.name,))
    begun = (
        each.approach
        for each in own
        if each.approach and each.window and each.window[0] == each.approach.duration
    )
    return next(begun, vehicle.end_approach if vehicle.end_approach and not targets else None)


def _orbit_at(replay: TourReplay, now: float) -> Orbit:
    """Under the true forces, the origin's osculating orbit."""
    orbit, truth = replay.mission.orbit, replay.truth
    if not (truth and (truth.j2 or replay.mission.origin)):
        return orbit.model_copy(update={"true_anomaly": float(orbit.true_anomaly_at(now)) % math.tau})
    elements = inertial_to_elements(replay.propagator.origin(now), orbit.central_body.mu)
    keys = ("semi_major_axis", "eccentricity", "inclination", "raan", "arg_perigee", "true_anomaly")
    return orbit.model_copy(update=dict(zip(keys, map(float, elements), strict=True)) | {"mean_motion": None})

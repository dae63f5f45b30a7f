"""The approach: glideslopes to slots that are assigned once from the centre, or anew at each pulse.

On a glideslope (Hablani, Tapper and Dana-Bashian, 2002) the waypoints lie on the straight line to the slot,
and the closing speed falls in step with the range. With one pulse it is a two-impulse transfer.

The distributed method starts segment k towards slot k, and reassigns on the communication graph of each
moment. The auction and the central assignments wait until that graph is connected. If it is still split at
the last pulse and there is no agreement, the last leg is halved.
"""

import numpy as np
from pydantic import JsonValue
from scipy.spatial.distance import cdist

from rpo_opt.assignment import Assignment, assign
from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.core.orbit import Orbit
from rpo_opt.dynamics import linear
from rpo_opt.missions.assembly.formation import Formation
from rpo_opt.missions.assembly.legs import NoPlanError, steering
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.solvers.assignment.inputs import Network
from rpo_opt.verification.checks import listing

# How often the last leg may be halved, so that segments out of range can meet and agree before they arrive.
EXTRA_PULSES = 8
# The closing speed at arrival, as a share of that at the start.
SLOWING = 0.1


def assigned(mission: Assembly) -> tuple[Ints, float]:
    """A slot of its own ring for each segment, for the least Δv of all the glideslopes; and that Δv."""
    states, slots = np.array([segment.state for segment in mission.vehicles]), mission.mirror.slots
    costs = delta_v_costs(mission.orbit, _pulse_times(mission), states, slots.positions)
    costs[np.array([[segment.ring] for segment in mission.vehicles]) != slots.rings] = np.inf
    chosen = assign(costs).tasks
    return chosen, float(costs[np.arange(len(chosen)), chosen].sum())


def central(mission: Assembly, formation: Formation) -> Ints:
    """Fly each segment straight to the slot that is `assigned` to it."""
    times, slots = _pulse_times(mission), assigned(mission)[0]
    for pulse in range(mission.pulses):
        _pulse(formation, times[pulse:], slots)
    return slots


def distributed(mission: Assembly, formation: Formation, log: list[JsonValue]) -> Ints:
    """Fly to slots of any ring, reassigned at each pulse. Segment k sets out with slot k."""
    times, slots = _pulse_times(mission), np.arange(len(formation.slots))
    spare, waiting = EXTRA_PULSES, True
    while len(times) > 1:
        formation.traffic.check_clock()
        links = cdist(formation.states[:, :3], formation.states[:, :3]) <= mission.reach
        groups = Network(links, len(slots)).groups()
        result = _reassign(mission, _costs(mission, formation, times), links, len(groups) == 1, slots)
        log.append(_record(formation.time, len(groups), result))
        if result is not None:
            slots, waiting = result.tasks, False
        if len(times) == 2 and (waiting or (result is not None and result.conflicts)):
            if len(groups) == 1 or not spare:
                raise NoPlanError(_failure(mission, len(groups), result))
            times, spare = np.array([times[0], times.mean(), times[1]]), spare - 1
        _pulse(formation, times, slots)
        times = times[1:]
    return slots


def _pulse_times(mission: Assembly) -> Floats:
    return np.linspace(0, mission.approach_duration, mission.pulses + 1)


def _pulse(formation: Formation, times: Floats, slots: Ints) -> None:
    if not formation.legs:
        formation.fan_out(float(times[1]) / 4)
    goals = formation.slots[slots]
    if len(times) > 2:
        goals = formation.traffic.spread(next_waypoints(times, formation.states[:, :3], goals))
    formation.go(goals, float(times[1]))


def _costs(mission: Assembly, formation: Formation, times: Floats) -> Floats:
    """Each segment's row needs only its own state."""
    if mission.cost == "delta-v":
        return delta_v_costs(mission.orbit, times, formation.states, formation.slots)
    distances: Floats = cdist(formation.states[:, :3], formation.slots)
    return distances if mission.cost == "distance" else distances**2


def _reassign(
    mission: Assembly, costs: Floats, links: Flags, connected: bool, held: Ints
) -> Assignment | None:
    """The outcome of one pulse's talk; None if the method needs every segment in reach, and they are not."""
    method = mission.assignment
    if method in ("greedy", "hybrid"):
        return assign(costs, method, links, start=held)
    if method == "local-hungarian":
        return assign(costs, method, links)
    if not connected:
        return None
    return assign(costs, method, links if method == "auction" else None)


def _record(time: float, groups: int, result: Assignment | None) -> JsonValue:
    return {
        "time": time,
        "groups": groups,
        "method": result.method if result else None,
        "rounds": result.rounds if result else 0,
        "messages": result.messages if result else 0,
        "conflicts": len(result.conflicts) if result else 0,
    }


def _failure(mission: Assembly, groups: int, result: Assignment | None) -> str:
    if result is None:
        return (
            f'The communication graph stays disconnected, in {groups} groups, so "{mission.assignment}" '
            'never ran. Raise communication_radius, or use assignment = "hybrid".'
        )
    slots = mission.mirror.slots.names
    claims = [
        f"{' and '.join(mission.vehicles[each].name for each in rivals)} claim {slots[slot]}"
        for slot, rivals in result.conflicts.items()
    ]
    return (
        f'The assignment "{mission.assignment}" ended in conflict: {listing(claims)}. '
        'Raise communication_radius, or use assignment = "hybrid".'
    )


def range_left(times: Floats) -> Floats:
    """The range at each time as a share of that at the first, on a glideslope from time zero to the last."""
    left = SLOWING ** (times / times[-1]) - SLOWING
    shares: Floats = left / left[0]
    return shares


def next_waypoints(times: Floats, positions: Floats, slots: Floats) -> Floats:
    """Where segments that are at `positions` at the first time should be at the second."""
    waypoints: Floats = slots + range_left(times)[1] * (positions - slots)
    return waypoints


def impulses(orbit: Orbit, times: Floats, states: Floats, slots: Floats) -> Floats:
    """The impulses (times, segments, 3) that take each state down its glideslope to rest in its slot."""
    points = slots + range_left(times)[:, None, None] * (states[:, :3] - slots)
    velocities, given = states[:, 3:], []
    for pulse, coast in enumerate(linear.transition(orbit, times[:-1], times[1:])):
        miss = points[pulse + 1] - points[pulse] @ coast[:3, :3].T
        departures = miss @ steering(coast, times[pulse + 1] - times[pulse]).T
        given.append(departures - velocities)
        velocities = np.hstack([points[pulse], departures]) @ coast[3:].T
    return np.array([*given, -velocities])


def delta_v_costs(orbit: Orbit, times: Floats, states: Floats, slots: Floats) -> Floats:
    """The Δv (segments, slots) of the rest of the approach.

    Each impulse is linear in the state and the slot together, so it is the sum of a part due to each.
    """
    by_state = impulses(orbit, times, states, np.zeros((len(states), 3)))
    by_slot = impulses(orbit, times, np.zeros((len(slots), 6)), slots)
    costs = np.zeros((len(states), len(slots)))
    for own, theirs in zip(by_state, by_slot, strict=True):
        costs += cdist(own, -theirs)
    return costs

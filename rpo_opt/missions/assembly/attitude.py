"""Attitude consensus on rotations, over the graph of bodies in range, led by the central spacecraft.

A segment's offset is its attitude with its slot's attitude taken out; the leader's is no rotation at all.
All are aligned when the offsets agree. In each round a segment turns part of the way towards the offsets of
the neighbours that are fewest hops from the leader. Following all neighbours alike, as John Sabu (2021) does
with Euler angles, can lock a loop of rotations in a twist; following only those nearer the leader cannot.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from pydantic import JsonValue
from scipy.spatial.transform import Rotation

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Visit
from rpo_opt.missions.assembly.mirror import distances, with_centre
from rpo_opt.missions.assembly.mission import Assembly

FLIGHT_ROUNDS = 120  # evenly spread, until the last segment reaches its slot
PERIOD = 5.0  # s between the rounds that follow
MAX_HOLD_ROUNDS = 1000
GAIN = 0.5  # the share of the disagreement that a round removes
MAX_RATE = math.radians(1)  # per second
AIM = math.radians(0.01)
# Within this angle of a half turn, a segment turns about the end of the axis that is nearer to FAVOURED.
HALF_TURN_BAND, FAVOURED = 1e-3, (0.31, 0.53, 0.79)


def align(
    mission: Assembly, visits: Sequence[Sequence[Visit]], positions: Callable[[Floats], Floats]
) -> dict[str, JsonValue]:
    """Run the consensus from time zero until all are aligned. Return what `details["attitude"]` holds.

    `visits` lists each segment's visits in order of time; only their slots and starts count. A segment aims
    at the attitude of the slot that it last reached, and before that at the leader's. `positions` maps times,
    none after the last visit's start, to positions (segments, times, 3). The result's `end` is the time to
    which every segment must then hold its last slot.
    """
    slots = mission.mirror.slots
    number = {name: index for index, name in enumerate(slots.names)}
    settled = max(own[-1].start for own in visits)
    flight = np.linspace(0, settled, FLIGHT_ROUNDS + 1)[:-1]
    times = np.append(flight, settled + PERIOD * np.arange(MAX_HOLD_ROUNDS + 1))
    places, last = positions(flight), [number[own[-1].target] for own in visits]
    aims = np.full((len(visits), len(times)), -1)
    for row, own in zip(aims, visits, strict=True):
        for visit in own:
            row[times >= visit.start] = number[visit.target]
    goals = Rotation.from_matrix(np.concatenate([slots.attitudes, [np.eye(3)]]))
    attitudes = Rotation.from_euler("ZYX", [(each.yaw, each.pitch, each.roll) for each in mission.vehicles])
    hops, messages, index = np.full(len(visits), np.inf), 0, 0
    while True:
        offsets = attitudes * goals[aims[:, index]].inv()
        error = float(offsets.magnitude().max())
        if index == len(times) - 1 or (index >= FLIGHT_ROUNDS and error <= AIM):
            return {"end": float(times[index]), "rounds": index, "messages": messages, "error": error}
        here = places[:, index] if index < FLIGHT_ROUNDS else slots.positions[last]
        apart = distances(with_centre(here))
        links = (apart <= mission.reach) & np.isfinite(apart)
        turns, hops = one_round(offsets, hops, links[:-1], MAX_RATE * (times[index + 1] - times[index]))
        attitudes = Rotation.from_rotvec(turns) * attitudes
        messages, index = messages + int(links[:-1].sum()), index + 1


def one_way(gaps: Floats) -> Floats:
    """Rotation vectors with each half turn taken the same way round, so that rounding does not choose."""
    flipped = (np.linalg.norm(gaps, axis=1) > math.pi - HALF_TURN_BAND) & (gaps @ FAVOURED < 0)
    return np.where(flipped[:, None], -gaps, gaps)


def one_round(offsets: Rotation, hops: Floats, links: np.ndarray, most: float) -> tuple[Floats, Floats]:
    """Each segment's turn, as a rotation vector of at most `most` radians, and its new count of hops.

    `links` (segments, segments + 1) says who hears whom, the leader last. A segment uses its own offset, and
    one message from each neighbour: its offset and its hops. Only relative rotations enter.
    """
    heard = np.where(links, np.append(hops, 0), np.inf)
    fewest = heard.min(axis=1)
    listeners, speakers = np.nonzero((heard == fewest[:, None]) & np.isfinite(heard))
    turns = np.zeros((len(hops), 3))
    if len(listeners):
        sent = Rotation.concatenate([offsets, Rotation.identity(1)])[speakers]
        np.add.at(turns, listeners, one_way((sent * offsets[listeners].inv()).as_rotvec()))
        turns *= GAIN / np.maximum(np.bincount(listeners, minlength=len(hops)), 1)[:, None]
        turns *= np.minimum(1, most / np.maximum(np.linalg.norm(turns, axis=1), 1e-300))[:, None]
    return turns, fewest + 1

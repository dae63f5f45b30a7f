"""Glideslope guidance (Hablani, Tapper and Dana-Bashian, 2002). With one pulse it is a two-impulse transfer.

The waypoints lie on the straight line to the slot, and the closing speed falls in step with the range.
"""

import numpy as np
from scipy.spatial.distance import cdist

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import Orbit
from rpo_opt.dynamics import linear
from rpo_opt.missions.assembly.legs import steering

# The closing speed at arrival, as a share of that at the start.
SLOWING = 0.1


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

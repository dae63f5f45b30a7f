"""The flight so far, and the manoeuvres between slots that extend it."""

import math
from contextlib import suppress

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.dynamics import linear
from rpo_opt.missions.assembly.legs import GroupLeg, LegDynamics
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.missions.assembly.separation import TooCloseError, Traffic
from rpo_opt.solvers.watch import Watch

# In radians of true anomaly at perigee: the longest hop, a crowded start's first leg, and a burn of the hold.
LONGEST_HOP = 0.4
FAN_OUT = 0.05
HOLD_BURN = 0.02
# The shares of its cheapest duration at which a hop is tried. A quicker hop is straighter.
HOP_SHARES = (1, 1 / 2, 1 / 4, 1 / 8)


class Formation:
    """The legs flown, and the time and the states (segments, 6) that they lead to."""

    def __init__(self, mission: Assembly, watch: Watch) -> None:
        self.orbit, self.slots = mission.orbit, mission.mirror.slots.positions
        self.names = [segment.name for segment in mission.vehicles]
        self.traffic = Traffic(self.names, mission.min_separation or 0.0, watch)
        self.states: Floats = np.array([[*each.position, *each.velocity] for each in mission.vehicles])
        self.first_velocities, self.time = self.states[:, 3:], 0.0
        self.legs: list[GroupLeg] = []

    def go(self, goals: Floats, end: float, held: np.ndarray | None = None) -> None:
        """Fly one leg. Segments coast to their goals, but those `held` keep station by thrust."""
        leg = self.traffic.route(LegDynamics(self.orbit, self.time, end), self.states[:, :3], goals, held)
        self.legs.append(leg)
        self.states, self.time = leg.arrivals, end

    def fan_out(self, longest: float) -> None:
        """If segments start so crowded that they have no room to turn, move them apart in a short leg."""
        goals = self.traffic.loosen(self.states[:, :3])
        if (goals != self.states[:, :3]).any():
            # Without it, the first pulse may still find a way.
            with suppress(TooCloseError):
                self.go(goals, self.time + min(longest, FAN_OUT / self.orbit.peak_rate))

    def hop(self, before: Ints, after: Ints) -> None:
        """Take the segments from one slot each to another, while those that stay keep station."""
        # Hopping costs 2 d / T, and resisting the gravity gradient costs everyone a T.
        way = np.linalg.norm(self.slots[after] - self.slots[before], axis=1).sum()
        pull = self.orbit.rate**2 * np.linalg.norm(self.slots * [3, 0, 1], axis=1).sum()
        cheapest = min(math.sqrt(2 * way / pull), LONGEST_HOP / self.orbit.peak_rate)
        for share in HOP_SHARES:
            try:
                return self.go(self.slots[after], self.time + share * cheapest, before == after)
            except TooCloseError:
                if share == HOP_SHARES[-1]:
                    raise
        return None

    def hold(self, slots: Ints, end: float) -> None:
        """Keep station until `end`, with burns short enough to follow the changing gravity gradient."""
        burns = math.ceil((end - self.time) * self.orbit.peak_rate / HOLD_BURN)
        for time in np.linspace(self.time, end, burns + 1)[1:]:
            self.go(self.slots[slots], float(time), np.ones(len(slots), bool))

    def positions(self, times: Floats) -> Floats:
        """The positions (segments, times, 3) at times within the legs flown."""
        found = np.empty((len(self.names), len(times), 3))
        numbers = np.searchsorted([leg.end for leg in self.legs[:-1]], times)
        for number in np.unique(numbers):
            leg, now = self.legs[number], times[numbers == number]
            middle = (leg.start + leg.end) / 2
            responses = [
                linear.transition(self.orbit, leg.start, now),
                linear.thrust_response(self.orbit, leg.start, now),
                linear.transition(self.orbit, middle, np.maximum(now, middle))[..., 3:],
            ]
            causes = np.hstack([leg.states, leg.thrusts, leg.kicks])
            found[:, numbers == number] = np.tensordot(causes, np.concatenate(responses, -1)[:, :3], (1, 2))
        return found

"""Whole populations of routes: from orders and numbers between 0 and 1, to times, states and costs."""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints, dot, length
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.missions.circumnavigation.motion import clearances, motion_of

# No dwell or transfer is shorter than this share of the spare time, so that no two impulses coincide.
SHORTEST = 1e-6
# Dwells may take this share of the spare time; the rest is left to the transfers.
MOST_DWELT = 0.99


class Entries(NamedTuple):
    """States on ellipses, their phases, and the angles from them to the Sun."""

    states: Floats
    phases: Floats
    cross_phases: Floats
    sun_angles: Floats


class Transfers(NamedTuple):
    """Routes (one a row) by transfer: the states before and after each of its two impulses."""

    departures: Floats
    arrivals: Floats
    starts: Floats
    leaving: Floats
    arriving: Floats
    ends: Floats
    entries: Entries

    @property
    def delta_v(self) -> Floats:
        """The cost of each route."""
        first, second = (self.leaving - self.starts)[..., 3:], (self.ends - self.arriving)[..., 3:]
        return np.asarray((length(first) + length(second)).sum(axis=-1))


class Routes:
    """The mission as arrays.

    A route's numbers are, for each target: its transfer's share of the time, its dwell, and its entry's
    bearing. Then come the shares of the return, the first wait and the last, and any cross-track phases.
    """

    def __init__(self, mission: Circumnavigation) -> None:
        self.mission, self.motion, targets = mission, motion_of(mission), mission.targets
        self.count = len(targets)
        bodies = np.array([body.state for body in (*mission.vehicles, *targets)])
        states = self.motion.placed(self.motion.origin(np.zeros(len(bodies))), bodies)
        self.start, self.objects = states[0], states[1:]
        self.end = self.motion.placed(self.motion.origin(mission.duration), bodies[0])
        self.sizes = np.array([target.ellipse for target in targets])
        self.heights = np.array([target.cross_track for target in targets])
        self.sun_limits = np.array([target.max_sun_angle or math.pi for target in targets])
        self.tilted = np.flatnonzero(self.heights)
        # In the orbit's plane the bearing alone keeps the Sun angle, as long as the Sun is within reach.
        self.watched = np.flatnonzero(self.sun_limits < math.pi)
        least = np.array([target.min_dwell for target in targets])
        most = np.array([target.max_dwell or math.inf for target in targets])
        self.least_dwells = np.clip(SHORTEST * (mission.duration - least.sum()), least, most)
        self.spare = mission.duration - float(self.least_dwells.sum())
        self.dwell_ranges = np.minimum(most - self.least_dwells, MOST_DWELT * self.spare)
        self.width = 3 * self.count + 3 + len(self.tilted)

    def timetable(self, orders: Ints, numbers: Floats) -> tuple[Floats, Floats]:
        """When each transfer starts and ends. Dwell bounds and the duration hold whatever the numbers."""
        count, rows = self.count, np.arange(len(orders))[:, None]
        extra = numbers[rows, count + orders] * self.dwell_ranges[orders]
        room = MOST_DWELT * self.spare
        extra *= room / np.maximum(extra.sum(axis=1, keepdims=True), room)
        shares = np.concatenate([numbers[rows, orders], numbers[:, 3 * count : 3 * count + 3]], axis=1)
        shares[:, : count + 1] += SHORTEST
        shares *= ((self.spare - extra.sum(axis=1)) / shares.sum(axis=1))[:, None]
        flights = shares[:, : count + 1]
        stays = np.concatenate([shares[:, -2:-1], self.least_dwells[orders] + extra], axis=1)
        departures = np.cumsum(stays + flights, axis=1) - flights
        departures[:, 0] = stays[:, 0]
        return departures, np.minimum(departures + flights, self.mission.duration)

    def enter(self, targets: Ints, times: Floats, bearings: Floats, cross: Floats) -> Entries:
        """The entries whose bearings run, from 0 to 1, across the arc that the Sun angle allows."""
        centres = self.motion.coast(self.objects[targets], times)
        sun = self.motion.seen_from(centres, times, self.mission.sun_at(times))
        size, height, n = self.sizes[targets], self.heights[targets], self.motion.rate
        arc = _lit_arc(sun[..., 2], self.sun_limits[targets], np.arctan2(height, size / 2))
        bearing = np.arctan2(sun[..., 1], sun[..., 0]) + (2 * bearings - 1) * arc
        phase = np.arctan2(np.sin(bearing), -2 * np.cos(bearing))
        # More than one turn, so that no best phase lies against a bound.
        cross_phase = 1.5 * math.tau * cross
        sine, cosine = size * np.sin(phase), size * np.cos(phase)
        z, vz = height * np.sin(cross_phase), n * height * np.cos(cross_phase)
        offsets = np.stack([-cosine / 2, sine, z, n * sine / 2, n * cosine, vz], axis=-1)
        angles = np.arccos(np.clip(dot(offsets[..., :3], sun) / length(offsets[..., :3]), -1, 1))
        return Entries(self.motion.circling(centres, offsets), phase, cross_phase, angles)

    def fly(self, orders: Ints, numbers: Floats) -> Transfers:
        """Join the ellipses by two-impulse transfers."""
        count, rows = self.count, np.arange(len(orders))[:, None]
        departures, arrivals = self.timetable(orders, numbers)
        cross = np.zeros(orders.shape)
        cross[:, self.tilted] = numbers[:, 3 * count + 3 :]
        entries = self.enter(orders, arrivals[:, :-1], numbers[rows, 2 * count + orders], cross[rows, orders])
        before = np.concatenate([np.tile(self.start, (len(orders), 1, 1)), entries.states], axis=1)
        starts = self.motion.coast(before, departures - _after_zero(arrivals[:, :-1]))
        home = self.motion.coast(self.end, arrivals[:, -1:] - self.mission.duration)
        ends = np.concatenate([entries.states, home], axis=1)
        return Transfers(
            departures, arrivals, starts, *self.motion.aim(starts, ends, arrivals - departures), ends, entries
        )

    def evaluate(self, orders: Ints, numbers: Floats) -> tuple[Floats, Floats]:
        """Each route's Δv, and by how much (routes, limits) it exceeds each limit. A lost route costs ∞."""
        with np.errstate(all="ignore"):
            transfers = self.fly(orders, numbers)
            angles = np.take_along_axis(transfers.entries.sun_angles, np.argsort(orders, axis=1), axis=1)
            excess = [(angles - self.sun_limits)[:, self.watched]]
            if self.mission.min_distance:
                excess.append(self._intrusions(transfers))
            costs, excesses = transfers.delta_v, np.concatenate(excess, axis=1)
        return np.where(np.isnan(costs), np.inf, costs), np.nan_to_num(excesses, nan=1.0)

    def intrusion(self, states: Floats, starts: Floats, ends: Floats) -> Floats:
        """How far each coasting arc comes inside `min_distance` of an object, as a share of it."""
        limit = self.mission.min_distance
        if limit is None:
            return np.full(starts.shape, -1.0)
        arcs = states.reshape(-1, 6), starts.ravel(), (ends - starts).ravel()
        return 1 - clearances(self.motion, self.objects, *arcs, limit).reshape(starts.shape) / limit

    def _intrusions(self, transfers: Transfers) -> Floats:
        """For the first wait, each transfer and the last wait."""
        first = np.tile(self.start, (len(transfers.starts), 1, 1))
        states = np.concatenate([first, transfers.leaving, transfers.ends[:, -1:]], axis=1)
        starts = _after_zero(np.concatenate([transfers.departures, transfers.arrivals[:, -1:]], axis=1))
        last = np.full((len(states), 1), self.mission.duration)
        return self.intrusion(
            states, starts, np.concatenate([transfers.departures[:, :1], transfers.arrivals, last], axis=1)
        )


def _after_zero(times: Floats) -> Floats:
    return np.concatenate([np.zeros((len(times), 1)), times], axis=1)


def _lit_arc(sun_height: Floats, limit: Floats, steepest: Floats) -> Floats:
    """Half the range of bearings at which a direction, up to `steepest` out of plane, is near the Sun.

    It is exact for a flat ellipse, and holds every allowed entry of a tilted one.
    """
    # The inset keeps rounding from putting the arc's ends outside the limit.
    cosine = np.cos(limit - 1e-7)
    rise = np.clip(sun_height / np.maximum(cosine, 1e-9), -np.sin(steepest), np.sin(steepest))
    across = np.sqrt((1 - rise**2) * np.maximum(1 - sun_height**2, 1e-18))
    arc = np.arccos(np.clip((cosine - rise * sun_height) / across, -1, 1))
    return np.where((limit >= math.pi) | ((steepest > 0) & (cosine <= 0)), math.pi, arc)

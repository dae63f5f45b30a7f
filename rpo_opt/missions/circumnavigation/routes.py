"""Whole populations of routes: from orders and numbers between 0 and 1, to times, states and costs."""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints, dot, length
from rpo_opt.dynamics.sun import shadow_depth
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.missions.circumnavigation.motion import Anomaly, clearances, motion_of

# No dwell or transfer is shorter than this share of the spare time, so that no two impulses coincide.
SHORTEST = 1e-6
# Dwells may take this share of the spare time; the rest is left to the transfers.
MOST_DWELT = 0.99
# Cross-track phases span more than one turn, so that no best phase lies against a bound.
CROSS_RANGE = 1.5 * math.tau
# In radians. It keeps rounding from putting an entry in the Earth's shadow.
SHADOW_MARGIN = 1e-6


class EntryStates(NamedTuple):
    """States on ellipses, their phases, the angles from them to the Sun, and the depths of shadow."""

    states: Floats
    phases: Floats
    cross_phases: Floats
    sun_angles: Floats
    shadows: Floats


class Transfers(NamedTuple):
    """Routes (one a row) by transfer: the states before and after each of its two impulses."""

    departures: Floats
    arrivals: Floats
    starts: Floats
    leaving: Floats
    arriving: Floats
    ends: Floats
    entries: EntryStates

    @property
    def delta_v(self) -> Floats:
        """The cost of each route."""
        first, second = (self.leaving - self.starts)[..., 3:], (self.ends - self.arriving)[..., 3:]
        return np.asarray((length(first) + length(second)).sum(axis=-1))


class RouteTimes(NamedTuple):
    """Routes in plain terms: when each transfer starts and ends, and each entry's bearing and phase."""

    orders: Ints
    departures: Floats
    arrivals: Floats
    bearings: Floats
    cross_phases: Floats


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

    def timetable(self, orders: Ints, numbers: Floats) -> RouteTimes:
        """What the numbers mean. Dwell bounds and the duration hold whatever the numbers."""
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
        arrivals, cross = np.minimum(departures + flights, self.mission.duration), np.zeros(orders.shape)
        cross[:, self.tilted] = CROSS_RANGE * numbers[:, 3 * count + 3 :]
        return RouteTimes(
            orders, departures, arrivals, numbers[rows, 2 * count + orders], cross[rows, orders]
        )

    def numbers(self, routes: RouteTimes) -> Floats:
        """The reverse of `timetable`, for a row of routes."""
        orders, departures, arrivals, bearings, cross_phases = routes

        def by_target(values: Floats) -> Floats:
            return np.take_along_axis(values, np.argsort(orders, axis=1), axis=1)

        flights = arrivals - departures
        others = np.column_stack([flights[:, -1], departures[:, 0], self.mission.duration - arrivals[:, -1]])
        shares = np.column_stack([by_target(flights), others])
        # The shares' scale is free. This one leaves room for the longest to grow.
        shares *= 0.7 / shares.max(axis=1, keepdims=True)
        shares[:, :-2] -= SHORTEST
        extra = by_target(departures[:, 1:] - arrivals[:, :-1]) - self.least_dwells
        cross = by_target((cross_phases - math.pi / 2) % math.tau + math.pi / 2) / CROSS_RANGE
        dwells, free = extra / np.maximum(self.dwell_ranges, 1e-300), self.sun_limits >= math.pi
        bearings = np.where(free, by_target(bearings) % 1, by_target(bearings))
        parts = [shares[:, :-3], dwells, bearings, shares[:, -3:], cross[:, self.tilted]]
        return np.column_stack(parts).clip(0, 1)

    def shadow(self, centres: Floats, times: Floats) -> Floats:
        """Bodies' depths in the Earth's shadow, as angles; negative in sunlight, or if it is ignored."""
        if self.mission.epoch is None or not (self.mission.shadow and len(self.watched)):
            return np.full(np.shape(times), -1.0)
        return shadow_depth(self.mission.epoch, times, self.motion.inertial(centres, times)) + SHADOW_MARGIN

    def bearings(self, targets: Ints, times: Floats, directions: Floats) -> Floats:
        """The numbers for `enter` that give these directions in the orbit's plane, from R towards T."""
        _, _, sun, arc = self._lighting(targets, times)
        turn = (directions - np.arctan2(sun[..., 1], sun[..., 0]) + math.pi) % math.tau - math.pi
        return np.asarray((turn / np.maximum(arc, 1e-12) + 1) / 2).clip(0, 1)

    def enter(self, targets: Ints, times: Floats, bearings: Floats, cross: Floats) -> EntryStates:
        """The entries whose bearings run, from 0 to 1, across the arc that the Sun angle allows."""
        centres, anomaly, sun, arc = self._lighting(targets, times)
        bearing = np.arctan2(sun[..., 1], sun[..., 0]) + (2 * bearings - 1) * arc
        phase = np.arctan2(np.sin(bearing), -(1 + anomaly.stretch) * np.cos(bearing))
        offsets = anomaly.offsets(self.sizes[targets], self.heights[targets], phase, cross)
        angles = np.arccos(np.clip(dot(offsets[..., :3], sun) / length(offsets[..., :3]), -1, 1))
        states = self.motion.circling(centres, offsets)
        return EntryStates(states, phase, cross, angles, self.shadow(centres, times))

    def _lighting(self, targets: Ints, times: Floats) -> tuple[Floats, Anomaly, Floats, Floats]:
        centres = self.motion.coast(self.objects[targets], times)
        anomaly = self.motion.anomaly(centres, times)
        sun = self.motion.seen_from(centres, times, self.mission.sun_at(times))
        steepest = np.arctan2(self.heights[targets] * anomaly.stretch, self.sizes[targets] / 2)
        return centres, anomaly, sun, _lit_arc(sun[..., 2], self.sun_limits[targets], steepest)

    def fly(self, orders: Ints, numbers: Floats) -> Transfers:
        """Join the ellipses by two-impulse transfers."""
        return self._follow(self.timetable(orders, numbers))

    def _follow(self, routes: RouteTimes) -> Transfers:
        orders, departures, arrivals, bearings, cross_phases = routes
        entries = self.enter(orders, arrivals[:, :-1], bearings, cross_phases)
        before = np.concatenate([np.tile(self.start, (len(orders), 1, 1)), entries.states], axis=1)
        entered, duration = _after_zero(arrivals[:, :-1]), self.mission.duration
        starts = self.motion.coast(before, departures - entered, entered)
        home = self.motion.coast(self.end, arrivals[:, -1:] - duration, duration)
        ends = np.concatenate([entries.states, home], axis=1)
        leaving, arriving = self.motion.aim(starts, ends, arrivals - departures, departures)
        return Transfers(departures, arrivals, starts, leaving, arriving, ends, entries)

    def evaluate(self, orders: Ints, numbers: Floats) -> tuple[Floats, Floats]:
        """Each route's Δv, and by how much (routes, limits) it exceeds each limit. A lost route costs ∞."""
        return self.judge(self.timetable(orders, numbers))

    def judge(self, routes: RouteTimes, *, guarded: bool = True) -> tuple[Floats, Floats]:
        """As `evaluate`. Unless `guarded`, `min_distance` is left out, which takes most of the time."""
        orders, ordered = routes.orders, (routes.arrivals > routes.departures).all(axis=1)
        with np.errstate(all="ignore"):
            transfers = self._follow(routes)
            places = np.arange(len(orders))[:, None], np.argsort(orders, axis=1)[:, self.watched]
            entries = transfers.entries
            excess = [entries.sun_angles[places] - self.sun_limits[self.watched], entries.shadows[places]]
            if self.mission.min_distance and guarded:
                excess.append(self._intrusions(transfers))
            costs, excesses = transfers.delta_v, np.concatenate(excess, axis=1)
        return np.where(ordered & ~np.isnan(costs), costs, np.inf), np.nan_to_num(excesses, nan=1.0)

    def intrusion(self, states: Floats, starts: Floats, ends: Floats) -> Floats:
        """How far each coasting arc comes inside `min_distance` of an object, as a share of it."""
        limit = self.mission.min_distance
        if limit is None:
            return np.full(starts.shape, -1.0)
        # The routes of one gradient share most of their arcs.
        table = np.concatenate([states, np.stack([starts, np.maximum(ends - starts, 0)], -1)], -1).reshape(
            -1, 8
        )
        _, firsts, copies = np.unique(
            np.ascontiguousarray(table).view("V64").ravel(), return_index=True, return_inverse=True
        )
        least = clearances(
            self.motion, self.objects, table[firsts, :6], table[firsts, 6], table[firsts, 7], limit
        )
        return np.asarray(1 - least[copies].reshape(starts.shape) / limit)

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

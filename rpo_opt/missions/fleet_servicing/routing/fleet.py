"""A mission as arrays, the legs of a schedule, and the clearance of their coasts."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.units import STANDARD_GRAVITY
from rpo_opt.dynamics import hcw
from rpo_opt.geometry.clearance import chord_clearance
from rpo_opt.geometry.zones import DIRECTIONS, Shape
from rpo_opt.missions.fleet_servicing.mission import FleetServicing, depth_in

# In place of a site: a leg that takes a servicer out of harm's way, and one after which it drifts for good.
PARKING, LEAVING = -1, -2
# A coast is cut into chords to bound its clearance. The orbit turns by at most this many radians along one.
CHORD_ANGLE = 0.1
LEAST_CHORDS = 5
# The clearance, in metres, where there is nothing to hit.
FAR = 1e9
# Depths in metres that are only rounding.
ROUNDING = 1e-9
# Under `max_arrival_impulse`, a leg's last coast takes at least this share of its flight. Without that, an
# impulse an instant before the arrival would keep the limit in name only.
BRAKING_SHARE = 0.1
# Impulses tried for a safe drift, as shares of the mean motion times the size of the zones.
ESCAPE_SIZES = np.geomspace(0.004, 4, 16)


class RouteLeg(NamedTuple):
    """Wait, then coast for each of `spans` to each of `points`, and stop at the last.

    A servicer drifts while it waits for its first leg, and holds before the others. With `release`, it
    takes that velocity at the end in place of stopping, and there may be no coast at all. The arrays may have
    leading axes, which stand for variants of the leg.
    """

    site: int
    wait: Floats
    spans: Floats
    points: Floats
    release: Floats | None = None


Route = tuple[int, ...]
Schedule = tuple[tuple[RouteLeg, ...], ...]


class Fleet:
    """Places are numbered: first the sites, then each servicer's start. Goals likewise, with its end."""

    def __init__(self, mission: FleetServicing) -> None:
        sites, servicers = mission.targets, mission.vehicles
        self.mission, self.rate, self.zones = mission, mission.orbit.rate, mission.keep_out
        self.sites, self.vehicles = len(sites), len(servicers)
        self.positions = np.array(
            [*(site.position for site in sites), *(each.position for each in servicers)]
        )
        self.velocities = np.array([(0.0, 0.0, 0.0)] * len(sites) + [each.velocity for each in servicers])
        ends = [(each.end or each).state for each in servicers if any(each.end for each in servicers)]
        self.goals = np.array([(*site.position, 0.0, 0.0, 0.0) for site in sites] + ends)
        # How long each servicer must drift clear after the plan, and how long it should if a way is found.
        self.safe_drifts = [each.safe_drift or 0.0 for each in servicers]
        usual = mission.orbit.period if self.zones else 0.0
        self.wanted_drifts = [(each.safe_drift or 0.0) if each.leaves else usual for each in servicers]
        # The servicers that the mission leaves free to stay or to go.
        self.optional = [k for k, each in enumerate(servicers) if usual and not each.leaves]
        # For each zone, the places of the servicers that start inside it.
        self.inside = [
            [len(sites) + k for k, each in enumerate(servicers) if depth_in(zone, each.position)]
            for zone in self.zones
        ]
        self.values = [site.value for site in sites]
        self.service = [[each.tools.get(site.task, math.inf) for site in sites] for each in servicers]
        self.able = [[j for j, time in enumerate(row) if time <= mission.duration] for row in self.service]
        self.holding: list[float] = self.holding_at(self.positions).tolist()
        self.exhaust = np.array([STANDARD_GRAVITY * each.isp for each in servicers])
        self.masses = np.array([each.mass for each in servicers])
        self.separation = mission.min_separation or 0.0
        self.size = max(float(np.ptp(np.vstack([self.positions, self.goals[:, :3]]), axis=0).max()), 1.0)
        self.budget = mission.propellant_budget or math.inf
        # The most that each servicer may burn, in kg and in m/s.
        self.tanks = [min(each.propellant, self.budget) for each in servicers]
        self.reach: Floats = -self.exhaust * np.log1p(-(self.tanks / self.masses))

    def clearance(self, positions: Floats, velocities: Floats, spans: Floats) -> Floats:
        """For each coast, a measure in metres that is negative unless it surely respects the zones."""
        nearest = np.full(spans.shape, FAR)
        for zone, places in zip(self.zones, self.inside, strict=True):
            clear = arc_clearance(self.rate, zone, positions, velocities, spans)
            for start in self.positions[places]:
                if (own := (positions == start).all(axis=-1)).any():
                    clear[own] = exit_clearance(self.rate, zone, start, velocities[own], spans[own])
            nearest = np.minimum(nearest, clear)
        return nearest

    def speed_margin(self, positions: Floats, velocities: Floats, spans: Floats) -> Floats:
        """For each coast, a measure scaled to metres that is negative unless it surely keeps `max_speed`."""
        if (limit := self.mission.max_speed) is None:
            return np.full(spans.shape, FAR)
        chords = Chords(self.rate, spans)
        speeds = length(chords.coast(positions, velocities).velocity)
        # The velocity's own acceleration is n times the position's.
        sag = self.rate * chords.sag(hcw.greatest_acceleration(self.rate, positions, velocities))
        return self.size * chords.least(1 - (np.maximum(speeds[..., :-1], speeds[..., 1:]) + sag) / limit)

    def margins(self, positions: Floats, velocities: Floats, spans: Floats) -> Floats:
        """The lesser of `clearance` and `speed_margin`."""
        return np.minimum(
            self.clearance(positions, velocities, spans), self.speed_margin(positions, velocities, spans)
        )

    def arrival_margins(self, impulses: Floats, shares: Floats) -> Floats:
        """Two such measures (..., 2), for these arrival impulses and the last coasts' shares of flights."""
        if (limit := self.mission.max_arrival_impulse) is None:
            return np.full((*impulses.shape, 2), FAR)
        return self.size * np.stack([1 - impulses / limit, shares - BRAKING_SHARE], axis=-1)

    def holding_at(self, positions: Floats) -> Floats:
        """The Δv a second that it takes to stay at rest (Plantenga, 2023, Eq. 3.37)."""
        rates: Floats = np.abs(hcw.holding_acceleration(self.rate, positions)).sum(axis=-1)
        return rates

    def burnt(self, vehicle: int, delta_v: Floats) -> Floats:
        """The rocket equation, in kg."""
        return np.asarray(-self.masses[vehicle] * np.expm1(-delta_v / self.exhaust[vehicle]))

    def steps(self, vehicle: int, route: Route) -> list[tuple[int, int]]:
        """The place that each leg of a route leaves, and the site that it reaches."""
        return list(zip((self.sites + vehicle, *route), route, strict=False))

    def pairs(self, vehicle: int) -> list[tuple[int, int]]:
        """Every step that the servicer's tools allow."""
        able = self.able[vehicle]
        return [(i, j) for i in (self.sites + vehicle, *able) for j in able if i != j]


def routes_of(schedule: Schedule) -> tuple[Route, ...]:
    """The sites that each servicer serves, in order."""
    return tuple(tuple(leg.site for leg in legs if leg.site >= 0) for legs in schedule)


def staying(fleet: Fleet, schedule: Schedule) -> Schedule:
    """The schedule without the departures that the mission does not ask for."""
    return tuple(
        tuple(leg for leg in legs if leg.site != LEAVING or k not in fleet.optional)
        for k, legs in enumerate(schedule)
    )


class Chords:
    """Coasts of these durations (..., coasts), each cut into its own number of chords, laid end to end.

    Leading axes stand for variants, which are all cut alike, so that differences between them are smooth.
    """

    def __init__(self, rate: float, spans: Floats) -> None:
        longest = spans.max(axis=tuple(range(spans.ndim - 1)), initial=0)
        counts = np.maximum(np.ceil(rate * np.nan_to_num(longest) / CHORD_ANGLE).astype(int), LEAST_CHORDS)
        self.rate, self._firsts = rate, np.cumsum(counts + 1) - counts - 1
        # For each point: its coast, the time between two points there, and the time since the coast began.
        self.coasts = np.repeat(np.arange(len(counts)), counts + 1)
        self._steps = (spans / counts)[..., self.coasts]
        self.times = self._steps * (np.arange(len(self.coasts)) - self._firsts[self.coasts])

    def coast(self, positions: Floats, velocities: Floats) -> hcw.Coast:
        """The motion at every point, from the states at which the coasts begin."""
        return hcw.Coast(
            self.rate, positions[..., self.coasts, :], velocities[..., self.coasts, :], self.times
        )

    def sag(self, accelerations: Floats) -> Floats:
        """The most that a path strays from each chord, given each coast's greatest acceleration."""
        return np.asarray((accelerations[..., self.coasts] * self._steps**2 / 8)[..., :-1])

    def least(self, values: Floats) -> Floats:
        """The least value on each coast, from one for each two neighbouring points."""
        values[..., self._firsts[1:] - 1] = np.inf
        return np.asarray(np.minimum.reduceat(values, self._firsts, axis=-1))


def arc_clearance(n: float, zone: Shape, position: Floats, velocity: Floats, spans: Floats) -> Floats:
    """A lower bound on each coast's distance from a zone, in metres."""
    chords = Chords(n, spans)
    sag = chords.sag(hcw.greatest_acceleration(n, position, velocity))
    return chords.least(chord_clearance(zone, chords.coast(position, velocity).position, sag))


def exit_clearance(n: float, zone: Shape, position: Floats, velocity: Floats, spans: Floats) -> Floats:
    """The same for arcs from one point inside the zone, of which the part that surely rises is excused.

    The signed distance from a convex shape is convex, so its rate falls no faster than the acceleration.
    """
    offset, nudge = position - zone.center, 1e-6 * zone.reach * np.eye(3)
    rise = velocity @ (zone.clearance(offset + nudge) - zone.clearance(offset - nudge)) / (2 * nudge[0, 0])
    rising = np.clip(rise / (hcw.greatest_acceleration(n, position, velocity) + 1e-30), 0, spans)
    later = hcw.Coast(n, position, velocity, rising)
    onward = arc_clearance(n, zone, later.position, later.velocity, spans - rising)
    return np.where(spans > 0, np.minimum(onward, rise * spans), FAR)


def escapes(fleet: Fleet, position: Floats, velocity: Floats, time: float) -> Iterator[Floats]:
    """Velocities at which a drift from here keeps the limits for so long, nearest to `velocity` first."""
    speed = fleet.rate * max((zone.reach for zone in fleet.zones), default=fleet.separation)
    for changes in (np.zeros((1, 3)), *(speed * size * DIRECTIONS for size in ESCAPE_SIZES)):
        tried = velocity + changes
        # Most are ruled out early on, which is much quicker to see.
        for span in sorted({min(time, 1 / fleet.rate), time}):
            if len(tried):
                tried = tried[
                    fleet.margins(np.broadcast_to(position, tried.shape), tried, np.full(len(tried), span))
                    >= 0
                ]
        yield from tried

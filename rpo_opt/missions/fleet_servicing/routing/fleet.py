"""A mission as arrays, the legs of a schedule, and the clearance of their coasts."""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.units import STANDARD_GRAVITY
from rpo_opt.dynamics import hcw
from rpo_opt.geometry.clearance import chord_clearance
from rpo_opt.geometry.zones import Shape
from rpo_opt.missions.fleet_servicing.mission import FleetServicing, depth_in

# The site of a leg that only takes a servicer out of harm's way.
PARKING = -1
# A coast is cut into chords to bound its clearance. The orbit turns by at most this many radians along one.
CHORD_ANGLE = 0.1
LEAST_CHORDS = 5
# The clearance, in metres, where there is nothing to hit.
FAR = 1e9


class RouteLeg(NamedTuple):
    """Wait, then coast for each of `spans` to each of `points`, and stop at the last.

    A servicer drifts while it waits for its first leg, and holds before the others. The arrays may have
    leading axes, which stand for variants of the leg.
    """

    site: int
    wait: Floats
    spans: Floats
    points: Floats


Route = tuple[int, ...]
Schedule = tuple[tuple[RouteLeg, ...], ...]


class Fleet:
    """Places are numbered: first the sites, then each servicer's start."""

    def __init__(self, mission: FleetServicing) -> None:
        sites, servicers = mission.targets, mission.vehicles
        self.mission, self.rate, self.zones = mission, mission.orbit.rate, mission.keep_out
        self.sites, self.vehicles = len(sites), len(servicers)
        self.positions = np.array(
            [*(site.position for site in sites), *(each.position for each in servicers)]
        )
        self.velocities = np.array([(0.0, 0.0, 0.0)] * len(sites) + [each.velocity for each in servicers])
        # For each zone, the places of the servicers that start inside it.
        self.inside = [
            [len(sites) + k for k, each in enumerate(servicers) if depth_in(zone, each.position)]
            for zone in self.zones
        ]
        self.values = [site.value for site in sites]
        self.service = [[each.tools.get(site.task, math.inf) for site in sites] for each in servicers]
        self.able = [[j for j, time in enumerate(row) if time <= mission.duration] for row in self.service]
        self.holding: list[float] = self.holding_at(self.positions).tolist()
        self.exhaust = [STANDARD_GRAVITY * each.isp for each in servicers]
        self.separation = mission.min_separation or 0.0
        self.size = max(float(np.ptp(self.positions, axis=0).max()), 1.0)
        self.budget = mission.propellant_budget or math.inf
        # The most that each servicer may burn, in kg and in m/s.
        self.tanks = [min(each.propellant, self.budget) for each in servicers]
        self.reach = [
            -speed * math.log1p(-tank / each.mass)
            for speed, tank, each in zip(self.exhaust, self.tanks, servicers, strict=True)
        ]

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

    def holding_at(self, positions: Floats) -> Floats:
        """The Δv a second that it takes to stay at rest (Plantenga, 2023, Eq. 3.37)."""
        rates: Floats = np.abs(hcw.holding_acceleration(self.rate, positions)).sum(axis=-1)
        return rates

    def burnt(self, vehicle: int, delta_v: Floats) -> Floats:
        """The rocket equation, in kg."""
        return -self.mission.vehicles[vehicle].mass * np.expm1(-delta_v / self.exhaust[vehicle])

    def steps(self, vehicle: int, route: Route) -> list[tuple[int, int]]:
        """The place that each leg of a route leaves, and the site that it reaches."""
        return list(zip((self.sites + vehicle, *route), route, strict=False))

    def pairs(self, vehicle: int) -> list[tuple[int, int]]:
        """Every step that the servicer's tools allow."""
        able = self.able[vehicle]
        return [(i, j) for i in (self.sites + vehicle, *able) for j in able if i != j]


def routes_of(schedule: Schedule) -> tuple[Route, ...]:
    """The sites that each servicer serves, in order."""
    return tuple(tuple(leg.site for leg in legs if leg.site != PARKING) for legs in schedule)


def fractions(n: float, spans: Floats) -> Floats:
    """Where to cut arcs of these durations into chords."""
    chords = math.ceil(n * float(spans.max(initial=0)) / CHORD_ANGLE)
    return np.linspace(0, 1, max(chords, LEAST_CHORDS) + 1)


def arc_clearance(n: float, zone: Shape, position: Floats, velocity: Floats, spans: Floats) -> Floats:
    """A lower bound on each arc's distance from a zone, in metres."""
    cuts = fractions(n, spans)
    points = hcw.Coast(n, position[..., None, :], velocity[..., None, :], spans[..., None] * cuts).position
    sag = (hcw.greatest_acceleration(n, position, velocity) * (spans * cuts[1]) ** 2 / 8)[..., None]
    nearest: Floats = chord_clearance(zone, points, sag).min(axis=-1)
    return nearest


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

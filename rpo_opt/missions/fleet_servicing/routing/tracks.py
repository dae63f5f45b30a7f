"""Fly a schedule in closed form: its times, its propellant and its least distances."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.dynamics import hcw
from rpo_opt.geometry.clearance import chord_distance
from rpo_opt.missions.fleet_servicing.plans import Itinerary
from rpo_opt.missions.fleet_servicing.routing.fleet import PARKING, Fleet, RouteLeg, Schedule, fractions
from rpo_opt.missions.fleet_servicing.routing.library import ROUNDING


class Track(NamedTuple):
    """One servicer's stretches, by variant and stretch. The first is a drift, and the last never ends."""

    starts: Floats
    positions: Floats
    velocities: Floats
    impulses: Floats
    coasting: np.ndarray
    finish: Floats

    def spans(self, end: Floats) -> Floats:
        """How long each stretch lasts, if time stops at `end`."""
        return np.diff(np.minimum(self.starts, end[:, None]), append=end[:, None])


class Assessment(NamedTuple):
    """What a schedule achieves. `conflict` and `excess` are zero if it may be flown."""

    value: float
    objective: float
    makespan: float
    conflict: float
    excess: float
    close: tuple[tuple[int, int], ...]

    @property
    def sound(self) -> bool:
        """Whether every constraint holds."""
        return self.conflict == 0 and self.excess == 0

    @property
    def rank(self) -> tuple[float, float]:
        """Less is better."""
        return -self.value, self.objective


def fly(fleet: Fleet, vehicle: int, legs: tuple[RouteLeg, ...], variants: int = 1) -> Track:
    """The track of a servicer."""
    n, home = fleet.rate, fleet.sites + vehicle
    count = 1 + sum(leg.spans.shape[-1] + 1 for leg in legs)
    spans, coasting = np.zeros((variants, count)), np.ones(count, bool)
    positions, velocities = np.zeros((2, variants, count, 3))
    positions[:, 0], velocities[:, 0] = fleet.positions[home], fleet.velocities[home]
    stay, finish = 0, np.zeros(variants)
    for leg in legs:
        spans[:, stay] += leg.wait
        positions[:, stay + 1] = positions[:, stay]
        if stay == 0:
            positions[:, 1] = hcw.Coast(n, positions[:, 0], velocities[:, 0], spans[:, 0]).position
        first, stay = stay + 1, stay + 1 + leg.spans.shape[-1]
        spans[:, first:stay], positions[:, first + 1 : stay + 1] = leg.spans, leg.points
        coasting[stay] = False
        if leg.site != PARKING:
            spans[:, stay] = fleet.service[vehicle][leg.site]
            finish = spans.sum(axis=1)
    aimed = np.flatnonzero(coasting)[1:]
    velocities[:, aimed] = hcw.departure_velocity(
        n, positions[:, aimed], positions[:, aimed + 1], spans[:, aimed]
    )
    arriving = hcw.Coast(n, positions, velocities, spans).velocity * coasting[:, None]
    impulses = np.zeros_like(velocities)
    impulses[:, 1:] = velocities[:, 1:] - arriving[:, :-1]
    starts = np.zeros_like(spans)
    starts[:, 1:] = spans[:, :-1].cumsum(axis=1)
    return Track(starts, positions, velocities, impulses, coasting, finish)


def delta_v(fleet: Fleet, track: Track, end: Floats) -> Floats:
    """The Δv of all impulses, and of holding until `end`."""
    held = fleet.holding_at(track.positions) * track.spans(end) * ~track.coasting
    total: Floats = (held + length(track.impulses)).sum(axis=1)
    return total


def clearances(fleet: Fleet, track: Track, end: Floats, trim: float = 0.0) -> Floats:
    """A lower bound on each coast's distance from the zones, without the share `trim` at either end."""
    whole = track.positions, track.velocities, track.spans(end)
    position, velocity, spans = (part[:, track.coasting] for part in whole)
    if not trim:
        return fleet.clearance(position, velocity, spans)
    at_start = (position == track.positions[:, :1]).all(axis=-1)
    head = np.where(at_start, 0.0, trim * spans)
    later = hcw.Coast(fleet.rate, position, velocity, head)
    return fleet.clearance(later.position, later.velocity, (1 - trim) * spans - head)


def gaps(fleet: Fleet, one: Track, other: Track, end: Floats) -> tuple[Floats, Floats]:
    """The times at which either servicer begins a stretch, and their spare distance between those."""
    edges = np.sort(np.minimum(np.hstack([one.starts, other.starts[:, 1:], end[:, None]]), end[:, None]))
    spans = np.diff(edges)
    middles, cuts = edges[:, :-1] + spans / 2, fractions(fleet.rate, spans)
    times = edges[:, :-1, None] + spans[..., None] * cuts
    rows, places, bends = np.arange(len(edges))[:, None], [], []
    for track in (one, other):
        stretch = (track.starts[:, None, :] <= middles[..., None]).sum(axis=-1) - 1
        position, velocity = track.positions[rows, stretch], track.velocities[rows, stretch]
        moving = track.coasting[stretch]
        elapsed = (times - track.starts[rows, stretch, None]) * moving[..., None]
        places.append(hcw.Coast(fleet.rate, position[:, :, None], velocity[:, :, None], elapsed).position)
        bends.append(hcw.greatest_acceleration(fleet.rate, position, velocity) * moving)
    sag = (bends[0] + bends[1]) * (spans * cuts[1]) ** 2 / 8
    spare = chord_distance(places[0] - places[1], sag[..., None]) - fleet.separation
    return edges, spare.min(axis=-1)


def assess(fleet: Fleet, schedule: Schedule) -> Assessment:
    """Measure a schedule. A conflict counts by its depth and its length, so that a search can shrink it."""
    mission = fleet.mission
    tracks = [fly(fleet, vehicle, legs) for vehicle, legs in enumerate(schedule)]
    end = np.max([track.finish for track in tracks], axis=0)
    makespan = float(end[0])
    burnt = [float(fleet.burnt(k, delta_v(fleet, track, end))[0]) for k, track in enumerate(tracks)]
    limits = [(makespan, mission.duration), (sum(burnt), fleet.budget), *zip(burnt, fleet.tanks, strict=True)]
    excess = sum(max(used - most, 0.0) / max(used, 1e-30) for used, most in limits)
    depths = np.hstack([-clearances(fleet, track, end) for track in tracks])
    conflict = float((0.1 + depths[~(depths <= ROUNDING)] / fleet.size).sum())
    close = []
    for i, j in combinations(range(fleet.vehicles), 2) if fleet.separation else ():
        edges, spare = gaps(fleet, tracks[i], tracks[j], end)
        if (inside := ~(spare >= -ROUNDING)).any():
            close.append((i, j))
            lasting = np.diff(edges)[inside].sum() / max(makespan, 1.0)
            conflict += float(0.1 + lasting - spare.min() / fleet.separation)
    value = math.fsum(fleet.values[leg.site] for legs in schedule for leg in legs if leg.site != PARKING)
    objective = makespan if mission.minimize == "makespan" else sum(burnt)
    return Assessment(value, objective, makespan, conflict, excess, tuple(close))


def itineraries(fleet: Fleet, schedule: Schedule) -> list[Itinerary]:
    """Each servicer's manoeuvres and visits."""
    result = []
    for vehicle, legs in enumerate(schedule):
        track = fly(fleet, vehicle, legs)
        times, stays = [*track.starts[0].tolist(), math.inf], np.flatnonzero(~track.coasting)
        visits = [
            (fleet.mission.targets[leg.site].name, times[i], times[i] + fleet.service[vehicle][leg.site])
            for leg, i in zip(legs, stays, strict=True)
            if leg.site != PARKING
        ]
        holds = [(times[i], times[i + 1], track.positions[0, i]) for i in stays]
        result.append(Itinerary(list(zip(times, track.impulses[0], strict=False)), holds, visits))
    return result

"""Fly a schedule in closed form: its times, its propellant and its least distances."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.fleet_servicing.plans import Itinerary
from rpo_opt.missions.fleet_servicing.routing import arcs
from rpo_opt.missions.fleet_servicing.routing.scene import PARKING, Leg, Scene, Schedule
from rpo_opt.missions.fleet_servicing.routing.transfers import ROUNDING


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


class Outcome(NamedTuple):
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


def fly(scene: Scene, vehicle: int, legs: tuple[Leg, ...], variants: int = 1) -> Track:
    """The track of a servicer."""
    n, home = scene.rate, scene.sites + vehicle
    count = 1 + sum(leg.spans.shape[-1] + 1 for leg in legs)
    spans, coasting = np.zeros((variants, count)), np.ones(count, bool)
    positions, velocities = np.zeros((2, variants, count, 3))
    positions[:, 0], velocities[:, 0] = scene.positions[home], scene.velocities[home]
    stay, finish = 0, np.zeros(variants)
    for leg in legs:
        spans[:, stay] += leg.wait
        drifted = (
            arcs.position_after(n, positions[:, 0], velocities[:, 0], spans[:, 0]) if stay == 0 else None
        )
        positions[:, stay + 1] = positions[:, stay] if drifted is None else drifted
        first, stay = stay + 1, stay + 1 + leg.spans.shape[-1]
        spans[:, first:stay], positions[:, first + 1 : stay + 1] = leg.spans, leg.points
        coasting[stay] = False
        if leg.site != PARKING:
            spans[:, stay] = scene.service[vehicle][leg.site]
            finish = spans.sum(axis=1)
    aimed = np.flatnonzero(coasting)[1:]
    velocities[:, aimed] = arcs.aim(n, positions[:, aimed], positions[:, aimed + 1], spans[:, aimed])
    arriving = arcs.velocity_after(n, positions, velocities, spans) * coasting[:, None]
    impulses = np.zeros_like(velocities)
    impulses[:, 1:] = velocities[:, 1:] - arriving[:, :-1]
    starts = np.zeros_like(spans)
    starts[:, 1:] = spans[:, :-1].cumsum(axis=1)
    return Track(starts, positions, velocities, impulses, coasting, finish)


def delta_v(scene: Scene, track: Track, end: Floats) -> Floats:
    """The Δv of all impulses, and of holding until `end`."""
    held = scene.holding_at(track.positions) * track.spans(end) * ~track.coasting
    total: Floats = (held + arcs.length(track.impulses)).sum(axis=1)
    return total


def clearances(scene: Scene, track: Track, end: Floats, trim: float = 0.0) -> Floats:
    """A lower bound on each coast's distance from the zones, without the share `trim` at either end."""
    whole = track.positions, track.velocities, track.spans(end)
    position, velocity, spans = (part[:, track.coasting] for part in whole)
    if not trim:
        return scene.clearance(position, velocity, spans)
    at_start = (position == track.positions[:, :1]).all(axis=-1)
    head = (scene.rate, position, velocity, np.where(at_start, 0.0, trim * spans))
    return scene.clearance(
        arcs.position_after(*head), arcs.velocity_after(*head), (1 - trim) * spans - head[3]
    )


def gaps(scene: Scene, one: Track, other: Track, end: Floats) -> tuple[Floats, Floats]:
    """The times at which either servicer begins a stretch, and their spare distance between those."""
    edges = np.sort(np.minimum(np.hstack([one.starts, other.starts[:, 1:], end[:, None]]), end[:, None]))
    spans = np.diff(edges)
    middles, cuts = edges[:, :-1] + spans / 2, arcs.fractions(scene.rate, spans)
    times = edges[:, :-1, None] + spans[..., None] * cuts
    rows, places, bends = np.arange(len(edges))[:, None], [], []
    for track in (one, other):
        stretch = (track.starts[:, None, :] <= middles[..., None]).sum(axis=-1) - 1
        position, velocity = track.positions[rows, stretch], track.velocities[rows, stretch]
        moving = track.coasting[stretch]
        elapsed = (times - track.starts[rows, stretch, None]) * moving[..., None]
        places.append(arcs.position_after(scene.rate, position[:, :, None], velocity[:, :, None], elapsed))
        bends.append(arcs.greatest_acceleration(scene.rate, position, velocity) * moving)
    sag = (bends[0] + bends[1]) * (spans * cuts[1]) ** 2 / 8
    spare = arcs.ellipsoid_clearance(np.full(3, scene.separation), places[0] - places[1], sag[..., None])
    return edges, spare.min(axis=-1)


def assess(scene: Scene, schedule: Schedule) -> Outcome:
    """Measure a schedule. A conflict counts by its depth and its length, so that a search can shrink it."""
    mission = scene.mission
    tracks = [fly(scene, vehicle, legs) for vehicle, legs in enumerate(schedule)]
    end = np.max([track.finish for track in tracks], axis=0)
    makespan = float(end[0])
    burnt = [float(scene.burnt(k, delta_v(scene, track, end))[0]) for k, track in enumerate(tracks)]
    limits = [(makespan, mission.duration), (sum(burnt), scene.budget), *zip(burnt, scene.tanks, strict=True)]
    excess = sum(max(used - most, 0.0) / max(used, 1e-30) for used, most in limits)
    depths = np.hstack([-clearances(scene, track, end) for track in tracks])
    conflict = float((0.1 + depths[~(depths <= ROUNDING)] / scene.size).sum())
    close = []
    for i, j in combinations(range(scene.vehicles), 2) if scene.separation else ():
        edges, spare = gaps(scene, tracks[i], tracks[j], end)
        if (inside := ~(spare >= -ROUNDING)).any():
            close.append((i, j))
            lasting = np.diff(edges)[inside].sum() / max(makespan, 1.0)
            conflict += float(0.1 + lasting - spare.min() / scene.separation)
    value = math.fsum(scene.values[leg.site] for legs in schedule for leg in legs if leg.site != PARKING)
    objective = makespan if mission.minimize == "makespan" else sum(burnt)
    return Outcome(value, objective, makespan, conflict, excess, tuple(close))


def itineraries(scene: Scene, schedule: Schedule) -> list[Itinerary]:
    """Each servicer's manoeuvres and visits."""
    result = []
    for vehicle, legs in enumerate(schedule):
        track = fly(scene, vehicle, legs)
        times, stays = [*track.starts[0].tolist(), math.inf], np.flatnonzero(~track.coasting)
        visits = [
            (scene.mission.targets[leg.site].name, times[i], times[i] + scene.service[vehicle][leg.site])
            for leg, i in zip(legs, stays, strict=True)
            if leg.site != PARKING
        ]
        holds = [(times[i], times[i + 1], track.positions[0, i]) for i in stays]
        result.append(Itinerary(list(zip(times, track.impulses[0], strict=False)), holds, visits))
    return result

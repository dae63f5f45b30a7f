"""Fly a schedule in closed form: its times, its propellant and its least distances."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.dynamics import hcw
from rpo_opt.geometry.clearance import chord_distance
from rpo_opt.missions.fleet_servicing.plans import Itinerary
from rpo_opt.missions.fleet_servicing.routing.fleet import FAR, ROUNDING, Chords, Fleet, RouteLeg, Schedule


class ServicerTrack(NamedTuple):
    """One servicer's stretches, by variant and stretch. The first is a drift, and the last never ends.

    `finish` is when its last service ends, and `safe_drift` how long after the plan's end it must stay clear.
    """

    starts: Floats
    positions: Floats
    velocities: Floats
    impulses: Floats
    coasting: np.ndarray
    finish: Floats
    safe_drift: Floats

    @property
    def released(self) -> bool:
        """Whether its last leg leaves it adrift."""
        return len(self.coasting) > 1 and bool(self.coasting[-1])

    def spans(self, end: Floats) -> Floats:
        """How long each stretch lasts, if time stops at `end`."""
        return np.diff(np.minimum(self.starts, end[:, None]), append=end[:, None])

    def position_at(self, rate: float, stretch: int, elapsed: Floats) -> Floats:
        """Where the first variant is, so long into a coast."""
        return hcw.Coast(rate, self.positions[0, stretch], self.velocities[0, stretch], elapsed).position

    def tail(self, count: int) -> "ServicerTrack":
        """The last few stretches."""
        starts, positions, velocities, impulses = (part[:, -count:] for part in self[:4])
        return ServicerTrack(starts, positions, velocities, impulses, self.coasting[-count:], *self[5:])

    def between(self, start: float, end: float) -> "ServicerTrack":
        """The stretches that the first variant flies between two times, and one more on either side."""
        first, last = self.starts[0].searchsorted([start, end], "right")
        kept = slice(max(first - 2, 0), last + 1)
        starts, positions, velocities, impulses = (part[:, kept] for part in self[:4])
        return ServicerTrack(starts, positions, velocities, impulses, self.coasting[kept], *self[5:])

    @property
    def unchanged(self) -> "ServicerTrack":
        """The first variant alone."""
        starts, positions, velocities, impulses = (part[:1] for part in self[:4])
        return ServicerTrack(starts, positions, velocities, impulses, *self[4:])

    @staticmethod
    def stacked(tracks: Sequence["ServicerTrack"], since: float) -> "ServicerTrack":
        """Several tracks from a time on, as the variants of one. Short ones repeat their last stretch."""
        firsts = [int(track.starts[0].searchsorted(since, "right")) - 1 for track in tracks]
        steps = np.arange(
            max(len(track.coasting) - first for track, first in zip(tracks, firsts, strict=True))
        )
        sizes = np.array([len(track.coasting) for track in tracks])[:, None]
        kept = np.minimum(np.add.outer(firsts, steps), sizes - 1) + sizes.cumsum()[:, None] - sizes
        starts, positions, velocities, impulses = (
            np.concatenate([track[part][0] for track in tracks])[kept] for part in range(4)
        )
        coasting, finish, drift = (np.concatenate([track[part] for track in tracks]) for part in (4, 5, 6))
        return ServicerTrack(starts, positions, velocities, impulses, coasting[kept], finish, drift)


class Assessment(NamedTuple):
    """What a schedule achieves. `conflict` and `excess` are zero if it may be flown.

    `usage` is the greatest share of a tank or of the budget, and `close` lists the pairs that come too close.
    `adrift` counts the servicers that are left to drift into a zone, which the mission may allow.
    """

    value: float
    objective: float
    makespan: float
    usage: float
    conflict: float
    excess: float
    close: tuple[tuple[int, int], ...]
    adrift: int

    @property
    def sound(self) -> bool:
        """Whether every constraint holds."""
        return self.conflict == 0 and self.excess == 0

    @property
    def rank(self) -> tuple[float, int, float]:
        """Less is better."""
        return -self.value, self.adrift, self.objective


def fly(fleet: Fleet, vehicle: int, legs: tuple[RouteLeg, ...], variants: int = 1) -> ServicerTrack:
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
        coasting[stay] = leg.release is not None
        if leg.release is not None:
            velocities[:, stay] = leg.release
        if leg.site >= 0:
            spans[:, stay] = fleet.service[vehicle][leg.site]
            finish = spans.sum(axis=1)
    aimed = 1 + np.flatnonzero(coasting[1:-1])
    velocities[:, aimed] = hcw.departure_velocity(
        n, positions[:, aimed], positions[:, aimed + 1], spans[:, aimed]
    )
    arriving = hcw.Coast(n, positions, velocities, spans).velocity * coasting[:, None]
    impulses = np.zeros_like(velocities)
    impulses[:, 1:] = velocities[:, 1:] - arriving[:, :-1]
    starts = np.zeros_like(spans)
    starts[:, 1:] = spans[:, :-1].cumsum(axis=1)
    drift = (fleet.wanted_drifts if legs and coasting[-1] else fleet.safe_drifts)[vehicle]
    return ServicerTrack(starts, positions, velocities, impulses, coasting, finish, np.array([drift]))


def plan_end(tracks: Sequence[ServicerTrack], makespan: Floats) -> Floats:
    """When the last service is over, and the last servicer that leaves has done so."""
    return np.asarray(
        np.max([makespan, *(track.starts[:, -1] for track in tracks if track.released)], axis=0)
    )


def delta_v(fleet: Fleet, track: ServicerTrack, end: Floats) -> Floats:
    """The Δv of all impulses, and of holding until `end`."""
    held = fleet.holding_at(track.positions) * track.spans(end) * ~track.coasting
    total: Floats = (held + length(track.impulses)).sum(axis=1)
    return total


def clearances(fleet: Fleet, track: ServicerTrack, end: Floats) -> Floats:
    """A lower bound on each coast's distance from the zones."""
    if not track.coasting.any():
        return np.full((len(end), 1), FAR)
    whole = track.positions, track.velocities, track.spans(end + track.safe_drift)
    return fleet.clearance(*(part[:, track.coasting] for part in whole))


def left_adrift(fleet: Fleet, vehicle: int, track: ServicerTrack, end: Floats) -> bool:
    """Whether a servicer that has not left may enter a zone, once the plan ends and it is let go."""
    span = fleet.wanted_drifts[vehicle] + end * track.coasting[-1]
    return (
        not track.released
        and not fleet.clearance(track.positions[0, -1:], track.velocities[0, -1:], span)[0] >= -ROUNDING
    )


def speed_margins(fleet: Fleet, track: ServicerTrack, end: Floats) -> Floats:
    """The fleet's margins (variants, any number) on `max_speed` and `max_arrival_impulse`."""
    margins = [np.full((len(end), 1), FAR)]
    if fleet.mission.max_speed and track.coasting.any():
        whole = track.positions, track.velocities, track.spans(end)
        margins.append(fleet.speed_margin(*(part[:, track.coasting] for part in whole)))
    if fleet.mission.max_arrival_impulse:
        stops = 1 + np.flatnonzero(~track.coasting[1:])
        firsts, arrivals = np.append(0, stops)[:-1] + 1, track.starts[:, stops]
        shares = (arrivals - track.starts[:, stops - 1]) / (arrivals - track.starts[:, firsts])
        margins.append(fleet.arrival_margins(length(track.impulses[:, stops]), shares).reshape(len(end), -1))
    return np.hstack(margins)


def gaps(
    fleet: Fleet, one: ServicerTrack, other: ServicerTrack, end: Floats, since: float = 0.0
) -> tuple[Floats, Floats]:
    """The times at which either servicer begins a stretch, and their spare distance between those."""
    rows = np.arange(max(len(one.starts), len(other.starts)))[:, None]
    end = np.broadcast_to(end + np.minimum(one.safe_drift, other.safe_drift), len(rows))[:, None]
    starts = [np.broadcast_to(each.starts, (len(rows), each.starts.shape[1])) for each in (one, other)]
    edges = np.sort(np.hstack([*starts, end]).clip(since, end))[:, 1:]
    middles, states, bends, moves = (edges[:, :-1] + edges[:, 1:]) / 2, [], [], []
    for track in (one, other):
        at = rows % len(track.starts), (track.starts[:, None, :] <= middles[..., None]).sum(axis=-1) - 1
        moving = np.broadcast_to(track.coasting, track.starts.shape)[at]
        position, velocity = track.positions[at], track.velocities[at]
        states.append((position, velocity, edges[:, :-1] - track.starts[at], moving))
        bends.append(hcw.greatest_acceleration(fleet.rate, position, velocity) * moving)
        moves.append(moving)
    chords = Chords(fleet.rate, np.diff(edges) * (moves[0] | moves[1]))
    places = []
    for state in states:
        position, velocity, elapsed, moving = (part[:, chords.coasts] for part in state)
        places.append(hcw.Coast(fleet.rate, position, velocity, (elapsed + chords.times) * moving).position)
    distances = chord_distance(places[0] - places[1], chords.sag(bends[0] + bends[1]))
    return edges, chords.least(distances) - fleet.separation


def assess(fleet: Fleet, schedule: Schedule) -> Assessment:
    """Measure a schedule. A conflict counts by its depth and its length, so that a search can shrink it."""
    mission = fleet.mission
    tracks = [fly(fleet, vehicle, legs) for vehicle, legs in enumerate(schedule)]
    finish = np.max([track.finish for track in tracks], axis=0)
    makespan, end = float(finish[0]), plan_end(tracks, finish)
    burnt = [float(fleet.burnt(k, delta_v(fleet, track, end))[0]) for k, track in enumerate(tracks)]
    loads = [(sum(burnt), fleet.budget), *zip(burnt, fleet.tanks, strict=True)]
    usage = max(used / max(most, 1e-30) for used, most in loads)
    excess = sum(
        max(used - most, 0.0) / max(used, 1e-30) for used, most in [(end[0], mission.duration), *loads]
    )
    depths = -np.hstack(
        [check(fleet, track, end) for track in tracks for check in (clearances, speed_margins)]
    )
    conflict = float((0.1 + depths[~(depths <= ROUNDING)] / fleet.size).sum())
    close = []
    for i, j in combinations(range(fleet.vehicles), 2) if fleet.separation else ():
        edges, spare = gaps(fleet, tracks[i], tracks[j], end)
        if (inside := ~(spare >= -ROUNDING)).any():
            close.append((i, j))
            lasting = np.diff(edges)[inside].sum() / max(makespan, 1.0)
            conflict += float(0.1 + lasting - spare.min() / fleet.separation)
    value = math.fsum(fleet.values[leg.site] for legs in schedule for leg in legs if leg.site >= 0)
    objective = makespan if mission.minimize == "makespan" else sum(burnt)
    adrift = sum(left_adrift(fleet, k, tracks[k], end) for k in fleet.optional)
    return Assessment(value, objective, makespan, usage, conflict, excess, tuple(close), adrift)


def itineraries(fleet: Fleet, schedule: Schedule) -> list[Itinerary]:
    """Each servicer's manoeuvres and visits."""
    result = []
    for vehicle, legs in enumerate(schedule):
        track = fly(fleet, vehicle, legs)
        times, stays = [*track.starts[0].tolist(), math.inf], np.flatnonzero(~track.coasting)
        visits = [
            (fleet.mission.targets[leg.site].name, times[i], times[i] + fleet.service[vehicle][leg.site])
            for leg, i in zip(legs, stays, strict=False)
            if leg.site >= 0
        ]
        holds = [(times[i], times[i + 1], track.positions[0, i]) for i in stays]
        result.append(
            Itinerary(
                list(zip(times, track.impulses[0], strict=False)),
                holds,
                visits,
                times[-2] if track.released else None,
            )
        )
    return result

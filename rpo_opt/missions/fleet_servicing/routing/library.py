"""A library of transfers that are safe at every instant, between all places and for a ladder of times.

A transfer is one coast, or three that are joined by impulses at two via points. The via points come from an
evolution strategy that runs on all pairs of places at once, and starts each rung from the rung below.
"""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.dynamics import hcw
from rpo_opt.missions.fleet_servicing.routing.fleet import Fleet, RouteLeg
from rpo_opt.solvers.watch import Watch

RUNGS = 15
# A flight lasts at most this many orbits. Longer gaps are spent holding.
LONGEST = 0.95
# The shares of a first leg's time that may be spent adrift before the first impulse.
DRIFTS = (0.0, 0.5, 0.8)
AZIMUTHS = 8
BULGES = (0.15, 0.4, 0.8, 1.5)
STEPS = (0.15, 0.08, 0.04, 0.02)
OFFSPRING = 5
BATCH = 256
# With more sites than this, each is joined only to so many of its nearest.
NEIGHBOURS = 24
# Depths in metres that are only rounding.
ROUNDING = 1e-9
_UNSAFE = 1e9


class Library(NamedTuple):
    """Transfers by place left, site reached and rung. `delta_v` is infinite where none is known.

    A shape has a row for each of the three coasts: its end, and the logarithm of its share of the flight.
    """

    times: Floats
    delta_v: Floats
    waits: Floats
    shapes: Floats
    direct: np.ndarray

    def leg(self, place: int, site: int, rung: int, time: float | None = None) -> RouteLeg:
        """A transfer, or its shape stretched to another time, when it may no longer be safe."""
        key = place, site, rung
        stretch = 1.0 if time is None else time / self.times[rung]
        shape = self.shapes[key][-1:] if self.direct[key] else self.shapes[key]
        spans = _shares(shape) * (self.times[rung] - self.waits[key])
        return RouteLeg(site, self.waits[key] * stretch, spans * stretch, shape[:, :3])


class _Ends(NamedTuple):
    start: Floats
    velocity: Floats
    goal: Floats
    time: Floats

    def only(self, rows: np.ndarray) -> "_Ends":
        return _Ends(*(part[rows] for part in self))


def survey(fleet: Fleet, watch: Watch) -> Library:
    """The transfers for every step that some servicer may take; fewer if the watch stops."""
    times, rng = _ladder(fleet), np.random.default_rng(watch.seed)
    size = (len(fleet.positions), fleet.sites, len(times))
    library = Library(
        times, np.full(size, np.inf), np.zeros(size), np.zeros((*size, 3, 4)), np.ones(size, bool)
    )
    rows = [(i, j, share) for i, j in _pairs(fleet) for share in (DRIFTS if i >= fleet.sites else DRIFTS[:1])]
    for first in range(0, len(rows), BATCH):
        places, sites, drifts = map(np.array, zip(*rows[first : first + BATCH], strict=True))
        start, velocity = fleet.positions[places], fleet.velocities[places]
        shapes = None
        for rung, time in enumerate(times):
            if watch.stopped:
                return library
            drift = (start, velocity, drifts * time)
            moved = hcw.Coast(fleet.rate, *drift)
            ends = _Ends(moved.position, moved.velocity, fleet.positions[sites], (1 - drifts) * time)
            costs, shapes, direct = _cheapest(fleet, ends, shapes, rng)
            safe = (costs < _UNSAFE) & (fleet.clearance(*drift) >= -ROUNDING)
            for row in np.flatnonzero(safe):
                if costs[row] < library.delta_v[key := (places[row], sites[row], rung)]:
                    library.delta_v[key], library.waits[key] = costs[row], drifts[row] * time
                    library.shapes[key], library.direct[key] = shapes[row], direct[row]
    return library


def _pairs(fleet: Fleet) -> list[tuple[int, int]]:
    pairs = set()
    for vehicle, able in enumerate(fleet.able):
        pairs |= {(fleet.sites + vehicle, j) for j in able}
        for i in able:
            order = np.argsort(length(fleet.positions[able] - fleet.positions[i]), kind="stable")
            pairs |= {(i, able[near]) for near in order[: NEIGHBOURS + 1] if able[near] != i}
    return sorted(pairs)


def _ladder(fleet: Fleet) -> Floats:
    """From a hop that would take most of a tank, to the longest flight that leaves time for a service."""
    mission = fleet.mission
    quickest = min(min(row) for row in fleet.service)
    spare = max(mission.duration - quickest, 1e-3 * mission.duration)
    longest = min(spare, LONGEST * mission.orbit.period)
    shortest = 0.5 * fleet.size / max(*fleet.reach, 1e-12)
    if mission.minimize == "propellant":
        shortest = max(shortest, min(spare, quickest) / (20 * fleet.sites))
    return np.geomspace(min(max(shortest, 1e-5 * longest), longest / 30), longest, RUNGS)


def _cheapest(
    fleet: Fleet, ends: _Ends, before: Floats | None, rng: np.random.Generator
) -> tuple[Floats, Floats, np.ndarray]:
    """The cost of each transfer, its best detour, and whether the direct coast beats that."""
    detours = _bulges(fleet, ends)
    straight = _costs(fleet, ends, detours[:, :1, -1:])[:, 0]
    shapes = detours[:, 0].copy() if before is None else before.copy()
    shapes[:, -1, :3] = ends.goal
    costs = np.full(len(shapes), np.inf)
    # On a short flight nothing beats a direct coast that is clear.
    curved = fleet.rate * ends.time > 1
    rows = np.flatnonzero((straight >= _UNSAFE) | curved)

    def challenge(rows: np.ndarray, rivals: Floats) -> None:
        if len(rows):
            scores = _costs(fleet, ends.only(rows), rivals)
            wins = scores.min(axis=1) < costs[rows]
            costs[rows[wins]] = scores.min(axis=1)[wins]
            shapes[rows[wins]] = rivals[wins, scores.argmin(axis=1)[wins]]

    challenge(rows, shapes[rows, None])
    afresh = rows if before is None else rows[(costs[rows] >= _UNSAFE) | curved[rows]]
    challenge(afresh, detours[afresh])
    chords = length(ends.goal - ends.start)[rows, None, None, None]
    for step in STEPS:
        noise = step * rng.standard_normal((len(rows), OFFSPRING, 3, 4))
        noise[..., :3] *= chords / 2
        noise[..., -1, :3] = 0
        challenge(rows, shapes[rows, None] + noise)
    return np.minimum(costs, straight), shapes, straight <= costs


def _bulges(fleet: Fleet, ends: _Ends) -> Floats:
    """Shapes (transfers, variants, 3, 4) that swing out to every side of the straight line."""
    chord = ends.goal - ends.start
    span = length(chord)[:, None] + 1e-9 * fleet.size
    side = np.cross(chord, np.eye(3)[np.abs(chord).argmin(axis=1)])
    side *= span / (length(side)[:, None] + 1e-30)
    other = np.cross(chord, side) / span
    angles = np.arange(AZIMUTHS)[:, None, None] * math.tau / AZIMUTHS
    ring = np.cos(angles) * side + np.sin(angles) * other
    offsets = np.concatenate([bulge * ring for bulge in BULGES])
    # The widest detours rise steeply, to clear a flat face.
    along = np.repeat([0.3 if bulge < 0.5 else 0.0 for bulge in BULGES], AZIMUTHS)[:, None, None] * chord
    corners = np.broadcast_arrays(
        ends.start, ends.start + along + offsets, ends.goal - along + offsets, ends.goal
    )
    points = np.stack(corners, axis=2).swapaxes(0, 1)
    shares = np.log(length(np.diff(points, axis=2)) / span[..., None] + 1e-3)
    return np.concatenate([points[:, :, 1:], shares[..., None]], axis=-1)


def _shares(shapes: Floats) -> Floats:
    weights = np.exp(shapes[..., 3])
    shares: Floats = weights / weights.sum(axis=-1, keepdims=True)
    return shares


def _costs(fleet: Fleet, ends: _Ends, shapes: Floats) -> Floats:
    """The Δv of shapes (transfers, variants, coasts, 4). Unsafe ones rank last, by their depth."""
    goals, spans = shapes[..., :3], _shares(shapes) * ends.time[:, None, None]
    first = goals[:, :, :1].shape
    starts = np.concatenate([np.broadcast_to(ends.start[:, None, None], first), goals[:, :, :-1]], axis=2)
    leaving = hcw.departure_velocity(fleet.rate, starts, goals, spans)
    arriving = hcw.Coast(fleet.rate, starts, leaving, spans).velocity
    before = np.concatenate([np.broadcast_to(ends.velocity[:, None, None], first), arriving], axis=2)
    delta_v = length(np.concatenate([leaving, np.zeros(first)], axis=2) - before).sum(axis=-1)
    clearance = fleet.clearance(starts, leaving, spans).min(axis=-1)
    costs: Floats = np.where(clearance >= -ROUNDING, delta_v, _UNSAFE * (1 - clearance))
    return costs

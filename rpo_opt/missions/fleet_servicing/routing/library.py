"""A library of transfers that are safe at every instant, between places and for a ladder of flight times.

A transfer is one coast, or three that are joined by impulses at two via points. The via points come from an
evolution strategy that runs on many pairs of places at once, and starts each rung from the rung below.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import cdist

from rpo_opt.core.arrays import Flags, Floats, Ints, length
from rpo_opt.dynamics import hcw
from rpo_opt.missions.fleet_servicing.routing.fleet import BRAKING_SHARE, ROUNDING, Fleet, RouteLeg
from rpo_opt.solvers.watch import Watch

# Rungs are measured in radians of the orbit. Up to SMOOTH, short of the first singular time, the cost changes
# smoothly, and is interpolated at FINER points to a rung. The rungs there grow by a ratio, which is smaller
# if a limit on speed cuts the cost off.
SMOOTH, FINER = 2.6, 6
RATIO, RATIO_UNDER_LIMITS = 1.7, 1.25
# Beyond it, each rung holds the best of SCANS direct coasts since the rung below. Detours end at one orbit.
SLOW_RUNGS = (3.0, 3.6, 4.2, 4.8, 5.4, 6.0, *(math.tau * np.r_[1.25:5.3:0.5, 6.25, 8.25, 12.25, 16.25]))
SCANS, SCANS_CHECKED = 48, 6
# The orbits of coasting that one survey may check on the slow rungs, from starts and again from sites.
QUICK_ORBITS, THOROUGH_ORBITS = 1500, 20_000
# The shares of a first leg's time that may be spent adrift before the first impulse.
DRIFTS = (0.0, 0.5, 0.8)
# First guesses at a detour swing out on so many sides, by these shares of the distance.
AZIMUTHS, BULGES = 8, (0.15, 0.4, 0.8, 1.5)
# The evolution strategy's step sizes, and its trials at each.
STEPS, OFFSPRING = (0.15, 0.08, 0.04, 0.02), 6
# Below this many radians the orbit hardly bends a path, so one shape serves several rungs. New shapes are
# then sought only on every few.
STRAIGHT, SEEKING = 0.5, 4
BATCH = 512
# A place is joined to its nearest sites: so many that there are about this many pairs, and at least a few.
QUICK_PAIRS, THOROUGH_PAIRS, FEWEST_NEIGHBOURS = 500, 1200, 7
# The library is the same for every seed.
SEED = 0
_UNSAFE = 1e9


class Library:
    """Transfers by place left, goal and rung. `delta_v` is infinite where none is known.

    `times` holds the rungs, and `durations` the time that each transfer takes, which is no greater. A shape
    has a row for each of the three coasts: its end, and the logarithm of its share of the flight.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.times = _ladder(fleet)
        self.smooth = int((fleet.rate * self.times <= SMOOTH * (1 + 1e-9)).sum())
        size = (len(fleet.positions), len(fleet.goals), len(self.times))
        self.delta_v, self.durations = np.full(size, np.inf), np.zeros(size) + self.times
        self.waits, self.shapes, self.direct = np.zeros(size), np.zeros((*size, 3, 4)), np.ones(size, bool)
        # The rung of each option, as a fraction where it lies between two.
        self.levels = np.r_[np.arange(FINER * (self.smooth - 1)) / FINER, self.smooth - 1 : len(self.times)]

    def options(self, places: Ints | int, goals: Ints | int) -> tuple[Floats, Floats]:
        """The time and the Δv at each of `levels`. Between rungs, both are interpolated as powers."""
        below, above = np.floor(self.levels).astype(int), np.ceil(self.levels).astype(int)
        share = self.levels - below
        times, costs = (
            table[..., below] ** (1 - share) * table[..., above] ** share
            for table in (self.durations[places, goals], np.maximum(self.delta_v[places, goals], 1e-15))
        )
        return times, costs

    def leg(self, place: int, goal: int, rung: int, time: float | None = None) -> RouteLeg:
        """A transfer, or its shape stretched to another time, when it may no longer be safe."""
        key = place, goal, rung
        stretch = 1.0 if time is None else time / self.durations[key]
        shape = self.shapes[key][-1:] if self.direct[key] else self.shapes[key]
        spans = _shares(shape) * (self.durations[key] - self.waits[key])
        return RouteLeg(goal, self.waits[key] * stretch, spans * stretch, shape[:, :3].copy())


class _Ends(NamedTuple):
    """The two states and the flight time of each of many transfers."""

    start: Floats
    velocity: Floats
    goal: Floats
    goal_velocity: Floats
    time: Floats

    def only(self, rows: Ints | Flags) -> "_Ends":
        return _Ends(*(part[rows] for part in self))


def survey(
    fleet: Fleet,
    watch: Watch,
    library: Library | None = None,
    *,
    quick: bool = False,
    longest: float = math.inf,
) -> Library:
    """Fill or improve a library, with flights of up to about `longest` seconds; fewer if the watch stops.

    A `quick` survey joins fewer places, and takes the first safe detour as it is.
    """
    library, rng = library or Library(fleet), np.random.default_rng(SEED)
    pairs = _pairs(fleet, QUICK_PAIRS if quick else THOROUGH_PAIRS)
    outer = [(i, j) for i, j in pairs if max(i, j) >= fleet.sites]
    drifts = DRIFTS[: 1 if quick else None]
    groups = (
        [(i, j, share) for i, j in outer for share in (drifts if i >= fleet.sites else DRIFTS[:1])],
        [(i, j, 0.0) for i, j in pairs if max(i, j) < fleet.sites],
    )
    orbits = (
        np.cumsum(library.times * (np.arange(len(library.times)) >= library.smooth)) * fleet.rate / math.tau
    )
    for rows in groups:
        affordable = int((orbits * len(rows) <= (QUICK_ORBITS if quick else THOROUGH_ORBITS)).sum())
        rungs = min(affordable, int(library.times.searchsorted(longest)) + 1)
        for first in range(0, len(rows), BATCH):
            _climb(fleet, library, rows[first : first + BATCH], rungs, None if quick else rng, watch)
    return library


def _climb(
    fleet: Fleet,
    library: Library,
    rows: list[tuple[int, int, float]],
    rungs: int,
    rng: np.random.Generator | None,
    watch: Watch,
) -> None:
    """Find transfers rung by rung, for rows of a place, a goal and the share of the time spent adrift."""
    places, goals, drifts = map(np.array, zip(*rows, strict=True))
    start, velocity, shapes = fleet.positions[places], fleet.velocities[places], None
    limited = fleet.mission.max_speed is not None or fleet.mission.max_arrival_impulse is not None
    for rung, time in enumerate(library.times[:rungs]):
        if watch.stopped:
            return
        waits = drifts * time
        moved = hcw.Coast(fleet.rate, start, velocity, waits)
        ends = _Ends(
            moved.position, moved.velocity, fleet.goals[goals, :3], fleet.goals[goals, 3:], time - waits
        )
        window = 0.0 if rung < library.smooth else min(time - library.times[rung - 1], math.tau / fleet.rate)
        costs, flights = _direct(fleet, ends, window)
        direct = np.ones(len(costs), bool)
        if shapes is None or fleet.rate * time < math.tau:
            # On a short flight nothing beats a direct coast that is clear.
            wanted = (costs >= _UNSAFE) | (rng is not None and fleet.rate * ends.time > 1)
            seeking = rung % SEEKING == 0 or fleet.rate * time > STRAIGHT or limited
            bent, shapes = _detours(fleet, ends, np.flatnonzero(wanted), shapes, rng, seeking)
            direct = costs <= bent
            costs, flights = np.minimum(costs, bent), np.where(direct, flights, ends.time)
        if drifts.any():
            costs[fleet.margins(start, velocity, waits) < -ROUNDING] = np.inf
        # Where rows share a place and a goal, the cheapest is written last.
        order = np.argsort(-costs)
        won = order[(costs < np.minimum(library.delta_v[places, goals, rung], _UNSAFE))[order]]
        key = places[won], goals[won], rung
        library.delta_v[key], library.direct[key], library.shapes[key] = costs[won], direct[won], shapes[won]
        library.waits[key], library.durations[key] = waits[won], (waits + flights)[won]


def _pairs(fleet: Fleet, count: int) -> list[tuple[int, int]]:
    """The places and goals to join: near neighbours, and a spanning tree so that no site is cut off."""
    most, pairs = max(count // fleet.sites, FEWEST_NEIGHBOURS), set()
    for vehicle, sites in enumerate(fleet.able):
        able, home = np.array(sites, int), fleet.sites + vehicle
        points = fleet.positions[able]
        pairs |= {
            (home, j) for j in able[length(points - fleet.positions[home]).argsort()[: 2 * most]].tolist()
        }
        if fleet.mission.vehicles[vehicle].end:
            nearest = able[length(points - fleet.goals[home, :3]).argsort()[: 2 * most]]
            pairs |= {(i, home) for i in (home, *nearest.tolist())}
        if len(able) > 1:
            apart = cdist(points, points)
            # SciPy reads a distance of zero as no link.
            linked = minimum_spanning_tree(apart + 1).toarray() > 0
            np.put_along_axis(linked, apart.argsort(axis=1, kind="stable")[:, : most + 1], True, axis=1)
            pairs |= {(i, j) for i, j in able[np.argwhere(linked | linked.T)].tolist() if i != j}
    return sorted(pairs)


def _ladder(fleet: Fleet) -> Floats:
    """From a hop that would take most of a tank, to the longest flight that leaves time for a service.

    The rungs stand at fixed angles of the orbit, so a looser mission has those of a tighter one.
    """
    mission = fleet.mission
    quickest = min(min(row) for row in fleet.service)
    spare = max(mission.duration - quickest, 1e-3 * mission.duration)
    longest = min(spare, SLOW_RUNGS[-1] / fleet.rate)
    hop, legs = 0.5 * fleet.size / math.sqrt(fleet.sites), math.ceil(fleet.sites / fleet.vehicles)
    shortest = hop / max(min(max(fleet.reach) / math.sqrt(legs), 2 * (mission.max_speed or math.inf)), 1e-12)
    if mission.minimize == "propellant":
        shortest = max(shortest, min(spare, quickest) / (20 * fleet.sites))
    smooth = min(longest, SMOOTH / fleet.rate)
    shortest = min(max(shortest, 1e-5 * smooth), smooth / 30)
    ratio = RATIO_UNDER_LIMITS if mission.max_speed or mission.max_arrival_impulse else RATIO
    steps = np.arange(math.ceil(math.log(SMOOTH / (fleet.rate * shortest), ratio)), -1, -1)
    times = np.r_[SMOOTH / ratio**steps, SLOW_RUNGS] / fleet.rate
    return np.append(times[times < longest * (1 - 1e-6)], longest)


def _direct(fleet: Fleet, ends: _Ends, window: float) -> tuple[Floats, Floats]:
    """The cost and the time of the best direct coast, which may be shorter than `ends.time` by `window`."""
    rows = np.arange(len(ends.time))
    cuts = np.linspace(0, 1, SCANS if window else 1, endpoint=False)
    times = ends.time[:, None] - np.minimum(window, ends.time)[:, None] * cuts
    shapes = np.zeros((*times.shape, 1, 4))
    shapes[..., 0, :3] = ends.goal[:, None]
    costs, best = _best_of(fleet, ends, shapes, times, np.full(len(rows), np.inf), SCANS_CHECKED)
    return costs, times[rows, best]


def _detours(
    fleet: Fleet,
    ends: _Ends,
    rows: Ints,
    before: Floats | None,
    rng: np.random.Generator | None,
    seeking: bool,
) -> tuple[Floats, Floats]:
    """The cost and the shape of a detour for each of `rows`, starting from the shapes of the rung below."""
    shapes = _guesses(fleet, ends)[:, 0].copy() if before is None else before.copy()
    costs = np.full(len(shapes), np.inf)

    def keep_best(rows: Ints, rivals: Floats) -> None:
        if len(rows):
            scores, best = _best_of(fleet, ends.only(rows), rivals, ends.time[rows, None], costs[rows])
            wins = scores < costs[rows]
            costs[rows[wins]], shapes[rows[wins]] = scores[wins], rivals[wins, best[wins]]

    keep_best(rows, shapes[rows, None])
    if not seeking:
        return costs, shapes
    # The orbit bends a slow flight enough to favour another side.
    stale = before is None or (rng is not None and fleet.rate * ends.time[rows] > 1)
    afresh = rows[(costs[rows] >= _UNSAFE) | stale]
    keep_best(afresh, _guesses(fleet, ends.only(afresh)))
    if rng is not None:
        chords = length(ends.goal - ends.start)[rows, None, None, None]
        for step in STEPS:
            noise = step * rng.standard_normal((len(rows), OFFSPRING, 3, 4))
            noise[..., :3] *= chords / 2
            noise[..., -1, :3] = 0
            keep_best(rows, shapes[rows, None] + noise)
    return costs, shapes


def _guesses(fleet: Fleet, ends: _Ends) -> Floats:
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
    lengths = length(np.diff(points, axis=2))
    shares = lengths / span[..., None] + 1e-3
    if limit := fleet.mission.max_arrival_impulse:
        # The same again, and the straight line, each with a last coast short and slow enough to stop from.
        line = ends.start[:, None] + np.array([0, 0.45, 0.9, 1])[:, None] * chord[:, None]
        braked = np.concatenate([points, line[:, None]], axis=1)
        last, slow = braked[:, :, 2] - braked[:, :, 3], 1.02 * BRAKING_SHARE
        creep = 0.95 * limit * slow * ends.time[:, None]
        braked[:, :, 2] = braked[:, :, 3] + last * np.minimum(creep / (length(last) + 1e-30), 1)[..., None]
        paced = length(np.diff(braked, axis=2)) / span[..., None] + 1e-3
        paced[..., 2] = paced[..., :2].sum(axis=-1) * slow / (1 - slow)
        points, shares = np.concatenate([points, braked], axis=1), np.concatenate([shares, paced], axis=1)
    return np.concatenate([points[:, :, 1:], np.log(shares)[..., None]], axis=-1)


def _shares(shapes: Floats) -> Floats:
    weights = np.exp(shapes[..., 3])
    shares: Floats = weights / weights.sum(axis=-1, keepdims=True)
    return shares


def _best_of(
    fleet: Fleet, ends: _Ends, shapes: Floats, times: Floats, to_beat: Floats, most: int | None = None
) -> tuple[Floats, Ints]:
    """The least cost among each transfer's shapes (transfers, variants, coasts, 4), and which variant has it.

    The cost is the Δv if the shape keeps the limits, and else above `_UNSAFE` by how far it breaks them.
    Checking is the slow part, so the shapes are checked cheapest first, and only while they could win.
    """
    goals, shares = shapes[..., :3], _shares(shapes)
    spans, edge = shares * times[..., None], goals[:, :, :1].shape
    first, before, after = (
        np.broadcast_to(part[:, None, None], edge) for part in (ends.start, ends.velocity, ends.goal_velocity)
    )
    starts = np.concatenate([first, goals[:, :, :-1]], axis=2)
    leaving = hcw.departure_velocity(fleet.rate, starts, goals, spans)
    arriving = hcw.Coast(fleet.rate, starts, leaving, spans).velocity
    impulses = length(np.concatenate([leaving, after], axis=2) - np.concatenate([before, arriving], axis=2))
    delta_v, stop = (
        impulses.sum(axis=-1),
        fleet.arrival_margins(impulses[..., -1], shares[..., -1]).min(axis=-1),
    )
    # Quick transfers that a limit on speed plainly rules out need no closer look.
    if fleet.mission.max_speed:
        stop = np.minimum(stop, fleet.size * (1 - length(leaving).max(axis=-1) / fleet.mission.max_speed))
    costs = np.where(stop >= 0, np.inf, _UNSAFE * (1 + fleet.size - stop))
    ranks = np.where(stop >= 0, delta_v, np.inf).argsort(axis=1).argsort(axis=1)
    checked, most = 0, most or shapes.shape[1]
    while checked < most:
        upto, best = min(4 * checked + 2, most), np.minimum(costs.min(axis=1), to_beat)
        chosen = (ranks >= checked) & (ranks < upto) & (stop >= 0) & (delta_v < best[:, None])
        if not chosen.any():
            break
        flat = starts[chosen].reshape(-1, 3), leaving[chosen].reshape(-1, 3), spans[chosen].ravel()
        margins = fleet.margins(*flat).reshape(-1, shapes.shape[2]).min(axis=1)
        costs[chosen], checked = (
            np.where(margins >= -ROUNDING, delta_v[chosen], _UNSAFE * (1 - margins)),
            upto,
        )
    return costs.min(axis=1), costs.argmin(axis=1)

"""Good first routes, built one leg at a time by a beam search over sampled legs.

Changing one time in a whole route moves every later leg, so evolution alone orders many targets poorly.
"""

from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints, length
from rpo_opt.missions.circumnavigation.routes import MOST_DWELT, Routes
from rpo_opt.solvers.watch import Watch

# Routes compete only with those that have used about as much of the spare time.
TIME_BINS = 24
SAMPLES = 12
# A sampled stay or flight takes at most this many even shares of the spare time.
LONGEST = 3.0


class _Partial(NamedTuple):
    """Routes so far. Each leg's `choices` are its stay beyond the least, its flight and its two phases."""

    orders: Ints
    choices: Floats
    states: Floats
    times: Floats
    costs: Floats

    def rows(self, rows: Ints) -> "_Partial":
        return _Partial(*(part[rows] for part in self))  # type: ignore[arg-type]

    @property
    def used(self) -> Floats:
        return np.asarray(self.choices[..., :2].sum(axis=(1, 2)))


def first_routes(
    routes: Routes, width: int, rng: np.random.Generator, watch: Watch
) -> tuple[Ints, Floats] | None:
    """The orders and numbers of up to `width` routes, cheapest first; None if the watch stops first."""
    beam = _Partial(np.zeros((1, 0), int), np.zeros((1, 0, 4)), routes.start[None], np.zeros(1), np.zeros(1))
    with np.errstate(all="ignore"):
        for _ in range(routes.count):
            if watch.stopped or not len(beam.costs):
                return None
            free = (beam.orders[:, :, None] != np.arange(routes.count)).all(axis=1)
            parents, targets = np.repeat(np.nonzero(free), SAMPLES * max(1, width // len(free)), axis=1)
            beam = _pruned(routes, _extended(routes, beam.rows(parents), targets, rng), width)
        beam = _extended(routes, beam.rows(np.repeat(np.arange(len(beam.costs)), 4 * SAMPLES)), None, rng)
    ranked = np.argsort(beam.costs)[: np.isfinite(beam.costs).sum()]
    # A few routes for each order keep the population varied.
    kept = ranked[_places(np.unique(beam.orders[ranked], axis=0, return_inverse=True)[1].ravel()) < 8][:width]
    return (beam.orders[kept], _numbers(routes, beam.rows(kept))) if len(kept) else None


def _extended(routes: Routes, beam: _Partial, targets: Ints | None, rng: np.random.Generator) -> _Partial:
    """Each route with a random leg to its target, or home."""
    motion, count, left = routes.motion, len(beam.costs), routes.spare - beam.used
    choices, longest = rng.random((count, 4)), np.minimum(left, LONGEST * routes.spare / (routes.count + 1))
    last = beam.orders[:, -1] if beam.orders.shape[1] else None
    # Squaring favours short stays, which leave time for cheap transfers.
    choices[:, 0] **= 2
    choices[:, 0] *= MOST_DWELT * (
        longest if last is None else np.minimum(longest, routes.dwell_ranges[last])
    )
    choices[:, 1] = np.minimum(2 * choices[:, 1], 1) if targets is None else choices[:, 1]
    choices[:, 1] *= (left if targets is None else longest) - choices[:, 0]
    stays = choices[:, 0] + (0 if last is None else routes.least_dwells[last])
    starts, times = motion.coast(beam.states, stays), beam.times + stays + choices[:, 1]
    if targets is None:
        orders, ends, lit = beam.orders, motion.coast(routes.end, times - routes.mission.duration), True
    else:
        entries = routes.enter(targets, times, choices[:, 2], choices[:, 3])
        orders, ends = np.column_stack([beam.orders, targets]), entries.states
        lit = entries.sun_angles <= routes.sun_limits[targets]  # type: ignore[assignment]
    leaving, arriving = motion.aim(starts, ends, choices[:, 1])
    costs = beam.costs + length((leaving - starts)[:, 3:]) + length((ends - arriving)[:, 3:])
    legs = np.concatenate([beam.choices, choices[:, None]], axis=1)
    return _Partial(orders, legs, ends, times, np.where(lit & np.isfinite(costs), costs, np.inf))


def _pruned(routes: Routes, beam: _Partial, width: int) -> _Partial:
    """The cheapest routes of each time bin, no two with the same targets and the same last one."""
    ranked = np.argsort(beam.costs)[: np.isfinite(beam.costs).sum()]
    bins = (TIME_BINS * beam.used[ranked] / routes.spare).astype(int)
    orders = beam.orders[ranked]
    keys = ((1 << orders).sum(axis=1) * routes.count + orders[:, -1]) * (TIME_BINS + 1) + bins
    firsts = np.sort(np.unique(keys, return_index=True)[1])
    # The cheapest routes are the slowest, so bins near an even pace get the most places.
    pace = TIME_BINS * orders.shape[1] / (routes.count + 1)
    turns = _places(bins[firsts]) * (1 + ((bins[firsts] + 0.5 - pace) * 8 / TIME_BINS) ** 2)
    return beam.rows(ranked[firsts[np.argsort(turns, kind="stable")[:width]]])


def _places(groups: Ints) -> Ints:
    """How many earlier items share each one's group."""
    order, places = np.argsort(groups, kind="stable"), np.empty_like(groups)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places


def _numbers(routes: Routes, beam: _Partial) -> Floats:
    """Whole routes as `Routes` reads them."""
    stays, flights, bearings, cross = np.moveaxis(beam.choices, -1, 0)
    places = np.argsort(beam.orders, axis=1)

    def by_target(values: Floats) -> Floats:
        return np.take_along_axis(values, places, axis=1)

    others = np.column_stack([flights[:, -1], stays[:, 0], np.maximum(routes.spare - beam.used, 0)])
    shares = np.column_stack([by_target(flights), others])
    # The shares' scale is free. This one leaves room for the longest to grow.
    shares *= 0.7 / shares.max(axis=1, keepdims=True)
    dwells = by_target(stays[:, 1:]) / np.maximum(routes.dwell_ranges, 1e-300)
    parts = [shares[:, :-3], dwells, by_target(bearings), shares[:, -3:], by_target(cross)[:, routes.tilted]]
    return np.column_stack(parts)

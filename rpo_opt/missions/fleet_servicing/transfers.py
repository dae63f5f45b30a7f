"""The parts of Plantenga's (2023) guidance, for a circular orbit of mean motion `rate`, in SI and RTN."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.units import propellant
from rpo_opt.dynamics import hcw
from rpo_opt.dynamics.targeting import UnreachableError, two_impulse
from rpo_opt.geometry.minimum import SAMPLES, least
from rpo_opt.geometry.zones import Ellipsoid, Zone

__all__ = ["TimedTransfer", "free_transfer", "holding_delta_v", "propellant", "singular_times"]

USUAL_ORBITS, MOST_ORBITS = 5, 1000
# Where in a bracket the cost is tried first: evenly, and ever closer to its start, where short flights are.
FRACTIONS = np.concatenate([np.geomspace(1e-6, 0.02, 24), np.linspace(0.04, 0.98, 48), [0.995, 1 - 1e-6]])
ZOOMS, ZOOM_SAMPLES = 6, 13
# Metres by which a path may graze a limit: a site may lie on a zone's very surface.
GRAZE = 1e-7
# Radians of the orbit within which a distance has few dips.
PIECE = 0.4


class TimedTransfer(NamedTuple):
    """A flight time, and the impulses at its two ends."""

    time: float
    departure: Floats
    arrival: Floats

    @property
    def delta_v(self) -> float:
        """The sum of the impulses' lengths."""
        return math.hypot(*self.departure) + math.hypot(*self.arrival)


def holding_delta_v(rate: float, position: ArrayLike, time: float) -> float:
    """The l1 Δv of staying at rest at a position: n² t (3|x| + |z|), Eq. 3.38."""
    return time * float(np.abs(hcw.holding_acceleration(rate, position)).sum())


def singular_times(rate: float, until: float) -> list[float]:
    """The flight times in (0, until] at which some direction is out of a first impulse's reach.

    They are the multiples of π / n, and the roots of 3 nt sin nt + 8 cos nt = 8 (Eqs. 3.25 and 3.26).
    """
    if not (rate > 0 and 0 < rate * until <= MOST_ORBITS * math.tau):
        raise InputError(
            f"expected a positive mean motion and a time above 0 and within {MOST_ORBITS} orbits, "
            f"not {rate:g} rad/s and {until:g} s."
        )

    def other_factor(angle: float) -> float:
        return 3 * angle * math.cos(angle / 2) - 8 * math.sin(angle / 2)

    halves = range(1, int(rate * until / math.pi) + 2)
    angles = [half * math.pi for half in halves]
    angles += [brentq(other_factor, half * math.pi, (half + 1) * math.pi) for half in halves if half % 2 == 0]
    return sorted(angle / rate for angle in angles if angle / rate <= until * (1 + 1e-12))


def free_transfer(
    rate: float,
    start: ArrayLike,
    end: ArrayLike,
    *,
    max_time: float | None = None,
    time_weight: float = 0.0,
    keep_out: Sequence[Zone] = (),
) -> TimedTransfer | None:
    """The two-impulse transfer between two states with the least Δv + `time_weight` × flight time.

    Every bracket between singular times up to `max_time` (five orbits if None) is searched, and each singular
    time itself. The path is outside `keep_out` at every instant; None if no such path is found. The search
    samples each bracket and refines its best point, so it needs no convexity, and proves no optimum.
    """
    start, end = np.asarray(start, dtype=float), np.asarray(end, dtype=float)
    if start.shape != (6,) or end.shape != (6,) or not np.isfinite([start, end]).all():
        raise InputError("start and end must each be six finite numbers: a position, then a velocity.")
    if not 0 <= time_weight < math.inf:
        raise InputError(f"time_weight must be finite, and zero or more, not {time_weight:g}.")
    if max_time is None:
        max_time = USUAL_ORBITS * math.tau / rate if rate > 0 else math.nan
    singular = singular_times(rate, max_time)
    search = _Search(rate, start, end, time_weight, keep_out)
    last = [] if singular and max_time <= singular[-1] * (1 + 1e-9) else [max_time]
    for low, high in pairwise([0.0, *singular, *last]):
        if time_weight * low >= search.cost:
            break
        search.try_bracket(low, high)
        search.try_exactly(min(high, max_time))
    return search.best


class _Search:
    """The best transfer so far, and its cost."""

    def __init__(self, rate: float, start: Floats, end: Floats, weight: float, zones: Sequence[Zone]) -> None:
        self.rate, self.start, self.end, self.weight, self.zones = rate, start, end, weight, zones
        self.best: TimedTransfer | None = None
        self.cost = math.inf

    def try_bracket(self, low: float, high: float) -> None:
        costs = partial(self._costs, pieces=1 + int(self.rate * high / math.pi))
        for time in _candidates(costs, low + (high - low) * FRACTIONS):
            departures, arrivals = self._impulses(np.array([time]))
            if self._accepts(TimedTransfer(time, departures[0], arrivals[0])):
                return

    def try_exactly(self, time: float) -> None:
        try:
            self._accepts(TimedTransfer(time, *two_impulse(self.rate, self.start, self.end, time)))
        except UnreachableError:
            return

    def _accepts(self, transfer: TimedTransfer) -> bool:
        cost = transfer.delta_v + self.weight * transfer.time
        state = self.start + np.concatenate([np.zeros(3), transfer.departure])
        if better := cost < self.cost and keeps_out(self.rate, self.zones, state, 0.0, transfer.time):
            self.best, self.cost = transfer, cost
        return better

    def _impulses(self, times: Floats) -> tuple[Floats, Floats]:
        """Both impulses (count, 3) for each flight time, by the closed-form inverse of Eq. 3.14."""
        first = hcw.aim(self.rate, self.end[:3] - hcw.coast(self.rate, self.start, times)[:, :3], times)
        return first, self.end[3:] - hcw.coast(self.rate, self._launched(first), times)[:, 3:]

    def _launched(self, departures: Floats) -> Floats:
        return np.asarray(self.start + np.hstack([np.zeros_like(departures), departures]))

    def _costs(self, times: Floats, pieces: int) -> Floats:
        """The cost of each flight time; infinite if no better than the best, or seen to enter a zone."""
        departures, arrivals = self._impulses(times)
        costs: Floats = np.linalg.norm([departures, arrivals], axis=-1).sum(axis=0) + self.weight * times
        wanted = costs < self.cost
        if self.zones and wanted.any():
            states = self._launched(departures[wanted])
            wanted[wanted] = _sampled_room(self.rate, self.zones, states, times[wanted], pieces) >= 0
        costs[~wanted] = np.inf
        return costs


def _candidates(costs: Callable[[Floats], Floats], grid: Floats) -> Iterator[float]:
    """Times of finite cost, cheapest first, from the grid and from ever finer ones round its best point."""
    times = grid
    found: dict[float, float] = {}
    for _ in range(ZOOMS):
        values = costs(times)
        found |= {time: value for time, value in zip(times.tolist(), values, strict=True) if value < math.inf}
        if not values[best := int(values.argmin())] < math.inf:
            break
        times = np.linspace(times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)], ZOOM_SAMPLES)
    yield from sorted(found, key=found.__getitem__)


def room(zones: Sequence[Zone], points: Floats) -> Floats:
    """A quick measure of clearance at points (..., 3), which is negative only inside a zone."""
    nearest = np.full(points.shape[:-1], np.inf)
    for zone in zones:
        offsets = points - zone.center
        if isinstance(zone, Ellipsoid):
            measure = (np.linalg.norm(offsets / zone.semi_axes, axis=-1) - 1) * max(zone.semi_axes)
        else:
            measure = zone.clearance(offsets)
        nearest = np.minimum(nearest, measure)
    return np.asarray(nearest + GRAZE)


def _sampled_room(rate: float, zones: Sequence[Zone], states: Floats, times: Floats, pieces: int) -> Floats:
    """Nearly the least `room` along each of many coasts: samples, and finer ones round the lowest."""
    moments, rows = np.linspace(0, times, 48 * pieces, axis=-1), np.arange(len(times))
    for _ in range(3):
        values = room(zones, hcw.coast(rate, states[:, None], moments)[..., :3])
        lowest, last = values.argmin(axis=1), moments.shape[1] - 1
        ends = moments[rows, np.maximum(lowest - 1, 0)], moments[rows, np.minimum(lowest + 1, last)]
        moments = np.linspace(*ends, SAMPLES, axis=-1)
    return np.asarray(values.min(axis=1))


def knots(rate: float, start: float, end: float) -> Floats:
    """Breakpoints for `least` along a coast."""
    return np.linspace(start, end, 2 + int(rate * (end - start) / PIECE))


def keeps_out(rate: float, zones: Sequence[Zone], state: Floats, start: float, end: float) -> bool:
    """Whether a coast that has this state at time zero is outside the zones from `start` to `end`."""
    if not zones:
        return True
    return (
        least(
            lambda times: room(zones, hcw.coast(rate, state, times)[..., :3]), knots(rate, start, end)
        ).value
        >= 0
    )

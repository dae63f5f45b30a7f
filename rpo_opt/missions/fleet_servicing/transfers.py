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
from rpo_opt.dynamics.targeting import UnreachableError, two_impulse
from rpo_opt.geometry.zones import Zone
from rpo_opt.missions.fleet_servicing.coasts import coast, keeps_out, sampled_room
from rpo_opt.missions.fleet_servicing.plans import holding_acceleration

__all__ = ["TimedTransfer", "free_transfer", "holding_delta_v", "propellant", "singular_times"]

USUAL_ORBITS, MOST_ORBITS = 5, 1000
# Where in a bracket the cost is tried first: evenly, and ever closer to its start, where short flights are.
FRACTIONS = np.concatenate([np.geomspace(1e-6, 0.02, 24), np.linspace(0.04, 0.98, 48), [0.995, 1 - 1e-6]])
ZOOMS, ZOOM_SAMPLES = 6, 13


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
    return time * sum(map(abs, holding_acceleration(rate, position)))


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
        n, angle = self.rate, self.rate * times
        s, v = np.sin(angle), 2 * np.sin(angle / 2) ** 2
        x, y, z = (self.end[:3] - coast(n, self.start, times)[:, :3]).T
        determinant = (8 * v - 3 * angle * s) / n
        first = np.stack([(4 * s - 3 * angle) * x - 2 * v * y, 2 * v * x + s * y, z], axis=-1)
        first /= np.stack([determinant, determinant, s / n], axis=-1)
        return first, self.end[3:] - coast(n, self._launched(first), times)[:, 3:]

    def _launched(self, departures: Floats) -> Floats:
        return np.asarray(self.start + np.hstack([np.zeros_like(departures), departures]))

    def _costs(self, times: Floats, pieces: int) -> Floats:
        """The cost of each flight time; infinite if no better than the best, or seen to enter a zone."""
        departures, arrivals = self._impulses(times)
        costs: Floats = np.linalg.norm([departures, arrivals], axis=-1).sum(axis=0) + self.weight * times
        wanted = costs < self.cost
        if self.zones and wanted.any():
            states = self._launched(departures[wanted])
            wanted[wanted] = sampled_room(self.rate, self.zones, states, times[wanted], pieces) >= 0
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

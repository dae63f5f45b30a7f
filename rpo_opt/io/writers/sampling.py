"""The times at which a vehicle's motion is written: evenly within each stretch over which it is smooth."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.verification.scenario import Ephemeris, Scenario

DEGREE = 7
# The most that the orbit turns between two states, in radians.
TURN = 0.04
# Switches closer than this, in seconds, are one.
INSTANT = 1e-6


def switches(flown: Scenario, flight: Ephemeris) -> Floats:
    """Both ends of the flight, and every time at which thrust or flow changes."""
    part = flight.part
    times = [0, flown.duration, *(impulse.time for impulse in part.impulses)]
    times += [time for burn in part.burns for time in (burn.start, burn.end)]
    times += [time for dump in part.dumps for time in (dump.start, dump.end)]
    return np.unique(np.clip(times, 0, flown.duration))


def stretches(
    flown: Scenario, flight: Ephemeris, longest: float = math.inf
) -> Iterator[tuple[Floats, Floats]]:
    """The times and RTN states of each smooth stretch, from after one impulse to before the next."""
    edges, step = switches(flown, flight), min(longest, TURN / flown.peak_rate)
    last = 0.0
    for start, end in pairwise(edges):
        if end - start >= INSTANT:
            # Whole nanoseconds, so that each state is that of its time as written.
            times = np.linspace(last, end, max(DEGREE, math.ceil((end - start) / step)) + 1)
            times[1:-1] = times[1:-1].round(3 if end - start > 1 else 9)
            times, last = times.round(9), end
            yield times, flight.motion(np.clip(times, start, np.nextafter(end, 0)))


def ends_with_impulse(flown: Scenario, flight: Ephemeris) -> bool:
    """Whether the last state of the `stretches` precedes an impulse."""
    return any(impulse.time > flown.duration - INSTANT for impulse in flight.part.impulses)


def track(flown: Scenario, flight: Ephemeris, points: int) -> tuple[Floats, Floats]:
    """At least that many times and RTN states. An impulse has a row before it and a row after."""
    pieces = [(np.zeros(1), np.array([flight.start])), *stretches(flown, flight, flown.duration / points)]
    pieces.append((np.array([flown.duration]).round(9), flight.motion(np.array([flown.duration]))))
    times, states = map(np.concatenate, zip(*pieces, strict=True))
    kicks = np.array([math.inf, *(impulse.time for impulse in flight.part.impulses)])
    repeated = np.flatnonzero(np.diff(times) == 0) + 1
    smooth = repeated[np.abs(times[repeated, None] - kicks).min(axis=1) > 2 * INSTANT]
    return np.delete(times, smooth), np.delete(states, smooth, axis=0)

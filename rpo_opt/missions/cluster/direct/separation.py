"""The distance limits at every instant, as half-spaces at the times that matter."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.cluster.motion import LinearisedFlight
from rpo_opt.missions.cluster.problem import Problem

# Values and rates at the two ends of a span, to the coefficients of a cubic in the share of it flown.
_HERMITE = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]])
_SAMPLES = 4
PAIRS_A_MODULE = 3
# Only the tightest are kept, since each is a dense row: fewer on a long flight, to bound the entries of all.
FEWEST_CUTS, MOST_CUTS, MOST_ENTRIES = 60, 300, 600_000


class Cut(NamedTuple):
    """A pair's room within a limit at one instant, as a share of that limit: negative if it is broken."""

    room: float
    # The most room that can be asked for, since the pair starts or ends with no more.
    most: float
    span: int
    # (modules, 2, 7): the room's derivative by the states at the two ends of the span.
    slopes: Floats


def cuts(problem: Problem, flight: LinearisedFlight, reach: float, *, end: bool = False) -> list[Cut]:
    """Cuts with less room than `reach`: at each extreme of distance, at the nodes near it, and at the `end`.

    A limit that a pair breaks at the start binds it only from when it is first met.
    """
    found = []
    for first, second in _tightest_pairs(problem, flight):
        cubics = _cubics(flight.times, flight.states[first] - flight.states[second])
        places = np.arange(_SAMPLES * len(cubics) + 1) / _SAMPLES
        offsets, rates = _at(cubics, places)
        distances, opening = np.linalg.norm(offsets, axis=1), (offsets * rates).sum(axis=1)
        for limit, sign in ((problem.min_distance, 1), (problem.max_distance, -1)):
            if not 0 < limit < math.inf:
                continue
            rooms = sign * (distances / limit - 1)
            turns = np.flatnonzero((sign * opening[:-1] < 0) & (sign * opening[1:] >= 0))
            near = (rooms < min(reach, 1 if sign > 0 else 0.05)) & (rooms > -0.1) & (places % 1 == 0)
            chosen = np.append(_extremes(cubics, places[turns], sign), places[1:-1][near[1:-1]])
            met = places[np.argmax(rooms >= 0)] if (rooms >= 0).any() else math.inf
            chosen = np.append(chosen[chosen >= met], places[-1:] if end else [])
            most = min((room for room in rooms[[0, -1]] if room >= 0), default=math.inf)
            for place, offset in zip(chosen, _at(cubics, chosen)[0], strict=True):
                distance = float(np.linalg.norm(offset))
                if (room := sign * (distance / limit - 1)) < reach:
                    normal = offset / distance if distance else np.array([0.0, 0, 1])
                    span, slopes = _slopes(flight, (first, second), place, sign * normal / limit)
                    found.append(Cut(room, most, span, slopes))
    count = min(max(MOST_ENTRIES // flight.states[..., 0].size, FEWEST_CUTS), MOST_CUTS)
    return sorted(found, key=lambda cut: cut.room)[:count]


def _tightest_pairs(problem: Problem, flight: LinearisedFlight) -> list[tuple[int, int]]:
    """The pairs with the least room at the nodes: all of them, unless the modules are many."""
    pairs = list(combinations(range(problem.count), 2))
    if len(pairs) <= (most := PAIRS_A_MODULE * problem.count):
        return pairs
    apart = [np.linalg.norm(flight.states[i, :, :3] - flight.states[j, :, :3], axis=1) for i, j in pairs]
    strains = [max(problem.min_distance / max(d.min(), 1e-9), d.max() / problem.max_distance) for d in apart]
    return [pairs[index] for index in np.argsort(strains)[-most:]]


def chained(rows: Floats, matrices: Floats) -> Floats:
    """Rows (rows, modules, times, 7), each times its matrix (modules, times, 7, n), in large products."""
    return np.moveaxis(np.moveaxis(rows, 0, 2) @ matrices, 2, 0)


def _cubics(times: Floats, offsets: Floats) -> Floats:
    spans = np.diff(times)[:, None]
    ends = [offsets[:-1, :3], spans * offsets[:-1, 3:6], offsets[1:, :3], spans * offsets[1:, 3:6]]
    return np.asarray(_HERMITE @ np.stack(ends, axis=1))


def _at(cubics: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Offsets and their rates at places, each a span's number plus the share of it flown."""
    spans = np.minimum(places.astype(int), len(cubics) - 1)
    share, (a, b, c, d) = (places - spans)[:, None], np.moveaxis(cubics[spans], 1, 0)
    return a + share * (b + share * (c + share * d)), b + share * (2 * c + 3 * share * d)


def _extremes(cubics: Floats, places: Floats, sign: int) -> Floats:
    """Where the distance turns in the sample step after each place, by subdivision."""
    width = 1 / _SAMPLES
    for _ in range(4 if len(places) else 0):
        width /= 32
        offsets, rates = _at(cubics, (places[:, None] + width * np.arange(1, 32)).ravel())
        places = places + width * (sign * (offsets * rates).sum(axis=1) < 0).reshape(-1, 31).sum(axis=1)
    return places


def _slopes(
    flight: LinearisedFlight, pair: tuple[int, int], place: float, normal: Floats
) -> tuple[int, Floats]:
    span = min(int(place), len(flight.times) - 2)
    length = flight.times[span + 1] - flight.times[span]
    weights = (place - span) ** np.arange(4) @ _HERMITE * (1, length, 1, length)
    slopes = np.zeros((len(flight.states), 2, 7))
    slopes[pair[0], :, :6] = np.outer(weights, normal).reshape(2, 6)
    slopes[pair[1]] = -slopes[pair[0]]
    return span, slopes


def adjoints(flight: LinearisedFlight, terminal: Floats, found: list[Cut]) -> Floats:
    """Derivatives (rows, modules, times, 7) of terminal rows and then cuts, by a change of first state.

    The change is one that takes effect just before each time, so it cannot move an earlier cut.
    """
    count, times = flight.states.shape[:2]
    rows = np.zeros((len(terminal) + len(found), count, times, 7))
    rows[: len(terminal)] = np.einsum("rmi,mij->rmj", terminal, flight.transitions[:, -1])[:, :, None]
    for row, cut in zip(rows[len(terminal) :], found, strict=True):
        for end in (0, 1):
            node = cut.span + end
            row[:, : node + 1] += cut.slopes[:, end, None] @ flight.transitions[:, node]
    return rows


def extreme_distances(flight: LinearisedFlight) -> tuple[float, float]:
    """The least and the greatest distance between any two modules."""
    found = []
    for first, second in combinations(range(len(flight.states)), 2):
        cubics = _cubics(flight.times, flight.states[first] - flight.states[second])
        places = np.arange(_SAMPLES * len(cubics)) / _SAMPLES
        places = np.concatenate([places, _extremes(cubics, places, 1), [len(cubics)]])
        found += np.linalg.norm(_at(cubics, places)[0], axis=1).tolist()
    return min(found, default=math.inf), max(found, default=0.0)

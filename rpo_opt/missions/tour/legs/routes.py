"""Compiled dynamic programs for one vehicle's cheapest route, over a graph of states and the time grid.

A state is a target together with what the route must remember there. A *node* is a state and a step of
arrival. `before[node]` is the least cost of reaching it, and `after[node]` that of its stay and all the rest.
Each pass skips nodes that the other's last result, still a lower bound, puts beyond the cutoff.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints, Singles
from rpo_opt.solvers.compiled import compactly_compiled, compiled

# Legs are scanned in blocks of this many durations, each of which may be skipped whole.
BLOCK = 8


class Graph(NamedTuple):
    """Each state's target, its successors `moves[starts[s] : starts[s + 1]]`, and whether it may be last.

    Moves from one target to one state cost the same, and have the same number in `links`.
    """

    targets: Ints
    starts: Ints
    moves: Ints
    final: Flags
    links: Ints

    @classmethod
    def of(cls, targets: Ints, starts: Ints, moves: Ints, final: Flags) -> "Graph":
        """The graph with its links numbered."""
        links = np.unique(targets.repeat(np.diff(starts)) * len(targets) + moves, return_inverse=True)[1]
        return cls(targets, starts, moves, final, links)

    @classmethod
    def chain(cls, order: Sequence[int]) -> "Graph":
        """The graph of one route, which visits these targets in turn."""
        places = np.arange(len(order) + 1)
        starts = np.minimum(places, len(order) - 1)
        return cls(np.array(order), starts, places[1:-1], places[1:] == len(order), places[:-2])


class Costs(NamedTuple):
    """One vehicle's share of the tables. `cheapest` (origin, destination, block) bounds `between`."""

    between: Singles
    cheapest: Singles
    first: Singles
    last: Singles
    stay: Floats
    dwells: Ints


@compactly_compiled
def backward(graph: Graph, costs: Costs, before: Floats, cutoff: float, after: Floats) -> None:
    """Update `after`, which holds lower bounds on entry."""
    steps = after.shape[1] - 1
    # The first and last arrival, plus one, from which each state has a way home.
    spans = np.empty((len(graph.targets), 2), np.int64)
    # The least of `after` from each arrival on. No leg costs less than nothing, so this can end a scan early.
    floors = np.empty((len(graph.targets), steps + 2))
    # For each link: the arrival that it was last scanned for, what it had to beat, and what it gave.
    scans = np.empty((len(graph.moves), 3))
    # The move that was best at the arrival before. Tried first, it lets most of the others be skipped.
    leads = np.empty(len(graph.targets), np.int64)
    for link in range(len(scans)):
        scans[link, 0] = -1
    # The same span of the nodes that the cutoff leaves. It spares the main loop a stride through memory.
    hopeful = np.empty((len(graph.targets), 2), np.int64)
    for state, target in enumerate(graph.targets):
        low, high = steps + 1, 0
        for arrival in range(steps + 1):
            kept = (costs.stay[target, arrival] < math.inf) & (
                before[state, arrival] + after[state, arrival] < cutoff
            )
            after[state, arrival] = after[state, arrival] if kept else math.inf
            low, high = min(low, arrival if kept else steps + 1), max(high, arrival + 1 if kept else 0)
        hopeful[state, 0], hopeful[state, 1], floors[state, high] = low, high, math.inf
        spans[state, 0], spans[state, 1], leads[state] = 0, 0, 0
    for arrival in range(steps, -1, -1):
        for state, target in enumerate(graph.targets):
            if not hopeful[state, 0] <= arrival < hopeful[state, 1]:
                continue
            floors[state, arrival] = floors[state, arrival + 1]
            if after[state, arrival] == math.inf:
                continue
            stay = costs.stay[target, arrival]
            departure, first = arrival + costs.dwells[target], graph.starts[state]
            clock, count = min(departure, costs.between.shape[2] - 1), graph.starts[state + 1] - first
            limit = cutoff - before[state, arrival] - stay
            best = min(costs.last[target, departure], limit) if graph.final[state] else limit
            lead = leads[state]
            for turn in range(count):
                move = first + (lead if turn == 0 else 0 if turn == lead else turn)
                link, following = graph.links[move], graph.moves[move]
                if scans[link, 0] != arrival or scans[link, 1] == scans[link, 2] < best:
                    destination, least = graph.targets[following], best
                    low, high = max(spans[following, 0], departure + 1), spans[following, 1]
                    while low < high and floors[following, low] < least:
                        block = (low - departure) // BLOCK
                        stop = min(departure + (block + 1) * BLOCK, high)
                        if floors[following, low] + costs.cheapest[target, destination, block] < least:
                            for step in range(low, stop):
                                leg = costs.between[target, destination, clock, np.uintp(step - departure)]
                                least = min(least, after[following, np.uintp(step)] + leg)
                        low = stop
                    scans[link, 0], scans[link, 1], scans[link, 2] = arrival, best, least
                if scans[link, 2] < min(best, scans[link, 1]):
                    best, leads[state] = scans[link, 2], move - first
            if best >= limit:
                after[state, arrival] = math.inf
                continue
            after[state, arrival] = stay + best
            floors[state, arrival] = min(floors[state, arrival], stay + best)
            spans[state, 0], spans[state, 1] = arrival, max(spans[state, 1], arrival + 1)


@compiled
def forward(
    graph: Graph, costs: Costs, opening: Floats, after: Floats, cutoff: float, before: Floats
) -> None:
    """Write `before`, given what it costs to begin with each state."""
    steps = after.shape[1] - 1
    for state, target in enumerate(graph.targets):
        for arrival in range(steps + 1):
            before[state, arrival] = opening[state] + costs.first[target, arrival]
    for arrival in range(1, steps):
        for state, target in enumerate(graph.targets):
            if before[state, arrival] + after[state, arrival] >= cutoff:
                continue
            spent = before[state, arrival] + costs.stay[target, arrival]
            departure = arrival + costs.dwells[target]
            clock = min(departure, costs.between.shape[2] - 1)
            for move in range(graph.starts[state], graph.starts[state + 1]):
                following = graph.moves[move]
                legs = costs.between[target, graph.targets[following], clock, 1:]
                reached = before[following, departure + 1 :]
                for index in range(len(reached)):
                    reached[index] = min(reached[index], spent + legs[index])


def openings(graph: Graph, costs: Costs, after: Floats) -> Floats:
    """The cost of the cheapest route that begins with each of the first states, which `after` holds."""
    return np.asarray((after + costs.first[graph.targets[: len(after)]]).min(axis=1))


@compiled
def trace(graph: Graph, costs: Costs, after: Floats, state: int) -> list[tuple[int, int]]:
    """The cheapest route that begins with this state, as (target, arrival) pairs."""
    best, arrival = math.inf, 0
    for step in range(after.shape[1]):
        cost = after[state, step] + costs.first[graph.targets[state], step]
        if cost < best:
            best, arrival = cost, step
    route = []
    while state >= 0:
        target, moves = graph.targets[state], graph.moves[graph.starts[state] : graph.starts[state + 1]]
        route.append((target, arrival))
        departure = arrival + costs.dwells[target]
        clock = min(departure, costs.between.shape[2] - 1)
        best = costs.last[target, departure] if graph.final[state] else math.inf
        state = -1
        for following in moves:
            legs = costs.between[target, graph.targets[following], clock]
            for step in range(departure + 1, after.shape[1]):
                cost = after[following, step] + legs[step - departure]
                if cost < best:
                    best, state, arrival = cost, following, step
    return route

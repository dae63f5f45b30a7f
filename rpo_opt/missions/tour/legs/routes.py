"""Compiled dynamic programs for one vehicle's cheapest route, over a graph of states and the time grid.

A state is a target together with what the route must remember there. A *node* is a state and a step of
arrival. `before[node]` is the least cost of reaching it, and `after[node]` that of its stay and all the rest.
Each pass skips nodes that the other's last result, still a lower bound, puts beyond the cutoff.
"""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints, Singles
from rpo_opt.solvers.compiled import compiled, subroutine

# The arrivals that are scanned at one go, between checks that a later one could still be better.
SCAN = 32


class Graph(NamedTuple):
    """Each state's target, its successors `moves[starts[s] : starts[s + 1]]`, and whether it may be last."""

    targets: Ints
    starts: Ints
    moves: Ints
    final: Flags


class Costs(NamedTuple):
    """One vehicle's share of the tables."""

    between: Singles
    first: Singles
    last: Singles
    stay: Floats
    dwells: Ints


@compiled
def backward(graph: Graph, costs: Costs, before: Floats, cutoff: float, after: Floats) -> None:
    """Update `after`, which holds lower bounds on entry."""
    steps = after.shape[1] - 1
    # The first and last arrival, plus one, from which each state has a way home.
    spans = np.empty((len(graph.targets), 2), np.int64)
    # The least of `after` from each arrival on. No leg costs less than nothing, so this can end a scan early.
    floors = np.empty((len(graph.targets), steps + 2))
    for state in range(len(floors)):
        floors[state, steps + 1], spans[state, 0], spans[state, 1] = math.inf, 0, 0
    for arrival in range(steps, -1, -1):
        for state, target in enumerate(graph.targets):
            floors[state, arrival] = floors[state, arrival + 1]
            stay = costs.stay[target, arrival]
            if stay == math.inf or before[state, arrival] + after[state, arrival] >= cutoff:
                after[state, arrival] = math.inf
                continue
            departure = arrival + costs.dwells[target]
            clock = min(departure, costs.between.shape[2] - 1)
            best = costs.last[target, departure] if graph.final[state] else math.inf
            for move in range(graph.starts[state], graph.starts[state + 1]):
                following = graph.moves[move]
                low, high = max(spans[following, 0], departure + 1), spans[following, 1]
                while low < high and floors[following, low] < best:
                    legs = costs.between[target, graph.targets[following], clock, low - departure :]
                    best = min(best, _least_sum(after[following, low : min(low + SCAN, high)], legs))
                    low += SCAN
            if before[state, arrival] + stay + best >= cutoff:
                after[state, arrival] = math.inf
                continue
            after[state, arrival] = stay + best
            floors[state, arrival] = min(floors[state, arrival], stay + best)
            spans[state, 0], spans[state, 1] = arrival, max(spans[state, 1], arrival + 1)


@subroutine
def _least_sum(values: Floats, legs: Singles) -> float:
    least = math.inf
    for index in range(len(values)):
        total = values[index] + legs[index]
        least = total if total < least else least
    return least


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


@compiled
def openings(graph: Graph, costs: Costs, after: Floats) -> Floats:
    """The cost of the cheapest route that begins with each state."""
    least = np.empty(len(graph.targets))
    for state, target in enumerate(graph.targets):
        least[state] = _least_sum(after[state], costs.first[target])
    return least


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

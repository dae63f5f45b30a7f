"""John Sabu's (2021) two methods that need no connected graph.

The thesis swaps tasks when lines of sight cross. The handshake here swaps whenever the pair gains, which
covers those cases and works in three dimensions. It may leave out an agent whom a longer chain would serve.
"""

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.solvers.assignment.central import hungarian
from rpo_opt.solvers.assignment.inputs import Network
from rpo_opt.solvers.assignment.result import Claims

# A saving below this share of the costs compared may be rounding, and could make swaps cycle.
ROUNDING = 1e-14


def local_hungarian(costs: Floats, network: Network) -> Claims:
    """Each agent hears its neighbours' costs once, solves for them and itself, and keeps its own answer."""
    links = network.at(0)
    tasks = np.empty(len(costs), dtype=np.int64)
    # Agents that hear the same rows would do the same sum.
    solved: dict[bytes, Ints] = {}
    for agent, heard in enumerate(links | np.eye(len(costs), dtype=bool)):
        if (key := heard.tobytes()) not in solved:
            solved[key] = hungarian(costs[heard])
        tasks[agent] = solved[key][heard[:agent].sum()]
    return Claims(tasks, 1, int(links.sum()))


def handshake(costs: Floats, network: Network, start: Ints, limit: int) -> Claims:
    """Neighbours swap tasks while that serves more of the two, or as many for less.

    In a round, each agent tells its neighbours its task and costs, then offers a swap to the best of them.
    Two that choose each other swap. Spare tasks are held by stand-ins, which live with agents.
    """
    agents, size = len(costs), max(costs.shape)
    square = np.full((size, size), np.inf)
    square[:agents, : costs.shape[1]] = costs
    held = np.pad(start, (0, size - agents), constant_values=-1)
    held[held < 0] = np.setdiff1d(np.arange(size), held)
    everyone = np.arange(size)
    host = everyone % agents
    together = host[:, None] == host
    pairs = [np.nonzero(links[np.ix_(host, host)] | together) for links in network.links]
    rounds = messages = quiet = 0
    while quiet < network.period and rounds < limit:
        own, other = pairs[rounds % network.period]
        now = square[everyone, held]
        choice = _offers(
            own, other, (now[own], now[other]), (square[own, held[other]], square[other, held[own]])
        )
        agreed = (choice[choice] == everyone) & (choice != everyone)
        held[agreed] = held[choice[agreed]]
        messages += int(network.at(rounds).sum() + (host[choice] != host).sum())
        rounds, quiet = rounds + 1, 0 if agreed.any() else quiet + 1
    return Claims(held[:agents], rounds, messages, quiet == network.period)


def _offers(own: Ints, other: Ints, kept: tuple[Floats, Floats], swapped: tuple[Floats, Floats]) -> Ints:
    """Each agent's best partner, or itself. Every entry is one link, and holds only its two ends' costs.

    Ties go to the lowest number, so the best swap of all is always chosen from both ends.
    """
    (served, cost, scale), (then_served, then_cost, then_scale) = _worth(*kept), _worth(*swapped)
    gained, saved = then_served - served, cost - then_cost
    better: Flags = (gained > 0) | ((gained == 0) & (saved > ROUNDING * (scale + then_scale)))
    choice = np.arange(own[-1] + 1)
    ranked = np.flatnonzero(better)[np.lexsort((-saved[better], -gained[better], own[better]))]
    choosers, first = np.unique(own[ranked], return_index=True)
    choice[choosers] = other[ranked[first]]
    return choice


def _worth(first: Floats, second: Floats) -> tuple[Ints, Floats, Floats]:
    """How many of a pair have a task, what they pay, and the size of the numbers added."""
    has, also = np.isfinite(first), np.isfinite(second)
    first, second = np.where(has, first, 0.0), np.where(also, second, 0.0)
    return has.astype(np.int64) + also, first + second, np.abs(first) + np.abs(second)

"""The distributed auction of Zavlanos, Spesivtsev and Pappas (2008), with Bertsekas's ε-scaling.

A survey spreads the range of the costs. Then come phases of bidding, each with a smaller ε and the prices
of the last. Stand-in tasks or bidders make the problem square, and a forbidden pair costs a penalty.

An agent that has seen a bid for every task knows that the phase's bidding is over, and in which round it
ended. All start the next phase (n − 1) periods after that round, by when their tables must agree.
"""

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.solvers.assignment.bidding import run_phase
from rpo_opt.solvers.assignment.network import Network
from rpo_opt.solvers.assignment.result import Claims

DEFAULT_GAP = 1e-4
SHRINK = 5.0
# A bid below this share of the dearest pair could be lost in the rounding of a price.
LEAST_BID = 1e-13


def auction(costs: Floats, network: Network, epsilon: float | None, limit: int) -> Claims:
    """Within n·ε of the optimum on a graph that is connected over its period."""
    agents, size = len(costs), max(costs.shape)
    crossing = (agents - 1) * network.period
    if limit <= crossing:
        return Claims(np.full(agents, -1), limit, _survey(costs, network, limit)[1], settled=False)
    known, messages = _survey(costs, network, crossing)
    bidders = np.zeros((size, size))
    for agent in range(agents):
        bidders[agent, : costs.shape[1]] = _own_row(costs[agent], known[agent], agents)
    # The survey has left every agent with the same figures, and so with the same schedule.
    steps, gap = _schedule(known[0], epsilon, costs.shape)
    prices, rounds, links = np.zeros((size, agents)), crossing, _packed(network)
    for step in steps:
        held, last_bid, sent = run_phase(
            bidders, prices, links, network.links.sum(axis=2), step, rounds, limit
        )
        rounds, messages = last_bid + 1 + crossing, messages + sent
        if rounds > limit:
            return Claims(held[:agents], limit, messages, settled=False)
    return Claims(held[:agents], rounds, messages, gap=gap)


def _survey(costs: Floats, network: Network, rounds: int) -> tuple[Floats, int]:
    """What each agent learns by passing on maxima: minus the least cost, the greatest, and if any is inf."""
    allowed = np.isfinite(costs)
    extremes = [np.where(allowed, sign * costs, -np.inf).max(axis=1) for sign in (-1, 1)]
    known = np.column_stack([*extremes, ~allowed.all(axis=1)])
    learnt, messages = np.zeros(len(costs), dtype=np.int64), 0
    for round_ in range(rounds):
        if not (speaking := round_ < learnt + network.period).any():
            break
        senders, hearers = np.nonzero(network.at(round_) & speaking[:, None])
        before = known.copy()
        np.maximum.at(known, hearers, before[senders])
        learnt[(known != before).any(axis=1)] = round_ + 1
        messages += len(senders)
    return known, messages


def _range(known: Floats) -> tuple[float, float]:
    """The least cost, and the unit in which bids are made."""
    return (-known[0], known[0] + known[1] or 1.0) if np.isfinite(known[0]) else (0.0, 1.0)


def _penalty(agents: int, tasks: int) -> float:
    """More than any change of the other pairs can save, with room for the auction's own error."""
    return min(agents, tasks) + 1.0


def _own_row(costs: Floats, known: Floats, agents: int) -> Floats:
    least, unit = _range(known)
    return np.where(np.isinf(costs), _penalty(agents, len(costs)), (costs - least) / unit)


def _schedule(known: Floats, epsilon: float | None, shape: tuple[int, ...]) -> tuple[list[float], float]:
    """Each phase's ε, in the unit of the bids, and the bound that the last one proves."""
    agents, size, unit = shape[0], max(shape), _range(known)[1]
    dearest = _penalty(*shape) if known[2] else 1.0
    gap = DEFAULT_GAP if epsilon is None else min(agents * epsilon / unit, 0.5)
    if gap / size < LEAST_BID * dearest:
        least = 2 * LEAST_BID * dearest * size * unit / agents
        raise InputError(
            f"epsilon: so small a bid is lost in rounding beside these costs. Use {least:.1g} or more."
        )
    steps = [gap / size]
    while steps[-1] * SHRINK < dearest / 2:
        steps.append(steps[-1] * SHRINK)
    return steps[::-1], float(gap * unit)


def _packed(network: Network) -> np.ndarray:
    """Each agent's neighbours as bits, 64 to a word."""
    padded = np.pad(network.links, ((0, 0), (0, 0), (0, -network.links.shape[2] % 64)))
    return np.packbits(padded, axis=2, bitorder="little").view("<u8")

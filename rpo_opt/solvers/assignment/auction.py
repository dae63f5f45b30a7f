"""The distributed auction of Zavlanos, Spesivtsev and Pappas (2008), with Bertsekas's ε-scaling.

A survey spreads the range of the costs. Then come phases of bidding, each with a smaller ε and the prices
of the last. Stand-in tasks or bidders make the problem square, and a forbidden pair costs a penalty.

An agent that has seen a bid for every task knows that the phase's bidding is over, and in which round it
ended. All start the next phase (n − 1) periods after that round, by when their tables must agree.
"""

import numpy as np
from numpy.typing import NDArray

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.errors import InputError
from rpo_opt.solvers.assignment.inputs import Network
from rpo_opt.solvers.assignment.result import Claims
from rpo_opt.solvers.compiled import compiled

Words = NDArray[np.uint64]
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


@compiled
def run_phase(
    costs: Floats, prices: Floats, links: Words, degrees: Ints, step: float, first: int, limit: int
) -> tuple[Ints, int, int]:
    """Bid and relay until no one has news. Gives the tasks, the round of the last bid, and the messages.

    An agent repeats news for one period of the graph, so that each of its links carries it once. Column i
    of `prices` and `owners` is agent i's table: for each task, the best bid it has heard of. `_bid` gets one
    agent's costs and table; only `_relay` reads another's.
    """
    size, agents = prices.shape
    period = len(links)
    owners, news_until = np.full((size, agents), -1), np.full((size, agents), -1)
    held, task_until, agent_until = np.full(size, -1), np.full(size, -1), np.full(agents, -1)
    last_bid, messages = first, 0
    for now in range(first, limit):
        for bidder in range(size):
            agent = bidder % agents
            if held[bidder] < 0 or owners[held[bidder], agent] != bidder:
                task = held[bidder] = _bid(bidder, costs[bidder], prices[:, agent], owners[:, agent], step)
                news_until[task, agent] = task_until[task] = agent_until[agent] = now + period
                last_bid = now
        for agent in range(agents):
            if agent_until[agent] > now:
                messages += degrees[now % period, agent]
        quiet = True
        for task in range(size):
            if task_until[task] > now:
                quiet = False
                if _relay(prices[task], owners[task], news_until[task], agent_until, links, now):
                    task_until[task] = now + 1 + period
        if quiet:
            break
    return held, last_bid, messages


@compiled
def _bid(bidder: int, costs: Floats, prices: Floats, owners: Ints, step: float) -> int:
    """Raise the best task's price by its lead over the second best, plus ε."""
    best, least, second = 0, np.inf, np.inf
    for task in range(len(costs)):
        total = costs[task] + prices[task]
        # Among equals a bidder prefers its own number, so that ties do not send all to one task.
        if total < least or (total == least and task == bidder):
            best, least, second = task, total, least
        elif total < second:
            second = total
    prices[best] += step + (second - least if second < np.inf else 0.0)
    owners[best] = bidder
    return best


@compiled
def _relay(prices: Floats, owners: Ints, news_until: Ints, agent_until: Ints, links: Words, now: int) -> bool:
    """Carry news of one task over one link. The highest price wins, and then the highest bidder."""
    period, agents, words = links.shape
    senders, count = np.empty(agents, np.int64), 0
    for agent in range(agents):
        if news_until[agent] > now:
            senders[count] = agent
            count += 1
    said_price, said_owner = prices.copy(), owners.copy()
    reached = np.empty(words, np.uint64)
    changed = False
    # Senders of the same bid are taken together, which makes a dense graph as quick as a sparse one.
    while count:
        price, owner, rest = said_price[senders[0]], said_owner[senders[0]], 0
        reached[:] = 0
        for index in range(count):
            sender = senders[index]
            if said_owner[sender] == owner and said_price[sender] == price:
                for word in range(words):
                    reached[word] |= links[now % period, sender, word]
            else:
                senders[rest] = sender
                rest += 1
        count = rest
        for agent in range(agents):
            heard = reached[agent >> 6] >> np.uint64(agent & 63) & np.uint64(1)
            if heard and (price > prices[agent] or (price == prices[agent] and owner > owners[agent])):
                prices[agent], owners[agent], changed = price, owner, True
                news_until[agent] = agent_until[agent] = now + 1 + period
    return changed

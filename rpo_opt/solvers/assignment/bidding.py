"""One phase of the auction. `_bid` gets one agent's costs and table; only `_relay` reads another's.

Column i of `prices` and `owners` is agent i's table: for each task, the best bid it has heard of.
"""

import numpy as np
from numpy.typing import NDArray

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.solvers.compiled import compiled

Words = NDArray[np.uint64]


@compiled
def run_phase(
    costs: Floats, prices: Floats, links: Words, degrees: Ints, step: float, first: int, limit: int
) -> tuple[Ints, int, int]:
    """Bid and relay until no one has news. Gives the tasks, the round of the last bid, and the messages.

    An agent repeats news for one period of the graph, so that each of its links carries it once.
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

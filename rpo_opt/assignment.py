"""Give each agent one task at least total cost: centrally, or by messages between neighbours.

    result = assign(costs)
    result = assign(costs, "auction", range_graph(positions, 1000.0))
    result = assign(costs, "hybrid", graph, start=result.tasks)

`costs[i, j]` is what task j costs agent i. It may be rectangular, and `inf` forbids a pair. A graph is a
symmetric adjacency matrix, or a sequence of them used one to a round, in a cycle. The default links all.

    method             gives                                      takes
    "hungarian"        the optimum, by SciPy
    "highs"            the optimum, by HiGHS on `to_pyomo`
    "auction"          within n·epsilon; needs a connected graph  graph, epsilon, max_rounds
    "greedy"           swaps between neighbours, from `start`     graph, start, max_rounds
    "local-hungarian"  one round; may end in conflict             graph
    "hybrid"           "auction" if connected, else "greedy"      graph, start, epsilon, max_rounds

An argument that the method does not take is refused. The result is an `Assignment`: `tasks` (−1 for none),
`cost`, `rounds`, `messages`, `conflicts`, `left_out`, `groups`, `settled`, `gap`, `method` and `message`.

In the distributed methods an agent uses only its own costs and state, its neighbours' messages, the problem's
size and the length of the graph's cycle. Two things are judged from outside: whether the graph is connected,
and that the greedy swaps have ended. A message is one transmission over one link, of any length.
"""

from typing import Any

from numpy.typing import ArrayLike

from rpo_opt.core.errors import InputError, as_known, shown, suggestion
from rpo_opt.solvers.assignment import central, inputs, neighbours
from rpo_opt.solvers.assignment.inputs import Network, range_graph
from rpo_opt.solvers.assignment.result import Assignment, Claims, assessed, named_groups

__all__ = ["METHODS", "Assignment", "assign", "range_graph", "to_pyomo"]

_TAKES = {
    "hungarian": (),
    "highs": (),
    "auction": ("graph", "epsilon", "max_rounds"),
    "greedy": ("graph", "start", "max_rounds"),
    "local-hungarian": ("graph",),
    "hybrid": ("graph", "start", "epsilon", "max_rounds"),
}
METHODS = tuple(_TAKES)


def assign(
    costs: ArrayLike,
    method: str = "hungarian",
    graph: ArrayLike | None = None,
    *,
    start: ArrayLike | None = None,
    epsilon: float | None = None,
    max_rounds: int | None = None,
) -> Assignment:
    """Assign as many agents as the forbidden pairs allow, and among such assignments seek the cheapest.

    `start` is each agent's present task, or −1; by default agent i holds task i. `epsilon` is the auction's
    least bid; by default n·epsilon is 0.01% of the costs' range. `max_rounds` cuts the talk short.
    """
    method = as_known(method, METHODS)
    _check_method(method, graph=graph, start=start, epsilon=epsilon, max_rounds=max_rounds)
    table = inputs.cost_table(costs)
    if method in ("hungarian", "highs"):
        tasks = central.hungarian(table) if method == "hungarian" else central.highs(table)
        return assessed(table, method, Claims(tasks, gap=0.0), ())
    network = Network(graph, len(table))
    held, limit = inputs.held_tasks(start, table), inputs.round_limit(max_rounds)
    step = None if epsilon is None else inputs.positive("epsilon", epsilon)
    groups = network.groups()
    if method == "local-hungarian":
        return assessed(table, method, neighbours.local_hungarian(table, network), groups)
    if method == "greedy" or (method == "hybrid" and len(groups) > 1):
        return assessed(table, "greedy", neighbours.handshake(table, network, held, limit), groups)
    if len(groups) > 1:
        raise InputError(
            f"graph: the auction needs a connected graph, and this one has {named_groups(groups)}. "
            'Widen the range, or use "hybrid".'
        )
    from rpo_opt.solvers.assignment.auction import auction

    return assessed(table, "auction", auction(table, network, step, limit), groups)


def to_pyomo(costs: ArrayLike) -> Any:
    """The problem as a Pyomo model with binaries `assigned[agent, task]`, to edit, solve or export."""
    table = inputs.cost_table(costs)
    if (central.hungarian(table) < 0).all():
        raise InputError("costs: every pair is forbidden, so there is no model. Give a pair a finite cost.")
    return central.build(table)


def _check_method(method: object, **arguments: object) -> None:
    if not isinstance(method, str) or method not in _TAKES:
        raise InputError(f"method: {shown(method)} is not known. {suggestion(method, METHODS)}")
    for name, value in arguments.items():
        if value is not None and name not in _TAKES[method]:
            takers = " or ".join(shown(other) for other in METHODS if name in _TAKES[other])
            raise InputError(f"{name}: {shown(method)} does not use it. Leave it out, or use {takers}.")

"""The arguments of an assignment, checked: costs, a start, limits, and who hears whom in each round."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.core.errors import InputError, shown

# Sums and penalties built from costs this large still fit a float.
LARGEST_COST = 1e150
NO_LIMIT = 2**62

Groups = tuple[tuple[int, ...], ...]


def numbers(name: str, value: ArrayLike) -> Floats:
    """The value as an array of floats."""
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name}: its rows differ in length. Make them equal.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: expected an array of real numbers only, not {shown(value)}.")
    return np.array(array, dtype=float, order="C")


def cost_table(costs: ArrayLike) -> Floats:
    """A matrix of costs, each finite or +inf."""
    table = numbers("costs", costs)
    if table.ndim != 2 or not table.size:
        raise InputError(f"costs: expected a row per agent and a column per task, not shape {table.shape}.")
    bad = ~((np.abs(table) <= LARGEST_COST) | (table == np.inf))
    if bad.any():
        agent, task = np.argwhere(bad)[0]
        raise InputError(
            f"costs: agent {agent} has a cost of {table[agent, task]:g} for task {task}. "
            f"Give a number within ±{LARGEST_COST:g}, or inf to forbid the pair."
        )
    return table


def held_tasks(start: ArrayLike | None, costs: Floats) -> Ints:
    """Each agent's task at the start, or −1."""
    agents, tasks = costs.shape
    if start is None:
        return np.where(np.arange(agents) < tasks, np.arange(agents), -1)
    held = numbers("start", start)
    if held.shape != (agents,) or not np.isin(held, np.arange(-1, tasks)).all():
        raise InputError(
            f"start: expected {agents} task numbers, each from 0 to {tasks - 1}, or -1 for none."
        )
    shared = np.flatnonzero(np.bincount(held[held >= 0].astype(np.int64)) > 1)
    if shared.size:
        raise InputError(f"start: task {shared[0]} is held twice. Give it to one agent, and -1 to the rest.")
    return held.astype(np.int64)


def positive(name: str, value: object) -> float:
    """A number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= LARGEST_COST:
        raise InputError(f"{name}: expected a finite number above zero, not {shown(value)}.")
    return float(value)


def round_limit(value: object) -> int:
    """The most rounds allowed."""
    if value is None:
        return NO_LIMIT
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"max_rounds: expected a whole number above zero, not {shown(value)}.")
    return min(int(value), NO_LIMIT)


def range_graph(positions: ArrayLike, radius: float) -> Flags:
    """Link agents at most `radius` apart. Positions (agents, axes), or (rounds, agents, axes) if moving."""
    points, reach = numbers("positions", positions), positive("radius", radius)
    if points.ndim not in (2, 3) or not points.size or not np.isfinite(points).all():
        raise InputError("positions: expected finite numbers, as (agents, axes) or (rounds, agents, axes).")
    if points.ndim == 3:
        return np.array([range_graph(frame, reach) for frame in points])
    return (cdist(points, points) <= reach) & ~np.eye(len(points), dtype=bool)


class Network:
    """Two-way links: round r, counted from zero, uses `links[r % period]`."""

    def __init__(self, graph: ArrayLike | None, agents: int) -> None:
        given = np.ones((agents, agents)) if graph is None else numbers("graph", graph)
        if given.ndim not in (2, 3) or given.shape[-2:] != (agents, agents) or not given.size:
            raise InputError(
                f"graph: expected one or more {agents} × {agents} matrices, not shape {given.shape}."
            )
        if ((given != 0) & (given != 1)).any():
            raise InputError("graph: expected only 0 and 1. For positions and a radius, use range_graph.")
        self.links: Flags = (given.reshape(-1, agents, agents) == 1) & ~np.eye(agents, dtype=bool)
        self.period = len(self.links)
        if len(one_way := np.argwhere(self.links & ~self.links.transpose(0, 2, 1))):
            _, first, second = one_way[0]
            raise InputError(
                f"graph: the link from {first} to {second} is one-way. Make the matrix symmetric."
            )

    def at(self, round_: int) -> Flags:
        """The links of one round."""
        links: Flags = self.links[round_ % self.period]
        return links

    def groups(self) -> Groups:
        """The sets of agents that can reach one another, given enough rounds."""
        count, labels = connected_components(np.asarray(self.links.any(axis=0)), directed=False)
        return tuple(tuple(np.flatnonzero(labels == label).tolist()) for label in range(count))

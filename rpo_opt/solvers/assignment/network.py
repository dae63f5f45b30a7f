"""Who hears whom, round by round."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from rpo_opt.core.arrays import Flags
from rpo_opt.core.errors import InputError
from rpo_opt.solvers.assignment.inputs import numbers, positive

Groups = tuple[tuple[int, ...], ...]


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

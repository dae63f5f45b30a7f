"""What an assignment returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.solvers.assignment.inputs import Groups

MOST_NAMED = 12


class Claims(NamedTuple):
    """The task that each agent claims when a method ends: perhaps a forbidden one, or a stand-in."""

    tasks: Ints
    rounds: int = 0
    messages: int = 0
    settled: bool = True
    gap: float | None = None


@dataclass(frozen=True, eq=False)
class Assignment:
    """Each agent's task, or −1, and what it took to agree. Agents and tasks count from zero.

    `conflicts` maps each task claimed more than once to its claimants; `cost` counts every claim. `gap` is
    the most by which `cost` can exceed the optimum, if that is proved. `settled` is false if `max_rounds` cut
    the talk short. `groups` are the graph's connected parts, and `method` is the one that ran.
    """

    tasks: Ints
    cost: float
    method: str
    rounds: int
    messages: int
    conflicts: dict[int, tuple[int, ...]]
    left_out: tuple[int, ...]
    groups: Groups
    settled: bool
    gap: float | None

    @property
    def message(self) -> str:
        """What fell short, in words; empty if nothing did."""
        notes = [] if self.settled else [f"Stopped unsettled after round {self.rounds}."]
        if len(self.groups) > 1:
            notes.append(f"The graph has {named_groups(self.groups)}.")
        if self.conflicts:
            claims = [f"task {task} by agents {{{_listed(who)}}}" for task, who in self.conflicts.items()]
            notes.append(f"Claimed more than once: {_listed(claims)}.")
        if self.left_out:
            notes.append(f"Left out: agent{'s' * (len(self.left_out) > 1)} {_listed(self.left_out)}.")
        return " ".join(notes)


def assessed(costs: Floats, method: str, claims: Claims, groups: Groups) -> Assignment:
    """Work out cost, conflicts and who is left out from the tasks alone."""
    agents = np.flatnonzero((claims.tasks >= 0) & (claims.tasks < costs.shape[1]))
    agents = agents[np.isfinite(costs[agents, claims.tasks[agents]])]
    tasks = np.full(len(costs), -1)
    tasks[agents] = claims.tasks[agents]
    shared = np.flatnonzero(np.bincount(tasks[agents]) > 1).tolist()
    return Assignment(
        tasks=tasks,
        cost=float(costs[agents, tasks[agents]].sum()),
        method=method,
        rounds=int(claims.rounds),
        messages=int(claims.messages),
        conflicts={task: tuple(np.flatnonzero(tasks == task).tolist()) for task in shared},
        left_out=tuple(np.flatnonzero(tasks < 0).tolist()),
        groups=groups,
        settled=claims.settled,
        gap=claims.gap,
    )


def named_groups(groups: Groups) -> str:
    """The groups, for a message."""
    names = [f"{{{_listed(group)}}}" for group in groups]
    return f"{len(groups)} groups of agents that cannot hear each other: {_listed(names)}"


def _listed(items: Sequence[object]) -> str:
    rest = len(items) - MOST_NAMED
    return ", ".join(map(str, items[:MOST_NAMED])) + (f" and {rest} more" if rest > 0 else "")

"""Limits on who visits what and when, and the splitting of schedules that break them.

A *mask* (vehicle, target, arrival) marks the visits that a part of the search may use. No visit arrives at
time zero, so the first vehicle's entry there stands for leaving the target out.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.missions.tour.candidate import Schedule
from rpo_opt.missions.tour.rules import Rules

ROUNDING = 1e-7
LEFT_OUT = 0


class Choices(NamedTuple):
    """A mask, and rows Σ weight[row, visit] ≤ upper[row] over a schedule's visits."""

    allowed: Flags
    weights: Floats
    upper: Floats

    @classmethod
    def of(cls, rules: Rules, allowed: Flags) -> "Choices":
        """The mission's own rows: arrival[earlier] − arrival[later] ≤ −1 − dwell[earlier], for each order."""
        grid = rules.grid
        weights, steps = np.zeros((len(rules.orders), *allowed.shape)), np.arange(grid.steps + 1)
        for row, (earlier, later) in zip(weights, rules.orders, strict=True):
            row[:, earlier], row[:, later] = steps, -steps
            row[0, [earlier, later], LEFT_OUT] = -grid.steps
        return cls(allowed, weights, np.array([-1.0 - grid.dwells[earlier] for earlier, _ in rules.orders]))

    def ignoring(self, targets: Flags) -> "Choices":
        """A relaxation in which these targets are left out, each with the least weight that it could have."""
        allowed, weights = self.allowed & ~targets[:, None], self.weights.copy()
        allowed[0, targets, LEFT_OUT] = self.allowed[:, targets].any(axis=(0, 2))
        weights[:, 0, targets, LEFT_OUT] = self._least(self.allowed)[:, targets]
        return Choices(allowed, weights, self.upper)

    def permits(self, schedule: Schedule, pending: Collection[int] = ()) -> bool:
        """Whether the schedule keeps the mask and the rows, or may once the pending targets are placed."""
        vehicles, targets, arrivals = self._places(schedule)
        fine, chosen = self.allowed[vehicles, targets, arrivals], self.weights[:, vehicles, targets, arrivals]
        fine[list(pending)] = True
        if pending and len(self.upper):
            chosen[:, list(pending)] = self._least(self.allowed)[:, list(pending)]
        return bool(fine.all() and (chosen.sum(axis=1) <= self.upper + ROUNDING).all())

    def narrowed(self, allowed: Flags) -> Flags | None:
        """The mask less the visits that no schedule within the rows can use; None if it has no schedule."""
        while allowed.any(axis=(0, 2)).all():
            least = self._least(allowed)
            room = self.upper - least.sum(axis=1) + ROUNDING
            fits = allowed & (self.weights <= (least + room[:, None])[:, None, :, None]).all(axis=0)
            if (fits == allowed).all():
                return allowed
            allowed = fits
        return None

    def excess(self, schedule: Schedule) -> Floats:
        """How far the schedule passes each row's limit; at most zero where it keeps it."""
        if not len(self.upper):
            return self.upper
        excess: Floats = self._chosen(schedule).sum(axis=1) - self.upper - ROUNDING
        return excess

    def split(self, allowed: Flags, schedule: Schedule) -> list[Flags]:
        """Two smaller masks that part on a row which the schedule breaks; none if it breaks none."""
        excess = self.excess(schedule)
        if (excess <= 0).all():
            return []
        row = int(excess.argmax())
        chosen = self._chosen(schedule)[row]
        above = chosen - self._least(allowed)[row]
        target = int(above.argmax())
        threshold = chosen[target] - min(excess[row], above[target]) / 2
        return halves(allowed, target, self.weights[row, :, target] < threshold)

    def _least(self, allowed: Flags) -> Floats:
        least: Floats = np.where(allowed, self.weights, np.inf).min(axis=(1, 3))
        return least

    def _chosen(self, schedule: Schedule) -> Floats:
        chosen: Floats = self.weights[:, *self._places(schedule)]
        return chosen

    def _places(self, schedule: Schedule) -> Ints:
        return np.array(entries_of(schedule, self.allowed.shape[1]), np.int64).reshape(-1, 3).T


def entries_of(schedule: Schedule, targets: int) -> list[tuple[int, int, int]]:
    """For each target, its entry (vehicle, target, arrival) in a mask."""
    entries = [(0, target, LEFT_OUT) for target in range(targets)]
    for vehicle, route in enumerate(schedule):
        for target, arrival in route:
            entries[target] = vehicle, target, arrival
    return entries


def halves(allowed: Flags, target: int, part: Flags) -> list[Flags]:
    """The mask with one target's visits (vehicle, arrival) inside this part, and with them outside it."""
    masks = [allowed.copy(), allowed.copy()]
    masks[0][:, target] &= part
    masks[1][:, target] &= ~part
    return masks


def without(allowed: Flags, visits: list[tuple[int, int, int]]) -> list[Flags]:
    """Masks that share out every schedule but the one with these visits (vehicle, target, arrival)."""
    masks = []
    for vehicle, target, arrival in visits:
        part = np.zeros_like(allowed[:, target])
        part[vehicle, arrival] = True
        allowed, other = halves(allowed, target, part)
        masks.append(other)
    return masks

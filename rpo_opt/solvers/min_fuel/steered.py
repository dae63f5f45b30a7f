"""A steerable thruster's fuel problem in the form that the compiled interior-point method takes."""

import math

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.solvers.min_fuel.interior import interior_point
from rpo_opt.solvers.min_fuel.simplex import FEASIBLE

# The method aims at the first relative gap. An answer counts if its multipliers prove the second.
ACCURACY, PROVED = 3e-10, 3e-8
# A row with less room than this stays among those that a problem with more rows starts from.
NEAR = 1e-4
# Beyond so many rounds of adding what is broken, or so many thrust limits, a general solver is quicker.
MOST_ROUNDS, MOST_LIMITS = 12, 60


class SteeredProgram:
    """Equations, then inequalities, then balls of four rows. Each burn is a cone, and so is each row's room.

    `caps` (burn, 4) marks the thrust limits that are stated: on a burn's length, or on one side of an axis.
    """

    def __init__(
        self, matrix: Floats, lower: Floats, equations: int, balls: int, caps: Ints, limits: Floats
    ) -> None:
        count, burns = len(lower), len(caps)
        capped, parts = caps.nonzero()
        total, flat = count + len(capped), count - 4 * balls
        # The row that each cone after the burns belongs to.
        self._heads = np.concatenate(
            [np.arange(equations, flat), np.arange(flat, count, 4), np.arange(count, total)]
        )
        self._matrix = np.zeros((total, 4, burns + len(self._heads)))
        self._matrix[:count, 1:, :burns] = matrix.reshape(count, burns, 3).swapaxes(1, 2)
        self._matrix[self._heads, 0, burns + np.arange(len(self._heads))] = -1
        self._sides, self._burns = lower.copy(), burns
        if balls:
            rows = np.arange(4 * balls)
            self._matrix[flat + rows, rows % 4, burns + flat - equations + rows // 4] = -1
        if len(capped):
            self._matrix[np.arange(count, total), parts, capped] = -caps[capped, parts]
            self._sides = np.append(lower, -limits[3 * capped])
        self._cost = np.zeros(self._matrix.shape[1:])
        self._cost[0, :burns] = 1
        # Multipliers this small keep every primer inside its cone.
        self._start = np.zeros(total)
        if len(self._heads):
            self._start[self._heads] = 0.25 / len(self._heads)
            self._start /= np.abs(self._matrix).max(axis=(1, 2)).clip(1)

    def solve(self, ceiling: float) -> tuple[float, Floats, Floats]:
        """The cost, burns and multipliers, on the terms of `solve_fuel`. The answer is checked here."""
        z, y = np.zeros(self._cost.shape), self._start.copy()
        z[0], matrix = 1, self._matrix.reshape(len(y), -1)
        too_dear = (
            interior_point(matrix, self._sides, self._cost.ravel(), ceiling, ACCURACY, z.ravel(), y)
            >= ceiling
        )
        burns = z[1:, : self._burns].T.ravel()
        if too_dear:
            return math.inf, burns, y
        lengths = np.sqrt(np.square(z[1:]).sum(axis=0))
        cost, slack = float(lengths[: self._burns].sum()), self._cost - (y @ matrix).reshape(4, -1)
        proved = (
            np.abs(matrix @ z.ravel() - self._sides).max() <= FEASIBLE
            and (lengths - z[0]).max() <= FEASIBLE
            and (np.sqrt(np.square(slack[1:]).sum(axis=0)) - slack[0]).max() <= FEASIBLE
            and abs(cost - y @ self._sides) <= PROVED * cost + FEASIBLE
        )
        return cost if proved else math.nan, burns, y


def solve_steered(
    matrix: Floats,
    lower: Floats,
    equations: int,
    balls: int,
    limits: Floats,
    round_limits: Flags,
    ceiling: float,
    caps: Ints,
    stated: Flags,
) -> tuple[float, Floats, Floats]:
    """The cost, burns and multipliers; NaN if the method could not tell. `round_limits` marks the cones.

    Most limits and rows do not bind. It starts from those in `caps` and `stated`, adds any that the answer
    breaks, and leaves in the two what is worth starting from next time.
    """
    flat, dual = len(lower) - 4 * balls, np.zeros(len(lower))
    stated[:equations] = stated[flat:] = True
    for _ in range(MOST_ROUNDS):
        program = SteeredProgram(matrix[stated], lower[stated], equations, balls, caps, limits)
        cost, burns, multipliers = program.solve(ceiling)
        dual[stated] = multipliers[: np.count_nonzero(stated)]
        if not math.isfinite(cost):
            return cost, burns, dual
        room = matrix @ burns - lower
        over = _loads(burns, round_limits) > limits[::3, None] + FEASIBLE
        if not over.any() and (stated | (room >= -FEASIBLE)).all():
            stated[equations:] = room[equations:] < NEAR
            return cost, burns, dual
        stated |= room < NEAR
        if over.any():
            _add_caps(caps, over, burns, dual @ matrix, round_limits, cost / limits.min())
            if np.count_nonzero(caps) > MOST_LIMITS:
                break
    return math.nan, burns, dual


def _loads(burns: Floats, round_limits: Flags) -> Floats:
    """What each burn's limit measures (burn, 4): its length, or its three components."""
    loads, each = np.zeros((len(round_limits), 4)), burns.reshape(-1, 3)
    loads[:, 0] = np.sqrt(np.square(each).sum(axis=1)) * round_limits
    loads[:, 1:] = np.abs(each) * ~round_limits[:, None]
    return loads


def _add_caps(
    caps: Ints, over: Flags, burns: Floats, primers: Floats, round_limits: Flags, full: float
) -> None:
    """State the broken limits, and those of the largest primers, to which `full` burns' worth will move."""
    likely = np.zeros(caps.size, bool)
    likely[_loads(primers, round_limits).ravel().argsort()[::-1][: int(2 * full) + 2]] = True
    for chosen, vectors in ((likely.reshape(-1, 4) & (caps == 0), primers), (over, burns)):
        signs = np.column_stack([np.ones(len(caps)), np.copysign(1, vectors.reshape(-1, 3))])
        caps[chosen] = signs[chosen]
    caps[round_limits, 1:] = caps[~round_limits, 0] = 0

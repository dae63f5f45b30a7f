"""Local improvement of one design: descent on its order and bits, SLSQP on its reals."""

import warnings
from contextlib import suppress
from functools import lru_cache

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.solvers.evolution import operators
from rpo_opt.solvers.evolution.scoring import Scored, Scorer
from rpo_opt.solvers.evolution.space import Designs, Space

ROUNDS = 5
STEP = 1e-6  # of each real's range, for central differences
# SLSQP ends within its tolerance of a constraint, on either side, so it aims this far inside.
MARGIN = 1e-8
MOST_EXCHANGES = 2000
MOVES_AT_ONCE = 1024


class _HaltError(Exception):
    """The watch has stopped, or SLSQP has lost its way."""


def improve(space: Space, start: Scored, score: Scorer, iterations: int) -> Scored:
    """The two methods in turn, until the order and bits stay. Never worse than the start."""
    best = _descend(space, start, score, iterations)
    for _ in range(ROUNDS):
        tuned = _Slopes(space, best, score).follow(iterations)
        best = _descend(space, tuned, score, iterations) if tuned is not best else tuned
        if best is tuned:
            break
    return best


@lru_cache(maxsize=4)
def _moves(size: int) -> Ints:
    """A column for each different move of an order: its kind, first place and last place."""
    first, last = np.triu_indices(size, 1)
    kind = np.tile(np.array(operators.MOVES), len(first))
    first, last = np.repeat(first, len(operators.MOVES)), np.repeat(last, len(operators.MOVES))
    # Over two places all four moves are the same, and over three a swap is a reversal.
    return np.array([kind, first, last])[:, last - first > np.array([0, 2, 1, 1])[kind]]


def _flips(design: Designs) -> Flags:
    """The bits after each flip, and after each exchange of a one and a zero (the nearest, if many)."""
    flips = np.eye(design.bits.shape[1], dtype=bool)
    ones, zeros = np.nonzero(design.bits.T & ~design.bits)
    near = np.argsort(np.abs(ones - zeros), kind="stable")[:MOST_EXCHANGES]
    return np.asarray(design.bits ^ np.vstack([flips, flips[ones[near]] | flips[zeros[near]]]))


def neighbours(space: Space, design: Designs, part: int = 0, parts: int = 1) -> Designs:
    """One part of the designs that are a single move of the order or the bits away."""
    moves, bits = _moves(space.order)[:, part::parts], _flips(design)[part::parts]
    count = moves.shape[1]
    around = design[np.zeros(count + len(bits), np.intp)]
    around.orders[:count] = operators.rearranged(around.orders[:count], *moves)
    around.bits[count:] = bits
    return around


def _descend(space: Space, best: Scored, score: Scorer, iterations: int) -> Scored:
    """The best move of each part in turn, until none gains. Parts bound the memory of a long order."""
    parts, idle = 1 + _moves(space.order).shape[1] // MOVES_AT_ONCE, 0
    for turn in range(iterations * parts if space.order > 1 or space.bits else 0):
        if idle == parts or score.watch.stopped:
            break
        step = score(neighbours(space, best.designs, turn % parts, parts)).best()
        best, idle = (step, 0) if step.beats(best)[0] else (best, idle + 1)
    return best


class _Slopes:
    """One design's cost and constraints as functions of its free reals, each scaled to its range."""

    def __init__(self, space: Space, start: Scored, score: Scorer) -> None:
        self.space, self.start, self.score, self.best = space, start, score, start
        self.free = np.flatnonzero(space.width)
        lower, width, periodic = space.lower[self.free], space.width[self.free], space.periodic[self.free]
        self.origin = (start.designs.reals[0, self.free] - lower) / width
        self.low = np.where(periodic, self.origin - 1, 0.0)
        self.high = np.where(periodic, self.origin + 1, 1.0)
        self._values: dict[bytes, Floats] = {}
        self._slopes: dict[bytes, Floats] = {}

    def follow(self, iterations: int) -> Scored:
        """The best design that SLSQP meets, whether or not it converges."""
        if len(self.free) and np.isfinite(self.start.violations[0]):
            with suppress(_HaltError), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Values in x were outside bounds")
                self._solve(iterations)
        return self.best

    def _solve(self, iterations: int) -> None:
        from scipy.optimize import Bounds, minimize

        # The first step is the gradient itself: keep it to a tenth of the range, in this basin.
        scale = 10 * float(np.linalg.norm(self._slope(self.origin)[0])) or 1.0

        def slack(x: Floats) -> Floats:
            values = self._value(x)[1:]
            # An exact zero is usually a violation clipped at zero, which no margin could satisfy.
            return np.asarray(-values - MARGIN * (values != 0))

        kept = {"type": "ineq", "fun": slack, "jac": lambda x: -self._slope(x)[1:]}
        result = minimize(  # type: ignore[call-overload]
            lambda x: self._value(x)[0] / scale,
            self.origin,
            jac=lambda x: self._slope(x)[0] / scale,
            method="SLSQP",
            bounds=Bounds(self.low, self.high),
            constraints=[kept] if self.start.constraints.size else [],
            options={"maxiter": iterations, "ftol": 1e-12},
        )
        # SLSQP often nears a curved constraint from outside. If it ends there, step back inside.
        if (self._value(result.x)[1:] > 0).any():
            self._table(result.x + np.geomspace(1e-9, 0.9, 32)[:, None] * (self.origin - result.x))

    def _table(self, points: Floats) -> Floats:
        """A row for each point: its cost, then its constraints."""
        if self.score.watch.stopped or not np.isfinite(points).all():
            raise _HaltError
        space, designs = self.space, self.start.designs[np.zeros(len(points), np.intp)]
        designs.reals[:, self.free] = space.lower[self.free] + points * space.width[self.free]
        scored = self.score(Designs(designs.orders, designs.bits, space.confine(designs.reals)))
        if (best := scored.best()).beats(self.best)[0]:
            self.best = best
        if len(scored) < len(points):
            raise _HaltError
        return np.column_stack([scored.costs, np.maximum(scored.constraints, -1e9)])

    def _value(self, x: Floats) -> Floats:
        if x.tobytes() not in self._values:
            # A large finite value makes the line search back away from an undefined point.
            self._values = {x.tobytes(): np.nan_to_num(self._table(x[None])[0], nan=1e30, posinf=1e30)}
        return self._values[x.tobytes()]

    def _slope(self, x: Floats) -> Floats:
        if x.tobytes() not in self._slopes:
            steps = STEP * np.eye(len(x))
            ahead, behind = np.minimum(x + steps, self.high), np.maximum(x - steps, self.low)
            points = np.vstack([ahead, behind])
            table = self._table(points)
            # Beside an undefined region the difference is one-sided.
            if (undefined := ~np.isfinite(table).all(axis=1)).any():
                table[undefined], points[undefined] = self._value(x), x
            run = np.diag(points[: len(x)] - points[len(x) :])
            slopes = (table[: len(x)] - table[len(x) :]).T / np.where(run > 0, run, np.inf)
            self._slopes = {x.tobytes(): np.ascontiguousarray(slopes)}
        return self._slopes[x.tobytes()]

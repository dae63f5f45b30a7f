"""A program's rows and cones as one-sided linear rows, and the bounds that they put on its columns."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import block_diag, csr_array, vstack

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.solvers.program.matrices import Cone, Program

# By the length of u, how far the whole-number directions of a cone's tangent planes reach. With these the
# planes stand at most 2% off the cone.
REACH = {1: 1, 2: 3, 3: 3}
# Bounds pass along a chain of rows one link in each round.
ROUNDS = 12
# An integer's bound this close to a whole number is that number.
ROUNDING = 1e-6


class Inequalities(NamedTuple):
    """matrix · x ≤ upper."""

    matrix: csr_array
    upper: Floats

    @classmethod
    def of(cls, program: Program, rows: Flags, cones: Sequence[Cone] = ()) -> Self:
        """These rows of a program, and tangent planes all round these cones."""
        matrix, (low, high) = program.matrix[rows], program.row_bounds[rows].T
        parts, sides = (
            [matrix[high < np.inf], -matrix[low > -np.inf]],
            [high[high < np.inf], -low[low > -np.inf]],
        )
        if cones:
            table, constants = replace(program, cones=list(cones)).cone_rows()
            sizes = [len(cone.table) - 1 for cone in cones]
            each = [directions(size, REACH.get(size, 0)) for size in sizes]
            planes = csr_array(block_diag([np.column_stack([-np.ones(len(own)), own]) for own in each]))
            parts.append(planes @ table)
            sides.append(-(planes @ constants))
        stacked = csr_array(vstack(parts))
        stacked.eliminate_zeros()
        return cls(stacked, np.concatenate(sides))

    def on(self, kept: Flags, bounds: Floats) -> Self:
        """What the rows say of the kept columns, whatever the others are within their (count, 2) bounds."""
        inside, outside = (csr_array(self.matrix.multiply(part)) for part in (kept, ~kept))
        inside.eliminate_zeros()
        outside.eliminate_zeros()
        least = np.bincount(outside.tocoo().row, _least_terms(outside, bounds), len(self.upper))
        return type(self)(inside, self.upper - least)

    def tightened(self, bounds: Floats, integer: Flags) -> Floats:
        """The bounds, narrowed by what each row leaves for one column. They cross if no x is left."""
        bounds, entries = bounds.copy(), self.matrix.tocoo()
        rows, columns, rising = entries.row, entries.col, entries.data > 0
        for _ in range(ROUNDS):
            terms, before = _least_terms(self.matrix, bounds), bounds.copy()
            endless = terms == -np.inf
            terms[endless] = 0
            others = np.bincount(rows, terms, len(self.upper))[rows] - terms
            others[np.bincount(rows, endless, len(self.upper))[rows] > endless] = -np.inf
            limits = (self.upper[rows] - others) / entries.data
            np.minimum.at(bounds[:, 1], columns[rising], limits[rising])
            np.maximum.at(bounds[:, 0], columns[~rising], limits[~rising])
            bounds[integer, 0] = np.ceil(bounds[integer, 0] - ROUNDING)
            bounds[integer, 1] = np.floor(bounds[integer, 1] + ROUNDING)
            if np.allclose(bounds, before, rtol=ROUNDING, atol=0) or is_empty(bounds):
                break
        return bounds


def is_empty(bounds: Floats) -> bool:
    """Whether any of the (count, 2) bounds cross by more than rounding."""
    return bool((bounds[:, 0] > bounds[:, 1] + ROUNDING * (1 + np.abs(bounds[:, 1]))).any())


@cache
def directions(size: int, reach: int) -> Floats:
    """Unit vectors through the points with whole coordinates up to `reach`; with none, along each axis."""
    if not reach:
        return np.vstack([np.eye(size), -np.eye(size)])
    points = np.array([*product(range(-reach, reach + 1), repeat=size)])
    points = points[np.gcd.reduce(np.abs(points), axis=1) == 1]
    unit: Floats = points / np.linalg.norm(points, axis=1, keepdims=True)
    return unit


def _least_terms(matrix: csr_array, bounds: Floats) -> Floats:
    terms: Floats = matrix.data * bounds[matrix.indices, (matrix.data < 0).astype(int)]
    return terms

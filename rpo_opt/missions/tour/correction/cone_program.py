"""A second-order cone program, built from arrays of rows."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy.sparse import csc_matrix

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.solvers.backends.cones import solve_cones

# Rows that are "zero", that are "positive", or that in fours (t, u) keep a "cone": |u| ≤ t.
Kind = Literal["zero", "positive", "cone"]


class ConeProgram:
    """Minimise the price of the unknowns. The column −1 stands for an unknown that is fixed at zero."""

    def __init__(self) -> None:
        self._prices = np.zeros(0)
        kinds: tuple[Kind, ...] = ("zero", "positive", "cone")
        self._constants = {kind: np.zeros(0) for kind in kinds}
        self._terms = {kind: [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))] for kind in kinds}

    def unknowns(self, where: Flags, prices: Floats | float = 0.0) -> Ints:
        """The columns of new unknowns, one wherever a flag is set."""
        columns = np.full(where.shape, -1)
        columns[where] = len(self._prices) + np.arange(where.sum())
        self._prices = np.append(self._prices, np.broadcast_to(prices, where.shape)[where])
        return columns

    def charge(self, columns: Ints, prices: Floats) -> None:
        """Add to the prices of some unknowns."""
        self._prices[columns[columns >= 0]] += prices[columns >= 0]

    def add(self, kind: Kind, columns: Ints, weights: Floats | float, constants: Floats | float) -> None:
        """Add the rows constant + Σ weight · unknown, where each sum runs along the last axis."""
        shape, known = columns.shape[:-1], self._constants[kind]
        self._constants[kind] = np.append(known, np.broadcast_to(constants, shape))
        self.extend(
            kind, np.arange(len(known), len(self._constants[kind])).reshape(*shape, 1), columns, weights
        )

    def extend(self, kind: Kind, rows: Ints, columns: Ints, weights: Floats | float) -> None:
        """Add terms to rows that exist, by their numbers among that kind."""
        places, unknowns, values = np.broadcast_arrays(rows, columns, weights)
        kept = (unknowns >= 0) & (values != 0)
        self._terms[kind].append((places[kept], unknowns[kept], values[kept]))

    def norms(self, columns: Ints, offsets: Floats | float, prices: Floats | float) -> Ints:
        """Pay for the length of each vector (count, 1 or 3) of unknowns plus offsets; returns its columns."""
        lengths = self.unknowns(np.ones(len(columns), bool), prices)
        columns, offsets = np.column_stack([lengths, columns]), np.broadcast_to(offsets, columns.shape)
        if offsets.shape[1] == 3:
            self.add("cone", columns[..., None], 1.0, np.pad(offsets, ((0, 0), (1, 0))))
        else:
            for sign in (1.0, -1.0):
                self.add("positive", columns, np.array([1.0, sign]), sign * offsets[:, 0])
        return lengths

    def solve(self, tries: Sequence[Mapping[str, Any]]) -> Floats | None:
        """The best unknowns, and a last one that is zero, or None. Each try has its settings for ECOS."""
        systems = self._system("zero"), self._system("positive", "cone")
        finite = all(np.isfinite(matrix.data).all() and np.isfinite(side).all() for matrix, side in systems)
        if not (finite and systems[1][0].nnz):
            return None
        linear, cones = len(self._constants["positive"]), [4] * (len(self._constants["cone"]) // 4)
        for settings in tries:
            solution = solve_cones(self._prices, *systems, linear, cones, "ecos", settings)
            if solution.status != "failed":
                break
        return np.append(solution.x, 0.0) if solution.status == "optimal" else None

    def _system(self, *kinds: Kind) -> tuple[Any, Floats]:
        entries, top = [], 0
        for kind in kinds:
            entries += [(top + rows, columns, -weights) for rows, columns, weights in self._terms[kind]]
            top += len(self._constants[kind])
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        matrix = csc_matrix((values, (rows, columns)), shape=(top, len(self._prices)))
        return matrix, np.concatenate([self._constants[kind] for kind in kinds])

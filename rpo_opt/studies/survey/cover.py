"""Partial set cover: the fewest rows of a table that between them hold enough of its columns.

The table has thousands of dense columns, which is too many for a MILP. So HiGHS solves a relaxation in which
like columns are grouped. With x[j] for row j, which holds the share a[g, j] of group g of n[g] columns:

    minimise Σ x[j]   with   y[g] ≤ Σ a[g, j] x[j],   y[g] ≤ 1,   Σ n[g] y[g] ≥ needed.

Rows cannot hold more of a group together than apart, so its bound holds for the whole table. Its solutions
are then completed on the whole table, by adding and exchanging rows.
"""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack, vstack

from rpo_opt.core.arrays import Flags, Ints
from rpo_opt.core.options import Options
from rpo_opt.solvers.backends.milp import search_milp
from rpo_opt.solvers.program.matrices import Program
from rpo_opt.solvers.watch import Watch

GROUPS = 400
# How many of a cover's least useful rows are tried for leaving out.
DROPS = 4
# The search is counted in nodes, so that its result repeats. The time limit is for a very slow machine.
SECONDS = 60.0
_EFFORT: dict[str, Any] = {
    "mip_max_nodes": 1,
    "presolve": "off",
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
}
INTEGER_TOLERANCE = 1e-6


class SetCover:
    """Covers of a table. No fewer than `bound` rows hold `least` columns."""

    def __init__(self, table: Flags, least: int, most_rows: int) -> None:
        self._bits, self._most = _Bits(table), most_rows
        self._starts: list[list[int]] = [[]]
        self.bound = 1
        if greedy := self._bits.completed([], least, most_rows):
            program, watch = _relaxation(table, least), Watch(Options(time_limit=SECONDS))
            start = np.full(len(program.cost), np.nan)
            start[: len(table)] = np.isin(np.arange(len(table)), greedy)
            found = search_milp(program, watch, 0.0, lambda *_: None, start, **_EFFORT)
            self._starts += [np.flatnonzero(point[: len(table)] > 0.5).tolist() for point in found.points]
            self.bound = math.ceil(np.clip(found.bound, 1, len(greedy)) - INTEGER_TOLERANCE)

    def rows(self, needed: int) -> list[int] | None:
        """The fewest rows found that hold so many columns; None if that is more than the most allowed."""
        covers = (self._bits.completed(start, needed, self._most) for start in self._starts)
        return min(filter(None, covers), key=len, default=None)


def _relaxation(table: Flags, needed: int) -> Program:
    groups = _groups(table)
    sizes = np.array([len(group) for group in groups], dtype=float)
    shares = csr_array(np.array([table[:, group].mean(axis=1) for group in groups]))
    width = len(table) + len(groups)
    integer = np.arange(width) < len(table)
    total = np.append(np.zeros(len(table)), sizes / needed)
    matrix = vstack([hstack([shares, -eye_array(len(groups))]), csr_array(total[None])])
    lows = np.append(np.zeros(len(groups)), 1.0)
    return Program(
        cost=integer.astype(float),
        offset=0.0,
        sense=1,
        matrix=csr_array(matrix),
        row_bounds=np.column_stack([lows, np.full(len(lows), np.inf)]),
        column_bounds=np.tile([0.0, 1.0], (width, 1)),
        integer=integer,
        variables=[],
    )


def _groups(table: Flags) -> list[Ints]:
    """Columns that the same rows hold, more or less: the most mixed group is split by its most mixed row."""
    columns = np.ascontiguousarray(table.T)

    def entry(group: Ints) -> tuple[float, int, Ints]:
        shares = columns[group].mean(axis=0)
        mixed = shares * (1 - shares)
        return len(group) * mixed.sum() / (shares.sum() or 1), int(mixed.argmax()), group

    entries = [entry(np.arange(len(columns)))]
    while len(entries) < GROUPS:
        entries.sort(key=lambda each: each[0])
        if not entries[-1][0]:
            break
        _, row, group = entries.pop()
        entries += [entry(group[table[row, group] == side]) for side in (True, False)]
    return [group for *_, group in entries]


class _Bits:
    """The table with 64 columns to a word, on which a row's gain is quick to count."""

    def __init__(self, table: Flags) -> None:
        self._words = np.packbits(np.pad(table, ((0, 0), (0, -table.shape[1] % 64))), axis=1).view(np.uint64)

    def completed(self, rows: list[int], needed: int, most: int) -> list[int] | None:
        """The rows made a cover by greedy additions, and then thinned while exchanges make up for it."""
        rows = self._exchanged(rows)
        while self._count(rows) < needed:
            row, count = self._best_with(rows)
            if count == self._count(rows) or len(rows) == 2 * most:
                return None
            rows = [*rows, row]
        while True:
            rows = self._exchanged(rows)
            fewer = sorted(([each for each in rows if each != row] for row in rows), key=self._count)
            tries = map(self._exchanged, fewer[::-1][:DROPS])
            if not (smaller := next((each for each in tries if self._count(each) >= needed), None)):
                return rows if len(rows) <= most else None
            rows = smaller

    def _exchanged(self, rows: list[int]) -> list[int]:
        """Each row in turn gives way to the best for its place, until none gains."""
        idle, count = 0, self._count(rows)
        while idle < len(rows):
            row, now = self._best_with(rows[1:])
            rows, idle, count = (
                [*rows[1:], row if now > count else rows[0]],
                0 if now > count else idle + 1,
                now,
            )
        return rows

    def _union(self, rows: list[int]) -> np.ndarray:
        return np.asarray(np.bitwise_or.reduce(self._words[rows], axis=0))

    def _count(self, rows: list[int]) -> int:
        return int(np.bitwise_count(self._union(rows)).sum())

    def _best_with(self, rows: list[int]) -> tuple[int, int]:
        counts = np.bitwise_count(self._words | self._union(rows)).sum(axis=1, dtype=np.int32)
        return int(counts.argmax()), int(counts.max())

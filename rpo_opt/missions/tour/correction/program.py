"""The linear program of one round of correction, and its mixed-integer form for a least burn."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from rpo_opt.core.arrays import Floats, Ints

SEARCH_NODES = 200
# The largest new firing, in least burns or else in the program's units.
LARGEST_FIRING = 10


class ChangeProgram(NamedTuple):
    """Minimise prices · x, with `low` ≤ rows x ≤ `high` and 0 ≤ x ≤ `room`."""

    prices: Floats
    rows: sparse.csr_array
    low: Floats
    high: Floats
    room: Floats

    def merged(self, owners: Ints, shares: Floats) -> "ChangeProgram":
        """The program in fewer unknowns y, where x = shares · y[owners]."""
        spread = sparse.csr_array((shares, (np.arange(len(owners)), owners)))
        room = np.full(owners.max() + 1, np.inf)
        np.minimum.at(room, owners, self.room / shares)
        prices = np.asarray(spread.T @ self.prices)
        return ChangeProgram(prices, self.rows @ spread, self.low, self.high, room)

    def solve(self, binaries: int = 0) -> Floats | None:
        """The best x, or None. The last `binaries` unknowns are whole numbers."""
        result = milp(
            self.prices,
            integrality=np.repeat([0, 1], [len(self.prices) - binaries, binaries]),
            bounds=Bounds(0, self.room),
            constraints=LinearConstraint(self.rows, self.low, self.high),
            options={"node_limit": SEARCH_NODES, "mip_rel_gap": 0.1},
        )
        return result.x

    def solve_firing(self, pairs: Ints, least: float, caps: Floats) -> Floats | None:
        """The best x if one of each of the `pairs` (2, n) of unknowns may lie between `least` and its cap."""
        count, size, firing = pairs.size, len(self.prices), pairs.ravel()
        room = self.room.copy()
        room[firing] = np.minimum(caps.ravel(), LARGEST_FIRING * max(least, 1))
        pick, half = sparse.eye_array(size, format="csr")[firing], sparse.eye_array(count // 2)
        blocks: list[list[Any]] = [
            [self.rows, None],
            [pick, -least * sparse.eye_array(count)],
            [-pick, sparse.diags_array(room[firing])],
            [None, -sparse.hstack([half, half])],
        ]
        found = ChangeProgram(
            np.append(self.prices, np.zeros(count)),
            sparse.csr_array(sparse.block_array(blocks)),
            np.concatenate([self.low, np.zeros(2 * count), np.full(count // 2, -1)]),
            np.append(self.high, np.full(2 * count + count // 2, np.inf)),
            np.append(room, np.ones(count)),
        ).solve(binaries=count)
        if found is None:
            return None
        found[firing] = np.where(found[size:] > 0.5, np.maximum(found[firing], least), 0)
        return found[:size]

"""The closest approach of any two bodies at any instant, by branch and bound on the replay's pieces.

A piece lies in the convex hull of its control points, and so does the difference of two pieces. Spheres round
the hulls screen the pairs, a separating plane bounds those left, and halving a piece tightens that bound.
"""

import math

import numpy as np
from scipy.spatial import cKDTree

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.missions.assembly.replay import DEGREE, Batch

MAX_HALVINGS = 50
FARTHEST = 1e12  # m; beyond it, rounding hides a collision

# De Casteljau's weights for the first half of a piece. Reversed, they give the second half.
_HALF = np.array([[math.comb(row, k) / 2**row for k in range(DEGREE + 1)] for row in range(DEGREE + 1)])


class Nearest:
    """The least `distance` so far, its `time` and its `pair`. The central spacecraft is numbered last.

    No two bodies have been closer than `distance` less `accuracy`. It is NaN if that cannot be told.
    """

    def __init__(self, accuracy: float) -> None:
        self.accuracy, self.distance, self.time, self.pair = accuracy, math.inf, 0.0, (0, 0)

    def follow(self, batch: Batch) -> None:
        """Take in the pieces of a batch."""
        if not np.abs(batch.controls).max() < FARTHEST:
            self.distance = math.nan
        if not self.distance > self.accuracy:
            return
        controls = np.pad(batch.controls, ((0, 0), (0, 1), (0, 0), (0, 0)))
        middles = (controls[:, :, 0] + controls[:, :, -1]) / 2
        offsets = controls - middles[:, :, None]
        radii = np.sqrt(np.einsum("pskx,pskx->psk", offsets, offsets).max(axis=-1))
        for piece, (middle, radius) in enumerate(zip(middles, radii, strict=True)):
            pairs = cKDTree(middle).query_pairs(self.distance + 2 * radius.max(), output_type="ndarray")
            one, other = pairs.T
            gaps = np.linalg.norm(middle[one] - middle[other], axis=1) - radius[one] - radius[other]
            pairs = pairs[gaps < self.distance - self.accuracy]
            relative = controls[piece, pairs[:, 0]] - controls[piece, pairs[:, 1]]
            self._narrow(relative, pairs, np.full(len(pairs), batch.starts[piece]), batch.lengths[piece])

    def _narrow(self, relative: Floats, pairs: Ints, starts: Floats, length: float) -> None:
        for _ in range(MAX_HALVINGS):
            if not len(pairs):
                return
            ends = np.linalg.norm(relative[:, [0, -1]], axis=-1)
            row, side = divmod(int(ends.argmin()), 2)
            if ends[row, side] < self.distance:
                self.distance, self.time = float(ends[row, side]), float(starts[row] + side * length)
                self.pair = (int(pairs[row, 0]), int(pairs[row, 1]))
            normals = relative.sum(axis=1)
            normals /= np.maximum(np.linalg.norm(normals, axis=1), 1e-300)[:, None]
            bounds = np.maximum(np.einsum("pkx,px->pk", relative, normals).min(axis=1), 0)
            unsure = bounds < self.distance - self.accuracy
            relative, pairs, starts, length = relative[unsure], pairs[unsure], starts[unsure], length / 2
            relative = np.concatenate([_HALF @ relative, _HALF[::-1, ::-1] @ relative])
            pairs, starts = np.concatenate([pairs, pairs]), np.append(starts, starts + length)
        if len(pairs):
            self.distance = math.nan

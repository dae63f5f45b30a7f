"""The least clearance of each of many flights that scatter round one planned path.

Over a smooth piece, a flight's deviation from the plan is a cubic to within 1e-6 of its size, so it lies in
the hull of four Bézier points. A zone is convex, so the plane that supports it bounds the clearance from
below. Only the flights and pieces that this bound leaves in doubt are searched.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from rpo_opt.core.arrays import Floats, Ints, length, unit
from rpo_opt.geometry.minimum import SAMPLES, minima
from rpo_opt.geometry.zones import Shape

# These place a minimum within 1e-4 of a piece.
ZOOMS = 3
# Passes whose planes are found at once; this bounds the memory used.
BATCH = 20_000
# So few samples do for a pass whose floor they put above this share of their least clearance.
FEW_SAMPLES, ROUGH_FLOOR = 4, 0.99
# An ellipsoid round a group's vectors takes as long to find as checking each of them in so many passes.
PASSES_PER_ELLIPSOID = 3


def bezier_points(first: Floats, last: Floats, durations: Floats) -> Floats:
    """The points (piece, 4, 3, ...) of the cubics between the states (piece, 6, ...) at each end."""
    third = np.reshape(durations / 3, (-1, *[1] * (first.ndim - 1)))
    start, end = first[:, :3], last[:, :3]
    return np.stack([start, start + third * first[:, 3:], end - third * last[:, 3:], end], axis=1)


def outward(shape: Shape, points: Floats) -> Floats:
    """The directions (count, 3) in which the clearance of each point grows fastest."""
    nudges = 1e-6 * shape.reach * np.eye(3)
    rises = shape.clearance(points[:, None] + nudges) - shape.clearance(points[:, None] - nudges)
    return unit(rises)


class Scatter:
    """The flights' `vectors` (group, run, size), and their largest `extents` (group, size) from zero."""

    def __init__(self, vectors: Floats) -> None:
        self.vectors, self.extents = vectors, np.maximum(vectors.max(axis=1), -vectors.min(axis=1))

    def ellipsoids(self, groups: Ints) -> Floats:
        """The semi-axes (group, size, size), as columns, of an ellipsoid round each group's vectors."""
        scales = self.extents[groups, :, None] + 1e-100
        scaled = self.vectors.mT[groups] / scales
        sizes, axes = np.linalg.eigh(scaled @ scaled.mT)
        sizes = np.sqrt(np.maximum(sizes, 1e-12))[:, None]
        radii = length(((axes / sizes).mT @ scaled).mT).max(axis=1)[:, None, None]
        return np.asarray(scales * axes * sizes * radii)


class Passes:
    """Pieces of a planned path as seen from one shape's centre, each flown between two fractions of `spans`.

    `planned(rows, fractions)` gives positions (rows, samples, 3). A flight's Bézier points in a pass are
    `maps` (pass, 4, 3, size) times that flight's vector in the pass's group.
    """

    def __init__(
        self,
        shape: Shape,
        planned: Callable[[Ints, Floats], Floats],
        spans: Floats,
        maps: Floats,
        groups: Ints,
    ) -> None:
        self.shape, self.planned, self.spans, self.maps, self.groups = shape, planned, spans, maps, groups
        self._floors, self._slopes = np.empty(len(spans)), np.empty((len(spans), 4, maps.shape[-1]))
        # Each pass's lowest sample, and the fraction at which it is taken.
        self._sampled, self.nearest = np.empty((2, len(spans)))
        for first in range(0, len(spans), BATCH):
            rows = np.arange(first, min(first + BATCH, len(spans)))
            self._support(rows, FEW_SAMPLES)
            self._support(rows[~(self._floors[rows] > ROUGH_FLOOR * np.abs(self._sampled[rows]))], SAMPLES)
        self.lowest_sample = float(self._sampled.min(initial=np.inf))

    @cached_property
    def clearance(self) -> float:
        """The least clearance of the planned path itself."""
        near = np.flatnonzero(self._floors <= self.lowest_sample)
        values, _ = minima(
            lambda rows, at: self.shape.clearance(self.planned(near[rows], at)),
            self.spans[near],
            below=np.inf,
        )
        return float(values.min(initial=np.inf))

    def lower(
        self, least: Floats, scatter: Scatter, zooms: int, begins: Floats | None = None, *, each: bool = True
    ) -> None:
        """Lower each run's `least` clearance to what it has in any pass.

        With `begins` (pass, run), a run's pass counts only from that fraction on. Unless `each`, a run
        is searched only where it may break the limit or come nearer than all others, which is far quicker.
        """
        if not len(self.spans):
            return
        vectors, bounds = scatter.vectors, self._bounds(scatter, least.max())
        order = np.argsort(self._sampled, kind="stable")
        for row in order[bounds[order] < least.max()].tolist():
            ceilings = least if each else np.minimum(least, max(least.min(), 0.0))
            if not bounds[row] < ceilings.max():
                continue
            own = vectors[self.groups[row]]
            runs = np.flatnonzero(self._floors[row] + (self._slopes[row] @ own.T).min(axis=0) < ceilings)
            spans = np.tile(self.spans[row], (len(runs), 1))
            if begins is not None:
                spans[:, 0] = np.maximum(spans[:, 0], begins[row, runs])
                runs, spans = runs[spans[:, 0] <= spans[:, 1]], spans[spans[:, 0] <= spans[:, 1]]
            if len(runs):
                least[runs] = np.minimum(least[runs], self._search(row, own[runs], spans, zooms))

    def clearances(self, row: int, vectors: Floats, fractions: Floats) -> Floats:
        """The clearances in one pass, for some runs' vectors (run, size), at fractions (run, samples)."""
        rest = 1 - fractions
        weights = np.stack([rest**3, 3 * rest**2 * fractions, 3 * rest * fractions**2, fractions**3], axis=-1)
        points = (vectors @ self.maps[row].reshape(12, -1).T).reshape(-1, 4, 3)
        planned = self.planned(np.array([row]), fractions.reshape(1, -1)).reshape(*fractions.shape, 3)
        return self.shape.clearance(planned + weights @ points)

    def _search(self, row: int, vectors: Floats, spans: Floats, zooms: int) -> Floats:
        return minima(lambda runs, at: self.clearances(row, vectors[runs], at), spans, zooms=zooms)[0]

    def _support(self, rows: Ints, samples: int) -> None:
        """Find the plane that supports the shape under each pass's lowest sample, and the floor on it."""
        if not len(rows):
            return
        fractions = np.linspace(self.spans[rows, 0], self.spans[rows, 1], samples, axis=-1)
        values = self.shape.clearance(positions := self.planned(rows, fractions))
        at = np.arange(len(rows)), values.argmin(axis=1)
        self.nearest[rows], normals = fractions[at], outward(self.shape, positions[at])
        heights = np.einsum("rsi,ri->rs", positions - positions[at][:, None], normals)
        # Between samples the height dips by an eighth of its second difference; this allows twice that.
        sag = np.abs(np.diff(heights, 2)).max(axis=1) / 4
        self._sampled[rows] = values.min(axis=1)
        self._floors[rows] = self._sampled[rows] + heights.min(axis=1) - sag
        self._slopes[rows] = np.einsum("ri,rpiv->rpv", normals, self.maps[rows])

    def _bounds(self, scatter: Scatter, ceiling: float) -> Floats:
        """The least clearance that any flight can have in each pass.

        It comes from a box round each group's vectors or, where that gives less than `ceiling`, an ellipsoid.
        """
        bounds = self._floors - (np.abs(self._slopes) @ scatter.extents[self.groups, :, None]).max(
            axis=(1, 2)
        )
        rows = np.flatnonzero(bounds < ceiling)
        if len(rows) > PASSES_PER_ELLIPSOID * len(groups := np.unique(self.groups[rows])):
            axes = scatter.ellipsoids(groups)[np.searchsorted(groups, self.groups[rows])]
            bounds[rows] = self._floors[rows] - length(self._slopes[rows] @ axes).max(axis=1)
        return np.asarray(bounds)

"""The plane between a zone and a scatter of flights that the fewest of them cross."""

import numpy as np

from rpo_opt.core.arrays import Floats, dot, unit
from rpo_opt.geometry.zones import Shape
from rpo_opt.verification.near_misses import outward

# The values of μ that are tried, as shares of the largest variance.
WEIGHTS = np.logspace(-5, 1.5, 27)


def separating_planes(shape: Shape, points: Floats, spreads: Floats) -> tuple[Floats, Floats, Floats]:
    """Planes that support the shape, among which is the one that a scatter about each point least crosses.

    Returns their normals (count, planes, 3), each point's height above them, and the deviation of that. A
    free drift's spread is so long and thin that the nearest tangent plane would ask far too much room. For
    a covariance S and an ellipsoid of shape matrix A, the best normal is (S + μ A)⁻¹ point, for some μ > 0.
    """
    semi_axes = (shape.support(np.eye(3)) + shape.support(-np.eye(3))) / 2
    sizes, axes = np.linalg.eigh(spreads / np.outer(semi_axes, semi_axes))
    sizes = sizes.clip(0) / (sizes[:, -1:].clip(0) + 1e-300)
    slanted = (
        ((points / semi_axes)[:, None] @ axes / (sizes[:, None] + WEIGHTS[:, None])) @ axes.mT / semi_axes
    )
    normals = [outward(shape, points)[:, None], unit(slanted)]
    if shape.shape not in ("sphere", "ellipsoid"):
        normals.append(np.tile(shape.faces()[0], (len(points), 1, 1)))
    every = np.concatenate(normals, axis=1)
    # At the very centre there is no way outward, and any plane will do.
    every[~every.any(axis=2), 0] = 1.0
    heights = dot(every, points[:, None]) - shape.support(every.reshape(-1, 3)).reshape(every.shape[:2])
    return every, heights, np.sqrt(dot(every @ spreads, every).clip(1e-60))

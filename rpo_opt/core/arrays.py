"""Array types for annotations, and products of many vectors at once."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Singles = NDArray[np.float32]


def dot(one: Floats, other: Floats) -> Floats:
    """Scalar products along the last axis."""
    products: Floats = np.einsum("...i,...i->...", one, other)
    return products


def length(vectors: Floats) -> Floats:
    """Lengths along the last axis. On many short vectors this is quicker than `np.linalg.norm`."""
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    """The vectors along the last axis, at unit length. A zero vector stays zero."""
    return np.asarray(vectors / np.maximum(length(vectors), 1e-300)[..., None])

"""Recognise a quadratic inequality as a second-order cone."""

import numpy as np

from rpo_opt.core.arrays import Floats

# Relative to its neighbours, a number this small is rounding noise.
NOISE = 1e-12


def as_cone(square: Floats, linear: Floats, constant: float, bounds: Floats) -> Floats | None:
    """Rows (t, u) over (x, 1), with |u| ≤ t just where xᵀ square x + linear · x + constant ≤ 0.

    None if that set is no cone for x within its (count, 2) bounds.
    """
    scale = np.sqrt(np.abs(square.diagonal()))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(square / np.outer(scale, scale))
    curved = np.abs(values) > NOISE * np.abs(values).max()
    slopes = vectors.T @ (linear / scale)
    axes = vectors.T * scale
    # Complete the squares: Σ ±(row · (x, 1))² + flat · x + rest ≤ 0.
    roots, negative = np.sqrt(np.abs(values[curved])), values[curved] < 0
    shifts = slopes[curved] / (2 * values[curved]) * roots
    rows = np.column_stack([roots[:, None] * axes[curved], shifts])
    rest = constant - float(np.where(negative, -1, 1) @ shifts**2)
    rest = 0.0 if abs(rest) <= NOISE * abs(constant) else rest
    flat = slopes[~curved] @ axes[~curved]
    sloped = bool((np.abs(slopes[~curved]) > NOISE * np.abs(slopes).max()).any())
    one = np.append(np.zeros(len(linear)), 1.0)
    if not negative.any() and not sloped:
        return _scaled([-np.sign(rest) * np.sqrt(abs(rest)) * one, *rows])
    if not negative.any():
        # |u|² ≤ s is |(2 √c u, s − c)| ≤ s + c, for any c > 0.
        room = -np.append(flat, rest)
        size = np.abs(room).max()
        return _scaled([room + size * one, room - size * one, *(2 * np.sqrt(size) * rows)])
    if sloped or negative.sum() > 1 or rest < 0:
        return None
    # The set has two halves, and the bounds must rule one out.
    for head in (rows[negative][0], -rows[negative][0]):
        used = np.abs(head[:-1]) > NOISE * np.abs(head).max()
        if (head[:-1][used, None] * bounds[used]).min(axis=1).sum() + head[-1] >= -NOISE * abs(head[-1]):
            return _scaled([head, *rows[~negative], *([np.sqrt(rest) * one] if rest else [])])
    return None


def _scaled(rows: list[Floats]) -> Floats:
    table = np.array(rows if len(rows) > 1 else [*rows, 0 * rows[0]])
    return np.asarray(table / np.abs(table[:, :-1]).max())

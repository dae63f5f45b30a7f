"""Crossover and mutation of whole populations, with no loop over designs."""

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.solvers.evolution.space import Designs, Space

# Reverse a stretch, swap its ends, or move its first or its last to the other end.
MOVES = range(4)
REVERSE = MOVES[0]
# The usual distribution indices: larger keeps children nearer their parents.
CROSSOVER_INDEX, MUTATION_INDEX = 15.0, 20.0


def rearranged(orders: Ints, move: Ints, first: Ints, last: Ints) -> Ints:
    """Each order with its stretch `first..last` reversed, its ends swapped, or one end moved to the other."""
    place = np.arange(orders.shape[1])
    a, b = first[:, None], last[:, None]
    sources = [
        a + b - place,
        np.where((place == a) | (place == b), a + b - place, place),
        np.where(place == b, a, place + 1),
        np.where(place == a, b, place - 1),
    ]
    source = np.where((a <= place) & (place <= b), np.choose(move[:, None], sources), place)
    return np.take_along_axis(orders, source, axis=1)


def _stretches(count: int, size: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    one = rng.integers(size, size=count)
    other = (one + rng.integers(1, size, size=count)) % size
    return np.minimum(one, other), np.maximum(one, other)


def mutate_orders(orders: Ints, rng: np.random.Generator) -> Ints:
    """One random reversal, swap or insertion in each order."""
    count, size = orders.shape
    if size < 2:
        return orders
    moves: Ints = rng.integers(0, len(MOVES), (count,))
    return rearranged(orders, moves, *_stretches(count, size, rng))


def cross_orders(mothers: Ints, fathers: Ints, rng: np.random.Generator) -> Ints:
    """Linear order crossover: a stretch of the mother stays, and the rest follow the father's order."""
    count, size = mothers.shape
    if size < 2:
        return mothers
    first, last = _stretches(count, size, rng)
    kept = (first[:, None] <= np.arange(size)) & (np.arange(size) <= last[:, None])
    rows = np.arange(count)[:, None]
    placed = np.empty_like(kept)
    placed[rows, mothers] = kept
    children = mothers.copy()
    children[~kept] = fathers[~placed[rows, fathers]]
    return children


def mutate_bits(bits: Flags, rng: np.random.Generator) -> Flags:
    """One flip in each row, on average."""
    return bits ^ (rng.random(bits.shape) < 1 / max(bits.shape[1], 2))


def _cross_reals(space: Space, mothers: Floats, fathers: Floats, rng: np.random.Generator) -> Floats:
    u = rng.random(mothers.shape)
    spread = np.where(u < 0.5, 2 * u, 0.5 / (1 - u)) ** (1 / (CROSSOVER_INDEX + 1))
    side = rng.integers(-1, 2, mothers.shape)
    step = np.where(side == 0, 0.0, (1 + side * spread) / 2)
    return space.confine(mothers + step * space.difference(fathers, mothers))


def _mutate_reals(space: Space, reals: Floats, rng: np.random.Generator) -> Floats:
    u = rng.uniform(-1, 1, reals.shape)
    step = np.sign(u) * (1 - np.abs(u) ** (1 / (MUTATION_INDEX + 1)))
    return space.confine(reals + step * space.width * (rng.random(reals.shape) < 1 / max(space.reals, 2)))


def crossover(space: Space, mothers: Designs, fathers: Designs, rng: np.random.Generator) -> Designs:
    """One child for each pair: order, uniform and simulated binary crossover."""
    return Designs(
        cross_orders(mothers.orders, fathers.orders, rng),
        np.where(rng.random(mothers.bits.shape) < 0.5, mothers.bits, fathers.bits),
        _cross_reals(space, mothers.reals, fathers.reals, rng),
    )


def mutation(space: Space, designs: Designs, rng: np.random.Generator) -> Designs:
    """A move in half of the orders, bit flips, and polynomial mutation of the reals."""
    moved = rng.random((len(designs), 1)) < 0.5
    return Designs(
        np.where(moved, mutate_orders(designs.orders, rng), designs.orders),
        mutate_bits(designs.bits, rng),
        _mutate_reals(space, designs.reals, rng),
    )

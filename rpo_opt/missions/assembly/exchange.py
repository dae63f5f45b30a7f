"""The mutual exchange algorithm (John Sabu, 2021): ring rotations and three-way swaps sort the segments.

Slots are numbered ring by ring from the inside, and round each ring from a common direction. A mismatch is a
pair of segments in neighbouring rings of which the inner one belongs farther out than the outer one. Swapping
it raises the sum of (own ring × present ring), and rotations keep that sum, so the swaps are finite. Without
a mismatch, every segment is in its own ring.

A mismatched pair that lies side by side swaps three ways with a neighbour. If none does, rings turn a slot at
a time towards the closest. The thesis moves one segment at a time; here, moves that share no slot fly
together.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Ints


class Move(NamedTuple):
    """The segment in each of `slots` goes to the next in the list, and the last to the first."""

    kind: Literal["rotation", "swap"]
    slots: list[int]


def sorting_steps(own_rings: Ints) -> Iterator[list[Move]]:
    """The moves, a step at a time, that sort segments given by their own ring in the order of their slots.

    The moves of one step share no slot, and are flown together.
    """
    own = np.array(own_rings)
    while step := _swaps(own) or _rotations(own):
        own[destinations(step, len(own))] = own.copy()
        yield step


def destinations(step: list[Move], count: int) -> Ints:
    """The slot to which a step takes the segment in each slot."""
    slots = np.arange(count)
    for move in step:
        slots[move.slots] = np.roll(move.slots, -1)
    return slots


def _slots(ring: int) -> Ints:
    return 3 * ring * (ring - 1) + np.arange(6 * ring)


def _inner_rings(own: Ints) -> range:
    return range(1, int(own.max()))


def _flanks(ring: int) -> Ints:
    """The two slots (6 ring, 2) of the next ring out that lie on either side of each slot."""
    before = np.arange(6 * ring) * (ring + 1) // ring
    places: Ints = np.asarray((before[:, None] + [0, 1]) % (6 * ring + 6), dtype=np.int64)
    return _slots(ring + 1)[places]


def _swaps(own: Ints) -> list[Move]:
    """Three-way swaps of mismatches that lie side by side, the worst first."""
    found = []
    for ring in _inner_rings(own):
        inner, flanks = _slots(ring), _flanks(ring)
        excess = own[inner, None] - own[flanks]
        for place, side in np.argwhere(excess > 0):
            cycle = [inner[place], flanks[place, 1 - side], flanks[place, side]]
            found.append((-excess[place, side], [int(slot) for slot in cycle]))
    return _disjoint([(Move("swap", slots), set(slots)) for _, slots in sorted(found)])


def _rotations(own: Ints) -> list[Move]:
    """Turns of rings by one slot towards their closest mismatch, with the next ring out held still."""
    found = []
    for ring in _inner_rings(own):
        inner = _slots(ring)
        least_beside = own[_flanks(ring)].min(axis=1)
        places, goals = np.nonzero(own[inner, None] > least_beside)
        if len(places):
            turns = (goals - places + 3 * ring) % (6 * ring) - 3 * ring
            found.append((int(np.abs(turns).min()), ring, int(np.sign(turns[np.abs(turns).argmin()]))))
    return _disjoint(
        [(Move("rotation", _slots(ring)[::way].tolist()), {ring, ring + 1}) for _, ring, way in sorted(found)]
    )


def _disjoint(candidates: list[tuple[Move, set[int]]]) -> list[Move]:
    """Each move that needs nothing that an earlier one has taken."""
    moves, taken = [], set[int]()
    for move, needs in candidates:
        if taken.isdisjoint(needs):
            moves.append(move)
            taken |= needs
    return moves

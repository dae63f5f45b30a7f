"""Linear motion about a path that was flown under the true forces, by its variational equations."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.orbit import Orbit
from rpo_opt.dynamics.forces import Forces
from rpo_opt.dynamics.gravity import NODES, Pieces, collocate, origin_path
from rpo_opt.dynamics.linear import LinearModel

# In metres: the step of the central differences that give the gravity gradient to about 1e-10.
NUDGE = 30.0
# Values at the nodes, to a polynomial in the time from the middle of the piece, which runs from −1 to 1.
_FIT = np.linalg.inv(np.vander(2 * NODES - 1))


class PathModel(LinearModel):
    """Motion in RTN near a path, whose inertial `positions` are given at the nodes of the origin's pieces.

    `pushes` are inertial accelerations at those nodes, which make the forcing term. How drag and sunlight
    vary near the path is left out: it is under a millionth of the gravity gradient.
    """

    def __init__(
        self, orbit: Orbit, forces: Forces, pieces: Pieces, positions: Floats, pushes: Floats | float = 0.0
    ) -> None:
        super().__init__(orbit)
        self._starts, self._lengths = pieces.times[:, 0], pieces.times[:, -1] - pieces.times[:, 0]
        nudged, nudges = positions[..., None, :], NUDGE * np.eye(3)
        gradients = (forces.gravity(nudged + nudges) - forces.gravity(nudged - nudges)) / (2 * NUDGE)
        # Ten bodies fly each piece: six from unit states, three under unit thrust, and one under the push.
        starts, drives = np.zeros((len(positions), 10, 6)), np.zeros((len(positions), len(NODES), 10, 3))
        starts[:, :6] = pieces.from_rtn.swapaxes(1, 2)
        drives[:, :, 6:9], drives[:, :, 9] = pieces.to_rtn[..., :3, :3], pushes
        offsets = collocate(
            starts,
            pieces.times[:, None],
            lambda at, _: (at.swapaxes(1, 2) @ gradients + drives).swapaxes(1, 2),
        )
        within = pieces.to_rtn @ offsets.transpose(0, 2, 3, 1)
        # The matrices (6, 10) from the start of each piece: to its end, and as a polynomial to any time.
        self._across, self._within = within[:, -1], np.tensordot(_FIT, within, (1, 1))
        # The transition and the forcing, side by side (6, 7), from time zero to the start of each piece.
        self._so_far = np.empty((len(positions), 6, 7))
        total = np.eye(6, 7)
        for piece, across in enumerate(self._across):
            self._so_far[piece], total = total, across[:, :6] @ total
            total[:, 6] += across[:, 9]

    @property
    def time_invariant(self) -> bool:
        """J2, the turning air and the Sun each change round the orbit."""
        return False

    def transition(self, start: ArrayLike, end: ArrayLike) -> Floats:
        return np.asarray(self._from_zero(end)[..., :6] @ np.linalg.inv(self._from_zero(start)[..., :6]))

    def forcing(self, start: ArrayLike, end: ArrayLike) -> Floats:
        first, last = self._from_zero(start), self._from_zero(end)
        return np.asarray(
            last[..., 6] - (last[..., :6] @ np.linalg.solve(first[..., :6], first[..., 6:]))[..., 0]
        )

    def thrust_response(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """As for any model, with no `end` before its `start`."""
        # Piece by piece, since a difference of responses from time zero would lose a short burn's digits.
        starts, ends = np.broadcast_arrays(start, end)
        (piece, first), (final, last) = self._local(starts.ravel()), self._local(ends.ravel())
        response = -np.linalg.solve(first[..., :6], first[..., 6:9])
        while len(rows := np.flatnonzero(piece < final)):
            across = self._across[piece[rows]]
            response[rows] = across[..., :6] @ response[rows] + across[..., 6:9]
            piece[rows] += 1
        return np.reshape(last[..., :6] @ response + last[..., 6:9], (*starts.shape, 6, 3))

    def _local(self, times: ArrayLike) -> tuple[Ints, Floats]:
        """The piece that holds each time, and the matrices (..., 6, 10) from its start."""
        times = np.asarray(times, dtype=float)
        piece = np.searchsorted(self._starts[1:], times, side="right")
        place = np.asarray(2 * (times - self._starts[piece]) / self._lengths[piece] - 1)[..., None, None]
        matrices = self._within[0].take(piece, axis=0)
        for coefficient in self._within[1:]:
            matrices *= place
            matrices += coefficient.take(piece, axis=0)
        return piece, matrices

    def _from_zero(self, times: ArrayLike) -> Floats:
        piece, local = self._local(times)
        matrices: Floats = local[..., :6] @ self._so_far[piece]
        matrices[..., 6] += local[..., 9]
        return matrices


@lru_cache(maxsize=16)
def model_about_origin(orbit: Orbit, duration: float, forces: Forces) -> LinearModel:
    """The linear model of a body near the origin of RTN, with whichever of these forces act on either."""
    on_origin = forces.on(forces.origin)
    if not (forces.j2 or forces.drags or forces.shines or on_origin.drags or on_origin.shines):
        return LinearModel(orbit)
    origin = origin_path(orbit, duration, forces)
    pieces = origin.pieces(origin.knots_near(forces))
    pushes = forces.acceleration(pieces.times, pieces.states) - pieces.pulls
    return PathModel(orbit, forces, pieces, pieces.states[..., :3], pushes)

"""Free drifts from many times and states at once, and their least clearance at any instant."""

from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.core.orbit import Orbit
from rpo_opt.geometry.minimum import minima
from rpo_opt.verification.reference import knots
from rpo_opt.verification.replay import FIT, responses

# These place a minimum within 1e-9 of a piece.
ZOOMS = 10
# Stretches searched at once: enough to hide the overhead, few enough to bound the memory.
BATCH = 4000
# Pieces flown at once. They span a third of an orbit, over which a state is traced back with no loss.
PIECES = 20

Clearance = Callable[[Floats, Floats], Floats]


class Stretches(NamedTuple):
    """Smooth parts of drifts, one to a row.

    `coefficients` (rows, 8, 3) gives positions as polynomials in the fraction of a piece that begins at
    `starts` and lasts `durations`. The drift runs between the two fractions of `spans` (rows, 2).
    """

    drifts: Ints
    starts: Floats
    durations: Floats
    spans: Floats
    coefficients: Floats

    def during(self, start: float, end: float, chosen: Flags | bool = True) -> "Stretches":
        """The parts of these stretches, or of the chosen ones, that lie between two times."""
        first, last = ((time - self.starts) / self.durations for time in (start, end))
        spans = np.column_stack([np.maximum(self.spans[:, 0], first), np.minimum(self.spans[:, 1], last)])
        kept = chosen & (spans[:, 0] < spans[:, 1])
        return Stretches._make(each[kept] for each in self._replace(spans=spans))


class DriftExtreme(NamedTuple):
    """A least value, when it is taken, and the number of the drift that takes it."""

    value: float
    time: float
    drift: int


NOWHERE = DriftExtreme(np.inf, 0.0, 0)


def free_drifts(orbit: Orbit, times: ArrayLike, states: ArrayLike, horizon: float) -> Iterator[Stretches]:
    """The drifts that last `horizon` seconds from each time (n,) and state (n, 6), piece by piece."""
    times, states = np.asarray(times, dtype=float), np.array(states, dtype=float)
    breakpoints = knots(orbit, times.max(initial=0) + horizon)
    response = responses(orbit, breakpoints)[..., :6]
    for first in range(0, len(response), PIECES):
        edges, changes = breakpoints[first : first + PIECES + 1], response[first : first + PIECES]
        # From a state at the first edge to the states at each, and to the polynomials of each piece.
        transitions = np.array(
            list(accumulate(changes[:, -1], lambda so_far, step: so_far + step @ so_far, initial=np.eye(6)))
        )
        carry = (FIT @ changes.reshape(*changes.shape[:2], -1)).reshape(changes.shape)
        carry[:, -1] = np.eye(6)
        carry = carry @ transitions[:-1, None]
        # A drift that begins later than the first edge is traced back to it.
        if (new := (edges[0] < times) & (times < edges[-1])).any():
            piece = edges.searchsorted(times[new], side="right") - 1
            powers = np.vander((times[new] - edges[piece]) / np.diff(edges)[piece], len(FIT))
            so_far = np.einsum("dp,dpij->dij", powers, carry[piece])
            states[new] = np.linalg.solve(so_far, states[new, :, None])[..., 0]
        piece, rows = ((times < edges[1:, None]) & (edges[:-1, None] < times + horizon)).nonzero()
        coefficients = np.einsum("dpij,dj->dpi", carry[:, :, :3][piece], states[rows])
        yield stretches(rows, times[rows], horizon, edges[piece], edges[piece + 1], coefficients)
        begun = times < edges[-1]
        states[begun] = states[begun] @ transitions[-1].T


def stretches(
    drifts: Ints, times: Floats, horizon: float, starts: ArrayLike, ends: ArrayLike, coefficients: Floats
) -> Stretches:
    """The parts of the drifts that begin at `times` which lie in these pieces: one for all, or one each."""
    starts, durations = np.broadcast_arrays(starts, np.subtract(ends, starts), times)[:2]
    spans = np.clip(((times - starts)[:, None] + [0, horizon]) / durations[:, None], 0, 1)
    return Stretches(drifts, starts, durations, spans, coefficients)


def least_clearance(
    clearance: Clearance, drifts: Iterable[Stretches], best: DriftExtreme = NOWHERE
) -> DriftExtreme:
    """The minimum of `best` and of `clearance(times, positions)` at any instant; NaN if that gives NaN."""
    for batch in batches(drifts):
        if np.isnan(best.value):
            break
        best = _search(clearance, batch, best)
    return best


def batches(drifts: Iterable[Stretches]) -> Iterator[Stretches]:
    """The same stretches, joined into batches that are worth a search."""
    waiting, count = [], 0
    for part in drifts:
        waiting.append(part)
        count += len(part.drifts)
        if count >= BATCH:
            yield Stretches(*map(np.concatenate, zip(*waiting, strict=True)))
            waiting, count = [], 0
    if count:
        yield Stretches(*map(np.concatenate, zip(*waiting, strict=True)))


def _search(clearance: Clearance, batch: Stretches, best: DriftExtreme) -> DriftExtreme:
    """The least clearance in the batch, or `best` if that is less."""

    def along(rows: Ints, fractions: Floats) -> Floats:
        powers = np.vander(fractions.ravel(), len(FIT)).reshape(*fractions.shape, -1)
        times = batch.starts[rows, None] + fractions * batch.durations[rows, None]
        return clearance(times, powers @ batch.coefficients[rows])

    values, fractions = minima(along, batch.spans, below=best.value, zooms=ZOOMS)
    if values[row := values.argmin()] >= best.value:
        return best
    time = batch.starts[row] + fractions[row] * batch.durations[row]
    return DriftExtreme(float(values[row]), float(time), int(batch.drifts[row]))

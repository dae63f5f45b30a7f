"""Free drifts from many times and states at once, and their least clearance at any instant."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.orbit import Orbit
from rpo_opt.geometry.minimum import minima
from rpo_opt.verification.reference import knots
from rpo_opt.verification.replay import FIT, responses

# These place a minimum within 1e-9 of a piece.
ZOOMS = 10
# Stretches searched at once: enough to hide the overhead, few enough to bound the memory.
BATCH = 4000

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

    def during(self, start: float, end: float) -> "Stretches":
        """The parts of these stretches that lie between two times."""
        first, last = ((time - self.starts) / self.durations for time in (start, end))
        spans = np.column_stack([np.maximum(self.spans[:, 0], first), np.minimum(self.spans[:, 1], last)])
        return Stretches._make(each[spans[:, 0] < spans[:, 1]] for each in self._replace(spans=spans))


class DriftExtreme(NamedTuple):
    """A least value, when it is taken, and the number of the drift that takes it."""

    value: float
    time: float
    drift: int


def free_drifts(orbit: Orbit, times: ArrayLike, states: ArrayLike, horizon: float) -> Iterator[Stretches]:
    """The drifts that last `horizon` seconds from each time (n,) and state (n, 6), piece by piece."""
    times, states = np.asarray(times, dtype=float), np.array(states, dtype=float)
    breakpoints = knots(orbit, times.max(initial=0) + horizon)
    for piece, response in enumerate(responses(orbit, breakpoints)):
        start, end = breakpoints[piece : piece + 2]
        carry = np.tensordot(FIT, response[..., :6], 1)
        carry[-1] = np.eye(6)
        # A drift that begins within the piece is traced back to the piece's start.
        if (new := (start < times) & (times < end)).any():
            so_far = np.tensordot(np.vander((times[new] - start) / (end - start), len(carry)), carry, 1)
            states[new] = np.linalg.solve(so_far, states[new, :, None])[..., 0]
        rows = np.flatnonzero((times < end) & (start < times + horizon))
        yield stretches(rows, times[rows], horizon, start, end, np.inner(states[rows], carry[:, :3]))
        states[rows] += states[rows] @ response[-1, :, :6].T


def stretches(
    drifts: Ints, times: Floats, horizon: float, start: float, end: float, coefficients: Floats
) -> Stretches:
    """The parts that lie in one piece of the drifts that begin at `times`."""
    spans = np.clip((times[:, None] + [0, horizon] - start) / (end - start), 0, 1)
    return Stretches(
        drifts, np.full(len(drifts), start), np.full(len(drifts), end - start), spans, coefficients
    )


def least_clearance(clearance: Clearance, drifts: Iterable[Stretches]) -> DriftExtreme:
    """The minimum of `clearance(times, positions)` over all drifts, at any instant; NaN if it gives NaN."""
    best = DriftExtreme(np.inf, 0.0, 0)
    for batch in _batches(drifts):
        best = _search(clearance, batch, best)
        if np.isnan(best.value):
            break
    return best


def _batches(drifts: Iterable[Stretches]) -> Iterator[Stretches]:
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

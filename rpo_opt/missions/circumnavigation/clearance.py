"""How near coasting arcs come to the objects, between samples too."""

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.circumnavigation.motion import Linear, dot, length

# Arcs are cut into chords of at most this many radians of the orbit, and those near an object cut again.
LONGEST_CHORD = 0.3
CUTS = 16
# Beyond this many times the limit, a rough figure will do.
NEAR = 1.1


def clearances(
    motion: Linear, objects: Floats, states: Floats, starts: Floats, spans: Floats, limit: float
) -> Floats:
    """A lower bound on each arc's least distance from any object, tight where that is near the limit."""
    counts = np.ceil(motion.rate * np.maximum(spans, 0) / LONGEST_CHORD).astype(int).clip(1)
    arcs, firsts = np.repeat(np.arange(len(spans)), counts), np.cumsum(counts) - counts
    steps = (spans / counts)[arcs]
    times = (np.arange(len(arcs)) - firsts[arcs])[:, None] * steps[:, None] + steps[:, None] * [0, 1]
    paths = motion.coast(states[arcs, None], times)[:, None, :, :3]
    others = motion.coast(objects[:, None], (starts[arcs, None] + times)[:, None])[..., :3]
    bounds = _bound(paths - others, motion.rate * steps[:, None, None])
    chord, near = np.nonzero(bounds < NEAR * limit)
    times = times[chord, :1] + steps[chord, None] * np.linspace(0, 1, CUTS + 1)
    offsets = motion.coast(states[arcs[chord], None], times)
    offsets -= motion.coast(objects[near, None], starts[arcs[chord], None] + times)
    bounds[chord, near] = _bound(offsets[..., :3], motion.rate * steps[chord, None] / CUTS)
    return np.asarray(np.minimum.reduceat(bounds.min(axis=1), firsts))


def _bound(points: Floats, angle: Floats) -> Floats:
    """The distance from the origin to a chain of points (..., points, 3), less the path's sag from it.

    A path sags by at most a h² / 8, and the relative acceleration a is at most 3 n² r + 2 n v.
    """
    first, chords = points[..., :-1, :], np.diff(points, axis=-2)
    squares = dot(chords, chords)
    nearest = np.clip(-dot(first, chords) / (squares + 1e-30), 0, 1)
    distance, span = length(first + nearest[..., None] * chords), np.sqrt(squares)
    # A fifth more allows for the speed changing along the chord.
    sag = 1.2 * (3 * angle**2 * (distance + span) + 2 * angle * span) / 8
    return np.asarray((distance - sag).min(axis=-1))

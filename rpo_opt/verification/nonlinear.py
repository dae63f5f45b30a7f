"""Fly plans and free drifts under nonlinear forces, with the same results as the linear replay gives."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Burn, Impulse
from rpo_opt.dynamics.forces import TWO_BODY, Forces
from rpo_opt.dynamics.gravity import Reference, origin_path
from rpo_opt.verification.drifts import Stretches, stretches
from rpo_opt.verification.replay import FIT, Trajectory, fitted, timetable


def fly_nonlinear(
    orbit: Orbit,
    start: ArrayLike,
    duration: float,
    impulses: Sequence[Impulse] = (),
    burns: Sequence[Burn] = (),
    forces: Forces = TWO_BODY,
) -> Trajectory:
    """As `replay.fly`. Manoeuvres and states are in the RTN frame of the `origin_path`."""
    forces = replace(forces, central_body=orbit.central_body)
    reference = origin_path(orbit, duration, forces)
    path = _fly(reference, forces, reference.knots, start, impulses, burns)
    if len(more := np.concatenate([reference.knots_for(forces, each.positions) for each in path.bodies])):
        return _fly(reference, forces, np.union1d(reference.knots, more), start, impulses, burns)
    return path


def _fly(
    reference: Reference,
    forces: Forces,
    knots: Floats,
    start: ArrayLike,
    impulses: Sequence[Impulse],
    burns: Sequence[Burn],
) -> Trajectory:
    breakpoints, kicks, accelerations = timetable(knots, impulses, burns)
    pieces, first = reference.pieces(breakpoints), np.asarray(start, dtype=float) + kicks[0]
    starts = np.empty((len(breakpoints), first.size // 6, 6))
    starts[0], changes = first, np.empty((len(starts) - 1, starts.shape[1], len(FIT), 6))
    for index, states in enumerate(starts[:-1]):
        flown = pieces[index].fly(forces, states, accelerations[index])
        changes[index], starts[index + 1] = flown - states[:, None], flown[:, -1] + kicks[index + 1]
    return Trajectory(breakpoints, accelerations, fitted(starts, changes, first.shape), tuple(impulses))


def nonlinear_drifts(
    orbit: Orbit, times: ArrayLike, states: ArrayLike, horizon: float, forces: Forces = TWO_BODY
) -> Iterator[Stretches]:
    """As `drifts.free_drifts`."""
    times, states = np.asarray(times, dtype=float), np.array(states, dtype=float)
    forces = replace(forces, central_body=orbit.central_body)
    reference = origin_path(orbit, float(times.max(initial=0) + horizon), forces)
    # A drift matters where it passes a zone, so it shares the shadows of the origin.
    breakpoints = np.union1d(reference.knots_near(forces), times)
    pieces = reference.pieces(breakpoints)
    for index, (start, end) in enumerate(pairwise(breakpoints)):
        rows = np.flatnonzero((times <= start) & (start < times + horizon))
        flown = pieces[index].fly(forces, states[rows])
        coefficients = FIT @ (flown[..., :3] - states[rows, None, :3])
        coefficients[:, -1] = states[rows, :3]
        yield stretches(rows, times[rows], horizon, start, end, coefficients)
        states[rows] = flown[:, -1]

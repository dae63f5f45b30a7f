"""Fly plans and free drifts under nonlinear gravity, with the same results as the linear replay gives."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Burn, Impulse
from rpo_opt.dynamics.forces import TWO_BODY, Forces
from rpo_opt.dynamics.gravity import Reference, propagate
from rpo_opt.verification.drifts import Stretches, stretches
from rpo_opt.verification.replay import FIT, Trajectory, timetable


@lru_cache(maxsize=4)
def true_reference(orbit: Orbit, duration: float, forces: Forces = TWO_BODY) -> Reference:
    """The path of the RTN origin, which coasts from the orbit's elements at time zero."""
    return propagate(orbit.inertial_state_at(0), duration, forces)


def fly_nonlinear(
    orbit: Orbit,
    start: ArrayLike,
    duration: float,
    impulses: Sequence[Impulse] = (),
    burns: Sequence[Burn] = (),
    forces: Forces = TWO_BODY,
) -> Trajectory:
    """As `replay.fly`. Manoeuvres and states are in the RTN frame of the `true_reference`."""
    reference = true_reference(orbit, duration, forces)
    breakpoints, kicks, accelerations = timetable(reference.knots, impulses, burns)
    state = np.asarray(start, dtype=float) + kicks[0]
    coefficients = np.zeros((len(FIT), len(breakpoints), 6))
    for index, piece in enumerate(reference.pieces(breakpoints)):
        states = piece.fly(state[None], accelerations[index])[0]
        coefficients[:, index] = FIT @ (states - state)
        coefficients[-1, index] = state
        state = states[-1] + kicks[index + 1]
    coefficients[-1, -1] = state
    return Trajectory(breakpoints, accelerations, coefficients, tuple(impulses))


def nonlinear_drifts(
    orbit: Orbit, times: ArrayLike, states: ArrayLike, horizon: float, forces: Forces = TWO_BODY
) -> Iterator[Stretches]:
    """As `drifts.free_drifts`."""
    times, states = np.asarray(times, dtype=float), np.array(states, dtype=float)
    reference = true_reference(orbit, float(times.max(initial=0) + horizon), forces)
    breakpoints = np.union1d(reference.knots, times)
    for start, end, piece in zip(
        breakpoints[:-1], breakpoints[1:], reference.pieces(breakpoints), strict=True
    ):
        rows = np.flatnonzero((times <= start) & (start < times + horizon))
        flown = piece.fly(states[rows])
        coefficients = FIT @ (flown[..., :3] - states[rows, None, :3])
        coefficients[:, -1] = states[rows, :3]
        yield stretches(rows, times[rows], horizon, start, end, coefficients)
        states[rows] = flown[:, -1]

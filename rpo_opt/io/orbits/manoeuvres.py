"""Finding the manoeuvres in an orbit file, which a mission that takes only one state from it would lose.

An ephemeris does not mark them. Each of its lines is coasted to the next, and what the coast misses in
velocity is compared with what nature could explain there, and with what the coast misses nearby.
"""

import math

import numpy as np
from scipy.integrate import solve_ivp

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_MU, EARTH_RADIUS
from rpo_opt.dynamics.forces import TWO_BODY, WITH_J2, Forces
from rpo_opt.io.orbits.sources import SAME_INSTANT, Entry, Ephemeris, StateVector, stamp

# Generous bounds on what the coast leaves out, in m/s²: the rest of the Earth's field at its surface, which
# falls with the fourth power of the radius; the tides of the Sun and the Moon, for each metre of radius;
# sunlight; and drag at 200 km, which falls with the scale height in metres.
HARMONICS, TIDES, SUNLIGHT, DRAG, SCALE_HEIGHT = 6e-4, 4e-13, 1e-6, 2e-3, 6e4
# A misfit stands out if it is this many times the median, among lines that reach this far beyond the mission.
OUTLIER, NEIGHBOURS = 10.0, 10
# No smaller change of velocity is reported, in m/s.
LEAST_DELTA_V = 0.005
# A coast over more of an orbit than this, in radians, misses by too much to judge.
LONGEST_COAST = 4 * math.pi


def first_manoeuvre(entry: Entry, first: float, last: float) -> str | None:
    """Words for when the object first manoeuvres between two instants; None if it coasts."""
    planned = [
        start
        for each in entry.sources
        if isinstance(each, StateVector)
        for start in each.burns_within(first, last)
    ]
    if planned:
        return f"at {stamp(min(planned))}"
    segments = sorted(
        (each for each in entry.sources if isinstance(each, Ephemeris)), key=lambda each: each.epoch
    )
    lines = [
        (instant, segment, index)
        for segment in segments
        for index, instant in enumerate(segment.instants)
        if _is_usable(segment, index)
    ]
    lines.sort(key=lambda line: line[0])
    begin, end = np.searchsorted([line[0] for line in lines], [first, last])
    lines = lines[max(begin - NEIGHBOURS, 0) : end + NEIGHBOURS]
    if len(lines) < 2:
        return None
    instants = np.array([line[0] for line in lines])
    written = np.array([segment.states[index] for _, segment, index in lines])
    sizes = _changes(np.diff(instants), np.array([each.line(index) for _, each, index in lines]), written)
    during = (instants[1:] > first + SAME_INSTANT) & (instants[:-1] < last - SAME_INSTANT)
    for step in np.flatnonzero(during & (sizes > 0)):
        start, stop = stamp(instants[step]), stamp(instants[step + 1])
        return f"by about {sizes[step]:.2g} m/s " + (
            f"at {start}" if start == stop else f"between {start} and {stop}"
        )
    return None


def _is_usable(segment: Ephemeris, index: int) -> bool:
    return not segment.remoteness(segment.instants[index])


def _changes(steps: Floats, states: Floats, written: Floats) -> Floats:
    """The Δv that each step holds beyond nature's doing; zero for a coast."""
    radii = np.linalg.norm(states[:, :3], axis=1)
    rates = np.sqrt(EARTH_MU / np.minimum(radii[:-1], radii[1:]) ** 3)
    judged = rates * steps < LONGEST_COAST
    steps = steps * judged
    # Some files are of two-body motion alone.
    flights = [_coasts(states[:-1], steps, forces) for forces in (WITH_J2, TWO_BODY)]
    paths = min(flights, key=lambda each: np.median(np.linalg.norm((each[-1] - states[1:])[:, 3:], axis=1)))
    misfits = (states[1:] - paths[-1]) * judged[:, None]
    sizes = np.linalg.norm(misfits[:, 3:], axis=1)
    lowest, highest = (pick(np.linalg.norm(paths[..., :3], axis=-1), axis=0) for pick in (np.min, np.max))
    # A misfit grows as the path that it has shifted feels another gravity.
    growth = 1 + rates * steps
    drag = (
        DRAG * np.exp((EARTH_RADIUS + 2e5 - np.maximum(lowest, EARTH_RADIUS)) / SCALE_HEIGHT) * steps * growth
    )
    natural = (HARMONICS * (EARTH_RADIUS / lowest) ** 4 + TIDES * highest + SUNLIGHT) * steps * growth + drag
    # Rounding, and the jump in position where two fits of the orbit meet.
    noise = 2 * growth**2 * (_last_digit(written[:, 3:]) + rates * _last_digit(written[:, :3]))
    noise += LEAST_DELTA_V + 2 * (steps < SAME_INSTANT) * rates * np.linalg.norm(misfits[:, :3], axis=1)
    shares = sizes[steps > 0] / natural[steps > 0]
    usual = OUTLIER * np.median(shares) if len(shares) > NEIGHBOURS else 1.0
    # Drag at a low perigee stands out too, but it never speeds a body up, nor acts across its path.
    along = (misfits[:, 3:] * states[1:, 3:]).sum(axis=1) / np.linalg.norm(states[1:, 3:], axis=1)
    slowed = (along < -0.8 * sizes) | (growth > 2)
    return np.asarray(sizes * (sizes > noise + np.maximum(min(usual, 1.0) * natural, drag * slowed)))


def _coasts(states: Floats, steps: Floats, forces: Forces) -> Floats:
    """States (9, n, 6) evenly through each coast. All are integrated at once, each on its own clock."""

    def rates(_: float, flat: Floats) -> Floats:
        now = flat.reshape(-1, 6)
        return (steps[:, None] * np.hstack([now[:, 3:], forces.gravity(now[:, :3])])).ravel()

    flown = solve_ivp(rates, (0, 1), states.ravel(), "DOP853", np.linspace(0, 1, 9), rtol=1e-11, atol=1e-6)
    return np.asarray(flown.y.T.reshape(-1, *states.shape))


def _last_digit(values: Floats) -> float:
    """The coarsest power of ten of which all the values are multiples."""
    units = (10.0**power for power in range(3, -5, -1))
    return next((unit for unit in units if np.abs(values / unit - np.round(values / unit)).max() < 1e-3), 0.0)

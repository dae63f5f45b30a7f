"""Manoeuvres with one inertial direction each, which is all that an OPM can hold.

A plan's burn is constant in the RTN axes of the origin, which turn, and are not the vehicle's own. It is
cut into pairs of burns. Each pair gives the Δv of its stretch, and also the displacement: for a stretch of
length h and acceleration a(s), 0 ≤ s ≤ 1, the halves get h ∫ a (3/2 − 2 s) ds and h ∫ a (2 s − 1/2) ds.

An OPM does not say whether a burn holds its thrust or its acceleration as the mass falls. The burns are cut
short enough for either reading. A reader at constant thrust also lets drag and sunlight act on the falling
mass, which a plan does not, so that counts in the stated limit.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from rpo_opt.core.arrays import Floats
from rpo_opt.dynamics.forces import Forces
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.io.writers.firings import Firing, firings
from rpo_opt.io.writers.sampling import INSTANT
from rpo_opt.io.writers.source import inertial
from rpo_opt.verification.scenario import Ephemeris, Scenario

# How far, in metres, the written manoeuvres may carry the vehicle from the plan's own flight.
ALLOWANCE = 1e-3
# The most that the axes turn during one pair, in radians; each is tried in turn.
TURNS = (0.2, 0.08, 0.03, 0.012, 0.005)
# The most pairs into which the loss of mass may cut one burn, so that the file stays readable.
MOST_PAIRS = 200
# If a finer cut leaves more than this share of the limit, the rest has another cause.
NO_GAIN = 0.95

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_SHARES = np.array([0.5 - _NODES, 0.5 + _NODES]) * _WEIGHTS / 2


def steered(flown: Scenario, flight: Ephemeris) -> tuple[list[Firing], float]:
    """The manoeuvres in inertial axes, and a limit in metres to what they add to any miss."""
    planned, rate = list(firings(flown, flight)), flown.peak_rate
    if any(firing.kind in ("thrust", "dump") for firing in planned) or (
        flight.drag and not flown.forces.density
    ):
        return planned, ALLOWANCE
    allowance = math.inf
    for turn in TURNS:
        fixed = [each for firing in planned for each in _fixed(flown, firing, _pairs(firing, turn, rate))]
        # Half of the allowance is left for the reader's own integration.
        readings, before = {False, any(firing.used for firing in fixed)}, allowance
        allowance = max(ALLOWANCE, *(2 * _stray(flown, flight, fixed, by_thrust) for by_thrust in readings))
        if (
            allowance == ALLOWANCE
            or allowance > NO_GAIN * before
            or all(firing.kind == "impulse" for firing in planned)
        ):
            break
    return fixed, allowance


def _pairs(firing: Firing, turn: float, rate: float) -> int:
    """Enough pairs that the axes turn by `turn` in each, and the readings differ by `turn` × the allowance.

    At constant thrust, n pieces of a burn of length h that uses a share δ of the mass lag by Δv h δ / 12 n².
    """
    length, share = firing.end - firing.start, firing.used / (firing.mass or 1)
    pieces = math.sqrt(np.linalg.norm(firing.delta_v) * length * share / (12 * turn * ALLOWANCE))
    return math.ceil(max(length * rate / turn, min(pieces / 2, MOST_PAIRS)))


def _fixed(flown: Scenario, firing: Firing, pairs: int) -> Iterator[Firing]:
    def turned(times: Floats) -> Floats:
        return np.asarray(firing.delta_v @ rtn_matrices(flown.origin(times))[..., :3, :3])

    length = firing.end - firing.start
    if length < INSTANT:
        yield firing._replace(end=firing.start, delta_v=turned(np.array(firing.start)))
        return
    edges = np.linspace(firing.start, firing.end, 2 * pairs + 1)
    halves = _SHARES @ turned(edges[1::2, None] + _NODES * length / pairs / 2) / pairs
    kept = 1 - firing.used / firing.mass if firing.mass else 1.0
    masses = firing.mass * kept ** np.linspace(0, 1, len(edges))
    for (start, end), delta_v, (before, after) in zip(
        pairwise(edges.round(9).tolist()), halves.reshape(-1, 3), pairwise(masses.tolist()), strict=True
    ):
        yield Firing("burn", start, end, delta_v, before, before - after)


def _stray(flown: Scenario, flight: Ephemeris, fixed: Sequence[Firing], by_thrust: bool) -> float:
    """The widest distance from the plan's flight during visits and at the end, by an inertial integration."""
    stays = [*((visit.start, visit.end) for visit in flight.part.visits), (flown.duration, flown.duration)]
    state, now, widest = inertial(flown, np.zeros(()), np.array(flight.start)), 0.0, 0.0
    spent = 0.0
    for firing in (*fixed, Firing("impulse", flown.duration, flown.duration, np.zeros(3), 0, 0)):
        length = firing.end - firing.start
        for end, burn in ((firing.start, None), (firing.end, firing)):
            if end <= now:
                continue
            spans = [(max(now, a), min(end, b)) for a, b in stays if a <= end and now <= b]
            times = np.unique([np.linspace(a, b, 4) for a, b in spans])
            arc = solve_ivp(
                _rates,
                (now, end),
                state,
                "DOP853",
                t_eval=np.union1d(times, end),
                args=(burn, by_thrust, spent, flown.forces.on(flight.exposure)),
                first_step=min(end - now, 60),
                rtol=3e-14,
                atol=1e-10,
            )
            if len(times):
                errors = arc.y.T[: len(times)] - inertial(flown, times, flight.motion(times))
                widest = max(widest, np.linalg.norm(errors[:, :3], axis=1).max())
            state, now = arc.y[:, -1], end
        if firing.used:
            spent = 1 - (firing.mass - firing.used) / fixed[0].mass
        if not length:
            state = state + np.pad(firing.delta_v, (3, 0))
    return widest


def _rates(
    time: float, state: Floats, burn: Firing | None, by_thrust: bool, spent: float, forces: Forces
) -> Floats:
    """`spent` is the share of the first mass that was gone when this arc began."""
    push, pull, left = np.zeros(3), forces.acceleration(np.array(time), state), 1 - spent
    if burn:
        push = burn.delta_v / (length := burn.end - burn.start)
        if by_thrust and burn.used:
            share = burn.used / burn.mass
            kept = 1 - share * (time - burn.start) / length
            push, left = push * share / -math.log1p(-share) / kept, left * kept
    if by_thrust and (forces.drags or forces.shines):
        pull = pull + (pull - forces.gravity(state[:3])) * (1 / left - 1)
    return np.concatenate([state[3:], pull + push])

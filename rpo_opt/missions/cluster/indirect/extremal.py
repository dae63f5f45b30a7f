"""One module's state and costates, integrated under the controls that minimise its Hamiltonian.

A point has 14 entries: r, v and m, then the worth in kilograms of a unit more of each. Worths are the
costates with their signs turned, so that of velocity is the primer and points along the thrust.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_MU
from rpo_opt.missions.cluster.integrator import FOURTH_ORDER, runge_kutta
from rpo_opt.missions.cluster.problem import Problem
from rpo_opt.solvers.compiled import compiled

MASS, PRICE = 6, 13
PRIMER = slice(10, 13)
# The thrust keeps one direction for this many radians of the orbit, which wastes a share of order 1e-4.
PIECE = 0.02

# The smoothing's width, which is 1/q, and how near to off or on a throttle is taken as off or on.
Law = tuple[float, float]
ON_OFF: Law = (0.0, 0.0)


def engines(problem: Problem) -> Floats:
    """Each module's thrust, burning flow, dumping flow and drag factor."""
    return np.column_stack([problem.thrusts, problem.burn_flows, problem.dump_flows, problem.drags])


def orbital_rate(problem: Problem) -> float:
    """The rate of a circular orbit through the payload's start, in rad/s."""
    return math.sqrt(EARTH_MU / float(np.linalg.norm(problem.states[0, :3])) ** 3)


def grid(problem: Problem) -> Floats:
    """The ends of the pieces."""
    return np.linspace(
        0, problem.duration, max(math.ceil(problem.duration * orbital_rate(problem) / PIECE), 60)
    )


@compiled
def advance(point: Floats, span: float, force: Floats, flow: float, drag: float) -> None:
    """Move the point on by at most one piece, in two Runge-Kutta steps under constant controls."""
    runge_kutta(point, span, 2, force, flow, drag, FOURTH_ORDER)


@compiled
def switching(point: Floats, engine: Floats) -> float:
    """A function with the sign of Eq. 30: thrust pays where it is negative.

    With p the primer over its threshold, Eq. 30 is 1 − p and this is (1/p − p) / 2. The two agree near a
    switch, but here the smoothed thrust vanishes with the primer, so that a small manoeuvre can be reached.
    """
    primer = math.sqrt(point[10] ** 2 + point[11] ** 2 + point[12] ** 2)
    ratio = engine[0] * primer / (engine[1] * point[MASS] * point[PRICE]) if engine[0] > 0 else 0.0
    return float((1 / (ratio + 1e-9) - ratio) / 2)


@compiled
def throttle(first: float, last: float, width: float) -> float:
    """The mean of Eq. 36, ½ − arctan(S / width) / π, as S runs evenly from `first` to `last`."""
    if abs(last - first) <= 1e-5 * math.hypot(first, width):
        return 0.5 - math.atan2(first + last, 2 * width) / math.pi
    if width == 0:
        return (min(last, 0.0) - min(first, 0.0)) / (last - first)
    area = last * math.atan(last / width) - first * math.atan(first / width)
    area -= width * math.log(math.hypot(last, width) / math.hypot(first, width))
    return 0.5 - area / (last - first) / math.pi


@compiled
def fly(point: Floats, engine: Floats, dump: float, times: Floats, law: Law, burns: Floats) -> float:
    """Move the point through `times`, dumping until `dump`, and return the price of mass at that moment.

    Each piece's burn is written into `burns`, as its start, end and direction. It takes the piece's mean
    throttle as a share of the time, so that the thrust is on or off at any width of the smoothing.
    """
    ahead, force, still, price = np.empty(14), np.empty(3), np.zeros(3), point[PRICE]
    width, cut = law
    for piece in range(len(times) - 1):
        now, stop = times[piece], times[piece + 1]
        span = stop - now
        for i in range(14):
            ahead[i] = point[i]
        advance(ahead, span, still, engine[2] * min(max((dump - now) / span, 0.0), 1.0), engine[3])
        first, last = switching(point, engine), switching(ahead, engine)
        duty = (throttle(first, last, width) - cut) / (1 - 2 * cut) if engine[0] > 0 else 0.0
        duty = min(max(duty, 0.0), 1.0)
        # The burn leans to the end of the piece at which thrust pays more.
        lean = 0.5 + (math.atan2(first, width) - math.atan2(last, width)) / (2 * math.pi)
        start = now + (1 - duty) * span * lean
        end = stop - (1 - duty) * span * (1 - lean) if duty > 0 else start
        middle = ((start + end) / 2 - now) / span
        for i in range(3):
            force[i] = (1 - middle) * point[10 + i] + middle * ahead[10 + i]
        size = math.sqrt(force[0] ** 2 + force[1] ** 2 + force[2] ** 2) + 1e-300
        burns[piece, 0], burns[piece, 1] = start, end
        for i in range(3):
            burns[piece, 2 + i] = force[i] / size
            force[i] *= engine[0] / size
        for _ in range(4):
            burning, dumping = start <= now < end, now < dump
            until = min(start if now < start else end if burning else stop, dump if dumping else stop, stop)
            if until > now:
                flow = engine[1] * burning + engine[2] * dumping
                advance(point, until - now, force if burning else still, flow, engine[3])
                now, price = until, point[PRICE] if dumping else price
    return float(price)

"""The terminal conditions (the SAMSON paper's Eqs. 3, 5 and 18 to 20), and their derivatives.

States are compared by their orbital elements, which answer to thrust far more linearly than positions do.
Every miss is scaled to about the Δv that would mend it, in m/s.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_MU
from rpo_opt.dynamics.forces import WITH_J2
from rpo_opt.missions.cluster.problem import Problem

# Below this sine, an inclination is the length of a vector rather than a smooth angle.
NEAR_EQUATOR = 0.1
# In seconds. A Runge-Kutta step this long errs by 0.01 mm in the lowest orbit.
SHIFT_STEP = 10.0
_TINY = 1e-30


class Ring(NamedTuple):
    """A vector of two parts that must have a given length, and its derivative (2, modules, 7)."""

    vector: Floats
    slopes: Floats
    radius: float


class Conditions(NamedTuple):
    """Misses that must vanish with their derivatives (misses, modules, 7), and the rings."""

    misses: Floats
    slopes: Floats
    rings: list[Ring]

    def flattened(self) -> tuple[Floats, Floats]:
        """The misses and derivatives, with each ring replaced by its tangent."""
        misses, slopes = [self.misses], [self.slopes]
        for ring in self.rings:
            outward = unit(ring.vector)
            misses.append(np.array([outward @ ring.vector - ring.radius]))
            slopes.append(np.tensordot(outward, ring.slopes, 1)[None])
        return np.concatenate(misses), np.concatenate(slopes)


def unit(vector: Floats) -> Floats:
    """The vector's direction; the first axis if it has none."""
    size = np.linalg.norm(vector)
    return np.asarray(vector / size if size else np.eye(len(vector))[0])


def targets(problem: Problem, payload: Any, mass: float | None = None) -> Any:
    """The states (..., modules, 6) at which the modules must end, given the payload's (..., 6).

    Each is the payload's state after a coast of its time shift, turned about the pole (Eq. 5). Eq. 19 stands
    in for that coast unless the problem is `exact`. The payload has the `mass` given, or else its first.
    """
    states, shift = payload[..., None, :6], problem.time_shifts[:, None]
    if problem.exact:
        states = _coasted(states, shift, problem.drags[0] / (mass or problem.masses[0]))
    else:
        position, velocity = states[..., :3], states[..., 3:]
        pull = -EARTH_MU * position / _length(position)[..., None] ** 3
        states = np.concatenate(
            [position + shift * (velocity + pull * shift / 2), velocity + pull * shift], -1
        )
    x, y, z, u, v, w = np.moveaxis(states, -1, 0)
    cosine, sine = np.cos(problem.raan_shifts), np.sin(problem.raan_shifts)
    return np.stack(
        [cosine * x - sine * y, sine * x + cosine * y, z, cosine * u - sine * v, sine * u + cosine * v, w], -1
    )


def _coasted(states: Any, times: Floats, drag: float) -> Any:
    """The classical Runge-Kutta rule, on states that may be complex."""

    def rates(states: Any) -> Any:
        velocity = states[..., 3:]
        push = WITH_J2.gravity(states[..., :3]) - drag * _length(velocity)[..., None] * velocity
        return np.concatenate([velocity, push], axis=-1)

    count = 1 + int(np.abs(times).max() / SHIFT_STEP)
    step = times / count
    for _ in range(count):
        first = rates(states)
        second = rates(states + step / 2 * first)
        third = rates(states + step / 2 * second)
        states = states + step / 6 * (first + 2 * second + 2 * third + rates(states + step * third))
    return states


def conditions(problem: Problem, finals: Floats) -> Conditions:
    """The conditions at final states (modules, 7), differentiated by complex steps."""
    count = problem.count
    states = finals + 1j * _TINY * np.eye(7 * count).reshape(-1, count, 7)
    outward, normal = unit(finals[0, :3]), unit(np.cross(finals[0, :3], finals[0, 3:6]))
    axes = np.array([outward, np.cross(normal, outward), normal])
    speed = float(np.linalg.norm(finals[0, 3:6]))
    elements = _elements(states, axes)
    wanted = _elements(targets(problem, states[:, 0, :6], finals[0, 6]), axes)
    misses = [speed * (elements - wanted)[:, 1:].reshape(len(states), -1)]
    if problem.mass_ratios is not None:
        excess = states[:, 1:, 6] / problem.mass_ratios[1:] - states[:, :1, 6]
        misses.append(excess * _exhaust_speed(problem) / problem.masses[0])
    circles = []
    if problem.reference is not None:
        size, eccentricity, inclination = problem.reference
        misses.append(speed * (elements[:, 0, :1] + math.log(size) / 2))
        circles.append((elements[:, 0, 1:3], eccentricity))
        pole = np.cross(states[:, 0, :3], states[:, 0, 3:6])
        pole /= _length(pole)[:, None]
        if math.sin(inclination) < NEAR_EQUATOR and pole[0, 2].real * math.cos(inclination) > 0:
            circles.append((pole[:, :2], math.sin(inclination)))
        else:
            misses.append(speed * (pole[:, 2:] - math.cos(inclination)))

    def split(values: Any) -> tuple[Floats, Floats]:
        return values[0].real, (values.imag.T / _TINY).reshape(-1, count, 7)

    misses += [speed * vector for vector, radius in circles if radius < 1e-9]
    rings = [Ring(*split(speed * vector), speed * radius) for vector, radius in circles if radius >= 1e-9]
    return Conditions(*split(np.concatenate(misses, axis=1)), rings)


def _exhaust_speed(problem: Problem) -> float:
    return float(problem.thrusts.sum() / problem.burn_flows.sum()) if problem.burn_flows.any() else 1e3


def _length(vectors: Any) -> Any:
    return np.sqrt((vectors * vectors).sum(axis=-1))


def _elements(states: Any, axes: Floats) -> Any:
    """−½ log a, two parts each of the eccentricity vector and the pole, and a mean longitude, in `axes`."""
    position, velocity = states[..., :3] @ axes.T, states[..., 3:6] @ axes.T
    radius, momentum = _length(position), np.cross(position, velocity)
    inverse_size = 2 / radius - (velocity * velocity).sum(axis=-1) / EARTH_MU
    apse = np.cross(velocity, momentum) / EARTH_MU - position / radius[..., None]
    pole = momentum / _length(momentum)[..., None]
    longitude = 2 * np.arctan(position[..., 1] / (_length(position[..., :2]) + position[..., 0]))
    # The equation of the centre, to first order in the eccentricity.
    centre = 2 * (position * velocity).sum(axis=-1) / _length(momentum)
    parts = [np.log(inverse_size) / 2, apse[..., 0], apse[..., 1], pole[..., 0], pole[..., 1]]
    return np.stack([*parts, longitude - centre], axis=-1)

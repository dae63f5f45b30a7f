"""Legs, in which all segments move over the same stretch of time, and the manoeuvres that fly them."""

import math
from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Burn, Impulse, VehiclePlan, Visit
from rpo_opt.dynamics import linear

# The most true anomaly between two samples, in radians. The separation bound's slack goes with its square.
SAMPLE_ANGLE = 0.02
LEAST_INTERVALS = 8
# Beyond this ratio between the effects of impulses, some direction is out of reach.
WORST_CONDITION = 1e5
# A change of velocity this small, in m/s, is the rounding where a coast goes on into the next leg.
ROUNDING = 1e-11


class NoPlanError(Exception):
    """The method stopped without a plan, for the reason given."""


@dataclass(frozen=True, eq=False)
class GroupLeg:
    """Per segment: the state after the first impulse, a constant thrust, and an impulse at half time."""

    start: float
    end: float
    states: Floats
    thrusts: Floats
    kicks: Floats
    arrivals: Floats


def steering(coast: Floats, duration: float) -> Floats:
    """The matrix that turns a miss at the end of a coast into the first impulse that removes it."""
    if np.linalg.cond(coast[:3, 3:]) > WORST_CONDITION:
        raise NoPlanError(
            f"A coast of {duration:.6g} s between pulses is singular on this orbit: some direction is out of "
            "reach. Use more pulses, or another approach_duration."
        )
    return np.asarray(np.linalg.inv(coast[:3, 3:]), np.float64)


class LegDynamics:
    """The dynamics from one time to another, at evenly spaced samples."""

    def __init__(self, orbit: Orbit, start: float, end: float) -> None:
        self.orbit, self.start, self.end = orbit, start, end
        half = max(math.ceil(orbit.peak_rate * (end - start) / SAMPLE_ANGLE / 2), LEAST_INTERVALS // 2)
        self.times = np.linspace(start, end, 2 * half + 1)
        self._coast = linear.transition(orbit, start, self.times)
        self._thrust = linear.thrust_response(orbit, start, self.times)
        self._steer = steering(self._coast[-1], end - start)
        after = linear.transition(orbit, self.times[half], self.times)[..., 3:]
        after[:half] = 0
        # The change of path per unit of half-time impulse, with the first impulse amended to keep the end.
        self.detour: Floats = after - self._coast[..., 3:] @ self._steer @ after[-1, :3]

    def join(self, origins: Floats, goals: Floats, held: np.ndarray) -> tuple[Floats, Floats]:
        """The paths (segments, samples, 6) and thrusts that reach the goals. Only those `held` thrust."""
        misses = goals - origins @ self._coast[-1, :3, :3].T
        velocities, thrusts = misses @ self._steer.T, np.zeros_like(origins)
        if held.any():
            velocities[held] = 0
            thrusts[held] = np.linalg.solve(self._thrust[-1, :3], misses[held].T).T
        responses = np.concatenate([self._coast, self._thrust], axis=-1)
        return np.tensordot(np.hstack([origins, velocities, thrusts]), responses, (1, 2)), thrusts

    def detours(self, kicks: Floats) -> Floats:
        """What each half-time impulse adds to a path."""
        return np.tensordot(kicks, self.detour, (1, 2))


def manoeuvres(velocities: Floats, legs: list[GroupLeg]) -> tuple[Floats, Floats]:
    """The times and impulses (times, segments, 3) that fly the legs from these velocities, and then stop."""
    times, impulses = [], []
    for leg in legs:
        times += [leg.start, (leg.start + leg.end) / 2]
        impulses += [leg.states[:, 3:] - velocities, leg.kicks]
        velocities = leg.arrivals[:, 3:]
    changes = np.array([*impulses, -velocities])
    return np.array([*times, legs[-1].end]), np.where(length(changes)[..., None] > ROUNDING, changes, 0.0)


def delta_v(velocities: Floats, legs: list[GroupLeg]) -> Floats:
    """Each segment's Δv over the legs, with one steerable thruster."""
    burnt = sum(np.linalg.norm(leg.thrusts, axis=-1) * (leg.end - leg.start) for leg in legs)
    total: Floats = np.linalg.norm(manoeuvres(velocities, legs)[1], axis=-1).sum(axis=0) + burnt
    return total


def vehicle_plans(
    names: list[str], visits: list[list[Visit]], velocities: Floats, legs: list[GroupLeg]
) -> list[VehiclePlan]:
    """What each segment does. A large mirror has 10⁵ manoeuvres, so they skip the reader of units."""
    times, impulses = manoeuvres(velocities, legs)
    thrusts, spent = np.array([leg.thrusts for leg in legs]), delta_v(velocities, legs)
    return [
        VehiclePlan(
            name=name,
            impulses=tuple(
                Impulse.model_construct(time=time, delta_v=tuple(impulse))
                for time, impulse in zip(times.tolist(), impulses[:, index].tolist(), strict=True)
                if any(impulse)
            ),
            burns=tuple(
                Burn.model_construct(start=leg.start, end=leg.end, acceleration=tuple(thrust))
                for leg, thrust in zip(legs, thrusts[:, index].tolist(), strict=True)
                if any(thrust)
            ),
            visits=tuple(visits[index]),
            delta_v=float(spent[index]),
        )
        for index, name in enumerate(names)
    ]

"""One way to fly a body in RTN, in the linear model or under nonlinear forces, and a plan so flown."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.dynamics.forces import TWO_BODY, Forces
from rpo_opt.verification.drifts import Stretches, free_drifts
from rpo_opt.verification.nonlinear import fly_nonlinear, nonlinear_drifts, true_reference
from rpo_opt.verification.replay import Trajectory, fly
from rpo_opt.verification.schedule import parts_of


@dataclass(frozen=True)
class Propagator:
    """Motion about an orbit from time zero to `duration`: under `forces` or, if they are None, linearised."""

    orbit: Orbit
    duration: float
    forces: Forces | None = None

    def fly(self, start: ArrayLike, part: VehiclePlan | None = None) -> Trajectory:
        """Fly a vehicle's manoeuvres from the state `start` or, with no `part`, drift from it."""
        impulses, burns = (part.impulses, part.burns) if part else ((), ())
        if self.forces is None:
            return fly(self.orbit, start, self.duration, impulses, burns)
        return fly_nonlinear(self.orbit, start, self.duration, impulses, burns, self.forces)

    def drifts(self, times: ArrayLike, states: ArrayLike, horizon: float) -> Iterator[Stretches]:
        """The free drifts that last `horizon` seconds from each time (n,) and state (n, 6)."""
        if self.forces is None:
            return free_drifts(self.orbit, times, states, horizon)
        return nonlinear_drifts(self.orbit, times, states, horizon, self.forces)

    def origin(self, times: ArrayLike) -> Floats:
        """The inertial states (..., 6) of the origin of RTN, by numerical integration."""
        reference = true_reference(self.orbit, self.duration, self.forces or TWO_BODY)
        return reference.states(np.minimum(times, self.duration))


class Replay:
    """A plan with no faults of schedule, flown. `parts` and `paths` follow the order of `vehicles`."""

    def __init__(self, plan: Plan, vehicles: Sequence[Any], propagator: Propagator) -> None:
        self.plan, self.propagator, self.parts = plan, propagator, parts_of(plan, vehicles)
        self.paths = [
            propagator.fly(each.state, part) for each, part in zip(vehicles, self.parts, strict=True)
        ]

    def knots(self, start: float, end: float, *vehicles: int) -> Floats:
        """Times from `start` to `end` between which these vehicles, or else the first, move smoothly."""
        times = np.concatenate([[start, end], *(self.paths[index].breakpoints for index in vehicles or [0])])
        return np.unique(np.clip(times, start, end))


def fixed_point(position: ArrayLike) -> Trajectory:
    """The path of a point that is fixed in RTN."""
    return Trajectory(np.zeros(1), np.zeros((1, 3)), np.pad(np.asarray(position, float), (0, 3))[None, None])


def distance(one: Trajectory, other: Trajectory, times: Floats) -> Floats:
    """The distance between two bodies at each time."""
    return np.asarray(np.linalg.norm(one.positions(times) - other.positions(times), axis=-1))

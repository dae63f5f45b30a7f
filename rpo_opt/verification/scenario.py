"""The pieces from which each kind of mission builds a `Scenario`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import VehiclePlan, Visit
from rpo_opt.core.verdict import Miss
from rpo_opt.dynamics.forces import TWO_BODY, Forces
from rpo_opt.geometry.minimum import greatest
from rpo_opt.geometry.zones import Zone
from rpo_opt.verification.nonlinear import fly_nonlinear, true_reference
from rpo_opt.verification.reference import knots
from rpo_opt.verification.replay import fly

# A stay is judged from this many seconds after its arrival's impulse to as many before its departure's.
MARGIN = 1e-6

# Times (...) to states (..., 6), after any impulses given then.
Motion = Callable[[Floats], Floats]


class Engine(NamedTuple):
    """What manoeuvres cost: a Δv by the rocket equation in the norms given, a thrust or dump by its flow."""

    mass: float
    isp: float
    impulse_norm: int = 2
    burn_norm: int = 2
    burn_flow: float = 0.0
    dump_flow: float = 0.0


class Ephemeris(NamedTuple):
    """One vehicle: its part of the plan, its RTN state before any manoeuvre, and its motion in RTN."""

    part: VehiclePlan
    start: Sequence[float]
    motion: Motion
    engine: Engine | None = None
    # The area in m², and the drag coefficient.
    drag: tuple[float, float] | None = None


@dataclass(frozen=True)
class Scenario:
    """Every body from time zero to `duration`. `origin` is the inertial motion of the RTN frame's origin.

    `model` says in words how they move. `zones` pairs each keep-out shape with the motion of its centre.
    """

    duration: float
    model: str
    forces: Forces
    origin: Motion
    vehicles: Sequence[Ephemeris]
    targets: Mapping[str, Motion] = field(default_factory=dict)
    zones: Sequence[tuple[Zone, Motion]] = ()
    misses: Sequence[Miss] = ()


def still(position: ArrayLike) -> Motion:
    """A point fixed in RTN."""
    state = np.pad(np.asarray(position, dtype=float), (0, 3))
    return lambda times: np.tile(state, (*np.shape(times), 1))


@dataclass(frozen=True)
class Model:
    """Linear motion about an orbit or, if `real`, the nonlinear gravity of the truth check."""

    orbit: Orbit
    duration: float
    real: bool
    forces: Forces = TWO_BODY

    def motion(self, start: ArrayLike, part: VehiclePlan | None = None) -> Motion:
        """Fly a vehicle's manoeuvres, or drift."""
        given = (self.orbit, start, self.duration)
        impulses, burns = (part.impulses, part.burns) if part else ((), ())
        if self.real:
            return fly_nonlinear(*given, impulses, burns, self.forces).states
        return fly(*given, impulses, burns).states

    def miss(self, flight: Ephemeris, visit: Visit, wanted: Motion) -> Miss:
        """The widest error at any instant of a stay."""
        margin = min(MARGIN, (visit.end - visit.start) / 2)
        edges = np.unique(np.clip(knots(self.orbit, self.duration), visit.start + margin, visit.end - margin))

        def size(axes: slice, times: Floats) -> Floats:
            return np.asarray(np.linalg.norm((flight.motion(times) - wanted(times))[..., axes], axis=-1))

        distance, speed = (greatest(partial(size, axes), edges).value for axes in (slice(3), slice(3, 6)))
        return Miss(
            vehicle=flight.part.name, target=visit.target, time=visit.start, distance=distance, speed=speed
        )

    def flown(
        self,
        flights: Sequence[Ephemeris],
        targets: Mapping[str, Motion],
        zones: Sequence[tuple[Zone, Motion]] = (),
        misses: Sequence[Miss] = (),
    ) -> Scenario:
        """These bodies, about this model's origin."""
        forces = self.forces if self.real else TWO_BODY
        model = str(forces) if self.real else "the linear model"
        origin = true_reference(self.orbit, self.duration, forces).states
        return Scenario(self.duration, model, forces, origin, flights, targets, zones, misses)

    def among_points(
        self, flights: Sequence[Ephemeris], points: Mapping[str, ArrayLike], zones: Sequence[Zone] = ()
    ) -> Scenario:
        """Vehicles that visit fixed points, among fixed zones."""
        targets = {name: still(point) for name, point in points.items()}
        stays = [(flight, visit) for flight in flights for visit in flight.part.visits if self.real]
        misses = [self.miss(flight, visit, targets[visit.target]) for flight, visit in stays]
        return self.flown(flights, targets, [(zone, still(zone.center)) for zone in zones], misses)


def end_miss(vehicle: str, time: float, error: ArrayLike) -> Miss:
    """The miss of an end state, from its error (6,)."""
    distance, speed = np.linalg.norm(np.reshape(error, (2, 3)), axis=1).tolist()
    return Miss(vehicle=vehicle, time=time, distance=distance, speed=speed)

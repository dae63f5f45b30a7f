"""What every kind makes of a verified plan: a `Scenario` for the writers, a `Course` for a dispersion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations, zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import perigee_rate
from rpo_opt.core.plan import Plan, VehiclePlan, Visit
from rpo_opt.core.verdict import Miss
from rpo_opt.dynamics.forces import TWO_BODY, Exposure, Forces
from rpo_opt.geometry.minimum import greatest
from rpo_opt.geometry.zones import Shape, Sphere, Zone
from rpo_opt.verification.propagator import Motion, Propagator, fixed_point
from rpo_opt.verification.reference import knots
from rpo_opt.verification.replay import Trajectory
from rpo_opt.verification.schedule import parts_of

# A stay is judged from this many seconds after its arrival's impulse to as many before its departure's.
MARGIN = 1e-6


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
    # The area, and the reflectivity.
    light: tuple[float, float] | None = None
    # The mass of a vehicle that has no `engine`, and how the scenario's `forces` act on it.
    mass: float | None = None
    exposure: Exposure = Exposure()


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

    @property
    def peak_rate(self) -> float:
        """The origin's angular rate at perigee, in rad/s."""
        return perigee_rate(self.origin(np.zeros(())), self.forces.central_body.mu)


def ephemerides(
    plan: Plan, vehicles: Sequence[Any], propagator: Propagator, engines: Sequence[Engine | None] = ()
) -> list[Ephemeris]:
    """Fly each of a mission's vehicles, with the `engines` in the same order."""
    return [
        Ephemeris(part, vehicle.state, propagator.fly(vehicle.state, part).states, engine)
        for vehicle, part, engine in zip_longest(vehicles, parts_of(plan, vehicles), engines)
    ]


def scenario_of(
    propagator: Propagator,
    vehicles: Sequence[Ephemeris],
    targets: Mapping[str, Motion],
    zones: Sequence[tuple[Zone, Motion]] = (),
    misses: Sequence[Miss] = (),
) -> Scenario:
    """These bodies, about the propagator's origin."""
    model, forces = str(propagator.forces or "the linear model"), propagator.forces or TWO_BODY
    forces = replace(forces, central_body=propagator.orbit.central_body)
    return Scenario(propagator.duration, model, forces, propagator.origin, vehicles, targets, zones, misses)


def among_points(
    plan: Plan,
    vehicles: Sequence[Any],
    propagator: Propagator,
    points: Mapping[str, ArrayLike],
    zones: Sequence[Zone] = (),
    engines: Sequence[Engine | None] = (),
) -> Scenario:
    """Vehicles that visit fixed points, among fixed zones. Only nonlinear forces make them miss."""
    flown = ephemerides(plan, vehicles, propagator, engines)
    targets = {name: fixed_point(point).states for name, point in points.items()}
    stays = [(each, visit) for each in flown for visit in each.part.visits if propagator.forces]
    misses = [stay_miss(propagator, each, visit, targets[visit.target]) for each, visit in stays]
    return scenario_of(propagator, flown, targets, [(z, fixed_point(z.center).states) for z in zones], misses)


def stay_miss(propagator: Propagator, vehicle: Ephemeris, visit: Visit, wanted: Motion) -> Miss:
    """The widest error at any instant of a stay."""
    margin, edges = min(MARGIN, (visit.end - visit.start) / 2), knots(propagator.orbit, propagator.duration)
    edges = np.unique(np.clip(edges, visit.start + margin, visit.end - margin))

    def size(axes: slice, times: Floats) -> Floats:
        return np.asarray(np.linalg.norm((vehicle.motion(times) - wanted(times))[..., axes], axis=-1))

    distance, speed = (greatest(partial(size, axes), edges).value for axes in (slice(3), slice(3, 6)))
    return Miss(
        vehicle=vehicle.part.name, target=visit.target, time=visit.start, distance=distance, speed=speed
    )


def end_miss(vehicle: str, time: float, error: ArrayLike) -> Miss:
    """The miss of an end state, from its error (6,), or (3,) if the velocity is free."""
    distance, speed = (float(np.linalg.norm(part)) for part in np.split(np.asarray(error), [3]))
    return Miss(vehicle=vehicle, time=time, distance=distance, speed=speed)


@dataclass(frozen=True)
class Hazard:
    """A shape that a vehicle must stay out of, centred on a path or on another vehicle.

    Vehicles go by their number in the mission. It counts during `span`, if given, and with `once_out` only
    after the vehicle has first left it. With a `drift`, it counts on the free drifts of that length instead,
    from each grid time that `losses` marks.
    """

    vehicle: int
    shape: Shape
    centre: Trajectory | int
    span: tuple[float, float] | None = None
    once_out: bool = False
    drift: float = 0.0
    losses: Sequence[bool] = ()


class Thrusters(NamedTuple):
    """The most Δv that a vehicle gives in a step, and the orders of the norms of that limit and of fuel.

    A thruster that fires gives the `least` Δv or more. With fuel in the 1-norm, each axis has its own.
    """

    limit: float = np.inf
    thrust_norm: float = 2
    fuel_norm: float = 2
    least: float = 0.0


class Course(NamedTuple):
    """How a plan is flown, its hazards by mission key, and the depth in metres that only touches one.

    Guidance acts at `grid_times`. It may be flown under other forces than the plan was made for.
    """

    propagator: Propagator
    hazards: dict[str, list[Hazard]]
    tolerance: float
    thrusters: Sequence[Thrusters] = ()
    grid_times: Sequence[float] = ()
    true_propagator: Propagator | None = None


def separation_hazards(count: int, limit: float | None) -> dict[str, list[Hazard]]:
    """Each pair of `count` vehicles keeps `limit` metres apart; nothing if there is no limit or no pair."""
    if limit is None or count < 2:
        return {}
    ball = Sphere(radius=limit)
    return {"min_separation": [Hazard(one, ball, other) for one, other in combinations(range(count), 2)]}

"""A plan as flown, in the one form that every kind of mission hands to the writers of files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from rpo_opt.core.arrays import Floats
from rpo_opt.core.misses import Miss
from rpo_opt.core.plan import VehiclePlan

if TYPE_CHECKING:
    from rpo_opt.dynamics.forces import Forces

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


class Flight(NamedTuple):
    """One vehicle: its part of the plan, its RTN state before any manoeuvre, and its motion in RTN."""

    part: VehiclePlan
    start: Sequence[float]
    motion: Motion
    engine: Engine | None = None
    # The area in m², and the drag coefficient.
    drag: tuple[float, float] | None = None


@dataclass(frozen=True)
class Flown:
    """Every body from time zero to `duration`. `origin` is the inertial motion of the RTN frame's origin.

    `model` says in words how they move. `zones` pairs each keep-out shape with the motion of its centre.
    """

    duration: float
    model: str
    forces: "Forces"
    origin: Motion
    flights: Sequence[Flight]
    targets: Mapping[str, Motion] = field(default_factory=dict)
    zones: Sequence[tuple[Any, Motion]] = ()
    misses: Sequence[Miss] = ()

"""What each vehicle must stay clear of, in the one form that every kind hands to a dispersion."""

from dataclasses import dataclass
from itertools import combinations

from rpo_opt.geometry.zones import Shape, Sphere
from rpo_opt.verification.propagator import Propagator
from rpo_opt.verification.replay import Trajectory


@dataclass(frozen=True)
class Hazard:
    """A shape that a vehicle must stay out of, centred on a path or on another vehicle.

    Vehicles go by their number in the mission. It counts during `span`, if given, and with `once_out` only
    after the vehicle has first left it.
    """

    vehicle: int
    shape: Shape
    centre: Trajectory | int
    span: tuple[float, float] | None = None
    once_out: bool = False


@dataclass(frozen=True)
class Course:
    """How a plan is flown, its hazards by mission key, and the depth in metres that only touches one."""

    propagator: Propagator
    hazards: dict[str, list[Hazard]]
    tolerance: float


def separation_hazards(count: int, limit: float | None) -> dict[str, list[Hazard]]:
    """Each pair of `count` vehicles keeps `limit` metres apart; nothing if there is no limit or no pair."""
    if limit is None or count < 2:
        return {}
    ball = Sphere(radius=limit)
    return {"min_separation": [Hazard(one, ball, other) for one, other in combinations(range(count), 2)]}

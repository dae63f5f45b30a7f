"""What must hold before a plan of any kind can be flown: its status, its names and its times."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np

from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.verification.checks import TIME_TOLERANCE


class Named(Protocol):
    """A mission's vehicle, of any kind."""

    @property
    def name(self) -> str:
        """The name under which the plan lists it."""


def roster_faults(plan: Plan, vehicles: Iterable[Named], targets: Collection[str] = ()) -> list[str]:
    """Faults unless there is a plan, which lists each vehicle once and visits none but these targets."""
    if not plan.found:
        return [f"there is no plan to fly: the status is {plan.status}"]
    listed = Counter(part.name for part in plan.vehicles)
    faults = [
        f"the plan lists vehicle {shown(vehicle.name)} {count} times instead of once"
        for vehicle in vehicles
        if (count := listed.pop(vehicle.name, 0)) != 1
    ]
    faults += [f"the mission has no vehicle {shown(name)}" for name in listed]
    return faults + [
        f"{shown(part.name)} visits {shown(visit.target)}, which is no target of the mission"
        for part in plan.vehicles
        for visit in part.visits
        if visit.target not in targets
    ]


def time_faults(part: VehiclePlan, duration: float) -> Iterator[str]:
    """Faults unless all that a vehicle does runs forwards within the duration, one visit at a time."""
    slack, name = TIME_TOLERANCE * duration, shown(part.name)
    spans = [("an impulse", impulse.time, impulse.time) for impulse in part.impulses]
    spans += [("a burn", burn.start, burn.end) for burn in part.burns]
    spans += [("a visit", visit.start, visit.end) for visit in part.visits]
    for what, start, end in spans:
        if not 0 <= start <= end <= duration + slack:
            yield (
                f"{what} of {name}, from {start:.10g} s to {end:.10g} s, "
                f"does not run forwards within 0 to {duration:.10g} s"
            )
    for one, other in pairwise(sorted(part.visits, key=lambda visit: visit.start)):
        if other.start < one.end - slack:
            yield f"{name} visits {shown(one.target)} and {shown(other.target)} at once"


def parts_of(plan: Plan, vehicles: Sequence[Named]) -> list[VehiclePlan]:
    """What each vehicle does, in the mission's order. The plan must have no `roster_faults`."""
    parts = {part.name: part for part in plan.vehicles}
    return [parts[vehicle.name] for vehicle in vehicles]


def delta_v(part: VehiclePlan, burn_norm: int = 2) -> float:
    """The Δv in m/s of a vehicle's impulses, and of its burns in the 1-norm or the 2-norm."""
    kicks = np.reshape([impulse.delta_v for impulse in part.impulses], (-1, 3))
    pushes = np.reshape([np.multiply(b.acceleration, b.end - b.start) for b in part.burns], (-1, 3))
    return float(np.linalg.norm(kicks, axis=1).sum() + np.linalg.norm(pushes, burn_norm, axis=1).sum())

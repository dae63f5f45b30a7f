"""When each zone applies to a vehicle: within its `window`, and outside the approaches `through` it."""

from collections.abc import Callable
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.missions.tour.mission import Approach, End, Target, Tour
from rpo_opt.missions.tour.verify.replay import Scene
from rpo_opt.verification.checks import STEP_TOLERANCE
from rpo_opt.verification.propagator import fixed_point
from rpo_opt.verification.replay import Trajectory


class FlownApproach(NamedTuple):
    """An approach in a plan: to a target or, if that is None, to the vehicle's end state."""

    keys: Approach
    target: Target | None
    arrival: float
    # From a scene to the path of the cone's tip.
    tip: Callable[[Scene], Trajectory]

    @property
    def begins(self) -> float:
        return self.arrival - self.keys.duration


def approaches_of(mission: Tour, part: VehiclePlan) -> list[FlownApproach]:
    """The approaches that one vehicle's plan must make."""
    targets = {target.name: target for target in mission.targets}
    found = [
        FlownApproach(keys, targets[visit.target], visit.start, methodcaller("visit_path", visit.target))
        for visit in part.visits
        if (keys := targets[visit.target].approach)
    ]
    end = next(vehicle.end for vehicle in mission.vehicles if vehicle.name == part.name)
    if isinstance(end, End) and end.approach:
        found.append(FlownApproach(end.approach, None, mission.duration, lambda _: fixed_point(end.position)))
    return found


def outside_corridors(mission: Tour, index: int, part: VehiclePlan, times: Floats) -> Flags:
    """Whether each time lies outside the approaches through that zone. It applies again at a target."""
    slack, outside = STEP_TOLERANCE * mission.step, np.ones(np.shape(times), bool)
    for each in approaches_of(mission, part):
        if index in each.keys.through:
            outside &= (times < each.begins - slack) | (times > each.arrival - slack) & bool(each.target)
    return outside


def zone_applies(mission: Tour, index: int, part: VehiclePlan, times: Floats) -> Flags:
    """Whether that zone applies to the vehicle at each of these instants."""
    slack, (opens, closes) = STEP_TOLERANCE * mission.step, mission.keep_out[index].span
    return (
        (opens - slack <= times) & (times <= closes + slack) & outside_corridors(mission, index, part, times)
    )


def zone_spans(mission: Tour, index: int, part: VehiclePlan, breakpoints: Floats | None = None) -> Floats:
    """The intervals (count, 2) in which that zone applies to the vehicle, cut at any breakpoints."""
    changes = [
        time
        for each in approaches_of(mission, part)
        if index in each.keys.through
        for time in (each.begins, each.arrival)
    ]
    edges = [0, mission.duration, *mission.keep_out[index].span, *changes]
    times = np.unique(
        np.clip(np.append(edges, [] if breakpoints is None else breakpoints), 0, mission.duration)
    )
    spans = np.column_stack([times[:-1], times[1:]])
    (opens, closes), middles = mission.keep_out[index].span, spans.mean(axis=1)
    return spans.compress(
        (opens < middles) & (middles < closes) & outside_corridors(mission, index, part, middles), axis=0
    )

"""The truth check: how far a plan misses when it is flown under nonlinear gravity."""

from collections.abc import Iterator

import numpy as np

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.core.verdict import Miss, TruthCheck
from rpo_opt.missions.tour.mission import Tour, Truth
from rpo_opt.missions.tour.verify.replay import Scene, schedule_faults
from rpo_opt.verification.scenario import end_miss


def truth_check(plan: Plan, j2: bool = False) -> TruthCheck:
    """Fly a tour's plan, reference orbit and drifting targets under two-body gravity, and J2 if asked.

    Drag and sunlight act too, if the mission's `truth` has them. The burns are flown as planned, with no
    feedback. A stay's miss is the widest at any instant of it.

    Example:
        print(rpo.truth_check(plan, j2=True).worst)
    """
    if not isinstance(plan, Plan):
        raise InputError(f"expected a plan, not {shown(plan)}. Make one with solve, or use load_plan(path).")
    if not isinstance(mission := plan.mission, Tour):
        raise InputError(f"the truth check is for tours, and this plan's kind is {shown(mission.kind)}.")
    if fault := next(schedule_faults(mission, plan), None):
        raise InputError(f"{fault}.")
    scene = Scene(mission, (mission.truth or Truth()).model_copy(update={"j2": j2}))
    with np.errstate(all="ignore"):
        misses = tuple(miss for part in plan.vehicles for miss in _misses(scene, part))
    return TruthCheck(j2=j2, misses=misses, forces=str(scene.propagator.forces))


def _misses(scene: Scene, part: VehiclePlan) -> Iterator[Miss]:
    mission, path = scene.mission, scene.fly(part)
    if not np.abs(path.coefficients).max() < 1e100:
        raise InputError(f"{shown(part.name)} is flung out of all range. Check the plan's burns.")
    for visit in sorted(part.visits, key=lambda visit: visit.start):
        distance, speed = scene.stay_miss(part.name, visit)
        yield Miss(vehicle=part.name, target=visit.target, time=visit.start, distance=distance, speed=speed)
    required = next(vehicle.end_state for vehicle in mission.vehicles if vehicle.name == part.name)
    if required is not None:
        yield end_miss(part.name, mission.duration, path.states(mission.duration)[: len(required)] - required)

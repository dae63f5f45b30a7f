"""The truth check: how far a plan misses when it is flown under nonlinear gravity."""

import math
from collections.abc import Iterator

import numpy as np

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import Plan, VehiclePlan, Visit
from rpo_opt.core.verdict import Miss, TruthCheck
from rpo_opt.geometry.minimum import greatest
from rpo_opt.missions.tour.mission import Tour, Truth
from rpo_opt.missions.tour.verify.replay import schedule_faults
from rpo_opt.missions.tour.verify.scene import Scene
from rpo_opt.verification.checks import STEP_TOLERANCE


def truth_check(plan: Plan, j2: bool = False) -> TruthCheck:
    """Fly a tour's plan, reference orbit and drifting targets under two-body gravity, and J2 if asked.

    The burns are flown as planned, with no feedback. A stay's miss is the widest at any instant of it.
    """
    if not isinstance(plan, Plan):
        raise InputError(f"expected a plan, not {shown(plan)}. Make one with solve, or use load_plan(path).")
    if not isinstance(mission := plan.mission, Tour):
        raise InputError(f"the truth check is for tours, and this plan's kind is {shown(mission.kind)}.")
    if fault := next(schedule_faults(mission, plan), None):
        raise InputError(f"{fault}.")
    scene = Scene(mission, Truth(j2=j2))
    with np.errstate(all="ignore"):
        return TruthCheck(
            j2=j2, misses=tuple(miss for part in plan.vehicles for miss in _misses(scene, part))
        )


def stay_miss(scene: Scene, vehicle: str, visit: Visit) -> tuple[float, float]:
    """The widest miss in position, and in velocity, of a vehicle that has been flown."""
    path, margin = scene.paths[vehicle], STEP_TOLERANCE * scene.mission.step
    if visit.start == visit.end:
        errors = path.instant_states(visit.start, margin) - scene.visit_states(visit.target, visit.start)
        return math.hypot(*errors[0, :3]), min(math.hypot(*error[3:]) for error in errors)
    # The margin leaves out the impulses of arrival and departure.
    edges = np.unique(np.clip(path.breakpoints, visit.start + margin, visit.end - margin))

    def widest(axes: slice) -> float:
        return greatest(
            lambda at: np.linalg.norm(
                (path.states(at) - scene.visit_states(visit.target, at))[..., axes], axis=-1
            ),
            edges,
        ).value

    return widest(slice(3)), widest(slice(3, 6))


def _misses(scene: Scene, part: VehiclePlan) -> Iterator[Miss]:
    mission, path = scene.mission, scene.fly(part)
    if not np.abs(path.coefficients).max() < 1e100:
        raise InputError(f"{shown(part.name)} is flung out of all range. Check the plan's burns.")
    for visit in sorted(part.visits, key=lambda visit: visit.start):
        distance, speed = stay_miss(scene, part.name, visit)
        yield Miss(vehicle=part.name, target=visit.target, time=visit.start, distance=distance, speed=speed)
    required = next(vehicle.end_state for vehicle in mission.vehicles if vehicle.name == part.name)
    if required is not None:
        error = path.states(mission.duration) - required
        distance, speed = math.hypot(*error[:3]), math.hypot(*error[3:])
        yield Miss(vehicle=part.name, time=mission.duration, distance=distance, speed=speed)

"""The replay of an observation: integrated from its impulses alone, with every limit and the cost checked."""

import math
from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.dynamics.eclipses import eclipse_remarks
from rpo_opt.geometry.minimum import greatest, least
from rpo_opt.missions.observation.costs import SPHERE_POINTS, Survey, image_times
from rpo_opt.missions.observation.mission import Observation
from rpo_opt.verification.checks import LIMIT_TOLERANCE, allowed_distance, judge
from rpo_opt.verification.drifts import free_drifts, least_clearance
from rpo_opt.verification.nonlinear import fly_nonlinear, nonlinear_drifts
from rpo_opt.verification.replay import Trajectory, fly

COST_TOLERANCE = 1e-5


def flown(mission: Observation, vehicle: VehiclePlan, *, linear: bool = False) -> tuple[Trajectory, Survey]:
    """The observer's path, and the images that it takes."""
    flight = (mission.orbit, mission.observer.state, mission.duration, vehicle.impulses)
    path = fly(*flight) if linear else fly_nonlinear(*flight)
    sizes = np.array([math.hypot(*impulse.delta_v) for impulse in vehicle.impulses])
    return path, Survey(mission, path.positions(image_times(mission)), sizes)


def verify(mission: Observation, plan: Plan) -> Verdict:
    """Every check, or only the first if there is nothing that can be flown."""
    faults = list(_form_faults(mission, plan))
    checks = [judge("impulses", faults, "at most one to a step, each of an allowed size")]
    if not faults:
        (vehicle,) = plan.vehicles
        with np.errstate(all="ignore"):
            path, survey = flown(mission, vehicle)
            checks += _limits(path, survey, linear=False)
            if mission.linear_limits:
                checks += _limits(*flown(mission, vehicle, linear=True), linear=True)
            checks += _figures(plan, survey)
    return Verdict(tuple(checks))


def remarks(mission: Observation, plan: Plan) -> list[tuple[str, str]]:
    """What the plan's summary says of eclipses and of its images."""
    return eclipse_remarks(mission.orbit, mission.epoch, mission.duration) + _image_remarks(mission, plan)


def _image_remarks(mission: Observation, plan: Plan) -> list[tuple[str, str]]:
    """The cost's parts and the coverage, as the plan states them."""
    told = {key: value for key, value in plan.details.items() if isinstance(value, int | float)}
    if not (plan.found and {"usable_images", "coverage_gap", "sphere_coverage"} <= set(told)):
        return []
    parts = [
        f"{key.removesuffix('_cost')} {value:.5g}" for key, value in told.items() if key.endswith("_cost")
    ]
    gap, share = math.degrees(told["coverage_gap"]), told["sphere_coverage"]
    return [
        ("Of which", ", ".join(parts)),
        ("Usable images", f"{told['usable_images']} of {mission.steps}"),
        ("Coverage", f"widest gap in the plane {gap:.1f} deg; {share:.1%} of the sphere"),
    ]


def _form_faults(mission: Observation, plan: Plan) -> Iterator[str]:
    observer, used = mission.observer, set()
    if not plan.found or [vehicle.name for vehicle in plan.vehicles] != [observer.name]:
        yield f"the plan must hold one flight, that of {shown(observer.name)}"
        return
    (vehicle,) = plan.vehicles
    if vehicle.burns or vehicle.visits:
        yield "an observer has impulses only, and no burns or visits"
    for impulse in vehicle.impulses:
        size, step = math.hypot(*impulse.delta_v), min(max(impulse.time / mission.step, -1), mission.steps)
        if not 0 <= round(step) < mission.steps or abs(step - round(step)) > 1e-9:
            yield f"{impulse.time:.10g} s is not the start of a step"
        elif round(step) in used:
            yield f"two impulses at {impulse.time:.10g} s"
        used.add(round(step))
        if (
            not observer.least_impulse * (1 - LIMIT_TOLERANCE)
            <= size
            <= observer.impulse * (1 + LIMIT_TOLERANCE)
        ):
            yield f"the impulse at {impulse.time:.10g} s has the size {size:.7g} m/s, which is not allowed"


def _limits(path: Trajectory, survey: Survey, *, linear: bool) -> Iterator[Check]:
    mission, model = survey.mission, " (linear)" if linear else ""
    slack = allowed_distance(mission.min_range)

    def ranges(times: Floats) -> Floats:
        return np.asarray(np.linalg.norm(path.positions(times), axis=-1))

    value, time = least(ranges, path.breakpoints)
    yield Check(f"min_range{model}", value >= mission.min_range - slack, f"{value:.7g} m at {time:.6g} s")
    if mission.max_range is not None:
        value, time = greatest(ranges, path.breakpoints)
        yield Check(f"max_range{model}", value <= mission.max_range + slack, f"{value:.7g} m at {time:.6g} s")
    if mission.max_coverage_gap is not None:
        detail = f"{math.degrees(survey.gap):.5g} deg, with {len(survey.usable)} usable images"
        yield Check(f"max_coverage_gap{model}", survey.gap <= mission.max_coverage_gap + 1e-9, detail)
    if mission.passive_safety is not None:
        # A drift from any instant of a coast is the coast itself, then part of the drift from its end.
        times = np.array([*sorted(each.time for each in path.impulses if each.time > 0), mission.duration])
        states = np.array([path.instant_states(time)[0] for time in times])
        given = (mission.orbit, times, states, mission.passive_safety)
        drifts = free_drifts(*given) if linear else nonlinear_drifts(*given)
        value, time, drift = least_clearance(lambda _, points: np.linalg.norm(points, axis=-1), drifts)
        detail = f"{value:.7g} m at {time:.6g} s, with no burn from {times[drift]:.6g} s on"
        yield Check(f"passive_safety{model}", value >= mission.min_range - slack, detail)


def _figures(plan: Plan, survey: Survey) -> Iterator[Check]:
    cost, true = survey.cost, survey.details
    faults = (
        [] if _agrees(plan.objective, cost) else [f"the plan states {plan.objective}, and costs {cost:.7g}"]
    )
    if plan.status != "feasible" or plan.bound is not None:
        faults.append("no bound can be proved for an observation")
    yield judge("objective", faults, f"{cost:.7g} under two-body motion")
    stated = {"delta_v": plan.vehicles[0].delta_v, **plan.details}
    true["delta_v"] = float(survey.sizes.sum())
    faults = [
        f"{key} is {value:.7g}, not {shown(stated[key])}"
        for key, value in true.items()
        if stated.get(key) is not None
        and not _agrees(stated[key], value, 2 / SPHERE_POINTS if key == "sphere_coverage" else 1e-6)
    ]
    yield judge("details", faults, "as flown")


def _agrees(stated: object, value: float, slack: float = 1e-6) -> bool:
    allowed = COST_TOLERANCE * abs(value) + slack
    return isinstance(stated, int | float) and value - allowed <= stated <= value + allowed

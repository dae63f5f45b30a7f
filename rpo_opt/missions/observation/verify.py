"""The replay of an observation: integrated from its impulses alone, with every limit and the cost checked."""

import math
from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan
from rpo_opt.core.verdict import Check, Verdict
from rpo_opt.dynamics.sun import eclipse_remarks
from rpo_opt.geometry.minimum import greatest, least
from rpo_opt.missions.observation.mission import Observation
from rpo_opt.missions.observation.replay import LATTICE_POINTS, ObservationReplay, schedule_faults
from rpo_opt.verification.checks import (
    agrees,
    allowed_distance,
    judge,
    judge_objective,
    verdict,
)
from rpo_opt.verification.drifts import least_clearance
from rpo_opt.verification.schedule import delta_v

COST_TOLERANCE = 1e-5  # of a figure
COST_SLACK = 1e-6
# Rounding may put a point or two of the lattice on the other side of the limit.
_SLACKS = {"sphere_coverage": 2 / LATTICE_POINTS}


def verify(mission: Observation, plan: Plan) -> Verdict:
    """Every check, or only the first if there is nothing that can be flown."""
    faults = list(schedule_faults(mission, plan))
    schedule = judge("impulses", faults, "at most one to a step, each of an allowed size")
    return verdict(schedule, lambda: _checks(ObservationReplay(mission, plan)))


def _checks(replay: ObservationReplay) -> Iterator[Check | None]:
    yield from _limits(replay)
    yield replay.check_surface()
    if replay.mission.linear_limits:
        yield from _limits(ObservationReplay(replay.mission, replay.plan, linear=True))
    plan, cost = replay.plan, sum(replay.costs.values())
    yield judge_objective(
        plan,
        cost,
        "under two-body motion the cost is",
        provable=False,
        slack=COST_SLACK,
        share=COST_TOLERANCE,
    )
    stated = {"delta_v": plan.vehicles[0].delta_v, **plan.details}
    faults = [
        f"{key} is {value:.7g}, not {shown(stated[key])}"
        for key, value in (replay.details | {"delta_v": delta_v(plan.vehicles[0])}).items()
        if stated.get(key) is not None
        and not agrees(stated[key], value, _SLACKS.get(key, COST_SLACK), COST_TOLERANCE)
    ]
    yield judge("details", faults, "as flown")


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
    shadowed = f"; {told['shadowed_images']} in the Earth's shadow" if told.get("shadowed_images") else ""
    gap, share = math.degrees(told["coverage_gap"]), told["sphere_coverage"]
    return [
        ("Of which", ", ".join(parts)),
        ("Usable images", f"{told['usable_images']} of {mission.steps}{shadowed}"),
        ("Coverage", f"widest gap in the plane {gap:.1f} deg; {share:.1%} of the sphere"),
    ]


def _limits(replay: ObservationReplay) -> Iterator[Check]:
    mission, path, model = replay.mission, replay.path, "" if replay.propagator.forces else " (linear)"
    slack = allowed_distance(mission.min_range)

    def ranges(times: Floats) -> Floats:
        return np.asarray(np.linalg.norm(path.positions(times), axis=-1))

    value, time = least(ranges, path.breakpoints)
    yield Check(f"min_range{model}", value >= mission.min_range - slack, f"{value:.7g} m at {time:.6g} s")
    if mission.max_range is not None:
        value, time = greatest(ranges, path.breakpoints)
        yield Check(f"max_range{model}", value <= mission.max_range + slack, f"{value:.7g} m at {time:.6g} s")
    if mission.max_coverage_gap is not None:
        detail = f"{math.degrees(replay.gap):.5g} deg, with {len(replay.usable)} usable images"
        yield Check(f"max_coverage_gap{model}", replay.gap <= mission.max_coverage_gap + 1e-9, detail)
    if mission.max_sphere_gap is not None and replay.propagator.forces:
        hole = replay.widest_hole
        detail = (
            f"a direction is {'at least ' * (hole >= math.pi / 2)}{math.degrees(hole):.5g} deg from any image"
        )
        yield Check("max_sphere_gap", hole <= mission.max_sphere_gap + 1e-9, detail)
    if mission.passive_safety is not None:
        # A drift from any instant of a coast is the coast itself, then part of the drift from its end.
        times = np.array([*sorted(each.time for each in path.impulses if each.time > 0), mission.duration])
        states = np.array([path.instant_states(time)[0] for time in times])
        drifts = replay.propagator.drifts(times, states, mission.passive_safety)
        value, time, drift = least_clearance(lambda _, points: np.linalg.norm(points, axis=-1), drifts)
        detail = f"{value:.7g} m at {time:.6g} s, with no burn from {times[drift]:.6g} s on"
        yield Check(f"passive_safety{model}", value >= mission.min_range - slack, detail)

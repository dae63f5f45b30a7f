"""From a plan of the linear model to the one reported: on the true shapes, or under the true forces.

The schedule of a corrected plan is searched in a model that is linear about the origin's true path. It has
J2, and each body's drag and sunlight as a forcing term, in the holds too; passive safety has the vehicles'
average drag. The correction may be costly, as when a target's true path takes its approach cone near a zone.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rpo_opt.core.options import Options
from rpo_opt.core.plan import WARNING, Plan, VehiclePlan, total_delta_v, withdrawn
from rpo_opt.core.verdict import Check
from rpo_opt.missions.tour.candidate import objective_of
from rpo_opt.missions.tour.constraints import approximations
from rpo_opt.missions.tour.mission import Tour, Truth
from rpo_opt.missions.tour.verify import enforce
from rpo_opt.missions.tour.verify.replay import CORRECTED_MISS, Scene, corrected_for
from rpo_opt.missions.tour.verify.truth import truth_check
from rpo_opt.solvers.watch import Watch
from rpo_opt.verification.schedule import parts_of

if TYPE_CHECKING:
    from rpo_opt.missions.tour.correction.rounds import Correction

# A scene bears a miss of this share of its size, and of this share of its smallest zone or separation.
SCENE_SHARE, ZONE_SHARE = 0.01, 0.1
# A plan is flown to find its miss if the estimate is above this share of what the scene bears.
DOUBTFUL = 0.3
# The share of the time left that may go to saving fuel. The rest is for mending the result.
THRIFTY_SHARE = 0.6
# A refined plan replaces the search's own if it saves this share of the fuel.
LEAST_SAVING = 1e-4
# A corrected Δv above this multiple of the linear one, plus this much in m/s, is remarked on.
COSTLY, LEAST_COSTLY = 1.25, 0.01
ADVICE = "Leave more room in the limits, or remove correct = true to see the misses."


def improved(mission: Tour, plan: Plan, watch: Watch) -> Plan:
    """The plan of least fuel near the search's own, in the true shapes and any forces to correct for."""
    if corrected_for(mission):
        return corrected(mission, plan, watch, thrifty=True)
    refined = on_true_shapes(mission, plan, watch)
    if not refined or total_delta_v(refined.vehicles) >= (1 - LEAST_SAVING) * total_delta_v(plan.vehicles):
        return plan
    assert plan.objective
    assert refined.objective is not None
    # A bound that is lowered still holds. Lowered in proportion, it keeps the gap that the search proved.
    bound = plan.bound and plan.bound * refined.objective / plan.objective
    refined = refined.model_copy(update={"bound": bound and min(bound, refined.objective)})
    return refined if enforce(mission, refined).ok else plan


def on_true_shapes(mission: Tour, plan: Plan, watch: Watch) -> Plan | None:
    """The burns of least fuel near the plan's own, which may break the rules. The caller replays the result.

    None if the rounds fail, or if the tour has no shapes that the search flattens.
    """
    if watch.stopped or not approximations(mission):
        return None
    from rpo_opt.missions.tour.correction.rounds import Correction, UncorrectableError

    try:
        with np.errstate(all="ignore"):
            correction = Correction(Scene(mission, None), parts_of(plan, mission.vehicles), watch)
            if not _economised(correction, watch):
                return None
            correction.mend()
    except UncorrectableError:
        return None
    return _with_burns(mission, plan, correction.parts)


def finished(mission: Tour, plan: Plan) -> Plan:
    """The plan with its misses or a warning of them, and corrected if it must be. The caller replays it.

    A plan that comes from a model is changed as little as it can be, since the user may have added rows.
    """
    if corrected_for(mission):
        if plan.truth and plan.truth.worst <= CORRECTED_MISS:
            return plan
        return corrected(mission, plan, Watch(Options(time_limit=math.inf)), thrifty=False)
    bearable, truth = bearable_miss(mission), mission.truth
    if truth is None and linear_error(mission) < DOUBTFUL * bearable:
        return plan
    if truth and (failures := enforce(mission, plan).failures):
        return withdrawn(plan, f"The solver's plan failed its replay: {_listed(failures)}.")
    check = truth_check(plan, (truth or Truth()).j2)
    plan = plan.model_copy(update={"truth": check}) if truth else plan
    if check.worst <= bearable:
        return plan
    mend = "correct = true to truth" if truth else "truth = { correct = true }"
    warning = (
        f"{WARNING}This plan holds in the linear model only. Flown under {check.forces}, it misses by "
        f"{float(f'{check.worst:.3g}'):.10g} m. Add {mend} to plan about the true path."
    )
    return plan.model_copy(update={"message": f"{warning}\n{plan.message}".strip()})


def bearable_miss(mission: Tour) -> float:
    """The miss, in metres, above which a linear plan carries a warning."""
    sizes = [zone.reach for zone in mission.keep_out] + [mission.min_separation or math.inf]
    return min(SCENE_SHARE * mission.length_scale, ZONE_SHARE * min(sizes))


def linear_error(mission: Tour) -> float:
    """A rough figure for the miss, in metres, that the linear model causes.

    A body at rest a distance d along-track has a semi-major axis 2 d² / r too large, which the linear model
    does not see. It falls behind by 3 d² / r for each radian of the orbit.
    """
    orbit = mission.orbit
    swept = float(orbit.true_anomaly_at(mission.duration)) - orbit.true_anomaly
    radius = orbit.size * (1 - orbit.eccentricity**2)
    return 3 * mission.length_scale**2 / radius * swept * min(swept / 6, 1)


def corrected(mission: Tour, plan: Plan, watch: Watch, *, thrifty: bool) -> Plan:
    """The plan mended for the true forces and, if `thrifty`, made cheaper. No plan if its replay fails."""
    from rpo_opt.missions.tour.correction.rounds import Correction, UncorrectableError

    scene, candidates, reason = Scene(mission, mission.truth), [], ""
    try:
        with np.errstate(all="ignore"):
            correction = Correction(scene, parts_of(plan, mission.vehicles), watch)
            correction.mend()
            candidates.append(correction.parts)
            if thrifty:
                _economised(correction, watch)
                correction.mend()
                candidates.append(correction.parts)
    except UncorrectableError as error:
        reason = str(error)
    unproved = plan.model_copy(update={"status": "feasible", "bound": None})
    for parts in sorted(candidates, key=total_delta_v):
        candidate = _with_burns(mission, unproved, parts)
        if failures := enforce(mission, candidate).failures:
            reason = f"it still fails {_listed(failures)}"
            continue
        note = f"Corrected for {scene.propagator.forces}. "
        note += f"The linear plan was {plan.status} at {total_delta_v(plan.vehicles):.7g} m/s."
        if total_delta_v(candidate.vehicles) > COSTLY * total_delta_v(plan.vehicles) + LEAST_COSTLY:
            note += (
                " The correction is costly: another schedule, or more room in the rules, may do far better."
            )
        if _unexposed(mission):
            note += " No body has an area, so neither drag nor sunlight acts."
        check = truth_check(candidate, scene.propagator.forces_on(None).j2)
        return candidate.model_copy(update={"message": f"{plan.message} {note}".strip(), "truth": check})
    found = f"A plan of {total_delta_v(plan.vehicles):.7g} m/s was found"
    advice = "Raise the time limit." if watch.stopped else ADVICE
    return withdrawn(plan, f"{found}, but could not be corrected: {reason}. {advice}")


def _economised(correction: Correction, watch: Watch) -> bool:
    with watch.share(THRIFTY_SHARE * watch.remaining):
        return correction.economise()


def _unexposed(mission: Tour) -> bool:
    """Whether drag or sunlight is asked for, and has nothing to act on."""
    bodies = [*mission.vehicles, *mission.targets, *([mission.origin] if mission.origin else [])]
    truth = mission.truth or Truth()
    return bool(truth.density or truth.solar_pressure) and not any(body.area for body in bodies)


def _with_burns(mission: Tour, plan: Plan, parts: Sequence[VehiclePlan]) -> Plan:
    return plan.model_copy(update={"vehicles": tuple(parts), "objective": objective_of(mission, parts)})


def _listed(failures: tuple[Check, ...]) -> str:
    return "; ".join(f"{check.name} ({check.detail})" for check in failures)

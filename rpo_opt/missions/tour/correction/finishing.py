"""What a solved tour gains from its `truth` key or, without one, a warning if it needs one."""

from rpo_opt.core.plan import Plan
from rpo_opt.core.verdict import Check
from rpo_opt.missions.tour.mission import Tour, Truth

# The estimated miss, as a share of the scene's size, from which a plan carries a warning.
WARNING_SHARE = 0.01
# A corrected Δv above this multiple of the linear one, plus this much in m/s, is remarked on.
COSTLY, LEAST_COSTLY = 1.25, 0.01
ADVICE = "Leave more room in the limits, or remove correct = true to see the misses."


def linear_error(mission: Tour) -> float:
    """A rough figure for the miss, in metres, that the linear model causes.

    A body at rest a distance d along-track has a semi-major axis 2 d² / r too large, which the linear model
    does not see. It falls behind by 3 d² / r for each radian of the orbit.
    """
    orbit = mission.orbit
    swept = float(orbit.true_anomaly_at(mission.duration)) - orbit.true_anomaly
    radius = orbit.size * (1 - orbit.eccentricity**2)
    return 3 * mission.length_scale**2 / radius * swept * min(swept / 6, 1)


def finished(mission: Tour, plan: Plan) -> Plan:
    """The plan, corrected if the mission asks for that. The caller replays it."""
    if mission.truth is not None:
        return _checked(mission, mission.truth, plan)
    error = linear_error(mission)
    if error < WARNING_SHARE * mission.length_scale:
        return plan
    warning = (
        f"This mission is large for the linear model: in flight it may miss by the order of {error:.0f} m. "
        "Add truth = { correct = true } to correct the burns."
    )
    return plan.model_copy(update={"message": f"{plan.message} {warning}".strip()})


def linearised(plan: Plan) -> Plan:
    """A tour's plan, to be replayed in the linear model whatever its mission's `truth`."""
    return plan.model_copy(update={"mission": plan.mission.model_copy(update={"truth": None})})


def _checked(mission: Tour, truth: Truth, plan: Plan) -> Plan:
    from rpo_opt.missions.tour.correction.rounds import UncorrectableError
    from rpo_opt.missions.tour.verify.truth import truth_check

    if failures := linearised(plan).verify().failures:
        return _withdrawn(plan, f"The solver's plan failed its replay: {_listed(failures)}.")
    if truth.correct:
        try:
            plan = _corrected(mission, truth, plan)
        except UncorrectableError as reason:
            found = f"A plan of {plan.objective:.7g} m/s was found"
            return _withdrawn(plan, f"{found}, but could not be corrected: {reason}. {ADVICE}")
    return plan.model_copy(update={"truth": truth_check(plan, truth.j2)})


def _corrected(mission: Tour, truth: Truth, plan: Plan) -> Plan:
    from rpo_opt.missions.tour.correction.rounds import UncorrectableError, corrected

    vehicles = corrected(mission, truth, plan)
    forces = mission.forces(truth)
    note = f"Corrected for {forces}. The linear plan was {plan.status} at {plan.objective:.7g} m/s."
    spent = sum(part.delta_v or 0.0 for part in vehicles)
    if spent > COSTLY * (plan.objective or 0.0) + LEAST_COSTLY:
        note += " The correction is costly: another schedule, or more room in the rules, may do far better."
    changes = {
        "status": "feasible",
        "objective": spent,
        "bound": None,
        "vehicles": vehicles,
        "message": f"{plan.message} {note}".strip(),
    }
    plan = plan.model_copy(update=changes)
    if failures := plan.verify().failures:
        raise UncorrectableError(f"it still fails {_listed(failures)}")
    return plan


def _withdrawn(plan: Plan, message: str) -> Plan:
    nothing = {"objective": None, "bound": None, "vehicles": ()}
    return plan.model_copy(update={"status": "no_solution", "message": message, **nothing})


def _listed(failures: tuple[Check, ...]) -> str:
    return "; ".join(f"{check.name} ({check.detail})" for check in failures)

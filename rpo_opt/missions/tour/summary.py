"""What a tour adds to its plan's summary."""

from rpo_opt.core.plan import Plan
from rpo_opt.missions.tour import verify
from rpo_opt.missions.tour.constraints import approximations
from rpo_opt.missions.tour.mission import Tour


def remarks(mission: Tour, plan: Plan) -> list[tuple[str, str]]:
    """The model for which the bound is proved, and then what the replay has to say."""
    if plan.bound is None or not plan.found:
        return verify.remarks(mission, plan)
    model = "linear motion, with burns on the time grid"
    if shapes := approximations(mission):
        model += f", and {', '.join(shapes)}. On the true shapes another plan may cost a little less"
    return [("Bound holds for", model), *verify.remarks(mission, plan)]

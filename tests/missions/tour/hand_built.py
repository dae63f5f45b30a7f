"""A small tour and a plan for it, made from closed forms with no optimiser."""

import numpy as np

from rpo_opt.core.plan import Burn, Plan, VehiclePlan, Visit
from rpo_opt.dynamics.hcw import thrust_response, transition
from rpo_opt.missions.tour.mission import Tour

RATE, STEP = 1e-3, 60
HOME = np.array([0, 200.0, 0, 0, 0, 0])
PERCH = np.array([100.0, 0, 0, 0, 0, 0])
DEBRIS = np.array([20.0, -150, 30, 0, 0, 0])


def tour(vehicle=None, perch=None, debris=None, **changes):
    """The mission, with changes to its keys or to those of one of its bodies."""
    keys = {
        "duration": 1800,
        "step": STEP,
        "orbit": {"mean_motion": RATE},
        "vehicles": [{"name": "scout", "position": HOME[:3], "max_acceleration": 0.1} | (vehicle or {})],
        "targets": [
            {"name": "perch", "position": PERCH[:3], "dwell": 120} | (perch or {}),
            {"name": "debris", "position": DEBRIS[:3], "motion": "drifting"} | (debris or {}),
        ],
        "keep_out": [{"half_widths": [10, 10, 10], "center": [-100, 0, 0]}],
    }
    return Tour(**keys | changes)


def hop(start, end, depart, arrive):
    """Burns in the first and last step that lead from one state to another."""
    push = thrust_response(RATE, STEP)
    effects = np.hstack([transition(RATE, arrive - depart - STEP) @ push, push])
    first, last = np.linalg.solve(effects, end - transition(RATE, arrive - depart) @ start).reshape(2, 3)
    return [
        Burn(start=depart, end=depart + STEP, acceleration=first),
        Burn(start=arrive - STEP, end=arrive, acceleration=last),
    ]


MEETING = transition(RATE, 1200) @ DEBRIS
HOLD = Burn(start=600, end=720, acceleration=(-3 * RATE**2 * PERCH[0], 0, 0))
BURNS = (*hop(HOME, PERCH, 0, 600), HOLD, *hop(PERCH, MEETING, 720, 1200), *hop(MEETING, HOME, 1200, 1800))
VISITS = (Visit(target="perch", start=600, end=720), Visit(target="debris", start=1200, end=1200))


def cost(burns, order=1):
    return sum(np.linalg.norm(burn.acceleration, order) * (burn.end - burn.start) for burn in burns)


def plan_for(mission, burns=BURNS, visits=VISITS, part=None, **changes):
    """The plan, with changes to its keys or to those of its vehicle's part."""
    own = VehiclePlan(**{"name": mission.vehicles[0].name, "burns": burns, "visits": visits} | (part or {}))
    keys = {"status": "feasible", "objective": cost(burns), "method": "by hand", "vehicles": [own]}
    return Plan(mission=mission, **keys | changes)

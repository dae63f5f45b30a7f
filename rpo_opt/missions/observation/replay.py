"""An observation's plan as flown, for the writers of files."""

from rpo_opt.core.plan import Plan
from rpo_opt.geometry.zones import Sphere
from rpo_opt.missions.observation.mission import Observation
from rpo_opt.verification.scenario import Ephemeris, Model, Scenario, still


def scenario(mission: Observation, plan: Plan, real: bool) -> Scenario:
    """The replay is under two-body gravity already, and has no visit to miss."""
    model, start, part = (
        Model(mission.orbit, mission.duration, True),
        mission.observer.state,
        plan.vehicles[0],
    )
    zone = Sphere(radius=mission.min_range)
    return model.flown([Ephemeris(part, start, model.motion(start, part))], {}, [(zone, still(zone.center))])

"""A tour's plan as flown, for the writers of files."""

from rpo_opt.core.plan import Plan
from rpo_opt.dynamics.forces import TWO_BODY
from rpo_opt.missions.tour.mission import Tour, Vehicle
from rpo_opt.missions.tour.verify.replay import corrected_for, fly_zone
from rpo_opt.missions.tour.verify.truth import truth_check
from rpo_opt.verification.scenario import Engine, Ephemeris, Model, Motion, Scenario, still


def scenario(mission: Tour, plan: Plan, real: bool) -> Scenario:
    """Real motion has J2 if the mission's `truth` has."""
    forces = mission.truth.forces if mission.truth else TWO_BODY
    model = Model(mission.orbit, mission.duration, real or corrected_for(mission) is not None, forces)
    parts = {part.name: part for part in plan.vehicles}
    flights = [
        Ephemeris(parts[each.name], each.state, model.motion(each.state, parts[each.name]), _engine(each))
        for each in mission.vehicles
    ]
    targets: dict[str, Motion] = {
        each.name: still(each.position) if each.motion == "fixed" else model.motion(each.state)
        for each in mission.targets
    }
    if real:
        return model.flown(flights, targets, misses=truth_check(plan, forces.j2).misses)
    return model.flown(
        flights, targets, [(zone, fly_zone(mission, zone).states) for zone in mission.keep_out]
    )


def _engine(vehicle: Vehicle) -> Engine | None:
    order = 1 if vehicle.fuel_norm == "l1" else 2
    return Engine(vehicle.mass, vehicle.isp, order, order) if vehicle.mass and vehicle.isp else None

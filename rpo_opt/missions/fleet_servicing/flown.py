"""A fleet's plan as flown, for the writers of files."""

from rpo_opt.core.flown import Engine, Flight, Flown
from rpo_opt.core.plan import Plan
from rpo_opt.missions.fleet_servicing.mission import FleetServicing
from rpo_opt.verification.flying import Model


def flown(mission: FleetServicing, plan: Plan, real: bool) -> Flown:
    """The flight lasts until the last service or manoeuvre ends."""
    ends = [visit.end for part in plan.vehicles for visit in part.visits]
    ends += [burn.end for part in plan.vehicles for burn in part.burns]
    ends += [impulse.time for part in plan.vehicles for impulse in part.impulses]
    model, parts = Model(mission.orbit, max(ends), real), {part.name: part for part in plan.vehicles}
    flights = [
        Flight(
            parts[each.name],
            each.state,
            model.motion(each.state, parts[each.name]),
            Engine(each.mass, each.isp, impulse_norm=2, burn_norm=1),
        )
        for each in mission.vehicles
    ]
    sites = {site.name: site.position for site in mission.targets}
    return model.among_points(flights, sites, mission.keep_out)

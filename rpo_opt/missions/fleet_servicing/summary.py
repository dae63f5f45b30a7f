"""What the summary of a fleet's plan says."""

import numpy as np

from rpo_opt.core.plan import Plan, vehicle_tables
from rpo_opt.core.report import Report, Table, amount
from rpo_opt.missions.fleet_servicing.mission import FleetServicing, depth_in
from rpo_opt.missions.fleet_servicing.replay import schedule_faults, zone_entries
from rpo_opt.verification.schedule import delta_v


def remarks(mission: FleetServicing, plan: Plan) -> list[tuple[str, str]]:
    """The sites and value served, and the time and propellant beside their limits."""
    if not plan.found:
        return []
    visits = [visit for part in plan.vehicles for visit in part.visits]
    names = {visit.target for visit in visits}
    served = [site.value for site in mission.targets if site.name in names]
    total = sum(site.value for site in mission.targets)
    makespan = max((visit.end for visit in visits), default=0.0)
    vehicles = {vehicle.name: vehicle for vehicle in mission.vehicles}
    with np.errstate(all="ignore"):
        burnt = sum(
            vehicles[part.name].burnt(delta_v(part, burn_norm=1))
            for part in plan.vehicles
            if part.name in vehicles
        )
    budget = f" of {amount(mission.propellant_budget, 'kg')}" if mission.propellant_budget else ""
    return [
        (
            "Served",
            f"{len(served)} of {len(mission.targets)} sites, value {sum(served):.10g} of {total:.10g}",
        ),
        ("Time used", f"{amount(makespan, 's')} of {amount(mission.duration, 's')}"),
        ("Propellant used", amount(burnt, "kg") + budget),
        *_starts_inside(mission),
        *_left_adrift(mission, plan),
    ]


def _starts_inside(mission: FleetServicing) -> list[tuple[str, str]]:
    return [
        ("Warning", f"{vehicle.name} starts {depth:.4g} m inside keep_out[{index}], and goes no deeper")
        for vehicle in mission.vehicles
        for index, zone in enumerate(mission.keep_out)
        if (depth := depth_in(zone, vehicle.position))
    ]


def _left_adrift(mission: FleetServicing, plan: Plan) -> list[tuple[str, str]]:
    entries = {} if next(schedule_faults(mission, plan), None) else zone_entries(mission, plan)
    words = "{} drifts into keep_out[{}] {:.0f} s after the plan ends. Give it a safe_drift"
    return [("Warning", words.format(name, zone, delay)) for name, (delay, zone) in entries.items()]


def tables(mission: FleetServicing, plan: Plan) -> Report:
    """The sites left out and why, then each servicer's visits and manoeuvres."""
    stated = plan.details.get("unserved")
    reasons = stated if isinstance(stated, dict) else {}
    served = {visit.target for part in plan.vehicles for visit in part.visits}
    rows = [
        (site.name, site.task, f"{site.value:.10g}", str(reasons.get(site.name, "not stated")))
        for site in mission.targets
        if site.name not in served and (plan.found or site.name in reasons)
    ]
    unserved = [Table("Unserved", ("Site", "Task", "Value", "Why"), rows, text_columns=4)] if rows else []
    return unserved + vehicle_tables(plan)

"""An assembly's plan as flown, for the writers of files."""

from rpo_opt.core.flown import Flight, Flown
from rpo_opt.core.plan import Plan
from rpo_opt.missions.assembly.mission import Assembly
from rpo_opt.verification.flying import Model


def flown(mission: Assembly, plan: Plan, real: bool) -> Flown:
    """The slots are the targets."""
    parts, slots = {part.name: part for part in plan.vehicles}, mission.mirror.slots
    model = Model(mission.orbit, max(part.visits[-1].end for part in plan.vehicles), real)
    flights = [
        Flight(parts[each.name], each.state, model.motion(each.state, parts[each.name]))
        for each in mission.vehicles
    ]
    return model.among_points(flights, dict(zip(slots.names, slots.positions, strict=True)))

"""A fleet's plan as numerical integration flies it, for the checks and the plots."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan
from rpo_opt.dynamics.forces import TWO_BODY
from rpo_opt.geometry.minimum import SAMPLES
from rpo_opt.geometry.zones import Zone
from rpo_opt.missions.fleet_servicing.mission import FleetServicing, depth_in
from rpo_opt.verification.checks import allowed_distance
from rpo_opt.verification.propagator import Propagator, Replay, distance, fixed_point
from rpo_opt.verification.scenario import (
    Course,
    Engine,
    Hazard,
    Scenario,
    among_points,
    separation_hazards,
)
from rpo_opt.verification.schedule import roster_faults, time_faults


def schedule_faults(mission: FleetServicing, plan: Plan) -> Iterator[str]:
    """What keeps the plan from being flown at all."""
    yield from roster_faults(plan, mission.vehicles, {site.name for site in mission.targets})
    visits = Counter(visit.target for part in plan.vehicles for visit in part.visits)
    if plan.found and not visits:
        yield "the plan serves no site"
    yield from (f"{shown(name)} is served {count} times" for name, count in visits.items() if count > 1)
    for part in plan.vehicles:
        yield from time_faults(part, mission.duration)


class FleetReplay(Replay):
    """The paths of a plan that has no `schedule_faults`. `parts` and `paths` follow the mission's order."""

    def __init__(self, mission: FleetServicing, plan: Plan) -> None:
        super().__init__(plan, mission.vehicles, Propagator(mission.orbit, mission.duration))
        self.mission, self.sites = mission, {site.name: site for site in mission.targets}
        self.makespan = max(visit.end for part in self.parts for visit in part.visits)

    def samples(self, *vehicles: int) -> Floats:
        """Times until the last service ends, close enough to draw these vehicles' paths."""
        knots = self.knots(0, self.makespan, *vehicles)
        return np.unique(np.linspace(knots[:-1], knots[1:], 2 * SAMPLES))

    def clearance(self, vehicle: int, zone: Zone, times: Floats) -> Floats:
        """A vehicle's distance from a zone; negative inside."""
        return zone.clearance(self.paths[vehicle].positions(times) - zone.center)

    def distance(self, one: int, other: int, times: Floats) -> Floats:
        """The distance between two vehicles."""
        return distance(self.paths[one], self.paths[other], times)

    def exit_time(self, vehicle: int, zone: Zone) -> float | None:
        """When a vehicle that starts inside a zone is first out of it; None if it never is."""
        times, clearance = self.samples(vehicle), partial(self.clearance, vehicle, zone)
        for _ in range(6):
            if not (outside := clearance(times) >= 0).any():
                return None
            first = int(outside.argmax())
            times = np.linspace(times[max(first - 1, 0)], times[first], SAMPLES)
        return float(times[-1])


def scenario(mission: FleetServicing, plan: Plan, real: bool) -> Scenario:
    """The flight lasts until the last service or manoeuvre ends."""
    ends = [visit.end for part in plan.vehicles for visit in part.visits]
    ends += [burn.end for part in plan.vehicles for burn in part.burns]
    ends += [impulse.time for part in plan.vehicles for impulse in part.impulses]
    propagator = Propagator(mission.orbit, max(ends), TWO_BODY if real else None)
    engines = [Engine(each.mass, each.isp, impulse_norm=2, burn_norm=1) for each in mission.vehicles]
    sites = {site.name: site.position for site in mission.targets}
    return among_points(plan, mission.vehicles, propagator, sites, mission.keep_out, engines)


def course(mission: FleetServicing, plan: Plan) -> Course:
    """The zones and the separation, until the last service ends. A zone counts once it has been left."""
    replay, hazards = FleetReplay(mission, plan), {}
    for index, zone in enumerate(mission.keep_out):
        inside = [depth_in(zone, vehicle.position) > 0 for vehicle in mission.vehicles]
        hazards[f"keep_out[{index}]"] = [
            Hazard(vehicle, zone, fixed_point(zone.center), once_out=starts_inside)
            for vehicle, starts_inside in enumerate(inside)
            if not starts_inside or replay.exit_time(vehicle, zone) is not None
        ]
    hazards |= separation_hazards(len(mission.vehicles), mission.min_separation)
    hazards = {key: some for key, some in hazards.items() if some}
    return Course(Propagator(mission.orbit, replay.makespan), hazards, allowed_distance(mission.length_scale))

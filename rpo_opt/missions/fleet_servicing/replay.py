"""A fleet's plan as numerical integration flies it, for the checks and the plots."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.geometry.minimum import SAMPLES
from rpo_opt.geometry.zones import Zone
from rpo_opt.missions.fleet_servicing.mission import FleetServicing
from rpo_opt.verification.replay import fly
from rpo_opt.verification.scenario import Engine, Ephemeris, Model, Scenario

TIME_TOLERANCE = 1e-9  # of the duration


def schedule_faults(mission: FleetServicing, plan: Plan) -> Iterator[str]:
    """What stops the plan from being flown at all."""
    if not plan.found:
        yield f"a plan of status {plan.status} has nothing to fly"
        return
    if sorted(part.name for part in plan.vehicles) != sorted(each.name for each in mission.vehicles):
        yield "the plan must list each of the mission's vehicles once"
    visits = Counter(visit.target for part in plan.vehicles for visit in part.visits)
    if not visits:
        yield "the plan serves no site"
    sites = {site.name for site in mission.targets}
    for name, count in visits.items():
        if name not in sites:
            yield f"{shown(name)} is no site of the mission"
        elif count > 1:
            yield f"{shown(name)} is served {count} times"
    for part in plan.vehicles:
        yield from _time_faults(mission, part)


def _time_faults(mission: FleetServicing, part: VehiclePlan) -> Iterator[str]:
    slack, name = TIME_TOLERANCE * mission.duration, shown(part.name)
    spans = [("an impulse", impulse.time, impulse.time) for impulse in part.impulses]
    spans += [("a burn", burn.start, burn.end) for burn in part.burns]
    spans += [("a visit", visit.start, visit.end) for visit in part.visits]
    for what, start, end in spans:
        if start > end:
            yield f"{what} of {name} ends at {end:.10g} s, before it starts"
        elif not 0 <= start <= end <= mission.duration + slack:
            yield f"{what} of {name} at {start:.10g} s is not within 0 to {mission.duration:.10g} s"
    for one, other in pairwise(sorted(part.visits, key=lambda visit: visit.start)):
        if other.start < one.end - slack:
            yield f"{name} serves {shown(one.target)} and {shown(other.target)} at once"


class FleetReplay:
    """The paths of a plan that has no `schedule_faults`. `parts` and `paths` follow the mission's order."""

    def __init__(self, mission: FleetServicing, plan: Plan) -> None:
        by_name = {part.name: part for part in plan.vehicles}
        self.mission = mission
        self.sites = {site.name: site for site in mission.targets}
        self.parts = [by_name[vehicle.name] for vehicle in mission.vehicles]
        self.makespan = max(visit.end for part in self.parts for visit in part.visits)
        self.paths = [
            fly(mission.orbit, vehicle.state, mission.duration, part.impulses, part.burns)
            for vehicle, part in zip(mission.vehicles, self.parts, strict=True)
        ]

    def knots(self, start: float, end: float, *vehicles: int) -> Floats:
        """Times from `start` to `end` between which these vehicles move smoothly."""
        times = np.concatenate([[start, end], *(self.paths[index].breakpoints for index in vehicles)])
        return np.unique(np.clip(times, start, end))

    def samples(self, *vehicles: int) -> Floats:
        """Times until the last service ends, close enough to draw these vehicles' paths."""
        knots = self.knots(0, self.makespan, *vehicles)
        return np.unique(np.linspace(knots[:-1], knots[1:], 2 * SAMPLES))

    def clearance(self, vehicle: int, zone: Zone, times: Floats) -> Floats:
        """A vehicle's distance from a zone; negative inside."""
        return zone.clearance(self.paths[vehicle].positions(times) - zone.center)

    def distance(self, one: int, other: int, times: Floats) -> Floats:
        """The distance between two vehicles."""
        offsets = self.paths[one].positions(times) - self.paths[other].positions(times)
        return np.asarray(np.linalg.norm(offsets, axis=-1))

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
    model, parts = Model(mission.orbit, max(ends), real), {part.name: part for part in plan.vehicles}
    flights = [
        Ephemeris(
            parts[each.name],
            each.state,
            model.motion(each.state, parts[each.name]),
            Engine(each.mass, each.isp, impulse_norm=2, burn_norm=1),
        )
        for each in mission.vehicles
    ]
    sites = {site.name: site.position for site in mission.targets}
    return model.among_points(flights, sites, mission.keep_out)

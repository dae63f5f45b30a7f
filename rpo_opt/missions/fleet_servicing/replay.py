"""A fleet's plan as numerical integration flies it, for the checks and the plots."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.dynamics.forces import TWO_BODY
from rpo_opt.geometry.minimum import SAMPLES, least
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
from rpo_opt.verification.schedule import parts_of, roster_faults, time_faults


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
    """The paths of a plan that has no `schedule_faults`. `parts` and `paths` follow the mission's order.

    The plan ends at `end`: when the last service and the last manoeuvre are over. The paths go on through the
    safe drift, or for `beyond` seconds if longer.
    """

    def __init__(self, mission: FleetServicing, plan: Plan, beyond: float = 0.0) -> None:
        self.mission, self.sites = mission, {site.name: site for site in mission.targets}
        self.makespan = max(visit.end for part in plan.vehicles for visit in part.visits)
        self.lasts = [_last_action(part) for part in parts_of(plan, mission.vehicles)]
        self.end = max(self.lasts)
        # For each servicer, until when it must stay clear.
        self.horizons = [self.end + (each.safe_drift or 0.0) for each in mission.vehicles]
        until = max(*self.horizons, self.end + beyond)
        super().__init__(plan, mission.vehicles, Propagator(mission.orbit, until))

    def samples(self, *vehicles: int) -> Floats:
        """Times until the plan ends, close enough to draw these vehicles' paths."""
        knots = self.knots(0, self.end, *vehicles)
        return np.unique(np.linspace(knots[:-1], knots[1:], 2 * SAMPLES))

    def clearance(self, vehicle: int, zone: Zone, times: Floats) -> Floats:
        """A vehicle's distance from a zone; negative inside."""
        return zone.clearance(self.paths[vehicle].positions(times) - zone.center)

    def speed(self, vehicle: int, times: Floats) -> Floats:
        """A vehicle's speed in RTN."""
        return np.asarray(np.linalg.norm(self.paths[vehicle].states(times)[..., 3:], axis=-1))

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


def _last_action(part: VehiclePlan) -> float:
    """When the servicer's last service or manoeuvre ends."""
    ends = [each.end for each in part.visits] + [each.end for each in part.burns]
    return max([0.0, *ends, *(impulse.time for impulse in part.impulses)])


def zone_entries(mission: FleetServicing, plan: Plan) -> dict[str, tuple[float, int]]:
    """How soon, and which zone, for each servicer that drifts into one within an orbit of the end."""
    if not mission.keep_out:
        return {}
    found: dict[str, tuple[float, int]] = {}
    period, allowed = mission.orbit.period, allowed_distance(mission.length_scale)
    with np.errstate(all="ignore"):
        replay = FleetReplay(mission, plan, beyond=period)
        for index, vehicle in enumerate(mission.vehicles):
            knots = replay.knots(replay.end, replay.end + period, index)
            for number, zone in enumerate(() if vehicle.safe_drift else mission.keep_out):
                clearance = partial(replay.clearance, index, zone)
                if (deepest := least(clearance, knots)).value < -allowed:
                    # The first dip may be shallower than the deepest, and too brief for these samples.
                    times = np.linspace(replay.end, deepest.time, 64 * SAMPLES * len(knots))
                    entry = float(times[(clearance(times) < -allowed).argmax()] - replay.end), number
                    found[vehicle.name] = min(entry, found.get(vehicle.name, entry))
    return found


def scenario(mission: FleetServicing, plan: Plan, real: bool) -> Scenario:
    """The flight lasts until the last service or manoeuvre ends."""
    end = max(map(_last_action, plan.vehicles))
    propagator = Propagator(mission.orbit, end, TWO_BODY if real else None)
    engines = [Engine(each.mass, each.isp, impulse_norm=2, burn_norm=1) for each in mission.vehicles]
    sites = {site.name: site.position for site in mission.targets}
    return among_points(plan, mission.vehicles, propagator, sites, mission.keep_out, engines)


def course(mission: FleetServicing, plan: Plan) -> Course:
    """The zones and the separation, until the plan ends. A zone counts once it has been left."""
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
    return Course(Propagator(mission.orbit, replay.end), hazards, allowed_distance(mission.length_scale))

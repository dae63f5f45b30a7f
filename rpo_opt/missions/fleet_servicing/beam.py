"""The baseline method: Plantenga's (2023) step-by-step pruned search, on two-impulse transfers."""

import math
from collections.abc import Iterator

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import Plan
from rpo_opt.missions.fleet_servicing.mission import FleetServicing
from rpo_opt.missions.fleet_servicing.plans import Itinerary, assemble, no_plan
from rpo_opt.missions.fleet_servicing.steps import Guidance, Schedule, Stepper
from rpo_opt.solvers.watch import Watch

WIDTH = 80
# The thesis tunes its step and time weight by hand. Here one search runs for each pair of these: the steps
# for every site in a servicer's share, and the share of the propellant that the weight aims to spend.
STEPS_PER_SITE = (2, 6)
SPENDING = (0.5, 0.1, 0.0)
LEAST_STEPS = 8


def solve(mission: FleetServicing, watch: Watch) -> Plan:
    """The best schedule of all searches. The caller replays it."""
    if watch.solver is not None:
        raise InputError(f'solver: the method "beam" cannot use {shown(watch.solver)}. Leave it out.')
    best: list[Itinerary] | None = None
    record = (0.0, -math.inf, -math.inf)
    for stepper, schedule in _schedules(mission, watch):
        if (rank := stepper.rank(schedule)) < record and stepper.can_finish(schedule):
            best, record = stepper.itineraries(schedule), rank
            watch.report(rank[1], -math.inf)
    message = watch.reason if watch.stopped else ""
    if best is None:
        return no_plan(mission, "beam", watch.elapsed, message)
    return assemble(mission, best, "beam", watch.elapsed, message=message)


def _schedules(mission: FleetServicing, watch: Watch) -> Iterator[tuple[Stepper, Schedule]]:
    share = math.ceil(len(mission.targets) / len(mission.vehicles))
    for spending in SPENDING:
        guidance = Guidance(mission, _time_weight(mission, spending))
        for steps in sorted({max(each * share, LEAST_STEPS) for each in STEPS_PER_SITE}):
            stepper = Stepper(guidance, mission.duration / steps, WIDTH, lambda: watch.stopped)
            schedules = [stepper.start()]
            for number in range(steps):
                schedules = stepper.advance(schedules, number)
                yield from ((stepper, schedule) for schedule in schedules)
                schedules = [each for each in schedules if len(each.served) < len(mission.targets)]


def _time_weight(mission: FleetServicing, spending: float) -> float:
    """The weight w at which the transfers take about this share of the fleet's Δv.

    A quick hop over a distance d costs 2d / t + wt, which is least at a Δv of √(2dw).
    """
    vehicles, sites = mission.vehicles, mission.targets
    tanks = sum(vehicle.propellant for vehicle in vehicles)
    usable = min(1.0, (mission.propellant_budget or math.inf) / tanks) if tanks else 0.0
    delta_v = spending * usable * sum(vehicle.max_delta_v for vehicle in vehicles) / len(sites)
    distances = [math.dist(vehicle.position, site.position) for vehicle in vehicles for site in sites]
    return delta_v**2 / (2 * max(sum(distances) / len(distances), 1.0))

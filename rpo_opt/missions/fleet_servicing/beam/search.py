"""The baseline method: Plantenga's (2023) step-by-step pruned search, on two-impulse transfers.

Time passes in equal steps. At each, a free servicer waits, or leaves for a site if it has the tool, a
transfer keeps out of the zones within the tanks, and it stays clear of the others. Unlike in the thesis:

- Keep-out and separation hold at every instant, and not only at samples.
- Servicers choose in turn, with pruning after each, so memory does not grow with the combinations.
- Schedules of equal value are ranked by the objective.
- Two steps and three weights on time are derived from the mission and searched, not tuned by hand.
- A waiting servicer that would drift into a zone stops and holds instead.
"""

import math
from collections.abc import Iterator

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.plan import Plan
from rpo_opt.missions.fleet_servicing.beam.steps import PartialSchedule, Stepper, WeightedTransfers
from rpo_opt.missions.fleet_servicing.mission import FleetServicing
from rpo_opt.missions.fleet_servicing.plans import Itinerary, assemble, no_plan, serves_all
from rpo_opt.missions.fleet_servicing.replay import zone_entries
from rpo_opt.solvers.watch import Watch

WIDTH = 80
# The thesis tunes its step and time weight by hand. Here one search runs for each pair of these: the steps
# for every site in a servicer's share, and the share of the propellant that the weight aims to spend.
STEPS_PER_SITE = (2, 6)
SPENDING = (0.5, 0.1, 0.0)
LEAST_STEPS = 8
# As a check on another method, the search gets as long as that one took, and at least so many seconds.
CHALLENGE_TIME = 30.0


def solve(mission: FleetServicing, watch: Watch) -> Plan:
    """The best schedule of all searches. The caller replays it."""
    if watch.solver is not None:
        raise InputError(f'solver: the method "beam" cannot use {shown(watch.solver)}. Leave it out.')
    if _beyond_the_thesis(mission):
        raise InputError(
            'method: "beam" cannot keep max_speed, max_arrival_impulse, end and safe_drift. Use "routing".'
        )
    best = _Best(mission)
    _search(best, watch)
    message = watch.reason if watch.stopped else ""
    if not best.itineraries:
        return no_plan(mission, "beam", watch.elapsed, message)
    return assemble(mission, best.itineraries, "beam", watch.elapsed, message=message)


def challenge(mission: FleetServicing, plan: Plan | None, method: str, watch: Watch) -> Plan | None:
    """Another method's plan, unless this search's serves more, or is cheaper and leaves no more adrift."""
    if _beyond_the_thesis(mission):
        return plan
    best = _Best(mission)
    if plan is not None and plan.objective is not None:
        served = {visit.target for part in plan.vehicles for visit in part.visits}
        value = math.fsum(site.value for site in mission.targets if site.name in served)
        best.rank, best.complete = (-value, plan.objective, -math.inf), serves_all(mission, served)
    known = best.rank
    with watch.muted(), watch.share(max(CHALLENGE_TIME, watch.elapsed)):
        _search(best, watch)
    if not best.itineraries:
        return plan
    rival = assemble(mission, best.itineraries, method)
    if plan is None or best.rank[0] < known[0]:
        return rival
    return min(rival, plan, key=lambda each: len(zone_entries(mission, each)))


def _beyond_the_thesis(mission: FleetServicing) -> bool:
    return bool(
        mission.max_speed or mission.max_arrival_impulse or any(each.leaves for each in mission.vehicles)
    )


def _search(best: "_Best", watch: Watch) -> None:
    """Run each search until it cannot beat the best. Up to then it runs the same, whatever that best is."""
    mission = best.mission
    for stepper in _steppers(mission, watch):
        schedules, own = [stepper.start()], _Best(mission)
        for number in range(round(mission.duration / stepper.step)):
            schedules = [each for each in schedules if own.may_fall_to(stepper, each, number)]
            if watch.stopped or not any(best.may_fall_to(stepper, each, number) for each in schedules):
                break
            schedules = stepper.advance(schedules, number)
            own.consider(stepper, schedules)
            if own.rank < best.rank:
                best.itineraries, best.rank, best.complete = own.itineraries, own.rank, own.complete
                watch.report(best.rank[1], -math.inf)


class _Best:
    """The best schedule so far that is safe to its end."""

    def __init__(self, mission: FleetServicing) -> None:
        self.mission = mission
        self.itineraries: list[Itinerary] = []
        self.rank = (0.0, -math.inf, -math.inf)
        self.complete = serves_all(mission, ())

    def consider(self, stepper: Stepper, schedules: list[PartialSchedule]) -> None:
        for schedule in schedules:
            if (rank := stepper.rank(schedule)) < self.rank and stepper.can_finish(schedule):
                self.itineraries, self.rank = stepper.itineraries(schedule), rank
                self.complete = len(schedule.served) == len(stepper.needs)

    def may_fall_to(self, stepper: Stepper, schedule: PartialSchedule, number: int) -> bool:
        """Whether extending a schedule from step `number` on could beat this one."""
        if len(schedule.served) == len(stepper.needs):
            return not self.complete or stepper.rank(schedule) < self.rank
        return not self.complete or stepper.least_objective(schedule, number) < self.rank[1]


def _steppers(mission: FleetServicing, watch: Watch) -> Iterator[Stepper]:
    share = math.ceil(len(mission.targets) / len(mission.vehicles))
    for spending in SPENDING if mission.minimize == "makespan" else SPENDING[::-1]:
        guidance = WeightedTransfers(mission, _time_weight(mission, spending))
        for steps in sorted({max(each * share, LEAST_STEPS) for each in STEPS_PER_SITE}):
            yield Stepper(guidance, mission.duration / steps, WIDTH, lambda: watch.stopped)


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

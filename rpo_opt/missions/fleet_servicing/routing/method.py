"""The default method: survey transfers, draft routes, dispatch and polish the best, and bound.

A quick pass through the first three steps comes first, so that there is a plan within seconds.

The work is fixed, so a seed gives one plan unless the time limit cuts in. Last, `beam` is run as a
check, and the better plan is returned.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from rpo_opt.core.plan import Plan
from rpo_opt.missions.fleet_servicing.beam.search import challenge
from rpo_opt.missions.fleet_servicing.mission import FleetServicing
from rpo_opt.missions.fleet_servicing.plans import assemble, no_plan, serves_all
from rpo_opt.missions.fleet_servicing.routing.annealing import search
from rpo_opt.missions.fleet_servicing.routing.bound import assignment_bound, routing_bound
from rpo_opt.missions.fleet_servicing.routing.dispatch import Dispatcher
from rpo_opt.missions.fleet_servicing.routing.fleet import Fleet, Schedule, routes_of, staying
from rpo_opt.missions.fleet_servicing.routing.library import survey
from rpo_opt.missions.fleet_servicing.routing.polish import polished, with_via_points, without_specks
from rpo_opt.missions.fleet_servicing.routing.timing import Draft, Estimator, rescored, score, timetables
from rpo_opt.missions.fleet_servicing.routing.tracks import Assessment, assess, itineraries
from rpo_opt.solvers.watch import Watch

METHOD = "routing"
# The annealing's rounds in the quick pass, and the share of the propellant that this pass plans to use.
QUICK_ROUNDS, QUICK_ALLOWANCE = 80, 0.7
# Propellant is no limit if the quick plan uses less than this share of it.
ROOMY_USAGE = 0.5
# The drafts that get exact timetables: enough to hold about this many visits.
RESCORED_VISITS = 1000
# Drafts to fly: the first few, and the most.
FEWEST, MOST = 5, 12
# A draft is flown if its estimate is below this multiple of the best plan: among the first few, and later.
GENEROUS, PROMISE = 1.15, 1.0
# The dispatcher's most passes over one draft, and the share of the propellant that the first plans to use.
# A pass that overshoots lowers that share for the next, by up to this factor.
PASSES, ALLOWANCE, MOST_OVERSHOOT = 4, 0.97, 1.4
# Where a site was missed, the servicer to blame aims to be done earlier by this many times the service.
LEAD = 1.5
# The rounds of each draft's polish, and of the best one's last two.
FIRST_ROUNDS, LAST_ROUNDS = 12, 30
# Under a time limit, the share of the time left that each stage may take.
SURVEY_SHARE, SEARCH_SHARE, FLYING_SHARE, REFINING_SHARE, BOUND_SHARE = 0.3, 0.45, 0.4, 0.8, 0.7
# Seconds kept back for the replay, for each site, and the greatest share of the time limit that this may be.
REPLAY_TIME, REPLAY_SHARE = 0.01, 0.3


class _Best:
    """The best sound schedule so far, a bound for its value, and whether time cut a stage short."""

    def __init__(self, fleet: Fleet, watch: Watch) -> None:
        self.fleet, self.watch = fleet, watch
        self.schedule: Schedule = ()
        self.outcome = Assessment(0.0, math.inf, math.inf, 0.0, 0.0, 0.0, (), 0)
        self.bound, self.hurried = -math.inf, False

    def offer(self, schedule: Schedule) -> Assessment:
        outcome = assess(self.fleet, schedule)
        if outcome.sound and outcome.value and outcome.rank < self.outcome.rank:
            if outcome.value > self.outcome.value:
                self.bound = assignment_bound(self.fleet, outcome.value)
            self.schedule, self.outcome = schedule, outcome
            self.watch.report(outcome.objective, self.bound)
        return outcome

    def gain(self, draft: Draft) -> float:
        """How much more value the draft serves."""
        return math.fsum(self.fleet.values[j] for sites in draft.routes for j in sites) - self.outcome.value

    @contextmanager
    def stage(self, share: float) -> Iterator[None]:
        """Give a stage this share of the time left."""
        with self.watch.share(share * self.watch.remaining):
            yield
            self.hurried |= self.watch.stopped


def solve(mission: FleetServicing, watch: Watch) -> Plan:
    """The best plan found with a fixed effort, or within the time limit."""
    if watch.solver is not None:
        from rpo_opt.solvers.backends.choice import route

        route(watch.solver)
    best = _Best(Fleet(mission), watch)
    with best.stage(1 - min(REPLAY_TIME * len(mission.targets) / max(watch.remaining, 1e-9), REPLAY_SHARE)):
        _search(best)
        if best.schedule:
            with best.stage(BOUND_SHARE):
                best.bound = max(best.bound, routing_bound(best.fleet, best.schedule, best.outcome, watch))
        plan = None
        if best.schedule:
            plan = assemble(mission, itineraries(best.fleet, best.schedule), METHOD)
        plan = challenge(mission, plan, METHOD, watch)
    return _judged(best, plan)


def _search(best: _Best) -> None:
    fleet, watch = best.fleet, best.watch
    library = survey(fleet, watch, quick=True)
    if watch.stopped:
        return
    estimator = Estimator(fleet, library)
    drafts = search(estimator, watch, rounds=QUICK_ROUNDS)
    if drafts:
        _dispatched(estimator, drafts[0], best, QUICK_ALLOWANCE)
    # No flight of a quicker plan lasts longer than this draft, though the way to an `end` may.
    settled = bool(drafts) and not drafts[0].lost and fleet.mission.minimize == "makespan"
    settled &= not any(each.end for each in fleet.mission.vehicles)
    with best.stage(SURVEY_SHARE):
        survey(fleet, watch, library, longest=drafts[0].makespan if settled else math.inf)
    if watch.stopped:
        return
    # Routes count the cost of leaving only where that cannot cost them a site.
    roomy = best.schedule and not drafts[0].lost and best.outcome.usage < ROOMY_USAGE
    estimator = Estimator(fleet, library, all_leave=bool(roomy))
    with best.stage(SEARCH_SHARE):
        drafts = search(estimator, watch, drafts[0] if drafts else None)
    reserve, first = (1 - FLYING_SHARE) * watch.remaining, best.schedule
    for draft in _shortlist(estimator, drafts, best):
        schedule = _dispatched(estimator, draft, best, ALLOWANCE)
        if schedule and (gain := best.gain(draft._replace(routes=routes_of(schedule)))) >= 0:
            outcome = best.offer(polished(fleet, schedule, watch, FIRST_ROUNDS))
            if not outcome.sound and (gain > 0 or best.outcome.adrift) and fleet.optional:
                best.offer(polished(fleet, staying(fleet, schedule), watch, FIRST_ROUNDS))
        # Time is kept for the last polish only once there is something better than the quick plan to polish.
        if watch.stopped or (best.schedule is not first and watch.remaining < reserve < math.inf):
            best.hurried = True
            break
    for detours in (False, True) if best.schedule else ():
        with best.stage(REFINING_SHARE):
            finer = with_via_points(fleet, best.schedule, detours=detours)
            schedule = polished(fleet, finer, watch, LAST_ROUNDS)
        if not watch.stopped or schedule is not finer:
            best.offer(without_specks(fleet, schedule, watch))


def _dispatched(estimator: Estimator, draft: Draft, best: _Best, allowance: float) -> Schedule | None:
    """The draft's schedule on this share of the propellant; the nearest to sound, if no pass is sound."""
    fleet, tables, rng = best.fleet, timetables(estimator, draft), np.random.default_rng(best.watch.seed)
    curves, leads, met = [table.curve for table in tables], np.zeros(fleet.vehicles), []
    for turn in range(1, PASSES + 1):
        dispatcher = Dispatcher(tables, score(fleet, curves, allowance)[1], leads, rng, best.watch)
        schedule = dispatcher.schedule()
        for vehicle, service in dispatcher.missed.items():
            leads[vehicle] += LEAD * service
        if schedule is None or not any(routes_of(schedule)):
            continue
        if not (outcome := best.offer(schedule)).sound and fleet.optional:
            best.offer(staying(fleet, schedule))
        met.append(((outcome.conflict, -outcome.value, outcome.excess, outcome.objective), schedule))
        if outcome.sound and not dispatcher.missed:
            break
        if outcome.usage > 1:
            allowance *= (ALLOWANCE / min(outcome.usage, MOST_OVERSHOOT)) ** turn
    return min(met, key=lambda each: each[0])[1] if met else None


def _shortlist(estimator: Estimator, drafts: list[Draft], best: _Best) -> Iterator[Draft]:
    """The drafts worth flying, given what the earlier ones came to."""
    if not drafts:
        return
    ranked = sorted(rescored(estimator, draft) for draft in drafts[: RESCORED_VISITS // best.fleet.sites])
    for count, draft in enumerate(ranked[:MOST]):
        hopeful = draft.objective < (GENEROUS if count < FEWEST else PROMISE) * best.outcome.objective
        if not count or best.gain(draft) > 0 or (best.gain(draft) == 0 and hopeful):
            yield draft
    # Where conflicts or the limits defeated those, go down the list in growing strides, and then drop sites.
    index = MOST
    while (index := 2 * index) < len(drafts) and best.gain(drafts[index]) > 0:
        yield drafts[index]
    draft = drafts[0]
    while best.gain(draft) > 0 and not best.watch.stopped:
        served = [j for sites in draft.routes for j in sites]
        options = sorted(
            estimator.draft(tuple(tuple(i for i in sites if i != j) for sites in draft.routes))
            for j in served
        )
        yield from (each for each in options[:2] if each.objective < math.inf and best.gain(each) > 0)
        draft = options[0]


def _judged(best: _Best, plan: Plan | None) -> Plan:
    """The plan with its bound, its status and its message."""
    watch, mission = best.watch, best.fleet.mission
    notes = [watch.reason] if best.hurried else []
    if plan is None or plan.objective is None:
        return no_plan(mission, METHOD, watch.elapsed, " ".join(notes))
    served = {visit.target for part in plan.vehicles for visit in part.visits}
    fullest = serves_all(mission, served)
    if not fullest:
        notes.append("It is not proved that no plan serves more value.")
    # A bound for less value holds for more, too.
    bound = min(max(best.bound, 0.0), plan.objective)
    watch.report(plan.objective, bound)
    status = watch.status(plan.objective, bound) if fullest else "feasible"
    changes = {"bound": bound, "status": status, "message": " ".join(notes), "solve_time": watch.elapsed}
    return plan.model_copy(update=changes)

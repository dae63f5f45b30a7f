"""The default method: survey transfers, draft routes, recombine them on HiGHS, polish, and bound."""

import math
from collections.abc import Iterator

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Plan
from rpo_opt.missions.fleet_servicing.mission import FleetServicing
from rpo_opt.missions.fleet_servicing.plans import assemble, no_plan, ruled_out
from rpo_opt.missions.fleet_servicing.routing.bound import relaxation
from rpo_opt.missions.fleet_servicing.routing.conflicts import realised
from rpo_opt.missions.fleet_servicing.routing.fleet import Fleet, Schedule, routes_of
from rpo_opt.missions.fleet_servicing.routing.formulation import Network, formulate
from rpo_opt.missions.fleet_servicing.routing.insertion import Draft, Estimator, search
from rpo_opt.missions.fleet_servicing.routing.library import survey
from rpo_opt.missions.fleet_servicing.routing.model import chosen, rounded, start_from
from rpo_opt.missions.fleet_servicing.routing.polish import refined
from rpo_opt.missions.fleet_servicing.routing.tracks import Assessment, assess, itineraries
from rpo_opt.solvers.backends.choice import route, solve_program
from rpo_opt.solvers.backends.milp import search_milp
from rpo_opt.solvers.program.matrices import Program, extract
from rpo_opt.solvers.watch import Watch

METHOD = "routing"
# HiGHS recombines the transfers of this many drafts, within so many nodes.
POOL = 30
NODES = 200
BOUND_NODES = 400
# The bound's model is not built with more steps than this.
MOST_STEPS = 4000
# Drafts to realise: the first few, and the most.
FEWEST, MOST = 4, 12
# A draft is realised if its estimate is below this multiple of the best: among the first few, and later.
GENEROUS, PROMISE = 1.04, 0.97
# The share of the time left that a stage may take under a time limit.
SHARE = 0.4


class _Best:
    """The best sound schedule so far."""

    def __init__(self, fleet: Fleet, watch: Watch) -> None:
        self.fleet, self.watch = fleet, watch
        self.schedule: Schedule = ()
        self.outcome = Assessment(0.0, math.inf, math.inf, 0.0, 0.0, ())

    def offer(self, schedule: Schedule | None) -> None:
        if (
            schedule
            and (outcome := assess(self.fleet, schedule)).sound
            and outcome.value
            and outcome.rank < self.outcome.rank
        ):
            self.schedule, self.outcome = schedule, outcome
            self.watch.report(outcome.objective, -math.inf)

    def gain(self, draft: Draft) -> float:
        """How much more value the draft serves."""
        return math.fsum(self.fleet.values[j] for sites in draft.routes for j in sites) - self.outcome.value


def solve(mission: FleetServicing, watch: Watch) -> Plan:
    """The best plan found with a fixed effort, or within the time limit."""
    route(watch.solver)
    fleet = Fleet(mission)
    best = _Best(fleet, watch)
    with watch.share(2 * SHARE * watch.remaining):
        estimator = Estimator(fleet, survey(fleet, watch))
    with watch.share(SHARE * watch.remaining):
        drafts = search(estimator, watch)
    # Something to return if time runs out before any polish.
    for draft in drafts[:POOL]:
        choices = [c for c in rounded(estimator, draft) if estimator.library.delta_v[c[1:]] < math.inf]
        if len(choices) == sum(map(len, draft.routes)):
            legs = [(k, estimator.library.leg(*transfer)) for k, *transfer in choices]
            best.offer(tuple(tuple(leg for k, leg in legs if k == own) for own in range(fleet.vehicles)))
        if best.schedule:
            break
    for draft in _shortlist(estimator, drafts, best):
        if watch.stopped:
            break
        best.offer(realised(estimator, draft, watch))
    if not best.schedule:
        return no_plan(mission, METHOD, watch.elapsed, watch.reason if watch.stopped else "")
    best.offer(refined(fleet, best.schedule, watch))
    return _judged(best, _bound(best))


def _shortlist(estimator: Estimator, drafts: list[Draft], best: _Best) -> Iterator[Draft]:
    """The drafts worth realising, given what the earlier ones came to."""
    if not drafts:
        return
    yield drafts[0]
    with best.watch.share(SHARE * best.watch.remaining):
        mixed = _recombined(estimator, drafts[:POOL], best.watch)
    rest = [
        *(draft for draft in mixed if draft != drafts[0]),
        *(d for d in drafts[1 : MOST + 1] if d not in mixed),
    ]
    for count, draft in enumerate(rest[: MOST - 1], 1):
        hopeful = draft.objective < (GENEROUS if count < FEWEST else PROMISE) * best.outcome.objective
        if best.gain(draft) > 0 or (best.gain(draft) == 0 and hopeful):
            yield draft
    # Where conflicts or the limits defeated those, go down the list in growing strides, and then drop sites.
    index = MOST
    while (index := 2 * index) < len(drafts) and best.gain(drafts[index]) > 0:
        yield drafts[index]
    yield from _thinned(estimator, drafts[0], best)


def _thinned(estimator: Estimator, draft: Draft, best: _Best) -> Iterator[Draft]:
    """The draft with ever fewer sites, while it would still beat the best."""
    while best.gain(draft) > 0:
        routes = draft.routes
        fewer = [
            tuple(tuple(i for i in sites if i != j) for sites in routes) for sites in routes for j in sites
        ]
        options = sorted(map(estimator.draft, fewer))
        yield from (each for each in options[:FEWEST] if each.objective < math.inf and best.gain(each) > 0)
        draft = options[0]


def _recombined(estimator: Estimator, drafts: list[Draft], watch: Watch) -> list[Draft]:
    """The routes that the model makes of these drafts' transfers, starting from the first."""
    fleet, rungs = estimator.fleet, range(len(estimator.library.times))
    used = {choice for draft in drafts for choice in rounded(estimator, draft)}
    choices = [(k, i, j, r) for k, i, j, rung in used for r in rungs if -2 <= r - rung <= 1]
    model = formulate(Network(fleet, estimator.library, choices))
    program = extract(model)
    values, _ = _solve_counted(
        program, watch, NODES, start_from(model, program, rounded(estimator, drafts[0]))
    )
    if values is None:
        return []
    program.load(values)
    draft = estimator.draft(tuple(tuple(choice[2] for choice in legs) for legs in chosen(model, fleet)))
    return [draft] if 0 < draft.objective < math.inf else []


def _bound(best: _Best) -> float | None:
    """A bound for all plans that serve as much value."""
    fleet = best.fleet
    if best.watch.stopped or sum(len(able) ** 2 for able in fleet.able) > MOST_STEPS:
        return None
    flight = float(np.mean([leg.spans.sum() for legs in best.schedule for leg in legs]))
    _, bound = _solve_counted(extract(relaxation(fleet, best.outcome.value, flight)), best.watch, BOUND_NODES)
    # A bound above a sound plan is the solver's mistake, and proves nothing.
    return bound if 0 <= bound <= best.outcome.objective * (1 + 1e-9) else None


def _judged(best: _Best, bound: float | None) -> Plan:
    fleet, watch = best.fleet, best.watch
    mission, served = fleet.mission, {j for sites in routes_of(best.schedule) for j in sites}
    fullest = all(j in served or ruled_out(mission, site) for j, site in enumerate(mission.targets))
    notes = [watch.reason] * watch.stopped + ["It is not proved that no plan serves more value."] * (
        not fullest
    )
    plan = assemble(
        mission, itineraries(fleet, best.schedule), METHOD, watch.elapsed, message=" ".join(notes)
    )
    if bound is None or plan.objective is None:
        return plan
    watch.report(plan.objective, bound)
    status = watch.status(plan.objective, bound) if fullest else "feasible"
    return plan.model_copy(update={"bound": min(bound, plan.objective), "status": status})


def _solve_counted(
    program: Program, watch: Watch, nodes: int, start: Floats | None = None
) -> tuple[Floats | None, float]:
    """The best point and a bound, with an effort that is counted in nodes so that the result repeats.

    A solver other than HiGHS runs until the gap closes or time is up.
    """
    if watch.stopped:
        return None, -math.inf
    if (watch.solver or "highs").lower() != "highs":
        solution = solve_program(program, watch, report=lambda *_: None, start=start)
        return solution.values, solution.bound
    found = search_milp(
        program,
        watch,
        watch.gap / 2,
        lambda *_: None,
        start,
        mip_max_nodes=nodes,
        mip_pscost_minreliable=0,
        mip_heuristic_run_rins=False,
        mip_heuristic_run_rens=False,
        mip_heuristic_run_root_reduced_cost=False,
        mip_allow_restart=False,
    )
    # A verdict of infeasible bounds nothing here: a plan is already in hand.
    return found.points[-1] if found.points else None, found.bound if found.bound < math.inf else -math.inf

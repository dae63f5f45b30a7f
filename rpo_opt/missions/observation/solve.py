"""Solve an observation, one orbit after another."""

import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import cache

import numpy as np

from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Impulse, Plan, VehiclePlan
from rpo_opt.missions.observation import genetic, memetic
from rpo_opt.missions.observation.diagnosis import impossibility
from rpo_opt.missions.observation.merit import descend
from rpo_opt.missions.observation.mission import Observation
from rpo_opt.missions.observation.replay import ObservationReplay
from rpo_opt.missions.observation.span import NO_BURNS, Past, Pattern, Span
from rpo_opt.missions.observation.verify import verify
from rpo_opt.solvers.watch import Watch, watching

Search = Callable[[Span, Watch, np.random.Generator, float], tuple[Pattern, bool]]
SEARCHES: dict[str, Search] = {"memetic": memetic.search, "genetic": genetic.search}
# Each link looks this many orbits past its end, so that it leaves the next a good start.
LOOK_AHEAD = 0.3
LEAST_EFFORT = 0.2
# One link that breaks a limit spoils the plan. If time cut its search short, it is searched up to so many
# times, at the others' expense. The time of so many links is kept for that.
ATTEMPTS, SPARE_LINKS = 3, 0.5
# For each orbit flown or drifted: the replay here that explains a failure, and the caller's.
REPLAY_SECONDS = 0.13


def solve(mission: Observation, options: Options, effort: float = 1.0) -> Plan:
    """The best plan found with `effort` times the usual work."""
    method = options.method_among(mission.methods)
    if options.solver is not None:
        raise InputError(
            f"solver: an observation uses no solver, so not {shown(options.solver)}. Leave it out."
        )
    _prepare()
    with watching(options) as watch:
        if reason := impossibility(mission):
            return Plan(
                mission=mission, status="infeasible", method=method, message=reason, solve_time=watch.elapsed
            )
        # The first second of the replays is allowed beyond the time limit.
        orbits = (mission.duration + (mission.passive_safety or 0.0)) * mission.orbit.peak_rate / math.tau
        with watch.share(max(watch.remaining + 1 - REPLAY_SECONDS * orbits, watch.remaining / 2)):
            impulses, past, hurried = _chain(mission, SEARCHES[method], watch, effort)
        sizes = [math.hypot(*each.delta_v) for each in impulses]
        cost = past.cost(mission, sizes)
        vehicle = VehiclePlan(name=mission.observer.name, impulses=impulses, delta_v=sum(sizes))
        plan = Plan(
            mission=mission,
            status="feasible",
            objective=cost,
            method=method,
            message=watch.reason if hurried else "",
            vehicles=(vehicle,),
        )
        plan = plan.model_copy(update={"details": ObservationReplay(mission, plan).details})
        if failures := verify(mission, plan).failures:
            broken = "; ".join(f"{check.name} ({check.detail})" for check in failures)
            advice = "Loosen that limit, or try a smaller step, another impulse or min_impulse."
            if all(check.name.endswith("(linear)") for check in failures):
                advice = "It holds under two-body motion: set linear_limits = false if that is enough."
            message = f"{plan.message} No plan was found. The nearest fails {broken}. {advice}".strip()
            plan = Plan(mission=mission, status="no_solution", method=method, message=message)
        else:
            watch.report(cost, -math.inf)
        return plan.model_copy(update={"solve_time": watch.elapsed})


def _chain(
    mission: Observation, search: Search, watch: Watch, effort: float
) -> tuple[tuple[Impulse, ...], Past, bool]:
    """The impulses of all links, the whole flight, and whether the clock cut any link short."""
    per_orbit = mission.orbit.period / mission.step
    links = min(max(math.ceil(mission.steps / per_orbit - LOOK_AHEAD), 1), mission.steps)
    ends = np.linspace(0, mission.steps, links + 1).round().astype(int).tolist()
    rng, past, hurried = np.random.default_rng(watch.seed), Past.start(mission), False
    impulses: list[Impulse] = []
    for link in range(links):
        first, kept = ends[link], ends[link + 1] - ends[link]
        span = Span(mission, past, min(kept + math.ceil(LOOK_AHEAD * per_orbit), mission.steps - first))
        # One link's cost is not the plan's, and the plain algorithm's first stage is not on two-body motion.
        quiet = watch.muted if links > 1 or search is genetic.search else nullcontext
        pattern, hurried = NO_BURNS, hurried or watch.stopped
        for attempt in range(ATTEMPTS if link == 0 or not watch.stopped else 0):
            with watch.share(watch.remaining / (links - link + SPARE_LINKS * (links > 1))), quiet():
                found, cut = search(span, watch, rng, effort * max(1 / links, LEAST_EFFORT))
            hurried |= cut
            pattern = min(pattern, found, key=span.breach) if attempt else found
            if not cut or watch.stopped or not span.breach(pattern):
                break
        watch.report(math.inf, -math.inf)
        changes = mission.observer.impulse * span.sized(pattern.aims)
        impulses += [
            Impulse(time=float(span.grid[step]), delta_v=tuple(change.tolist()))
            for step, change in zip(pattern.steps, changes, strict=True)
            if step < kept
        ]
        past = span.after(pattern, kept)
    return tuple(impulses), past, hurried


@cache
def _prepare() -> None:
    """Compile or load the compiled loops, so that no solve's time limit pays for it."""
    vehicle = {"name": "v", "position": (0, 2, 0), "impulse": 1}
    keys = {"duration": 2, "step": 1, "orbit": {"mean_motion": 1e-3}, "sun": (1, 0, 0), "min_range": 1}
    tiny = Observation.model_validate(keys | {"vehicles": [vehicle]})
    span = Span(tiny, Past.start(tiny), 2)
    descend(NO_BURNS.steps, NO_BURNS.aims, span.tables, span.terms(1, 0, 1), 1, math.inf)
    span.judged([NO_BURNS], span.tables, 0)

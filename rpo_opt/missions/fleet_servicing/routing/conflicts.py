"""Turn a draft into a schedule that may be flown: by polishing, delays, detours, and moving aside."""

import math

import numpy as np

from rpo_opt.core.arrays import length
from rpo_opt.missions.fleet_servicing.routing.fleet import PARKING, Fleet, RouteLeg, Schedule
from rpo_opt.missions.fleet_servicing.routing.insertion import Draft, Estimator
from rpo_opt.missions.fleet_servicing.routing.polish import polished, refined
from rpo_opt.missions.fleet_servicing.routing.tracks import Assessment, assess, fly
from rpo_opt.solvers.watch import Watch

TRIES = 300
# The search ends after this many tries without a conflict.
SETTLING = 40


def realised(estimator: Estimator, draft: Draft, watch: Watch) -> Schedule | None:
    """A sound schedule for the draft's routes, if one is found."""
    fleet = estimator.fleet
    free = polished(fleet, estimator.schedule(draft), watch)
    if (outcome := assess(fleet, free)).sound:
        return free
    if outcome.close and assess(fleet, parted := _kept_apart(fleet, free, outcome.close, watch)).sound:
        return parted
    start = free if outcome.close and not outcome.excess else estimator.schedule(draft, stretched=False)
    if not assess(fleet, result := untangled(fleet, start, watch)).sound:
        result = _kept_apart(fleet, result, outcome.close, watch)
    return refined(fleet, result, watch) if assess(fleet, result).sound else None


def _kept_apart(fleet: Fleet, start: Schedule, pairs: tuple[tuple[int, int], ...], watch: Watch) -> Schedule:
    """Polish, and once more if that brings other servicers too close."""
    result = polished(fleet, start, watch, pairs)
    more = set(assess(fleet, result).close) - set(pairs)
    return polished(fleet, start, watch, sorted({*pairs, *more})) if more else result


def untangled(fleet: Fleet, schedule: Schedule, watch: Watch) -> Schedule:
    """Make random changes to single legs, and keep those that lessen the conflicts or the cost."""
    rng, outcome, calm = np.random.default_rng(watch.seed), assess(fleet, schedule), 0
    for _ in range(TRIES):
        calm += outcome.sound
        if watch.stopped or calm > SETTLING:
            break
        involved = [k for pair in outcome.close for k in pair] or range(fleet.vehicles)
        k = int(rng.choice(involved))
        rival = (*schedule[:k], _altered(fleet, k, schedule[k], outcome.makespan, rng), *schedule[k + 1 :])
        if _badness(result := assess(fleet, rival)) < _badness(outcome):
            schedule, outcome = rival, result
    return schedule


def _badness(outcome: Assessment) -> float:
    return 10 * outcome.conflict + 3 * outcome.excess + math.log(outcome.objective + 1e-30)


def _altered(
    fleet: Fleet, vehicle: int, legs: tuple[RouteLeg, ...], makespan: float, rng: np.random.Generator
) -> tuple[RouteLeg, ...]:
    """The legs with one delayed, slowed, hastened or bent, or with a new place to park."""
    move = rng.choice(["delay", "pace", "bend", "park"], p=[0.4, 0.2, 0.2, 0.2]) if legs else "park"
    aside = rng.standard_normal(3)
    aside *= (fleet.separation or fleet.size / 10) * rng.uniform(0.5, 2.5) / length(aside)
    if move == "park":
        work = tuple(leg for leg in legs if leg.site != PARKING)
        here = fleet.positions[work[-1].site if work else fleet.sites + vehicle]
        time = min(makespan, 1 / fleet.rate) * 10 ** rng.uniform(-2, -0.3)
        parking = RouteLeg(PARKING, np.array(0.0), np.array([time]), (here + aside)[None])
        return work if len(work) < len(legs) and rng.random() < 0.2 else (*work, parking)
    index = int(rng.integers(len(legs)))
    leg = legs[index]
    if move == "delay":
        shift = makespan * 10 ** rng.uniform(-2, 0) * rng.choice([1, 1, -1])
        leg = leg._replace(wait=np.maximum(leg.wait + shift, 0.0))
    elif move == "pace":
        leg = leg._replace(spans=leg.spans * math.exp(rng.normal(0, 0.5)))
    elif len(leg.spans) == 1:
        start = fly(fleet, vehicle, legs[: index + 1]).positions[0, -2]
        points = np.array([(start + leg.points[0]) / 2 + aside, leg.points[0]])
        leg = leg._replace(spans=np.repeat(leg.spans / 2, 2), points=points)
    else:
        leg = leg._replace(points=np.vstack([leg.points[:-1] + aside, leg.points[-1:]]))
    return (*legs[:index], leg, *legs[index + 1 :])

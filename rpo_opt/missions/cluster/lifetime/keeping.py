"""One step of cluster keeping: a stretch of coast, or the manoeuvre that a broken limit calls for.

Elements are judged at the samples of the coast, and distances also between them. A manoeuvre keeps the
distance limits, except one that has just broken: a broken `max_distance` is lifted, and a broken
`min_distance` gives way to half the least distance seen. The orbit's tolerances apply only to the coast.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.cluster.diagnosis import unequal_masses
from rpo_opt.missions.cluster.forces import ForceModel, fly
from rpo_opt.missions.cluster.lifetime.aiming import establish
from rpo_opt.missions.cluster.lifetime.limits import extremes, limits_of
from rpo_opt.missions.cluster.lifetime.record import Establishment, Record, Stretch
from rpo_opt.missions.cluster.mission import MAX_ORBITS, Cluster
from rpo_opt.missions.cluster.problem import Problem
from rpo_opt.solvers.watch import Watch

SAMPLES_PER_ORBIT = 48
SAMPLES_PER_STRETCH = 15 * SAMPLES_PER_ORBIT
# A cluster that has drifted to its limits may need longer than it did after launch.
LENGTHENINGS = (1, 2, 4, 8)


class Ended(Exception):
    """The cluster cannot be kept any longer. The message says why."""


def coast(mission: Cluster, forces: ForceModel, record: Record, end: float) -> None:
    """Coast for one stretch, or until `end`, or to the first sample after a limit breaks."""
    step = math.tau / mission.vehicles[0].orbit.peak_rate / SAMPLES_PER_ORBIT
    times = np.unique(np.minimum(record.time + step * np.arange(SAMPLES_PER_STRETCH + 1), end))
    areas, coefficients = np.array([(module.area, module.drag_coefficient) for module in mission.vehicles]).T
    states, _ = fly(forces, record.states, record.masses, areas, coefficients, times)
    aloft = np.isfinite(states[..., 0])
    if not aloft[1].all():
        raise Ended(f"{mission.vehicles[int(aloft[1].argmin())].name} has come down.")
    flown = aloft.all(axis=1)
    lows, highs = extremes(times[flown], states[flown])
    floors, ceilings = np.array([(limit.low, limit.high) for limit in limits_of(mission)]).T
    broken = (lows < floors) | (highs > ceilings)
    last = int(broken.any(axis=1).argmax()) if broken.any() else len(broken) - 1
    record.broken = [(int(k), bool(lows[last, k] < floors[k])) for k in np.flatnonzero(broken[last])]
    seen = lows[: last + 1].min(axis=0), highs[: last + 1].max(axis=0)
    _advance(record, float(times[last + 1]), states[last + 1], *seen, coasting=True)


def manoeuvre(mission: Cluster, forces: ForceModel, record: Record, watch: Watch) -> None:
    """Establish the cluster from its present states. After Ctrl-C, the record is left as it was."""
    cause, period = _cause(mission, record), mission.vehicles[0].orbit.period
    if record.manoeuvres and record.time - record.manoeuvres[-1].end < period:
        raise Ended(
            f"The {cause} within one orbit of a manoeuvre, so no manoeuvre can hold it. "
            "Widen that limit, or change the shifts."
        )
    problem = _problem(mission, record)
    factors = LENGTHENINGS if record.manoeuvres else (1,)
    durations = sorted({min(factor * mission.duration, MAX_ORBITS * period) for factor in factors})
    for duration in durations:
        flight = establish(mission, forces, problem.but(duration=duration), record.time, watch)
        if watch.interrupted:
            return
        if flight:
            break
    else:
        failure = _failure(mission, forces, problem.but(duration=durations[-1]), record.time, watch)
        if watch.interrupted:
            return
        raise Ended(f"The {cause}. {failure}" if record.manoeuvres else failure)
    record.manoeuvres.append(
        Establishment(
            start=record.time,
            end=flight.end,
            cause=cause,
            propellant=(problem.masses - flight.masses).tolist(),
            position_miss=flight.miss.position,
            velocity_miss=flight.miss.velocity,
        )
    )
    record.masses, record.broken = flight.masses.tolist(), []
    _advance(record, flight.end, flight.states, flight.lows, flight.highs, coasting=False)


def _advance(
    record: Record, time: float, states: Floats, lows: Floats, highs: Floats, coasting: bool
) -> None:
    record.history.append(
        Stretch(start=record.time, end=time, coasting=coasting, lows=lows.tolist(), highs=highs.tolist())
    )
    record.time, record.states = time, states.tolist()


def _cause(mission: Cluster, record: Record) -> str:
    if not record.broken:
        return "establishment"
    column, below = record.broken[0]
    limit = limits_of(mission)[column]
    way = f"fell below {limit.text(limit.low)}" if below else f"rose above {limit.text(limit.high)}"
    return f"{limit.name} {way}"


def _problem(mission: Cluster, record: Record) -> Problem:
    """The manoeuvre from here. It cannot keep a distance limit that is broken as it starts."""
    problem = Problem.of(mission).restarted(np.array(record.states), np.array(record.masses))
    pairs = math.comb(problem.count, 2)
    sides = {below for column, below in record.broken if column < pairs}
    if True in sides:
        problem = problem.but(min_distance=min(record.history[-1].lows[:pairs]) / 2)
    return problem.but(max_distance=math.inf) if False in sides else problem


def _failure(mission: Cluster, forces: ForceModel, problem: Problem, start: float, watch: Watch) -> str:
    """Why no manoeuvre was found: the tanks, if there is one without their limits."""
    if not start and len(set(mission.mass_ratios or ())) > 1 and (proof := unequal_masses(mission)):
        return proof
    unlimited = problem.but(dry_masses=np.zeros(problem.count))
    if problem.dry_masses.any() and (flight := establish(mission, forces, unlimited, start, watch)):
        k = int(np.argmax(problem.dry_masses - flight.masses))
        needed, left = problem.masses[k] - flight.masses[k], problem.masses[k] - problem.dry_masses[k]
        if needed > left:
            return (
                f"Out of propellant: {mission.vehicles[k].name} needs {1e3 * needed:.4g} g "
                f"for the manoeuvre, and has {1e3 * left:.4g} g."
            )
    return (
        f"No manoeuvre of up to {problem.duration:g} s was found that establishes the cluster. "
        "Lengthen the duration, or raise the thrust."
    )

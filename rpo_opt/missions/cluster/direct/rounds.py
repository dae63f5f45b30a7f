"""Successive cone programs, and then the change to on-off burns."""

import math
from collections.abc import Iterator

import numpy as np

from rpo_opt.core.options import Options
from rpo_opt.missions.cluster.direct.arcs import Schedule, balanced, scheduled
from rpo_opt.missions.cluster.direct.polish import improved, polished
from rpo_opt.missions.cluster.direct.program import (
    MOST_ENTRIES,
    Throttles,
    first_throttles,
    linearised,
    solve_program,
)
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.solvers.watch import Watch

ROUNDS = 14
# The rounds have settled when the propellant changes by less than this share.
SETTLED = 1e-3
# On-off burns that cost this share more than the throttles are worth more work.
ACCEPTED_LOSS = 3e-3


def solve(problem: Problem, watch: Watch, guess: Manoeuvre | None = None) -> Manoeuvre | None:
    """A locally cheapest on-off manoeuvre; None if none is found, or the watch stops first.

    A guess is on the problem's own clock: see `Manoeuvre.after`. It need not be feasible.
    """
    coast = Schedule([], np.zeros(problem.count))
    if guess is None and polished(problem, coast, watch) is not None:
        return coast.manoeuvre(problem)
    # A poor guess gives way to none, and throttles that cannot be made on-off to a finer grid.
    for start, fineness in [(guess, 1.0)] * (guess is not None) + [(None, 1.0), (None, 1.7)]:
        failures = 0
        for throttles in relaxations(problem, watch, first_throttles(problem, start, fineness)):
            if (manoeuvre := switched(problem, throttles, watch)) is not None:
                return manoeuvre
            if (failures := failures + 1) == 2:
                break
        if not failures and start is None:
            break
    return None


def estimate(problem: Problem, solver: str | None = None) -> float:
    """All modules' propellant by one coarse cone program about the coast; infinite if out of reach.

    The distance limits and the shortest pulse are left out.
    """
    free = problem.but(min_distance=0.0, max_distance=math.inf)
    program = linearised(free, first_throttles(free, fineness=0.5))
    throttles = (
        None
        if program is None
        else solve_program(program, Watch(Options(solver=solver, time_limit=math.inf)))
    )
    if throttles is None or throttles.overdrive > 1e-6:
        return math.inf
    return float(throttles.propellant(problem).sum())


def relaxations(problem: Problem, watch: Watch, throttles: Throttles) -> Iterator[Throttles]:
    """The throttles of each round that has settled within the limits. The last rounds count as settled."""
    program, broken = linearised(problem, throttles), [math.inf]
    if program and program.positive.size > MOST_ENTRIES and not throttles.levels.any():
        # Over many orbits or modules, a coast is far from the answer, and would hold pairs to the wrong side.
        program = linearised(problem.but(min_distance=0.0, max_distance=math.inf), throttles)
    for done in range(ROUNDS):
        if program is None or watch.stopped or (found := solve_program(program, watch)) is None:
            return
        before, cost = (each.propellant(problem).sum() for each in (throttles, found))
        throttles, program = found, linearised(problem, found)
        excess = max(found.overdrive, found.intrusion)
        stuck = excess > 1e-3 and any(0.9 * old < excess < 1.1 * old for old in broken)
        if program is None or found.overdrive > 1 or stuck:
            return
        broken.append(excess)
        delta_v = found.levels @ np.diff(found.times) @ (problem.thrusts / problem.masses)
        close = program.miss < 3e-3 * delta_v + 1e-4 and program.room > -0.02
        settled = close and abs(cost - before) <= SETTLED * cost + 1e-9
        if excess < 1e-3 and (settled or done >= ROUNDS - 2):
            yield found


def switched(problem: Problem, throttles: Throttles, watch: Watch) -> Manoeuvre | None:
    """The first on-off form that costs little more than the throttles, or else the best after descent."""
    goal = throttles.propellant(problem).sum() * (1 + ACCEPTED_LOSS) + 1e-9

    def cost(schedule: Schedule) -> float:
        return float(schedule.manoeuvre(problem).propellant(problem).sum())

    tried, found = set(), []
    for draft in _drafts(problem, throttles):
        key = (*(arc[:3] for arc in draft.arcs), *draft.dumps)
        if key not in tried and (schedule := polished(problem, draft, watch)) is not None:
            if cost(schedule) <= goal:
                return schedule.manoeuvre(problem)
            found.append(schedule)
        tried.add(key)
    if not found:
        return None
    return improved(problem, min(found, key=cost), watch, goal).manoeuvre(problem)


def _drafts(problem: Problem, throttles: Throttles) -> Iterator[Schedule]:
    """On-off forms of the throttles, those with the fewest switches first."""
    pulse, burning = problem.min_pulse, throttles.levels.sum() * throttles.times[1] / problem.count
    forms = [(1.0, max(pulse / 2, 1e-3 * burning)), (1.0, 0.0), (0.3, 0.0), (0.0, 0.0)]
    for joining, shortest in [(1.0, pulse), *forms] if pulse else forms:
        draft = scheduled(problem, throttles, joining, shortest)
        yield draft._replace(dumps=np.where(draft.dumps > pulse / 2, np.maximum(draft.dumps, pulse), 0))
        if problem.mass_ratios is not None:
            yield balanced(problem, draft, throttles.propellant(problem))

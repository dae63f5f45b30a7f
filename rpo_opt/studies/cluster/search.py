"""Search a cluster's shifts, start and duration, for the least propellant or the longest coast."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.data import is_list
from rpo_opt.core.errors import InputError, as_known, located, shown, suggestion
from rpo_opt.core.options import Options, Progress
from rpo_opt.core.plan import Plan
from rpo_opt.core.units import DAY, to_si
from rpo_opt.missions.cluster.bounds import coast_time
from rpo_opt.missions.cluster.mission import MAX_COAST, MAX_ORBITS, MAX_TIME_SHIFT, Cluster
from rpo_opt.missions.cluster.outer import SearchSpace
from rpo_opt.missions.cluster.problem import Problem
from rpo_opt.missions.cluster.solve import checked_solver, prepare
from rpo_opt.planning import checked_options
from rpo_opt.solvers.evolution import Designs, Effort, Space, minimise
from rpo_opt.solvers.watch import Watch, watching

# Each objective, and the coast that it requires or looks for unless told.
OBJECTIVES = {"propellant": DAY, "coast": 365 * DAY}
POPULATION = 12
# The best estimates are solved until this many give a plan, or so many have been tried.
FINALISTS, ATTEMPTS = 2, 6
# The share of the time limit that the estimates may take.
ESTIMATING = 0.6

Range = Sequence[float | str] | None


def search_cluster(
    mission: Cluster,
    objective: str = "propellant",
    *,
    time_shift: Range = None,
    raan_shift: Range = None,
    start: Range = None,
    duration: Range = None,
    coast: float | str | None = None,
    evaluations: int = 120,
    solver: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Callable[[Progress], None] | None = None,
) -> Plan:
    """The best verified plan found within ranges given as (least, most). What has no range is left as it is.

    Differential evolution ranks choices by one coarse cone program and a coast from ideal terminal states.
    The best few, and the mission's own, are then solved in full. Nothing is proved.

    Args:
        mission: The cluster.
        objective: "propellant" spends the least that keeps the distance limits for `coast` afterwards.
            "coast" keeps them longest, up to `coast`, and then spends the least.
        time_shift: The range of each module's time shift, the payload's aside.
        raan_shift: The same for the shift of its node.
        start: The range of the wait before the manoeuvre.
        duration: The range of the manoeuvre's length.
        coast: A day by default, or a year for "coast". Ten years at most.
        evaluations: The most choices to estimate.
        solver: As in `solve`.
        time_limit: As in `solve`.
        seed: As in `solve`.
        progress: A function that is told the best propellant so far.

    Returns:
        A plan whose mission holds the chosen shifts, and a `duration` that includes the wait. Its `details`
            give the `start` and the `coast`, in s.

    Example:
        plan = rpo.search_cluster(mission, raan_shift=("-0.1 deg", "0.1 deg"), evaluations=24)
    """
    if not isinstance(mission, Cluster):
        raise InputError(f"expected a cluster mission, not {shown(mission)}. Read one with load(path).")
    if not isinstance(objective, str) or (objective := as_known(objective, OBJECTIVES)) not in OBJECTIVES:
        raise InputError(
            f"objective: {shown(objective)} is not available. {suggestion(objective, OBJECTIVES)}"
        )
    if not isinstance(evaluations, Integral) or int(evaluations) < 4:
        raise InputError(f"evaluations: give a whole number of 4 or more, not {shown(evaluations)}.")
    if progress is not None and not callable(progress):
        raise InputError(f"progress: expected a function or None, not {shown(progress)}.")
    choices = SearchSpace(mission, _horizon(mission, objective, coast))
    space = choices.space(
        _ranges(mission, time_shift=time_shift, raan_shift=raan_shift, start=start, duration=duration)
    )
    options = checked_options(Options.method, solver, Options.gap, time_limit, seed)
    options = replace(options, solver=checked_solver(options.solver), progress=progress)
    prepare(problem := Problem.of(mission))
    coast_time(mission, np.column_stack([problem.states, problem.masses]), 1.0)
    with watching(options) as watch:
        plan = _search(choices, space, objective == "coast", int(evaluations), watch)
        return plan.model_copy(update={"solve_time": watch.elapsed})


def _horizon(mission: Cluster, objective: str, coast: float | str | None) -> float:
    if objective == "coast" and not (mission.min_distance or mission.max_distance):
        raise InputError("objective: no coast ends without a limit. Give min_distance or max_distance.")
    with located("coast"):
        seconds = OBJECTIVES[objective] if coast is None else to_si(coast, "time")
        if not 1 <= seconds <= MAX_COAST:
            raise InputError(f"give 1 s to {MAX_COAST / DAY:g} d, not {seconds:g} s.")
    return seconds


def _ranges(mission: Cluster, **given: Range) -> dict[str, tuple[float, float]]:
    longest = MAX_ORBITS * min(module.orbit.period for module in mission.vehicles)
    allowed = {
        "time_shift": (-MAX_TIME_SHIFT, MAX_TIME_SHIFT),
        "raan_shift": (-math.pi, math.pi),
        "start": (0.0, longest),
        "duration": (max(1.0, mission.min_pulse or 0.0), longest),
    }
    ranges = {}
    for key, ends in given.items():
        if ends is None:
            continue
        dimension, unit = ("angle", "rad") if key == "raan_shift" else ("time", "s")
        with located(key):
            if len(values := [to_si(end, dimension) for end in ends] if is_list(ends) else []) != 2:
                raise InputError(f"expected two values, not {shown(ends)}. Write (least, most).")
            low, high = allowed[key]
            if not low <= values[0] <= values[1] <= high:
                raise InputError(f"give (least, most) from {low:g} to {high:g} {unit}.")
        ranges[key] = (values[0], values[1])
    if not ranges:
        raise InputError(f"there is nothing to search. Give a range for any of {', '.join(given)}.")
    if ranges.get("start", (0, 0))[1] + ranges.get("duration", (0, mission.duration))[1] > longest:
        raise InputError(f"start and duration may add up to {longest:.6g} s at most. Narrow one of them.")
    return ranges


def _search(choices: SearchSpace, space: Space, longest: bool, evaluations: int, watch: Watch) -> Plan:
    """Evolve on estimates; then solve the best few, and the mission's own choice if it lies in range."""
    heaviest = sum(module.mass for module in choices.mission.vehicles)

    def evaluate(designs: Designs) -> tuple[Floats, Floats]:
        used, coasts = np.array([choices.estimate(row, watch.solver) for row in designs.reals]).T
        # Propellant counts for less than a second of coast, and so only breaks ties.
        costs = used / heaviest - coasts if longest else used
        return costs, np.zeros(len(used)) if longest else 1 - coasts / choices.horizon

    seeds = space.designs(reals=choices.seeds())
    own = seeds.reals[0]
    effort = Effort(min(POPULATION, evaluations), evaluations, evaluations, evaluations, batch=1)
    with watch.muted(), watch.share(ESTIMATING * watch.remaining):
        found = minimise(space, evaluate, watch, effort=effort, seeds=seeds, polished=0)
    solved: list[tuple[Plan, float, float]] = []

    def attempt(choice: Floats) -> None:
        with watch.muted():
            result = None if watch.stopped else choices.plan(choice, watch)
        if result and (longest or result[1] >= choices.horizon):
            solved.append((*result, float(choice[0])))
            solved.sort(key=lambda each: (-each[1], each[0].objective))
            watch.report(solved[0][0].objective or 0.0, -math.inf)

    tried = []
    for choice in found.designs.reals[np.isfinite(found.costs)][:ATTEMPTS]:
        if len(solved) < FINALISTS:
            attempt(choice)
            tried.append(choice.tolist())
    if (own == choices.own()).all() and own.tolist() not in tried:
        attempt(own)
    note = f" {watch.reason}" if watch.stopped else " The time limit cut the search short." * found.stopped
    if not solved:
        needs = "gives a plan" if longest else f"gives a plan and then {choices.horizon / DAY:.4g} d of coast"
        message = f"None of {found.evaluations} choices {needs}.{note or ' Widen the ranges.'}"
        return Plan(mission=choices.mission, status="no_solution", method="search", message=message)
    plan, lasts, start = solved[0]
    message = (
        f"Best of {found.evaluations} choices: wait {start:.0f} s, manoeuvre, then coast within the distance "
        f"limits for {'at least ' * (lasts >= choices.horizon)}{lasts / DAY:.4g} d.{note}"
    )
    details = {"start": start, "coast": lasts}
    return plan.model_copy(update={"method": "search", "message": message, "details": details})

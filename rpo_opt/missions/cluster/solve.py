"""Solve a cluster mission by the method that the options name."""

import math

import numpy as np

from rpo_opt.core.errors import InputError, shown, suggestion
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.missions.cluster import direct
from rpo_opt.missions.cluster.coasting import coast
from rpo_opt.missions.cluster.diagnosis import diagnose, unequal_masses
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.motion import fly_spans
from rpo_opt.missions.cluster.plans import plan_of
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.solvers.backends.cones import HAVE_ECOS
from rpo_opt.solvers.watch import Watch, watching

SOLVERS = ("ecos", "clarabel")
# The replay of one module through one orbit of a manoeuvre. A compiled coast is some 200 times as fast.
SECONDS_AN_ORBIT = 0.015
# The checks of the distance between two modules.
SECONDS_A_PAIR = 0.012


def solve(mission: Cluster, options: Options) -> Plan:
    """The plan, or else what would be enough for one."""
    method, problem = options.method_among(mission.methods), Problem.of(mission)
    solver = checked_solver(options.solver)
    prepare(problem)
    coast(mission, tuple(map(tuple, np.column_stack([problem.states, problem.masses]).tolist())), 1.0)
    if method == "indirect":
        from rpo_opt.missions.cluster import indirect

        indirect.prepare(problem)
    with watching(options) as watch:
        watch.solver = solver
        if proof := unequal_masses(mission):
            plan = Plan(mission=mission, status="infeasible", method=method, message=proof)
        else:
            # The replay and the coast follow the search, within the same time limit.
            with watch.share(max(watch.remaining - _replay_seconds(mission), watch.remaining / 2)):
                plan = _searched(mission, method, watch)
        return plan.model_copy(update={"solve_time": watch.elapsed})


def _searched(mission: Cluster, method: str, watch: Watch) -> Plan:
    if (manoeuvre := direct.solve(problem := Problem.of(mission), watch)) is None:
        message = f"No plan was found. {watch.reason}" if watch.stopped else diagnose(mission, watch)
        return Plan(mission=mission, status="no_solution", method=method, message=message)
    plan = plan_of(mission, manoeuvre)
    watch.report(manoeuvre.propellant(problem).sum(), -math.inf)
    return _refined(mission, plan, manoeuvre, watch) if method == "indirect" else plan


def _replay_seconds(mission: Cluster) -> float:
    """About how much longer than a second the replay will take."""
    orbits = sum(
        (mission.duration + mission.coast / 200) / module.orbit.period for module in mission.vehicles
    )
    return max(SECONDS_AN_ORBIT * orbits + SECONDS_A_PAIR * math.comb(len(mission.vehicles), 2) - 1, 0.0)


def checked_solver(solver: str | None) -> str | None:
    """The cone solver's name in small letters, if it can be used."""
    name = solver if solver is None else solver.lower()
    if name not in (None, *SOLVERS):
        raise InputError(f"solver: {shown(solver)} cannot solve a cluster. {suggestion(name, SOLVERS)}")
    if name == "ecos" and not HAVE_ECOS:
        raise InputError('solver: "ecos" is not installed. Use "clarabel", or run: pip install ecos')
    return name


def prepare(problem: Problem) -> None:
    """Compile or load the integrator, so that no solve's time limit pays for it."""
    fly_spans(problem, np.array([0.0, 1.0]), np.zeros((problem.count, 1, 3)), np.zeros((problem.count, 1)))


def _refined(mission: Cluster, plan: Plan, manoeuvre: Manoeuvre, watch: Watch) -> Plan:
    """The indirect method's plan if it passes its replay, or else the direct one with the reason."""
    from rpo_opt.missions.cluster.indirect import refine

    if (extremal := refine(Problem.of(mission), manoeuvre, watch)) is None:
        reason = watch.reason if watch.stopped else "The indirect method found no extremal."
    else:
        refined = plan_of(mission, extremal, "indirect")
        if not (broken := [check.name for check in refined.verify().checks if not check.ok]):
            return refined.model_copy(update={"message": f"The direct method uses {plan.objective:.6g} kg."})
        reason = f"The indirect method's extremal fails the check of {', '.join(broken)}."
    return plan.model_copy(update={"message": f"{reason} This is the direct method's plan."})

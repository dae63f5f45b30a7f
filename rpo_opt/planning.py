"""Solve a mission or a model."""

import math
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from numbers import Integral
from typing import Any

from rpo_opt.core.errors import InputError, folded, located, shown
from rpo_opt.core.kinds import has_part, part
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Options, Progress
from rpo_opt.core.plan import Plan, enforced, withdrawn
from rpo_opt.core.units import to_si

MAX_SEED = 2**31 - 1
# The methods that hand a whole model to the named solver.
MODEL_METHODS = ("big-m", "routing")


def solve(
    mission_or_model: Mission | Any,
    *,
    method: str = Options.method,
    solver: str | None = None,
    gap: float = Options.gap,
    time_limit: float | None = None,
    seed: int = Options.seed,
    progress: bool | Callable[[Progress], None] | None = False,
    solver_options: Mapping[str, Any] | None = None,
) -> Plan:
    """Find the best plan for a mission, or a model from its `to_pyomo()` or `to_cvxpy()`, and replay it.

    Args:
        mission_or_model: What to solve. A model starts from any values that its variables hold.
        method: One of `mission.methods`. "auto" picks one that suits the solver.
        solver: The solver's name, such as "highs" or "scip". By default, the method's own.
        gap: Stop once the plan is proved to be within this fraction of the optimum.
        time_limit: Stop with the best plan so far, as Ctrl-C does. In seconds or with a unit: None for the
            default of 300 s, and `math.inf` for no limit.
        seed: The seed of the search.
        progress: True for a display on standard error, or a function that takes a `Progress`.
        solver_options: The solver's own, such as {"mip_max_nodes": 1000} for HiGHS. A mission is then solved
            through its model.

    Returns:
        The plan. Finding none is no error: see its `status` and `message`.

    Example:
        plan = rpo.solve(rpo.load("models/inspection_one.toml"), time_limit="1 min")
    """
    if not is_cvxpy(mission_or_model):
        check_subject(mission_or_model)
    options = checked_options(method, solver, gap, time_limit, seed, solver_options)
    with _listener(progress, getattr(mission_or_model, "objective_unit", "")) as listener:
        plan = unreplayed(mission_or_model, replace(options, progress=listener))
        return replayed(plan) if plan.found else plan


def replan(plan: Plan, clients: Any = None, *, time: float | str, states: Any = None) -> Mission:
    """The mission that is left at `time` while a plan is being flown. Give it to `solve`.

    For a tour, `states` maps the names of vehicles and drifting targets to [x, y, z, vx, vy, vz], measured
    before any impulse at `time`; a body that is left out is where the plan has it. The new tour counts its
    times from the first grid time at or after `time`. For a GEO campaign, `clients` are the newcomers.

    Example:
        rest = rpo.solve(rpo.replan(plan, time="20 min", states={"inspector": [3, -250, 1, 0, 0.1, 0]}))
    """
    if not isinstance(plan, Plan) or not has_part(kind := plan.mission.kind, "replan"):
        raise InputError(
            'replan takes the plan of a mission of kind "tour" or "geo_servicing". Solve one first.'
        )
    if (states if kind == "geo_servicing" else clients) is not None:
        raise InputError(
            "clients are for a GEO campaign, and states for a tour. Give only the one that fits."
        )
    if kind == "geo_servicing" and clients is None:
        raise InputError("clients: a campaign is planned afresh for new clients. Give them, or [] for none.")
    rest: Mission = part(kind, "replan")(plan, states if clients is None else clients, time=time)
    return rest


def unreplayed(subject: Mission | Any, options: Options) -> Plan:
    """The plan that the planner claims. It is no success until it has passed `replayed`."""
    if options.solver_options:
        options = _for_one_solver(subject, options)
    if isinstance(subject, Mission):
        plan: Plan = part(subject.kind, "solve")(subject, options)
        return plan
    if is_cvxpy(subject):
        from rpo_opt.solvers.models.cvxpy_reading import solve_problem

        return solve_problem(subject, options)
    from rpo_opt.solvers.models.origin import solve_model

    return solve_model(subject, options)


def check_subject(subject: object) -> None:
    """Refuse what is neither a mission nor a model."""
    if not isinstance(subject, Mission) and not is_pyomo(subject):
        raise InputError(
            f"expected a mission or a Pyomo model, not {shown(subject)}. Read a mission file with load(path)."
        )


def is_pyomo(subject: object) -> bool:
    """Whether this is a Pyomo model. It is known by its methods, so that the test does not import Pyomo."""
    return hasattr(subject, "component_data_objects")


def is_cvxpy(subject: object) -> bool:
    """The same for a CVXPY problem."""
    return hasattr(subject, "get_problem_data")


def checked_options(
    method: object,
    solver: object,
    gap: object,
    time_limit: object,
    seed: object,
    solver_options: object = None,
) -> Options:
    """The arguments of `solve` as options. A bad one is refused by name."""
    if not isinstance(method, str):
        raise InputError(f'method: expected a name such as "auto", not {shown(method)}.')
    if not isinstance(solver, str | None):
        raise InputError(f'solver: expected a name such as "highs", not {shown(solver)}.')
    with located("gap"):
        fraction = to_si(gap, "pure number")
        if not 0 <= fraction < 1:
            raise InputError(f"must be at least 0 and less than 1, not {fraction:g}. For 1%, write 0.01.")
    return Options(
        folded(method).replace(" ", "-"),
        solver and folded(solver).replace(" ", "_"),
        fraction,
        _seconds(time_limit),
        count("seed", seed, 0, MAX_SEED),
        None,
        _named_values(solver_options),
    )


def _named_values(given: object) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name.strip() for name in given):
        raise InputError(
            f'solver_options: expected names and values, such as {{"presolve": "off"}}, not {shown(given)}.'
        )
    # The solvers' bindings take no NumPy scalars.
    return {name: value.item() if hasattr(value, "item") else value for name, value in given.items()}


def _for_one_solver(subject: Mission | Any, options: Options) -> Options:
    """Options that name a solver, and a method that gives it a model, so that its own options count."""
    from rpo_opt.solvers.backends.choice import check_solver_options

    if isinstance(subject, Mission):
        method = next((each for each in subject.methods if each in MODEL_METHODS), None)
        if method is None:
            raise InputError(
                f'solver_options: a mission of kind "{subject.kind}" takes none. Leave them out.'
            )
        if options.method != "auto" and options.method_among(subject.methods) != method:
            raise InputError(f'solver_options: the method "{options.method}" takes none. Use "{method}".')
        options = replace(options, method=method)
    options = replace(options, solver=options.solver or "highs")
    check_solver_options(options)
    return options


def _seconds(time_limit: object) -> float:
    if time_limit is None:
        return Options.time_limit
    if isinstance(time_limit, float) and time_limit == math.inf:
        return math.inf
    with located("time_limit"):
        seconds = to_si(time_limit, "time")
        if seconds <= 0:
            raise InputError(f"must be greater than zero, not {seconds:g}. For no limit, give inf.")
    return seconds


def _listener(progress: object, unit: str) -> AbstractContextManager[Callable[[Progress], None] | None]:
    if progress is True:
        from rpo_opt.io.progress import progress_display

        return progress_display(unit)
    if progress is False or progress is None:
        return nullcontext()
    if callable(progress):
        return nullcontext(progress)
    raise InputError(f"progress: expected True, False or a function, not {shown(progress)}.")


def replayed(plan: Plan) -> Plan:
    """The finished plan if it passes its replay; otherwise no plan, and the reason."""
    start = time.perf_counter()
    if has_part(plan.mission.kind, "finish"):
        plan = part(plan.mission.kind, "finish")(plan.mission, plan)
    if plan.found and not (verdict := enforced(plan)):
        failures = "; ".join(f"{check.name} ({check.detail})" for check in verdict.failures)
        plan = withdrawn(plan, f"The solver's plan failed its replay: {failures}. {plan.message}".strip())
    return plan.model_copy(update={"solve_time": plan.solve_time + time.perf_counter() - start})


def count(key: str, value: object, least: int, most: int) -> int:
    """A whole number within limits, such as a seed or a number of runs."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{key}: must be a whole number from {least} to {most}, not {shown(value)}.")
    return int(value)

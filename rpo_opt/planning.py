"""Solve a mission or a model."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from numbers import Integral
from typing import Any

from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.core.kinds import has_part, part
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Options, Progress
from rpo_opt.core.plan import Plan
from rpo_opt.core.units import to_si

MAX_SEED = 2**31 - 1


def solve(
    mission_or_model: Mission | Any,
    *,
    method: str = Options.method,
    solver: str | None = None,
    gap: float = Options.gap,
    time_limit: float | None = None,
    seed: int = Options.seed,
    progress: bool | Callable[[Progress], None] | None = False,
) -> Plan:
    """Find the best plan for a mission, or a model from its `to_pyomo()` or `to_cvxpy()`, and replay it.

    The search stops within the relative `gap` of the optimum, on Ctrl-C, or after `time_limit` seconds
    (None for the default of 300, `math.inf` for no limit). `progress` is True for a display on standard
    error, or a function that takes a `Progress`. Finding no plan is no error: see `status` and `message`.
    """
    if not _is_cvxpy(mission_or_model):
        check_subject(mission_or_model)
    options = checked_options(method, solver, gap, time_limit, seed)
    with _listener(progress, getattr(mission_or_model, "objective_unit", "")) as listener:
        plan = unreplayed(mission_or_model, replace(options, progress=listener))
        return replayed(plan) if plan.found else plan


def unreplayed(subject: Mission | Any, options: Options) -> Plan:
    """The plan that the planner claims. It is no success until it has passed `replayed`."""
    if isinstance(subject, Mission):
        plan: Plan = part(subject.kind, "solve")(subject, options)
        return plan
    if _is_cvxpy(subject):
        from rpo_opt.solvers.models.cvxpy_reading import solve_problem

        return solve_problem(subject, options)
    from rpo_opt.solvers.models.origin import solve_model

    return solve_model(subject, options)


def check_subject(subject: object) -> None:
    """Refuse what is neither a mission nor a model."""
    # A Pyomo model is known by its methods, so that the test does not import Pyomo.
    if not isinstance(subject, Mission) and not hasattr(subject, "component_data_objects"):
        raise InputError(
            f"expected a mission or a Pyomo model, not {shown(subject)}. Read a mission file with load(path)."
        )


def _is_cvxpy(subject: object) -> bool:
    return hasattr(subject, "get_problem_data")


def checked_options(method: object, solver: object, gap: object, time_limit: object, seed: object) -> Options:
    """The arguments of `solve` as options. A bad one is refused by name."""
    if not isinstance(method, str):
        raise InputError(f'method: expected a name such as "auto", not {shown(method)}.')
    if not isinstance(solver, str | None):
        raise InputError(f'solver: expected a name such as "highs", not {shown(solver)}.')
    with located("gap"):
        fraction = to_si(gap, "pure number")
        if not 0 <= fraction < 1:
            raise InputError(f"must be at least 0 and less than 1, not {fraction:g}. For 1%, write 0.01.")
    return Options(method, solver, fraction, _seconds(time_limit), count("seed", seed, 0, MAX_SEED))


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
    verdict = plan.verify() if plan.found else None
    changes: dict[str, object] = {"solve_time": plan.solve_time + time.perf_counter() - start}
    if verdict is not None and not verdict.ok:
        failures = "; ".join(f"{check.name} ({check.detail})" for check in verdict.failures)
        message = f"The solver's plan failed its replay: {failures}."
        changes |= {
            "status": "no_solution",
            "objective": None,
            "vehicles": (),
            "truth": None,
            "message": message,
        }
    return plan.model_copy(update=changes)


def count(key: str, value: object, least: int, most: int) -> int:
    """A whole number within limits, such as a seed or a number of runs."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{key}: must be a whole number from {least} to {most}, not {shown(value)}.")
    return int(value)

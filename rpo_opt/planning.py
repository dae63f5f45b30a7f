"""Solve or export a mission or a model."""

import time
from typing import Any

from rpo_opt.core.files import PathLike
from rpo_opt.core.mission import Mission
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan


def solve(
    mission_or_model: Any,
    *,
    method: str = "auto",
    solver: str | None = None,
    gap: float = Options.gap,
    time_limit: float | None = None,
    seed: int = 0,
    progress: Any = False,
) -> Plan:
    """Find a plan, and replay it."""
    limit = Options.time_limit if time_limit is None else time_limit
    options = Options(method, solver, gap, limit, seed, progress if callable(progress) else None)
    if isinstance(mission_or_model, Mission):
        return _replayed(mission_or_model._solve(options))
    from rpo_opt.solvers.origin import solve_model

    return _replayed(solve_model(mission_or_model, options))


def export(mission_or_model: Any, path: PathLike) -> None:
    """Write the model as an .lp or .mps file."""
    from rpo_opt.solvers.export import write_model

    write_model(
        mission_or_model.to_pyomo() if isinstance(mission_or_model, Mission) else mission_or_model, path
    )


def _replayed(plan: Plan) -> Plan:
    if not plan.found:
        return plan
    start = time.perf_counter()
    verdict = plan.verify()
    changes: dict[str, object] = {"solve_time": plan.solve_time + time.perf_counter() - start}
    if not verdict.ok:
        failures = "; ".join(f"{check.name} ({check.detail})" for check in verdict.failures)
        message = f"The solver's plan failed its replay: {failures}."
        changes |= {"status": "no_solution", "objective": None, "vehicles": (), "message": message}
    return plan.model_copy(update=changes)

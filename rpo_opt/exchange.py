"""Hand a model to an outside solver, and take its solution back."""

import inspect
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import chain
from pathlib import Path
from typing import Any

from rpo_opt.core.errors import InputError, check_switch, located, warn
from rpo_opt.core.files import PathLike, as_path, check_output
from rpo_opt.core.mission import Mission
from rpo_opt.core.plan import Plan
from rpo_opt.core.units import to_si
from rpo_opt.planning import check_subject, replayed, solve

MODEL_FORMATS = (".lp", ".mps")
# Below this, a solver's own tolerances outweigh the polyhedron's error.
LEAST_ERROR = 1e-6
START_SECONDS = 60.0


def export(
    mission_or_model: Mission | Any,
    path: PathLike,
    *,
    strong: bool = True,
    polyhedral: float | None = None,
    start: bool = False,
) -> None:
    """Write a mission's model, or your own, as an .lp or .mps file.

    `strong=False` writes a mission's plain model. `polyhedral` replaces each cone by linear rows just inside
    it, with at most this relative error. `start` also writes a MIP start: NAME.start.sol for NAME.lp.

    Example:
        rpo.export(mission, "tour.mps", start=True)
    """
    check_subject(mission_or_model)
    _check_switches(mission_or_model, strong=strong, start=start)
    error = None if polyhedral is None else _error(polyhedral)
    check_output(path, MODEL_FORMATS)
    if start:
        check_output(start_path(path), (".sol",))
    from rpo_opt.solvers.models.export import Start, write_model
    from rpo_opt.solvers.models.file_values import start_columns
    from rpo_opt.solvers.program.polyhedron import replace_cones

    if isinstance(mission_or_model, Mission):
        model = mission_or_model.to_pyomo() if strong else _plain_model(mission_or_model)
        if start:
            _find_start(mission_or_model, model, strong)
    else:
        model = mission_or_model if error is None else mission_or_model.clone()
    with _audited(mission_or_model, model) as notes:
        for note in notes:
            warn(note)
        if error is not None:
            replace_cones(model, error)
            notes += polyhedral_notes(error)
        write_model(model, path, notes, Start(start_path(path), *start_columns(model)) if start else None)


def load_solution(mission_or_model: Mission | Any, path: PathLike) -> Plan:
    """Read an outside solver's solution of an exported model as a plan, and replay it.

    The status is "feasible", or else "no_solution" with the reason in `message`.

    Example:
        plan = rpo.load_solution(mission, "tour.sol")
    """
    check_subject(mission_or_model)
    from rpo_opt.io.solutions import read_solution
    from rpo_opt.solvers.models.file_values import imported_plan

    file = as_path(path)
    with located(path):
        values, sparse, numbered = read_solution(file)
    model = _plain_model(mission_or_model) if isinstance(mission_or_model, Mission) else mission_or_model
    with located(path), _audited(mission_or_model, model) as notes:
        readings = _by_name(mission_or_model, model, values) if values and numbered else [values]
        for reading in readings:
            if (plan := imported_plan(model, reading, sparse)).found:
                break
    plan = plan.model_copy(update={"message": " ".join([plan.message, *notes])})
    return replayed(plan) if plan.found else plan


def _audited(subject: Mission | Any, model: Any) -> AbstractContextManager[list[str]]:
    """The model without any strengthening that edits have made wrong. A mission's own has no edits."""
    from rpo_opt.solvers.models.edits import soundly

    return nullcontext([]) if isinstance(subject, Mission) else soundly(model)


def _by_name(subject: Mission | Any, model: Any, values: dict[str, float]) -> Iterator[dict[str, float]]:
    """A solution without names, read in the order of each file that `export` writes with so many columns."""
    from rpo_opt.solvers.models.export import column_order

    strong = isinstance(subject, Mission) and _has_strong_model(subject)
    matched = False
    for each in chain([model], (subject.to_pyomo() for _ in range(strong))):
        for names in (column_order(each, suffix) for suffix in MODEL_FORMATS):
            if len(names) == len(values):
                matched = True
                yield dict(zip(names, values.values(), strict=True))
    if not matched:
        raise InputError(
            f"the file has no names, and its {len(values)} columns are not this model's. "
            "For a polyhedral or edited file, write the solution with names: glpsol -o FILE."
        )


def start_path(path: PathLike) -> Path:
    """Where a model file's start goes. Solvers write their answers to NAME.sol, so not there."""
    return as_path(path).with_suffix(".start.sol")


def polyhedral_notes(error: float) -> list[str]:
    """What a polyhedral file means."""
    return [
        f"Each cone is replaced by a polyhedron inside it, with a relative error of at most {error:g}.",
        "A solution of this file is a true one; a bound or proof of infeasibility holds for the file alone.",
    ]


def _check_switches(subject: object, **switches: object) -> None:
    for name, value in switches.items():
        check_switch(name, value)
    if not switches["strong"] and not isinstance(subject, Mission):
        raise InputError("strong: a model is written as it stands. Build it with to_pyomo(strong=False).")


def _error(polyhedral: object) -> float:
    with located("polyhedral"):
        error = to_si(polyhedral, "pure number")
        if not LEAST_ERROR <= error < 1:
            raise InputError(
                f"must be at least {LEAST_ERROR:g} and less than 1, not {error:g}. For 0.1%, write 0.001."
            )
    return error


def _has_strong_model(mission: Mission) -> bool:
    return "strong" in inspect.signature(mission.to_pyomo).parameters


def _plain_model(mission: Mission) -> Any:
    return mission.to_pyomo(**({"strong": False} if _has_strong_model(mission) else {}))


def _find_start(mission: Mission, model: Any, strong: bool) -> None:
    """Leave a plan in the model's variables: their own, the strong model's, or one solved for."""
    from rpo_opt.solvers.models.file_values import copy_values, holds_start

    if not strong and not holds_start(model) and _has_strong_model(mission):
        copy_values(mission.to_pyomo(), model)
    if not holds_start(model) and not (plan := solve(model, time_limit=START_SECONDS)).found:
        raise InputError(f"start: no plan was found to start from. {plan.message} Export without a start.")

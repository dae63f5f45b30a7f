"""A model's values on their way to an outside solver as a start, and back as a solution."""

import re
from typing import Any

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Plan
from rpo_opt.solvers.backends.highs import repaired
from rpo_opt.solvers.backends.milp import Solution
from rpo_opt.solvers.models.export import CONSTANT, file_names
from rpo_opt.solvers.models.origin import Origin
from rpo_opt.solvers.program.matrices import Program, extract
from rpo_opt.solvers.program.polyhedron import PREFIX
from rpo_opt.solvers.watch import Watch

METHOD = "import"
INTEGER_TOLERANCE = 1e-4
# Solvers hold x² ≤ t² to 1e-6, which at t = 0 leaves x free to 1e-3.
REACH = 2e-3

# Columns that an export adds: to stand in for cones, and to carry constants. They follow from the rest.
_AUXILIARY = re.compile(rf"{PREFIX}|{CONSTANT}$")
_MEND = "Give the mission that was exported or, if you edited its model, give load_solution() that model."


def holds_start(model: Any) -> bool:
    """Whether the variables hold enough to complete a solution from."""
    return _is_start(extract(model))


def copy_values(source: Any, target: Any) -> None:
    """Give a model's variables the values of their namesakes in another."""
    values = {name: item.value for item, name in file_names(source).items() if item.is_variable_type()}
    for item, name in file_names(target).items():
        if item.is_variable_type() and not item.fixed:
            item.set_value(values.get(name), skip_validation=True)


def start_columns(model: Any) -> tuple[dict[str, float], float]:
    """The solution nearest to the variables' values, by column name, and its objective."""
    program, names = extract(model), file_names(model)
    if not _is_start(program):
        raise InputError("start: the model's variables hold no solution. Call solve(model) first.")
    values = repaired(program, program.values(), np.inf)
    if values is None:
        raise InputError(
            "start: the model has no solution with the integer values that its variables hold. Call "
            "solve(model) after editing it; for a polyhedral file, allow a smaller error."
        )
    columns = dict(zip((names[variable] for variable in program.variables), values.tolist(), strict=True))
    return columns, program.sense * program.objective(values)


def imported_plan(model: Any, columns: dict[str, float] | None, sparse: bool) -> Plan:
    """The plan for a file's columns, not yet replayed. The model's variables are left with its values."""
    origin, watch = Origin.of(model), Watch(Options())
    if columns is None:
        solution = Solution(message="The solver wrote no solution to the file.")
    else:
        solution = _load(model, columns, sparse)
    return origin.plan(model, solution, watch).model_copy(update={"method": METHOD, "bound": None})


def _load(model: Any, columns: dict[str, float], sparse: bool) -> Solution:
    program, names = extract(model), file_names(model)
    known = {name for item, name in names.items() if item.is_variable_type()}
    if strange := [name for name in columns if name not in known and not _AUXILIARY.match(name)]:
        raise InputError(f"{shown(strange[0])} is no variable of this mission's model. {_MEND}")
    order = [names[variable] for variable in program.variables]
    missing = [name for name in order if name not in columns]
    if missing and not sparse:
        raise InputError(f"{shown(missing[0])} has no value: the file is cut short, or another's. {_MEND}")
    solution = _solution(program, np.array([columns.get(name, 0.0) for name in order]), order)
    if solution.values is not None:
        program.load(solution.values)
    return solution


def _is_start(program: Program) -> bool:
    known = ~np.isnan(program.values())
    return bool(known.any() and known[program.integer].all())


def _solution(program: Program, point: Floats, names: list[str]) -> Solution:
    fractions = np.where(program.integer, abs(point - point.round()), 0.0)
    if fractions[worst := int(fractions.argmax())] > INTEGER_TOLERANCE:
        return Solution(message=f"The file gives {names[worst]} the value {point[worst]:g}, not an integer.")
    values = repaired(program, point, REACH)
    if values is None:
        return Solution(
            message="The file's values break the model's constraints by more than rounding explains. "
            "Check that it was solved for this mission, as it now stands."
        )
    objective = program.objective(values)
    return Solution(values, objective, message="Read from a solver's file, which proves no bound.")

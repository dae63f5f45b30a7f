"""Replace a model's cones by polyhedra just inside them, after Ben-Tal and Nemirovski (2001)."""

import math
from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from rpo_opt.core.errors import InputError
from rpo_opt.solvers.program.matrices import extract

PREFIX = "polyhedral_"


def replace_cones(model: Any, error: float) -> None:
    """Turn each cone ‖x‖ ≤ t into linear rows that imply it, and that allow (1 + error) ‖x‖ ≤ t."""
    program = extract(model)
    if any(component.local_name.startswith(PREFIX) for component in model.component_objects()):
        raise InputError(f'names that begin with "{PREFIX}" are kept for the polyhedra. Rename yours.')
    model.polyhedral_part = pyo.VarList(domain=pyo.NonNegativeReals)
    model.polyhedral_row = pyo.ConstraintList()
    for cone in program.cones:
        cone.row.deactivate()
        terms = [*(program.variables[column] for column in cone.columns), 1.0]
        limit, *parts = (
            sum(factor * term for factor, term in zip(row, terms, strict=True) if factor)
            for row in cone.table.tolist()
        )
        folds = _folds(error, depth=(len(parts) - 1).bit_length())
        model.polyhedral_row.add(_length(model, parts, folds) <= limit)


def _folds(error: float, depth: int) -> int:
    """The fewest folds for which pairs nested this deep stay within the error."""
    folds = 1
    while math.cos(math.pi / 2 ** (folds + 1)) ** -depth > 1 + error:
        folds += 1
    return folds


def _length(model: Any, parts: Sequence[Any], folds: int) -> Any:
    """An expression that cannot be less than ‖parts‖, and need be only a little more."""
    if len(parts) <= 1:
        return _above_size(model, sum(parts))
    half = len(parts) // 2
    along, across = _length(model, parts[:half], folds), _length(model, parts[half:], folds)
    # Each turn and reflection halves the angle within which the point lies from the first axis.
    for fold in range(1, folds + 1):
        angle = math.pi / 2 ** (fold + 1)
        cos, sin = math.cos(angle), math.sin(angle)
        turned = model.polyhedral_part.add()
        model.polyhedral_row.add(turned == cos * along + sin * across)
        if fold < folds:
            across = _above_size(model, cos * across - sin * along)
        along = turned
    return along / cos


def _above_size(model: Any, expression: Any) -> Any:
    size = model.polyhedral_part.add()
    model.polyhedral_row.add(size >= expression)
    model.polyhedral_row.add(size >= -expression)
    return size

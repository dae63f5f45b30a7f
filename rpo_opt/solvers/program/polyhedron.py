"""Linear rows in place of cones: the Ben-Tal–Nemirovski lifted polyhedron, and tangent cuts.

The polyhedron around a cone gives bounds. Shrunk until it lies inside the cone, it gives true solutions.
"""

import math
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import block_diag, csr_array, hstack, vstack

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.solvers.program.matrices import NOISE, Cone, Program, extract

# What the names of the variables and rows that replace a model's cones begin with.
PREFIX = "polyhedral_"


def folds_for(error: float, size: int) -> int:
    """The fewest folds with which |u| ≤ (1 + error) t in the polyhedron, for `size` entries in u."""
    angle = math.acos((1 + error) ** (-1 / max(size - 1, 1)))
    return max(math.ceil(math.log2(math.pi / angle)) - 2, 0)


def relaxed(program: Program, error: float) -> Program:
    """The program with a polyhedron around each cone. Its new columns come last."""
    if not program.cones:
        return program
    sizes = [len(cone.table) - 1 for cone in program.cones]
    blocks = [_template(size, folds_for(error, size)) for size in sizes]
    old = csr_array(block_diag([block[0] for block in blocks]))
    new = csr_array(block_diag([block[1] for block in blocks]))
    cones, constants = program.cone_rows()
    extra = new.shape[1]
    matrix = vstack(
        [hstack([program.matrix, csr_array((program.matrix.shape[0], extra))]), hstack([old @ cones, new])]
    )
    return replace(
        program,
        cost=np.append(program.cost, np.zeros(extra)),
        matrix=csr_array(matrix),
        row_bounds=np.vstack([program.row_bounds, _at_least(-(old @ constants))]),
        column_bounds=np.vstack([program.column_bounds, _at_least(np.zeros(extra))]),
        integer=np.append(program.integer, np.zeros(extra, bool)),
        cones=[],
    )


def replace_cones(model: Any, error: float) -> None:
    """Turn each cone ‖u‖ ≤ t of a Pyomo model into rows that imply it, and allow (1 + error) ‖u‖ ≤ t."""
    program = extract(model)
    if any(component.local_name.startswith(PREFIX) for component in model.component_objects()):
        raise InputError(f'names that begin with "{PREFIX}" are kept for the polyhedra. Rename yours.')
    model.polyhedral_part = pyo.VarList(domain=pyo.NonNegativeReals)
    model.polyhedral_row = pyo.ConstraintList()
    for cone in program.cones:
        cone.row.deactivate()
        size = len(cone.table) - 1
        folds = folds_for(error, size)
        old, new = _template(size, folds)
        # Each of the size − 1 pairs may understate its length by the cosine of the last wedge's angle.
        shrunk = np.vstack(
            [cone.table[0] * math.cos(math.pi / 2 ** (folds + 2)) ** (size - 1), cone.table[1:]]
        )
        terms = [program.variables[column] for column in cone.columns]
        terms += [1.0, *(model.polyhedral_part.add() for _ in range(new.shape[1]))]
        for row in np.hstack([old @ shrunk, new.toarray()]).tolist():
            pairs = zip(row, terms, strict=True)
            model.polyhedral_row.add(sum(factor * term for factor, term in pairs if abs(factor) > NOISE) >= 0)


def with_cuts(master: Program, cuts: list[tuple[Cone, Floats]]) -> Program:
    """The program with a tangent row for each cone and direction."""
    matrix, bounds = master.tangent_rows(cuts)
    return replace(
        master,
        matrix=csr_array(vstack([master.matrix, matrix])),
        row_bounds=np.vstack([master.row_bounds, bounds]),
    )


@cache
def _template(size: int, folds: int) -> tuple[csr_array, csr_array]:
    """Rows, each at least zero, over (t, u) and over new variables.

    A pair is turned and mirrored into an ever thinner wedge, until one coordinate is nearly its length.
    That length then pairs with the next entry of u.
    """
    basis = np.eye(2 + size + (size - 1) * (folds + 1))
    fresh, rows = iter(basis[1 + size :]), list[Floats]()

    def magnitude(form: Floats) -> Floats:
        variable: Floats = next(fresh)
        rows.extend([variable - form, variable + form])
        return variable

    along = magnitude(basis[1])
    for entry in basis[2 : 1 + size]:
        across = magnitude(entry)
        for fold in range(folds + 1):
            cos, sin = math.cos(math.pi / 2 ** (fold + 2)), math.sin(math.pi / 2 ** (fold + 2))
            along, turned = cos * along + sin * across, cos * across - sin * along
            if fold < folds:
                across = magnitude(turned)
    table = np.array([*rows, basis[0] - along])
    return csr_array(table[:, : 1 + size]), csr_array(table[:, 1 + size :])


def _at_least(lows: Floats) -> Floats:
    return np.column_stack([lows, np.full(len(lows), np.inf)])

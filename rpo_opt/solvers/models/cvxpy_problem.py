"""A program as a CVXPY problem, made from the same matrices that the other solvers get."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy.sparse import csr_array

from rpo_opt.solvers.backends.via_cvxpy import between, bound_rows
from rpo_opt.solvers.program.matrices import Program, active_objective, extract

LINK = "_rpo_opt_link"


@dataclass(frozen=True, eq=False)
class Link:
    """What a problem's variables remember: the Pyomo model, their twins in it, and the objective."""

    model: Any
    twins: list[tuple[Any, list[Any]]]
    objective: Any


def to_cvxpy(model: Any) -> Any:
    """A mission's Pyomo model as a problem, with the same names. Its SI quantities are in `expressions`."""
    program, twins = extract(model), []
    for component in model.component_objects(pyo.Var):
        for names, (shape, items) in _arrays(component).items():
            name = f"{component.name}[{','.join(names)}]" if names else component.name
            whole = {"boolean": True} if items[0].is_binary() else {"integer": items[0].is_integer()}
            twins.append((cp.Variable(shape, name=name, **whole), items))
    vector = cp.hstack([cp.vec(variable, order="C") for variable, _ in twins])
    place = {id(item): index for index, item in enumerate(item for _, items in twins for item in items)}
    columns = vector[np.array([place[id(variable)] for variable in program.variables])]
    objective = _affine([active_objective(model).expr], (), place, vector)
    constraints = [*_labelled_rows(program, columns), *_labelled_cones(program, columns)]
    constraints += [each.set_label("bounds") for each in bound_rows(program, columns)]
    problem = cp.Problem((cp.Minimize if program.sense > 0 else cp.Maximize)(objective), constraints)
    problem.expressions = {
        component.name: {
            names[0] if len(names) == 1 else names: _affine(items, shape, place, vector)
            for names, (shape, items) in _arrays(component).items()
        }
        for component in model.component_objects(pyo.Expression)
    }
    link = Link(model, twins, objective)
    for variable, _ in twins:
        setattr(variable, LINK, link)
    return problem


def _arrays(component: Any) -> dict[tuple[str, ...], tuple[tuple[int, ...], list[Any]]]:
    """The shape and items of one array for each run of leading names in the index."""
    groups = defaultdict(list)
    for index, item in component.items():
        keys = index if isinstance(index, tuple) else () if index is None else (index,)
        names = tuple(takewhile(lambda key: isinstance(key, str), keys))
        groups[names].append((keys[len(names) :], item))
    arrays = {}
    for names, pairs in groups.items():
        shape = tuple(len(set(keys)) for keys in zip(*(rest for rest, _ in pairs), strict=True))
        if len(shape) > 2 or np.prod(shape) != len(pairs):
            shape = (len(pairs),)
        arrays[names] = (shape, [item for _, item in pairs])
    return arrays


def _affine(items: Iterable[Any], shape: tuple[int, ...], place: dict[int, int], vector: Any) -> Any:
    forms = [generate_standard_repn(item, quadratic=False) for item in items]
    values = np.array([value for form in forms for value in form.linear_coefs], dtype=float)
    indices = np.array([place[id(variable)] for form in forms for variable in form.linear_vars], dtype=int)
    starts = np.cumsum([0, *(len(form.linear_vars) for form in forms)])
    matrix = csr_array((values, indices, starts), shape=(len(forms), len(place)))
    return cp.reshape(matrix @ vector + np.array([form.constant for form in forms]), shape, order="C")


def _labelled_rows(program: Program, columns: Any) -> list[Any]:
    families = defaultdict(list)
    for index, row in enumerate(program.rows):
        families[row.parent_component().local_name].append(index)
    return [
        constraint.set_label(name)
        for name, rows in families.items()
        for constraint in between(program.matrix[rows], columns, program.row_bounds[rows])
    ]


def _labelled_cones(program: Program, columns: Any) -> list[Any]:
    (matrix, constants), families, first = program.cone_rows(), defaultdict(list), 0
    for cone in program.cones:
        families[cone.row.parent_component().local_name, len(cone.table)].append(first)
        first += len(cone.table)
    constraints = []
    for (name, size), firsts in families.items():
        rows = (np.array(firsts)[:, None] + np.arange(size)).ravel()
        table = cp.reshape(matrix[rows] @ columns + constants[rows], (len(firsts), size), order="C")
        constraints.append(cp.SOC(table[:, 0], table[:, 1:], axis=1).set_label(name))
    return constraints

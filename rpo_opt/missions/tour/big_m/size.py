"""Refusing a model that is too large, before any of it is built."""

from collections import Counter

import numpy as np

from rpo_opt.core.errors import InputError
from rpo_opt.missions.tour.constraints import CONSTRAINTS
from rpo_opt.missions.tour.formulation.variables import avoidances
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.rules import Rule, Rules

MAX_TERMS = 10_000_000


def check_size(grid: Grid, rules: Rules) -> None:
    """Raise InputError, which names the largest part, if the rows would have too many terms."""
    terms = _terms(grid, rules)
    if terms.total() > MAX_TERMS:
        ((name, most),) = terms.most_common(1)
        raise InputError(
            f"the Big-M model would have about {terms.total():.2g} terms, more than the limit of "
            f"{MAX_TERMS:.0g}, and {most:.2g} of them are for {name}. Lengthen the step, use fewer "
            'vehicles, or solve the mission by the method "legs".'
        )


def _terms(grid: Grid, rules: Rules) -> Counter[str]:
    """An estimate of the terms that each part of the mission needs."""
    vehicles, steps, kinds = len(grid.engines), grid.steps, 1 + grid.impulsive
    arrivals = np.maximum(steps - 1 - grid.dwells, 0)
    each = 8 + 6 * kinds + 7 * grid.dwells + 6 * grid.dwells * ~grid.held + grid.approaches
    terms = Counter(dynamics=vehicles * 70 * steps * kinds, targets=vehicles * int(each @ arrivals))
    for constraint in CONSTRAINTS:
        terms.update(constraint.model_terms(grid))
    for rule, _, signs in avoidances(grid, rules):
        terms[rule.name] += len(rule.normals) * _points(rule) * (1 + len(signs) * _width(grid, rule))
    for ball in rules.within:
        terms[ball.name] += vehicles * 3 * _points(ball) * (2 + _width(grid, ball))
    for name, target, limits, _ in rules.corridors:
        terms[name] += vehicles * limits.lower.size * (9 + int(grid.approaches[target]))
    return terms


def _points(rule: Rule) -> int:
    return int(rule.maps[..., 0, 0].size)


def _width(grid: Grid, rule: Rule) -> int:
    """About how many variables one coordinate of a control point holds."""
    return 5 + int(grid.dwells[list(rule.shifts)].sum())

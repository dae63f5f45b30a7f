"""Refusing a model that is too large, before any of it is built."""

from collections import Counter

import numpy as np

from rpo_opt.core.errors import InputError
from rpo_opt.missions.tour.big_m.variables import (
    avoidances,
)
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.pulses import pulse_directions
from rpo_opt.missions.tour.rulebook import Rules
from rpo_opt.missions.tour.rules import Rule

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
    terms["after"] = 2 * len(grid.orders) * vehicles * steps
    for rule, _, signs in avoidances(grid, rules):
        terms[rule.name] += len(rule.normals) * _points(rule) * (1 + len(signs) * _width(grid, rule))
    for ball in rules.within:
        terms[ball.name] += vehicles * 3 * _points(ball) * (2 + _width(grid, ball))
    for target, limits in rules.approaches.items():
        terms["approach"] += vehicles * limits.lower.size * (9 + int(grid.approaches[target]))
    for engine in grid.engines:
        if engine.least:
            directions = pulse_directions(engine)
            terms["min_burn"] += steps * (kinds * 15 * len(directions) + 6 * int(grid.dwells.sum()))
    return terms


def _points(rule: Rule) -> int:
    return int(rule.maps[..., 0, 0].size)


def _width(grid: Grid, rule: Rule) -> int:
    """About how many variables one coordinate of a control point holds."""
    return 5 + int(grid.dwells[list(rule.shifts)].sum())

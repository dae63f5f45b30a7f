"""The part of the outside limits that is the same at every step, under which one leg stands for many."""

from copy import copy

import numpy as np

from rpo_opt.missions.tour.rulebook import Rules
from rpo_opt.missions.tour.rules import Limits


def is_steady(rules: Rules) -> bool:
    """Whether every step has the same limits."""
    return all((part[:-1] == part[0]).all() for limits in rules.limits.values() for part in limits)


def steady_part(rules: Rules) -> Rules:
    """The rules with only the limits that hold in all the steps which a leg between targets can use."""
    steady = copy(rules)
    steady.limits = {}
    for vehicle, limits in rules.limits.items():
        table = np.concatenate([limits.coefficients, limits.lower[..., None]], axis=-1)
        common = [row for row in table[1] if row.any() and (table[1:-2] == row).all(axis=2).any(axis=1).all()]
        if common:
            tiled = np.tile(common, (len(table), 1, 1))
            steady.limits[vehicle] = Limits(tiled[..., :-1], tiled[..., -1])
    return steady

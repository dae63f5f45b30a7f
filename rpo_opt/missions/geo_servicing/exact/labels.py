"""Extend partial campaigns one visit at a time, and drop those that cannot win.

One is dropped if another with the same clients, last client and Δv is no later and worth no less, or if its
bound cannot beat the best plan.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.geo_servicing.exact.relaxation import RouteRelaxation
from rpo_opt.missions.geo_servicing.problem import CampaignProblem
from rpo_opt.solvers.watch import Watch

# Pairs of a label and a client that are judged at once.
BATCH = 100_000
# Dominance is slow to test, so only this many times the width of the most hopeful labels take part.
SIFTED = 20


class Labels(NamedTuple):
    """Partial campaigns of one length. `route` holds their steps; `hope` bounds any completion."""

    route: Any
    time: Floats
    risk: Floats
    spent: Floats
    value: Floats
    hope: Floats

    def rows(self, index: Any) -> "Labels":
        """The labels that an index picks."""
        return Labels(*(part[index] for part in self))


class SweepOutcome(NamedTuple):
    """The best order found above the threshold, and a bound on all that the width left unexplored."""

    order: list[int] | None
    value: float
    unexplored: float


def start(problem: CampaignProblem) -> Labels:
    """The campaign before any choice."""
    figures = (0.0, problem.first_risk, 0.0, problem.earned, problem.ceiling)
    return Labels(np.zeros((1, 0), np.int16), *(np.array([figure]) for figure in figures))


def extended(problem: CampaignProblem, labels: Labels, parent: Any, step: Any) -> Labels:
    """Each parent, followed by its step."""
    return _routed(labels, _stepped(problem, labels, parent, step))


def _stepped(problem: CampaignProblem, labels: Labels, parent: Any, step: Any) -> Labels:
    """The same, with the parent and the step in place of the route, which is quicker to sift."""
    last, client = last_clients(problem, labels)[parent], step % problem.size
    time = labels.time[parent] + problem.travel[last, step] + problem.duration[client]
    risk = labels.risk[parent] + problem.risk[client]
    value = labels.value[parent] + problem.gain(client, time, risk)
    spent = labels.spent[parent] + problem.cost[last, step]
    return Labels(np.column_stack([parent, step]), time, risk, spent, value, labels.hope[parent])


def _routed(parents: Labels, young: Labels) -> Labels:
    """Labels from `_stepped`, with their whole routes."""
    return young._replace(
        route=np.hstack([parents.route[young.route[:, 0]], young.route[:, 1:].astype(np.int16)])
    )


def last_clients(problem: CampaignProblem, labels: Labels) -> Any:
    """Where each label's servicer is."""
    return (
        labels.route[:, -1] % problem.size
        if labels.route.shape[1]
        else np.full(len(labels.time), problem.size)
    )


def sweep(
    problem: CampaignProblem,
    relaxations: Sequence[RouteRelaxation],
    width: int,
    threshold: float,
    watch: Watch,
) -> SweepOutcome:
    """Search for a value above the threshold, with the `width` most hopeful labels of each length."""
    labels, order, unexplored = start(problem), None, -math.inf
    step = max(BATCH // problem.travel.shape[1], 1)
    for done in range(problem.most + 1):
        if done >= problem.least:
            whole = problem.contracted[labels.route % problem.size].sum(axis=1) == problem.contracted.sum()
            values = np.where(whole, labels.value, -math.inf)
            if values.max() > threshold:
                order, threshold = labels.route[values.argmax()].tolist(), float(values.max())
        if done == problem.most:
            break
        parts: list[Labels] = []
        dropped = -math.inf
        for first in range(0, len(labels.time), step):
            if watch.stopped:
                return SweepOutcome(order, threshold, max(unexplored, float(labels.hope.max())))
            batch = labels.rows(slice(first, first + step))
            parts.append(_children(problem, batch, relaxations, max(threshold, dropped)))
            if first + step >= len(labels.time) or sum(len(part.time) for part in parts) > 3 * width:
                kept, lost = _narrowed(problem, parts, width)
                parts, dropped = [kept], max(dropped, lost)
        unexplored = max(unexplored, dropped)
        labels = parts[0]
        if not len(labels.time):
            break
    return SweepOutcome(order, threshold, unexplored)


def _children(
    problem: CampaignProblem, labels: Labels, relaxations: Sequence[RouteRelaxation], least: float
) -> Labels:
    """The extensions that keep the budget and the contracts within reach, and may be worth over `least`."""
    done = labels.route.shape[1] + 1
    free = np.ones((len(labels.time), problem.size), bool)
    np.put_along_axis(free, labels.route % problem.size, False, axis=1)
    owed = (free & problem.contracted).sum(axis=1, keepdims=True) - problem.contracted
    allowed = np.tile(free & (owed <= problem.most - done), len(problem.rates))
    young = _stepped(problem, labels, *np.nonzero(allowed & problem.useful[last_clients(problem, labels)]))
    if problem.budget < math.inf:
        parent, client, signed = (
            young.route[:, 0],
            young.route[:, 1] % problem.size,
            problem.cheapest * problem.contracted,
        )
        others = np.sort(problem.cheapest)[: max(problem.least - done, 0)].sum()
        young = young.rows(
            young.spent + np.maximum((free @ signed)[parent] - signed[client], others) <= problem.budget
        )
    if done == problem.most:
        young = young._replace(hope=young.value).rows(young.value > least)
    for each in relaxations if done < problem.most else ():
        parent, client = young.route[:, 0], young.route[:, 1] % problem.size
        unpaid = (free @ each.prices[:-1])[parent] - each.prices[client] + each.refund(young.spent)
        hope = np.minimum(
            young.hope, young.value + unpaid + each.to_come(done, client, young.time, young.risk)
        )
        young = young._replace(hope=hope).rows(hope > least)
    return _routed(labels, young)


def _narrowed(problem: CampaignProblem, parts: list[Labels], width: int) -> tuple[Labels, float]:
    """The best undominated labels, and the greatest hope among the other undominated ones."""
    labels, lost = Labels(*map(np.concatenate, zip(*parts, strict=True))), -math.inf
    if len(labels.time) > SIFTED * width:
        ranking = np.lexsort((-labels.value, -labels.hope))
        labels, lost = labels.rows(ranking[: SIFTED * width]), float(labels.hope[ranking[SIFTED * width]])
    labels = _undominated(problem, labels)
    ranking = np.lexsort((-labels.value, -labels.hope))
    return labels.rows(ranking[:width]), float(labels.hope[ranking[width:]].max(initial=lost))


def _undominated(problem: CampaignProblem, labels: Labels) -> Labels:
    """Labels with the same clients, last client and Δv have one future: a later one must be worth more."""
    count = len(labels.time)
    if count < 2:
        return labels
    clients = labels.route % problem.size
    keys = [*np.sort(clients[:, :-1], axis=1).T, clients[:, -1]]
    if problem.budget < math.inf:
        keys.append(labels.spent.round(10))
    order = np.lexsort((-labels.value, labels.time, *keys))
    group = np.append(0, np.any([np.diff(key[order]) != 0 for key in keys], axis=0).cumsum())
    merit = group * count + np.unique(labels.value[order], return_inverse=True)[1]
    return labels.rows(order[np.append(True, merit[1:] > np.maximum.accumulate(merit)[:-1])])

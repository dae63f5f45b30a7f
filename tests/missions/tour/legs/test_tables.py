import itertools
import math

import numpy as np
import pytest

from rpo_opt.core.options import Options
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.leg import Leg, LegProblem, legs_of
from rpo_opt.missions.tour.legs.refining import Refiner
from rpo_opt.missions.tour.legs.subsets import Subsets
from rpo_opt.missions.tour.rules import HOME
from rpo_opt.solvers.min_fuel.branching import Search
from rpo_opt.solvers.watch import Watch
from tests.missions.tour.random_tours import random_tour


def refined(mission, rounds):
    grid = Grid(mission)
    refiner = Refiner(grid, rules_of(grid), Watch(Options()))
    router = Subsets(refiner.tables, np.isfinite(refiner.tables.stay))
    for _ in range(rounds):
        if schedule := router.cheapest(math.inf)[1]:
            refiner.refine(list(legs_of(grid, schedule)))
    return refiner, router


def all_legs(grid):
    places = range(HOME, len(grid.paths))
    for vehicle, origin, destination in itertools.product(range(len(grid.engines)), places, places):
        departures = [0] if origin == HOME else range(1, grid.steps)
        arrivals = [grid.steps] if destination == HOME else range(1, grid.steps)
        for departure, arrival in itertools.product(departures, arrivals):
            if departure < arrival and (origin != destination or origin == HOME):
                yield Leg(vehicle, origin, destination, departure, arrival)


@pytest.mark.parametrize("seed", range(12))
def test_no_bound_exceeds_the_cost_of_its_leg_solved_alone(seed):
    refiner, _ = refined(random_tour(seed), rounds=15)
    grid, shares = refiner.grid, []
    for leg in all_legs(grid):
        problem = LegProblem(grid, refiner.rules, leg)
        search = Search(problem.problem, problem.remedies)
        search.raise_bound(math.inf, Watch(Options()), 10**5)
        cost = search.cost * grid.speed
        assert refiner.tables.bound(leg) <= cost * (1 + 1e-7) + 1e-12, leg
        if 0 < cost < math.inf:
            shares.append(refiner.tables.bound(leg) / cost)
    assert np.median(shares) > 0.4


def all_schedules(grid):
    targets, vehicles = range(len(grid.paths)), range(len(grid.engines))
    for owners in itertools.product(vehicles, repeat=len(targets)):
        for arrivals in itertools.product(range(1, grid.steps), repeat=len(targets)):
            order = sorted(targets, key=arrivals.__getitem__)
            schedule = tuple(tuple((t, arrivals[t]) for t in order if owners[t] == v) for v in vehicles)
            if all(leg.departure < leg.arrival for leg in legs_of(grid, schedule)):
                yield schedule


@pytest.mark.parametrize("seed", range(8))
def test_the_dynamic_program_matches_enumeration_before_and_after_pruning(seed):
    refiner, router = refined(random_tour(seed, steps=11, targets=3), rounds=3)
    tables = refiner.tables

    def cost(schedule):
        stays = sum(tables.stay[v, *visit] for v, route in enumerate(schedule) for visit in route)
        return stays + sum(map(tables.bound, legs_of(refiner.grid, schedule)))

    least = min(map(cost, all_schedules(refiner.grid)))
    for cutoff in (math.inf, least * 1.2, least * 1.0001):
        router.prune(cutoff)
        bound, schedule = router.cheapest(cutoff)
        assert bound == pytest.approx(least)
        assert cost(schedule) == pytest.approx(least)
    assert router.cheapest(least * 0.999) == (least * 0.999, None)

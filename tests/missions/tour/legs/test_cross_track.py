import math
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import linprog

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.leg import Leg, LegProblem
from rpo_opt.missions.tour.rules import HOME
from rpo_opt.solvers.min_fuel.branching import Search
from rpo_opt.solvers.watch import Watch

STEPS, LEAST = 4, 0.02


def pulsed_leg(seed, **keys):
    """A leg that needs less across the track than one firing gives."""
    rng = np.random.default_rng(seed)
    vehicle = {
        "name": "v",
        "position": [*rng.uniform(-3, 3, 1), -40, rng.uniform(1, 4)],
        "end": {"position": [3, 40, rng.uniform(-4, 4)]},
        "min_burn": LEAST,
    }
    orbit = {"semi_major_axis": 9e6, "eccentricity": 0.1 * (seed % 2)}
    tour = rpo.Tour(
        duration=300 * STEPS, step=300, burns="impulsive", orbit=orbit, vehicles=[vehicle], **keys
    )
    return LegProblem(grid := Grid(tour), rules_of(grid), Leg(0, HOME, HOME, 0, STEPS))


def optimum(leg, floor):
    search = Search(leg.problem, leg.remedies, floor=floor)
    search.raise_bound(math.inf, Watch(Options()), 10**5)
    assert search.finished
    assert search.cost == pytest.approx(np.abs(search.burns).sum(), rel=1e-6)
    return search.cost


@pytest.mark.parametrize("seed", range(2))
def test_the_floor_is_the_cheapest_of_all_patterns_of_cross_track_firings(seed):
    leg = pulsed_leg(seed)
    effect, miss, costs = leg.problem.effect[[2, 5], 2::3], leg.problem.miss[[2, 5]], []
    for count in range(2, STEPS + 2):
        for fired, signs in product(combinations(range(STEPS + 1), count), product((1, -1), repeat=count)):
            least = LEAST / leg.grid.speed
            found = linprog(np.ones(count), A_eq=effect[:, fired] * signs, b_eq=miss, bounds=(least, None))
            costs += [found.fun] * found.success
    floor = leg.cross_track_floor(Watch(Options()))
    assert floor.cost == pytest.approx(min(costs), rel=1e-6)
    assert floor.cost > 1.1 * np.abs(Search(leg.problem, leg.remedies).root.burns[2::3]).sum()


@pytest.mark.parametrize("seed", range(6))
def test_the_floor_leaves_the_optimum_alone_even_where_a_zone_couples_the_axes(seed):
    octahedron = np.vstack([np.eye(3), -np.eye(3)]) * [40, 15, 9]
    zones = [[], [{"half_widths": [25, 8, 6]}], [{"shape": "polytope", "vertices": octahedron.tolist()}]]
    leg = pulsed_leg(seed, keep_out=zones[seed % 3])
    floor = leg.cross_track_floor(Watch(Options()))
    assert optimum(leg, floor) == pytest.approx(optimum(leg, None), rel=1e-6)


def test_there_is_no_floor_where_the_forces_couple_the_axes():
    orbit = {"semi_major_axis": 7e6, "inclination": "50 deg"}
    tour = pulsed_leg(0).grid.mission.replace(orbit=orbit, truth={"j2": True, "correct": True})
    leg = LegProblem(grid := Grid(tour), rules_of(grid), Leg(0, HOME, HOME, 0, STEPS))
    assert leg.cross_track_floor(Watch(Options())) is None

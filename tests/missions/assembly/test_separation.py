from itertools import combinations

import numpy as np
import pytest

from rpo_opt.core.options import Options
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Burn
from rpo_opt.missions.assembly.legs import LegDynamics, NoPlanError, vehicle_plans
from rpo_opt.missions.assembly.separation import TooCloseError, Traffic, clearances
from rpo_opt.solvers.watch import Watch
from rpo_opt.verification.replay import fly

ORBIT = Orbit(semi_major_axis=7275e3, eccentricity=0.05)
NAMES = list("abcd")


@pytest.mark.parametrize("eccentricity", [0, 0.05, 0.7])
def test_the_bound_lies_just_below_the_integrated_least_distance(eccentricity):
    orbit = Orbit(semi_major_axis=7e6 / (1 - eccentricity), eccentricity=eccentricity)
    span, random = LegDynamics(orbit, 0, 400), np.random.default_rng(1)
    origins = random.normal(size=(30, 3)) * 100
    held = np.arange(30) % 2 == 0
    paths, thrusts = span.join(origins, -origins + random.normal(size=(30, 3)), held)
    for path, thrust, bound in zip(paths, thrusts, clearances(span, paths, thrusts), strict=True):
        flown = fly(orbit, path[0], 400, burns=[Burn(start=0, end=400, acceleration=tuple(thrust))])
        least = np.linalg.norm(flown.positions(np.linspace(0, 400, 8001)), axis=1).min()
        assert least - 1 < bound <= least


def test_segments_that_would_meet_at_the_centre_go_round_it_and_each_other():
    origins = np.array([[30.0, 0, 0], [-30, 0, 0], [0, 30, 0], [0, 0, 30]])
    leg = Traffic(NAMES, 5, Watch(Options())).route(LegDynamics(ORBIT, 0, 60), origins, -origins)
    paths, visits = [np.zeros((3001, 3))], [[]] * 4
    for origin, plan in zip(origins, vehicle_plans(NAMES, visits, np.zeros((4, 3)), [leg]), strict=True):
        flown = fly(ORBIT, [*origin, 0, 0, 0], 60, plan.impulses)
        assert flown.states(60) == pytest.approx([*-origin, 0, 0, 0], abs=1e-6)
        paths.append(flown.positions(np.linspace(0, 60, 3001)))
    assert min(np.linalg.norm(a - b, axis=1).min() for a, b in combinations(paths, 2)) >= 5


def test_goals_that_crowd_each_other_are_named():
    origins, goals = np.array([[50.0, 0, 0], [0, 50, 0]]), np.array([[20.0, 0, 0], [21, 0, 0]])
    with pytest.raises(TooCloseError, match="a and b 5 m apart"):
        Traffic(NAMES[:2], 5, Watch(Options())).route(LegDynamics(ORBIT, 0, 60), origins, goals)


def test_waypoints_that_coincide_are_spread():
    points = np.vstack([Traffic(NAMES, 5, Watch(Options())).spread(np.zeros((4, 3))), np.zeros(3)])
    assert min(np.linalg.norm(a - b) for a, b in combinations(points, 2)) >= 5


def test_a_singular_coast_is_refused():
    with pytest.raises(NoPlanError, match="singular"):
        LegDynamics(ORBIT, 0, ORBIT.period)


def test_segments_may_start_exactly_one_separation_apart():
    origins, goals = np.array([[0.0, 50, 0], [0, 55, 0]]), np.array([[0.0, 20, 0], [0, 80, 0]])
    leg = Traffic(NAMES[:2], 5, Watch(Options())).route(LegDynamics(ORBIT, 0, 60), origins, goals)
    assert not leg.kicks.any()

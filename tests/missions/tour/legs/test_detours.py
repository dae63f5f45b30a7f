import math
from functools import partial

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.detours import Zones
from rpo_opt.missions.tour.legs.leg import Leg, LegProblem
from rpo_opt.missions.tour.rules import HOME
from rpo_opt.solvers.min_fuel.branching import Search
from rpo_opt.solvers.watch import Watch


def blocked_leg(seed):
    """A leg past two boxes, of which one drifts, in every mix of burns, orbits and ends."""
    rng = np.random.default_rng(seed)
    enforce = "samples" if seed % 2 else "always"
    end = [{"position": [5, 90, -8]}, {"position": [5, 90, -8], "velocity": "free"}, "free"][seed % 3]
    start = {"position": [*rng.uniform(-9, 9, 1), -100, 4], "velocity": [0, 0.1 * (end == "free"), 0]}
    drifter = {"name": "d", "position": [2, 50, 0], "motion": "drifting", "offset": [30, 0, 0]}
    tour = rpo.Tour(
        duration=1400,
        step=100,
        burns="impulsive" if seed % 4 < 2 else "finite",
        orbit={"semi_major_axis": 2e7, "eccentricity": 0.3 * (seed % 5 == 0)},
        vehicles=[{"name": "v", "end": end, "max_acceleration": 0.002, **start}],
        targets=[drifter],
        keep_out=[
            {"half_widths": rng.uniform(25, 40, 3).tolist(), "center": [0, -30, 0], "enforce": enforce},
            {"half_widths": [12, 12, 12], "attached_to": "d", "enforce": enforce},
        ],
    )
    rules = rules_of(grid := Grid(tour))
    leg = Leg(0, HOME, HOME, 0, 14) if seed < 12 else Leg(0, HOME, 0, 0, 11)
    return LegProblem(grid, rules, leg), Zones.of(rules)


def finished(search):
    search.raise_bound(math.inf, Watch(Options()), 10**5)
    assert search.finished
    return search


@pytest.mark.parametrize("seed", range(16))
def test_the_compiled_search_ends_where_the_general_one_does(seed):
    leg, zones = blocked_leg(seed)
    general = finished(Search(leg.problem, leg.remedies))
    assert general.root.cost * 1.001 < general.cost < math.inf
    ended, cost, burns = leg.detour(zones, general.root.basis, 1e6)
    assert ended
    assert cost == pytest.approx(general.cost, rel=1e-6)
    assert leg.remedies(burns) is None
    assert leg.problem.effect @ burns == pytest.approx(leg.problem.miss, abs=1e-8)
    assert leg.detour(zones, general.root.basis, 0.999 * cost)[:2] == (True, math.inf)


def test_a_search_goes_on_from_the_bound_that_its_shortcut_proved_before_giving_up():
    leg, zones = blocked_leg(0)
    general = finished(Search(leg.problem, leg.remedies))
    answers = iter([partial(leg.detour, zones), lambda *_: (False, math.inf, None)])
    search = Search(leg.problem, leg.remedies, lambda *given: next(answers)(*given))
    search.raise_bound(goal := (general.root.cost + general.cost) / 2, Watch(Options()), 0)
    assert goal <= search.bound < general.cost
    assert finished(search).cost == pytest.approx(general.cost, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_restarts_find_burns_that_keep_the_rules_and_leave_the_proof_alone(seed):
    leg, _ = blocked_leg(seed)
    best = finished(Search(leg.problem, leg.remedies))
    search = Search(leg.problem, leg.remedies)
    for _ in range(4):
        search.restart(Watch(Options()), 100, best.burns)
    assert search.bound == best.root.cost
    assert best.cost * (1 - 1e-6) <= search.cost <= best.cost * 1.01
    assert leg.remedies(search.burns) is None
    assert np.abs(search.burns).sum() == pytest.approx(search.cost)
    assert finished(search).cost == pytest.approx(best.cost, rel=1e-6)

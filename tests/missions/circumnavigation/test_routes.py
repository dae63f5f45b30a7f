import math

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.dynamics.gravity import coast
from rpo_opt.dynamics.targeting import two_impulse
from rpo_opt.missions.circumnavigation.annealing import first_routes
from rpo_opt.missions.circumnavigation.motion import clearances
from rpo_opt.missions.circumnavigation.routes import Routes, RouteTimes
from rpo_opt.solvers.watch import Watch


def random_routes(seed, dynamics="linear"):
    rng = np.random.default_rng(seed)
    limits = {"ellipse": 300, "min_dwell": 2000, "max_dwell": 9000, "max_sun_angle": "35 deg"}
    targets = [
        {"name": name, "position": rng.normal(0, 800, 3), "velocity": rng.normal(0, 1, 3), **limits}
        for name in "abcd"
    ]
    vehicles, orbit = [{"name": "v", "position": [50, 0, 0]}], {"semi_major_axis": "7000 km"}
    keys = {"duration": 25000, "sun": [1, 2, 0.7], "dynamics": dynamics}
    routes = Routes(rpo.Circumnavigation(orbit=orbit, vehicles=vehicles, targets=targets, **keys))
    return routes, rng.random((30, 4)).argsort(axis=1), rng.uniform(-0.3, 1.3, (30, routes.width)).clip(0, 1)


@pytest.mark.parametrize("seed", range(3))
def test_any_numbers_keep_the_times_and_sun_angles_and_match_general_targeting(seed):
    routes, orders, numbers = random_routes(seed)
    transfers = routes.fly(orders, numbers)
    dwells = transfers.departures[:, 1:] - transfers.arrivals[:, :-1]
    assert 2000 - 1e-8 <= dwells.min() <= dwells.max() <= 9000 + 1e-8
    assert transfers.arrivals.max() <= 25000
    assert np.degrees(transfers.entries.sun_angles.max()) == pytest.approx(35, abs=1e-4)
    legs = zip(
        transfers.starts[0], transfers.ends[0], (transfers.arrivals - transfers.departures)[0], strict=True
    )
    assert transfers.delta_v[0] == pytest.approx(
        sum(two_impulse(routes.motion.rate, *leg).delta_v for leg in legs)
    )


def test_kepler_matches_integration():
    routes = random_routes(0, "two-body")[0]
    state, times = routes.objects[0] + [0, 0, 0, 300, 500, 200], np.array([0, 700, 2e4])
    assert routes.motion.coast(state, times) == pytest.approx(coast(state, 2e4).states(times), abs=1e-3)


@pytest.mark.parametrize("dynamics", ["linear", "two-body"])
def test_clearances_are_close_lower_bounds_on_dense_samples(dynamics):
    routes, rng = random_routes(1, dynamics)[0], np.random.default_rng(1)
    motion, times = routes.motion, np.linspace(0, 4000, 4001)
    states = motion.placed(motion.origin(np.zeros(20)), rng.normal(0, 1, (20, 6)) * np.repeat([800, 1], 3))
    offsets = motion.coast(states[:, None, None], times) - motion.coast(routes.objects[:, None], times)
    dense = np.linalg.norm(offsets[..., :3], axis=-1).min(axis=(1, 2))
    bounds = clearances(motion, routes.objects, states, np.zeros(20), np.full(20, 4000.0), 1e4)
    assert (bounds <= dense).all()
    assert bounds == pytest.approx(dense, abs=2)


def test_annealing_beats_random_routes_and_its_timetables_survive_as_numbers():
    routes, orders, numbers = random_routes(2)
    first, hurried = first_routes(routes, np.random.default_rng(0), Watch(Options(time_limit=math.inf)))
    timetable = RouteTimes(*map(np.array, zip(*first, strict=True)))
    costs = routes.evaluate(timetable.orders, routes.numbers(timetable))[0]
    assert not hurried
    assert costs.max() < routes.evaluate(orders, numbers)[0].min()
    assert costs == pytest.approx(routes.judge(timetable)[0])

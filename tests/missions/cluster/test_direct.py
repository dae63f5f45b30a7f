"""The design model and the direct method, against integration, closed forms and the replay."""

import math
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.core.orbit import EARTH_MU
from rpo_opt.core.units import propellant
from rpo_opt.dynamics.gravity import gravity
from rpo_opt.missions.cluster import direct
from rpo_opt.missions.cluster.direct.separation import extreme_distances
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.motion import fly, fly_spans
from rpo_opt.missions.cluster.plans import manoeuvre_of
from rpo_opt.missions.cluster.problem import Problem
from rpo_opt.missions.cluster.terminal import targets
from rpo_opt.solvers.watch import Watch


def module(name, size=6978e3, anomaly=0.0, **keys):
    orbit = {"semi_major_axis": size, "inclination": "50 deg", "true_anomaly": f"{anomaly} rad"}
    return {"name": name, "orbit": orbit, "mass": 6, "thrust": 0.02, "isp": 70, "area": 0.1} | keys


def pair(first=(), second=(), both=(), **keys):
    vehicles = [module("a", **dict(first), **dict(both))]
    vehicles.append(
        module("b", **({"size": 6980e3, "anomaly": 1e-3, "time_shift": 0.2} | dict(second) | dict(both)))
    )
    return Cluster(**({"duration": 5000, "density": 1e-13, "vehicles": vehicles} | keys))


def solved(mission, **options):
    plan = rpo.solve(mission, **options)
    assert plan.status == "feasible", plan.message
    assert plan.bound is None
    return plan


def pulses(burns):
    starts, ends = {burn.start for burn in burns}, {burn.end for burn in burns}
    return np.array(sorted(ends - starts)) - sorted(starts - ends)


@pytest.fixture(scope="module")
def three(request):
    return solved(rpo.load(request.config.rootpath / "models" / "cluster_three.toml"))


def test_motion_matches_scipy():
    problem, force, flow = Problem.of(pair(density=1e-11)), np.array([0.01, -0.01, 0.005]), 3e-5

    def rates(_, y):
        push = force - problem.drags[0] * np.linalg.norm(y[3:6]) * y[3:6]
        return [*y[3:6], *(gravity(y[:3], j2=True) + push / y[6]), -flow]

    start = [*problem.states[0], 6]
    expected = solve_ivp(rates, (0, 5000), start, "DOP853", rtol=1e-13, atol=1e-10).y[:, -1]
    flight = fly_spans(problem, np.array([0.0, 5000]), np.tile(force, (2, 1, 1)), np.full((2, 1), flow))
    assert flight.states[0, -1] == pytest.approx(expected, abs=5e-3, rel=0)


def test_sensitivities_match_differences():
    problem, times = Problem.of(pair()), np.array([0.0, 700, 3000])
    controls = np.random.default_rng(0).uniform(0, 1, (2, 2, 4)) * (0.02, 0.02, 0.02, 3e-5)

    def flown(controls):
        return fly_spans(problem, times, controls[..., :3], controls[..., 3])

    flight = flown(controls)
    for column, size in enumerate((1e-3, 1e-3, 1e-3, 1e-5)):
        step = np.zeros_like(controls)
        step[1, 0, column] = size
        change = (flown(controls + step).states - flown(controls - step).states)[1, -1] / 2
        predicted = flight.transitions[1, -1] @ flight.inputs[1, 0, :, column] * size
        assert predicted == pytest.approx(change, rel=1e-3, abs=1e-5)


def test_the_papers_case_takes_few_pulses_and_less_than_its_60_grams(three):
    assert max(vehicle.propellant for vehicle in three.vehicles) <= 0.0585
    assert max(len(pulses(vehicle.burns)) for vehicle in three.vehicles) <= 3
    assert direct.estimate(Problem.of(three.mission)) == pytest.approx(three.objective, rel=0.02)


def test_a_plane_change_matches_its_closed_form():
    orbit = {"semi_major_axis": 2e7, "eccentricity": 0, "inclination": "50 deg"}
    vehicle = module("a", thrust=0.5) | {"orbit": orbit | {"true_anomaly": "90 deg"}}
    period = math.tau * math.sqrt(2e7**3 / EARTH_MU)
    plan = solved(Cluster(duration=period, reference=orbit | {"inclination": "50.1 deg"}, vehicles=[vehicle]))
    delta_v = math.sqrt(EARTH_MU / 2e7) * math.radians(0.1)
    assert plan.vehicles[0].delta_v == pytest.approx(delta_v, rel=5e-3)
    assert plan.objective == pytest.approx(propellant(6, 70, plan.vehicles[0].delta_v), rel=1e-9)


@pytest.mark.parametrize("mode", ["I", "IV", "V"])
def test_a_heavier_module_sheds_its_excess_in_every_mode(mode):
    plan = solved(pair(second={"mass": 6.04, "isp": 60}, both={"mode": mode}))
    assert plan.vehicles[1].propellant - plan.vehicles[0].propellant == pytest.approx(0.04, abs=1e-8)
    assert bool(plan.vehicles[1].dumps) == (mode == "IV")


def test_a_module_without_thrust_only_dumps():
    plan = solved(pair(first={"mode": "II"}))
    assert not plan.vehicles[0].burns
    assert plan.vehicles[0].propellant == pytest.approx(plan.vehicles[1].propellant, abs=1e-8)


def test_no_pulse_is_shorter_than_asked():
    free, held = (solved(pair(both={"thrust": 0.5}, **keys)) for keys in ({}, {"min_pulse": 10}))
    shortest = [min(pulses(vehicle.burns).min() for vehicle in plan.vehicles) for plan in (free, held)]
    assert shortest[0] < 10 <= shortest[1] + 1e-6


def test_stretched_pulses_are_matched_by_a_module_that_cannot_dump():
    plan = solved(pair(first={"mode": "V"}, both={"thrust": 1.0}, min_pulse=5))
    assert min(pulses(vehicle.burns).min() for vehicle in plan.vehicles) >= 5 - 1e-6


def test_min_distance_holds_between_the_nodes(three):
    plan = solved(three.mission.model_copy(update={"min_distance": 1500.0}))
    least, _ = extreme_distances(fly(Problem.of(plan.mission), manoeuvre_of(plan)))
    assert 1500 <= least < 1520
    assert plan.objective > three.objective


def test_an_end_inside_min_distance_gives_no_manoeuvre():
    problem = Problem.of(pair(second={"time_shift": 0.001}, min_distance=20))
    assert direct.solve(problem, Watch(Options())) is None


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_a_noisy_restart_reaches_the_targets(three, share):
    problem, manoeuvre = Problem.of(three.mission), manoeuvre_of(three)
    flight = fly(problem, manoeuvre)
    node = int(share * len(flight.times))
    now, states = flight.times[node], flight.states[:, node]
    noise = np.random.default_rng(node).normal(size=(3, 6)) * np.repeat([5, 0.005], 3)
    rest = problem.restarted(states[:, :6] + noise, states[:, 6], problem.duration - now)
    found = direct.solve(rest, Watch(Options()), manoeuvre.after(now))
    finals = fly(rest, found).states[:, -1]
    assert finals[:, :6] == pytest.approx(targets(rest, finals[0, :6]), abs=0.01, rel=0)
    assert found.propellant(rest) == pytest.approx(manoeuvre.after(now).propellant(rest), abs=1e-3)


def test_too_little_thrust_or_time_is_told_what_is_enough():
    plan = rpo.solve(pair(both={"thrust": 0.001}))
    thrust, duration = (
        float(re.search(rf"{key} = (\S+)", plan.message)[1]) for key in ("thrust", "duration")
    )
    assert plan.status == "no_solution"
    solved(pair(both={"thrust": thrust}))
    solved(pair(both={"thrust": 0.001}, duration=duration))


def test_too_little_propellant_is_told_what_is_enough():
    enough = float(re.search(r"propellant = (\S+)", rpo.solve(pair(both={"propellant": 0.001})).message)[1])
    assert 0.97 * enough < solved(pair(both={"propellant": enough})).vehicles[0].propellant <= enough


def test_masses_that_cannot_meet_are_infeasible():
    assert rpo.solve(pair(second={"mass": 7, "propellant": 0.5})).status == "infeasible"


def test_solvers_and_the_cvxpy_problem_agree():
    mission = pair()
    expected = solved(mission).objective
    assert solved(mission, solver="clarabel").objective == pytest.approx(expected, rel=5e-3)
    model = mission.to_cvxpy()
    assert solved(model).objective == pytest.approx(expected, rel=5e-3)
    assert model.value == pytest.approx(expected, rel=5e-3)


def test_options_are_never_ignored():
    assert rpo.solve(pair(), time_limit=1e-3).status == "no_solution"
    with pytest.raises(rpo.InputError, match="highs"):
        rpo.solve(pair(), solver="highs")

"""The indirect method, against finite differences, quadrature, the direct method and the replay."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.dynamics.gravity import gravity
from rpo_opt.missions.cluster.indirect import refine
from rpo_opt.missions.cluster.indirect.extremal import advance, throttle
from rpo_opt.missions.cluster.indirect.primer import conditions
from rpo_opt.missions.cluster.plans import manoeuvre_of, plan_of
from rpo_opt.missions.cluster.problem import FullBurn, Manoeuvre, Problem
from rpo_opt.solvers.watch import Watch

THREE = rpo.load(Path(__file__).parents[3] / "models" / "cluster_three.toml")


def changed(each=({}, {}, {}), **keys):
    data = THREE.model_dump()
    data["vehicles"] = [module | own for module, own in zip(data["vehicles"], each, strict=False)]
    return rpo.Cluster(**data | keys)


@cache
def solved(method):
    return rpo.solve(THREE, method=method)


@pytest.mark.parametrize("seed", range(3))
def test_costates_are_the_finite_differences_of_a_separate_integration(seed):
    random = np.random.default_rng(seed)
    # Drag is made strong, so that an error in its terms would show.
    force, flow, drag, duration = random.normal(size=3) * 0.1, 1e-4, 1e-8, 1500.0
    start = np.append(Problem.of(THREE).states[seed], 6.0)
    steps = np.array([100, 100, 100, 0.1, 0.1, 0.1, 1e-3])
    worths = random.normal(size=7) / steps
    point = np.concatenate([start, worths])
    for _ in range(150):
        advance(point, duration / 150, force, flow, drag)

    def rates(_, y):
        push = (force - drag * np.linalg.norm(y[3:6]) * y[3:6]) / y[6]
        return [*y[3:6], *(gravity(y[:3], j2=True) + push), -flow]

    def final(y):
        return solve_ivp(rates, (0, duration), y, "DOP853", rtol=1e-13, atol=1e-12).y[:, -1]

    assert point[:7] == pytest.approx(final(start), abs=0.01)
    changes = [point[7:] @ (final(start + step) - final(start - step)) / 2 for step in np.diag(steps)]
    assert changes == pytest.approx(worths * steps, abs=2e-6)


@pytest.mark.parametrize(("first", "last", "width"), [(-1, 3, 0.1), (0.2, 0.1, 1), (2, 2, 0.5), (1, -3, 0)])
def test_throttle_is_the_mean_of_the_smoothed_law(first, last, width):
    mean, _ = quad(lambda x: 0.5 - np.arctan2(first + x * (last - first), width) / np.pi, 0, 1, points=[0.25])
    assert throttle(float(first), float(last), float(width)) == pytest.approx(mean, abs=1e-8)


def test_indirect_plan_is_its_own_and_agrees_with_the_direct():
    direct, indirect = solved("direct"), solved("indirect")
    assert (indirect.method, indirect.status) == ("indirect", "feasible")
    assert indirect.verify().ok
    assert 0.99 * direct.objective < indirect.objective < direct.objective


def test_indirect_plan_follows_the_primer_fitted_to_it():
    for found in conditions(Problem.of(THREE), manoeuvre_of(solved("indirect"))):
        assert found.agreement > 0.995
        assert 0 <= found.waste < 2e-4
        assert np.degrees(np.nanmax(found.angles)) < 1


def test_a_wasteful_manoeuvre_breaks_the_conditions():
    problem = Problem.of(THREE)
    to_and_fro = (FullBurn(0, 600, (1.0, 0.0, 0.0)), FullBurn(600, 1100, (-1.0, 0.0, 0.0)))
    wasteful, idle, _ = conditions(problem, Manoeuvre((to_and_fro, (), ()), ((), (), ())))
    assert wasteful.agreement < 0.9
    assert np.degrees(np.nanmax(wasteful.angles)) > 90
    assert wasteful.waste > 0.3
    assert (idle.agreement, idle.waste) == (1, 0)


@pytest.mark.parametrize(
    "mission",
    [
        changed([{}, {"mass": 6.02, "isp": 60}], reference=None, tolerance=None, min_distance=None),
        changed([{"thrust": 0.1}, {"thrust": 0.05}, {"thrust": 0.2}], min_distance=None),
    ],
    ids=["unlike_pair", "strong_thrusters"],
)
def test_other_clusters_pass_the_replay(mission):
    plan = rpo.solve(mission)
    refined = plan_of(mission, refine(Problem.of(mission), manoeuvre_of(plan), Watch(Options())), "indirect")
    assert refined.verify().ok
    assert 0.98 * plan.objective < refined.objective < 1.001 * plan.objective


def test_no_time_gives_no_manoeuvre():
    watch = Watch(Options())
    watch.interrupted = True
    assert refine(Problem.of(THREE), manoeuvre_of(solved("direct")), watch) is None


def test_a_broken_limit_is_reported_and_no_plan_is_passed_off():
    # The free extremal takes two modules nearer than this, and shooting knows no distances.
    plan = rpo.solve(changed(min_distance=1000), method="indirect")
    assert plan.method == "direct"
    assert "min_distance" in plan.message
    assert plan.verify().ok

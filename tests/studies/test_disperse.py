import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

import rpo_opt as rpo
from rpo_opt.core.uncertainty import Uncertainty
from rpo_opt.missions.circumnavigation.replay import CirclingReplay
from rpo_opt.studies.dispersion.result import Risk
from rpo_opt.verification.monte_carlo import Trial
from rpo_opt.verification.replay import fly

PLANS = Path(__file__).parents[1] / "fixtures" / "format_1"
NONE = {"position_noise": 0, "velocity_noise": 0, "thrust_error": 0, "pointing_error": 0}
RATE = 1e-3
HCW = np.eye(6, k=3)
HCW[3, 0], HCW[3, 4], HCW[4, 3], HCW[5, 2] = 3 * RATE**2, 2 * RATE, -2 * RATE, -(RATE**2)


def dispersed(plan, **options):
    with ThreadPoolExecutor(1) as executor:
        return rpo.disperse(plan, executor=executor, **options)


def planned(position=(0, 0, 0), velocity=(0, 0, 0), part=None, cost=0, **keys):
    vehicle = {"name": "a", "position": position, "velocity": velocity, "end": "free", "fuel_norm": "l2"}
    mission = rpo.Tour(duration=1000, step=100, orbit={"mean_motion": RATE}, vehicles=[vehicle], **keys)
    parts = [{"name": "a", **(part or {})}]
    return rpo.Plan(mission=mission, status="feasible", objective=cost, method="given", vehicles=parts)


def test_the_scatter_has_the_closed_form_covariance():
    kicks = {0: np.array([0.1, 0.3, -0.2]), 400: np.array([-0.4, 0, 0.1])}
    part = {"impulses": [{"time": time, "delta_v": kick} for time, kick in kicks.items()]}
    plan = planned(part=part, cost=sum(map(np.linalg.norm, kicks.values())), burns="impulsive")
    errors = {"position_noise": 2, "velocity_noise": "3 mm/s", "thrust_error": 0.02}
    (end,) = dispersed(plan, runs=2000, pointing_error="0.01 rad", **errors).misses
    whole = linalg.expm(HCW * 1000)
    expected = whole @ np.diag([4] * 3 + [9e-6] * 3) @ whole.T
    for time, kick in kicks.items():
        along, effect = np.outer(kick, kick), linalg.expm(HCW * (1000 - time))[:, 3:]
        expected += effect @ (0.02**2 * along + 0.01**2 * (kick @ kick * np.eye(3) - along)) @ effect.T
    whitened = linalg.solve_triangular(linalg.cholesky(expected, lower=True), end.offsets.T, lower=True)
    # Four standard errors of a variance.
    assert whitened @ whitened.T / 2000 == pytest.approx(np.eye(6), abs=4 * math.sqrt(2 / 2000))


def test_an_unbroken_firing_has_one_error_however_it_is_cut():
    def misses(edges):
        burns = [{"start": a, "end": b, "acceleration": [0, 0, 1e-3]} for a, b in edges]
        plan = planned(part={"burns": burns}, cost=0.4)
        return dispersed(plan, runs=200, **NONE | {"thrust_error": 0.1}).misses[0].distances

    whole = misses([(0, 400)])
    assert misses([(0, 100), (100, 400)]) == pytest.approx(whole, abs=1e-6)
    height = 1e-3 / RATE**2 * (math.cos(0.6) - math.cos(1))
    assert np.sqrt(np.mean(whole**2)) == pytest.approx(0.1 * height, rel=0.2)


def test_a_brief_pass_through_a_zone_has_the_closed_form_chance():
    # The wall is 2 cm thick, and crossed in 20 ms just after the start, where y has barely drifted.
    wall = {"half_widths": [100, 50, 0.01], "center": [0, 51, 0]}
    plan = planned((0, 0, -13.3), (0, 0, 1), keep_out=[wall])
    (risk,) = dispersed(plan, runs=400, **NONE | {"position_noise": 1}).risks
    assert risk.interval[0] < stats.norm.sf(1) < risk.interval[1]
    assert risk.planned_clearance == pytest.approx(1)


@pytest.mark.parametrize("breaches", [0, 3, 40])
def test_the_interval_matches_scipys_exact_one(breaches):
    expected = stats.binomtest(breaches, 40).proportion_ci()
    assert Risk("any", breaches, 0, np.zeros(40)).interval == pytest.approx(tuple(expected))


@pytest.mark.parametrize("kind", ["tour", "circumnavigation", "observation", "fleet_servicing", "assembly"])
def test_no_errors_give_no_miss_and_no_risk(kind):
    plan = rpo.load_plan(PLANS / f"{kind}.json")
    result = dispersed(plan, runs=1, **NONE)
    assert not any(miss.offsets.any() for miss in result.misses)
    assert sum(miss.event == "arrival" for miss in result.misses) == sum(len(v.visits) for v in plan.vehicles)
    assert not any(risk.breaches for risk in result.risks)
    sample = Trial(plan).fly(Uncertainty(position=1), np.random.default_rng(0), 1)
    assert sample.offsets[0].any(axis=1).all()


def test_flights_and_clearances_match_the_replay_and_dense_sampling():
    plan = rpo.load_plan(PLANS / "tour.json")
    mission, trial, generator = plan.mission, Trial(plan), np.random.default_rng(1)
    times, errors = np.linspace(0, mission.duration, 40_001), Uncertainty(position=2, velocity=2e-3)
    flown = [flyer.fly(errors, generator, 4) for flyer in trial.flyers]
    for run, found in enumerate(trial.clearances(flown)):
        points = []
        for vehicle, part, own in zip(mission.vehicles, plan.vehicles, flown, strict=True):
            exact, moved = (
                fly(mission.orbit, vehicle.state + error, mission.duration, part.impulses, part.burns)
                for error in (np.zeros(6), own.before[0, run])
            )
            deviations = moved.states(trial.breakpoints) - exact.states(trial.breakpoints)
            assert np.abs(own.after[:, run] - deviations).max() < 1e-6
            points.append(moved.positions(times))
        sampled = [zone.clearance(np.array(points) - zone.center).min() for zone in mission.keep_out]
        apart = min(
            map(partial(np.linalg.norm, axis=1), (a - b for a, b in combinations(points, 2))), key=min
        )
        excess = np.subtract([*sampled, apart.min() - mission.min_separation], found[: len(sampled) + 1])
        assert ((excess > -1e-4) & (excess < 0.05)).all()


def test_a_circumnavigation_keeps_its_distance_between_dwells_only():
    plan = rpo.load_plan(PLANS / "circumnavigation.json")
    plan = plan.model_copy(update={"mission": plan.mission.model_copy(update={"min_distance": 1.0})})
    replay, trial = CirclingReplay(plan.mission, plan), Trial(plan)
    times = np.concatenate([np.linspace(*leg, 2001) for leg in replay.legs])
    nearest = min(replay.distance(name, times).min() for name in replay.targets)
    assert trial.planned_clearances.tolist() == [pytest.approx(nearest - 1, abs=0.1)]


def test_a_plan_that_cuts_a_zone_between_grid_times_is_always_inside():
    wall = {"half_widths": [100, 50, 1], "enforce": "samples"}
    (risk,) = dispersed(planned((0, 0, -13.3), (0, 0, 1), keep_out=[wall]), runs=2, **NONE).risks
    assert (risk.chance, risk.planned_clearance) == (1, pytest.approx(-1))


@pytest.mark.parametrize(
    ("kind", "words"), [("cluster", "guidance_study"), ("geo_servicing", "geo_servicing")]
)
def test_other_kinds_are_refused_by_name(kind, words):
    with pytest.raises(rpo.InputError, match=words):
        rpo.disperse(rpo.load_plan(PLANS / f"{kind}.json"))


@pytest.mark.parametrize(
    "bad", [{"runs": 0}, {"thrust_error": 5}, {"pointing_error": 1}, {"position_noise": "-1 m"}, {"seed": -1}]
)
def test_bad_arguments_are_refused_by_name(bad):
    with pytest.raises(rpo.InputError, match=next(iter(bad))):
        rpo.disperse(planned(), **bad)


def test_results_of_other_errors_are_not_mixed_in(tmp_path):
    dispersed(planned(), runs=2, results=tmp_path / "out.csv")
    with pytest.raises(rpo.InputError, match='"thrust_error" differs'):
        dispersed(planned(), runs=2, thrust_error=0.1, results=tmp_path / "out.csv")

"""Plans for a stated risk, against a separate simulation and closed forms."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
from scipy import stats

import rpo_opt as rpo
from rpo_opt.core.arrays import unit
from rpo_opt.missions.tour.risk.chance import _both
from rpo_opt.missions.tour.risk.guidance import _covering, closed_loops, guided
from rpo_opt.missions.tour.risk.planes import separating_planes
from rpo_opt.missions.tour.solve import guarded
from rpo_opt.missions.tour.verify.replay import TourReplay
from rpo_opt.verification.monte_carlo import Trial
from rpo_opt.verification.scenario import Thrusters
from tests.missions.tour.risk.simulation import breaches, flights

ERRORS = {
    "position": 0.3,
    "velocity": 1e-3,
    "thrust": 0.02,
    "pointing": "1 deg",
    "fix": 0.2,
    "acceleration": 2e-6,
}
BASE = {
    "duration": 2400,
    "step": 100,
    "orbit": {"semi_major_axis": "7000 km"},
    "errors": ERRORS,
    "risk": 0.02,
}
BOX = {"half_widths": [30, 20, 40]}
PAST = {"name": "a", "position": [0, -100, 5], "end": {"position": [0, 100, -5]}}
CASES = {
    "impulses": {"burns": "impulsive", "vehicles": [PAST], "keep_out": [BOX | {"center": [-40, 0, 0]}]},
    "burns": {
        "vehicles": [PAST | {"max_acceleration": 4e-4, "no_burn": [[800, 1300]]}],
        "keep_out": [BOX | {"center": [-40, 0, 0]}],
        "errors": ERRORS | {"impulse": 1e-4, "fix_per_range": 2e-3},
    },
    "views": {
        "burns": "impulsive",
        "vehicles": [{"name": "a", "position": [0, -90, 0], "fuel_norm": "l2"}],
        "targets": [
            {"name": "fore", "position": [0, 34, 0], "dwell": 100},
            {"name": "up", "position": [33, 0, 5]},
        ],
        "keep_out": [{"shape": "sphere", "radius": 30}],
    },
    "crossing": {
        "burns": "impulsive",
        "min_separation": 25,
        "vehicles": [
            {"name": name, "position": [0, 0, side], "end": {"position": [0, 0, -side]}}
            for name, side in (("a", 60), ("b", -60))
        ],
    },
    "passive": {
        "burns": "impulsive",
        "passive_safety": 900,
        "orbit": {"semi_major_axis": "42164 km"},
        "vehicles": [{"name": "a", "position": [0, 300, 0], "end": {"position": [0, 60, 0]}}],
        "keep_out": [{"half_widths": [40, 40, 40]}],
    },
}


def tour(case, **keys):
    return rpo.Tour(**BASE | CASES[case] | keys)


@cache
def solved(case):
    plan = rpo.solve(tour(case), gap=0.01)
    assert plan.found, plan.message
    return plan, flights(plan, 4000)


@pytest.mark.parametrize("case", CASES)
def test_separate_flights_keep_the_risk_that_the_plain_optimum_breaks(case):
    plan, flown = solved(case)
    broken = breaches(plan, flown)
    assert plan.details["breach_chance"] <= 0.02
    assert stats.binom.sf(broken.sum() - 1, len(broken), plan.details["breach_chance"]) > 1e-3
    careless = rpo.solve(tour(case, risk=None), gap=0.01)
    assert careless.objective < plan.objective
    assert breaches(careless, flights(careless, 400)).mean() > 0.1
    verdict = careless.model_copy(update={"mission": plan.mission}).verify()
    assert [check.name for check in verdict.failures] == ["risk"]


@pytest.mark.parametrize("case", ["burns", "passive"])
def test_the_margins_are_no_wider_than_the_risk_needs(case):
    plan, flown = solved(case)
    assert breaches(plan, flown).mean() > 0.02 / 3


@pytest.mark.parametrize("case", CASES)
def test_the_covariance_and_the_packages_own_flights_agree_with_separate_flights(case):
    plan, flown = solved(case)
    times = np.arange(plan.mission.steps + 1) * plan.mission.step
    with ThreadPoolExecutor(1) as executor:
        result = rpo.disperse(plan, runs=2200, executor=executor)
    for loop, part, (_, states, spent, _) in zip(
        closed_loops(TourReplay(plan.mission, plan)), plan.vehicles, flown, strict=True
    ):
        predicted = np.sqrt(np.diagonal(loop.state_covariances(times), axis1=1, axis2=2))
        assert states.std(axis=1) == pytest.approx(predicted, rel=0.06)
        (end,) = (miss for miss in result.misses if (miss.vehicle, miss.event) == (part.name, "end"))
        assert end.offsets.std(axis=0) == pytest.approx(predicted[-1], rel=0.07)
        assert result.delta_v[part.name].mean() == pytest.approx(spent.mean(), rel=0.005)
    counts = [[result.risks[-1].breaches, 2200], [breaches(plan, flown).sum(), 4000]]
    assert stats.fisher_exact(counts).pvalue > 1e-3


def test_no_correction_falls_within_a_no_burn_and_the_replay_would_refuse_one():
    plan, _ = solved("burns")
    (part,) = plan.vehicles
    assert {800, 1300} <= {each.time for each in part.guidance}
    assert not any(800 < each.time < 1300 for each in part.guidance)
    moved = [each.model_copy(update={"time": 900.0}) if each.time == 800 else each for each in part.guidance]
    wrong = plan.model_copy(update={"vehicles": (part.model_copy(update={"guidance": tuple(moved)}),)})
    assert [check.name for check in wrong.verify().failures] == ["guidance"]
    assert max(np.abs(burn.acceleration).max() for burn in part.burns) < 0.99 * 4e-4


def test_a_budget_holds_for_99_flights_in_100_or_is_named():
    plan, flown = solved("impulses")
    usual = np.quantile(flown[0][2], 0.99)
    kept = rpo.solve(tour("impulses", vehicles=[PAST | {"delta_v_budget": 1.05 * usual}]))
    assert (flights(kept, 4000)[0][2] > 1.05 * usual).mean() < 0.01
    refused = rpo.solve(tour("impulses", vehicles=[PAST | {"delta_v_budget": 1.01 * plan.objective}]))
    assert refused.status == "no_solution"
    assert 'delta_v_budget of "a"' in refused.message


def test_a_cramped_visit_is_named_with_remedies_that_work():
    def cramped(height, share=1.0):
        errors = {key: share * size for key, size in tour("views").errors} | {"pointing": f"{share} deg"}
        return rpo.solve(
            tour("impulses", targets=[{"name": "hatch", "position": [height, 0, 0]}], errors=errors), gap=0.05
        )

    message = cramped(-9.9).message
    assert 'The visit to "hatch" is too near keep_out[0]' in message
    assert cramped(-9.9 + float(message.split("it needs ")[1].split()[0]) + 0.05).found
    assert cramped(-9.9, int(message.split("every error to ")[1].split("%")[0]) / 100).found


def test_vehicles_that_start_too_near_for_their_errors_are_named():
    first, second = CASES["crossing"]["vehicles"]
    plan = rpo.solve(
        tour("crossing", step=400, vehicles=[first, second | {"position": [0, 0, 34.5]}]), gap=0.5
    )
    assert 'The start of "a" is too near that of "b" for min_separation' in plan.message


def test_an_end_inside_a_zone_that_its_approach_goes_through_is_not_cramped():
    approach = {"axis": [0, -1, 0], "half_angle": "20 deg", "duration": 600, "distance": 20, "through": [0]}
    vehicle = PAST | {"end": {"position": [0, -18, 0], "approach": approach}}
    plan = rpo.solve(tour("impulses", step=200, vehicles=[vehicle], keep_out=[BOX]), gap=0.05)
    assert plan.found, plan.message
    # The cone keeps its margin, however little the zone needs.
    assert plan.states([1800])[0, 1] < -18 - 20 - 0.3


def test_flights_under_true_forces_are_the_same_whether_or_not_they_are_linearised(monkeypatch):
    plan, _ = solved("burns")
    plan = plan.model_copy(update={"mission": plan.mission.replace(truth={"j2": True})})
    quick = Trial(plan).fly(plan.mission.errors, np.random.default_rng(0), 20)
    monkeypatch.setattr("rpo_opt.verification.flights.LINEAR", 0.0)
    exact = Trial(plan).fly(plan.mission.errors, np.random.default_rng(0), 20)
    assert 0 < np.abs(quick.offsets - exact.offsets).max() < 1e-4


def test_the_model_has_the_same_margins_and_its_plan_has_guidance():
    mission = tour("impulses", step=300)
    plan, modelled = rpo.solve(mission), rpo.solve(mission.to_pyomo(strong=False))
    assert (plan.status, modelled.status) == ("optimal", "optimal")
    assert modelled.objective == pytest.approx(plan.objective, rel=2e-4)
    assert modelled.mission == mission
    assert modelled.vehicles[0].guidance == plan.vehicles[0].guidance
    assert not modelled.message
    careless = rpo.solve(mission.replace(errors=None, risk=None))
    assert "above the risk of 0.02" in guided(guarded(mission), careless).message


def test_a_plan_keeps_its_guidance_in_a_file_and_says_what_it_costs(tmp_path):
    plan, flown = solved("views")
    plan.save(tmp_path / "plan.json")
    assert rpo.load_plan(tmp_path / "plan.json") == plan
    line = next(line for line in str(plan).splitlines() if line.split()[:1] == ["a"])
    expected = plan.objective, flown[0][2].mean(), np.quantile(flown[0][2], 0.99)
    assert list(map(float, line.split()[1:])) == pytest.approx(expected, rel=0.01)


def test_the_plot_shows_the_tube_three_deviations_nearer_the_zone():
    plan, flown = solved("views")
    (chart,) = [axes for axes in plan.plot().axes if axes.get_title("left").startswith("Zone clearance")]
    planned, edge = (np.interp(0, *line.get_data()) for line in chart.lines[:2])
    assert planned - edge == pytest.approx(3 * flown[0][1][0, :, 1].std(), rel=0.05)


def test_a_corrected_plan_keeps_its_risk_under_the_true_forces():
    orbit = {"semi_major_axis": "7000 km", "inclination": "50 deg"}
    plan = rpo.solve(tour("impulses", orbit=orbit, truth={"j2": True, "correct": True}))
    assert plan.found, plan.message
    assert plan.truth.worst < 0.01
    assert "risk" in [check.name for check in plan.verify().checks if check.ok]
    assert plan.objective > rpo.solve(plan.mission.replace(risk=None)).objective


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"errors": None}, "no errors"),
        ({"risk": 5}, "For 0.1%"),
        ({"errors": {"thrust": -1}}, "errors.thrust"),
        ({"keep_out": [BOX | {"enforce": "samples"}]}, "every instant"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(rpo.InputError, match=words):
        tour("impulses", **keys)


@pytest.mark.parametrize("rho", [-0.6, 0, 0.5, 0.999])
def test_the_overlap_of_two_events_matches_numerical_integration(rho):
    x = np.linspace(3, 12, 400_001)
    expected = np.trapezoid(stats.norm.pdf(x) * stats.norm.sf((2.5 - rho * x) / np.sqrt(1 - rho**2)), x)
    assert _both(np.array(3.0), np.array(2.5), np.array(rho)) == pytest.approx(expected, rel=1e-5, abs=1e-15)


def test_a_covering_covariance_covers_both_and_adds_nothing_to_a_larger_one():
    roots = np.random.default_rng(0).normal(size=(2, 5, 9, 7))
    one, other = roots @ roots.mT
    covering = _covering(one, other)
    assert min(np.linalg.eigvalsh(covering - each).min() for each in (one, other)) > -1e-8
    assert _covering(one, one / 2) == pytest.approx(one, abs=1e-8)


FIRING_RULES = {
    "min_burn": {"min_burn": 0.004},
    "max_burns": {"max_burns": 7},
    "min_coast": {"min_coast": 500},
    "plume": {"plume": {"half_angle": "15 deg", "length": 25}},
}


@pytest.mark.parametrize("rule", FIRING_RULES)
def test_corrections_keep_the_rules_on_firings_and_the_replay_refuses_those_that_do_not(rule):
    keys = {"step": 200, "errors": ERRORS | {"pointing": "0 deg"}}
    plan = rpo.solve(tour("impulses", vehicles=[PAST | FIRING_RULES[rule]], **keys), gap=0.05)
    (part,), flown = plan.vehicles, flights(plan, 1000)
    assert stats.binom.sf(breaches(plan, flown).sum() - 1, 1000, 0.02) > 1e-3
    _, after, _, before = flown[0]
    given = (after - before)[..., 3:]
    steps = np.flatnonzero(given.any(axis=(1, 2)))
    assert part.guidance
    if rule == "min_burn":
        assert (np.abs(given[np.abs(given) > 1e-12]) < 0.9 * 0.004).mean() < 0.002
    elif rule == "max_burns":
        assert len(part.impulses) < len(steps) == 7
    elif rule == "min_coast":
        assert np.diff(steps).min() == 3
    else:
        # From ahead of the box or behind it, only the along-track thrusters point at it.
        assert {tuple(np.any(each.gain, axis=1)) for each in part.guidance} == {(1, 1, 1), (1, 0, 1)}
    free = rpo.solve(tour("impulses", step=200, risk=None)).vehicles[0].guidance
    unruly = part.model_copy(update={"guidance": free})
    (failure,) = plan.model_copy(update={"vehicles": (unruly,)}).verify().failures
    assert failure.name == "guidance"
    assert rule in failure.detail


@pytest.mark.parametrize(("norm", "expected"), [(1, [[1, 0, 0], [4, 0, 0]]), (2, [[1, 0, 0], [4, 0.3, 0]])])
def test_a_correction_in_flight_stops_at_the_least_burn(norm, expected):
    flyer, planned = Trial(solved("impulses")[0]).flyers[0], np.array([3.0, 0, 0])
    flyer._thrusters = Thrusters(fuel_norm=norm, least=1.0)
    given = flyer._possible(np.transpose([[-2.5, 0, 0], [1, 0.3, 0]]), planned, np.inf)
    assert given.T + planned == pytest.approx(np.array(expected))


def test_the_plane_past_a_thin_spread_is_as_good_as_any_of_many():
    random, zone = np.random.default_rng(0), rpo.Ellipsoid(semi_axes=[20, 35, 10])
    roots = random.normal(size=(30, 3, 3)) * [0.5, 0.5, 20]
    spreads, (points, ways) = roots @ roots.mT, np.split(unit(random.normal(size=(100_030, 3))), [30])
    _, heights, deviations = separating_planes(zone, 60 * points, spreads)
    tried = (60 * points @ ways.T - zone.support(ways)) / np.linalg.norm(ways @ roots, axis=2)
    assert ((heights / deviations).max(axis=1) > 0.99 * tried.max(axis=1).clip(max=100)).all()

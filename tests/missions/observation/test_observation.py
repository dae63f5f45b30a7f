import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rpo_opt as rpo
from benchmarks.generators.observation import generate
from rpo_opt.core.options import Options
from rpo_opt.core.plan import Impulse, VehiclePlan
from rpo_opt.dynamics.sun import sun_position
from rpo_opt.missions.observation import memetic
from rpo_opt.missions.observation import solve as methods
from rpo_opt.missions.observation.merit import merit
from rpo_opt.missions.observation.replay import ObservationReplay
from rpo_opt.missions.observation.span import NO_BURNS, Past, Pattern, Span
from rpo_opt.verification.propagator import Propagator, fixed_point

MODELS = Path(__file__).parents[3] / "models"
MU, SIZE = 3.986004418e14, 6878e3
RATE = math.sqrt(MU / SIZE**3)
OBSERVER = {"name": "eye", "position": [0, -800, 50], "impulse": 0.15}


def mission(observer=None, **keys):
    usual = {
        "duration": 5400,
        "step": 150,
        "orbit": {"semi_major_axis": SIZE},
        "sun": [1, -1, 0.3],
        "min_range": 100,
        "max_range": 1500,
        "max_coverage_gap": "100 deg",
        "passive_safety": 6000,
        "cost_per_burn": 1,
        "range_weight": 20,
        "vehicles": [OBSERVER | (observer or {})],
    }
    return rpo.Observation(**usual | keys)


def quickly(given, effort=0.03, **options):
    return methods.solve(given, Options(**options), effort)


def by_hand(given, impulses=()):
    vehicle = VehiclePlan(name="eye", impulses=[Impulse(time=t, delta_v=v) for t, v in impulses])
    cost = sum(
        ObservationReplay(
            given, rpo.Plan(mission=given, status="feasible", method="hand", vehicles=[vehicle])
        ).costs.values()
    )
    return rpo.Plan(mission=given, status="feasible", method="hand", objective=cost, vehicles=[vehicle])


def failed(plan):
    return {check.name for check in plan.verify().failures}


@pytest.fixture(scope="module")
def plan():
    return quickly(mission())


def two_body(_, s, size=SIZE, rate=RATE):
    pull = MU / math.hypot(size + s[0], s[1], s[2]) ** 3
    spare = rate**2 - pull
    return [*s[3:], 2 * rate * s[4] + spare * (size + s[0]), -2 * rate * s[3] + spare * s[1], -pull * s[2]]


def hcw(_, s):
    return [*s[3:], 3 * RATE**2 * s[0] + 2 * RATE * s[4], -2 * RATE * s[3], -(RATE**2) * s[2]]


@pytest.mark.parametrize("motion", [two_body, hcw])
def test_the_limits_and_cost_hold_on_a_plain_integration(plan, motion):
    burns = {round(each.time / 150): each.delta_v for each in plan.vehicles[0].impulses}
    state, cost, azimuths = np.array([0, -800, 50, 0, 0, 0.0]), len(burns), []
    for step in range(36):
        state[3:] += burns.get(step, 0)
        drift = solve_ivp(motion, (0, 6150), state, "DOP853", np.arange(0, 6151, 5), rtol=1e-10, atol=1e-8).y
        ranges, state = np.linalg.norm(drift[:3], axis=0), drift[:, 30].copy()
        assert ranges.min() >= 100
        assert ranges[:31].max() <= 1500
        turned = (1 - 1j) * np.exp(-1j * RATE * 150 * (step + 1))
        sun = np.array([turned.real, turned.imag, 0.3]) / math.sqrt(2.09)
        angle = math.degrees(math.acos(state[:3] @ sun / ranges[30]))
        cost += 20 * ranges[30] / 2000 + (angle / 10 if angle < 90 else angle)
        azimuths += [math.degrees(math.atan2(state[1], state[0]))] * (angle < 90)
    assert np.diff([*sorted(azimuths), min(azimuths) + 360]).max() <= 100
    if motion is two_body:
        assert plan.objective == pytest.approx(cost, rel=1e-5)


def test_costs_match_the_thesis_for_an_observer_at_rest(monkeypatch):
    given = mission(
        sun=[0, 0, 1], moon=[0, 0, -1], moon_weight=0.5, max_coverage_gap=None, cost_per_delta_v=2
    )
    point, impulses = [0, 1000 * math.sqrt(3), 1000], [(0, (0.1, 0, 0)), (150, (0, 0.15, 0))]
    monkeypatch.setattr(Propagator, "fly", lambda *_: fixed_point(point))
    survey = ObservationReplay(given, by_hand(given, impulses))
    expected = {"range": 36 * 20, "sun": 36 * 6, "moon": 36 * 60, "coverage": 1000, "fuel": 2.5}
    assert survey.costs == pytest.approx({f"{key}_cost": value for key, value in expected.items()})
    past = Past(None, np.tile(point, (2, 36, 1)))
    assert past.cost(given, [0.1, 0.15]) == pytest.approx(sum(expected.values()))
    # One cap of half-angle 60° is a quarter of the sphere.
    assert survey.details["sphere_coverage"] == pytest.approx(0.25, abs=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_merit_matches_the_replay_and_its_own_differences(seed):
    orbit = {"semi_major_axis": 9e6, "eccentricity": 0.07 * seed, "inclination": "40 deg"}
    lights = {"sun": None, "epoch": "2027-03-01T00:00:00Z", "moon_weight": 0.3, "cost_per_delta_v": 3}
    given = mission({"min_impulse": 0.09}, orbit=orbit, min_range=750, **lights)
    rng, span = np.random.default_rng(seed), Span(given, Past.start(given), 36)
    pattern = Pattern(np.sort(rng.choice(36, 6, replace=False)), rng.normal(0, 0.5, (6, 3)))
    tables, terms = span.two_body(pattern), span.terms(10, 0.01, 20)
    impulses = zip(150.0 * pattern.steps, (0.15 * span.sized(pattern.aims)).tolist(), strict=True)
    sized = pattern._replace(aims=span.sized(pattern.aims))
    assert span.judged([sized], tables, 0)[0][1] == pytest.approx(by_hand(given, impulses).objective)
    slope, way = np.zeros((6, 3)), 1e-6 * rng.normal(size=(6, 3))
    ahead, behind, _ = (
        merit(pattern.steps, pattern.aims + k * way, tables, terms, slope) for k in (1, -1, 0)
    )
    assert (ahead - behind) / 2 == pytest.approx((slope * way).sum(), rel=1e-4)


def test_the_replay_sees_a_pass_between_grid_times():
    given = mission({"position": [0, 0, 500], "velocity": [0, 0, -6]}, duration=150, passive_safety=None)
    assert {"min_range", "min_range (linear)", "max_coverage_gap"} <= failed(by_hand(given))


def test_the_replay_sees_a_drift_that_a_later_burn_would_end():
    given = mission({"position": [0, 0, 500], "impulse": 1}, duration=300, max_coverage_gap=None)
    assert failed(by_hand(given, [(150, (0, 1, 0))])) == {"passive_safety", "passive_safety (linear)"}
    assert not failed(by_hand(given, [(0, (0, 1, 0))]))


def test_the_replay_sees_too_great_a_range():
    assert "max_range" in failed(by_hand(mission(), [(0, (0, 0.15, 0))]))


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (lambda p: p.update(objective=p["objective"] * 0.999), "objective"),
        (lambda p: p.update(status="optimal"), "objective"),
        (lambda p: p["details"].update(sphere_coverage="all"), "details"),
        (lambda p: p["vehicles"][0]["impulses"].pop(0), "objective"),
        (lambda p: p["vehicles"][0]["impulses"][0].update(time=1), "impulses"),
        (lambda p: p["vehicles"][0]["impulses"][0].update(time=1e300), "impulses"),
        (lambda p: p["vehicles"][0]["impulses"][0].update(delta_v=[0.1, 0, 0]), "impulses"),
        (lambda p: p["vehicles"][0]["impulses"].append(p["vehicles"][0]["impulses"][0]), "impulses"),
        (lambda p: p.update(vehicles=[]), "impulses"),
        (lambda p: p.update(details={}), None),
    ],
)
def test_a_saved_plan_fails_only_if_tampered_with(plan, tmp_path, change, check):
    plan.save(path := tmp_path / "plan.json")
    change(content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))
    failures = failed(rpo.load_plan(path))
    assert check in failures if check else not failures


def test_a_seed_gives_one_plan(plan):
    assert quickly(mission()).vehicles == plan.vehicles


def test_the_plain_genetic_algorithm_finds_a_dearer_plan(plan):
    plain = quickly(mission(), 0.15, method="genetic")
    assert plain.verify()
    assert plan.objective < plain.objective


def test_orbits_chain_with_burns_of_many_sizes():
    chained = quickly(mission({"min_impulse": 0.01}, duration=16200, step=300), 0.05)
    impulses = chained.vehicles[0].impulses
    assert chained.verify()
    assert {each.time // 5400 for each in impulses} == {0, 1, 2}
    assert np.ptp([math.hypot(*each.delta_v) for each in impulses]) > 0.02


@pytest.mark.parametrize("name", ["observation_lit", "observation_backlit"])
def test_shipped_missions_pass_replay(name):
    assert quickly(rpo.load(MODELS / f"{name}.toml"), 0.05).verify()


@pytest.mark.parametrize("method", ["memetic", "genetic"])
def test_a_time_limit_is_reported(method):
    hurried = rpo.solve(mission(), method=method, time_limit=1e-3)
    assert hurried.status in ("feasible", "no_solution")
    assert "time limit" in hurried.message


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (mission(max_coverage_gap="5 deg"), "take 72 steps"),
        (mission({"velocity": [0, -9, 0]}), "max_range: whatever it fires"),
        (mission({"position": [0, 110, 0], "velocity": [0, -1, 0]}), "min_range: whatever it fires"),
        (mission({"impulse": 1e-4}), "sunlit places within the observer's reach"),
    ],
)
def test_impossible_missions_are_explained(given, words):
    answer = rpo.solve(given)
    assert answer.status == "infeasible"
    assert words in answer.message


def test_a_search_that_fails_names_the_limit():
    given = mission({"position": [0, 0, 500], "impulse": 1e-3}, duration=300, max_coverage_gap=None)
    answer = quickly(given, 0.003)
    assert (answer.status, answer.vehicles) == ("no_solution", ())
    assert "passive_safety" in answer.message


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"sun": None}, "Sun's direction is missing"),
        ({"epoch": "2027-03-01T00:00:00Z"}, "epoch places"),
        ({"moon": [1, 0, 0]}, "no effect"),
        ({"moon_weight": 1}, "Moon's direction"),
        ({"min_range": 900}, "inside min_range"),
        ({"max_range": 50}, "no room"),
        ({"step": 170}, "whole number of steps"),
        ({"step": 1e-300}, "step: must be"),
        ({"vehicles": []}, "one vehicle"),
        ({"observer": {"min_impulse": 1}}, "more than impulse"),
    ],
)
def test_bad_input_is_refused(keys, words):
    with pytest.raises(rpo.InputError, match=words):
        mission(**keys)


@pytest.mark.parametrize("options", [{"solver": "highs"}, {"method": "legs"}])
def test_options_that_do_not_apply_are_refused(options):
    with pytest.raises(rpo.InputError, match=next(iter(options.values()))):
        rpo.solve(mission(), **options)


def test_the_summary_and_picture_show_the_coverage(plan, tmp_path):
    titles = [axes.get_title("left") for axes in plan.plot(tmp_path / "plan.png").axes]
    assert any(f"{plan.details['sphere_coverage']:.0%} within 50 deg" in title for title in titles)
    assert f"{plan.details['sphere_coverage']:.1%} of the sphere" in str(plan)


def test_images_in_the_earths_shadow_do_not_count():
    given = mission(sun=None, epoch="2026-03-20T12:00:00Z")
    plan, times = quickly(given), 150.0 * np.arange(1, 37)
    places, sun = given.orbit.inertial_state_at(times)[:, :3], sun_position(given.epoch)
    sun /= np.linalg.norm(sun)
    # A cylinder is within 10 s of the penumbra's cone, and no image falls so near its edge.
    dark = (places @ sun < 0) & (np.linalg.norm(np.cross(places, sun), axis=1) < 6378137)
    assert plan.verify()
    assert plan.details["shadowed_images"] == dark.sum() > 10
    assert plan.details["usable_images"] <= 36 - dark.sum()
    assert f"{dark.sum()} in the Earth's shadow" in str(plan)
    assert "details" in failed(plan.model_copy(update={"mission": given.replace(shadow=False)}))
    assert "in sunlight leave a gap" in rpo.solve(given.replace(max_coverage_gap="12 deg")).message


def test_the_whole_sphere_is_covered_on_request():
    given = mission(max_coverage_gap=None, coverage_penalty=0, max_sphere_gap="70 deg")
    plan = quickly(given, 0.05)
    images = ObservationReplay(given, plan).usable
    ways = np.random.default_rng(0).normal(size=(100_000, 3))
    cosines = (ways / np.linalg.norm(ways, axis=1)[:, None]) @ (images.T / np.linalg.norm(images, axis=1))
    widest = math.degrees(math.acos(cosines.max(axis=1).min()))
    assert widest <= 70
    assert math.degrees(ObservationReplay(given, plan).widest_hole) == pytest.approx(widest, abs=0.5)
    narrower = given.replace(max_sphere_gap=f"{widest - 0.01} deg")
    assert "max_sphere_gap" in failed(plan.model_copy(update={"mission": narrower}))
    assert "are too few" in rpo.solve(given.replace(max_sphere_gap="15 deg")).message


@pytest.mark.parametrize("seed", [0, 3])
def test_generated_observations_fly_and_looser_limits_are_no_worse(seed):
    given = generate(seed, 0.5).replace(max_coverage_gap="200 deg")
    plan, size, rate = quickly(given, 0.06), given.orbit.size, given.orbit.rate
    burns = {round(each.time / given.step): each.delta_v for each in plan.vehicles[0].impulses}
    state, times = np.array(given.observer.state), np.linspace(0, given.step, 20)
    for step in range(given.steps):
        state[3:] += burns.get(step, 0)
        path = solve_ivp(two_body, times[[0, -1]], state, "DOP853", times, args=(size, rate), rtol=1e-10).y
        ranges, state = np.linalg.norm(path[:3], axis=0), path[:, -1]
        assert given.min_range <= ranges.min() <= ranges.max() <= given.max_range
    looser = given.replace(min_range=0.8 * given.min_range, passive_safety=None, max_coverage_gap="250 deg")
    assert quickly(looser, 0.06).objective <= 1.01 * plan.objective


def test_a_hurried_link_that_breaks_a_limit_is_searched_again(monkeypatch):
    found = []

    def hurried(span, *rest):
        found.append(memetic.search(span, *rest)[0] if found else NO_BURNS)
        return found[-1], True

    monkeypatch.setitem(methods.SEARCHES, "memetic", hurried)
    assert quickly(mission()).verify()
    assert len(found) == 2

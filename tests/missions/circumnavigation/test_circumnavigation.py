import json
import math
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rpo_opt as rpo
from benchmarks.generators.circumnavigation import generate
from rpo_opt.core.plan import Impulse
from rpo_opt.dynamics.frames import inertial_to_rtn, rtn_to_inertial

MODELS = Path(__file__).parents[3] / "models"
TARGET = {"name": "a", "position": [0, -3000, 0], "ellipse": 400, "min_dwell": 4000, "max_dwell": 6000}


def small(target=(), **keys):
    defaults = {
        "duration": 12000,
        "orbit": {"semi_major_axis": "7000 km", "inclination": "50 deg"},
        "vehicles": [{"name": "v", "position": [0, 0, 0]}],
        "targets": [TARGET | dict(target)],
    }
    return rpo.Circumnavigation(**defaults | keys)


@cache
def shipped_plan(name):
    return rpo.solve(rpo.load(MODELS / f"circumnavigation_{name}.toml"))


def failures(plan):
    return {check.name for check in plan.verify().failures}


def with_mission(plan, target=(), **keys):
    data = plan.mission.model_dump() | keys
    data["targets"] = [each | dict(target) for each in data["targets"]]
    return plan.model_copy(update={"mission": rpo.Circumnavigation(**data)})


def with_vehicle(plan, **keys):
    return plan.model_copy(update={"vehicles": (plan.vehicles[0].model_copy(update=keys),)})


@pytest.mark.parametrize(
    ("name", "cost", "order"), [("bounded", 17.009, "321"), ("published", 262.72, "123")]
)
def test_the_shipped_missions_match_a_separate_prototype(name, cost, order):
    plan = shipped_plan(name)
    assert (plan.status, plan.bound) == ("feasible", None)
    assert plan.objective == pytest.approx(cost, rel=1e-4)
    assert "".join(visit.target[-1] for visit in plan.vehicles[0].visits) == order


def test_enumeration_agrees_and_the_genetic_algorithm_comes_near():
    mission = shipped_plan("bounded").mission
    assert rpo.solve(mission, method="enumerate").objective == pytest.approx(17.009, rel=1e-3)
    first, again = (rpo.solve(mission, method="genetic", seed=3) for _ in range(2))
    assert 17.008 < first.objective < 25
    assert first.vehicles == again.vehicles


@pytest.mark.parametrize(
    ("check", "target", "keys"),
    [
        ("ellipse", {"ellipse": 5001}, {}),
        ("ellipse", {"cross_track": 1}, {}),
        ("ellipse", {}, {"dynamics": "two-body"}),
        ("drift", {}, {"dynamics": "two-body"}),
        ("dwell", {"min_dwell": "21 h"}, {}),
        ("dwell", {"min_dwell": 0, "max_dwell": "19 h"}, {}),
        ("sun_angle", {"max_sun_angle": "29.9 deg"}, {}),
        ("min_distance", {}, {"min_distance": 1000}),
        ("schedule", {}, {"duration": "3 d"}),
    ],
)
def test_the_replay_fails_a_plan_for_another_mission(check, target, keys):
    assert check in failures(with_mission(shipped_plan("bounded"), target, **keys))


def test_the_replay_fails_a_tampered_plan():
    plan = shipped_plan("bounded")
    impulses, visits = plan.vehicles[0].impulses, plan.vehicles[0].visits
    assert failures(with_vehicle(plan, impulses=impulses[:-1])) == {"end_state", "objective"}
    assert failures(with_vehicle(plan, visits=visits[1:])) == {"schedule"}
    assert failures(plan.model_copy(update={"status": "optimal"})) == {"objective"}
    assert failures(plan.model_copy(update={"details": {"entries": [1]}})) == {"entries"}
    for dynamics in ("linear", "two-body"):
        wild = with_vehicle(plan, impulses=(Impulse(time=2e4, delta_v=(1e300, 0, 0)), *impulses))
        assert {"dwell", "ellipse", "end_state"} <= failures(with_mission(wild, dynamics=dynamics))


@pytest.mark.parametrize("dynamics", ["linear", "two-body"])
def test_every_key_together_survives_a_plan_file(dynamics, tmp_path):
    target = {"cross_track": 300, "max_sun_angle": "40 deg"}
    keys = {"epoch": "2026-06-01", "min_distance": 180, "transfers": "multi-impulse", "dynamics": dynamics}
    plan, path = rpo.solve(small(target, **keys), method="enumerate"), tmp_path / "plan.json"
    assert plan.status == "feasible", plan.message
    plan.save(path)
    assert rpo.load_plan(path) == plan
    path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "details"}))
    assert rpo.load_plan(path).verify()
    assert "Sun angle" in str(plan)


def test_more_impulses_pay_on_a_long_leg():
    keys = {"target": {"position": [500, -3000, 800], "velocity": [1, -1, 0]}, "duration": 20000}
    two = rpo.solve(small(**keys), method="genetic")
    many = rpo.solve(small(**keys, transfers="multi-impulse"), method="genetic", solver="clarabel")
    assert many.objective < 0.99 * two.objective


def test_impossible_missions_are_explained():
    late = rpo.solve(small(duration=3000))
    assert late.status == "infeasible"
    assert "more than 1000 s" in late.message
    dark = rpo.solve(small({"max_sun_angle": "30 deg"}, sun=[1, 0, 1]))
    assert dark.status == "infeasible"
    assert f"cross_track above {200 * math.tan(math.radians(15)):.4g} m" in dark.message
    assert rpo.solve(small({"max_sun_angle": "30 deg", "cross_track": 56}, sun=[1, 0, 1])).found
    assert rpo.solve(small(min_distance=401)).status == "infeasible"


def test_what_is_not_proved_impossible_has_no_solution():
    # There is no time to wait for the Sun to reach the ellipse's steep side.
    plan = rpo.solve(small({"max_sun_angle": "30 deg", "cross_track": 56}, sun=[0, 1, 1], duration=4100))
    assert (plan.status, plan.vehicles) == ("no_solution", ())
    assert 'max_sun_angle at "a"' in plan.message


def test_a_time_limit_returns_the_best_so_far():
    seen = []
    plan = rpo.solve(shipped_plan("bounded").mission, time_limit=1e-3, progress=seen.append)
    assert plan.status == "feasible"
    assert "time limit" in plan.message
    assert seen[-1].objective == pytest.approx(plan.objective)


@pytest.mark.parametrize(
    ("target", "keys", "words"),
    [
        ({"max_dwell": 100}, {}, "Swap the two"),
        ({"max_sun_angle": "30 deg"}, {}, "no Sun"),
        ({}, {"sun": [1, 0, 0], "epoch": "2026-01-01"}, "only one"),
        ({}, {"vehicles": []}, "one vehicle"),
        ({}, {"targets": [TARGET, TARGET]}, "repeats"),
        ({"velocity": [300, 0, 0]}, {"dynamics": "two-body"}, "bend"),
    ],
)
def test_bad_missions_are_refused(target, keys, words):
    with pytest.raises(rpo.InputError, match=words):
        small(target, **keys)


def test_unusable_options_are_refused():
    with pytest.raises(rpo.InputError, match="highs"):
        rpo.solve(small(), solver="highs")
    with pytest.raises(rpo.InputError, match="720 orders"):
        rpo.solve(small(targets=[TARGET | {"name": name} for name in "abcdef"]), method="enumerate")


def test_the_picture_points_at_the_sun_from_each_ellipse():
    plan = shipped_plan("bounded")
    for axes, visit in zip(plan.plot().axes[1:4], plan.vehicles[0].visits, strict=True):
        turned = plan.mission.orbit.rate * visit.start
        assert axes.texts[0].xy == pytest.approx((-6 * math.sin(turned), 6 * math.cos(turned)))


def test_the_front_falls_and_marks_impossible_angles(tmp_path):
    front = rpo.sun_front(small(sun=[1, 0, 0.3]), ["180 deg", "10 deg", "20 deg"], method="genetic")
    assert np.degrees(front.angles) == pytest.approx([10, 20, 180])
    assert [plan.status for plan in front.plans] == ["infeasible", "feasible", "feasible"]
    assert front.plans[2].objective < front.plans[1].objective
    assert len(front.plot(tmp_path / "front.png").axes[0].lines) == 2
    with pytest.raises(rpo.InputError, match="needs a unit"):
        rpo.sun_front(small(sun=[1, 0, 0]), [30])


def test_two_body_motion_round_the_moon_is_not_that_round_the_earth_at_the_same_rate():
    plan = rpo.solve(small(orbit={"period": "2 h", "body": "moon"}, dynamics="two-body"), method="enumerate")
    assert plan.found
    assert "ellipse" in failures(with_mission(plan, orbit={"period": "2 h"}))


def inertial_path(mission, state, impulses=()):
    """Times to positions, by a plain two-body integration from a state in RTN."""

    def rates(_, y):
        return [*y[3:], *(-3.986004418e14 * y[:3] / np.linalg.norm(y[:3]) ** 3)]

    def position(time):
        now, y = 0, rtn_to_inertial(mission.orbit.inertial_state_at(0), state)
        for when, kick in [*((k.time, k.delta_v) for k in impulses if k.time < time), (time, (0, 0, 0))]:
            y = solve_ivp(rates, (now, when), y, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
            origin = mission.orbit.inertial_state_at(now := when)
            y = y + rtn_to_inertial(origin, (0, 0, 0, *kick)) - origin
        return inertial_to_rtn(origin, y)[:3]

    return position


@pytest.mark.parametrize(("dynamics", "metres"), [("linear", 1), ("two-body", 0.01)])
def test_a_dwell_on_an_elliptic_orbit_closes_round_the_object(dynamics, metres):
    orbit = rpo.Orbit(semi_major_axis="12000 km", eccentricity=0.3, true_anomaly="1 rad")
    target = {"position": [0, -100, 0], "ellipse": 20, "cross_track": 10, "max_dwell": None}
    mission = small(target | {"min_dwell": orbit.period}, orbit=orbit, duration=22000, dynamics=dynamics)
    plan = rpo.solve(mission, method="genetic")
    (part,), body = plan.vehicles, mission.targets[0]
    vehicle, centre = inertial_path(mission, [0] * 6, part.impulses), inertial_path(mission, body.state)
    period = math.tau * math.sqrt(mission.elements(body).semi_major_axis ** 3 / 3.986004418e14)
    times = part.visits[0].start + np.linspace(0, min(period, orbit.period), 7)
    offsets = np.array([vehicle(time) - centre(time) for time in times])
    turned = np.unwrap(np.arctan2(offsets[:, 0], offsets[:, 1]))
    assert abs(turned[-1] - turned[0]) == pytest.approx(math.tau, abs=0.05)
    assert vehicle(22000) == pytest.approx([0, 0, 0], abs=metres)
    assert "ellipse" in failures(with_mission(plan, {"ellipse": 20.1}))


def test_an_entry_waits_for_sunlight():
    # The eclipse lasts from about 1,850 s to 4,000 s, and the entry must come before 3,500 s.
    keys = {"target": {"max_sun_angle": "80 deg"}, "epoch": "2026-03-20T12:00:00Z", "duration": 9000}
    free, lit = (rpo.solve(small(**keys, shadow=shadow), method="genetic") for shadow in (False, True))
    assert lit.vehicles[0].visits[0].start < 1900 < free.vehicles[0].visits[0].start
    assert failures(with_mission(free, shadow=True)) == {"eclipse"}


def test_a_generated_route_flies_and_more_time_or_a_looser_limit_is_no_dearer():
    mission = generate(1)
    (part,), cost = (plan := rpo.solve(mission)).vehicles, plan.objective
    n, objects = mission.orbit.rate, {each.name: each for each in mission.targets}
    system = np.eye(6, k=3)
    system[3, 0], system[3, 4], system[4, 3], system[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)

    def offset(state, time):
        kicks = [expm(system * (time - k.time))[:, 3:] @ k.delta_v for k in part.impulses if k.time <= time]
        return sum(kicks) + expm(system * time) @ np.subtract(mission.vehicles[0].state, state)

    for visit in part.visits:
        x, y = offset(objects[visit.target].state, (visit.start + visit.end) / 2)[:2]
        assert math.hypot(2 * x, y) == pytest.approx(objects[visit.target].ellipse, abs=1e-3)
    assert offset(np.zeros(6), mission.duration) == pytest.approx(mission.vehicles[0].state, abs=1e-3)
    assert rpo.solve(mission.replace(duration=5 * mission.duration)).objective <= cost
    assert rpo.solve(mission.replace(min_distance=None)).objective <= 1.01 * cost

"""The replay, on a manoeuvre that symmetry makes exact: modules and burns turned about the pole."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import rpo_opt as rpo
from rpo_opt.core.plan import Burn, Dump, Impulse, VehiclePlan
from rpo_opt.dynamics.gravity import coast
from rpo_opt.missions.cluster import coasting
from rpo_opt.missions.cluster.replay import ClusterReplay, elements, shifted

MODELS = Path(__file__).parents[3] / "models"
TURN, THRUST, FLOW = 1e-3, 0.02, 0.02 / (70 * 9.80665)
ORBIT = {"semi_major_axis": 7e6, "eccentricity": 0.004, "inclination": "60 deg", "true_anomaly": "10 deg"}
BURNS = [(100, 300, (0.6, 0, 0.8)), (300, 330, (0, 1, 0)), (2000, 2100, (0, -0.8, 0.6))]


def mission(both=None, second=None, **keys):
    module = {"mass": 6, "thrust": THRUST, "isp": 70, "area": 0.1} | (both or {})
    turned = {"name": "b", "orbit": ORBIT | {"raan": f"{TURN} rad"}, "raan_shift": f"{TURN} rad"}
    modules = [module | {"name": "a", "orbit": ORBIT}, module | turned | (second or {})]
    return rpo.Cluster(**{"duration": 3000, "density": 1e-12, "vehicles": modules} | keys)


def plan(cluster=None, burns=BURNS, dumps=((250, 290),), thrust=THRUST, second=None, **keys):
    parts = [
        {
            "name": name,
            "burns": [
                Burn(start=start, end=end, thrust=thrust * Rotation.from_euler("z", turn).apply(direction))
                for start, end, direction in burns
            ],
            "dumps": [Dump(start=start, end=end) for start, end in dumps],
        }
        for name, turn in (("a", 0), ("b", TURN))
    ]
    parts[1] |= second or {}
    given = {"status": "feasible", "method": "hand", "objective": 2 * FLOW * (330 + 2 * 40)} | keys
    return rpo.Plan(mission=cluster or mission(), vehicles=parts, **given)


def failures(candidate):
    return {check.name for check in candidate.verify().failures}


def replay(candidate):
    return ClusterReplay(candidate.mission, candidate)


def test_a_plan_verifies_after_saving_with_the_fixed_keys(tmp_path):
    original = plan(mission({"propellant": "12 g"}, min_pulse=40, epoch="2026-01-01"))
    original.save(tmp_path / "plan.json")
    part = json.loads((tmp_path / "plan.json").read_text())["vehicles"][0]
    assert set(part["burns"][0]) == {"start", "end", "thrust"}
    assert part["dumps"] == [{"start": 250, "end": 290}]
    loaded = rpo.load_plan(tmp_path / "plan.json")
    assert loaded == original
    assert loaded.verify().ok
    plan(dumps=()).save(tmp_path / "plan.json")
    assert json.loads((tmp_path / "plan.json").read_text())["vehicles"][0]["dumps"] == []


def test_a_coast_matches_collocation_under_j2():
    start = rpo.Orbit(**ORBIT).inertial_state_at(0)
    flown = replay(plan(mission(density=0), (), ())).finals[0]
    assert flown[:6] == pytest.approx(coast(start, 3000, j2=True).states(3000), abs=1e-4)


def test_drag_lowers_the_orbit_as_gauss_predicts():
    free, braked = (replay(plan(mission(density=rho), (), ())).finals[0] for rho in (0, 1e-11))
    expected = -1e-11 * 2.2 * 0.1 / 6 * math.sqrt(3.986e14 * 7e6) * 3000
    assert elements(braked)[0] - elements(free)[0] == pytest.approx(expected, rel=0.01)


def test_a_short_burn_matches_the_rocket_equation():
    cluster = mission({"thrust": 100}, duration=1)
    flown, idle = (replay(plan(cluster, burns, (), 100)).finals[0] for burns in ([(0, 1, (0, 0, 1))], []))
    speed = 70 * 9.80665
    assert (flown - idle)[3:6] == pytest.approx([0, 0, -speed * math.log(1 - 100 / speed / 6)], abs=1e-4)


def test_the_stated_delta_v_is_the_rocket_equation():
    gained = -70 * 9.80665 * math.log(1 - 330 * FLOW / 6)
    for stated, faults in ((gained, set()), (1.0001 * gained, {"objective"})):
        assert failures(plan(dumps=(), objective=660 * FLOW, second={"delta_v": stated})) == faults


def test_a_shifted_state_matches_kepler():
    turned = rpo.Orbit(**ORBIT, raan="0.2 rad").inertial_state_at(0.1)
    assert shifted(rpo.Orbit(**ORBIT).inertial_state_at(0), 0.1, 0.2) == pytest.approx(turned, abs=1e-4)


@pytest.mark.parametrize(
    ("key", "near", "far"),
    [("semi_major_axis", 1.9, 2.1), ("eccentricity", 2e-7, 4e-7), ("inclination", 2e-7, 4e-7)],
)
def test_the_reference_holds_within_its_tolerance(key, near, far):
    assert elements(rpo.Orbit(**ORBIT).inertial_state_at(0)) == pytest.approx([7e6, 0.004, math.pi / 3])
    for miss, faults in ((near, set()), (far, {"reference"})):
        goal = dict(zip(ORBIT, elements(replay(plan()).finals[0]).tolist(), strict=False))
        goal[key] += miss
        assert (
            failures(plan(mission(reference=goal | {"inclination": f"{goal['inclination']} rad"}))) == faults
        )


def test_distances_hold_between_the_integrators_steps():
    apart = replay(plan()).distance(0, 1, np.linspace(0, 3000, 30001))
    for key, extreme in (("min_distance", apart.min()), ("max_distance", apart.max())):
        verdicts = [failures(plan(mission(**{key: extreme + step}))) for step in (-0.005, 0.005)]
        assert verdicts == ([set(), {key}] if key == "min_distance" else [{key}, set()])


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"thrust": 0.999 * THRUST}, "on_off"),
        ({"thrust": 1e300}, "on_off"),
        ({"cluster": mission({"mode": "V"})}, "on_off"),
        ({"cluster": mission({"mode": "II"})}, "on_off"),
        ({"cluster": mission(min_pulse=41)}, "min_pulse"),
        ({"cluster": mission(min_pulse=101), "dumps": (), "objective": 660 * FLOW}, "min_pulse"),
        ({"cluster": mission({"propellant": "11.9 g"})}, "propellant"),
        ({"cluster": mission(second={"time_shift": 1.3e-4})}, "terminal_states"),
        ({"cluster": mission(second={"mass": 6.000011})}, "equal_masses"),
        ({"cluster": mission({"mass": 0.01})}, "flight"),
        ({"cluster": mission({"area": 10}, density=1e-6)}, "flight"),
        ({"objective": 0.023}, "objective"),
        ({"bound": 1}, "objective"),
        ({"status": "optimal"}, "objective"),
        ({"second": {"propellant": 0.01}}, "objective"),
        ({"status": "no_solution"}, "schedule"),
        ({"second": {"name": "a"}}, "schedule"),
        ({"second": {"impulses": [Impulse(time=0, delta_v=(0, 0, 0))]}}, "schedule"),
        ({"burns": [*BURNS, BURNS[0]]}, "schedule"),
        ({"dumps": [(2990, 3001)]}, "schedule"),
        ({"dumps": [(20, 10)]}, "schedule"),
        ({"second": {"burns": [Burn(start=0, end=1, acceleration=(0, 0, 0))]}}, "manoeuvres"),
    ],
)
def test_each_fault_fails_its_own_check(changes, fault):
    broken = plan(**changes)
    assert failures(broken) == {fault}
    assert "Plan: cluster" in str(broken)


def test_mode_one_fires_two_thrusters_at_right_angles():
    cluster = mission({"mode": "I"})
    assert plan(cluster, dumps=(), thrust=math.sqrt(2) * THRUST, objective=4 * 330 * FLOW).verify().ok


@pytest.mark.parametrize("path", sorted(MODELS.glob("*.toml")), ids=lambda path: path.stem)
def test_other_kinds_refuse_thrusts_and_dumps(path, tmp_path):
    other = rpo.load(path)
    if other.kind == "cluster":
        assert other.vehicles[0].mode == "IV"
        return
    given = {"mission": other, "status": "feasible", "method": "hand"}
    for keys in ({"burns": [Burn(start=0, end=1, thrust=(0, 0, 0))]}, {"dumps": [Dump(start=0, end=1)]}):
        assert failures(rpo.Plan(vehicles=[VehiclePlan(name="a", **keys)], **given)) == {"manoeuvres"}
    part = VehiclePlan(name="a", burns=[Burn(start=0, end=1, acceleration=(1, 0, 0))])
    rpo.Plan(vehicles=[part], **given).save(tmp_path / "plan.json")
    written = json.loads((tmp_path / "plan.json").read_text())["vehicles"][0]
    assert list(written) == ["name", "impulses", "burns", "visits", "delta_v", "propellant"]
    assert list(written["burns"][0]) == ["start", "end", "acceleration"]


@pytest.mark.parametrize("keys", [{}, {"acceleration": (1, 0, 0), "thrust": (1, 0, 0)}])
def test_a_burn_is_given_one_way(keys):
    with pytest.raises(rpo.InputError, match="acceleration"):
        Burn(start=0, end=1, **keys)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"both": {"mode": "VI"}}, "mode"),
        ({"both": {"propellant": 6}}, "includes the propellant"),
        ({"both": {"thrust": "1 kg"}}, "no unit of force"),
        ({"both": {"time_shift": 1}}, "carries the payload"),
        ({"second": {"raan_shift": "0 deg"}}, "same place"),
        ({"second": {"name": "a"}}, "repeats"),
        ({"vehicles": []}, "at least two"),
        ({"min_distance": "50 km"}, "lower min_distance"),
        ({"max_distance": "1 km"}, "raise max_distance"),
        ({"min_pulse": "1 h"}, "exceeds the duration"),
        ({"duration": "365 d"}, "one manoeuvre"),
        (
            {"reference": {"semi_major_axis": 600, "eccentricity": 0, "inclination": "1 deg"}},
            "inside the Earth",
        ),
    ],
)
def test_bad_missions_are_explained(keys, words):
    with pytest.raises(rpo.InputError, match=words):
        mission(**keys)


def test_the_plot_shows_the_pulses_and_refuses_an_empty_plan(tmp_path):
    figure = plan(mission(min_distance=100)).plot(tmp_path / "plan.svg")
    (timeline,) = (axes for axes in figure.axes if axes.get_title("left") == "Burns and dumps")
    bars = [path.get_extents().intervalx * 60 for path in timeline.collections[0].get_paths()]
    assert np.array(bars) == pytest.approx(np.array([[100, 330], [2000, 2100]]))
    with pytest.raises(rpo.InputError, match="nothing to fly"):
        plan(status="no_solution").plot()


def test_the_compiled_coast_matches_scipy_under_j2_and_drag():
    cluster = mission(density=1e-11, duration=40000)
    replay = ClusterReplay(cluster, plan(cluster, burns=(), dumps=()))
    starts = np.array([replay.states(index, 0) for index in range(2)])
    flown = coasting.coast(cluster, tuple(map(tuple, starts)), cluster.duration)
    assert flown.states[:, :3] == pytest.approx(replay.finals[:, :3], abs=0.01)
    distances = replay.distance(0, 1, np.linspace(0, 40000, 20001))
    assert (flown.lows.min(), flown.highs.max()) == pytest.approx(
        (distances.min(), distances.max()), rel=1e-3
    )

"""Each constraint cuts off a plain optimum, the replay sees that, and the new plan keeps it."""

import copy

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rpo_opt as rpo
from tests.missions.tour.random_tours import random_keys
from tests.missions.tour.test_methods import shipped

MU = 3.986004418e14
BASE = {
    "duration": 1800,
    "step": 100,
    "orbit": {"semi_major_axis": "42164 km"},
    "sun": [1, 0, 0],
    "vehicles": [{"name": "a", "position": [0, 300, 0]}, {"name": "b", "position": [40, 330, 0]}],
    "targets": [
        {"name": "near", "position": [60, 100, 0], "dwell": 100},
        {"name": "far", "position": [-20, -200, 30]},
    ],
}
CROSSING = {
    "vehicles": [
        {"name": "a", "position": [0, 200, 0], "end": {"position": [0, -200, 0]}},
        {"name": "b", "position": [0, -200, 0], "end": {"position": [0, 200, 0]}},
    ],
    "targets": [],
}
TRANSFER = {
    "vehicles": [{"name": "a", "position": [0, 300, 0], "end": {"position": [0, 60, 0]}}],
    "targets": [],
}
BALL = {"shape": "sphere", "radius": 40}
CORNERS = [[90, 0, -70], [-90, 30, -70], [-90, -30, -70], [0, 0, 110]]
LOW = {"orbit": {"semi_major_axis": "6778 km"}, "duration": 3000}
CARGO = {"name": "cargo", "position": [0, 150, 0], "velocity": [0, -0.02, 0], "motion": "drifting"}

# The check's name, the changes that give the plain mission, and the limit as a path of keys and a value.
CASES = {
    "sphere": ("keep_out", {}, ["keep_out"], [BALL]),
    "ellipsoid": ("keep_out", {}, ["keep_out"], [{"shape": "ellipsoid", "semi_axes": [60, 30, 45]}]),
    "polytope": ("keep_out", {}, ["keep_out"], [{"shape": "polytope", "vertices": CORNERS}]),
    "attached": (
        "keep_out",
        {"targets": [CARGO | {"offset": [0, -60, 0]}]},
        ["keep_out"],
        [BALL | {"attached_to": "cargo"}],
    ),
    "range": (
        "max_range",
        LOW | {"duration": 5400, "step": 200, "targets": [{"name": "up", "position": [300, 0, 0]}]},
        ["max_range"],
        340,
    ),
    "speed": ("max_speed", LOW | TRANSFER, ["max_speed"], 0.1),
    "approach": (
        "approach",
        {},
        ["targets", 1, "approach"],
        {"axis": [1, 0, 0], "half_angle": "25 deg", "duration": 300},
    ),
    "corridor": (
        "approach",
        {
            "targets": [
                BASE["targets"][1]
                | {"approach": {"axis": [0, 1, 0], "half_angle": "40 deg", "duration": 200}}
            ]
        },
        ["targets", 0, "approach", "distance"],
        150,
    ),
    "separation": ("min_separation", CROSSING, ["min_separation"], 50),
    "passive": (
        "passive_safety",
        TRANSFER | {"keep_out": [{"half_widths": [40, 40, 40]}]},
        ["passive_safety"],
        900,
    ),
    "window": ("window", {}, ["targets", 1, "window"], [1300, 1500]),
    "sun": ("sun_angle", LOW, ["targets", 0, "max_sun_angle"], "80 deg"),
    "order": ("order", {}, ["targets", None, "after"], None),
    "served": ("served_by", {}, ["targets", 1, "vehicles"], ["b"]),
    "budget": ("delta_v_budget", {}, ["vehicles", 0, "delta_v_budget"], 1.0),
    "least": ("min_burn", TRANSFER, ["vehicles", 0, "min_burn"], 0.03),
}


def limited(keys, plan, path, value):
    keys = place = copy.deepcopy(keys)
    if path[-1] == "after":
        visits = sorted(
            (each for vehicle in plan.vehicles for each in vehicle.visits), key=lambda it: it.start
        )
        path, value = ["targets", ["near", "far"].index(visits[0].target), "after"], [visits[1].target]
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    return rpo.Tour(**keys)


@pytest.mark.parametrize("style", ["finite", "impulsive elliptic", "steerable"])
@pytest.mark.parametrize("case", CASES)
def test_a_constraint_cuts_off_the_plain_optimum_and_is_then_kept(case, style):
    check, changes, path, value = CASES[case]
    keys = copy.deepcopy(BASE | changes)
    if style == "impulsive elliptic":
        keys |= {"burns": "impulsive", "orbit": keys["orbit"] | {"eccentricity": 0.02}}
    if style == "steerable":
        keys["vehicles"] = [each | {"fuel_norm": "l2"} for each in keys["vehicles"]]
        value = 0.2 if case == "least" else value
    plain = rpo.solve(rpo.Tour(**keys))
    mission = limited(keys, plain, path, value)
    assert check in [each.name for each in plain.model_copy(update={"mission": mission}).verify().failures]
    plan = rpo.solve(mission, gap=0.01, time_limit=30)
    assert plan.status == "optimal", plan.message
    assert plan.objective >= plain.bound


def dense_positions(orbit, start, plan, duration):
    """The linearised equations, with the reference orbit's radius and angle integrated beside them."""

    def rates(time, state, thrust):
        r, dr, w, x, y, z, vx, vy, vz = state
        g, dw = MU / r**3, -2 * dr * w / r
        pull = [2 * w * vy + dw * y + (w * w + 2 * g) * x, -2 * w * vx - dw * x + (w * w - g) * y, -g * z]
        return [dr, r * w * w - g * r, dw, vx, vy, vz, *(pull + thrust)]

    e, anomaly = orbit.eccentricity, orbit.true_anomaly
    p = orbit.size * (1 - e * e)
    r = p / (1 + e * np.cos(anomaly))
    state = np.array([r, np.sqrt(MU / p) * e * np.sin(anomaly), np.sqrt(MU * p) / r**2, *start])
    events = {0, duration, *(each.time for each in plan.impulses)}
    events = sorted(events | {time for burn in plan.burns for time in (burn.start, burn.end)})
    times, positions = np.linspace(0, duration, 4001)[:-1], []
    for begin, end in zip(events, events[1:], strict=False):  # noqa: RUF007
        state[6:] += sum(np.array(each.delta_v) for each in plan.impulses if each.time == begin)
        thrust = np.zeros(3) + sum(
            np.array(each.acceleration) for each in plan.burns if each.start <= begin < each.end
        )
        flown = solve_ivp(
            rates, (begin, end), state, "DOP853", args=(thrust,), dense_output=True, rtol=1e-12, atol=1e-14
        )
        positions += [flown.sol(time)[3:6] for time in times[(times >= begin) & (times < end)]]
        state = flown.y[:, -1]
    return np.array(positions)


@pytest.mark.parametrize("seed", range(16))
def test_no_plan_enters_a_zone_on_a_dense_independent_propagation(seed):
    rng, keys = np.random.default_rng(seed), random_keys(seed, steps=12)
    size = min(np.abs(each["position"]).max() for each in keys["vehicles"] + keys["targets"])
    axes = size * rng.uniform(0.5, 0.6, 3)
    keys["keep_out"] = [
        {"shape": "ellipsoid", "semi_axes": axes.tolist()} if seed % 4 else {"half_widths": axes.tolist()}
    ]
    keys["burns"] = ["finite", "impulsive"][rng.integers(2)]
    keys["orbit"] |= {
        "eccentricity": rng.uniform(0, 0.6 if seed % 2 else 0.03),
        "true_anomaly": f"{seed} rad",
    }
    keys["vehicles"] = [each | {"max_acceleration": None} for each in keys["vehicles"]]
    # A target opposite the start sends the vehicle past the zone.
    keys["targets"][0] = {"name": "opposite", "position": [-x for x in keys["vehicles"][0]["position"]]}
    mission = rpo.Tour(**keys)
    plan = rpo.solve(mission, gap=0.02)
    assert plan.found, plan.message
    for vehicle, part in zip(mission.vehicles, plan.vehicles, strict=True):
        positions = dense_positions(mission.orbit, vehicle.state, part, mission.duration)
        assert np.linalg.norm(positions / axes, 2 if seed % 4 else np.inf, axis=1).min() >= 1 - 1e-6


def test_the_atv_burns_fall_at_the_anomalies_of_arzelier_2016():
    plan = rpo.solve(shipped("transfer_atv"))
    orbit = plan.mission.orbit
    anomalies = orbit.true_anomaly_at([each.time for each in plan.vehicles[0].impulses])
    assert anomalies == pytest.approx([0, 1.3872, 6.6639, 8.1832], abs=orbit.rate * plan.mission.step)


def test_simbol_x_burns_at_its_two_ends_as_in_arzelier_2011():
    plan = rpo.solve(shipped("transfer_simbol_x"))
    assert [each.time for each in plan.vehicles[0].impulses] == [0, plan.mission.duration]


def test_the_station_inspection_is_proved_optimal_with_all_its_rules():
    plan = rpo.solve(shipped("station_inspection"))
    assert plan.status == "optimal"
    assert all(vehicle.visits and vehicle.propellant for vehicle in plan.vehicles)

"""Docking corridors, zones with a window, and plumes."""

import copy
import math
import re
from itertools import cycle
from pathlib import Path

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.dynamics.hcw import thrust_response, transition
from rpo_opt.missions.tour.big_m import method as big_m
from rpo_opt.missions.tour.big_m.reading import set_start
from rpo_opt.missions.tour.constraints.keep_out import KeepOut
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.leg import LegProblem
from rpo_opt.missions.tour.legs.search import TourSearch
from rpo_opt.missions.tour.verify.scenario import course
from rpo_opt.solvers.backends.fixing import holds
from rpo_opt.solvers.min_fuel.branching import Search
from rpo_opt.solvers.program.matrices import extract
from rpo_opt.solvers.watch import Watch
from tests.missions.tour.legs.test_tables import all_legs, refined
from tests.missions.tour.random_tours import random_keys
from tests.missions.tour.test_diagnosis import _no_hurry, explain  # noqa: F401
from tests.missions.tour.test_methods import shipped
from tests.missions.tour.test_plots_rules import panel

CASES = Path(__file__).parent / "close_in"
HULL = {"half_widths": [5, 10, 5]}
PLUME = {"half_angle": "20 deg", "length": 15}
CONE = {"axis": [0, 1, 0], "half_angle": "15 deg", "duration": 400}
PORT = {"position": [0, 14, 0]}
BASE = {
    "duration": 1200,
    "step": 100,
    "burns": "impulsive",
    "orbit": {"semi_major_axis": "6778 km"},
    "keep_out": [HULL],
    "vehicles": [{"name": "a", "position": [10, 80, 5], "end": PORT}],
}
END, VEHICLE = "vehicles.0.end", "vehicles.0"
SHELL = {"half_widths": [40, 40, 40]}
PERCH = {"name": "perch", "position": [0, 50, 0]}
BAR = {"center": [0, 45, 0], "half_widths": [60, 8, 60]}


def tour(*changes):
    """The base mission, with values at dotted paths of keys."""
    keys = copy.deepcopy(BASE)
    for path, value in (item for each in changes for item in each.items()):
        *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
        place = keys
        for parent in parents:
            place = place[parent]
        place[last] = copy.deepcopy(value)
    return rpo.Tour(**keys)


def failures(plan, mission):
    return [check.name for check in plan.model_copy(update={"mission": mission}).verify().failures]


def flown(plan, samples=20):
    """Times, states and thrust through each step, and each impulse with its position, from closed forms."""
    mission, part = plan.mission, plan.vehicles[0]
    rate, state, rows, kicks = mission.orbit.rate, np.array(mission.vehicles[0].state), [], []
    for start in np.arange(mission.steps + 1) * mission.step:
        for impulse in part.impulses:
            if math.isclose(impulse.time, start):
                kicks.append((state[:3].copy(), np.array(impulse.delta_v)))
                state[3:] += impulse.delta_v
        thrust = sum((np.array(b.acceleration) for b in part.burns if b.start <= start < b.end), np.zeros(3))
        for time in np.linspace(0, mission.step, samples) if start < mission.duration else ():
            moved = transition(rate, time) @ state + thrust_response(rate, time) @ thrust
            rows.append([start + np.clip(time, 1e-6, mission.step - 1e-6), *moved, *thrust])
        state = moved.copy() if start < mission.duration else state
    rows = np.array(rows)
    return rows[:, 0], rows[:, 1:7], kicks + [(row[1:4], row[7:]) for row in rows if row[7:].any()]


def deepest_exhaust(plan):
    """How far into the first zone any of many points of any plume lies."""
    vehicle, zone = plan.mission.vehicles[0], plan.mission.keep_out[0]
    along, turn = np.meshgrid(np.linspace(0, vehicle.plume.length, 60), np.linspace(0, math.tau, 73))
    deepest = -np.inf
    for position, burn in flown(plan, 5)[2]:
        for push in np.diag(burn) if vehicle.fuel_norm == "l1" else [burn]:
            if push.any():
                _, first, second = np.linalg.svd(push[None])[2]
                aside = np.multiply.outer(np.cos(turn), first) + np.multiply.outer(np.sin(turn), second)
                rays = math.tan(vehicle.plume.half_angle) * aside - push / np.linalg.norm(push)
                deepest = max(deepest, -zone.clearance(position + along[..., None] * rays).min())
    return deepest


def off_axis(states, tip):
    offsets = states[:, :3] - tip
    offsets = offsets[np.linalg.norm(offsets, axis=1) > 0.05]
    return np.degrees(np.arccos(offsets[:, 1] / np.linalg.norm(offsets, axis=1))).max()


def test_a_docking_ends_at_its_closing_speed_inside_the_cone():
    plan = rpo.solve(rpo.load(CASES / "closing_speed.toml"))
    times, states, kicks = flown(plan)
    assert plan.found
    assert states[-1, 3:] + kicks[-1][1] * (plan.vehicles[0].impulses[-1].time == 1000) == pytest.approx(
        [0, -0.1, 0], abs=1e-6
    )
    assert off_axis(states[times > 700], [0, 4.5, 0]) <= 10.01


def test_a_zone_is_entered_only_in_its_corridor():
    plan = rpo.solve(rpo.load(CASES / "dock_through_zone.toml"))
    times, states, _ = flown(plan)
    inside = np.linalg.norm(states[:, :3] / [60, 94, 123], axis=1) < 1 - 1e-5
    assert inside.any()
    assert times[inside].min() > 10800 - 960
    assert off_axis(states[inside], [0, 74, 0]) <= 30.01


def test_with_a_plume_the_last_metres_are_a_coast():
    plan = rpo.solve(rpo.load(CASES / "plume_from_below.toml"))
    assert plan.status == "optimal"
    assert deepest_exhaust(plan) <= 0
    assert all(np.linalg.norm(position - [-6, 0, 0]) > 2 for position, _ in flown(plan)[2])


# The check that must fail, the changes that give the plain mission, and those that add the rule.
RULES = {
    "end cone": ("approach", {}, {f"{END}.approach": CONE}),
    "end distance": ("approach", {f"{END}.approach": CONE}, {f"{END}.approach.distance": 50}),
    "speed": ("approach_speed", {f"{END}.approach": CONE}, {f"{END}.approach.max_speed": 0.03}),
    "speed by range": (
        "approach_speed",
        {f"{END}.approach": CONE},
        {f"{END}.approach.max_speed": 0.01, f"{END}.approach.speed_per_range": "0.002 1/s"},
    ),
    "speed to a target": (
        "approach_speed",
        {"targets": [PERCH | {"motion": "drifting", "velocity": [0.01, 0, 0], "approach": CONE}]},
        {"targets.0.approach.max_speed": 0.02},
    ),
    "through": (
        "keep_out",
        {f"{END}.approach": CONE},
        {"keep_out": [HULL, SHELL], f"{END}.approach.through": [1]},
    ),
    "through to a target": (
        "keep_out",
        {END: "free", "targets": [PERCH | {"position": [0, 30, 0], "approach": CONE | {"duration": 200}}]},
        {"keep_out": [HULL, BAR], "targets.0.approach.through": [1]},
    ),
    "passive safety until the corridor": (
        "passive_safety",
        {f"{END}.approach": CONE | {"through": [0]}, "keep_out": [SHELL]},
        {"passive_safety": 500},
    ),
    "window": ("keep_out", {}, {"keep_out": [HULL, BAR | {"window": [0, 800]}]}),
    "window at grid times": (
        "keep_out",
        {},
        {"keep_out": [HULL, BAR | {"window": [300, 800], "enforce": "samples"}]},
    ),
    "passive safety in a window": (
        "passive_safety",
        {"keep_out": [{"half_widths": [30, 12, 30], "window": [1250, 1500]}]},
        {"passive_safety": 200},
    ),
    "plume": ("plume", {}, {f"{VEHICLE}.plume": PLUME}),
    "steered plume": ("plume", {f"{VEHICLE}.fuel_norm": "l2", "step": 200}, {f"{VEHICLE}.plume": PLUME}),
    "plume on a sphere": (
        "plume",
        {"keep_out": [{"shape": "sphere", "radius": 8}]},
        {f"{VEHICLE}.plume": PLUME},
    ),
}


@pytest.mark.parametrize(
    ("rule", "burns"), [*zip(RULES, cycle(["impulsive", "finite"])), ("plume", "impulsive")]
)
def test_the_optimum_without_a_rule_breaks_it_and_the_replay_sees_that(rule, burns):
    check, plain, added = RULES[rule]
    free, mission = rpo.solve(tour({"burns": burns}, plain)), tour({"burns": burns}, plain, added)
    assert failures(free, mission) == [check]
    plan = rpo.solve(mission)
    assert plan.status == "optimal"
    assert plan.objective > free.objective
    if check == "plume":
        assert deepest_exhaust(free.model_copy(update={"mission": mission})) > 0.01
        assert deepest_exhaust(plan) < 1e-4


def test_the_speed_falls_with_range():
    plan = rpo.solve(tour({"burns": "finite"}, *RULES["speed by range"][1:]))
    times, states, _ = flown(plan)
    late = states[times > 800]
    room = 0.01 + 0.002 * (late[:, 1] - 14) - np.linalg.norm(late[:, 3:], axis=1)
    assert room.min() == pytest.approx(0, abs=1e-6)


def test_a_zone_is_crossed_once_its_window_has_closed():
    times, states, _ = flown(rpo.solve(tour(RULES["window"][2])))
    inside = (np.abs(states[:, :3] - BAR["center"]) < np.subtract(BAR["half_widths"], 1e-3)).all(axis=1)
    assert 800 < times[inside].min() < 820


def test_a_start_and_a_target_may_lie_in_a_zone_while_it_does_not_apply():
    zone = {"half_widths": [30, 40, 30], "center": [0, 60, 0], "window": [400, 700]}
    plan = rpo.solve(tour({"keep_out": [zone], "targets": [PERCH | {"dwell": 200}]}))
    (visit,) = plan.vehicles[0].visits
    assert visit.end < 400 or visit.start > 700


@pytest.mark.parametrize("burns", ["impulsive", "finite"])
def test_a_hold_whose_exhaust_meets_a_zone_is_not_made(burns):
    # Holding below the origin pushes up, so the exhaust goes down: into this zone, while it applies.
    zone = {"half_widths": [2, 2, 2], "center": [-40, 50, 0], "window": [0, 700]}
    plain = {
        "burns": burns,
        END: "free",
        "keep_out": [zone],
        "targets": [PERCH | {"position": [-30, 50, 0], "dwell": 200}],
    }
    early = rpo.solve(tour(plain, {"targets.0.window": [0, 700]}))
    mission = tour(plain, {f"{VEHICLE}.plume": PLUME})
    assert failures(early, mission) == ["plume"]
    assert rpo.solve(mission).vehicles[0].visits[0].start >= 700
    too_soon = tour(plain, {f"{VEHICLE}.plume": PLUME, "targets.0.window": [0, 800]})
    assert TourSearch(Grid(too_soon), Watch(Options())).run().bound == math.inf


def test_a_plume_spares_only_the_zones_that_it_names():
    far = {"center": [500, 0, 0], "half_widths": [1, 1, 1]}
    free, spared, other = (
        rpo.solve(tour({"keep_out": [far, HULL], f"{VEHICLE}.plume": plume})).objective
        for plume in (None, PLUME | {"zones": [1]}, PLUME | {"zones": [0]})
    )
    assert other == pytest.approx(free)
    assert spared > 1.01 * free


def test_no_visit_is_made_during_the_approach_to_an_end():
    plain = {"targets": [PERCH | {"position": [0, 20, 0]}]}
    mission = tour(plain, {f"{END}.approach": CONE | {"half_angle": "89 deg"}})
    assert "approach" in failures(rpo.solve(tour(plain, {"targets.0.window": [900, 1100]})), mission)
    assert rpo.solve(mission).vehicles[0].visits[0].end <= 800


def close_tour(seed, steps=7):
    """A random small tour with a random choice of the rules."""
    rng, keys = np.random.default_rng([seed, 1]), random_keys(seed, steps, targets=1 + seed % 3 // 2)
    step, size = keys["step"], np.abs(keys["vehicles"][0]["position"]).max()
    keys["burns"] = ["finite", "impulsive"][rng.integers(2)]
    keys["keep_out"] = [
        {
            "half_widths": (size * rng.uniform(0.25, 0.5, 3)).tolist(),
            "enforce": rng.choice(["always", "samples"]).item(),
        }
    ]
    if rng.random() < 0.4:
        keys["keep_out"][0]["window"] = sorted(step * steps * rng.uniform(0, 1, 2))

    def approach(axis):
        found = {
            "axis": axis,
            "half_angle": f"{rng.uniform(20, 60)} deg",
            "duration": step * rng.integers(1, 3).item(),
        }
        found["through"] = [0] * (rng.random() < 0.6)
        speeds = {
            "max_speed": size / step * rng.uniform(0.4, 1),
            "speed_per_range": rng.uniform(0, 0.5) / step,
        }
        return found | (speeds if rng.random() < 0.35 else {})

    for vehicle in keys["vehicles"]:
        vehicle.pop("max_acceleration", None)
        if rng.random() < 0.6:
            vehicle["plume"] = {
                "half_angle": f"{rng.uniform(10, 35)} deg",
                "length": size * rng.uniform(0.2, 1),
            }
        if rng.random() < 0.6:
            axis = rng.normal(size=3)
            cone = approach(axis.tolist())
            reach = size * (0.3 if cone["through"] else 0.8)
            vehicle["end"] = {"position": (reach * axis / np.abs(axis).max()).tolist(), "approach": cone}
    for target in keys["targets"]:
        if rng.random() < 0.5:
            target["approach"] = approach((rng.choice([-1, 1]) * np.array(target["position"])).tolist())
    return rpo.Tour(**keys)


# The plain model is slow with plumes, and these are tours that it proves in a moment.
@pytest.mark.parametrize(("seed", "steps"), [(0, 4), (13, 4), (22, 4), (9, 6), (23, 6)])
def test_legs_agrees_with_the_plain_model_and_its_plan_satisfies_it(seed, steps):
    mission = close_tour(seed, steps)
    candidate, bound, *_ = TourSearch(Grid(mission), Watch(Options(gap=1e-6))).run()
    assert big_m.solve(Grid(mission), Watch(Options(gap=1e-5))).bound == pytest.approx(bound, rel=1e-4)
    model = mission.to_pyomo(strong=False)
    set_start(model, candidate)
    program = extract(model)
    assert holds(program, program.values())


@pytest.mark.parametrize("seed", range(3))
def test_no_bound_exceeds_the_cost_of_its_leg_solved_alone(seed):
    refiner, _ = refined(close_tour(3 * seed + 2), rounds=15)
    for leg in all_legs(refiner.grid):
        corridor = refiner.rules.corridors.get((leg.vehicle, leg.destination))
        if not corridor or leg.arrival - leg.departure >= corridor.steps:
            problem = LegProblem(refiner.grid, refiner.rules, leg)
            search = Search(problem.problem, problem.remedies)
            search.raise_bound(math.inf, Watch(Options()), 300)
            assert refiner.tables.bound(leg) <= search.cost * refiner.grid.speed * (1 + 1e-6) + 1e-12, leg


@pytest.mark.parametrize(
    ("rule", "burns"),
    [
        ("speed by range", "finite"),
        ("window", "finite"),
        ("passive safety until the corridor", "impulsive"),
        ("plume", "impulsive"),
        ("steered plume", "impulsive"),
    ],
)
def test_a_corrected_plan_keeps_the_rule_under_j2(rule, burns):
    changes = {"burns": burns, "orbit.inclination": "51.6 deg"}, *RULES[rule][1:]
    linear, plan = (
        rpo.solve(tour(*changes, {"truth": truth})) for truth in (None, {"j2": True, "correct": True})
    )
    assert "end_state" in failures(linear, plan.mission)
    assert plan.found, plan.message
    assert plan.objective == pytest.approx(linear.objective, rel=0.05)


def test_a_speed_limit_that_is_too_low_is_raised_to_what_the_distance_needs():
    # In 400 s it must close 40 m, and a curved path is only a little longer.
    mission = tour({f"{END}.approach": CONE | {"distance": 40, "max_speed": 0.05}})
    message = explain(dict(mission))
    assert 'remove `approach` from the end of "a"' in message
    assert 0.1 <= float(re.search(r'max_speed of the approach to the end of "a" to (\S+)', message)[1]) < 0.11


def test_a_plume_that_forbids_a_hold_is_shortened_to_the_gap():
    zone = {"half_widths": [2, 2, 2], "center": [-40, 50, 0]}
    held = PERCH | {"position": [-30, 50, 0], "dwell": 200}
    mission = tour(
        {END: "free", "duration": 500, "keep_out": [zone], "targets": [held], f"{VEHICLE}.plume": PLUME}
    )
    message = explain(dict(mission))
    assert 'lower the plume of "a" to 8 m (8.01 m is not enough)' in message
    assert "remove keep_out[0]" in message


def test_removing_a_zone_renumbers_the_others():
    mission = tour(
        {"keep_out": [BAR, HULL, SHELL], f"{END}.approach": CONE | {"through": [0, 2]}},
        {f"{VEHICLE}.plume": PLUME | {"zones": [1]}},
    )
    vehicles = [mission.replace(**ladder.rung(1).keys).vehicles[0] for ladder in KeepOut().loosen(mission)]
    assert [each.end.approach.through for each in vehicles] == [(1,), (0, 1), (0,)]
    assert [each.plume and each.plume.zones for each in vehicles] == [(0,), None, (1,)]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"keep_out": [SHELL], f"{END}.approach": CONE}, r"ends 26 m inside.*through = \[0\]"),
        ({f"{END}.approach": CONE | {"through": [1]}}, r"through: there is no keep_out\[1\]"),
        ({f"{END}.approach": CONE | {"through": [0, 0]}}, "0 is listed twice"),
        ({f"{END}.approach": CONE | {"through": [-1]}}, "whole number from 0"),
        ({f"{END}.approach": CONE | {"duration": 450}}, "end.approach.duration: 450 s is no multiple"),
        ({f"{END}.approach": CONE | {"speed_per_range": 0.01}}, "Add max_speed"),
        ({f"{END}.approach": CONE | {"max_speed": 0.1}, f"{END}.velocity": [0, -0.2, 0]}, "end's own speed"),
        (
            {"burns": "finite", f"{END}.approach": CONE, f"{END}.velocity": [0, 0.1, 0]},
            "180 deg off the axis",
        ),
        (
            {"targets": [PERCH | {"position": [0, 9, 0], "approach": CONE | {"through": [0]}}]},
            "only a vehicle's end",
        ),
        ({"targets": [PERCH | {"stop": False, "approach": CONE | {"through": [0]}}]}, "stop = false"),
        ({"keep_out": [HULL | {"window": [5, 5]}]}, "opens and closes"),
        ({"keep_out": [SHELL | {"window": [900, 1200]}]}, "ends 26 m inside"),
        ({f"{VEHICLE}.plume": PLUME | {"half_angle": "90 deg"}}, "below 90 deg"),
        ({f"{VEHICLE}.plume": PLUME | {"zones": [3]}}, r"plume.zones: there is no keep_out\[3\]"),
        ({f"{VEHICLE}.plume": PLUME | {"zones": []}}, "the list is empty"),
        ({f"{VEHICLE}.plume": PLUME, "keep_out": []}, "no zone to protect"),
    ],
)
def test_a_key_that_cannot_be_kept_is_refused_by_name(changes, message):
    with pytest.raises(rpo.InputError, match=message):
        tour(changes)


def test_a_fleet_refuses_a_window():
    with pytest.raises(rpo.InputError, match=r"keep_out\[0\].*Remove window"):
        shipped("fleet_twelve").replace(keep_out=[{"half_widths": [1, 1, 1], "window": [0, 10]}])


@pytest.fixture(scope="module")
def docking():
    return rpo.solve(shipped("docking"))


def test_the_shipped_docking_is_proved_and_survives_its_file(docking, tmp_path):
    assert docking.status == "optimal"
    docking.save(tmp_path / "plan.json")
    assert rpo.load_plan(tmp_path / "plan.json").mission == docking.mission


def test_each_margin_is_drawn_only_while_it_applies(docking):
    figure, begins = docking.plot(), (docking.mission.duration - 1200) / 60
    for title in ("Zone clearance", "Plume clearance", "Depth in the approach", "Below the approach"):
        times, values = np.vstack([line.get_xydata() for line in panel(figure, title).lines[:-1]]).T
        assert values.min() > -1e-2
        assert "approach" not in title or times.min() == pytest.approx(begins)


def test_a_dispersion_counts_no_breach_in_a_corridor():
    plan = rpo.solve(tour({"keep_out": [SHELL], f"{END}.approach": CONE | {"through": [0], "distance": 28}}))
    closed = plan.model_copy(update={"mission": tour({"keep_out": [SHELL], END: "free"})})
    spans = [
        [hazard.span for hazard in course(each.mission, each).hazards["keep_out[0]"]]
        for each in (plan, closed)
    ]
    assert spans == [[(0, 800)], [(0, 1200)]]

import subprocess
import sys

import numpy as np
import pytest

import rpo_opt as rpo
from tests.missions.tour.hand_built import tour


def bodies(count):
    return [{"name": f"body {index}", "position": [0, index, 0]} for index in range(count)]


def test_defaults_are_the_documented_ones():
    mission = tour(
        vehicles=bodies(2), targets=bodies(1), keep_out=[rpo.Box(half_widths=[1, 1, 1], center=[5, 0, 0])]
    )
    vehicle, target = mission.vehicles[1], mission.targets[0]
    assert (mission.burns, mission.steps, mission.keep_out[0].enforce) == ("finite", 30, "always")
    assert (vehicle.fuel_norm, vehicle.thrust_norm, vehicle.max_acceleration) == ("l1", "linf", None)
    assert vehicle.end_state == vehicle.state == (0, 1, 0, 0, 0, 0)
    assert (target.motion, target.dwell) == ("fixed", 0)


def test_a_mission_is_frozen_and_keeps_no_tie_to_its_input():
    position = np.array([0.0, 300, 0])
    mission = tour(vehicle={"position": position})
    position[1] = 0
    assert mission.vehicles[0].position == (0, 300, 0)
    with pytest.raises(ValueError, match="frozen"):
        mission.step = 1


def test_loading_imports_no_modelling_library():
    script = (
        "import sys, rpo_opt.io.examples as e, rpo_opt as rpo; rpo.load(e.examples()['inspection_one']);"
        "print({'pyomo', 'highspy', 'numba', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "changes",
    [
        {"perch": {"position": [-90, 0, 0]}},
        {"debris": {"position": [-100, 0, 0]}},
        {"duration": 0.3, "step": 0.1, "targets": []},
    ],
    ids=["on a zone's surface", "drifting from inside a zone", "a step with no exact float"],
)
def test_borderline_missions_are_accepted(changes):
    assert tour(**changes) != tour()


@pytest.mark.parametrize(
    ("at_limit", "beyond", "message"),
    [
        ({"vehicles": bodies(32)}, {"vehicles": bodies(33)}, "vehicles: 33 entries .* limit of 32"),
        ({"targets": bodies(64)}, {"targets": bodies(65)}, "targets: 65 entries .* limit of 64"),
        (
            {"keep_out": [{"half_widths": [1, 1, 1]}] * 32},
            {"keep_out": [{"half_widths": [1, 1, 1]}] * 33},
            "keep_out: 33 entries .* limit of 32",
        ),
        ({"duration": 5000 * 60}, {"duration": 5001 * 60}, "step: .*5,001 steps.* limit of 5,000"),
        ({"duration": 1256e3, "step": 1000, "targets": []}, {"duration": 1257e3}, "duration: .*200 orbits"),
        ({"duration": 1, "step": 1e-3, "targets": []}, {"step": 5e-4}, "step: .*limit of 0.001 s"),
        (
            {"targets": [each | {"motion": "drifting"} for each in bodies(64)], "duration": 349 * 60},
            {"duration": 350 * 60},
            "step: .*at most 349 steps",
        ),
        ({"perch": {"position": [1e8, 0, 0]}}, {"perch": {"position": [2e8, 0, 0]}}, r"limit of 1e\+08 m"),
        ({"perch": {"name": "a" * 200}}, {"perch": {"name": "a" * 201}}, "longer than 200 characters"),
    ],
)
def test_each_limit_is_reachable_and_refuses_more(at_limit, beyond, message):
    tour(**at_limit)
    with pytest.raises(rpo.InputError, match=message):
        tour(**at_limit | beyond)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vehicles": []}, "vehicles: the list is empty"),
        ({"vehicles": bodies(1)[0]}, "vehicles: expected a list"),
        ({"vehicles": bodies(1) * 2}, r"vehicles\[1\] .* repeats the name of vehicles\[0\]"),
        ({"perch": {"name": "é"}, "debris": {"name": "e\u0301 "}}, "repeats the name"),
        ({"perch": {"name": "a b"}, "debris": {"name": "a\xa0b"}}, "repeats the name"),
        ({"perch": {"name": "a\nb"}}, r"targets\[0\].name: .*line break"),
        ({"perch": {"velocity": [1, 0, 0]}}, 'Set motion = "drifting"'),
        ({"perch": {"dwell": 90}}, r"targets\[0\].dwell: .*Use 60 s or 120 s"),
        ({"perch": {"dwell": 3600}}, "longer than the duration"),
        ({"perch": {"position": {1, 2, 3}}}, "expected three values"),
        ({"vehicle": {"end": "home"}}, r'vehicles\[0\].end: .*Write "free"'),
        ({"vehicle": {"end": {"position": [0, "1 s", 0]}}}, r"vehicles\[0\].end.position\[1\]: "),
        ({"vehicle": {"end": {"position": [-93, 0, 0]}}}, "ends 3 m inside .* x >= -90 m"),
        ({"vehicle": {"max_acceleration": 0}}, "greater than zero"),
        ({"step": 3600}, "longer than the duration"),
    ],
)
def test_faults_are_explained(changes, message):
    with pytest.raises(rpo.InputError, match=message):
        tour(**changes)

import pytest

import rpo_opt as rpo
from tests.missions.tour.hand_built import plan_for, tour

BALL = {"shape": "sphere", "radius": 5}
CONE = {"axis": [1, 0, 0], "half_angle": "10 deg", "duration": 300}
PAIR = [{"name": "a", "position": [0, 200, 0]}, {"name": "b", "position": [0, 210, 0]}]
SQUARE = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [1, 1, 0]]
EVERY_KEY = {
    "burns": "impulsive",
    "max_range": "1 km",
    "max_speed": 2,
    "min_separation": 3,
    "passive_safety": "1 h",
    "sun": [1, 0, 0],
    "truth": {"j2": True},
    "vehicle": {"delta_v_budget": 9, "mass": "20 kg", "isp": 60, "min_burn": "1 mm/s"},
    "perch": {"approach": CONE, "window": [0, "20 min"], "max_sun_angle": "40 deg", "vehicles": ["scout"]},
    "debris": {"offset": [0, 6, 0], "after": ["perch"]},
    "keep_out": [
        BALL | {"attached_to": "debris"},
        rpo.Ellipsoid(semi_axes=[1, 2, 3]),
        {"shape": "polytope", "vertices": [*SQUARE, [0, 0, 1]]},
    ],
}


@pytest.mark.filterwarnings("error")
def test_every_key_survives_a_plan_file(tmp_path):
    plan_for(tour(**EVERY_KEY)).save(tmp_path / "plan.json")
    assert rpo.load_plan(tmp_path / "plan.json").mission == tour(**EVERY_KEY)


def test_the_length_scale_covers_offsets():
    assert tour(perch={"offset": [900, 0, 0]}).length_scale == 1000


@pytest.mark.parametrize(
    "changes",
    [
        {"perch": {"window": [60, 180]}},
        {"perch": {"window": [1620, 1e9]}},
        {"max_range": 200},
        {"vehicles": PAIR, "min_separation": 10},
        {"vehicle": {"min_burn": 6}},
        {"vehicle": {"min_burn": 10, "fuel_norm": "l2"}},
        {"debris": {"offset": [3, 4, 0]}, "keep_out": [BALL | {"attached_to": "debris"}]},
        {"perch": {"position": [-100, 0, 0], "offset": [10, 0, 0]}},
    ],
)
def test_a_limit_may_be_met_exactly(changes):
    assert tour(**changes) != tour()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"perch": {"after": ["debri"]}},
            r'targets\[0\].after: there is no target "debri". Did you mean "debris"',
        ),
        ({"perch": {"after": "debris"}}, "expected a list"),
        ({"perch": {"after": ["debris"] * 2}}, "listed twice"),
        ({"perch": {"after": ["perch"]}}, '"perch" after "perch"'),
        ({"perch": {"after": ["debris"]}, "debris": {"after": ["perch"]}}, '"perch" after "debris" after'),
        ({"perch": {"vehicles": ["x"]}}, 'no vehicle "x". Use "scout"'),
        ({"keep_out": [BALL | {"attached_to": "x"}], "targets": []}, "attached_to: .*Add that target"),
        ({"perch": {"window": [61, 239]}}, "closes at 239 s, but .* cannot end before 240 s"),
        ({"perch": {"window": [1621, 1e9]}}, "must end before the tour does"),
        ({"perch": {"window": [0, 400], "approach": CONE}}, "420 s, after its approach"),
        ({"debris": {"window": [0, 200], "after": ["perch"]}}, '240 s, after "perch"'),
        ({"perch": {"window": [9, 1]}}, "Swap the two"),
        ({"perch": {"window": 9}}, "expected two times"),
        ({"perch": {"approach": CONE | {"duration": 90}}}, "approach.duration: .*no multiple"),
        ({"perch": {"approach": CONE | {"half_angle": "90 deg"}}}, "below 90 deg"),
        ({"perch": {"approach": CONE | {"axis": [0, 0, 0]}}}, "axis: .*no direction"),
        ({"perch": {"max_sun_angle": "9 deg"}}, "Add sun"),
        ({"perch": {"max_sun_angle": "9 deg", "position": [0, 0, 0]}, "sun": [1, 0, 0]}, "Give it an offset"),
        ({"perch": {"offset": [-200, 0, 0]}}, "with its offset, lies 10 m inside"),
        ({"keep_out": [BALL | {"attached_to": "debris"}]}, "attached to it. Give the target an offset"),
        ({"keep_out": [BALL | {"attached_to": "debris", "center": [-20, 350, -30]}]}, "starts 5 m inside"),
        ({"max_range": 199}, "starts 200 m from the origin"),
        ({"max_range": 200, "perch": {"offset": [101, 0, 0]}}, "lies 201 m from the origin"),
        ({"max_speed": 1, "vehicle": {"velocity": [0, 2, 0]}}, "starts at 2 m/s"),
        ({"vehicles": PAIR, "min_separation": 11}, r'"b" starts 10 m from vehicles\[0\]'),
        (
            {"vehicles": [PAIR[0], PAIR[1] | {"end": {"position": [0, 201, 0]}}], "min_separation": 5},
            "ends 1 m",
        ),
        ({"vehicle": {"min_burn": 7}}, "more than the 6 m/s"),
        ({"vehicle": {"isp": 70}}, "has isp but no mass"),
        ({"passive_safety": 1e9}, "passive_safety: .*200 orbits"),
        ({"truth": {"j2": "no"}}, "truth.j2"),
        ({"keep_out": [{"radius": 1}]}, 'Set shape = "sphere"'),
        ({"keep_out": [{"shape": "spere"}]}, 'Did you mean "sphere"'),
        ({"keep_out": [BALL | {"radius": 0}]}, r"keep_out\[0\].radius: must be greater"),
        ({"keep_out": [{"shape": "polytope", "vertices": SQUARE}]}, "one plane"),
        ({"keep_out": [{"shape": "polytope", "vertices": SQUARE[:3]}]}, "4 to 64 vertices"),
    ],
)
def test_faults_are_explained(changes, message):
    with pytest.raises(rpo.InputError, match=message):
        tour(**changes)

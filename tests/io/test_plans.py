import json

import pytest

import rpo_opt as rpo
from tests.missions.tour.hand_built import BURNS, plan_for, tour


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan.json"


@pytest.mark.parametrize("end", [None, "free", {"position": [1, 2, 3], "velocity": [0.1, 0, 0]}])
@pytest.mark.parametrize("name", ["scout", '衛星 "[ 1, 2 ]" \\n'])
def test_a_plan_comes_back_exactly(path, name, end):
    plan = plan_for(tour(vehicle={"name": name, "end": end}), bound=1 / 3, message="[\n1,\n2]")
    plan.save(path)
    assert rpo.load_plan(path) == plan


def test_the_fixed_keys_are_written(path):
    part = {"impulses": [{"time": 0, "delta_v": [0, -0.1, 0]}]}
    plan_for(tour(), part=part, objective=5, solve_time=2).save(path)
    content = json.loads(path.read_text())
    fixed = {"format_version": 1, "status": "feasible", "objective": 5, "bound": None, "solve_time": 2}
    assert (fixed | {"method": "by hand"}).items() <= content.items()
    assert content["mission"]["kind"] == "tour"
    assert rpo.Tour(**content["mission"]) == tour()
    (vehicle,) = content["vehicles"]
    assert (vehicle["name"], vehicle["impulses"]) == ("scout", part["impulses"])
    assert vehicle["burns"][0] == {"start": 0, "end": 60, "acceleration": list(BURNS[0].acceleration)}
    assert vehicle["visits"][0] == {"target": "perch", "start": 600, "end": 720}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": None}, "not a plan file"),
        ({"format_version": 2}, "format_version: .*Upgrade"),
        ({"mission": "m.toml"}, "mission: expected the mission's keys"),
        ({"status": "optimum"}, 'status: .*Did you mean "optimal"'),
        ({"objective": float("nan")}, "objective: nan is not a finite number"),
        ({"vehicles": [{"name": "a", "burn": []}]}, r'vehicles\[0\]: .*Did you mean "burns"'),
    ],
)
def test_a_damaged_plan_is_explained(path, changes, message):
    plan_for(tour()).save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))
    with pytest.raises(rpo.InputError, match=rf"plan\.json: {message}"):
        rpo.load_plan(path)

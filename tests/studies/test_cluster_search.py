"""The outer search, on a pair whose best shifts are known."""

import math

import pytest

import rpo_opt as rpo

ORBIT = {"semi_major_axis": 7e6, "eccentricity": 0.001, "inclination": "60 deg"}
NODES = ("0.5e-3 rad", "2e-3 rad")


def pair(**keys):
    """The second module already flies the payload's orbit turned by 1 mrad, but is asked for 1.6 mrad."""
    module = {"mass": 6, "thrust": 0.05, "isp": 70, "area": 0.1}
    turned = {"name": "b", "orbit": ORBIT | {"raan": "1e-3 rad"}, "raan_shift": "1.6e-3 rad"}
    modules = [module | {"name": "a", "orbit": ORBIT}, module | turned]
    return rpo.Cluster(**{"duration": 4000, "vehicles": modules} | keys)


def test_the_cheapest_node_shift_is_the_one_already_flown():
    plan = rpo.search_cluster(pair(), raan_shift=NODES, evaluations=24)
    assert plan.verify().ok
    shift = plan.mission.vehicles[1].raan_shift
    assert shift == pytest.approx(1e-3, abs=5e-5)
    # Turning the node costs v sin(i) ΔΩ, by Gauss's equations. Making up cos(i) ΔΩ along the track adds some.
    least = 6 * 7546 * math.sin(math.pi / 3) * abs(shift - 1e-3) / (70 * 9.80665)
    assert least <= plan.objective <= 1.25 * least


def test_a_wait_is_part_of_the_plan_and_its_claims_are_checked(tmp_path):
    def search():
        keys = {"start": (500, 900), "duration": ("1 h", 5000), "evaluations": 4, "coast": "2 h", "seed": 3}
        return rpo.search_cluster(pair(min_distance=100), **keys)

    plan = search()
    assert search().vehicles == plan.vehicles
    assert 500 <= plan.details["start"] <= min(burn.start for part in plan.vehicles for burn in part.burns)
    assert 3600 <= plan.mission.duration - plan.details["start"] <= 5000
    plan.save(tmp_path / "plan.json")
    assert rpo.load_plan(tmp_path / "plan.json").verify().ok
    for details in ({"start": 5000}, {"coast": "long"}, {"coast": 1e99}):
        assert [check.name for check in plan.model_copy(update={"details": details}).verify().failures] == [
            "details"
        ]


def test_the_longest_coast_beats_the_missions_own():
    mission = pair(max_distance="12 km")
    keys = {"objective": "coast", "coast": "5 d"}
    own = rpo.search_cluster(mission, time_shift=(0.4, 0.4), evaluations=4, **keys)
    best = rpo.search_cluster(mission, time_shift=(-0.4, 0.4), evaluations=6, **keys)
    assert own.details["coast"] < best.details["coast"] == 5 * 86400
    assert best.verify().ok
    assert not own.model_copy(update={"details": best.details}).verify().ok


def test_no_plan_is_said_so():
    hopeless = rpo.search_cluster(pair(), duration=(5, 10), evaluations=4)
    hurried = rpo.search_cluster(pair(), raan_shift=NODES, time_limit=1e-3)
    assert hopeless.status == hurried.status == "no_solution"
    assert "Widen" in hopeless.message
    assert "time limit" in hurried.message


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"start": None}, "nothing to search"),
        ({"objective": "cost"}, "coast"),
        ({"objective": "coast"}, "max_distance"),
        ({"raan_shift": (0, 1)}, "needs a unit"),
        ({"start": 5}, "two values"),
        ({"start": (5, 1)}, "least, most"),
        ({"start": (0, 5.8e5)}, "add up"),
        ({"coast": 0}, "coast"),
        ({"evaluations": 3}, "evaluations"),
        ({"solver": "highs"}, "solver"),
        ({"progress": True}, "progress"),
    ],
)
def test_bad_arguments_are_explained(keys, words):
    with pytest.raises(rpo.InputError, match=words):
        rpo.search_cluster(pair(), **{"start": (0, 1)} | keys)

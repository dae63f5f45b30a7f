import math

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.dynamics.sun import eclipses

# At this equinox the Sun lies 0.37° short of the x axis of J2000, and the origin is two hours from midnight.
EQUINOX = "2026-03-20T14:46:00Z"
ORBIT = {"semi_major_axis": "42164 km", "true_anomaly": "149.63 deg"}


def tour(epoch=EQUINOX, truth=None, **target):
    return rpo.Tour(
        duration="4 h",
        step="10 min",
        burns="impulsive",
        orbit=ORBIT,
        epoch=epoch,
        truth=truth,
        vehicles=[{"name": "own", "position": [0, 1000, 0]}],
        targets=[{"name": "view", "position": [0, 0, 0], "offset": [-100, 0, 0], "dwell": 600} | target],
    )


def test_a_geostationary_eclipse_lasts_72_minutes_at_the_equinox_and_none_falls_at_the_solstice():
    mission, solstice = tour(), tour("2026-06-21")
    ((start, end),) = eclipses(mission.orbit, mission.epoch, mission.duration)
    assert (end - start) / 60 == pytest.approx(71.7, abs=0.2)
    assert (start + end) / 2 == pytest.approx(7200, abs=15)
    assert eclipses(solstice.orbit, solstice.epoch, 86400) == []


@pytest.mark.parametrize("truth", [None, {"j2": True, "correct": True}])
def test_a_visit_with_a_sun_limit_waits_for_sunlight(truth):
    plan = rpo.solve(tour(truth=truth, max_sun_angle="20 deg"))
    (visit,) = plan.vehicles[0].visits
    assert plan.verify().ok
    assert visit.end < 5050 or visit.start > 9350
    # Seen from below, the Sun is 15° from the view for each hour from midnight.
    assert np.abs(np.array([visit.start, visit.end]) - 7200).max() * 15 / 3600 <= 20
    assert "shadow from 50" in str(plan)


def test_the_replay_fails_a_visit_in_the_shadow():
    plan = rpo.solve(tour(window=[6000, 8400]))
    assert plan.verify().ok
    for limit, expected in ((math.pi, ["eclipse"]), (0.001, ["sun_angle", "eclipse"])):
        strict = plan.model_copy(update={"mission": tour(max_sun_angle=f"{limit} rad")})
        assert [check.name for check in strict.verify().failures] == expected


@pytest.mark.parametrize("method", ["legs", "big-m"])
def test_light_that_comes_only_in_eclipse_leaves_no_plan(method):
    assert rpo.solve(tour(max_sun_angle="8 deg"), method=method).status == "infeasible"

"""Exact copies with equal drag, and the coast that follows, against a plain integration."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rpo_opt as rpo
from benchmarks.generators.cluster import generate
from rpo_opt.missions.cluster.direct import program

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3
ANGLES = {"inclination": "97.4 deg", "raan": "30 deg", "arg_perigee": "40 deg"}


def pair(first=(), **keys):
    module = {"mass": 12, "thrust": 0.025, "isp": 60, "area": 0.06}
    lead = {"semi_major_axis": 6877842, "eccentricity": 0.0011495, "true_anomaly": "20 deg"}
    follower = {"semi_major_axis": 6878420, "eccentricity": 0.0010728, "true_anomaly": "20.03 deg"}
    vehicles = [
        module | {"name": "a", "orbit": lead | ANGLES} | dict(first),
        module | {"name": "b", "orbit": follower | ANGLES, "time_shift": 0.5},
    ]
    usual = {"duration": "3 h", "min_distance": 200, "density": 5e-13, "coast": "4 d", "vehicles": vehicles}
    return rpo.Cluster(**usual | keys)


def flown(plan, index, until):
    """A module's position, velocity and mass at a time, which may lie after the manoeuvre."""
    mission, part = plan.mission, plan.vehicles[index]
    module = mission.vehicles[index]

    def rates(_, y, thrust, flow):
        r, v, size = y[:3], y[3:6], np.linalg.norm(y[:3])
        bulge = 1.5 * J2 * (RADIUS / size) ** 2 * (np.array([1, 1, 3]) - 5 * (r[2] / size) ** 2)
        drag = mission.density * module.area * module.drag_coefficient / 2 * np.linalg.norm(v) * v
        return [*v, *(-MU * r / size**3 * (1 + bulge) + (thrust - drag) / y[6]), -flow]

    state = np.append(module.orbit.inertial_state_at(0), module.mass)
    switches = {time for span in (*part.burns, *part.dumps) for time in (span.start, span.end)}
    for start, end in pairwise(sorted({0, until, *switches})):
        burns, dumps = ([s for s in spans if s.start <= start < s.end] for spans in (part.burns, part.dumps))
        flow = len(burns) * module.burn_flow + len(dumps) * module.dump_flow
        given = (np.array(burns[0].thrust) if burns else 0, flow)
        state = solve_ivp(rates, (start, end), state, "DOP853", args=given, rtol=1e-12, atol=1e-9).y[:, -1]
    return state


def test_exact_copies_keep_their_distance_where_those_of_second_order_collide(tmp_path):
    exact, rough = rpo.solve(pair()), rpo.solve(pair(terminal="approximate", epoch="2027-01-01"))
    assert (exact.details["coast"], exact.message) == (4 * 86400, "")
    assert "the modules stay 3,79" in str(exact)
    day = rough.details["coast"] / 86400
    assert 2 < day < 3
    assert f'"a" and "b" break min_distance {day:.4g} d after the manoeuvre, at 2027-01-03T' in rough.message
    words = [text.get_text() for axes in rough.plot(tmp_path / "p.png").axes for text in axes.texts]
    assert f" min_distance breaks at {day:.3g} d " in words
    assert [
        check.name for check in rough.model_copy(update={"details": exact.details}).verify().failures
    ] == ["details"]
    assert 3790 < math.dist(*(flown(exact, index, 86400)[:3] for index in (0, 1))) < 3815


def test_unlike_modules_match_their_drag_and_not_their_masses():
    plan = rpo.solve(pair({"mass": 24, "area": 0.12, "thrust": 0.5}, coast=0))
    assert plan.objective < 0.02
    assert plan.vehicles[0].propellant == pytest.approx(2 * plan.vehicles[1].propellant, abs=1e-6)
    wider = plan.model_copy(update={"mission": pair({"mass": 24, "area": 0.12001, "thrust": 0.5})})
    assert "equal_drag" in {check.name for check in wider.verify().failures}


def test_drag_that_cannot_be_matched_is_explained():
    plan = rpo.solve(pair({"area": 0.12}))
    assert plan.status == "infeasible"
    assert '"b" is 6 kg heavier than it may be to match the ballistic coefficient of "a"' in plan.message


@pytest.mark.parametrize("seed", [1, 3])
def test_generated_clusters_end_as_copies_and_cost_no_more_without_limits(seed):
    mission = generate(seed).replace(coast=0)
    plan = rpo.solve(mission)
    for index, module in enumerate(mission.vehicles[1:], 1):
        end, payload = (
            flown(plan, index, mission.duration),
            flown(plan, 0, mission.duration + module.time_shift),
        )
        assert end[:3] == pytest.approx(payload[:3], abs=0.1)
        assert end[3:6] == pytest.approx(payload[3:6], abs=1e-4)
        assert module.area / end[6] == pytest.approx(mission.vehicles[0].area / payload[6], rel=1e-7)
    assert rpo.solve(mission.replace(min_distance=None, max_distance=None)).objective <= 1.01 * plan.objective


def test_limits_taken_in_as_they_are_broken_give_the_same_propellant(monkeypatch):
    mission = pair(min_distance=2000, coast=0)
    whole, free = rpo.solve(mission), rpo.solve(mission.replace(min_distance=None))
    monkeypatch.setattr(program, "MOST_ENTRIES", 0)
    assert whole.objective > 1.01 * free.objective
    assert rpo.solve(mission).objective == pytest.approx(whole.objective, rel=5e-3)

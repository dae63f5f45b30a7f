import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.core import kinds
from rpo_opt.core.plan import Impulse, VehiclePlan
from rpo_opt.dynamics.forces import TWO_BODY
from rpo_opt.verification.propagator import Propagator, Replay
from tests.missions.tour.inertial import worst_miss

LOW = {"semi_major_axis": "6778 km", "inclination": "51.6 deg"}
SMALL = {"mass": 20, "area": 0.3}


def parked(vehicle=(), impulses=(), **keys):
    vehicle = {"name": "v", "position": [0, -300, 0]} | SMALL | dict(vehicle)
    mission = rpo.Tour(**{"orbit": LOW, "duration": 6000, "step": 100, "vehicles": [vehicle]} | keys)
    spent = sum(np.abs(each.delta_v).sum() for each in impulses)
    part = VehiclePlan(name="v", impulses=impulses)
    return rpo.Plan(mission=mission, status="feasible", objective=spent, method="", vehicles=[part])


def test_drag_gains_on_the_origin_as_the_closed_form_says():
    plan = parked({"position": [0, 0, 0]}, orbit={"semi_major_axis": "6778 km"}, truth={"density": 1e-12})
    orbit, time = plan.mission.orbit, plan.mission.duration
    n, push = orbit.rate, 1e-12 * 2.2 * 0.3 / 20 / 2 * (orbit.size * (orbit.rate - 7.2921e-5)) ** 2
    miss = (
        push
        / n**2
        * np.hypot(2 * (n * time - np.sin(n * time)), 1.5 * (n * time) ** 2 - 4 + 4 * np.cos(n * time))
    )
    assert rpo.truth_check(plan).worst == pytest.approx(miss, rel=1e-4)
    assert "two-body gravity and drag" in str(rpo.truth_check(plan))


def test_a_body_like_the_origins_feels_no_difference():
    plan = parked({"position": [0, 0, 0]}, origin=SMALL, truth={"density": 1e-11, "j2": True})
    assert rpo.truth_check(plan, j2=True).worst < 1e-4


GEO = {"orbit": {"semi_major_axis": "42164 km"}, "duration": 86400, "step": 900}


@pytest.mark.parametrize(
    "keys",
    [
        {"truth": {"j2": True, "density": 3e-12}, "origin": {"mass": 4e5, "area": 1500}},
        {"truth": {"solar_pressure": True}, "sun": [1, 1, 0.2], "origin": {"mass": 900, "area": 4}},
        GEO | {"truth": {"solar_pressure": True}, "epoch": "2026-03-20T00:00:00Z"},
    ],
)
def test_the_truth_check_matches_an_inertial_integration(keys):
    plan = parked(**keys)
    miss = rpo.truth_check(plan, plan.mission.truth.j2).worst
    assert miss > 1
    assert miss == pytest.approx(worst_miss(plan), abs=2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"truth": {"solar_pressure": True}}, "the Sun's direction is not given"),
        ({"truth": {"density": -1}}, "truth.density"),
        ({"origin": {"area": 3}}, "an area but no mass"),
        ({"vehicle": {"mass": "20 g", "area": 30}}, "Check the units"),
        ({"targets": [{"name": "t", "position": [1, 0, 0]} | SMALL]}, "is fixed, so no force moves it"),
        ({"vehicle": {"end": {"position": [-5e5, 0, 0]}}}, r"ends 100\.137 km below the surface"),
        ({"min_altitude": "400 km"}, "starts at an altitude of 399.863 km, below the min_altitude"),
    ],
)
def test_faults_are_explained(keys, message):
    with pytest.raises(rpo.InputError, match=message):
        parked(**keys)


DIVE = {"vehicle": {"end": "free"}, "burns": "impulsive", "impulses": [Impulse(time=0, delta_v=(0, -130, 0))]}


@pytest.mark.parametrize("truth", [None, {"correct": True}])
def test_a_path_under_the_ground_fails_its_replay_and_is_not_written(truth, tmp_path):
    plan = parked(**DIVE, duration=3000, truth=truth, epoch="2026-03-20T00:00:00Z")
    if truth is None:
        # In straight axes the dive stays above the ground, since it runs far ahead. In flight it does not.
        plan = parked(
            **DIVE | {"impulses": [Impulse(time=0, delta_v=(0, -118, 0))]}, epoch=plan.mission.epoch
        )
    assert [check.name for check in plan.verify().failures] == ["min_altitude"] * bool(truth)
    with pytest.raises(rpo.InputError, match="surface"):
        rpo.write(plan, tmp_path / "v.opm")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("method", ["legs", "big-m"])
def test_min_altitude_lifts_a_path_that_would_dip(method):
    vehicle = {"name": "v", "position": [0, -3000, 0], "end": {"position": [0, 0, 0]}}
    keys = {"orbit": LOW, "duration": 4000, "step": 400, "vehicles": [vehicle]}
    free = rpo.solve(rpo.Tour(**keys))
    limited = rpo.Tour(**keys, min_altitude="399.6 km")
    assert not free.model_copy(update={"mission": limited}).verify().ok
    plan = rpo.solve(limited, method=method)
    assert plan.status == "optimal"
    assert plan.objective > 1.05 * free.objective


def test_flight_files_and_dispersions_fly_each_vehicles_drag(tmp_path):
    vehicle = {"name": "v", "position": [0, -300, 0], "end": {"position": [0, -50, 0]}} | SMALL
    truth = {"density": 3e-12, "solar_pressure": True, "correct": True}
    keys = {
        "orbit": LOW,
        "duration": 3000,
        "step": 500,
        "burns": "impulsive",
        "epoch": "2026-03-20T00:00:00Z",
    }
    plan = rpo.solve(rpo.Tour(**keys, vehicles=[vehicle], truth=truth))
    written = rpo.write(plan, tmp_path / "v.opm")
    lines = (tmp_path / "v.opm").read_text().splitlines()
    assert written.forces == "two-body gravity, drag and solar pressure"
    assert written.misses[0].distance < 0.01
    assert float(written.notes[0].split("at most ")[1].split()[0]) < 0.01
    stated = {
        line.split()[0]: float(line.split()[2])
        for line in lines
        if line.startswith(("MASS", "DRAG", "SOLAR"))
    }
    assert stated == {
        "MASS": 20,
        "SOLAR_RAD_AREA": 0.3,
        "SOLAR_RAD_COEFF": 1.3,
        "DRAG_AREA": 0.3,
        "DRAG_COEFF": 2.2,
    }
    course = kinds.part("tour", "course")(plan.mission, plan)
    flown = course.propagator.fly(plan.mission.vehicles[0].state, plan.vehicles[0])
    assert flown.positions(3000) == pytest.approx([0, -50, 0], abs=0.01)


def test_the_replay_of_the_other_kinds_sees_the_surface():
    plan = parked(**DIVE, duration=3000)
    replay = Replay(plan, plan.mission.vehicles, Propagator(plan.mission.orbit, 3000, TWO_BODY))
    assert not replay.check_surface().ok
    assert Replay(parked(), plan.mission.vehicles, replay.propagator).check_surface() is None

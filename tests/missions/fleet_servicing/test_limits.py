"""Limits on speed, the ways to leave, and seeded missions, each flown by matrix exponentials."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

import rpo_opt as rpo
from benchmarks.generators.fleet_servicing import generate
from rpo_opt.core.options import Options
from rpo_opt.missions.fleet_servicing.routing import method
from rpo_opt.solvers.watch import Watch

LEO = {"semi_major_axis": "6778 km"}
BOX = {"half_widths": [10, 40, 55]}


@pytest.fixture(autouse=True)
def _routing_alone(monkeypatch):
    monkeypatch.setattr(method, "challenge", lambda mission, plan, *_: plan)


def one_site(position=(0, -20, 0), start=(0, -5000, 0), servicer=None, **keys):
    load = {"dry_mass": 50, "propellant": 5, "isp": 70, "tools": {"A": "2 h"}}
    usual = {
        "duration": "5 d",
        "orbit": {"semi_major_axis": "42164 km"},
        "targets": [{"name": "port", "position": position, "task": "A"}],
        "vehicles": [{"name": "s1", "position": start} | load | (servicer or {})],
    }
    return rpo.FleetServicing(**usual | keys)


def above_a_box(**servicer):
    servicer = {"tools": {"A": 600}} | servicer
    return one_site(
        (0, 0, 60), (0, 150, 0), servicer, orbit=LEO, duration="2 h", keep_out=[BOX], minimize="propellant"
    )


def flown(plan, index, until):
    """Dense times and states of one servicer. At an impulse there is a state before it, and one after."""
    n, part = plan.mission.orbit.rate, plan.vehicles[index]
    system = np.zeros((9, 9))
    system[:6, 3:] = np.eye(6)
    system[3, 0], system[3, 4], system[4, 3], system[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    events = [each.time for each in part.impulses] + [
        t for burn in part.burns for t in (burn.start, burn.end)
    ]
    edges, state = sorted({0.0, until, *events}), np.r_[plan.mission.vehicles[index].state, 0, 0, 0]
    times, states = [], []
    for start, end in zip(edges, [*edges[1:], edges[-1]], strict=True):
        state[3:6] += sum(np.array(each.delta_v) for each in part.impulses if each.time == start)
        state[6:] = sum(np.array(burn.acceleration) for burn in part.burns if burn.start <= start < burn.end)
        step = expm(system * (end - start) / 100)
        for count in range(101):
            state = step @ state if count else state
            times.append(start + count * (end - start) / 100)
            states.append(state[:6].copy())
    return np.array(times), np.array(states)


def failures(plan, mission):
    return {check.name for check in plan.model_copy(update={"mission": mission}).verify().failures}


def test_a_transfer_may_last_several_orbits():
    plan = rpo.solve(one_site(minimize="propellant"))
    assert plan.objective <= 0.673e-3
    assert plan.vehicles[0].visits[0].start > 4 * plan.mission.orbit.period


def test_speed_and_arrival_are_limited_and_checked():
    mission = one_site(max_speed=2, max_arrival_impulse=0.1)
    plan = rpo.solve(mission)
    arrival = plan.vehicles[0].visits[0].start
    times, states = flown(plan, 0, plan.objective)
    speeds = np.linalg.norm(states[:, 3:], axis=1)
    assert speeds.max() <= 2 + 1e-6
    assert speeds[(times > 0.91 * arrival) & (times < arrival)].max() <= 0.1 * 1.05
    # Nine tenths of the time at the one limit, and a tenth at the other.
    assert arrival == pytest.approx(4980 / (0.9 * 2 + 0.1 * 0.1), rel=0.01)
    assert plan.bound >= 7200 + 4980 / 2 - 1
    assert failures(plan, one_site(max_speed=1.9, max_arrival_impulse=0.09)) == {
        "max_speed",
        "max_arrival_impulse",
    }


def test_a_servicer_leaves_safely_unasked():
    mission = above_a_box()
    plan = rpo.solve(mission)
    assert "Warning" not in str(plan)
    until = plan.vehicles[0].impulses[-1].time + mission.orbit.period
    assert mission.clearance(flown(plan, 0, until)[1][:, :3]).min() > -1e-4


def test_a_drift_into_a_zone_is_warned_of_or_prevented():
    # The tank is enough for the hold alone, which takes n² z t, so the site is served and the servicer stays.
    holding = 600 * 60 * above_a_box().orbit.rate ** 2 * 50 / (70 * 9.80665)
    spent = {"position": (0, 0.01, 60), "propellant": 1.1 * holding}
    adrift = rpo.solve(above_a_box(**spent))
    # From rest, z = 60 cos nt meets the box's face at 55.
    assert f"s1 drifts into keep_out[0] {math.acos(55 / 60) / adrift.mission.orbit.rate:.0f} s after" in str(
        adrift
    )
    mission = above_a_box(safe_drift="3 h")
    assert failures(adrift, above_a_box(**spent, safe_drift=600)) == {"keep_out"}
    safe = rpo.solve(mission)
    assert "Warning" not in str(safe)
    assert (
        mission.clearance(flown(safe, 0, safe.vehicles[0].impulses[-1].time + 10800)[1][:, :3]).min() > -1e-4
    )


def test_an_end_state_is_reached_and_checked():
    end = {"position": (20, -200, 0), "velocity": (0, -0.03, 0)}
    plan = rpo.solve(above_a_box(end=end))
    assert (last := plan.vehicles[0].impulses[-1].time) <= 7200
    assert flown(plan, 0, last)[1][-1] == pytest.approx([20, -200, 0, 0, -0.03, 0], abs=1e-5)
    assert failures(plan, above_a_box(end=end | {"velocity": (0, 0, 0)})) == {"end"}


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: above_a_box(end={"position": (0, 0, 0)}), 'end of vehicles.0. "s1" lies 10 m inside'),
        (lambda: above_a_box(safe_drift="9 d"), "safe_drift"),
        (lambda: one_site(servicer={"velocity": (3, 0, 0)}, max_speed=2), "starts at 3 m/s"),
        (lambda: rpo.solve(one_site(max_speed=2), method="beam"), "max_speed"),
        (lambda: above_a_box(safe_drift=60).to_pyomo(), "safe_drift"),
    ],
)
def test_what_cannot_be_kept_is_refused(attempt, words):
    with pytest.raises(rpo.InputError, match=words):
        attempt()


def test_the_first_plan_has_a_bound_and_survives_the_time_limit():
    def stop_at_first_plan(progress):
        watch.interrupted = True

    watch = Watch(Options(progress=stop_at_first_plan))
    plan = method.solve(generate(7, 2), watch)
    assert plan.verify().ok
    assert not plan.details["unserved"]
    assert 0.3 * plan.objective < plan.bound < plan.objective
    assert "time limit" in rpo.solve(generate(7, 2), time_limit=1e-3).message


@pytest.mark.parametrize("seed", [4, 7])
def test_seeded_missions_fly_and_looser_limits_are_no_worse(seed):
    mission = generate(seed, 0.15)
    plan = rpo.solve(mission)
    assert not plan.details["unserved"]
    for index, part in enumerate(plan.vehicles):
        drift = 0 if mission.vehicles[index].end else mission.orbit.period
        times, states = flown(plan, index, plan.details["makespan"] + drift)
        assert mission.clearance(states[:, :3]).min() > -1e-4
        for visit in part.visits:
            site = next(each for each in mission.targets if each.name == visit.target)
            assert (
                np.abs(states[(visit.start <= times) & (times <= visit.end), :3] - site.position).max() < 1e-3
            )
    keys = {"duration": 1.3 * mission.duration, "min_separation": mission.min_separation / 2}
    keys |= {
        key: 1.2 * value for key in ("propellant_budget", "max_speed") if (value := getattr(mission, key))
    }
    assert rpo.solve(mission.model_copy(update=keys)).objective <= 1.01 * plan.objective

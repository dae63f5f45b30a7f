import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rpo_opt as rpo
from rpo_opt.core.orbit import EARTH_MU
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.dynamics.frames import inertial_to_rtn, rtn_to_inertial
from rpo_opt.missions.tour.constraints import ApproachCone, KeepOut, MaxSpeed, MinSeparation, PassiveSafety
from rpo_opt.missions.tour.correction import rounds as correction
from rpo_opt.missions.tour.correction.finishing import linear_error
from rpo_opt.missions.tour.mission import Truth
from rpo_opt.planning import replayed

ORBIT = {"semi_major_axis": "7000 km", "inclination": "52 deg"}
CHASER = {"name": "chaser", "position": [0, -8000, 500], "end": {"position": [0, 3000, 0]}}
WIDE_ZONE = [{"shape": "sphere", "radius": 1500, "center": [-1500, -2500, 0]}]


def tour(vehicle=(), **keys):
    usual = {"orbit": ORBIT, "duration": 4800, "step": 240, "vehicles": [CHASER | dict(vehicle)]}
    return rpo.Tour(**usual | keys)


def solved(mission):
    plan = rpo.solve(mission, gap=0.2, time_limit=60)
    assert plan.found, plan.message
    return plan


def under(plan, j2=True):
    mission = plan.mission.model_copy(update={"truth": Truth(j2=j2, correct=True)})
    return plan.model_copy(update={"mission": mission})


def kepler_end(plan):
    """The end state of an impulsive plan, from a plain inertial integration."""
    mission, time = plan.mission, 0
    state = mission.vehicles[0].state
    for end, kick in [*((i.time, i.delta_v) for i in plan.vehicles[0].impulses), (mission.duration, 0)]:
        inertial = solve_ivp(
            lambda _, s: np.append(s[3:], -EARTH_MU * s[:3] / np.linalg.norm(s[:3]) ** 3),
            (time, end),
            rtn_to_inertial(mission.orbit.inertial_state_at(time), state),
            "DOP853",
            rtol=1e-13,
        ).y[:, -1]
        state, time = inertial_to_rtn(mission.orbit.inertial_state_at(end), inertial), end
        state[3:] += kick
    return state


def test_misses_and_their_correction_match_a_plain_inertial_integration():
    plan = solved(tour(burns="impulsive", orbit=ORBIT | {"eccentricity": 0.05}))
    miss = np.linalg.norm(kepler_end(plan)[:3] - [0, 3000, 0])
    assert miss > 10
    assert rpo.truth_check(plan).worst == pytest.approx(miss, abs=1e-3)
    assert kepler_end(replayed(under(plan, j2=False))) == pytest.approx([0, 3000, 0, 0, 0, 0], abs=1e-3)


def test_a_parked_vehicle_falls_behind_as_the_estimate_says():
    mission = tour({"position": [0, 5000, 0], "end": None}, duration=58280, step=5828)
    plan = rpo.Plan(mission=mission, status="feasible", method="", vehicles=[VehiclePlan(name="chaser")])
    assert rpo.truth_check(plan).worst == pytest.approx(linear_error(mission), rel=0.05)


def test_only_a_large_mission_is_warned_of():
    assert "linear model" in solved(tour({"position": [0, -30000, 0]})).message
    assert solved(tour({"position": [0, -300, 0], "end": {"position": [0, 100, 0]}})).message == ""


DRIFTER = {"name": "debris", "position": [100, -3000, 0], "velocity": [0, -0.1, 0.2], "motion": "drifting"}
VIEW = {"name": "view", "position": [2000, -3000, 1000]}
CONE = {"axis": [0, -1, 0], "half_angle": "15 deg", "duration": 720, "distance": 150}
SECOND = {"name": "other", "position": [0, 3000, 0], "end": {"position": [0, -8000, 0]}}

CASES = {
    "stay": lambda: tour(targets=[VIEW | {"dwell": 720}]),
    "elliptic stay": lambda: tour(targets=[VIEW | {"dwell": 480}], orbit=ORBIT | {"eccentricity": 0.05}),
    "impulses": lambda: tour(
        {"mass": 100, "isp": 200}, burns="impulsive", targets=[VIEW | {"dwell": 240}, DRIFTER]
    ),
    "offset stay": lambda: tour(targets=[DRIFTER | {"dwell": 480, "offset": [50, 0, 0]}]),
    "box of thrust": lambda: tour({"max_acceleration": 0.001}),
    "cone of thrust": lambda: tour({"max_acceleration": 0.0013, "thrust_norm": "l2", "fuel_norm": "l2"}),
    "least burn": lambda: tour({"min_burn": 0.1}, burns="impulsive"),
    "zone": lambda: tour(keep_out=WIDE_ZONE),
    "speed": lambda: tour(max_speed=3),
    "approach": lambda: tour(targets=[DRIFTER | {"approach": CONE}]),
    "drift": lambda: tour(keep_out=[{"half_widths": [1150, 1800, 900]}], passive_safety=5000),
    "separation": lambda: tour(vehicles=[CHASER, SECOND], min_separation=4900),
}


@pytest.mark.parametrize("case", CASES)
def test_a_corrected_plan_keeps_every_rule_under_j2(case):
    linear = solved(CASES[case]())
    assert not under(linear).verify().ok
    plan = replayed(under(linear))
    assert (plan.status, plan.bound) == ("feasible", None), plan.message
    assert plan.verify().ok
    assert rpo.truth_check(plan, j2=True).worst < 0.01
    assert plan.objective == pytest.approx(linear.objective, rel=0.25 if case == "least burn" else 0.05)


@pytest.mark.parametrize(
    ("case", "constraint", "check"),
    [
        ("speed", MaxSpeed, "max_speed"),
        ("approach", ApproachCone, "approach"),
        ("zone", KeepOut, "keep_out"),
        ("drift", PassiveSafety, "passive_safety"),
        ("separation", MinSeparation, "min_separation"),
    ],
)
def test_each_rules_rows_are_needed_and_their_loss_is_never_passed_off(case, constraint, check, monkeypatch):
    mission = CASES[case]().model_copy(update={"truth": Truth(j2=True, correct=True)})
    # Without its rows, the cheapest burns break the rule. Nothing else is left to fall back on.
    monkeypatch.setattr(constraint, "margins", lambda *_: ())
    mend = correction.Correction.mend
    monkeypatch.setattr(
        correction.Correction, "mend", lambda self: (mend(self), self.economise(), mend(self))
    )
    plan = rpo.solve(mission, gap=0.2, time_limit=60)
    assert not plan.found
    assert f"it still fails {check}" in plan.message


def test_a_plan_that_cannot_be_corrected_says_so():
    parked = {"position": [0, 8000, 0], "end": None, "max_acceleration": 1e-7}
    plan = replayed(under(solved(tour(parked)), j2=False))
    assert (plan.status, plan.vehicles, plan.objective) == ("no_solution", (), None)
    assert 'could not be corrected: no change of the burns of "chaser"' in plan.message


def test_a_correction_cut_short_is_no_plan(monkeypatch):
    monkeypatch.setattr(correction, "ROUNDS", 0)
    assert "end_state" in replayed(under(solved(tour({"position": [0, -80000, 500]})))).message


@pytest.mark.parametrize("correct", [False, True])
def test_the_key_puts_the_misses_in_the_output_and_the_file(correct, tmp_path):
    plan = solved(tour(targets=[VIEW], truth={"j2": True, "correct": correct}))
    plan.save(tmp_path / "plan.json")
    loaded = rpo.load_plan(tmp_path / "plan.json")
    assert loaded.truth == rpo.truth_check(loaded, j2=True)
    assert [miss.target for miss in loaded.truth.misses] == ["view", None]
    assert (loaded.truth.worst < 0.01) == correct
    assert "Misses under two-body gravity and J2" in str(loaded)
    assert loaded.verify().ok


def test_what_is_no_plan_is_refused():
    with pytest.raises(rpo.InputError, match="expected a plan"):
        rpo.truth_check("plan.json")
    with pytest.raises(rpo.InputError, match="no plan to fly"):
        rpo.truth_check(rpo.Plan(mission=tour(), status="no_solution", method="legs"))

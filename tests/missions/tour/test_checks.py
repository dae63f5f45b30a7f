import numpy as np
import pytest

from rpo_opt.core.plan import Burn, Impulse, VehiclePlan, Visit
from rpo_opt.dynamics.hcw import thrust_response, transition
from rpo_opt.missions.tour.verify import verify
from tests.missions.tour.hand_built import BURNS, HOLD, HOME, PERCH, RATE, VISITS, cost, hop, plan_for, tour


def failures(mission=None, **changes):
    mission = mission or tour()
    return {check.name: check.detail for check in verify(mission, plan_for(mission, **changes)).failures}


def only_failure(name, mission=None, **changes):
    found = failures(mission, **changes)
    assert list(found) == [name]
    return found[name]


def test_a_sound_plan_passes_every_check():
    plan = plan_for(tour(), status="optimal", bound=cost(BURNS), part={"delta_v": cost(BURNS)})
    verdict = plan.verify()
    assert verdict.ok
    names = "schedule end_state thrust_limit visit_once visit_match dwell one_at_a_time keep_out"
    names += " passive_safety objective"
    assert [check.name for check in verdict.checks] == names.split()


def test_end_state_in_position_and_in_velocity():
    assert "by 0.01 m" in only_failure("end_state", tour({"end": {"position": [0, 200.01, 0]}}))
    moving = {"position": HOME[:3], "velocity": [0, 0, 0.001]}
    assert "0.001 m/s" in only_failure("end_state", tour({"end": moving}))
    assert not failures(tour({"end": {"position": [0, 200.0001, 0]}}))


def test_a_free_end_may_be_anywhere():
    only_failure("end_state", burns=BURNS[:-2])
    assert not failures(tour({"end": "free"}), burns=BURNS[:-2])


def test_thrust_is_limited_in_the_vehicles_norm():
    peak = max(np.abs(burn.acceleration).max() for burn in BURNS)
    assert not failures(tour({"max_acceleration": peak}))
    assert not failures(tour({"max_acceleration": None}))
    only_failure("thrust_limit", tour({"max_acceleration": peak * 0.9999}))
    assert "(l2)" in only_failure("thrust_limit", tour({"max_acceleration": peak, "thrust_norm": "l2"}))


def test_splitting_a_burn_into_overlapping_halves_does_not_evade_the_limit():
    peak = max(np.abs(burn.acceleration).max() for burn in BURNS)
    halves = [Burn(start=b.start, end=b.end, acceleration=np.divide(b.acceleration, 2)) for b in BURNS]
    only_failure("thrust_limit", tour({"max_acceleration": 0.75 * peak}), burns=halves * 2)


def test_a_target_missed_or_visited_twice():
    assert '"debris" is visited 0 times' in only_failure("visit_once", visits=VISITS[:1])
    twice = [Visit(target="perch", start=time, end=time) for time in (600, 720)]
    assert "2 times" in only_failure("visit_once", tour(perch={"dwell": 0}), visits=[*twice, VISITS[1]])


def test_a_visit_must_match_where_a_drifting_target_has_gone():
    assert '"scout" misses "debris"' in only_failure("visit_match", tour(debris={"motion": "fixed"}))


def test_flying_through_a_target_is_no_visit():
    passing = np.add(PERCH, [0, 0, 0, 0, -0.25, 0])
    mission = tour(targets=[{"name": "perch", "position": PERCH[:3]}])
    burns = hop(HOME, passing, 0, 600) + hop(passing, HOME, 600, 1800)
    visits = [Visit(target="perch", start=600, end=600)]
    assert "0.25 m/s" in only_failure("visit_match", mission, burns=burns, visits=visits)


def test_straying_between_the_grid_times_of_a_dwell():
    aside = np.add(PERCH, [0, 0, 1, 0, 0, 0])
    push, coast = thrust_response(RATE, 15), transition(RATE, 15)
    effects, burns = np.hstack([coast @ push, push]), []
    for depart, start, end in [(600, PERCH, aside), (630, aside, PERCH)]:
        thrusts = np.linalg.solve(effects, end - coast @ coast @ start).reshape(2, 3)
        burns += [
            Burn(start=depart + 15 * i, end=depart + 15 * i + 15, acceleration=thrusts[i]) for i in (0, 1)
        ]
    burns += [HOLD.model_copy(update={"start": 660}), *(burn for burn in BURNS if burn != HOLD)]
    assert "by 1 m" in only_failure("visit_match", burns=burns)


def test_a_short_stay():
    assert 'stays 120 s at "perch", which needs 180 s' in only_failure("dwell", tour(perch={"dwell": 180}))


def test_visits_by_one_vehicle_may_not_share_a_grid_time():
    mission = tour(targets=[{"name": name, "position": PERCH[:3]} for name in "ab"])
    first = Visit(target="a", start=600, end=660)
    assert not failures(mission, visits=[Visit(target="b", start=720, end=720), first])
    only_failure("one_at_a_time", mission, visits=[Visit(target="b", start=660, end=720), first])


def wall(time, enforce):
    """A plate 2 cm thick, across the first coast at the given time."""
    coasting = transition(RATE, 60) @ HOME + thrust_response(RATE, 60) @ BURNS[0].acceleration
    center = (transition(RATE, time - 60) @ coasting)[:3]
    return tour(keep_out=[{"half_widths": [1, 0.01, 1], "center": center, "enforce": enforce}])


def test_a_thin_zone_crossed_between_grid_times():
    assert "keep_out[0]: 0.01 m inside at 317 s" in only_failure("keep_out", wall(317, "always"))


def test_a_sampled_zone_binds_at_grid_times_and_reports_what_happens_between():
    only_failure("keep_out", wall(300, "samples"))
    check = next(
        check for check in plan_for(wall(317, "samples")).verify().checks if check.name == "keep_out"
    )
    assert check.ok
    assert "between them, 0.01 m inside at 317 s" in check.detail


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"objective": cost(BURNS) * 0.9999}, "the burns cost"),
        ({"objective": None}, "no objective"),
        ({"part": {"delta_v": 1.0}}, '"scout" spends'),
        ({"bound": cost(BURNS) * 1.0001}, "lies above"),
        ({"status": "optimal"}, "no bound"),
    ],
)
def test_false_claims_about_cost(changes, words):
    assert words in only_failure("objective", **changes)


def test_cost_is_measured_in_the_vehicles_fuel_norm():
    mission = tour()
    steerable = mission.vehicles[0].model_copy(update={"fuel_norm": "l2"})
    mission = mission.model_copy(update={"vehicles": (steerable,)})
    plan = plan_for(tour())
    assert [check.name for check in verify(mission, plan).failures] == ["objective"]
    assert verify(mission, plan.model_copy(update={"objective": cost(BURNS, 2)}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"status": "infeasible"}, "no plan to fly"),
        ({"vehicles": []}, '"scout" 0 times'),
        ({"vehicles": [VehiclePlan(name="scout")] * 2}, '"scout" 2 times'),
        ({"part": {"name": "stranger"}}, 'no vehicle "stranger"'),
        ({"part": {"impulses": [Impulse(time=60, delta_v=(0, 0, 0))]}}, "impulse at 60 s"),
        ({"burns": [Burn(start=-60, end=60, acceleration=(0, 0, 0))]}, "from -60 s"),
        ({"burns": [Burn(start=60, end=60, acceleration=(0, 0, 0))]}, "forwards"),
        ({"burns": [Burn(start=60, end=1860, acceleration=(0, 0, 0))]}, "to 1860 s"),
        ({"visits": [Visit(target="moon", start=60, end=60)]}, "no target"),
        ({"visits": [Visit(target="perch", start=0, end=120)]}, "strictly between"),
        ({"visits": [Visit(target="perch", start=600, end=1800)]}, "strictly between"),
        ({"visits": [Visit(target="perch", start=720, end=600)]}, "forwards"),
        ({"visits": [Visit(target="perch", start=600, end=1e308)]}, "strictly between"),
        ({"visits": [Visit(target="perch", start=600, end=721)]}, "off the grid"),
    ],
)
def test_a_malformed_plan_fails_the_schedule(changes, words):
    assert words in only_failure("schedule", **changes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [1e308, np.inf, np.nan])
def test_an_absurd_burn_fails_without_raising(size):
    plan = plan_for(tour())
    burns = (*BURNS, HOLD.model_copy(update={"acceleration": (size, size, 0)}))
    part = plan.vehicles[0].model_copy(update={"burns": burns})
    failed = {check.name for check in plan.model_copy(update={"vehicles": (part,)}).verify().failures}
    assert failed >= {"end_state", "thrust_limit", "visit_match", "keep_out", "objective"}

"""Impulsive plans built from the closed-form transition matrix."""

import numpy as np
import pytest

from rpo_opt.core.plan import Burn, Impulse, Visit
from rpo_opt.dynamics.hcw import transition
from tests.missions.tour.hand_built import HOLD, HOME, MEETING, PERCH, RATE, VISITS, cost, plan_for, tour


def hop(start, end, depart, arrive):
    carry = transition(RATE, arrive - depart)
    first = np.linalg.solve(carry[:3, 3:], (end - carry @ start)[:3])
    last = (end - carry @ start - carry[:, 3:] @ first)[3:]
    return [Impulse(time=depart, delta_v=first), Impulse(time=arrive, delta_v=last)]


KICKS = [*hop(HOME, PERCH, 0, 600), *hop(PERCH, MEETING, 720, 1200), *hop(MEETING, HOME, 1200, 1800)]


def plan(impulses=KICKS, burns=(HOLD,), visits=VISITS, **keys):
    spent = cost(burns) + sum(np.abs(each.delta_v).sum() for each in impulses)
    return plan_for(tour(burns="impulsive", **keys), burns, visits, {"impulses": impulses}, objective=spent)


def failures(*args, **keys):
    return {check.name: check.detail for check in plan(*args, **keys).verify().failures}


def test_a_sound_plan_passes_and_prints_its_impulses():
    assert not failures()
    assert "6 1800" in " ".join(str(plan()).split())


@pytest.mark.parametrize("shift", [-1e-10, 1e-10])
def test_rounding_in_the_times_is_harmless(shift):
    assert not failures([each.model_copy(update={"time": each.time + shift}) for each in KICKS])


def test_a_visit_must_match_between_its_two_impulses():
    assert list(failures([*KICKS[:3], KICKS[4], KICKS[3], KICKS[5]])) == ["visit_match"]
    merged = Impulse(time=1200, delta_v=np.add(KICKS[3].delta_v, KICKS[4].delta_v))
    assert list(failures([*KICKS[:3], merged, KICKS[5]])) == ["visit_match"]


def test_arrival_or_departure_may_be_absent():
    assert not failures(KICKS[:4], vehicle={"end": "free"})
    here = [{"name": "here", "position": HOME[:3]}]
    keys = {"targets": here, "vehicle": {"end": "free"}}
    assert not failures(
        [Impulse(time=60, delta_v=(1, 0, 0))], (), [Visit(target="here", start=60, end=60)], **keys
    )
    longer = [Visit(target="here", start=60, end=120)]
    assert list(failures([Impulse(time=60, delta_v=(1, 0, 0))], (), longer, **keys)) == ["visit_match"]


def test_each_impulse_is_limited_to_one_steps_worth():
    peak = np.abs([each.delta_v for each in KICKS]).max() / 60
    assert not failures(vehicle={"max_acceleration": peak})
    assert "an impulse of" in failures(vehicle={"max_acceleration": 0.999 * peak})["thrust_limit"]


def test_the_speed_between_two_impulses_counts():
    there_and_back = [Impulse(time=60, delta_v=(0, 0, sign)) for sign in (1, -1)]
    passing = transition(RATE, -60) @ np.add(HOME, [0, 0, 0, 0, 0, 1])
    targets = [{"name": "t", "position": passing[:3], "velocity": passing[3:], "motion": "drifting"}]
    flown = (there_and_back, (), [Visit(target="t", start=60, end=60)])
    assert not failures(*flown, targets=targets, max_speed=1)
    assert list(failures(*flown, targets=targets, max_speed=0.99)) == ["max_speed"]


def test_drift_from_between_two_impulses_counts():
    zone = {"shape": "sphere", "radius": 1, "center": (transition(RATE, 200) @ MEETING)[:3]}
    assert "loses thrust at 1200 s" in failures(keep_out=[zone], passive_safety=300)["passive_safety"]


def test_min_burn_applies_to_each_impulse():
    keys = {"burns": (), "visits": (), "targets": []}
    vehicle = {"min_burn": 0.1, "end": "free"}
    assert not failures([Impulse(time=0, delta_v=(0.1, 0, -0.2))], vehicle=vehicle, **keys)
    assert list(failures([Impulse(time=0, delta_v=(0.09, 0, -0.2))], vehicle=vehicle, **keys)) == ["min_burn"]


@pytest.mark.parametrize(
    ("time", "words"),
    [
        (30, "no grid time"),
        (-60, "no grid time"),
        (1e308, "no grid time"),
        (720, "2 impulses"),
        (1200, "3 impulses"),
    ],
)
def test_impulses_keep_to_the_grid(time, words):
    assert words in failures([*KICKS, Impulse(time=time, delta_v=(0, 0, 0))])["schedule"]


def test_finite_burns_only_hold_a_position():
    assert "outside a stay" in failures(burns=[Burn(start=600, end=721, acceleration=(0, 0, 0))])["schedule"]
    assert "visit_match" in failures(burns=())


@pytest.mark.filterwarnings("error")
def test_an_absurd_impulse_fails_without_raising():
    sound = plan(max_range=1e3, max_speed=10, passive_safety=100, vehicle={"delta_v_budget": 99})
    part = sound.vehicles[0].model_copy(update={"impulses": (Impulse(time=0, delta_v=(1e308, 1e308, 0)),)})
    failed = {check.name for check in sound.model_copy(update={"vehicles": (part,)}).verify().failures}
    assert failed >= {"max_range", "max_speed", "passive_safety", "delta_v_budget"}

"""The rest of a tour, from measured states."""

from functools import cache

import numpy as np
import pytest

import rpo_opt as rpo

TOUR = {
    "duration": 3000,
    "step": 100,
    "orbit": {"semi_major_axis": "7400 km"},
    "vehicles": [{"name": "a", "position": [0, -200, 0], "delta_v_budget": 9, "max_acceleration": 0.01}],
    "targets": [
        {"name": "top", "position": [70, 0, 0], "dwell": 300, "window": [500, 1200]},
        {
            "name": "cargo",
            "position": [20, 160, 0],
            "motion": "drifting",
            "offset": [0, 0, 30],
            "after": ["top"],
        },
    ],
    "keep_out": [{"half_widths": [30, 30, 30]}, {"half_widths": [9, 9, 9], "attached_to": "cargo"}],
}
STYLES = {
    "finite": {},
    "impulsive elliptic": {
        "burns": "impulsive",
        "orbit": {"semi_major_axis": "7400 km", "eccentricity": 0.05},
    },
}


@cache
def solved(style="finite"):
    return rpo.solve(rpo.Tour(**TOUR | STYLES[style]))


def spent_before(plan, time):
    (part,) = plan.vehicles
    burnt = sum(
        np.abs(b.acceleration).sum() * (min(b.end, time) - b.start) for b in part.burns if b.start < time
    )
    return burnt + sum(np.abs(each.delta_v).sum() for each in part.impulses if each.time < time)


@pytest.mark.parametrize("style", STYLES)
@pytest.mark.parametrize("after", [None, 0, 1])
def test_with_no_error_the_rest_costs_what_is_left_of_the_optimum(style, after):
    plan = solved(style)
    visits = plan.vehicles[0].visits
    time = 200 if after is None else visits[after].end + 100
    rest = rpo.solve(rpo.replan(plan, time=time))
    assert rest.objective == pytest.approx(
        plan.objective - spent_before(plan, time), abs=3e-4 * plan.objective
    )
    assert [each.target for each in rest.vehicles[0].visits] == [v.target for v in visits if v.end > time]
    assert rest.mission.vehicles[0].delta_v_budget == pytest.approx(9 - spent_before(plan, time))
    assert len(rest.mission.keep_out) == 2
    assert rest.states([rest.mission.duration])[0] == pytest.approx([0, -200, 0, 0, 0, 0], abs=1e-3)


@pytest.mark.parametrize(
    "form", [lambda s: {"a": s}, list, lambda s: [s], lambda s: {"position": s[:3], "velocity": s[3:]}]
)
def test_it_starts_from_the_measured_state_however_that_is_given(form):
    state = solved().states([300])[0] + [2, -3, 1, 0.01, 0, 0]
    assert rpo.replan(solved(), time="5 min", states=form(state)).vehicles[0].state == tuple(state)


def test_a_state_between_grid_times_is_carried_to_the_next():
    rest = rpo.replan(solved(), time=250, states={"a": solved().states([250])[0] + [0, 0, 0, 0, 0, 0.02]})
    rate = solved().mission.orbit.rate
    assert rest.duration == 2700
    assert rest.vehicles[0].position[2] - solved().states([300])[0, 2] == pytest.approx(
        0.02 * np.sin(50 * rate) / rate
    )


def test_a_stay_under_way_is_finished():
    visit = solved().vehicles[0].visits[0]
    rest = rpo.solve(rpo.replan(solved(), time=visit.start + 100))
    assert rest.vehicles[0].visits[0].end - rest.vehicles[0].visits[0].start == 100


@pytest.mark.parametrize("style", STYLES)
def test_a_state_just_inside_a_zone_gets_a_way_out(style):
    with pytest.warns(UserWarning, match="way out"):
        mission = rpo.replan(solved(style), time=300, states={"a": [0, -29.7, 0, 0, 0.01, 0]})
    rest = rpo.solve(mission)
    times = np.linspace(0, mission.duration, 5401)
    depths = 30 - np.abs(rest.states(times)[:, :3]).max(axis=1)
    assert depths.max() < 1.5
    assert depths[times >= 300].max() < 1e-3


def test_the_sun_goes_on_from_where_it_was():
    plan = rpo.solve(rpo.Tour(**TOUR, sun=[1, 0, 0]))
    turn = 1000 * plan.mission.orbit.rate
    assert rpo.replan(plan, time=1000).sun == pytest.approx((np.cos(turn), -np.sin(turn), 0), abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"time": 3000}, "time: give 0 s to 2900 s"),
        ({"states": {"b": [0] * 6}}, 'no vehicle or drifting target "b"'),
        ({"states": {"a": [0] * 5}}, "six values"),
        ({"states": {"a": [0] * 6}}, "too deep"),
        ({"clients": []}, "GEO campaign"),
    ],
)
def test_bad_arguments_are_refused(keys, words):
    with pytest.raises(rpo.InputError, match=words):
        rpo.replan(solved(), **{"time": 300} | keys)

"""The same keys on loading, in the replay, in the advice, in an export, in the correction and in the plot."""

from itertools import pairwise

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import rpo_opt as rpo
from rpo_opt.missions.tour.infeasibility import diagnosis, relaxations


def tour(vehicle=(), near=(), far=(), **keys):
    return rpo.Tour(
        **{"duration": 2400, "step": 300, "orbit": {"semi_major_axis": "6778 km"}} | keys,
        vehicles=[{"name": "v", "position": [0, -200, 0], "max_acceleration": 0.005, **dict(vehicle)}],
        targets=[
            {"name": "near", "position": [40, -100, 10], **dict(near)},
            {"name": "far", "position": [-60, 150, 30], **dict(far)},
        ],
    )


def failures(plan, mission):
    return {check.name for check in plan.model_copy(update={"mission": mission}).verify().failures}


INTERCEPT = {"end": {"position": [0, 50, 0], "velocity": "free"}}
EVERY_KEY = {
    "vehicle": INTERCEPT | {"no_burn": [[700, 1000]], "max_burns": 3, "min_coast": 300},
    "near": {"stop": False},
    "far": {"reward": 0.01},
}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"near": {"stop": False, "dwell": 300}}, r"targets\[0\].dwell: .* stop = false"),
        ({"far": {"reward": 1}, "minimize": "time"}, r'targets\[1\].reward: .* minimize = "time"'),
        ({"far": {"reward": -1}}, r"targets\[1\].reward"),
        ({"vehicle": {"max_burns": 2.5}}, "max_burns: must be a whole number from 0"),
        ({"vehicle": {"max_burns": True}}, "max_burns"),
        ({"vehicle": {"min_coast": 0}}, "min_coast"),
        ({"vehicle": {"no_burn": [300, 600]}}, r"no_burn\[0\]"),
        ({"vehicle": {"no_burn": [[600, 600]]}}, r"no_burn\[0\]: it opens and closes"),
        ({"vehicle": {"end": {"position": [0, 0, 0], "velocity": "any"}}}, r'end.velocity: .* Write "free"'),
    ],
)
def test_bad_values_and_combinations_are_refused_by_name(keys, message):
    with pytest.raises(rpo.InputError, match=message):
        tour(**keys)


def test_the_least_time_needs_a_target():
    with pytest.raises(rpo.InputError, match=r"minimize: .* no targets"):
        tour(minimize="time").replace(targets=[])


@pytest.mark.parametrize("burns", ["finite", "impulsive"])
def test_the_replay_holds_a_plan_to_each_limit_exactly(burns):
    plan = rpo.solve(tour({"min_coast": 300, "end": "free"}, {"stop": False}, burns=burns))
    (part,) = plan.vehicles
    spans = [(each.start, each.end) for each in part.burns] + [(each.time,) * 2 for each in part.impulses]
    coasts = [(one[1], other[0]) for one, other in pairwise(spans)]
    shortest, (start, end) = min(np.diff(coasts))[0], coasts[0]

    def under(**keys):
        return failures(plan, tour({"end": "free"} | keys, {"stop": False}, burns=burns))

    assert not under(max_burns=len(spans), min_coast=shortest, no_burn=coasts)
    assert under(max_burns=len(spans) - 1) == {"max_burns"}
    assert under(min_coast=shortest + 1) == {"min_coast"}
    assert under(no_burn=[[start, end + 1]]) == {"no_burn"}


def test_the_replay_frees_only_what_the_keys_free():
    plan = rpo.solve(tour(**EVERY_KEY))
    assert [visit.target for visit in plan.vehicles[0].visits] == ["near"]
    changes = [
        ({"near": {}}, {"visit_match"}),
        ({"near": {"stop": False, "position": [41, -100, 10]}}, {"visit_match"}),
        ({"far": {}}, {"visit_once", "objective"}),
        ({"far": {"reward": 0.02}}, {"objective"}),
        ({"vehicle": {"end": {"position": [0, 50, 0]}}}, {"end_state"}),
        ({"vehicle": {"end": {"position": [0, 51, 0], "velocity": "free"}}}, {"end_state"}),
    ]
    for change, failed in changes:
        assert failures(plan, tour(**EVERY_KEY | change)) == failed
    assert failures(rpo.solve(tour()), tour(minimize="time")) == {"objective"}


def test_holding_burns_obey_no_burn_but_are_no_firings():
    vehicle, near = {"max_burns": 6, "no_burn": [[400, 500]]}, {"dwell": 600}
    plan = rpo.solve(tour(vehicle, near, duration=3600))
    (part,) = plan.vehicles
    stay = next(visit for visit in part.visits if visit.target == "near")
    assert sum(burn.end - burn.start for burn in part.burns) == pytest.approx(6 * 300 + 600)
    quiet = {"no_burn": [[stay.start + 100, stay.start + 200]]}
    assert failures(plan, tour(quiet, near, duration=3600)) == {"no_burn"}


def test_an_order_binds_only_if_both_targets_are_visited():
    def visits(reward, method):
        mission = tour(
            near={"after": ["far"], "window": [0, 600]}, far={"reward": reward, "window": [900, 2400]}
        )
        return [visit.target for visit in rpo.solve(mission, method=method).vehicles[0].visits]

    assert visits(0.1, "legs") == visits(1000, "legs") == visits(1000, "big-m") == ["near"]


@pytest.mark.parametrize(
    ("vehicle", "advice"),
    [
        ({"no_burn": [[0, 2000]]}, 'remove the no_burn of "v" from 0 s to 2000 s'),
        ({"max_burns": 4}, 'raise the max_burns of "v" to 6 (5 is not enough)'),
        ({"min_coast": 600}, 'remove the min_coast of "v"'),
        ({"max_burns": 5, "end": {"position": [0, 50, 0]}}, 'set velocity = "free" in the end of "v"'),
    ],
)
def test_the_advice_names_the_key(vehicle, advice, monkeypatch):
    monkeypatch.setattr(diagnosis, "MOST_SECONDS", np.inf)
    monkeypatch.setattr(relaxations, "MOST_ARRIVALS", 0)
    plan = rpo.solve(tour(vehicle, duration=2100), time_limit=np.inf)
    assert plan.status == "infeasible"
    assert advice in plan.message


@pytest.mark.parametrize("keys", [EVERY_KEY, {"minimize": "time"}])
def test_highs_finds_the_plans_objective_in_the_exported_file(keys, tmp_path):
    rpo.export(tour(**keys).to_pyomo(strong=False), path := tmp_path / "tour.mps")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(rpo.solve(tour(**keys)).objective, rel=2e-4)


@pytest.mark.parametrize("burns", ["finite", "impulsive"])
@pytest.mark.parametrize(
    "keys",
    [EVERY_KEY, {"minimize": "time", "vehicle": {"no_burn": [[700, 1000]]}}, {"vehicle": {"max_burns": 6}}],
)
def test_a_corrected_plan_keeps_the_keys(keys, burns):
    linear = rpo.solve(tour(**keys, burns=burns))
    plan = rpo.solve(tour(**keys, burns=burns, truth={"j2": True, "correct": True}))
    assert plan.found, plan.message
    assert plan.objective == pytest.approx(linear.objective, rel=0.03)
    assert max(miss.distance for miss in plan.truth.misses) < 0.01


@pytest.mark.parametrize("strong", [False, True])
def test_an_edited_model_gives_the_least_time_and_then_the_least_delta_v(strong):
    model = tour(minimize="time").to_pyomo(strong=strong)
    model.wait = pyo.Constraint(expr=model.arrival_time["near"] >= 1500)
    plan, same = rpo.solve(model), rpo.solve(tour(near={"window": [1500, 2400]}, minimize="time"))
    assert (plan.status, plan.objective, plan.bound) == ("optimal", 1500, pytest.approx(1500, rel=1e-4))
    assert plan.vehicles[0].delta_v == pytest.approx(same.vehicles[0].delta_v, rel=2e-4)
    assert [each.name for each in model.component_objects(pyo.Objective, active=True)] == ["least_time"]


def test_the_plot_and_the_plan_file_hold_every_key(tmp_path):
    plan = rpo.solve(tour(**EVERY_KEY))
    plan.save(path := tmp_path / "plan.json")
    assert rpo.load_plan(path).mission == plan.mission
    assert ["Left", "out", "far"] in [line.split() for line in str(plan).splitlines()]
    texts = " ".join(each.get_text() for each in plan.plot().findobj(lambda each: hasattr(each, "get_text")))
    for words in ("lost rewards", "far, left out", "passing", "no burn", "Firings so far", "Coast before"):
        assert words in texts

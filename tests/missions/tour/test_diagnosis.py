import math
import re

import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.constraints.ladders import raising
from rpo_opt.missions.tour.infeasibility import diagnosis
from rpo_opt.solvers.watch import Watch
from tests.missions.tour.random_tours import random_keys


@pytest.fixture(autouse=True)
def _no_hurry(monkeypatch):
    monkeypatch.setattr(diagnosis, "MOST_SECONDS", 300.0)


def explain(keys):
    return diagnosis.explain(rpo.Tour(**keys), Watch(Options(time_limit=math.inf)))


def status(keys):
    return rpo.solve(rpo.Tour(**keys), gap=0.99).status


def free_space(*targets, duration=100, **vehicle):
    """From rest to rest in an even number of steps, the greatest distance is a t² / 4."""
    return {
        "duration": duration,
        "step": 10,
        "orbit": {"mean_motion": 4e-7},
        "vehicles": [{"name": "v", "position": [0, 0, 0], "max_acceleration": 0.01} | vehicle],
        "targets": [{"name": name, "position": [0, y, 0], "dwell": dwell} for name, y, dwell in targets],
    }


def test_too_little_time_or_thrust_gives_the_closed_form_rounded_up():
    words = explain(free_space(end={"position": [0, 99.1, 0]}))
    assert 'Vehicle "v" cannot reach its end state in time' in words
    # 4 × 99.1 / 100² = 0.03964 m/s², and √(4 × 99.1 / 0.01) = 199.1 s.
    assert "max_acceleration to 0.0397 m/s^2 (0.0396 m/s^2 is not enough)" in words
    assert "duration to 200 s (190 s is not enough)" in words
    assert 'set end = "free" for "v"' in words


def test_the_targets_out_of_reach_are_named():
    words = explain(free_space(("near", 1, 0), ("far", 30, 0)))
    assert 'Target "far" cannot be visited, even alone.' in words
    assert 'drop "far"' in words
    assert "near" not in words
    words = explain(free_space(("near", 1, 0), ("far", 30, 0), ("farther", 40, 0)))
    assert 'Targets "far", "farther" cannot be visited, even each alone.' in words
    assert words.endswith("; drop those 2 targets.")


def test_targets_that_clash_only_together_may_each_be_dropped():
    words = explain(free_space(("fore", 3.9, 0), ("aft", -3.9, 0)))
    assert "cannot be visited" not in words
    assert 'drop "fore"; drop "aft"' in words


def test_a_dwell_is_shortened_to_what_the_legs_leave():
    # Each way takes 40 s of the 100.
    words = explain(free_space(("t", 3.9, 60)))
    assert 'shorten the dwell at "t" to 20 s (30 s is not enough)' in words
    assert "duration to 140 s" in words


def test_only_the_zone_in_the_way_is_named():
    aside, wall = {"half_widths": [1, 1, 1], "center": [50, 0, 0]}, {"half_widths": [60, 3, 60]}
    words = explain(
        free_space(position=[0, -5, 0], end={"position": [0, 5, 0]}) | {"keep_out": [aside, wall]}
    )
    assert "remove keep_out[1]" in words
    assert "keep_out[0]" not in words


@pytest.mark.parametrize("seed", range(6))
def test_stated_figures_work_and_a_little_less_does_not(seed):
    keys = random_keys(seed, steps=8) | {"keep_out": []}

    def with_thrust(limit):
        return keys | {"vehicles": [each | {"max_acceleration": limit} for each in keys["vehicles"]]}

    enough = float(re.search(r"max_acceleration to (\S+)", explain(with_thrust(1e-9)))[1])
    assert status(with_thrust(enough)) == "optimal"
    assert status(with_thrust(0.989 * enough)) == "infeasible"
    weak = with_thrust(0.9 * enough)
    if found := re.search(r"duration to (\S+)", explain(weak)):
        assert status(weak | {"duration": float(found[1])}) == "optimal"
        assert status(weak | {"duration": float(found[1]) - keys["step"]}) == "infeasible"


def test_a_stronger_vehicle_keeps_its_thrust():
    keys = free_space(end={"position": [0, 99.1, 0]})
    keys["vehicles"] += [{"name": "w", "position": [0, 0, 0], "end": {"position": [0, 900, 0]}}]
    keys["vehicles"] += [keys["vehicles"][1] | {"name": "x", "max_acceleration": 1}]
    assert "max_acceleration to 0.0397 m/s^2 wherever it is less" in explain(keys)


def test_a_false_verdict_is_contradicted():
    assert explain(free_space(("t", 1, 0))) == diagnosis.CONTRADICTED


def test_no_remedy_is_stated_without_a_replay(monkeypatch):
    monkeypatch.setattr("rpo_opt.missions.tour.verify.enforce", lambda *_: type("Failed", (), {"ok": False}))
    assert explain(free_space(end={"position": [0, 99, 0]})).endswith(diagnosis.NO_REMEDY)


def test_ctrl_c_ends_the_probes(monkeypatch):
    watch, solve, calls = Watch(Options()), diagnosis.legs.solve, []
    diagnosis.prepare(rpo.Tour(**free_space()))

    def interrupted(*arguments):
        calls.append(solve(*arguments))
        watch.interrupted = True
        return calls[-1]

    monkeypatch.setattr(diagnosis.legs, "solve", interrupted)
    words = diagnosis.explain(rpo.Tour(**free_space(("far", 30, 0))), watch)
    assert (words, len(calls)) == (f"{diagnosis.NO_PLAN} {diagnosis.CUT_SHORT}", 1)


@pytest.mark.parametrize(("start", "first"), [(0.01, 0.0101), (0.9996, 1), (0.999, 1), (1.236e-7, 1.24e-7)])
def test_a_limit_rises_through_numbers_of_three_figures(start, first):
    ladder = raising(start, 1e6, "m", "{}", lambda value: {"limit": value})
    assert [ladder.rung(n).keys["limit"] for n in (1, ladder.top)] == [first, 1e6]

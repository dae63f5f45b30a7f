"""What only large tours use, tried on small ones whose optimum is known."""

import math

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.constraints import rules_of
from rpo_opt.missions.tour.correction.rounds import Correction, UncorrectableError
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs import pricing, search, tables
from rpo_opt.missions.tour.legs.columns import Columns
from rpo_opt.missions.tour.legs.sketch import sketch
from rpo_opt.missions.tour.legs.subsets import Subsets
from rpo_opt.missions.tour.verify.replay import Scene
from rpo_opt.solvers import compiled
from rpo_opt.solvers.watch import Watch
from tests.missions.tour.legs.test_columns import varied
from tests.missions.tour.random_tours import keyed_tour, random_tour


def line(count, steps, **keys):
    targets = [
        {"name": f"t{i}", "position": [0, 10 * i, 0]} for i in np.random.default_rng(0).permutation(count) + 1
    ]
    vehicles = [{"name": "v", "position": [0, 0, 0], "end": "free", **keys}]
    return rpo.Tour(duration=steps, step=1, orbit={"mean_motion": 1e-6}, vehicles=vehicles, targets=targets)


@pytest.mark.parametrize(
    "mission", [*map(keyed_tour, range(6)), *(random_tour(seed, 20, 4) for seed in range(4))]
)
def test_bounding_the_legs_in_stages_reaches_the_same_optimum(mission, monkeypatch):
    exact = rpo.solve(mission)
    monkeypatch.setattr(tables, "LONG_WORK", 0)
    monkeypatch.setattr(tables, "LONG_LEG", 0)
    plan = rpo.solve(mission)
    assert plan.status == exact.status
    assert plan.objective == pytest.approx(exact.objective, rel=2e-4)


def test_the_sketch_visits_points_on_a_line_in_turn_at_even_times():
    grid = Grid(line(9, 90))
    (route,) = sketch(grid, tables.Tables(grid, rules_of(grid), Watch(Options())).possible)
    assert [grid.mission.targets[target].name for target, _ in route] == [f"t{i}" for i in range(1, 10)]
    assert np.ptp(np.diff([0, *(arrival for _, arrival in route)])) <= 1


@pytest.mark.parametrize("seed", [0, 3, 6])
def test_narrowing_keeps_every_visit_of_a_schedule_under_the_cutoff(seed):
    grid, watch = Grid(varied(seed)), Watch(Options())
    bounds = tables.Tables(grid, rules_of(grid), watch)
    through = Subsets(bounds, bounds.possible).through(others=True)
    (columns := Columns(bounds, watch)).solve(math.inf)
    kept = columns.narrow(cutoff := 1.05 * through.min())
    assert kept[through < cutoff * (1 - 1e-6)].all()
    assert kept.sum() < 0.7 * bounds.possible.sum()


def test_the_plan_is_the_same_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(search, "affordable", lambda _: False)
    monkeypatch.setattr(pricing, "LONG_PASS", 0)
    plans = []
    for count in (1, 3):
        monkeypatch.setattr(compiled, "cores", lambda count=count: count)
        plans.append(rpo.solve(varied(0)))
    assert plans[0].found
    assert (plans[0].vehicles, plans[0].bound) == (plans[1].vehicles, plans[1].bound)


def test_only_timeless_legs_may_be_ten_times_as_many():
    assert line(64, 1100).steps == 1100
    with pytest.raises(rpo.InputError, match="at most 1104 steps"):
        line(64, 1105)
    with pytest.raises(rpo.InputError, match="at most 349 steps"):
        rpo.solve(line(64, 1100, no_burn=[[10, 20]]))


def test_refining_onto_true_shapes_is_given_up_once_time_is_out():
    plan = rpo.solve(mission := line(2, 12))
    watch = Watch(Options())
    correction = Correction(Scene(mission, None), plan.vehicles, watch)
    correction.mend()
    with watch.share(0.0), pytest.raises(UncorrectableError, match="no time left"):
        correction.mend()

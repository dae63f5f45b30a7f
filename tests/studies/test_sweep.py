import csv
import math
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.io.missions import from_keys, read_keys
from rpo_opt.studies.sweep.keys import Variations
from rpo_opt.studies.sweep.result import tabulated
from rpo_opt.studies.sweep.values import Case, read_values, scale_of

MODELS = Path(__file__).parents[2] / "models"
PLANS = Path(__file__).parents[1] / "fixtures" / "format_1"
RATE = 1e-3
# Across the orbit's plane, from rest at the origin to rest 100 m away.
HOP = rpo.Tour(
    duration=1000,
    step=500,
    burns="impulsive",
    orbit={"mean_motion": RATE},
    vehicles=[{"name": "=chaser", "position": [0, 0, 0], "end": {"position": [0, 0, 100]}}],
)


def swept(mission, values, **options):
    with ThreadPoolExecutor(1) as executor:
        return rpo.sweep(mission, values, executor=executor, **options)


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def varied(name, settings):
    path = MODELS / f"{name}.toml"
    variations = Variations(rpo.load(path), read_keys(path), {key: [v] for key, v in settings.items()})
    return from_keys(variations.keys(settings), MODELS)


def test_a_swept_key_of_the_orbit_replaces_the_one_that_fixed_that_element():
    assert varied("inspection_one", {"Orbit.Altitude": "500 km"}).orbit.size == 6878137
    assert varied("transfer_atv", {"orbit.mean_anomaly": "0 deg"}).orbit.true_anomaly == 0


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5, 1e3", (1, 2.5, 1000)),
        ("0,1h, 90 min", (0, "1h", "90 min")),
        ("30min:1.5h:30min", ("30 min", "60 min", "90 min")),
        ("0:0.3:0.1,7", (0, 0.1, 0.2, 0.3, 7)),
        ("3:1:-1", (3, 2, 1)),
        ('[0,"1 km",0],{ j2 = true }', ([0, "1 km", 0], {"j2": True})),
        ('l1,"a,b",none,false', ("l1", "a,b", None, False)),
    ],
)
def test_values_are_read_from_text(text, values):
    assert read_values(text) == values


@pytest.mark.parametrize(
    "text", ["", "1,,2", "30,60 min", "1:2", "1:5:0", "5:1:1", "1m:2h:1m", "0:1e9:1", "[1,2"]
)
def test_doubtful_values_are_refused(text):
    with pytest.raises(rpo.InputError):
        read_values(text)


def test_any_text_gives_values_or_an_input_error():
    generator = np.random.default_rng(0)
    pieces = [*",:[]{}\"'=.*- \n", "1", "0", "e400", "min", "deg", "nan", "targets", "count", "position", "²"]
    mission, refused = rpo.load(MODELS / "inspection_two_sampled.toml"), 0
    for _ in range(1500):
        text = "".join(generator.choice(pieces, generator.integers(1, 7)))
        for read in (lambda t: scale_of(read_values(t)), lambda t: Variations(mission, {}, {t: [1]})):
            try:
                read(text)
            except rpo.InputError:
                refused += 1
    assert 0 < refused < 3000


def test_keys_reach_defaults_entries_and_whole_lists():
    settings = {
        "vehicles.count": 1,
        "vehicles[*].position[1]": "2 km",
        "vehicles[0].end.position": [0, 900, 0],
        "vehicles[first].velocity[2]": 0.5,
        "vehicles[0].max_acceleration": None,
        "targets[aft].dwell": "1 min",
        "orbit.inclination": "90 deg",
        "truth.j2": True,
    }
    mission = varied("inspection_two_sampled", settings)
    (vehicle,) = mission.vehicles
    assert vehicle.state == (0, 2000, 0, 0, 0, 0.5)
    assert (vehicle.end.position, vehicle.max_acceleration) == ((0, 900, 0), None)
    assert [target.dwell for target in mission.targets] == [0, 0, 60, 0, 0]
    assert (mission.orbit.inclination, mission.truth.j2) == (math.pi / 2, True)


def test_keys_reach_into_tables_and_named_entries():
    mission = varied("campaign_nineteen", {"clients[*].fee": 5, "operations[*].success": 0.5})
    assert {client.fee for client in mission.clients} == {5}
    assert {operation.success for operation in mission.operations.values()} == {0.5}
    assert len(varied("campaign_nineteen", {"clients": "../data/campaign_fifty_three.csv"}).clients) == 53


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"duraton": [1]}, 'Did you mean "duration"'),
        ({"vehicles[*].fuel_nrom": ["l1"]}, 'Did you mean "fuel_norm"'),
        ({"truth.j3": [True]}, "unknown key"),
        ({"vehicles[1].mass": [1]}, "Count from 0 to 0"),
        ({"vehicles.mass": [1]}, "follows a list"),
        ({"vehicles.count": [1, 2]}, "from 0 to 1"),
        ({"targets[*].dwell": [1]}, "empty"),
        ({"duration.x": [1]}, "no list or table"),
        ({"vehicles[*].position": [1], "vehicles[0].position[1]": [1]}, "same value"),
        ({"duration": ["5 km"]}, "no case is a valid mission"),
        ({"duration": range(200), "step": range(200)}, "more than 10000"),
        ({"kind": ["tour"]}, "one kind"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, values, words):
    with pytest.raises(rpo.InputError, match=words):
        swept(HOP, values, results=tmp_path / "out.csv")
    assert not list(tmp_path.iterdir())


def test_the_results_never_replace_the_missions_own_table(tmp_path):
    for file in MODELS.parent.glob("*/campaign_nineteen.*"):
        shutil.copy(file, tmp_path)
    with pytest.raises(rpo.InputError, match="reads this table"):
        swept(
            tmp_path / "campaign_nineteen.toml", {"visits": [2]}, results=tmp_path / "campaign_nineteen.csv"
        )


def test_rows_match_the_closed_form_and_say_what_has_no_plan(tmp_path):
    values = {"duration": "1000 s,1500 s,1700 s", "vehicles[*].delta_v_budget": [1, 1e-3]}
    result = swept(HOP, values, results=tmp_path / "out.csv")
    rows = rows_of(tmp_path / "out.csv")
    assert [row["status"] for row in rows] == ["optimal", "infeasible"] * 2 + ["invalid"] * 2
    assert "no multiple of the step" in rows[-1]["message"]
    for row in rows[0], rows[2]:
        expected = 100 * RATE / math.tan(RATE * float(row["duration (s)"]) / 2)
        assert float(row["objective"]) == pytest.approx(expected, rel=1e-5)
        kept = rpo.load_plan(tmp_path / row["plan"])
        assert kept.verify().ok
        assert (kept.objective, row["pareto"]) == (float(row["objective"]), "yes")
    result.plot(tmp_path / "out.png")
    longer = swept(HOP, values, prefer="more", results=tmp_path / "out.csv")
    assert [case.pareto for case in longer.cases[:4:2]] == [False, True]
    assert longer.cases[0].plan == result.cases[0].plan


def test_a_changed_mission_is_never_answered_from_old_results(tmp_path):
    first = swept(HOP, {"duration": [1000]}, results=tmp_path / "out.csv")
    faster = HOP.model_copy(update={"orbit": rpo.Orbit(mean_motion=1.1e-3)})
    second = swept(faster, {"duration": [1000]}, results=tmp_path / "out.csv")
    assert second.cases[0].objective == pytest.approx(0.11 / math.tan(0.55), rel=1e-5)
    assert first.cases[0].file.exists()


def test_keys_without_numbers_are_drawn_as_text():
    result = swept(HOP, {"vehicles[0].name": ["$a^$", "b"]})
    figure = result.plot()
    figure._repr_png_()
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["$a^$", "b"]


def marked(kind, objectives, grid, details=None):
    plan = rpo.load_plan(PLANS / f"{kind}.json")
    points = [{"x": x, "y": y} for x in grid["x"] for y in grid["y"]]
    cases = [
        Case(point, "feasible", plan.model_copy(update={"objective": value, "details": extra}))
        for point, value, extra in zip(points, objectives, details or [{}] * len(points), strict=True)
    ]
    return tabulated(cases, grid, "x", "less").cases


@pytest.mark.parametrize(("kind", "sign"), [("tour", 1), ("geo_servicing", -1)])
def test_fronts_match_a_running_best(kind, sign):
    objectives = np.random.default_rng(3).integers(1, 30, (12, 3)).astype(float)
    cases = marked(kind, objectives.ravel().tolist(), {"x": tuple(range(12)), "y": ("a", "b", "c")})
    costs = sign * objectives
    before = np.vstack([np.full(3, np.inf), np.minimum.accumulate(costs)[:-1]])
    assert [case.pareto for case in cases] == (costs < before).ravel().tolist()
    overall = (costs < before.min(axis=1, keepdims=True)) & (costs == costs.min(axis=1, keepdims=True))
    assert [case.pareto_overall for case in cases] == overall.ravel().tolist()


def test_a_fleet_that_serves_less_does_not_dominate():
    details = [{"value": 1}, {"value": 2}, {"value": 2}]
    cases = marked("fleet_servicing", [10.0, 20.0, 30.0], {"x": (1, 2, 3), "y": ("a",)}, details)
    assert [case.pareto for case in cases] == [True, True, False]

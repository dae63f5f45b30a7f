"""Numbers out of every kind of plan, and tables in, as a notebook would have them."""

import datetime
import functools
import inspect
import pickle
import pydoc
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rpo_opt as rpo
from rpo_opt.cli import main
from rpo_opt.core.data import keys_of, nested_class
from rpo_opt.core.kinds import KINDS, has_part

ROOT = Path(__file__).parents[1]
FLYING = [kind for kind in KINDS if has_part(kind, "scenario")]
TOUR = {"duration": 1200, "step": 120, "orbit": {"mean_motion": 1e-3}, "burns": "impulsive"}
OWN = {"name": "own ship", "position": [0, 300, 0], "end": {"position": [0, 50, 20]}}


@functools.cache
def stored(kind):
    return rpo.load_plan(ROOT / "tests" / "fixtures" / "format_1" / f"{kind}.json")


@functools.cache
def hop():
    return rpo.solve(rpo.Tour(**TOUR, vehicles=[OWN], targets=[[100, 0, 0]]))


def test_states_match_the_matrix_exponential_of_hcw():
    n, times = 1e-3, np.array([0, 95.5, 120, 777.7, 1200])
    system = np.zeros((6, 6))
    system[:3, 3:], system[3, 0], system[3, 4], system[4, 3], system[5, 2] = (
        np.eye(3),
        3 * n**2,
        2 * n,
        -2 * n,
        -(n**2),
    )
    kicks = [
        (0, [0, 300, 0, 0, 0, 0]),
        *((k.time, [0, 0, 0, *k.delta_v]) for k in hop().vehicles[0].impulses),
    ]
    expected = [sum(expm(system * (time - at)) @ kick for at, kick in kicks if at <= time) for time in times]
    assert hop().states(times) == pytest.approx(np.array(expected), abs=1e-5)
    for same in (pd.to_timedelta(times, "s"), [f"{time} s" for time in times], pd.Series(times), list(times)):
        assert hop().states(same, vehicle="Own-Ship") == pytest.approx(hop().states(times), abs=1e-9)
    assert hop().states(datetime.timedelta(minutes=2)).tolist() == hop().states(times)[2].tolist()
    assert hop().states([]).shape == (0, 6)


@pytest.mark.parametrize("kind", FLYING)
def test_every_kind_gives_states_tables_and_views_that_agree(kind):
    plan = stored(kind)
    last = plan.vehicles[-1]
    path = plan.table("trajectory").query("vehicle == @last.name").drop_duplicates("time_s", keep="last")
    states = plan.states(path["time_s"], vehicle=last.name)
    assert states[:, :3] == pytest.approx(path[["x_m", "y_m", "z_m"]].to_numpy(), abs=1e-3)
    spent = plan.table("burns").groupby("vehicle")["delta_v_m/s"].sum()
    for vehicle in plan.vehicles:
        assert vehicle.delta_v is None or spent.get(vehicle.name, 0) == pytest.approx(
            vehicle.delta_v, rel=1e-4
        )
    assert len(plan.table("visits")) == sum(len(each.visits) for each in plan.vehicles)
    axes = Figure().add_subplot()
    assert plan.plot(view="tn", ax=axes) is axes.figure
    (line,) = (each for each in axes.lines if each.get_label() == last.name)
    assert line.get_xydata()[-1] == pytest.approx(states[-1, 1:3], abs=1e-3)


def test_a_table_is_its_csv_file(tmp_path):
    plan = rpo.solve(hop().mission.replace(epoch="2026-03-20T12:00:00Z"))
    for name in ("burns", "visits", "trajectory"):
        rpo.write(plan, tmp_path / f"{name}.csv")
        written = pd.read_csv(tmp_path / f"{name}.csv", parse_dates=["utc"])
        pd.testing.assert_frame_equal(plan.table(name), written, check_dtype=False)


def test_a_campaign_has_visits_alone():
    plan = stored("geo_servicing")
    assert list(plan.table("visits")["target"]) == [visit.target for visit in plan.vehicles[0].visits]
    with pytest.raises(rpo.InputError, match="has no trajectories"):
        plan.states([0])


def test_vehicles_go_by_name_in_copies_too():
    plan = stored("fleet_servicing")
    last = plan.vehicles[-1]
    for each in (plan, plan.model_copy(update={"vehicles": (last,)}), pickle.loads(pickle.dumps(plan))):
        assert each.vehicles[last.name.upper()] == last
        assert last.name in each.vehicles
    with pytest.raises(KeyError, match='no vehicle "nobody"'):
        plan.vehicles["nobody"]


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: hop().states([0, 1201]), "times: 1201 s lies outside"),
        (lambda: hop().states(np.array([np.nan])), "times: nan s lies outside"),
        (lambda: hop().states(["5 km"]), "times: .*no unit of time"),
        (lambda: hop().states([0], "own shop"), 'Did you mean "own ship"'),
        (lambda: stored("fleet_servicing").states([0]), "so name one"),
        (lambda: hop().table("burn"), 'Did you mean "burns"'),
        (lambda: hop().plot(view="xy"), '"rt", "rn", "tn", "3d"'),
        (lambda: hop().plot(view="3d", ax=Figure().add_subplot()), 'projection="3d"'),
        (lambda: hop().model_copy(update={"vehicles": ()}).states([0]), "cannot be flown"),
        (lambda: hop().model_copy(update={"status": "infeasible"}).table("burns"), "no plan to fly"),
    ],
)
def test_a_bad_request_is_explained(use, words):
    with pytest.raises(rpo.InputError, match=words):
        use()


def test_a_view_keeps_what_the_axes_hold_and_saves(tmp_path):
    axes = Figure().add_subplot()
    axes.plot([5000], [0])
    hop().plot(tmp_path / "view.png", ax=axes)
    assert axes.get_xlim()[0] < 0 < 5000 < axes.get_xlim()[1]
    assert hop().plot(tmp_path / "space.svg", view="3D").axes[0].get_zlabel() == "R, radial (m)"


def test_frames_records_and_arrays_give_the_same_targets():
    def targets(given):
        return rpo.Tour(**TOUR, vehicles=[OWN], targets=given).targets

    expected = targets(
        [
            {"name": "a", "position": [1500, 0, 0], "dwell": 120},
            {"name": "b", "position": [0, 0, 250], "after": ["a"]},
        ]
    )
    columns = {"x_km": [1.5, 0], "y_km": [0, 0], "z_km": [0, 0.25], "after": [None, ["a"]]}
    frame = pd.DataFrame({"name": ["a", "b"], **columns, "dwell_min": [2, np.nan]})
    timed = frame.drop(columns="dwell_min").assign(dwell=pd.to_timedelta([2, None], "min"))
    for given in (frame, timed, frame.set_index("name"), frame.to_dict("records"), frame.to_records()):
        assert targets(given) == expected
    points = targets(np.array([[1500, 0, 0], [0, 0, 250.0]]))
    assert [(each.name, each.position) for each in points] == [
        ("target 1", (1500, 0, 0)),
        ("target 2", (0, 0, 250)),
    ]
    for given, words in [
        (np.ones((2, 4)), "targets: position: expected 3 values"),
        (frame.assign(x_km=[1, np.nan]), "targets: row 1: column x: the cell is empty"),
        (frame.assign(dwel=1), 'unknown column "dwel"'),
    ]:
        with pytest.raises(rpo.InputError, match=words):
            targets(given)


@pytest.mark.parametrize(
    ("name", "key"), [("campaign_nineteen", "clients"), ("assembly_eighteen", "vehicles")]
)
def test_a_frame_is_read_as_its_file_is(name, key):
    mission = rpo.load(ROOT / "models" / f"{name}.toml")
    frame = pd.read_csv(ROOT / "data" / f"{name}.csv", comment="#")
    assert mission.replace(**{key: frame}) == mission


@pytest.mark.parametrize(("body", "mu"), [("moon", 4.9028e12), ("mars", 4.282837e13)])
def test_misses_round_another_body_match_an_integration_with_its_gravity(body, mu):
    orbit = rpo.Orbit(altitude="300 km", body=body)
    far = {"name": "v", "position": [0, 30e3, 0], "end": {"position": [0, 1000, 0]}}
    plan = rpo.solve(rpo.Tour(**TOUR | {"orbit": orbit, "truth": {}}, vehicles=[far]))
    a, n = orbit.size, (mu / orbit.size**3) ** 0.5

    def rates(_, s):
        pull = mu / np.linalg.norm([a + s[0], s[1], s[2]]) ** 3
        return [
            *s[3:],
            2 * n * s[4] + (n**2 - pull) * (a + s[0]),
            -2 * n * s[3] + (n**2 - pull) * s[1],
            -pull * s[2],
        ]

    state, now = np.array([0, 30e3, 0, 0, 0, 0]), 0
    for kick in plan.vehicles[0].impulses:
        state = solve_ivp(rates, (now, kick.time), state, "DOP853", rtol=1e-12, atol=1e-10).y[:, -1]
        state, now = state + np.pad(kick.delta_v, (3, 0)), kick.time
    assert now == 1200
    assert plan.truth.worst == pytest.approx(np.linalg.norm(state[:3] - [0, 1000, 0]), abs=1e-3)
    assert plan.truth.worst > 1


def test_a_check_that_is_only_reported_is_not_shown_as_ok():
    # With no impulse at time zero the vehicle would drift into the zone, but nothing asks that it does not.
    drifting = OWN | {"velocity": [0.5, -0.5, 0], "end": {"position": [0, 300, 0]}}
    zone = {"shape": "sphere", "radius": 200}
    verdict = rpo.solve(rpo.Tour(**TOUR, vehicles=[drifting], keep_out=[zone])).verify()
    assert verdict.ok
    assert re.search("passive_safety +not required .* m inside", str(verdict))
    assert f"{len(verdict.checks) - 1} of {len(verdict.checks) - 1} checks hold" in str(verdict)


def test_the_version_is_given(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"rpo-opt {rpo.__version__}\n"


def test_help_is_short_and_its_signature_is_plain():
    text = pydoc.render_doc(rpo.Orbit, renderer=pydoc.plaintext)
    assert "semi_major_axis: The size, from the body's centre. In m." in text
    assert len(text.splitlines()) < 100
    assert str(inspect.signature(rpo.Sphere)).startswith("(*, shape='sphere', center=(0.0, 0.0, 0.0)")


def classes_within(data):
    yield data
    for field in keys_of(data).values():
        if inner := nested_class(field.annotation):
            yield from classes_within(inner)


@pytest.mark.parametrize("root", [*KINDS.values(), rpo.Box, rpo.Sphere, rpo.Ellipsoid, rpo.Polytope])
def test_every_key_is_described_in_help_and_every_example_runs(root, monkeypatch):
    monkeypatch.chdir(ROOT)
    for data in set(classes_within(root)):
        assert not [key for key in keys_of(data) if f"\n    {key}: " not in data.__doc__], data
        if example := data.__doc__.partition("\nExample:\n")[2]:
            assert isinstance(eval(example.strip()), data)


def test_a_frame_of_zones_is_refused_with_a_way_that_works():
    zones = pd.DataFrame({"shape": ["sphere"], "radius": [10]})
    tour = rpo.load("models/transfer_atv.toml")
    with pytest.raises(rpo.InputError, match=r'keep_out: .* frame.to_dict\("records"\)'):
        tour.replace(keep_out=zones)
    assert tour.replace(keep_out=zones.to_dict("records")).keep_out == (rpo.Sphere(radius=10),)

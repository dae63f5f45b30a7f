import math
import signal

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.cli import main
from rpo_opt.core.orbit import EARTH_MU
from rpo_opt.missions.cluster.lifetime import run
from rpo_opt.missions.cluster.lifetime.limits import extremes
from rpo_opt.missions.cluster.lifetime.result import DAY, YEAR

ORBIT = {"semi_major_axis": 7e6, "eccentricity": 0.002, "inclination": "0.01 deg"}


def pair(second=(), **keys):
    """Two modules on the equator, where J2 hardly moves the semi-major axis, the second 1.5 km ahead."""
    module = {"mass": 6, "thrust": 0.02, "isp": 70, "area": 0.1}
    ahead = {"name": "$b_", "orbit": ORBIT | {"true_anomaly": "0.012 deg"}, "time_shift": 0.2}
    vehicles = [module | {"name": "a", "orbit": ORBIT}, module | ahead | dict(second)]
    return rpo.Cluster(
        **{
            "duration": 6000,
            "density": 1e-12,
            "terminal": "approximate" if dict(second).get("area") else "exact",
            "vehicles": vehicles,
        }
        | keys
    )


def drift_time(distance, extra_area):
    """When differential drag f has moved a module 3 f t² / 2 along the track."""
    return math.sqrt(distance / (1.5 * 1e-12 * extra_area * 2.2 / 12 * EARTH_MU / 7e6))


def test_a_close_pass_between_samples_is_seen():
    random = np.random.default_rng(1)
    for _ in range(50):
        gap, speed, when = random.uniform(1, 100), random.uniform(1, 20), random.uniform(0, 120)
        states = np.tile(rpo.Orbit(**ORBIT).inertial_state_at(0.0), (2, 2, 1))
        states[:, 1] += [[gap, speed * (time - when), 0, 0, speed, 0] for time in (0, 120)]
        assert extremes(np.array([0, 120.0]), states)[0][0, 0] == pytest.approx(gap, abs=1e-6)


@pytest.mark.parametrize(
    ("area", "limit", "words"),
    [(0.11, {"max_distance": 2500}, "rose above 2.5 km"), (0.09, {"min_distance": 500}, "fell below 0.5 km")],
)
def test_differential_drag_breaks_a_distance_limit_on_time(area, limit, words):
    result = rpo.lifetime(pair({"area": area}, **limit), 2.2 * DAY / YEAR)
    first, *later = result.manoeuvres
    assert result.completed
    assert words in later[0].cause
    assert later[0].start - first.end == pytest.approx(drift_time(1000, 0.01), rel=0.05)
    assert max(flown.position_miss for flown in result.manoeuvres) < 0.01


def test_decay_breaks_the_orbit_limit_on_time():
    result = rpo.lifetime(pair(reference=ORBIT, tolerance={"semi_major_axis": 1000}), 8 * DAY / YEAR)
    first, second = result.manoeuvres
    decay = 1e-12 * 0.1 * 2.2 / 6 * math.sqrt(EARTH_MU * 7e6)
    assert "semi-major axis fell below 6999 km" in second.cause
    assert second.start - first.end == pytest.approx(1000 / decay, rel=0.1)
    assert result.history[-1].lows[1] > 7e6 - 600


def test_an_empty_tank_ends_the_run():
    keys = {"reference": ORBIT, "tolerance": {"semi_major_axis": 1000}}
    first, second = rpo.lifetime(pair(**keys), 8 * DAY / YEAR).manoeuvres
    result = rpo.lifetime(pair({"propellant": first.propellant[1] + second.propellant[1] / 4}, **keys), 1)
    assert not result.completed
    assert "Out of propellant: $b_ needs" in result.reason
    assert result.duration == pytest.approx(second.start, rel=0.02)


def test_a_failed_establishment_ends_the_run(tmp_path):
    result = rpo.lifetime(pair({"raan_shift": "20 deg"}), 1)
    assert (result.duration, result.manoeuvres) == (0, ())
    assert "No manoeuvre of up to 6000 s" in str(result)
    assert len(result.plot(tmp_path / "empty.svg").axes) == 4


def test_a_limit_inside_the_natural_swing_ends_the_run():
    result = rpo.lifetime(pair(reference=ORBIT, tolerance={"eccentricity": 1e-5}), 1)
    assert "within one orbit" in result.reason


def test_the_manoeuvre_is_aimed_for_the_full_model(monkeypatch):
    monkeypatch.setenv("BRAHE_NETWORK_MODE", "offline")
    pytest.importorskip("brahe")
    result = rpo.lifetime(pair(reference=ORBIT), 0.3 * DAY / YEAR, forces="full")
    assert result.manoeuvres[0].velocity_miss < 1e-5
    assert (result.history[-1].lows[0], result.history[-1].highs[0]) == pytest.approx((1509, 1509), abs=25)


def test_a_run_resumed_after_ctrl_c_equals_an_unbroken_one(tmp_path, monkeypatch):
    mission, path, coast = pair({"area": 0.11}, max_distance=2500), tmp_path / "run.json", run.coast
    whole = rpo.lifetime(mission, 0.006)
    with monkeypatch.context() as patch:
        patch.setattr(run, "coast", lambda *given: (coast(*given), signal.raise_signal(signal.SIGINT)))
        part = rpo.lifetime(mission, 0.006, checkpoint=path)
    assert part.reason == "Stopped by Ctrl-C."
    assert 0 < part.duration < whole.duration
    path.write_text(path.read_text(), encoding="utf-8-sig")
    assert rpo.lifetime(mission, 0.006, checkpoint=path) == whole


def test_a_wrong_checkpoint_is_refused_and_kept(tmp_path):
    path = tmp_path / "run.json"
    rpo.lifetime(pair(), 0.002, checkpoint=path)
    good = path.read_text()
    for mission, years, text, words in [
        (pair(duration=6001), 0.002, good, "another mission"),
        (pair(), 0.001, good, "already 0.002 years in"),
        (pair(), 0.002, good.replace('"time":', '"time":1'), "was changed"),
        (pair(), 0.002, good[:-9], "not a checkpoint"),
    ]:
        path.write_text(text)
        with pytest.raises(rpo.InputError, match=words):
            rpo.lifetime(mission, years, checkpoint=path)
        assert path.read_text() == text


@pytest.mark.parametrize("years", [0, -1, math.nan, math.inf, 10**400, True, "3"])
def test_bad_years_are_refused(years):
    with pytest.raises(rpo.InputError, match="years: "):
        rpo.lifetime(pair(), years)


@pytest.mark.parametrize(("second", "status"), [({}, 0), ({"raan_shift": "20 deg"}, 1)])
def test_the_command_tells_whether_the_cluster_was_kept(tmp_path, capsys, second, status):
    (tmp_path / "pair.json").write_text(pair(second).model_dump_json())
    with pytest.raises(SystemExit) as stop:
        main(["lifetime", str(tmp_path / "pair.json"), "--years", "0.01", "--plot", str(tmp_path / "a.svg")])
    assert stop.value.code == status
    assert ("completed" in capsys.readouterr().out) == (status == 0)
    assert (tmp_path / "a.svg").exists()

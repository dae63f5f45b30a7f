"""No manoeuvre, decay or identity in an orbit file is lost without a word, and no stray record stops it."""

import gzip
import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rpo_opt as rpo
from rpo_opt.cli import main
from rpo_opt.io.orbits.catalogue import read_catalogue
from tests.io.orbits.made import KEYS, LEO, OMM, OPM, STATE, at, flown, kvn, oem, origin, tle, tour

FILES = Path(__file__).parents[2] / "fixtures" / "files"
GEO = np.array([42164.0, 0, 0, 0, 3.0747, 0.01])
LOW = np.array([6598.0, 0, 0, 0, 4.8, 6.12])
TRANSFER = np.array([6598.0, 0, 0, 0, 9.0, 4.8])
pytestmark = pytest.mark.filterwarnings("error::rpo_opt.core.errors.InputWarning")


def about(name, **keys):
    vehicles = [{"name": "own", "position": [0, 100, 0]}]
    keys = {"kind": "tour", "duration": 60, "step": 60, "orbit": {"file": name, **keys}, "vehicles": vehicles}
    return rpo.from_keys(keys, FILES)


def names(folder, text):
    (folder / "data").write_text(text)
    return [entry.name for entry in read_catalogue(folder / "data")]


def dragged(state, times):
    """States in km under J2 and the drag of a light satellite."""

    def rates(_, y):
        r = np.linalg.norm(y[:3])
        bulge = 1.5 * 1.08262668e-3 * (6378.137 / r) ** 2 * (np.array([1, 1, 3]) - 5 * (y[2] / r) ** 2)
        air = 3e-10 * np.exp((6578 - r) / 45) * 0.02 * 1e3 * np.linalg.norm(y[3:]) * y[3:] / 2
        return [*y[3:], *(-398600.4418 * y[:3] / r**3 * (1 + bulge) - air)]

    return solve_ivp(rates, (0, times[-1]), state, "DOP853", times, rtol=1e-12, atol=1e-11).y.T


def test_a_reboost_is_reported_with_its_time_in_python_and_on_the_command_line(capsys):
    words = r"manoeuvres by about 1\.1 m/s between 2026-01-01T00:08:00Z and 2026-01-01T00:12:00Z"
    for name in ("oem_reboost", "gzip", "designator"):
        with pytest.warns(UserWarning, match=words):
            assert rpo.load(FILES / f"{name}.toml").orbit == about("reboost.oem").orbit
    with warnings.catch_warnings(action="always"), pytest.raises(SystemExit):
        main(["solve", str(FILES / "gzip.toml"), "--method", "none"])
    assert capsys.readouterr().err.startswith('Warning: orbit: "STATION" manoeuvres by about 1.1 m/s')


@pytest.mark.parametrize(
    ("state", "step", "delta_v"), [(LOW, 60, 0.2), (LOW, 600, 2), (TRANSFER, 120, 0.05), (GEO, 300, 0.02)]
)
@pytest.mark.parametrize("axis", [3, 4, 5])
def test_a_burn_is_told_from_drag(tmp_path, state, step, delta_v, axis):
    times = step * np.arange(25.0)
    keys = {"duration": times[-1], "step": step}
    coast = dragged(state, times)
    tour(tmp_path, oem((times, coast)), **keys)
    tour(tmp_path, oem((times, coast.round(3))), **keys)
    kicked = dragged(coast[11] + 1e-3 * delta_v * np.eye(6)[axis], times[:14])
    text = oem((times, np.vstack([coast[:12], kicked[1:]])))
    with pytest.warns(UserWarning, match=f"between {at(times[11])}Z and {at(times[12])}Z"):
        tour(tmp_path, text, **keys)
    tour(tmp_path, text, duration=times[11], step=step)
    with (
        pytest.warns(UserWarning, match="manoeuvres"),
        pytest.raises(rpo.InputError, match="a target must coast"),
    ):
        tour(tmp_path, text, targets="data", **keys)


def test_a_burn_between_segments_or_in_an_opm_is_reported(tmp_path):
    before = flown(STATE, [0, 600])
    after = flown(before[-1] + [0, 0, 0, 2e-5, 0, 0], [0, 600])
    burn = {"MAN_EPOCH_IGNITION": at(600), "MAN_DURATION": 0}
    for text in (oem(([0, 600], before), ([600, 1200], after)), kvn("OPM", OPM | burn)):
        with pytest.warns(UserWarning, match=f"at {at(600)}Z, during the mission"):
            tour(tmp_path, text)


def test_a_decayed_object_is_refused(tmp_path):
    with pytest.raises(rpo.InputError, match="decayed"):
        rpo.load(FILES / "decayed_tle.toml")
    for text in (
        json.dumps([OMM | {"DECAY_DATE": "2026-03-22"}]),
        kvn("OMM", OMM | {"USER_DEFINED_DECAY_DATE": "2026-03-22"}),
    ):
        tour(tmp_path, text)
        for keys in ({"epoch": at(2 * 86400)}, {"duration": "2 d"}):
            with pytest.raises(rpo.InputError, match="DECAY_DATE is 2026-03-22"):
                tour(tmp_path, text, **keys)


def test_objects_are_counted_by_identity_and_not_by_name(tmp_path):
    first, second = rpo.load(FILES / "two_unknown.toml").targets
    assert (first.position[1], second.position[1]) == pytest.approx((700, -700), abs=0.01)
    assert names(tmp_path, tle("OBJECT A", 101) + tle("KESTREL", 101, day=81.5)) == ["KESTREL"]
    assert names(tmp_path, tle("CHASER", 101) + tle("TARGET", 101, 30.01)) == ["CHASER", "TARGET"]
    unknown = OPM | {"OBJECT_ID": "UNKNOWN"}
    assert len(names(tmp_path, kvn("OPM", unknown) + kvn("OPM", unknown | {"X": 6879}))) == 2
    assert len(names(tmp_path, kvn("OPM", unknown) + kvn("OPM", unknown | {"EPOCH": at(60)}))) == 1


def test_a_nameless_target_is_not_taken_for_a_nameless_vehicle(tmp_path):
    keys = OPM | {"OBJECT_NAME": "UNKNOWN", "OBJECT_ID": "UNKNOWN"}
    (tmp_path / "other").write_text(kvn("OPM", keys | {KEYS[0]: 6878.1}))
    assert len(tour(tmp_path, kvn("OPM", keys), vehicles="data", targets="other").targets) == 1


def test_only_a_record_that_is_used_stops_a_catalogue(tmp_path):
    with pytest.warns(UserWarning, match='skipped line 1 "WEEKLY BULLETIN".*line 9 "/EX"'):
        assert rpo.load(FILES / "bulletin.toml").orbit == rpo.load(FILES / "no_checksum.toml").orbit
    with pytest.warns(UserWarning, match='skipped "OTHER" .*SGP4-XP'):
        assert about("one_xp.json", object="GOOD").orbit == about("frame_epoch.omm").orbit
    with pytest.raises(rpo.InputError, match=r'"OTHER".*SGP4-XP'):
        about("one_xp.json", object="OTHER")
    text = tle("A", 1, **LEO) + tle("B", 2, **LEO)[:-70] + tle("C", 3, 30.01, **LEO)
    orbit = {"file": "data", "object": "A"}
    with pytest.raises(rpo.InputError, match=r'"B".*expected line 2.*exclude'):
        tour(tmp_path, text, orbit=orbit, targets="data")
    with pytest.warns(UserWarning, match='skipped "B"'):
        assert len(tour(tmp_path, text, orbit=orbit, targets={"file": "data", "exclude": ["b"]}).targets) == 2


def test_valid_files_in_less_usual_forms_are_read():
    assert about("underscore.oem", object="sat one").orbit == about("late_covariance.oem").orbit
    assert [each.name for each in rpo.load(FILES / "omm_semicolons.toml").clients] == ["RELAY 1", "RELAY 2"]
    state, expected = rpo.load(FILES / "stk.toml").orbit, about("reboost.oem").orbit
    assert state.inertial_state_at(0) == pytest.approx(expected.inertial_state_at(0), abs=1e-3)


def test_an_omm_table_may_be_saved_like_any_other(tmp_path):
    cells = [str(value).replace(".", ",") for value in OMM.values()]
    text = "Our fleet\n\n" + "\t".join(OMM).lower() + "\n\t\t\n" + "\t".join(cells)
    assert origin(tmp_path, text) == pytest.approx(origin(tmp_path, kvn("OMM", OMM)), abs=1e-9)


def test_an_stk_file_is_read_in_its_own_units_and_frame(tmp_path):
    states = flown(STATE, [0, 600])
    rows = "".join(" ".join(map(repr, [600 * i, *state.tolist()])) + "\n" for i, state in enumerate(states))
    head = "stk.v.11.0\nBEGIN Ephemeris\nScenarioEpoch 20 Mar 2026 12:00:00.0\nDistanceUnit Kilometers\n"
    text = f"{head}CoordinateSystem TEMEOfDate\nEphemerisTimePosVel\n{rows}END Ephemeris\n"
    expected = origin(tmp_path, oem(([0, 600], states)).replace("GCRF", "TEME"), epoch=at(200))
    assert origin(tmp_path, text, epoch=at(200)) == pytest.approx(expected, abs=1e-7)
    for old, new, words in [
        ("TimePosVel", "LLATimePos", "EphemerisLLATimePos"),
        ("TEMEOfDate", "B1950", "B1950"),
        ("END Ephemeris", "", "whole"),
        ("DistanceUnit Kilometers", "CentralBody Moon", "Moon"),
    ]:
        with pytest.raises(rpo.InputError, match=words):
            tour(tmp_path, text.replace(old, new))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ((FILES / "station.ocm").read_bytes(), '"OCM" cannot be read'),
        (b"#dP2026  1  1  0  0  0.00000000      96 ORBIT IGS20 FIT  IGS\n", "an SP3 orbit"),
        (b"DAF/SPK \x02\x00\x00\x00", "a SPICE kernel"),
        (b"<!DOCTYPE html><title>Log in", "an HTML page"),
        (b"\xfd7zXZ\x00", "xz"),
        (gzip.compress(b"stk.v.11" * 99)[:-12], "damaged gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, words):
    (tmp_path / "orbit.bin").write_bytes(content)
    with pytest.raises(rpo.InputError, match=words):
        tour(tmp_path, "", orbit="orbit.bin")

import sys

import numpy as np
import pytest

from rpo_opt import InputError
from rpo_opt.dynamics.clocks import read_instant, to_utc
from rpo_opt.dynamics.earth_frames import check_frame, to_gcrf

STATE = np.array([30e6, -29e6, 5e6, 2100, 2200, 300])
DATES = ["1998-12-18T14:28:15", "2016-12-31T18:00:00", "2024-05-30T12:00:00"]


@pytest.fixture(scope="module")
def brahe():
    library = pytest.importorskip("brahe")
    library.set_global_eop_provider(library.FileEOPProvider.from_default_standard(True, "Hold"))
    return library


@pytest.mark.parametrize("date", DATES[::2])
@pytest.mark.parametrize("frame", ["TEME", "TOD", "MOD", "ITRF", "EME2000"])
def test_frames_match_brahe(brahe, frame, date):
    convert = getattr(brahe, f"state_{frame.lower()}_to_gcrf")
    expected = convert(STATE) if frame == "EME2000" else convert(brahe.Epoch(date + "Z"), STATE)
    error = to_gcrf(STATE, frame, read_instant(date, "UTC")) - expected
    assert np.linalg.norm(error[:3]) < 0.3
    assert np.linalg.norm(error[3:]) < 1e-4


@pytest.mark.parametrize(
    ("frame", "state"),
    [
        ("TEME", [5094.1801621, 6127.6446595, 6380.3445327, -4.746131487, 0.785818041, 5.531931288]),
        ("ITRF", [-1033.479383, 7901.2952754, 6380.3565958, -3.22563652, -2.87245145, 5.531924446]),
    ],
)
def test_frames_match_vallado_2006(frame, state):
    if frame == "ITRF":
        pytest.importorskip("brahe")
    found = to_gcrf(1e3 * np.array(state), frame, read_instant("2004-04-06T07:51:28.386009", "UTC"))
    assert found[:3] == pytest.approx([5102508.958, 6123011.401, 6378136.928], abs=0.3)
    assert found[3:] == pytest.approx([-4743.220157, 790.536497, 5533.755727], abs=3e-4)


def test_a_frozen_frame_keeps_the_axes_of_its_own_date():
    now, then = (read_instant(date, "UTC") for date in DATES[:2])
    assert to_gcrf(STATE, "TOD", now, then) == pytest.approx(to_gcrf(STATE, "TOD", then), abs=1e-6)
    assert np.linalg.norm(to_gcrf(STATE, "TOD", now, then) - to_gcrf(STATE, "TOD", now)) > 1e5


def test_aliases():
    assert [check_frame(name) for name in ("icrf", "J2000", "ITRF-97", "ITRF2014")] == [
        "GCRF",
        "EME2000",
        "ITRF",
        "ITRF",
    ]


@pytest.mark.parametrize(
    ("system", "time"),
    [
        ("TAI", "16:43:32"),
        ("GPS", "16:43:13"),
        ("TT", "16:44:04.184"),
        ("TDB", "16:44:04.1856"),
        ("UT1", "16:42:59.5367"),
    ],
)
def test_time_systems_match_vallado_example_3_7(system, time):
    if system == "UT1":
        pytest.importorskip("brahe")
    expected = read_instant("2004-05-14T16:43:00", "UTC")
    assert read_instant(f"2004-05-14T{time}", system) == pytest.approx(expected, abs=1e-3, rel=0)


def test_a_leap_second_is_counted():
    times = ("2016-12-31T23:59:59", "2016-366T23:59:60", "2017-01-01T00:00:00")
    instants = [read_instant(time, "UTC") for time in times]
    assert np.diff(instants).tolist() == [1, 1]
    assert [to_utc(instants[index]).isoformat()[:19] for index in (0, 2)] == [times[0], times[2]]


@pytest.mark.parametrize("time", ["2017-12-31T23:59:60", "2017-366T00:00:00", "2017-02-30T00:00:00", "2017"])
def test_a_time_that_never_was_is_refused(time):
    with pytest.raises(InputError, match="is no"):
        read_instant(time, "UTC")


def test_only_the_earths_orientation_needs_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "brahe", None)
    instant = read_instant(DATES[0], "TDB")
    assert np.linalg.norm(to_gcrf(STATE, "TEME", instant)) == pytest.approx(np.linalg.norm(STATE))
    with pytest.raises(InputError, match=r"The frame ITRF needs brahe.*astro"):
        to_gcrf(STATE, "ITRF", instant)


def test_the_earths_orientation_is_not_extrapolated(brahe):
    with pytest.raises(InputError, match="table runs from"):
        read_instant("2090-01-01T00:00:00", "UT1")

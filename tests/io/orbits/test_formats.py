import random

import numpy as np
import pytest

from rpo_opt import InputError
from tests.io.orbits.made import (
    FLEET,
    LEO,
    OMM,
    OMMS,
    OPM,
    STATE,
    at,
    flown,
    kvn,
    oem,
    origin,
    summed,
    tle,
    tour,
    xml,
)

TLE = tle("KESTREL 1", 101, **LEO)
TIMES = [0, 600, 1200]
OEM = oem((TIMES, flown(STATE, TIMES)))
BURN = {"MAN_EPOCH_IGNITION": at(600), "MAN_DURATION": "0 [s]"}


def assert_same(state, expected, metres):
    assert np.linalg.norm((state - expected)[:3]) * 1e3 < metres
    assert np.linalg.norm((state - expected)[3:]) * 1e3 < metres / 100


@pytest.mark.parametrize(
    "text",
    [
        *OMMS.values(),
        tle("", 101, **LEO),
        "0 " + TLE,
        "\ufeff\n" + TLE.replace("\n", "  \r\n\r\n"),
        TLE.replace(" ", "\xa0"),
    ],
)
def test_every_form_of_one_element_set_gives_one_state(tmp_path, text):
    assert_same(origin(tmp_path, text, epoch=at(86400)), origin(tmp_path, TLE, epoch=at(86400)), 1e-3)


def test_a_deep_space_omm_matches_its_tle(tmp_path):
    text = kvn("OMM", OMM | {"MEAN_MOTION": 1.0027, "INCLINATION": 0.05, "BSTAR": 0})
    assert_same(
        origin(tmp_path, text, epoch=at(86400)), origin(tmp_path, tle("", 101), epoch=at(86400)), 1e-3
    )


def test_of_several_element_sets_the_nearest_is_used(tmp_path):
    old, new = tle("A", 101), tle("A", 101, 99.0, day=85.5)
    assert_same(origin(tmp_path, new + old), origin(tmp_path, new), 1e-6)
    assert_same(origin(tmp_path, new + old, epoch=at(60)), origin(tmp_path, old, epoch=at(60)), 1e-6)


@pytest.mark.parametrize("text", [kvn("OPM", OPM), xml("opm", OPM)])
@pytest.mark.parametrize("wait", [5000, -5000])
def test_an_opm_is_carried_to_the_epoch_as_scipy_integrates_it(tmp_path, text, wait):
    assert_same(origin(tmp_path, text, epoch=at(wait)), flown(STATE, [wait])[0], 1e-3)


@pytest.mark.parametrize(
    ("system", "time"),
    [("TAI", "2026-03-20T12:00:37"), ("GPS", "2026-079T12:00:18"), ("TT", "2026-03-20T12:01:09.184")],
)
def test_the_same_instant_in_another_time_system_gives_the_same_mission(tmp_path, system, time):
    other = kvn("OPM", OPM | {"TIME_SYSTEM": system, "EPOCH": time})
    assert tour(tmp_path, other).epoch == tour(tmp_path, kvn("OPM", OPM)).epoch
    assert_same(origin(tmp_path, other, epoch=at(0)), STATE, 2e-3)


def test_a_tle_and_an_oem_agree_only_when_the_frame_is_converted(tmp_path):
    from sgp4.api import Satrec

    teme = np.concatenate(Satrec.twoline2rv(*TLE.splitlines()[1:]).sgp4_tsince(0)[1:])
    text, expected = oem(([0], [teme])), origin(tmp_path, TLE)
    assert_same(origin(tmp_path, text.replace("GCRF", "TEME")), expected, 1e-3)
    assert np.linalg.norm((origin(tmp_path, text) - expected)[:3]) > 10


@pytest.mark.parametrize("syntax", ["kvn", "xml"])
@pytest.mark.parametrize(("step", "metres"), [(60, 1e-3), (900, 0.5)])
def test_an_oem_is_interpolated_through_a_force_that_it_does_not_name(tmp_path, syntax, step, metres):
    first, between, last = flown(STATE, [0, 0.4 * step, step], push=1e-8)
    text = oem(([0, step], [first, last]), syntax=syntax)
    assert_same(origin(tmp_path, text, epoch=at(0.4 * step)), between, metres)


def test_segments_are_not_interpolated_across_a_burn_or_a_gap(tmp_path):
    before = flown(STATE, [0, 600])
    after = flown(before[-1] + [0, 0, 0, 0.01, 0, 0], [0, 300, 600])
    text = oem(([0, 600], before), ([600, 1200], after[::2]), ([2000], [STATE]))
    for time, expected in ((300, flown(STATE, [300])[0]), (600, after[0]), (900, after[1])):
        assert_same(origin(tmp_path, text, epoch=at(time)), expected, 1e-3)
    for time in (-1, 1500, 2001):
        with pytest.raises(InputError, match="outside its ephemeris"):
            origin(tmp_path, text, epoch=at(time))


def edited(old, new):
    name, *lines = TLE.replace(old, new).splitlines()
    return "\n".join([name, *(summed(line[:-1]) for line in lines)])


@pytest.mark.parametrize(
    ("text", "epoch", "words"),
    [
        (TLE.replace("51.6", "51.7"), 0, "line 3: the checksum"),
        (TLE.replace("  80.", " 80."), 0, "line 3: 68 characters"),
        (edited("  80.0000 ", " 80.0000  "), 0, "line 3: the fields"),
        (edited("2 00101", "2 00102"), 0, "different objects"),
        (edited("-3 0 ", "-3 4 "), 0, "SGP4-XP"),
        (TLE[:-70], 0, "expected line 2"),
        (TLE, 40 * 86400, "40.0 days"),
        (tle("", 1, motion=16.4, drag=" 50000-1"), 20 * 86400, "SGP4 fails"),
        (kvn("OMM", OMM | {"MEAN_ELEMENT_THEORY": "DSST"}), 0, '"DSST"'),
        (kvn("OMM", OMM | {"REF_FRAME": "GCRF"}), 0, "TEME of date"),
        (kvn("OPM", OPM | {"CENTER_NAME": "MOON"}), 0, '"MOON"'),
        (kvn("OPM", OPM | {"REF_FRAME": "RTN"}), 0, 'frame "RTN"'),
        (kvn("OPM", OPM | {"TIME_SYSTEM": "MET"}), 0, 'time system "MET"'),
        (kvn("OPM", OPM | {"X": "6878000 [m]"}), 0, "fixes km"),
        (xml("opm", OPM).replace("<X>", '<X units="m">'), 0, "fixes km"),
        (kvn("OPM", OPM | {"X": 6878000}), 0, "km and km/s"),
        (kvn("OPM", OPM | {"X": "nan"}), 0, "X: .* no number"),
        (kvn("OPM", OPM) + "X = 7000", 0, "X appears twice"),
        (kvn("OPM", OPM | BURN), 900, "manoeuvres at 2026-03-20T12:10:00Z"),
        (kvn("CDM", OPM), 0, '"CDM"'),
        ('<!DOCTYPE a [<!ENTITY b "c">]><opm>&b;</opm>', 0, "entities"),
        (OEM.rsplit("\n", 2)[0], 0, "end before STOP_TIME"),
        (OEM.replace("META_STOP", f"USEABLE_START_TIME = {at(600)}\nMETA_STOP"), 300, "outside"),
        (oem(([0, 600], [STATE, STATE])), 300, "unlike a coast"),
        (oem(([600, 0], [STATE, STATE])), 0, "in order"),
        ("name,x\n1,2", 0, "not a TLE"),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, text, epoch, words):
    with pytest.raises(InputError, match=words):
        tour(tmp_path, text, epoch=at(epoch))


def test_a_target_may_not_manoeuvre_during_the_mission(tmp_path):
    with pytest.raises(InputError, match="a target must coast"):
        tour(tmp_path, kvn("OPM", OPM | BURN), targets="data")
    assert tour(tmp_path, kvn("OPM", OPM | BURN), vehicles="data").vehicles[0].name == "KESTREL 1"


@pytest.mark.parametrize("text", [FLEET, *OMMS.values(), kvn("OPM", OPM | BURN), OEM], ids=len)
def test_damaged_files_raise_only_input_errors(tmp_path, text):
    chance, refused = random.Random(len(text)), 0
    for _ in range(80):
        place = chance.randrange(len(text))
        junk = chance.choice(["", "\n", "-", "e99", "9", "0", "[", "²", " ", "=", '"', ",", "."])
        try:
            damaged = text[:place] + junk + text[place + chance.choice([0, 1, 1, 30]) :]
            tour(tmp_path, damaged, orbit={"file": "data", "object": "KESTREL 1"})
        except InputError:
            refused += 1
    assert 0 < refused < 80

import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from brahe.ccsds import OPM
from oem import OrbitEphemerisMessage

import rpo_opt as rpo
from rpo_opt.core.units import read_epoch
from rpo_opt.io.writers import steering
from rpo_opt.io.writers.clock import Clock
from rpo_opt.io.writers.source import plain
from tests.io.writers.independent import Opm, arc, axes, tour_misses
from tests.io.writers.plans import EPOCH, NAMES, epoch_for, named, stored, tour

KINDS = ["tour", "circumnavigation", "observation", "fleet_servicing", "cluster"]


@pytest.fixture(autouse=True)
def offline():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield


@pytest.mark.parametrize(("burns", "correct"), [("impulsive", False), ("finite", False), ("finite", True)])
def test_an_independent_flight_of_the_opm_has_the_reported_misses(tmp_path, burns, correct):
    plan = tour(burns, correct)
    written = rpo.write(plan, tmp_path / "a.opm")
    reported = [miss.distance for miss in plan.truth.misses]
    assert written.misses == plan.truth.misses
    assert (max(reported) < 0.01) if correct else (max(reported) > 1)
    assert tour_misses(plan, written.paths[0]) == pytest.approx(reported, abs=1e-3)
    opm = Opm(written.paths[0])
    assert [float(x) for x in re.findall(r"start: (\S+) m", opm.text)] == pytest.approx(reported, abs=1e-4)
    assert "within 0.001 m" in opm.text
    assert opm.file.mass == 120
    assert -sum(each.delta_mass for each in opm.manoeuvres) == pytest.approx(plan.vehicles[0].propellant)


def test_an_opm_that_is_cut_too_coarsely_states_a_wider_allowance(tmp_path, monkeypatch):
    monkeypatch.setattr(steering, "TURNS", (1.0,))
    monkeypatch.setattr(steering, "MOST_PAIRS", 1)
    plan, path = tour("finite"), tmp_path / "a.opm"
    rpo.write(plan, path)
    stray = np.abs(tour_misses(plan, path) - [miss.distance for miss in plan.truth.misses]).max()
    assert 1e-3 < stray < float(re.search(r"within (\S+) m", path.read_text())[1])


@pytest.mark.parametrize("kind", KINDS)
def test_the_oem_interpolates_to_an_independent_flight_of_the_opm(tmp_path, kind):
    plan = stored(kind)
    oem, opm = (rpo.write(plan, tmp_path / f"a.{s}", epoch=epoch_for(plan)).paths[-1] for s in ("oem", "opm"))
    ephemeris, opm = OrbitEphemerisMessage.open(oem), Opm(opm)
    segments = list(ephemeris.segments)
    start, stop = segments[0].useable_start_time, segments[-1].useable_stop_time
    for time in np.random.default_rng(1).uniform(0, (stop - start).sec, 2):
        state, flown = ephemeris(start + TimeDelta(time, format="sec")), opm.state(time)
        assert 1e3 * state.position == pytest.approx(flown[:3], abs=3e-3)
    last = list(segments[-1].states)[-1]
    flown = opm.state((last.epoch - start).sec)
    assert 1e3 * last.position == pytest.approx(flown[:3], abs=1e-3)
    assert 1e3 * last.velocity == pytest.approx(flown[3:], abs=1e-6)
    used = -sum(each.delta_mass for each in opm.manoeuvres)
    assert used == pytest.approx(plan.vehicles[-1].propellant or 0)


def test_an_assembly_s_misses_are_those_of_its_opm(tmp_path):
    plan = stored("assembly")
    written = rpo.write(plan, tmp_path / "a.opm", epoch=epoch_for(plan))
    assert len(written.paths) == len(plan.vehicles)
    assert any("no MASS" in note for note in written.notes)
    opm, slots = Opm(written.paths[0]), plan.mission.mirror.slots
    visit, found = plan.vehicles[0].visits[0], []
    for time in np.unique(np.linspace(visit.start, visit.end, 5)):
        chief = arc(plan.mission.orbit.inertial_state_at(0.0), time, False)
        place = axes(chief) @ (opm.state(time) - chief)[:3]
        found.append(np.linalg.norm(place - slots.positions[list(slots.names).index(visit.target)]))
    assert max(found) == pytest.approx(written.misses[0].distance, abs=2e-3)


def test_segments_break_at_impulses_and_stk_holds_the_same_states(tmp_path):
    plan = tour("impulsive")
    oem, stk = (rpo.write(plan, tmp_path / f"a.{suffix}").paths[0] for suffix in ("oem", "e"))
    segments = [list(segment.states) for segment in OrbitEphemerisMessage.open(oem).segments]
    start, jumps = Time(EPOCH), {}
    for before, after in zip(segments, segments[1:], strict=False):  # noqa: RUF007
        assert after[0].position == pytest.approx(before[-1].position, abs=1e-9)
        jumps[round((after[0].epoch - start).sec, 6)] = 1e3 * (after[0].velocity - before[-1].velocity)
    impulses = [each for each in plan.vehicles[0].impulses if each.time]
    assert impulses[-1].time == plan.mission.duration
    for time in {each.time for each in impulses}:
        planned = np.sum([each.delta_v for each in impulses if each.time == time], axis=0)
        chief = arc(plan.mission.orbit.inertial_state_at(0.0), time, True)
        assert axes(chief) @ jumps[time] == pytest.approx(planned, abs=1e-8)
    head, body = stk.read_text().split("EphemerisTimePosVel")
    rows = np.loadtxt(body.splitlines()[:-1])
    states = [[(each.epoch - start).sec, *1e3 * each.vector] for segment in segments for each in segment]
    assert rows == pytest.approx(np.array(states), abs=1e-7)
    assert f"NumberOfEphemerisPoints {len(rows)}\nScenarioEpoch 31 Dec 2016 23:50:00.250000\n" in head
    edges = head.split("SegmentBoundaryTimes")[1].split()[:-1]
    assert list(map(float, edges)) == [0, *jumps, rows[-1, 0]]


@pytest.mark.parametrize(
    "epoch", [EPOCH, "2015-06-30T23:59:59Z", "2017-01-01T00:00:00Z", "2024-02-28T23:55:00"]
)
def test_dates_match_astropy_across_leap_seconds(epoch):
    times = [0, 1, 1.5, 2, 599.749999999, 599.75, 600.5, 600.75, 86400, 1e6 + 1e-9]
    expected = Time(epoch, precision=9) + TimeDelta(times, format="sec")
    assert [Clock(read_epoch(epoch)).text(time) for time in times] == list(expected.isot)


def test_a_manoeuvre_within_a_leap_second_is_read_at_its_time(tmp_path):
    plan = stored("fleet_servicing")
    time = next(each.time for each in plan.vehicles[0].impulses if each.time > 2)
    epoch = read_epoch("2017-01-01") - timedelta(seconds=int(time))
    opm = Opm(rpo.write(plan, tmp_path / "a.opm", epoch=epoch).paths[0])
    assert "MAN_EPOCH_IGNITION = 2016-12-31T23:59:60." in opm.text
    assert min(abs(each.epoch_ignition - opm.file.epoch - time) for each in opm.manoeuvres) < 1e-8


def test_names_stay_text_in_ccsds_files_and_give_distinct_files(tmp_path):
    written = rpo.write(named(), tmp_path / "a.opm").paths, rpo.write(named(), tmp_path / "a.oem").paths
    assert {path.parent for path in written[0]} == {tmp_path}
    assert len({path.name.lower() for path in tmp_path.iterdir()}) == 2 * len(NAMES)
    for name, opm, oem in zip(NAMES, *written, strict=True):
        read = (
            OPM.from_file(str(opm)).object_name,
            next(iter(OrbitEphemerisMessage.open(oem).segments)).metadata["OBJECT_NAME"],
        )
        assert [each.encode().decode("unicode_escape") for each in read] == [name, name]
        assert max(map(len, (opm.read_text() + oem.read_text()).splitlines())) <= 254


def test_plain_text_is_one_short_line():
    assert plain("a\r\nMASS = 1\u2028") == r"a\r\nMASS \x3d 1\u2028"
    assert len(plain("星" * 500)) == 200


CASES = Path(__file__).parents[2] / "cases" / "solvers"


def test_an_opm_keeps_its_claim_at_constant_thrust_and_at_constant_acceleration(tmp_path):
    plan = rpo.solve(rpo.load(CASES / "big_burn.toml"))
    opm = Opm(rpo.write(plan, tmp_path / "a.opm").paths[0])
    assert "within 0.001 m" in opm.text
    chief = arc(plan.mission.orbit.inertial_state_at(0.0), 7200, True)
    for opm.by_thrust in (False, True):
        place = axes(chief) @ (opm.state(7200) - chief)[:3]
        assert np.linalg.norm(place - [0, -100, 0]) == pytest.approx(plan.truth.misses[0].distance, abs=1e-3)


def test_the_stk_date_has_two_digits_for_the_day(tmp_path):
    rpo.write(rpo.solve(rpo.load(CASES / "fifth_of_march.toml")), tmp_path / "a.e")
    assert "ScenarioEpoch 05 Mar 2026 12:00:00.250000\n" in (tmp_path / "a.e").read_text()


def test_an_opm_s_claim_allows_for_drag_on_a_mass_that_falls(tmp_path):
    keys = rpo.load(CASES / "fifth_of_march.toml").model_dump()
    keys["vehicles"] = [keys["vehicles"][0] | {"area": 5, "isp": 10}]
    claims = []
    for density in (1e-16, 1e-11):
        plan = rpo.solve(rpo.Tour(**keys | {"truth": {"density": density}}))
        rpo.write(plan, tmp_path / "a.opm")
        claims.append(float(re.search(r"within (\S+) m", (tmp_path / "a.opm").read_text())[1]))
    # Drag moves this vehicle by hundreds of metres, and the first burn spends about 1% of its mass.
    assert claims[0] == 1e-3
    assert 0.5 < claims[1] < 50

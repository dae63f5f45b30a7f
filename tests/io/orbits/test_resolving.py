import copy
import math

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.propagation import gstime

import rpo_opt as rpo
from rpo_opt import InputError
from tests.io.orbits.made import FLEET, KEYS, LEO, OPM, STATE, at, flown, kvn, tle, tour

ORIGIN = {"file": "data", "object": 101}
TUG = {"file": "data", "object": "TUG"}
UCS = """"Name of Satellite, Alternate Names",Current Official Name of Satellite,Class of Orbit,\
Longitude of GEO (degrees),Perigee (km),NORAD Number
"Kestrel 1 (K1, K-1)",Kestrel 1,GEO,-75,"35,778",101
Kestrel 2,Kestrel 2,GEO,359,"35,778",102
Wren,Wren,LEO,0,500,103
Heron,Heron,GEO,,"35,778",104
Kestrel 2,Kestrel 2,GEO,2.05E+01,"35,778",105.0
"""


def teme(text, minutes=0.0):
    return 1e3 * np.concatenate(Satrec.twoline2rv(*text.splitlines()[-2:]).sgp4_tsince(minutes)[1:])


def relative(chief, deputy):
    radial, normal = chief[:3], np.cross(chief[:3], chief[3:])
    return np.array(
        [
            axis @ (deputy - chief)[:3] / np.linalg.norm(axis)
            for axis in (radial, np.cross(normal, radial), normal)
        ]
    )


def test_a_catalogue_gives_drifting_targets_without_the_vehicles(tmp_path):
    mission = tour(
        tmp_path, FLEET, orbit=ORIGIN, vehicles=[TUG | {"name": "ours", "end": "free"}], targets="data"
    )
    assert [(each.name, each.motion) for each in mission.targets] == [
        ("KESTREL 1", "drifting"),
        ("KESTREL 2 (HERON)", "drifting"),
    ]
    assert (mission.vehicles[0].name, mission.vehicles[0].end) == ("ours", "free")
    assert mission.epoch.isoformat() == "2026-03-20T12:00:08.640000+00:00"
    assert not any(mission.targets[0].state)
    expected = relative(teme(tle("", 101), 0.144), teme(tle("", 102, 30.01), 0.144))
    assert mission.targets[1].position == pytest.approx(expected, abs=1e-3)


def test_objects_that_share_a_provisional_number_stay_apart(tmp_path):
    text = tle("KESTREL", 99999) + tle("TUG", 99999, 30.01)
    mission = tour(tmp_path, text, orbit=TUG, vehicles=[TUG], targets="data")
    assert [each.name for each in mission.targets] == ["KESTREL"]


def test_the_velocity_is_the_rate_of_the_position_in_the_frame_that_j2_rolls(tmp_path):
    chief = flown(STATE, [1000])[0]
    deputy = chief + np.array([1, -2, 3, 1e-3, 0, -1e-3])
    for name, state in (("a", chief), ("b", deputy)):
        (tmp_path / name).write_text(kvn("OPM", OPM | dict(zip(KEYS, state, strict=True))))
    mission = tour(tmp_path, "", orbit="a", vehicles=[{"file": "b"}], truth={"j2": True})
    later, earlier = (relative(flown(chief, [time])[0], flown(deputy, [time])[0]) for time in (0.5, -0.5))
    assert mission.vehicles[0].velocity == pytest.approx(1e3 * (later - earlier), abs=1e-5)


@pytest.mark.parametrize("wanted", ["kestrel  2 (heron)", "Heron", "KESTREL 2", 102, "00102"])
def test_an_object_is_found_by_any_of_its_names(tmp_path, wanted):
    mission = tour(tmp_path, FLEET, orbit=ORIGIN, targets=[{"file": "data", "object": wanted}])
    assert mission.targets[0].name == "KESTREL 2 (HERON)"


@pytest.mark.parametrize("wanted", ["A0103", 100103])
def test_alpha_5_numbers_are_read(tmp_path, wanted):
    assert tour(tmp_path, FLEET, orbit=ORIGIN, vehicles=[TUG | {"object": wanted}]).vehicles[0].name == "TUG"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"orbit": {"file": "data"}}, 'holds 4 objects.*"KESTREL 1" .101.'),
        ({"orbit": TUG}, r"could be .*100103.*104"),
        ({"orbit": TUG | {"object": "KESTREL"}}, 'Did you mean "KESTREL 1" .101., "KESTREL 2'),
        ({"orbit": TUG | {"object": 7}}, "no object 7"),
        ({"orbit": TUG | {"object": [1]}}, "a name or a catalogue number"),
        ({"orbit": {"file": "absent"}}, "orbit: .*absent: no such file"),
        ({"orbit": ORIGIN | {"eccentricity": 0.1}}, 'Remove "eccentricity"'),
        ({"vehicles": [ORIGIN | {"position": [0, 0, 0]}]}, "the file gives the position"),
        ({"vehicles": [ORIGIN | {"ned": "free"}]}, 'unknown key "ned"'),
        ({"targets": {"file": "data", "exclude": "TUG"}}, "exclude: expected a list"),
        ({"orbit": {"semi_major_axis": 42164e3}, "targets": "data"}, "Add epoch"),
        ({"sun": [1, 0, 0]}, "Remove sun"),
    ],
)
def test_a_faulty_key_is_refused_with_its_cause(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        tour(tmp_path, FLEET + tle("TUG", 104), **{"orbit": ORIGIN} | keys)


def test_an_orbit_of_plain_elements_gives_the_same_states(tmp_path):
    first = tour(tmp_path, FLEET, orbit=ORIGIN, vehicles=[TUG])
    second = tour(tmp_path, FLEET, orbit=first.orbit, epoch=first.epoch, vehicles=[TUG])
    assert second.vehicles[0].state == pytest.approx(first.vehicles[0].state, abs=1e-6)


def test_a_plan_needs_no_orbit_file_and_the_keys_are_left_alone(tmp_path):
    keys = {"orbit": ORIGIN, "vehicles": [TUG | {"end": {"position": [0, -500, 0]}}], "burns": "impulsive"}
    before = copy.deepcopy(keys)
    rpo.solve(tour(tmp_path, FLEET, **keys)).save(tmp_path / "plan.json")
    (tmp_path / "data").unlink()
    assert keys == before
    assert rpo.load_plan(tmp_path / "plan.json").verify().ok


def test_other_kinds_get_the_states_that_a_tour_gets(tmp_path):
    expected = tour(tmp_path, FLEET, orbit=ORIGIN, vehicles=[TUG])
    engine = {"dry_mass": 100, "propellant": 10, "isp": 200, "tools": {"weld": 60}}
    kinds = {
        "circumnavigation": {"vehicles": [TUG], "targets": {"file": "data", "ellipse": 200}},
        "observation": {"vehicles": [TUG | {"impulse": 0.1}], "step": 600, "min_range": 100},
        "fleet_servicing": {
            "vehicles": [TUG | engine],
            "targets": [{"name": "a", "position": [0, 9, 0], "task": "weld"}],
        },
    }
    for kind, keys in kinds.items():
        orbit = ORIGIN | {"eccentricity": 0}
        mission = rpo.from_keys({"kind": kind, "duration": "24 h", "orbit": orbit} | keys, tmp_path)
        assert (mission.epoch, mission.orbit.size) == (expected.epoch, expected.orbit.size)
        radial = expected.orbit.inertial_state_at(0)[:3]
        radial *= mission.orbit.size / np.linalg.norm(radial)
        assert mission.orbit.inertial_state_at(0)[:3] == pytest.approx(radial, abs=1e-3)
        assert (*mission.vehicles[0].position, *mission.vehicles[0].velocity) == expected.vehicles[0].state


def test_cluster_modules_take_their_orbits_from_files(tmp_path):
    (tmp_path / "data").write_text(tle("A", 1, **LEO) + tle("B", 2, 30.01, **LEO))
    body = {"mass": 10, "thrust": 0.1, "isp": 70, "area": 0.1}
    modules = [{"file": "data", "object": "A"} | body, {"orbit": {"file": "data", "object": "B"}} | body]
    modules[1]["time_shift"] = 1
    mission = rpo.from_keys({"kind": "cluster", "duration": "3 h", "vehicles": modules}, tmp_path)
    assert [each.name for each in mission.vehicles] == ["A", "B"]
    found = relative(*(each.orbit.inertial_state_at(0) for each in mission.vehicles))
    assert found == pytest.approx(relative(teme(tle("", 1, **LEO)), teme(tle("", 2, 30.01, **LEO))), abs=1e-3)


def longitudes(folder, text, **keys):
    if text:
        (folder / "data").write_text(text)
    clients = {"file": "data", "operation": "refuel"} | keys
    mission = rpo.from_keys({"kind": "geo_servicing", "visits": 1, "clients": clients}, folder)
    return {each.name: math.degrees(each.longitude) % 360 for each in mission.clients}


def test_a_clients_longitude_is_its_mean_one_by_sidereal_time(tmp_path):
    expected = (80 + 10 + 30 - math.degrees(gstime(2461120.0))) % 360
    found = longitudes(tmp_path, tle("LEVEL", 1) + tle("TILTED", 2, tilt=14))
    assert found == pytest.approx({"LEVEL": expected, "TILTED": expected}, abs=0.03)
    with pytest.raises(InputError, match=r'"LOW" .3.: not geosynchronous'):
        longitudes(tmp_path, tle("LEVEL", 1) + tle("LOW", 3, **LEO))


def test_the_ucs_table_gives_its_geo_rows_and_reports_blanks(tmp_path):
    with pytest.raises(InputError, match=r'"Heron" .104.: the longitude is blank'):
        longitudes(tmp_path, UCS)
    expected = {"Kestrel 1": 285, "Kestrel 2 [102]": 359, "Kestrel 2 [105]": 20.5}
    assert longitudes(tmp_path, UCS, exclude=["Heron"]) == pytest.approx(expected)
    assert list(longitudes(tmp_path, UCS, objects=[105, 101])) == ["Kestrel 2 [105]", "Kestrel 1"]
    assert len(longitudes(tmp_path, UCS, exclude=[104], longitudes=["5 W", "20.5 deg"])) == 2
    with pytest.raises(InputError, match="names no operation"):
        rpo.from_keys({"kind": "geo_servicing", "visits": 1, "clients": "data"}, tmp_path)
    with pytest.raises(InputError, match="longitudes, not orbits"):
        tour(tmp_path, UCS, orbit=ORIGIN, epoch=at(0))


def test_the_ucs_table_may_be_a_workbook(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active.append(["Current Official Name of Satellite", "Longitude of GEO (degrees)"])
    book.active.append(["Kestrel, the first", -75.25])
    book.save(tmp_path / "data")
    assert longitudes(tmp_path, "") == pytest.approx({"Kestrel, the first": 284.75})


def test_a_client_takes_its_plane_from_its_orbit(tmp_path):
    (tmp_path / "data").write_text(tle("TILTED", 2, tilt=14))
    keys = {"kind": "geo_servicing", "visits": 1, "clients": [{"file": "data", "operation": "refuel"}]}
    (client,) = rpo.from_keys(keys, tmp_path).clients
    assert math.degrees(client.inclination) == pytest.approx(14, abs=0.05)
    # A TLE counts from the equinox of its date, which has moved a third of a degree since 2000.
    assert math.degrees(client.raan) == pytest.approx(80 - 0.33, abs=0.15)

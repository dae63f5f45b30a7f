"""Files as their publishers wrote them. They may not be shipped, so these tests skip without them."""

import math
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.io.orbits.catalogue import read_catalogue

ROOT = Path(__file__).parents[3]
SAMPLES = ROOT.parent / "shared" / "samples"
pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the sample files are absent")


def about(name, **keys):
    vehicles = [{"name": "own", "position": [0, 100, 0]}]
    return rpo.from_keys(
        {"kind": "tour", "duration": 600, "step": 60, "orbit": name, "vehicles": vehicles} | keys, SAMPLES
    )


def test_every_object_of_every_catalogue_has_the_size_that_its_mean_motion_gives():
    paths = [*SAMPLES.glob("tle/*"), *SAMPLES.glob("geo/celestrak*")]
    entries = [entry for path in paths for entry in read_catalogue(path)]
    assert len(entries) == 2 * 574 + 25 + 4 + 3 + 3 * 2
    for entry in entries:
        state = entry.sources[0].state_at(entry.epoch)
        size = 1 / (2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / 3.986004418e14)
        assert size == pytest.approx(
            math.cbrt(3.986004418e14 / (entry.sources[0].record.no_kozai / 60) ** 2), abs=15e3
        )


@pytest.mark.parametrize(
    "name",
    ["oem_GEO_60s.oem", "oem_LEO_60s.oem", "orekit_OEMExample5.txt", "orekit_ISS.resampled.truncated.txt"],
)
def test_an_oem_gives_its_own_lines(name):
    time, *numbers = (SAMPLES / "ccsds" / name).read_text().strip().splitlines()[-2].split()
    state = about(f"ccsds/{name}", epoch=time).orbit.inertial_state_at(0)
    # EME2000 is 23 milliarcseconds from GCRF.
    assert state == pytest.approx(1e3 * np.array(numbers, float), abs=1 if "ISS" in name else 1e-5)


@pytest.mark.parametrize("number", [2, 4, 5])
def test_an_opm_gives_its_own_keplerian_elements(number):
    mission = about(f"ccsds/orekit_OPMExample{number}.txt")
    assert mission.orbit.size == pytest.approx(41399512.3, abs=1)
    assert mission.orbit.eccentricity == pytest.approx(0.020842611, abs=1e-7)
    assert f"{mission.epoch:%T}" == ("23:59:46" if number == 5 else "00:00:00")
    assert (abs(math.degrees(mission.orbit.inclination) - 0.117746) < 1e-5) == (number == 5)


@pytest.mark.parametrize("name", ["orekit_OPMExample1.txt", "orekit_OPMExample3.xml"])
def test_a_turned_frame_keeps_the_radius(name):
    pytest.importorskip("brahe")
    state = about(f"ccsds/{name}").orbit.inertial_state_at(0)
    assert np.linalg.norm(state[:3]) == pytest.approx(math.hypot(6503514, 1239647, 717490), abs=1e-3)


@pytest.mark.parametrize("name", ["orekit_OEMExample1.txt", "orekit_OEMExample3.xml"])
def test_mars_is_refused(name):
    with pytest.raises(rpo.InputError, match='"MARS BARYCENTER", and only Earth orbits'):
        about(f"ccsds/{name}")


@pytest.mark.parametrize(
    ("name", "exclude", "count"),
    [
        ("celestrak_geo_2026-05-30.tle", [], 574),
        ("celestrak_geo_2026-04-27.omm.json", [], 574),
        ("ucs_2023-05-01_geo_rows.csv", [53100, 52942], 588),
    ],
)
def test_a_geo_catalogue_puts_astra_1kr_in_its_slot(name, exclude, count):
    clients = {"file": f"geo/{name}", "operation": "refuel", "exclude": exclude}
    mission = rpo.from_keys({"kind": "geo_servicing", "visits": 3, "clients": clients}, SAMPLES)
    (astra,) = (each for each in mission.clients if each.name.upper() == "ASTRA 1KR")
    assert len(mission.clients) == count
    assert math.degrees(astra.longitude) == pytest.approx(19.2 if exclude else 19.0, abs=0.05)


@pytest.mark.parametrize(("index", "name", "visits"), [(0, "astra_19e2", 4), (1, "terrasarx_tandemx", 0)])
def test_the_manuals_missions_are_planned(index, name, visits):
    text = re.findall("```toml\n(.*?)```", (ROOT / "docs/orbit-data.md").read_text("utf-8"), re.DOTALL)[index]
    keys = tomllib.loads(re.sub(r"\w+\.tle", f"tle/{name}_2026-05-30.tle", text))
    plan = rpo.solve(rpo.from_keys(keys, SAMPLES))
    assert plan.status == "feasible"
    assert plan.verify().ok
    assert len(plan.vehicles[0].visits) == visits

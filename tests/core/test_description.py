import pytest

import rpo_opt as rpo
from rpo_opt.io.examples import examples


@pytest.mark.parametrize("name", examples())
def test_a_mission_shows_its_entries(name):
    mission = rpo.load(examples()[name])
    for entry in getattr(mission, "vehicles", None) or mission.clients:
        assert entry.name in str(mission)
        assert f">{entry.name}</td>" in mission._repr_html_()


def test_values_carry_units_and_names_stay_text():
    client = {"name": "<b>&", "longitude": "75 W", "operation": "repair"}
    mission = rpo.GeoServicing(clients=[client], visits=1, drift_rate="3 deg/d")
    lines = [line.split() for line in str(mission).splitlines()]
    assert ["drift_rate", "3", "deg/d"] in lines
    assert ["name", "longitude", "(deg)", "operation", "appears", "(s)"] in [line[:6] for line in lines]
    assert ["<b>&", "285", "repair", "0"] in [line[:4] for line in lines]
    assert "<b>" not in mission._repr_html_()

import pytest

from rpo_opt import InputError, Orbit


def test_a_geostationary_orbit_takes_a_sidereal_day():
    assert Orbit(semi_major_axis="42164.17 km").period == pytest.approx(86164.09, abs=0.02)
    assert Orbit(mean_motion=7.2921159e-5).size == pytest.approx(42164170, abs=2)


@pytest.mark.parametrize(
    ("keys", "mend"),
    [
        ({}, "Give semi_major_axis"),
        ({"semi_major_axis": 7e6, "mean_motion": 1e-3}, "Give only one"),
        ({"semi_major_axis": 42164}, 'write "42164 km"'),
        ({"semi_major_axis": "400 km"}, 'altitude of 400 km, write "6778.137 km"'),
        ({"semi_major_axis": "42164000 km"}, "Check the unit"),
        ({"mean_motion": 15.5}, 'write "15.5 rev/d"'),
        ({"semi_major_axis": 7e6, "eccentricity": 0.1}, "78.137 km below.*eccentricity to 0.088837 or less"),
        ({"semi_major_axis": 7e6, "eccentricity": 1}, "less than 1 for a closed orbit"),
        ({"semi_major_axis": 7e6, "inclination": 51.6}, 'Write "51.6 deg"'),
        ({"semi_major_axis": 7e6, "inclination": "51.6 rad"}, "from 0 to 180 deg"),
    ],
)
def test_common_slips_get_their_mend(keys, mend):
    with pytest.raises(InputError, match=mend):
        Orbit(**keys)

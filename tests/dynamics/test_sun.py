import numpy as np
import pytest

from rpo_opt.core.orbit import Orbit
from rpo_opt.core.units import read_epoch
from rpo_opt.dynamics import sun
from rpo_opt.dynamics.frames import inertial_to_rtn


def degrees_between(a, b):
    return np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), np.dot(a, b)))


def test_the_sun_matches_meeus_example_26b():
    published = np.array([-0.93739590, -0.31316793, -0.13577924])
    found = sun.sun_position(read_epoch("1992-10-12T23:59:01")) / sun.ASTRONOMICAL_UNIT
    assert degrees_between(found, published) < 0.01
    assert np.linalg.norm(found) == pytest.approx(np.linalg.norm(published), rel=2e-4)


def test_the_moon_matches_meeus_example_47a():
    # The published place is of date: precession to J2000 moves it by 0.11°.
    ascension, declination = np.radians([134.688470, 13.768368])
    published = [np.cos(ascension), np.sin(ascension), np.tan(declination)]
    found = sun.moon_position(read_epoch("1992-04-11T23:59:01"))
    assert degrees_between(found, published) < 0.3
    assert np.linalg.norm(found) == pytest.approx(368_409.7e3, rel=3e-3)


def test_the_moon_covers_the_sun_at_the_eclipse_of_august_2017():
    epoch = read_epoch("2017-08-21T18:26:00Z")
    assert degrees_between(sun.moon_position(epoch), sun.sun_position(epoch)) < 0.7


@pytest.mark.parametrize(
    ("seen", "position"), [(sun.sun_at_epoch, sun.sun_position), (sun.moon_at_epoch, sun.moon_position)]
)
def test_directions_are_from_the_origin_in_rtn(seen, position):
    orbit = Orbit(semi_major_axis="42164 km", inclination="20 deg", raan="50 deg", eccentricity=0.1)
    epoch = read_epoch("2026-03-20")
    expected = inertial_to_rtn(orbit.inertial_state_at(5e4), [*position(epoch, 5e4), 0, 0, 0])[:3]
    assert seen(orbit, epoch, [[0, 5e4]])[0, 1] == pytest.approx(expected / np.linalg.norm(expected))
    assert seen(orbit, epoch, 5e4).shape == (3,)

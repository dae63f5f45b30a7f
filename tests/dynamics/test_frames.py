import numpy as np
import pytest
from scipy.integrate import solve_ivp

from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import EARTH_MU
from rpo_opt.dynamics.frames import (
    Elements,
    elements_to_inertial,
    inertial_to_elements,
    inertial_to_rtn,
    lvlh_to_rtn,
    rtn_to_inertial,
    rtn_to_lvlh,
)
from rpo_opt.dynamics.hcw import transition

LEO = 6778137.0


def two_body(state, time):
    def rates(_, s):
        return [*s[3:], *(-EARTH_MU * s[:3] / np.linalg.norm(s[:3]) ** 3)]

    return solve_ivp(rates, (0, time), state, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]


def test_curtis_example_7_1():
    target = np.multiply([-266.77, 3865.8, 5426.2, -6.4836, -3.6198, 2.4156], 1e3)
    chaser = np.multiply([-5890.7, -2979.8, 1792.2, 0.93583, -5.2403, -5.5009], 1e3)
    relative = inertial_to_rtn(target, chaser) / 1e3
    assert relative[:3] == pytest.approx([-6701.2, 6828.3, -406.26], abs=0.1)
    assert relative[3:] == pytest.approx([0.31667, 0.11199, 1.247], abs=2e-4)


def test_a_deputy_ahead_on_the_same_orbit_is_at_rest():
    chief = Elements(LEO, inclination=0.9, ascending_node=2)
    deputy = chief._replace(true_anomaly=100 / LEO)
    relative = inertial_to_rtn(elements_to_inertial(chief), elements_to_inertial(deputy))
    assert relative[:3] == pytest.approx([0, 100, 0], abs=1e-3)
    assert relative[3:] == pytest.approx([0, 0, 0], abs=1e-9)


def test_ccsds_lvlh_axes_for_vectors_and_states():
    assert rtn_to_lvlh([1, 2, 3]).tolist() == [2, -3, -1]
    assert lvlh_to_rtn([[2, -3, -1, 5, -6, -4]]).tolist() == [[1, 2, 3, 4, 5, 6]]


def test_the_perigee_of_a_polar_orbit_over_the_north_pole():
    state = elements_to_inertial(Elements(2 * LEO, 0.5, np.pi / 2, np.pi / 2, np.pi / 2))
    assert state == pytest.approx([0, 0, LEO, 0, -np.sqrt(1.5 * EARTH_MU / LEO), 0], abs=1e-6)


@pytest.mark.parametrize("eccentricity", [0, 1e-13, 1e-9, 0.7])
@pytest.mark.parametrize("inclination", [0, 1e-13, 1e-9, 1, np.pi - 1e-9, np.pi])
def test_circular_equatorial_and_retrograde_orbits_round_trip(eccentricity, inclination):
    state = elements_to_inertial(Elements(LEO, eccentricity, inclination, 1, 2, 4))
    error = elements_to_inertial(inertial_to_elements(state)) - state
    assert np.linalg.norm(error[:3]) < 1e-3
    assert np.linalg.norm(error[3:]) < 1e-6


def test_undefined_angles_are_folded_into_the_true_anomaly():
    elements = inertial_to_elements(elements_to_inertial(Elements(LEO, 0, 0, 1, 2, 3)))
    assert elements == pytest.approx((LEO, 0, 0, 0, 0, 6))


@pytest.mark.parametrize("seed", range(10))
def test_two_body_motion_changes_only_the_anomaly(seed):
    elements = np.random.default_rng(seed).uniform([2 * LEO, *[0.1] * 5], [6 * LEO, 0.5, 3, 6, 6, 6])
    state = elements_to_inertial(Elements(*elements))
    assert inertial_to_elements(state) == pytest.approx(elements, rel=1e-9)
    assert inertial_to_elements(two_body(state, 3000))[:5] == pytest.approx(elements[:5], rel=1e-9)


def test_rtn_velocity_is_the_rate_of_rtn_position_on_an_elliptic_orbit():
    chief = elements_to_inertial(Elements(2 * LEO, 0.4, 1, 2, 3, 1))
    relative = np.array([3000, -2000, 1000, 1, 2, -3])
    deputy = rtn_to_inertial(chief, relative)
    before, after = (inertial_to_rtn(two_body(chief, time), two_body(deputy, time)) for time in (-0.5, 0.5))
    assert (after + before)[:3] / 2 == pytest.approx(relative[:3], abs=1e-2)
    assert (after - before)[:3] == pytest.approx(relative[3:], abs=1e-5)


def test_hcw_follows_two_body_motion_near_the_chief():
    chief = elements_to_inertial(Elements(LEO, inclination=0.9))
    relative = np.array([10, -50, 20, 0.01, -0.02, 0.03])
    flown = inertial_to_rtn(two_body(chief, 2000), two_body(rtn_to_inertial(chief, relative), 2000))
    assert flown[:3] == pytest.approx((transition(np.sqrt(EARTH_MU / LEO**3), 2000) @ relative)[:3], abs=0.01)


def test_many_states_convert_at_once():
    chief = elements_to_inertial(Elements(LEO, 0.01, 1, 2, 3, 4))
    states = np.random.default_rng(0).normal(0, 100, (4, 2, 6))
    assert inertial_to_rtn(chief, rtn_to_inertial(chief, states)) == pytest.approx(states, abs=1e-6)


@pytest.mark.parametrize(
    ("convert", "given", "words"),
    [
        (elements_to_inertial, Elements(LEO, 1.2), "closed orbit"),
        (inertial_to_elements, [LEO, 0, 0, 0, 12000, 0], "closed orbit"),
        (inertial_to_elements, [LEO, 0, 0, 100, 0, 0], "orbital plane"),
        (inertial_to_elements, [np.nan, 0, 0, 0, 7000, 0], "orbital plane"),
    ],
)
def test_open_and_degenerate_orbits_are_refused(convert, given, words):
    with pytest.raises(InputError, match=words):
        convert(given)

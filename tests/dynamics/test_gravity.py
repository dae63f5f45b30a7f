import numpy as np
import pytest
from scipy.integrate import solve_ivp

from rpo_opt.core.orbit import EARTH_J2, EARTH_MU, EARTH_RADIUS, Orbit
from rpo_opt.core.plan import Burn
from rpo_opt.dynamics.forces import WITH_J2, Forces
from rpo_opt.dynamics.frames import inertial_to_elements, inertial_to_rtn, rtn_to_inertial
from rpo_opt.dynamics.gravity import coast, gravity, rtn_matrices
from rpo_opt.dynamics.kepler import propagate_kepler
from rpo_opt.verification.drifts import least_clearance
from rpo_opt.verification.nonlinear import fly_nonlinear, nonlinear_drifts

START = np.array([300, -20000, 1000, 0.5, -0.2, 1])


def tilted(e, inclination="52 deg"):
    return Orbit(
        semi_major_axis=7e6 / (1 - e), eccentricity=e, inclination=inclination, true_anomaly="-40 deg"
    )


def test_gravity_is_the_gradient_of_the_j2_potential():
    def potential(position):
        r = np.sqrt(position @ position)
        return EARTH_MU / r * (1 - EARTH_J2 * (EARTH_RADIUS / r) ** 2 * (1.5 * (position[2] / r) ** 2 - 0.5))

    position = np.array([4e6, -3e6, 5e6])
    assert gravity(position, j2=True) == pytest.approx([potential(position + 1j * h).imag for h in np.eye(3)])


def test_a_sun_synchronous_node_turns_a_degree_a_day():
    orbit = Orbit(semi_major_axis="7078.137 km", inclination="98.19 deg")
    node = inertial_to_elements(
        coast(orbit.inertial_state_at(0), 86400, j2=True).states(86400)
    ).ascending_node
    assert np.degrees(node) == pytest.approx(0.9856, abs=0.02)


@pytest.mark.parametrize("e", [0, 0.3, 0.9])
def test_coasting_matches_keplers_solution(e):
    orbit = tilted(e)
    times = np.linspace(0, 3 * orbit.period, 50)
    error = coast(orbit.inertial_state_at(0), times[-1]).states(times) - orbit.inertial_state_at(times)
    assert np.abs(error).max() < 1e-3


@pytest.mark.parametrize("j2", [False, True])
@pytest.mark.parametrize(("e", "inclination"), [(0, "0 deg"), (0, "180 deg"), (0, "52 deg"), (0.7, "63 deg")])
def test_relative_motion_matches_two_separate_inertial_integrations(e, inclination, j2):
    orbit, thrust = tilted(e, inclination), np.array([1e-4, -2e-5, 3e-4])
    duration, chief = 1.3 * orbit.period, orbit.inertial_state_at(0)

    def rates(_, both):
        push = rtn_to_inertial(both[:6], [0, 0, 0, *thrust])[3:] - both[3:6]
        return np.concatenate([both[3:6], gravity(both[:3], j2), both[9:], gravity(both[6:9], j2) + push])

    both = np.append(chief, chief + np.linalg.solve(rtn_matrices(chief, j2), START))
    end = solve_ivp(rates, (0, duration), both, "DOP853", rtol=3e-14, atol=1e-10).y[:, -1]
    path = fly_nonlinear(
        orbit, START, duration, burns=[Burn(start=0, end=duration, acceleration=thrust)], forces=Forces(j2)
    )
    # Rounding in the reference's inertial states grows to a few parts in 1e12 of the orbit's size. On the
    # ellipse, its answers for different step sizes lie 0.2 mm apart.
    resolved = 3e-11 * orbit.size
    assert path.positions(duration) == pytest.approx(inertial_to_rtn(end[:6], end[6:])[:3], abs=resolved)


def test_rtn_velocity_is_the_rate_of_rtn_position_under_j2():
    path, times = fly_nonlinear(tilted(0.1), START, 5000, forces=WITH_J2), np.linspace(10, 4990, 30)
    slopes = (path.positions(times + 0.05) - path.positions(times - 0.05)) / 0.1
    assert path.states(times)[:, 3:] == pytest.approx(slopes, abs=1e-6)


def test_drifts_from_a_coast_follow_it():
    orbit, times = tilted(0.1), np.array([0, 700, 1234.5])
    path = fly_nonlinear(orbit, START, 5000, forces=WITH_J2)
    drifts = nonlinear_drifts(orbit, times, path.states(times), 3000, forces=WITH_J2)
    widest = least_clearance(lambda at, where: -np.linalg.norm(where - path.positions(at), axis=-1), drifts)
    assert -1e-6 < widest.value <= 0


def test_keplers_closed_form_matches_integration_and_refuses_an_escape():
    starts = np.array([tilted(e).inertial_state_at(0) for e in (0, 0.3, 0.9)])
    flown = [coast(start, 3e4).states(3e4) for start in starts]
    assert propagate_kepler(starts, 3e4) == pytest.approx(np.array(flown), abs=1e-3)
    assert np.isnan(propagate_kepler(2 * starts[0], 10.0)).all()

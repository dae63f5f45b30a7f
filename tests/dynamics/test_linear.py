import numpy as np
import pytest
from scipy.integrate import solve_ivp

from rpo_opt.core.orbit import EARTH_MU, Orbit
from rpo_opt.core.plan import Burn
from rpo_opt.dynamics import hcw
from rpo_opt.dynamics.equinoctial import Curvilinear
from rpo_opt.dynamics.forces import Exposure, Forces
from rpo_opt.dynamics.frames import frame_matrices, inertial_to_rtn
from rpo_opt.dynamics.linear import LinearModel, thrust_response, transition
from rpo_opt.dynamics.path_model import model_about_origin
from rpo_opt.dynamics.sun import sun_in_rtn
from rpo_opt.verification.nonlinear import fly_nonlinear
from rpo_opt.verification.replay import fly


def ellipse(e, **keys):
    return Orbit(semi_major_axis=7e6 / (1 - e), eccentricity=e, true_anomaly="-50 deg", **keys)


def integrated(orbit, start, end):
    """The response (6, 9) to the start state and to thrust, in units of the mean motion."""
    e, p = orbit.eccentricity, 1 - orbit.eccentricity**2

    def rates(_, values):
        x, y, z, vx, vy, vz = values[1:].reshape(6, 9)
        r = p / (1 + e * np.cos(values[0]))
        w, g = np.sqrt(p) / r**2, r**-3
        dw = -2 * g * e * np.sin(values[0])
        ax, ay, az = np.eye(9)[6:]
        ax = ax + (2 * g + w**2) * x + dw * y + 2 * w * vy
        ay = ay + (w**2 - g) * y - dw * x - 2 * w * vx
        return np.concatenate([[w], vx, vy, vz, ax, ay, az - g * z])

    first = np.append(orbit.true_anomaly_at(start), np.eye(6, 9))
    span = (0, orbit.rate * (end - start))
    return solve_ivp(rates, span, first, "DOP853", rtol=3e-14, atol=1e-16).y[1:, -1].reshape(6, 9)


@pytest.mark.parametrize("e", [0, 1e-9, 0.0052, 0.3, 0.8, 0.99])
@pytest.mark.parametrize(("start", "end"), [(0, 0.01), (0.3, 0.31), (0.1, 1.4), (0.7, -0.2)])
def test_matches_integration(e, start, end):
    orbit = ellipse(e)
    start, end = start * orbit.period, end * orbit.period
    units = orbit.rate ** np.repeat([0, 1, 2], 3)
    found = np.hstack([transition(orbit, start, end), thrust_response(orbit, start, end)])
    found, expected = found * units / units[:6, None], integrated(orbit, start, end)
    for part in (slice(6), slice(6, 9)):
        error = np.abs(found - expected)[:, part].max() / np.abs(expected[:, part]).max()
        assert error < (1e-8 if e > 0.9 else 1e-11)


@pytest.mark.parametrize("inclination", ["0 deg", "180 deg"])
def test_yamanaka_ankersen_tends_to_hcw(inclination):
    orbit, times = ellipse(1e-15, inclination=inclination), np.array([-900, 0, 1, 60, 20000])
    assert transition(orbit, 77, 77 + times) == pytest.approx(hcw.transition(orbit.rate, times), abs=1e-8)
    expected = hcw.thrust_response(orbit.rate, times)
    assert thrust_response(orbit, 77, 77 + times) == pytest.approx(expected, rel=1e-11, abs=1e-8)


def test_times_broadcast_and_steps_compose():
    orbit, times = ellipse(0.6), np.array([0, 10, 5000, 90000])
    carry, push = transition(orbit, times[:, None], times), thrust_response(orbit, times[:, None], times)
    assert carry[1, 3] @ carry[0, 1] == pytest.approx(carry[0, 3], rel=1e-9)
    assert carry[2, 3] @ push[0, 2] + push[2, 3] == pytest.approx(push[0, 3], rel=1e-9)
    assert thrust_response(orbit, [], []).shape == (0, 6, 3)


def test_a_very_short_burn_is_an_impulse():
    assert thrust_response(ellipse(0.6), 2.0**17, 2.0**17 + 2.0**-20)[3:] * 2**20 == pytest.approx(
        np.eye(3), abs=1e-8
    )


@pytest.mark.parametrize("e", [0, 0.5, 0.99])
def test_kepler_solution_matches_two_body_integration(e):
    orbit = ellipse(e, inclination="63 deg", raan="20 deg", arg_perigee="270 deg")
    times = np.linspace(0, 0.9 * orbit.period, 40)

    def rates(_, state):
        return np.append(state[3:], -EARTH_MU * state[:3] / np.linalg.norm(state[:3]) ** 3)

    flown = solve_ivp(rates, times[[0, -1]], orbit.inertial_state_at(0), "DOP853", times, rtol=1e-13)
    assert orbit.inertial_state_at(times)[:, :3] == pytest.approx(flown.y[:3].T, abs=1e-8 * orbit.size)


def test_the_sun_stays_fixed_in_inertial_space():
    orbit, times = ellipse(0.7, inclination="110 deg", raan="40 deg"), np.linspace(0, 60000, 7)
    sun = np.array([2, -3, 6, 0, 0, 0]) / 7
    seen = np.array([inertial_to_rtn(chief, chief + sun)[:3] for chief in orbit.inertial_state_at(times)])
    assert sun_in_rtn(orbit, 5 * seen[0], times) == pytest.approx(seen, abs=1e-8)


@pytest.mark.parametrize("e", [0, 0.3])
def test_a_model_holds_a_point_in_the_replay(e):
    orbit, point = Orbit(semi_major_axis=1e7, eccentricity=e), (30, -20, 10)
    model, state = LinearModel(orbit), [*point, 0, 0, 0]
    thrusts = model.holding_thrust(point, np.array(0.0), np.array(400.0))
    edges = np.linspace(0, 400, len(thrusts) + 1)
    burns = [Burn(start=edges[k], end=edges[k + 1], acceleration=each) for k, each in enumerate(thrusts)]
    assert model.time_invariant == (len(thrusts) == 1) == (e == 0)
    assert fly(orbit, state, 400, burns=burns).states(400) == pytest.approx(state, abs=1e-7)


def test_the_model_about_the_true_origin_misses_only_by_the_square_of_the_range():
    orbit = Orbit(semi_major_axis=7e6, eccentricity=0.02, inclination="60 deg")
    forces = Forces(True, 3e-12, (0.6, 0.8, 0.0), Exposure(0.01, 0.02), Exposure(0.009, 0.0))
    model, state, push = (
        model_about_origin(orbit, 9000, forces),
        [3, -20, 10, 0, -0.006, 0.01],
        (1e-6, 0, 2e-6),
    )
    flown = fly_nonlinear(
        orbit, state, 9000, burns=[Burn(start=500, end=950, acceleration=push)], forces=forces
    )
    burnt = model.transition(950, 9000) @ model.thrust_response(500, 950) @ push
    assert not model.time_invariant
    assert np.linalg.norm(model.forcing(0, 9000)) > 5
    assert model.coast(state, 0, 9000) + burnt == pytest.approx(flown.states(9000), abs=3e-3)
    assert model.coast(flown.states(2000), 2000, 9000) == pytest.approx(flown.states(9000), abs=3e-3)


@pytest.mark.parametrize("e", [0, 0.6])
def test_a_far_state_read_along_the_curve_drifts_as_the_linear_model_says(e):
    orbit, times = Orbit(semi_major_axis=2e7, eccentricity=e, inclination="180 deg"), np.array([0.0, 9e4])
    origins, ahead = orbit.inertial_state_at(times), orbit.inertial_state_at(times + 2000)
    frames = frame_matrices(origins)
    states, curve = (frames @ (ahead - origins)[..., None])[..., 0], Curvilinear(origins, frames, EARTH_MU)
    straight = curve.minus(states, np.zeros((2, 6)))
    assert transition(orbit, 0, 9e4) @ straight[0] == pytest.approx(straight[1], abs=1e-6 * orbit.size)
    assert curve.plus(np.zeros((2, 6)), straight) == pytest.approx(states, abs=1e-4)

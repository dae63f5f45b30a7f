import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from rpo_opt.dynamics.hcw import thrust_response, transition


def system(n):
    """The rates of change of position, velocity and a constant acceleration."""
    matrix = np.eye(9, k=3)
    matrix[3, 0], matrix[3, 4], matrix[4, 3], matrix[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    return matrix


def test_vallado_example_6_14():
    rate = np.sqrt(398600.4415 / 6968.1363**3)
    expected = [-33.345724432, -1.473560307, -5.894530312, -0.120337094, 0.032387584, -0.018949032]
    assert transition(rate, 300) @ [0, 0, 0, -0.1, -0.04, -0.02] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("rate", [7.29e-5, 1.13e-3])
@pytest.mark.parametrize("angle", [-1, 1e-3, 0.049, 0.051, 1, 3, 20])
def test_both_matrices_match_the_matrix_exponential(rate, angle):
    units = np.repeat([1, rate, rate**2], 3)
    exact = (expm(system(1) * angle) * units[:, None] / units)[:6]
    assert transition(rate, angle / rate) == pytest.approx(exact[:, :6], rel=1e-8, abs=1e-14)
    assert thrust_response(rate, angle / rate) == pytest.approx(exact[:, 6:], rel=1e-8, abs=1e-14)


def test_coupling_over_a_very_short_step_keeps_its_digits():
    rate, time = 7.29e-5, 0.01
    assert thrust_response(rate, time)[0, 1] == pytest.approx(rate * time**3 / 3, rel=1e-10, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_burn_matches_numerical_integration_at_an_array_of_times(seed):
    rate, times = 1.13e-3, np.linspace(0, 8000, 6)
    start = np.random.default_rng(seed).normal(0, np.repeat([1000, 1, 1e-3], 3))
    flown = solve_ivp(
        lambda _, s: system(rate) @ s, (0, 8000), start, "DOP853", times, rtol=1e-12, atol=1e-12
    )
    states = transition(rate, times) @ start[:6] + thrust_response(rate, times) @ start[6:]
    assert states == pytest.approx(flown.y[:6].T, abs=1e-6)

import numpy as np
import pytest

from rpo_opt.core.orbit import Orbit
from rpo_opt.dynamics.linear import transition
from rpo_opt.verification.drifts import free_drifts, least_clearance


@pytest.mark.parametrize("e", [0, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_the_least_clearance_matches_dense_closed_form_drifts(e, seed):
    orbit = Orbit(semi_major_axis=7e6 / (1 - e), eccentricity=e, true_anomaly="200 deg")
    random, horizon = np.random.default_rng(seed), 0.6 * orbit.period
    times = np.append(0, random.uniform(0, orbit.period, 5))
    states = random.normal(size=(6, 6)) * np.repeat([100, 100 * orbit.rate], 3)

    def clearance(times, positions):
        return np.linalg.norm(positions - 40 * np.sin(orbit.rate * times)[..., None], axis=-1)

    dense = times[:, None] + np.linspace(0, horizon, 5001)
    values = clearance(
        dense, np.einsum("dtij,dj->dti", transition(orbit, times[:, None], dense), states)[..., :3]
    )
    found = least_clearance(clearance, free_drifts(orbit, times, states, horizon))
    assert found.drift == values.min(axis=1).argmin()
    assert values.min() - 1e-2 < found.value <= values.min() + 1e-7


def test_a_brief_pass_is_found_only_within_the_horizon():
    orbit = Orbit(semi_major_axis="7000 km")
    start = transition(orbit, 0, -1234.5) @ [0, 0, 0, 5, 0, 0]

    def closest(horizon):
        drifts = free_drifts(orbit, [100], [start], horizon)
        return least_clearance(lambda _, positions: np.linalg.norm(positions, axis=-1), drifts)

    assert closest(3000) == pytest.approx((0, 1334.5, 0), abs=1e-5)
    assert closest(1233.5) == pytest.approx((5, 1333.5, 0), abs=1e-3)

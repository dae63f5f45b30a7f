import numpy as np
import pytest

from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Burn
from rpo_opt.geometry.minimum import greatest, least, minima
from rpo_opt.geometry.zones import Box
from rpo_opt.verification.replay import fly


def test_extremes_of_a_sine():
    assert least(np.sin, np.arange(7.0)) == pytest.approx((-1, 1.5 * np.pi))
    assert greatest(np.sin, np.arange(7.0)) == pytest.approx((1, 0.5 * np.pi))


@pytest.mark.parametrize("crossing", [0.001, 3.21, 9.9999, 10.0001, 19.999])
def test_a_thin_wall_between_samples_beats_a_lower_sample_elsewhere(crossing):
    def clearance(times):
        return np.minimum(100 * np.abs(times - crossing) - 1e-3, 100 * np.abs(times - 15) + 1e-3)

    breakpoints = np.array([0, 10, 10 + 1e-13, 15, 20])
    assert least(clearance, breakpoints) == pytest.approx((-1e-3, crossing), abs=1e-7)


def test_a_single_instant():
    assert least(np.square, np.array([3.0])) == (9, 3)


def test_nan_is_reported_rather_than_skipped():
    assert np.isnan(least(lambda times: np.where(times > 1.5, np.nan, times), np.arange(3.0)).value)


@pytest.mark.parametrize("seed", range(10))
def test_clearance_along_a_flight_matches_dense_sampling(seed):
    random = np.random.default_rng(seed)
    burns = [Burn(start=t, end=t + 60, acceleration=random.normal(0, 0.02, 3)) for t in range(0, 600, 60)]
    path = fly(Orbit(mean_motion=1e-3), [*random.normal(0, 50, 3), 0, 0, 0], 600, burns=burns)
    box = Box(half_widths=random.uniform(0.1, 60, 3))

    def clearance(times):
        return box.clearance(path.positions(times))

    sampled = clearance(np.linspace(0, 600, 60_001)).min()
    assert sampled - 0.05 <= least(clearance, path.breakpoints).value <= sampled + 1e-9


def test_each_span_gets_the_minimum_of_its_own_function():
    centres = np.array([0.3, 2.0, -1.0, 0.123456])

    def function(rows, times):
        return np.abs(times - centres[rows, None]) + rows[:, None]

    spans = np.tile([0.0, 1.0], (4, 1))
    values, times = minima(function, spans)
    assert times == pytest.approx([0.3, 1, 0, 0.123456], abs=1e-9)
    assert values == pytest.approx([0, 2, 3, 3], abs=1e-9)
    assert minima(function, spans, below=np.inf)[0].min() == pytest.approx(0, abs=1e-9)
    assert minima(function, spans[:0])[0].shape == (0,)

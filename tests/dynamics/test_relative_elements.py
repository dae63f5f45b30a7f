import numpy as np
import pytest

from rpo_opt.dynamics.hcw import transition
from rpo_opt.dynamics.relative_elements import (
    RelativeElements,
    relative_elements_to_rtn,
    rtn_to_relative_elements,
)

RATE = 1.13e-3


def test_a_centred_ellipse_is_twice_as_long_as_it_is_high():
    state = relative_elements_to_rtn(RATE, RelativeElements(200, cross_track_amplitude=30))
    quarters = transition(RATE, np.arange(3) * np.pi / 2 / RATE) @ state
    assert quarters[:, :3] == pytest.approx(np.array([[-100, 0, 0], [0, 200, 30], [100, 0, 0]]), abs=1e-9)


def test_a_point_at_rest_along_track_has_no_ellipse():
    assert rtn_to_relative_elements(RATE, [0, 50, 0, 0, 0, 0]) == (0, 0, 50, 0, 0, 0)


@pytest.mark.parametrize("seed", range(10))
def test_free_drift_turns_the_phases_and_slides_the_centre(seed):
    random = np.random.default_rng(seed)
    state, angle = random.normal(0, np.repeat([1000, 1], 3)), random.uniform(0, 10)
    elements = rtn_to_relative_elements(RATE, state)
    later = elements._replace(
        along_track_center=elements.along_track_center - 1.5 * angle * elements.radial_center,
        phase=elements.phase + angle,
        cross_track_phase=elements.cross_track_phase + angle,
    )
    assert relative_elements_to_rtn(RATE, elements) == pytest.approx(state, abs=1e-9)
    assert relative_elements_to_rtn(RATE, later) == pytest.approx(
        transition(RATE, angle / RATE) @ state, abs=1e-8
    )

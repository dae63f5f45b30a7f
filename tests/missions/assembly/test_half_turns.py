import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rpo_opt.missions.assembly.attitude import one_round


def test_rounding_does_not_choose_the_way_round_a_half_turn():
    links, hops = np.array([[False, True]]), np.array([np.inf])
    offsets = [Rotation.from_rotvec([[0, 0, np.pi + error]]) for error in (-1e-12, 1e-12)]
    first, second = (one_round(offset, hops, links, 10.0)[0] for offset in offsets)
    assert first == pytest.approx(second, abs=1e-9)
    assert np.linalg.norm(first) == pytest.approx(np.pi / 2)

import math
import pickle
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from rpo_opt import InputError, Orbit
from rpo_opt.core.errors import optional
from rpo_opt.core.orbit import EARTH_MU
from rpo_opt.dynamics.gravity import coast, gravity
from rpo_opt.missions.cluster.forces import ForceModel, Push, fly

ORBIT = Orbit(semi_major_axis="6978 km", eccentricity=0.003, inclination="51.5 deg")
START = ORBIT.inertial_state_at(0.0)
PUSHES = [Push(110, 600, (0.01, -0.005, 0.002), 2e-5), Push(500, 900, (0, 0, 0), 4e-5)]


@pytest.fixture
def astro(monkeypatch):
    monkeypatch.setenv("BRAHE_NETWORK_MODE", "offline")
    pytest.importorskip("brahe")


@pytest.mark.parametrize(("size", "eccentricity"), [("6978 km", 0.003), ("26000 km", 0.72)])
def test_a_day_of_coast_matches_collocation(size, eccentricity):
    start = Orbit(semi_major_axis=size, eccentricity=eccentricity, inclination="63 deg").inertial_state_at(
        0.0
    )
    states, _ = fly(ForceModel(), [start], 6, 0.11, 2.2, [0, 86400])
    assert math.dist(states[-1, 0, :3], coast(start, 86400, j2=True).states(86400)[:3]) < 0.05


def test_drag_a_burn_and_an_overlapping_dump_match_scipy():
    def rates(time, state):
        active = [push for push in PUSHES if push.start < time < push.end]
        force = sum(np.array(push.force) for push in active)
        drag = 1e-11 * 0.11 * 2.2 / 2 * np.linalg.norm(state[3:6]) * state[3:6]
        pull = gravity(state[:3], j2=True) + (force - drag) / state[6]
        return [*state[3:6], *pull, -sum(push.flow for push in active)]

    expected = solve_ivp(rates, (100, 2000), [*START, 6], "DOP853", rtol=1e-13, atol=1e-12).y[:, -1]
    states, masses = fly(ForceModel(density=1e-11), [START], 6, 0.11, 2.2, [100, 600, 2000], [PUSHES])
    assert states[-1, 0, :3] == pytest.approx(expected[:3], abs=0.01)
    assert masses[:, 0] == pytest.approx([6, 6 - 490 * 2e-5 - 100 * 4e-5, 6 - 490 * 2e-5 - 400 * 4e-5])


@pytest.mark.usefixtures("astro")
def test_both_models_answer_alike_to_thrust():
    ends = [
        fly(forces, [START, START], 6, 0.11, 2.2, [100, 2000], [PUSHES, []])[0][-1, :, :3]
        for forces in (ForceModel(), pickle.loads(pickle.dumps(ForceModel("full"))))
    ]
    fast, full = (end[0] - end[1] for end in ends)
    assert math.dist(fast, full) < 0.1 < 1000 < math.hypot(*fast)
    assert 10 < math.dist(ends[0][1], ends[1][1]) < 500


@pytest.mark.usefixtures("astro")
def test_the_full_model_has_the_air_of_600_km():
    states, _ = fly(ForceModel("full"), [START, START], 6, 0.11, [0, 2.2], [0, 3 * ORBIT.period])
    lead = math.dist(*states[-1, :, :3])
    # Drag of acceleration f puts a body 3 f t² / 2 ahead.
    density = lead / (1.5 * (3 * ORBIT.period) ** 2) / (0.11 * 2.2 / 12 * EARTH_MU / ORBIT.size)
    assert 1e-14 < density < 3e-13


@pytest.mark.usefixtures("astro")
def test_the_full_model_can_be_flown_in_parts():
    whole, _ = fly(ForceModel("full"), [START], 6, 0.11, 2.2, [0, 3000, 6000])
    rest, _ = fly(ForceModel("full"), whole[1], 6, 0.11, 2.2, [3000, 6000])
    assert math.dist(whole[-1, 0, :3], rest[-1, 0, :3]) < 0.1


def test_an_unknown_model_is_refused():
    with pytest.raises(InputError, match='Did you mean "j2-drag"'):
        ForceModel("j2drag")


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "brahe", None)
    with pytest.raises(InputError, match=r'not installed. Run pip install "\.\[astro\]"'):
        optional("brahe", "astro", "the full force model")

import numpy as np
import pytest

from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Impulse
from rpo_opt.dynamics.targeting import two_impulse
from rpo_opt.missions.assembly import approach
from rpo_opt.verification.replay import fly

ORBIT = Orbit(semi_major_axis=9e6, eccentricity=0.2, true_anomaly="40 deg")
RANDOM = np.random.default_rng(0)
STATES = RANDOM.normal(size=(3, 6)) * [2000, 2000, 2000, 1, 1, 1]
SLOTS = RANDOM.normal(size=(4, 3)) * 30


def test_one_pulse_costs_what_a_two_impulse_transfer_does():
    costs = approach.delta_v_costs(ORBIT, np.array([0, 2500.0]), STATES, SLOTS)
    expected = [[two_impulse(ORBIT, s, [*slot, 0, 0, 0], 2500).delta_v for slot in SLOTS] for s in STATES]
    assert costs == pytest.approx(np.array(expected), abs=1e-9)


def test_the_integrated_glideslope_keeps_to_the_line_and_slows_with_the_range():
    times = np.linspace(0, 4000, 9)
    given = approach.impulses(ORBIT, times, STATES[:1], SLOTS[:1])[:, 0]
    impulses = [Impulse(time=time, delta_v=tuple(kick)) for time, kick in zip(times, given, strict=True)]
    states = fly(ORBIT, STATES[0], 4000, impulses).states(times)
    assert states[-1] == pytest.approx([*SLOTS[0], 0, 0, 0], abs=1e-5)
    offsets = states[:, :3] - SLOTS[0]
    ranges = np.linalg.norm(offsets, axis=1)
    assert offsets == pytest.approx(np.outer(ranges / ranges[0], offsets[0]), abs=1e-5)
    closed = -np.diff(ranges)
    assert closed[1:] / closed[:-1] == pytest.approx(0.1 ** (1 / 8))
    cost = approach.delta_v_costs(ORBIT, times, STATES, SLOTS)[0, 0]
    assert cost == pytest.approx(np.linalg.norm(given, axis=1).sum())

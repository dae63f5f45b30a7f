import subprocess
import sys

import numpy as np
import pytest

from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Burn, Impulse
from rpo_opt.dynamics import linear
from rpo_opt.dynamics.forces import TWO_BODY
from rpo_opt.dynamics.hcw import thrust_response, transition
from rpo_opt.dynamics.targeting import two_impulse
from rpo_opt.verification.propagator import Propagator
from rpo_opt.verification.replay import BATCH, fly

LEO = Orbit(semi_major_axis="6778.137 km")
GEO = Orbit(semi_major_axis="42164 km")
START = np.array([100, -2000, 300, 0.1, -0.2, 0.05])


def closed_form(rate, times, impulses, burns):
    states = transition(rate, times) @ START
    for impulse in impulses:
        kick = transition(rate, times - impulse.time)[..., 3:] @ impulse.delta_v
        states += kick * (times >= impulse.time)[:, None]
    for burn in burns:
        reached = thrust_response(rate, np.clip(times, burn.start, burn.end) - burn.start) @ burn.acceleration
        states += np.einsum("tij,tj->ti", transition(rate, np.maximum(times - burn.end, 0)), reached)
    return states


@pytest.mark.parametrize("orbit", [LEO, GEO], ids=["leo", "geo"])
@pytest.mark.parametrize("duration", [10, 7200, 200_000])
def test_overlapping_burns_and_impulses_match_the_closed_form(orbit, duration):
    random = np.random.default_rng(duration)
    impulses = [Impulse(time=t, delta_v=random.normal(size=3)) for t in random.uniform(0, duration, 4)]
    burns = [
        Burn(start=start, end=end, acceleration=random.normal(size=3) / duration)
        for start, end in np.sort(random.uniform(0, duration, (8, 2)))
    ]
    times = np.linspace(0, duration, 1001)
    expected = closed_form(orbit.rate, times, impulses, burns)
    error = np.abs(fly(orbit, START, duration, impulses, burns).states(times) - expected)
    assert (error.max(axis=0) < 1e-10 * np.abs(expected).max(axis=0)).all()


def test_a_flight_of_several_batches_matches_the_closed_form():
    path = fly(LEO, START, 200_000)
    assert len(path.breakpoints) > 2 * BATCH
    assert path.states(200_000) == pytest.approx(transition(LEO.rate, 200_000) @ START, abs=1e-5)


def test_impulses_at_both_ends_are_flown_and_those_at_one_time_all_count():
    impulses = [Impulse(time=time, delta_v=(0, 0, 1)) for time in (0, 0, LEO.period)]
    path = fly(LEO, np.zeros(6), LEO.period, impulses)
    assert path.states([0, LEO.period])[:, 5] == pytest.approx([2, 3])


def test_thrust_is_the_sum_of_the_burns_under_way():
    burns = [Burn(start=10, end=30, acceleration=(1, 0, 0)), Burn(start=20, end=40, acceleration=(1, 2, 0))]
    path = fly(GEO, START, 50, burns=burns)
    assert path.breakpoints.tolist() == [0, 10, 20, 30, 40, 50]
    assert path.accelerations[:, :2].tolist() == [[0, 0], [1, 0], [2, 2], [1, 2], [0, 0], [0, 0]]


def test_the_replay_does_not_load_the_optimisers_matrices():
    code = "import sys, rpo_opt.missions.tour.verify; sys.exit('rpo_opt.dynamics.hcw' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("e", [0.0052, 0.3, 0.8, 0.99])
def test_elliptic_flights_match_yamanaka_ankersen(e):
    orbit = Orbit(semi_major_axis=7e6 / (1 - e), eccentricity=e, true_anomaly="135 deg")
    duration = 2.2 * orbit.period
    burn = Burn(start=0, end=duration, acceleration=np.array([1, -2, 3]) / duration)
    path = fly(orbit, START, duration, burns=[burn])
    times = path.breakpoints + 0.3 * path.durations
    expected = linear.transition(orbit, 0, times) @ START
    expected += linear.thrust_response(orbit, 0, times) @ burn.acceleration
    error = np.abs(path.states(times) - expected).max(axis=0) / np.abs(expected).max(axis=0)
    assert error.max() < (1e-6 if e > 0.9 else 1e-10)


@pytest.mark.parametrize("time", [0, 30, 50])
def test_the_state_between_two_impulses_can_be_seen(time):
    impulses = [Impulse(time=time, delta_v=kick) for kick in [(1, 0, 0), (0, 2, 0)]]
    path = fly(LEO, np.zeros(6), 50, impulses)
    expected = np.array([[0, 0, 0], [1, 0, 0], [1, 2, 0]])
    assert path.instant_states(time)[:, 3:] == pytest.approx(expected)
    assert path.instant_states(time - 1e-9, 1e-6)[:, 3:] == pytest.approx(expected, abs=1e-9)


def test_two_impulse_targeting_arrives_on_an_elliptic_orbit():
    orbit = Orbit(semi_major_axis="26600 km", eccentricity=0.74, true_anomaly="-100 deg")
    end = [0, -100, 10, 0, 0, 0]
    transfer = two_impulse(orbit, fly(orbit, START, 500).states(500), end, 9000, start_time=500)
    impulses = [Impulse(time=500, delta_v=transfer.departure), Impulse(time=9500, delta_v=transfer.arrival)]
    assert fly(orbit, START, 9500, impulses).states(9500) == pytest.approx(end, abs=1e-6)


@pytest.mark.parametrize("forces", [None, TWO_BODY])
def test_bodies_flown_together_move_as_they_do_alone(forces):
    propagator = Propagator(Orbit(semi_major_axis=9e6, eccentricity=0.2), 9000, forces)
    starts = np.random.default_rng(0).normal(0, [1e3] * 3 + [1] * 3, (3, 6))
    times = np.linspace(0, 9000, 7)
    for start, path in zip(starts, propagator.fly(starts).bodies, strict=True):
        assert path.states(times) == pytest.approx(propagator.fly(start).states(times), abs=1e-5)

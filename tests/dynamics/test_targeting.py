import numpy as np
import pytest

from rpo_opt.core.errors import InputError
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Impulse
from rpo_opt.dynamics.hcw import transition
from rpo_opt.dynamics.targeting import UnreachableError, two_impulse
from rpo_opt.verification.replay import fly

LEO = Orbit(semi_major_axis="6778.137 km")
FAR, NEAR = [0, -200, 0, 0, 0, 0], [0, -100, 0, 0, 0, 0]
# The first singular angle that is no multiple of π, from Plantenga (2023), Table 3.1.
ODD_SINGULAR_ANGLE = 8.838742844


def flown(start, transfer, time):
    impulses = [Impulse(time=0, delta_v=transfer.departure), Impulse(time=time, delta_v=transfer.arrival)]
    return fly(LEO, start, time, impulses).states(time)


def test_orekit_two_impulse_transfer():
    transfer = two_impulse(0.00115697, [20000, 20000, 20000, -20, 20, -5], np.zeros(6), 28800)
    assert transfer.departure == pytest.approx([29.357511488, -66.751151059, 13.029719714], abs=1e-8)
    assert transfer.arrival == pytest.approx([25.820815904, 0.472351059, 24.493024130], abs=1e-8)


@pytest.mark.parametrize("period", [LEO.period, 5553.624], ids=["exact", "rounded"])
@pytest.mark.parametrize(("orbits", "delta_v"), [(0.5, 0.056568), (1, 0.012004)])
def test_singular_flight_times_that_still_have_a_transfer(period, orbits, delta_v):
    transfer = two_impulse(LEO.rate, FAR, NEAR, orbits * period)
    assert transfer.delta_v == pytest.approx(delta_v, abs=1e-6)
    assert flown(FAR, transfer, orbits * period) == pytest.approx(NEAR, abs=1e-3)


@pytest.mark.parametrize("period", [LEO.period, 5553.624], ids=["exact", "rounded"])
def test_cross_track_is_out_of_reach_in_half_a_period(period):
    with pytest.raises(UnreachableError, match=r"0\.5 orbits.*\(0, 0, 10\) m"):
        two_impulse(LEO.rate, FAR, [0, -100, 10, 0, 0, 0], period / 2)


@pytest.mark.parametrize("angle", [2 * np.pi, ODD_SINGULAR_ANGLE])
def test_radial_offsets_are_out_of_reach_at_in_plane_singular_times(angle):
    with pytest.raises(UnreachableError):
        two_impulse(LEO.rate, FAR, [10, -100, 0, 0, 0, 0], angle / LEO.rate)


@pytest.mark.parametrize("angle", [np.pi, 2 * np.pi, ODD_SINGULAR_ANGLE])
@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_of_a_singular_family_is_returned(angle, seed):
    random, time = np.random.default_rng(seed), angle / LEO.rate
    coast = transition(LEO.rate, time)
    start, kick, stop = random.normal(0, np.repeat([100, 0.1], 3)), *random.normal(0, 0.1, (2, 3))
    end = coast @ start + coast[:, 3:] @ kick + [0, 0, 0, *stop]
    transfer = two_impulse(LEO.rate, start, end, time)
    assert flown(start, transfer, time) == pytest.approx(end, abs=1e-5)

    _, gains, directions = np.linalg.svd(coast[:3, 3:])
    free = directions[gains < 1e-3]
    shifts = random.uniform(-0.5, 0.5, (20_000, len(free))) @ free
    costs = np.linalg.norm(kick + shifts, axis=1) + np.linalg.norm(stop - shifts @ coast[3:, 3:].T, axis=1)
    assert transfer.delta_v <= costs.min() + 1e-9


def test_staying_put_for_a_period_is_free():
    assert two_impulse(LEO.rate, FAR, FAR, LEO.period).delta_v == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_random_transfers_arrive_when_integrated(seed):
    random = np.random.default_rng(seed)
    start, end = random.normal(0, np.repeat([1000, 1], 3), (2, 6))
    time = 10 ** random.uniform(0, 4.5)
    assert flown(start, two_impulse(LEO.rate, start, end, time), time) == pytest.approx(end, abs=1e-6)


@pytest.mark.parametrize("time", [0, -60, np.nan, np.inf])
def test_the_flight_time_must_be_positive(time):
    with pytest.raises(InputError, match="flight time must be positive"):
        two_impulse(LEO.rate, FAR, NEAR, time)

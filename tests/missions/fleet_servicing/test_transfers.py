import math

import numpy as np
import pytest

import rpo_opt as rpo
from rpo_opt.core.plan import Burn, Impulse
from rpo_opt.dynamics import hcw
from rpo_opt.dynamics.targeting import UnreachableError, two_impulse
from rpo_opt.missions.fleet_servicing.beam.steps import CoastToRest, stay_apart
from rpo_opt.missions.fleet_servicing.transfers import (
    free_transfer,
    holding_delta_v,
    propellant,
    singular_times,
)
from rpo_opt.verification.replay import fly

RATE = 7.2e-5
ORBIT = rpo.Orbit(mean_motion=RATE)
START = (40, 0, 2, 0, -0.00576, 0.000108)
FAR, NEAR = (12, 13, 0.5, 0, 0, 0), (0, 8, 1.5, 0, 0, 0)


@pytest.mark.parametrize(
    ("zones", "delta_v", "time"),
    [([], 5.692e-3, 40193), ([rpo.Ellipsoid(semi_axes=(10, 10, 20))], 5.867e-3, 41573)],
)
def test_free_flight_time_matches_plantenga(zones, delta_v, time):
    transfer = free_transfer(RATE, START, FAR, max_time=math.pi / RATE, keep_out=zones)
    assert transfer.delta_v == pytest.approx(delta_v, abs=1e-6)
    assert transfer.time == pytest.approx(time, abs=1)


@pytest.mark.parametrize(
    ("first", "second", "weight", "delta_v", "done"),
    [(NEAR, FAR, 0, 6.982e-3, 73186), (FAR, NEAR, 1.5e-6, 19.443e-3, 11590)],
)
def test_two_sites_match_plantenga(first, second, weight, delta_v, done):
    legs = [
        free_transfer(RATE, *ends, max_time=math.pi / RATE, time_weight=weight)
        for ends in ((START, first), (first, second))
    ]
    assert sum(leg.delta_v for leg in legs) == pytest.approx(delta_v, abs=1e-6)
    assert sum(leg.time + 600 for leg in legs) == pytest.approx(done, abs=1)


def test_singular_times_match_plantenga_table_3_1():
    others = [8.838742844, 15.364261291, 21.747123606, 28.085001797]
    expected = sorted(others + [half * math.pi for half in range(1, 11)])
    assert np.multiply(singular_times(RATE, 5 * ORBIT.period), RATE) == pytest.approx(expected, abs=1e-9)


def test_singular_flight_times_give_transfers_or_are_unreachable():
    leo = rpo.Orbit(semi_major_axis="6778.137 km")
    start, end = (0, -200, 0, 0, 0, 0), (0, -100, 0, 0, 0, 0)
    for time, delta_v in zip(singular_times(leo.rate, leo.period), (0.056568, 0.012004), strict=True):
        assert two_impulse(leo, start, end, time).delta_v == pytest.approx(delta_v, abs=1e-6)
        assert 0.9 * delta_v < free_transfer(leo.rate, start, end, max_time=time).delta_v < delta_v + 1e-6
    aside = (0, -100, 10, 0, 0, 0)
    with pytest.raises(UnreachableError):
        two_impulse(leo, start, aside, leo.period / 2)
    assert free_transfer(leo.rate, start, aside, max_time=leo.period / 2).time < leo.period / 2


@pytest.mark.parametrize("seed", range(4))
def test_free_transfer_arrives_keeps_out_and_beats_a_scan(seed):
    random = np.random.default_rng(seed)
    zone = [rpo.Ellipsoid(semi_axes=(30, 45, 20)), rpo.Box(half_widths=(25, 30, 15))][seed % 2]
    way = random.normal(size=3)
    way *= 50 / np.linalg.norm(way)
    start, end = np.append(way, random.normal(size=3) * 1e-3), np.append(-1.1 * way, np.zeros(3))
    weight, longest = seed * 1e-7, 2 * ORBIT.period
    transfer = free_transfer(RATE, start, end, max_time=longest, time_weight=weight, keep_out=[zone])
    kicks = [
        Impulse(time=0, delta_v=transfer.departure),
        Impulse(time=transfer.time, delta_v=transfer.arrival),
    ]
    path = fly(ORBIT, start, transfer.time, kicks)
    assert path.states(transfer.time) == pytest.approx(end, abs=1e-6)
    assert zone.clearance(path.positions(np.linspace(0, transfer.time, 5000))).min() > -1e-6
    for time in random.uniform(0, longest, 60):
        other = two_impulse(RATE, start, end, time)
        if other.delta_v + weight * time < transfer.delta_v + weight * transfer.time - 1e-9:
            states = hcw.transition(RATE, np.linspace(0, time, 3000)) @ (
                start + np.r_[0, 0, 0, other.departure]
            )
            assert zone.clearance(states[:, :3]).min() < 0


def test_no_transfer_ends_inside_a_zone():
    assert free_transfer(RATE, START, NEAR, keep_out=[rpo.Sphere(radius=10)]) is None


@pytest.mark.parametrize(
    "change", [{"rate": 0}, {"max_time": -1}, {"max_time": math.inf}, {"time_weight": -1}, {"end": (1, 2, 3)}]
)
def test_bad_arguments_are_refused(change):
    with pytest.raises(rpo.InputError):
        free_transfer(**{"rate": RATE, "start": START, "end": FAR} | change)


def test_a_hold_stays_put_at_the_cost_of_plantenga_eq_3_38():
    burn = Burn(start=0, end=5e4, acceleration=hcw.holding_acceleration(RATE, (-30, 7, 20)))
    end = fly(ORBIT, (-30, 7, 20, 0, 0, 0), 5e4, burns=[burn]).states(5e4)
    assert end == pytest.approx((-30, 7, 20, 0, 0, 0), abs=1e-7)
    assert holding_delta_v(RATE, (-30, 7, 20), 5e4) == pytest.approx(RATE**2 * 5e4 * 110)
    assert propellant(200, 200, 200 * 9.80665 * math.log(200 / 180)) == pytest.approx(20)


def test_coasts_match_integration():
    times = np.linspace(0, 2e5, 30)
    assert hcw.coast(RATE, np.array(START), times) == pytest.approx(
        fly(ORBIT, START, 2e5).states(times), abs=1e-7
    )


def test_a_fast_pass_between_samples_is_seen():
    still = CoastToRest(RATE, 0, np.zeros(6), 0)
    passing = CoastToRest(RATE, 0, np.array([0, 2, -1030, 0, 0, 10.0]), 200)
    assert stay_apart(still, passing, 0, 500, 1.99)
    assert not stay_apart(still, passing, 0, 500, 2.01)

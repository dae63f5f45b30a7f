"""The distance bounds and the drift against propagation."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import rpo_opt as rpo
from rpo_opt.dynamics.gravity import coast
from rpo_opt.missions.cluster import bounds
from rpo_opt.missions.cluster.mission import Module
from rpo_opt.missions.cluster.replay import elements, shifted


def orbit(eccentricity=0.003, inclination=0.9, anomaly=0.0, perigee=0.0):
    angles = {"inclination": inclination, "true_anomaly": anomaly, "arg_perigee": perigee}
    return rpo.Orbit(
        semi_major_axis=6.95e6 / (1 - eccentricity),
        eccentricity=eccentricity,
        **{key: f"{angle} rad" for key, angle in angles.items()},
    )


def module(time_shift=0.0, raan_shift=0.0, anomaly=0.0):
    keys = {
        "name": f"at {anomaly}",
        "orbit": orbit(anomaly=anomaly),
        "mass": 6,
        "thrust": 1,
        "isp": 70,
        "area": 0,
    }
    return Module(**keys, time_shift=time_shift, raan_shift=f"{raan_shift} rad")


def pair(**keys):
    return rpo.Cluster(duration=1000, vehicles=[module(), module(1, anomaly=5e-4)], **keys)


@pytest.mark.parametrize("seed", range(6))
def test_shifted_copies_keep_within_the_bounds(seed):
    random = np.random.default_rng(seed)
    start = orbit(random.choice([0, 0.003, 0.1]), *random.uniform(0, math.pi, 3)).inertial_state_at(0)
    path, times = coast(start, 40_001, j2=True), np.linspace(0, 40_000, 4001)
    modules = [module(random.uniform(0, 0.3), random.uniform(-2e-3, 2e-3)) for _ in range(2)]
    one, other = (
        Rotation.from_euler("z", each.raan_shift).apply(path.states(times + each.time_shift)[:, :3])
        for each in modules
    )
    apart = np.linalg.norm(one - other, axis=1)
    least, most = bounds.distance_bounds(bounds.envelope(start), *modules)
    assert least <= apart.min() <= apart.max() <= most


@pytest.mark.parametrize(("eccentricity", "inclination"), [(0, 0.9), (0.003, 1.7), (0.1, 0.3)])
def test_the_envelope_is_tight_while_the_perigee_turns(eccentricity, inclination):
    start = orbit(eccentricity, inclination, 1, 2).inertial_state_at(0)
    flown = bounds.coasted(pair(), np.array([[*start, 6]] * 2), np.arange(0, 80 * 86400, 200.0))[:, 0]
    axial, speed = np.hypot(flown[:, 0], flown[:, 1]), np.linalg.norm(flown[:, 3:], axis=1).max()
    extremes = bounds.envelope(start)
    assert speed <= extremes.speed <= 1.003 * speed
    assert 0.997 * axial.min() <= extremes.inner <= axial.min()
    assert axial.max() <= extremes.outer <= 1.003 * axial.max()


@pytest.mark.parametrize(("eccentricity", "always"), [(0, True), (0.3, True), (0.57, True), (0.59, False)])
def test_the_shifted_orbit_is_larger_unless_very_eccentric(eccentricity, always):
    states = [orbit(eccentricity, anomaly=f).inertial_state_at(0) for f in np.linspace(0, math.pi, 100)]
    exact = np.array([elements(shifted(state, 0.5, 0.01))[0] - elements(state)[0] for state in states])
    assert [bounds.size_excess(state, 0.5) for state in states] == pytest.approx(exact, rel=2e-3, abs=5e-3)
    assert (exact > 0).all() == always


# The first two have the time shifts of the paper's Fig. 5.
# In the last, J2 reverses the direction that the theorem gives.
@pytest.mark.parametrize(
    ("time_shift", "degrees", "anomaly", "j2", "parting"),
    [
        (1, -0.05, 0, False, False),
        (0.1, -0.05, 0, False, True),
        (0.1, -0.05, 0.8, True, True),
        (0.1, -0.05, 2.4, True, False),
    ],
)
def test_the_drift_matches_propagation(time_shift, degrees, anomaly, j2, parting):
    payload, follower = orbit(anomaly=anomaly), module(time_shift, math.radians(degrees))
    start, times = payload.inertial_state_at(0), np.linspace(0, 20 * payload.period, 2001)
    one, other = (
        coast(state, times[-1], j2).states(times)
        for state in (start, shifted(start, time_shift, follower.raan_shift))
    )
    ahead = ((other - one)[:, :3] * one[:, 3:]).sum(axis=1) / np.linalg.norm(one[:, 3:], axis=1)
    measured = (abs(ahead[1000:2000].mean()) - abs(ahead[:1000].mean())) / times[1000]
    assert (measured > 0) == parting
    assert bounds.drift(start, module(), follower, j2) == pytest.approx(measured, rel=0.03)
    assert bounds.drift(start, follower, module(), j2) == pytest.approx(measured, rel=0.03)


@pytest.mark.parametrize(
    ("time_shift", "key", "limit"), [(3, "min_distance", 3000), (-3, "max_distance", 26e3)]
)
def test_the_coast_ends_where_propagation_breaks_a_limit(time_shift, key, limit):
    start = orbit().inertial_state_at(0)
    states = np.array([[*start, 6], [*shifted(start, time_shift, 0), 6]])
    times = np.arange(0, 2.5e5, 5.0)
    one, other = (coast(state[:6], times[-1], j2=True).states(times)[:, :3] for state in states)
    apart = np.linalg.norm(one - other, axis=1)
    broken = times[(apart < limit if key == "min_distance" else apart > limit).argmax()]
    assert broken > 0
    assert bounds.coast_time(pair(**{key: limit}), states, 2.5e5) == pytest.approx(broken - 20, abs=25)
    assert bounds.coast_time(pair(**{key: limit}), states, broken - 100) == broken - 100

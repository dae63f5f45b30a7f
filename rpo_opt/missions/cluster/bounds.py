"""What follows a manoeuvre: bounds on the distances, the direction of drift, and the length of the coast.

Equations and the theorem are those of the SAMSON cluster-flight paper.
"""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_J2, EARTH_MU, EARTH_RADIUS
from rpo_opt.dynamics.gravity import coast, gravity
from rpo_opt.missions.cluster.mission import Cluster, Module
from rpo_opt.missions.cluster.replay import elements

# Between samples this many seconds apart, a chord is within about 0.04% of the distance in a low orbit.
SAMPLING = 30.0
LONGEST_BATCH = 2**15


class OrbitExtremes(NamedTuple):
    """The payload's greatest speed, and its least and greatest distance from the polar axis."""

    speed: float
    inner: float
    outer: float


def envelope(payload: Floats) -> OrbitExtremes:
    """The extremes of a coast under J2 from this inertial state, wherever the perigee turns."""
    size, shape, _ = elements(payload)
    period = math.tau * math.sqrt(size**3 / EARTH_MU)
    states = coast(payload[:6], period, j2=True).states(np.linspace(0, period, 721))
    radii = np.linalg.norm(states[:, :3], axis=1)
    # As the perigee turns, J2 moves the extreme radii by less than this.
    margin = EARTH_J2 * EARTH_RADIUS**2 / (size * (1 - shape) ** 2)
    lowest = radii.min() - margin
    energy = payload[3:6] @ payload[3:6] / 2 + _potential(payload[:3])
    speed = math.sqrt(2 * (energy - _potential(np.array([lowest, 0, 0]))))
    # J2 conserves the polar angular momentum, which is at most the speed times the distance from the axis.
    momentum = abs(payload[0] * payload[4] - payload[1] * payload[3])
    return OrbitExtremes(speed, float(momentum / speed), float(radii.max() + margin))


def _potential(position: Floats) -> float:
    radius = math.hypot(*position)
    bulge = EARTH_J2 * (EARTH_RADIUS / radius) ** 2 * (1 - 3 * (position[2] / radius) ** 2) / 2
    return float(-EARTH_MU / radius * (1 + bulge))


def distance_bounds(extremes: OrbitExtremes, one: Module, other: Module) -> tuple[float, float]:
    """The least and greatest distance between exact shifted copies of one path (Eqs. 6 and 9).

    2 η_min sin(|ΔΩ|/2) − V_max |Δt| ≤ d ≤ V_max |Δt| + 2 η_max sin(|ΔΩ|/2)
    """
    chord = 2 * abs(math.sin((other.raan_shift - one.raan_shift) / 2))
    lag = extremes.speed * abs(other.time_shift - one.time_shift)
    return max(extremes.inner * chord - lag, 0.0), extremes.outer * chord + lag


def size_excess(payload: Floats, time_shift: float, j2: bool = False) -> float:
    """How far a shifted module's semi-major axis exceeds the payload's, to second order in the shift.

    Without `j2` it is a² Δt² v² (1 − 3 cos²ς) / r³, with ς the angle from position to velocity, and so is
    positive at any eccentricity below 1/√3. Theorem 1 says 0.68, since Eq. 51 drops terms of the same order.
    With `j2` the mean axes are compared: the shift omits the work of J2, of first order and either sign.
    """
    position, velocity = payload[:3], payload[3:6]
    size, radius = elements(payload)[0], math.hypot(*position)
    curving = velocity @ velocity - 3 * (position @ velocity / radius) ** 2
    work = (gravity(position, j2) - gravity(position)) @ velocity * time_shift
    return float(size**2 * (time_shift**2 * curving / radius**3 - 2 * work / EARTH_MU))


def drift(payload: Floats, one: Module, other: Module, j2: bool = False) -> float:
    """The mean rate in m/s at which two modules part along the track; negative if they close (Eq. 64)."""
    size, _, tilt = elements(payload)
    rate = math.sqrt(EARTH_MU / size**3)
    lead = rate * (other.time_shift - one.time_shift) + math.cos(tilt) * (other.raan_shift - one.raan_shift)
    excess = size_excess(payload, other.time_shift, j2) - size_excess(payload, one.time_shift, j2)
    gain = -1.5 * rate * excess
    return gain if lead > 0 else -gain if lead < 0 else abs(gain)


def coasted(mission: Cluster, states: Floats, times: Floats) -> Floats:
    """The states (times, modules, 6) under the design model, from states and masses (modules, 7)."""
    from rpo_opt.missions.cluster.forces import ForceModel, fly

    areas, coefficients = np.array([(each.area, each.drag_coefficient) for each in mission.vehicles]).T
    return fly(ForceModel(density=mission.density), states[:, :6], states[:, 6], areas, coefficients, times)[
        0
    ]


def coast_time(mission: Cluster, states: Floats, longest: float) -> float:
    """For how many seconds, up to `longest`, modules that coast from these states keep their distances."""
    least, most = mission.min_distance or 0.0, mission.max_distance or math.inf
    now, count, states = 0.0, 256, states.copy()
    while now < longest:
        times = np.unique(np.minimum(now + SAMPLING * np.arange(count + 1), longest))
        flown = coasted(mission, states, times)
        kept = np.isfinite(flown[1:]).all(axis=(1, 2))
        for one, other in zip(*np.triu_indices(len(states), 1), strict=True):
            offsets = flown[:, one, :3] - flown[:, other, :3]
            kept &= (_chord_distances(offsets) >= least) & (np.linalg.norm(offsets[1:], axis=1) <= most)
        if not kept.all():
            return float(times[kept.argmin()])
        now, count, states[:, :6] = float(times[-1]), min(4 * count, LONGEST_BATCH), flown[-1]
    return longest


def _chord_distances(points: Floats) -> Floats:
    """How near each chord between successive points comes to the origin."""
    starts, steps = points[:-1], np.diff(points, axis=0)
    shares = -(starts * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-30)
    return np.asarray(np.linalg.norm(starts + shares.clip(0, 1)[:, None] * steps, axis=1))

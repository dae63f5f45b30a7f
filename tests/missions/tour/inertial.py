"""Fly a tour's plan in inertial axes with SciPy. Only the Sun's position comes from the package."""

from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from rpo_opt.dynamics.sun import sun_position

MU, RADIUS, J2, SPIN, AU, SUN = (
    3.986004418e14,
    6378137.0,
    1.08262668e-3,
    7.292115146707e-5,
    149597870700,
    6.957e8,
)
norm = np.linalg.norm


def cross(a, b):
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def axes(state):
    radial, normal = state[:3] / norm(state[:3]), cross(state[:3], state[3:])
    normal /= norm(normal)
    return np.array([radial, cross(normal, radial), normal])


def lit(position, sun):
    """Montenbruck and Gill's shadow function."""
    a, b = np.arcsin(SUN / norm(sun - position)), np.arcsin(RADIUS / norm(position))
    c = np.arccos(-position @ (sun - position) / norm(position) / norm(sun - position))
    if not b - a < c < a + b:
        return float(c > b)
    x = (c * c + a * a - b * b) / (2 * c)
    area = a * a * np.arccos(x / a) + b * b * np.arccos((c - x) / b) - c * np.sqrt(a * a - x * x)
    return 1 - area / (np.pi * a * a)


class Sky:
    def __init__(self, mission):
        self.mission, self.truth = mission, mission.truth
        self.first = mission.orbit.inertial_state_at(0)
        self.sun = mission.sun and AU * np.array(mission.sun) @ axes(self.first) / norm(mission.sun)

    def pull(self, time, state, body):
        position, r = state[:3], norm(state[:3])
        pull = -MU * position / r**3
        if self.truth.j2:
            pull = pull * (1 + 1.5 * J2 * (RADIUS / r) ** 2 * (np.array([1, 1, 3]) - 5 * (state[2] / r) ** 2))
        if body is None or not body.area:
            return pull
        wind = state[3:] - cross((0, 0, SPIN), position)
        pull -= self.truth.density * body.drag_coefficient * body.area / body.mass / 2 * norm(wind) * wind
        if self.truth.solar_pressure:
            sun = sun_position(self.mission.epoch, time) if self.sun is None else self.sun
            away = (position - sun) * AU**2 / norm(position - sun) ** 3
            pull += 4.56e-6 * body.reflectivity * body.area / body.mass * lit(position, sun) * away
        return pull

    def turning(self, time, origin):
        frame, r, h = axes(origin), norm(origin[:3]), norm(cross(origin[:3], origin[3:]))
        roll = r / h * self.pull(time, origin, self.mission.origin) @ frame[2]
        return frame, np.array([roll, 0, h / r**2])

    def positions(self, body, times, part=None):
        """The body's RTN positions at the times, from one integration of its own and the origin's orbits."""
        impulses, burns = (part.impulses, part.burns) if part else ((), ())
        frame, spin = self.turning(0, self.first)
        offset = np.append(body.position @ frame, (body.velocity + cross(spin, body.position)) @ frame)
        both, found = np.append(self.first, self.first + offset), {}

        def rates(time, y, thrust):
            own = self.pull(time, y[6:], body) + (thrust @ axes(y[:6]) if thrust.any() else 0)
            return np.concatenate([y[3:6], self.pull(time, y[:6], self.mission.origin), y[9:], own])

        edges = {0, *times, *(each.time for each in impulses), *(t for b in burns for t in (b.start, b.end))}
        longest = 60 if self.truth.solar_pressure else np.inf
        for start, end in pairwise(sorted(edges)):
            for impulse in impulses:
                if impulse.time == start:
                    both[9:] += impulse.delta_v @ axes(both[:6])
            thrust = sum((np.array(b.acceleration) for b in burns if b.start <= start < b.end), np.zeros(3))
            options = {"rtol": 3e-14, "atol": 1e-10, "max_step": longest, "first_step": min(end - start, 60)}
            both = solve_ivp(rates, (start, end), both, "DOP853", args=(thrust,), **options).y[:, -1]
            found[end] = axes(both[:6]) @ (both[6:9] - both[:3])
        return np.array([found[time] for time in times]).reshape(-1, 3)


def worst_miss(plan):
    """The widest miss, in metres, at the start, middle or end of any visit, or at an end state."""
    mission, sky, misses = plan.mission, Sky(plan.mission), [0.0]
    targets = {target.name: target for target in mission.targets}
    for vehicle, part in zip(mission.vehicles, plan.vehicles, strict=True):
        times, wanted = [], []
        for visit in part.visits:
            target, during = targets[visit.target], np.linspace(visit.start, visit.end, 3).tolist()
            places = sky.positions(target, during) if target.motion == "drifting" else [target.position] * 3
            times += during
            wanted += list(np.add(places, target.offset))
        if vehicle.end_state:
            times.append(mission.duration)
            wanted.append(vehicle.end_state[:3])
        misses += list(norm(sky.positions(vehicle, times, part) - np.reshape(wanted, (-1, 3)), axis=1))
    return max(misses)

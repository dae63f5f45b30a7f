"""Fly an OPM with nothing from rpo_opt: brahe reads it, and SciPy integrates it."""

import re

import numpy as np
from brahe.ccsds import OPM
from scipy.integrate import solve_ivp

MU, RADIUS, J2 = 3.986004418e14, 6378137.0, 1.08262668e-3


def pull(position, j2):
    r = np.linalg.norm(position)
    bulge = 1.5 * J2 * MU * RADIUS**2 / r**5 * (5 * (position[2] / r) ** 2 - np.array([1, 1, 3]))
    return position * (j2 * bulge - MU / r**3)


def arc(state, duration, j2, push=lambda time, state: 0):
    def rates(time, state):
        return np.concatenate([state[3:], pull(state[:3], j2) + push(time, state)])

    if duration < 1e-8:
        return np.array(state)
    return solve_ivp(rates, (0, duration), state, "DOP853", rtol=3e-14, atol=1e-10).y[:, -1]


def axes(chief):
    normal = np.cross(chief[:3], chief[3:])
    rows = np.array([chief[:3], np.cross(normal, chief[:3]), normal])
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def from_rtn(chief, relative, j2):
    turn, r = axes(chief), np.linalg.norm(chief[:3])
    h = np.linalg.norm(np.cross(chief[:3], chief[3:]))
    spin = [r / h * pull(chief[:3], j2) @ turn[2], 0, h / r**2]
    return chief + np.concatenate([relative[:3] @ turn, (relative[3:] + np.cross(spin, relative[:3])) @ turn])


class Opm:
    """The file alone gives the state, the manoeuvres and, in its comments, the forces."""

    def __init__(self, path):
        self.text, self.file = path.read_text("ascii"), OPM.from_file(str(path))
        self.j2, self.by_thrust = "and J2" in self.text, "constant thrust" in self.text
        air = re.search(r"still air of (\S+)", self.text)
        self.drag = float(air[1]) * self.file.drag_area * self.file.drag_coeff / 2 if air else 0
        self.manoeuvres = list(self.file.maneuvers)
        assert all(each.ref_frame == self.file.ref_frame == "GCRF" for each in self.manoeuvres)

    def state(self, time):
        state, now, mass = np.array(self.file.state), 0.0, self.file.mass or 1.0
        for each in self.manoeuvres:
            start, dv = each.epoch_ignition - self.file.epoch, np.array(each.dv)
            if start > time + 1e-8:
                break
            assert start > now - 1e-8
            state = arc(state, start - now, self.j2, self._push(mass))
            now = min(time, start + each.duration)
            if each.duration:
                flow = each.delta_mass / each.duration
                state = arc(state, now - start, self.j2, self._push(mass, flow, dv / each.duration, each))
            else:
                state[3:] += dv
            mass += each.delta_mass
        return arc(state, time - now, self.j2, self._push(mass))

    def _push(self, mass, flow=0, mean=0, each=None):
        if each and self.by_thrust:
            thrust = mean * each.delta_mass / np.log1p(each.delta_mass / mass)
            mean = 0
        else:
            thrust = 0
        return lambda t, x: mean + (thrust - self.drag * np.linalg.norm(x[3:]) * x[3:]) / (mass + flow * t)


def tour_misses(plan, path):
    """The miss at each visit and end state of a tour's one vehicle, in the order of `plan.truth`."""
    opm, mission, found = Opm(path), plan.mission, []
    first = mission.orbit.inertial_state_at(0.0)

    def miss(time, start, offset):
        body = arc(from_rtn(first, np.array(start), opm.j2), time, opm.j2)
        wanted = body[:3] + np.array(offset) @ axes(arc(first, time, opm.j2))
        return np.linalg.norm(opm.state(time)[:3] - wanted)

    for visit in sorted(plan.vehicles[0].visits, key=lambda visit: visit.start):
        target = next(each for each in mission.targets if each.name == visit.target)
        fixed = (np.zeros(6), np.add(target.position, target.offset))
        where = fixed if target.motion == "fixed" else (target.state, target.offset)
        found.append(max(miss(time, *where) for time in np.unique(np.linspace(visit.start, visit.end, 3))))
    if end := mission.vehicles[0].end_state:
        found.append(miss(mission.duration, np.zeros(6), end[:3]))
    return np.array(found)

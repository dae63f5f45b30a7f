"""The design model with its sensitivities: two-body gravity, J2, drag at one density, thrust and mass flow.

A state here has seven parts: position, velocity and mass (Mazal, Mingotti and Gurfil, 2014, Eq. 15).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.orbit import EARTH_J2, EARTH_MU, EARTH_RADIUS
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.solvers.compiled import compiled

# Radians of orbit in one Runge-Kutta step, and at most between two nodes of a flight.
STEP = 0.005
NODE_SPACING = 0.1
_BULGE = 1.5 * EARTH_J2 * EARTH_RADIUS**2


@dataclass(frozen=True, eq=False)
class Flight:
    """All modules' paths, at common times between which force and flow are constant."""

    times: Floats
    # (modules, times, 7)
    states: Floats
    # (modules, times, 7, 7): the derivative of each state by the first.
    transitions: Floats
    # (modules, spans, 7, 4): the derivative of the state after each span by its force and its flow.
    responses: Floats

    @cached_property
    def inverses(self) -> Floats:
        """The change of first state that is worth a unit change of state at each time."""
        return np.asarray(np.linalg.inv(self.transitions), dtype=float)

    @cached_property
    def inputs(self) -> Floats:
        """The change of first state that is worth a unit of force or flow through each span."""
        return self.inverses[:, 1:] @ self.responses


def peak_rate(problem: Problem) -> float:
    """About the fastest that any module turns about the Earth, in rad/s."""
    position, velocity = problem.states[:, :3], problem.states[:, 3:]
    momentum = np.cross(position, velocity)
    outward = position / np.linalg.norm(position, axis=1, keepdims=True)
    eccentricity = np.linalg.norm(np.cross(velocity, momentum) / EARTH_MU - outward, axis=1)
    size = np.linalg.norm(momentum, axis=1)
    return float(np.max(size / np.maximum(size**2 / EARTH_MU / (1 + eccentricity), EARTH_RADIUS / 2) ** 2))


def fly_spans(problem: Problem, times: Floats, forces: Floats, flows: Floats) -> Flight:
    """Fly forces (modules, spans, 3) and flows (modules, spans), each held between two times."""
    rate = peak_rate(problem)
    # The along-track error grows with the square of the time flown.
    step = STEP / rate / max(1.0, rate * problem.duration / math.tau) ** 0.35
    paths = np.zeros((problem.count, len(times), 7, 12))
    paths[:, 0, :6, 0], paths[:, 0, 6, 0], paths[:, 0, :, 1:8] = problem.states, problem.masses, np.eye(7)
    controls = np.concatenate([forces, flows[..., None]], axis=-1)
    for path, control, drag in zip(paths, controls, problem.drags, strict=True):
        _integrate(path, np.diff(times), control, float(drag), step, np.zeros((2, 7, 12)))
    return Flight(times, paths[..., 0], paths[..., 1:8], paths[:, 1:, :, 8:])


def fly(problem: Problem, manoeuvre: Manoeuvre) -> Flight:
    """Fly a manoeuvre. Every switch is among the flight's times."""
    switches = [time for spans in manoeuvre.burns + manoeuvre.dumps for span in spans for time in span[:2]]
    grid = np.linspace(0, problem.duration, 2 + int(problem.duration * peak_rate(problem) / NODE_SPACING))
    times = np.union1d(grid, np.clip(np.array(switches, dtype=float), 0, problem.duration))
    directions, burning, dumping = averaged(manoeuvre, times)
    flows = burning * problem.burn_flows[:, None] + dumping * problem.dump_flows[:, None]
    return fly_spans(problem, times, directions * problem.thrusts[:, None, None], flows)


def averaged(manoeuvre: Manoeuvre, times: Floats) -> tuple[Floats, Floats, Floats]:
    """Each module's mean throttle vector, share of time burning and share dumping, between the times."""

    def shares(spans: list[tuple[float, float]]) -> Floats:
        starts, ends = np.array(spans, dtype=float).reshape(-1, 2).T
        overlaps = np.minimum(times[1:, None], ends) - np.maximum(times[:-1, None], starts)
        return np.asarray(np.maximum(overlaps, 0) / np.diff(times)[:, None])

    burning = [shares([burn[:2] for burn in burns]) for burns in manoeuvre.burns]
    vectors = [
        share @ np.array([burn.direction for burn in burns]).reshape(-1, 3)
        for share, burns in zip(burning, manoeuvre.burns, strict=True)
    ]
    dumping = [shares(list(dumps)).sum(axis=1) for dumps in manoeuvre.dumps]
    return np.array(vectors), np.array([share.sum(axis=1) for share in burning]), np.array(dumping)


@compiled
def _integrate(path: Floats, spans: Floats, controls: Floats, drag: float, step: float, work: Floats) -> None:
    """Fill `path` by the classical Runge-Kutta rule. Column 0 is the state, and the rest its derivatives."""
    trial, slope = work[0], work[1]
    for span in range(len(spans)):
        now = path[span + 1]
        for row in range(7):
            for column in range(8):
                now[row, column] = path[span, row, column]
        count = int(spans[span] / step) + 1
        length = spans[span] / count
        for _ in range(count):
            before = now.copy()
            for stage in range(4):
                _rates(before if stage == 0 else trial, controls[span], drag, slope)
                weight = length / 6 if stage == 0 or stage == 3 else length / 3
                reach = length if stage == 2 else length / 2
                for row in range(7):
                    for column in range(12):
                        now[row, column] += weight * slope[row, column]
                        trial[row, column] = before[row, column] + reach * slope[row, column]


@compiled
def _rates(now: Floats, control: Floats, drag: float, slope: Floats) -> None:
    """Eq. 15 and its variations. Drag's change with velocity, under 1e-9 a second, is left out of those."""
    z, mass = now[2, 0], now[6, 0]
    square = now[0, 0] ** 2 + now[1, 0] ** 2 + z * z
    pull, bulge, polar = -EARTH_MU / (square * math.sqrt(square)), _BULGE / square, z * z / square
    braking = drag * math.sqrt(now[3, 0] ** 2 + now[4, 0] ** 2 + now[5, 0] ** 2)
    for axis in range(3):
        shape = (3.0 if axis == 2 else 1.0) - 5 * polar
        gain, push = pull * (1 + bulge * shape), (control[axis] - braking * now[3 + axis, 0]) / mass
        by_radius = pull * (bulge * (10 * polar - 5 * shape) - 3) * now[axis, 0] / square
        by_height = -10 * pull * bulge * z * now[axis, 0] / square
        slope[axis, 0], slope[3 + axis, 0] = now[3 + axis, 0], gain * now[axis, 0] + push
        for column in range(1, 12):
            outward = now[0, 0] * now[0, column] + now[1, 0] * now[1, column] + z * now[2, column]
            slope[axis, column] = now[3 + axis, column]
            slope[3 + axis, column] = (
                gain * now[axis, column]
                + by_radius * outward
                + by_height * now[2, column]
                - push / mass * now[6, column]
            )
        slope[3 + axis, 8 + axis] += 1 / mass
    slope[6, 0], slope[6, 11] = -control[3], -1.0

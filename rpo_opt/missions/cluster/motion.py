"""The design model with its sensitivities: two-body gravity, J2, drag at one density, thrust and mass flow.

A state here has seven parts: position, velocity and mass (the SAMSON paper's Eq. 15).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.cluster.integrator import EIGHTH_ORDER, STATE, WITH_VARIATIONS, runge_kutta
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.solvers.compiled import compiled

# The most radians of orbit in one Runge-Kutta step, and between two nodes of a flight.
NODE_SPACING = 0.1


@dataclass(frozen=True, eq=False)
class LinearisedFlight:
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


def fly_spans(problem: Problem, times: Floats, forces: Floats, flows: Floats) -> LinearisedFlight:
    """Fly forces (modules, spans, 3) and flows (modules, spans), each held between two times."""
    step, spans = NODE_SPACING / problem.peak_rate, np.diff(times)
    points = np.zeros((problem.count, len(times), WITH_VARIATIONS))
    columns = points.reshape(problem.count, len(times), -1, STATE).swapaxes(2, 3)
    columns[:, 0, :6, 0], columns[:, 0, 6, 0] = problem.states, problem.masses
    columns[:, 0, :, 1:8] = np.eye(STATE)
    for path, force, flow, drag in zip(points, forces, flows, problem.drags, strict=True):
        _integrate(path, spans, np.array(force, order="C"), np.array(flow), float(drag), step)
    return LinearisedFlight(times, columns[..., 0], columns[..., 1:8], columns[:, 1:, :, 8:])


def fly(problem: Problem, manoeuvre: Manoeuvre) -> LinearisedFlight:
    """Fly a manoeuvre. Every switch is among the flight's times."""
    switches = [time for spans in manoeuvre.burns + manoeuvre.dumps for span in spans for time in span[:2]]
    grid = np.linspace(0, problem.duration, 2 + int(problem.duration * problem.peak_rate / NODE_SPACING))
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
def _integrate(path: Floats, spans: Floats, forces: Floats, flows: Floats, drag: float, step: float) -> None:
    """Fill `path` from its first point. The derivatives by force and flow start from zero in each span."""
    for span in range(len(spans)):
        point, steps = path[span + 1], int(spans[span] / step) + 1
        for i in range(8 * STATE):
            point[i] = path[span, i]
        runge_kutta(point, spans[span], steps, forces[span], flows[span], drag, EIGHTH_ORDER)

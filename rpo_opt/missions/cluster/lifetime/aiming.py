"""A manoeuvre that establishes the cluster under the forces flown, and not only under the design model.

The plan is flown, and its end is flown back under the design model. From the states so found, the design
model ends where the true flight does. Solving again from them cancels the miss, but for its small change.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.cluster import direct
from rpo_opt.missions.cluster.forces import ForceModel, Push, fly, pushes_of
from rpo_opt.missions.cluster.lifetime.limits import extremes
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.missions.cluster.replay import elements
from rpo_opt.missions.cluster.terminal import targets
from rpo_opt.solvers.watch import Watch

ROUNDS = 6
# A miss of 1 mm/s along the track drifts 95 km a year, so aiming goes on to this share of what is allowed.
FINE = 0.01
SAMPLE_STEP = 20.0
_BACKWARDS = np.array([1, 1, 1, -1, -1, -1])


class TerminalErrors(NamedTuple):
    """The largest errors in the terminal conditions, in SI."""

    position: float
    velocity: float
    mass: float
    semi_major_axis: float
    eccentricity: float
    inclination: float


ALLOWED = TerminalErrors(1.0, 1e-3, 1e-5, 2.0, 1e-6, 1e-6)


@dataclass(frozen=True, eq=False)
class FlownManoeuvre:
    """A manoeuvre as flown: its end, and the extremes of what is watched."""

    end: float
    states: Floats
    masses: Floats
    lows: Floats
    highs: Floats
    miss: TerminalErrors

    @property
    def error(self) -> float:
        """The worst miss, as a share of what is allowed."""
        return float(np.max(np.divide(self.miss, ALLOWED)))


def establish(
    mission: Cluster, forces: ForceModel, problem: Problem, start: float, watch: Watch
) -> FlownManoeuvre | None:
    """The best flight from time `start` that meets the terminal conditions and the limits, if any."""
    aimed, manoeuvre, best = problem, None, None
    for _ in range(ROUNDS):
        if (manoeuvre := direct.solve(aimed, watch, manoeuvre)) is None or watch.stopped:
            break
        flight = _flown(mission, forces, problem, manoeuvre, start)
        if not math.isfinite(flight.error):
            break
        too_near = max(problem.min_distance - flight.lows[:-3].min(initial=math.inf), 0.0)
        too_far = max(flight.highs[:-3].max(initial=0.0) - problem.max_distance, 0.0)
        fuelled = (flight.masses >= problem.dry_masses - 1e-9).all()
        if fuelled and not (too_near or too_far) and flight.error <= (best.error if best else 1.0):
            best = flight
            if best.error <= FINE:
                break
        aimed = aimed.but(
            states=_flown_back(problem, manoeuvre, flight),
            min_distance=aimed.min_distance + 2 * too_near,
            max_distance=aimed.max_distance - 2 * too_far,
        )
    return best


def miss_of(problem: Problem, states: Floats, masses: Floats) -> TerminalErrors:
    """How far final states are from shifted copies of the payload's, and the payload from its reference."""
    apart = np.linalg.norm((states - targets(problem, states[0], masses[0])).reshape(-1, 2, 3), axis=-1).max(
        axis=0
    )
    uneven = 0.0 if problem.mass_ratios is None else np.abs(masses - problem.mass_ratios * masses[0]).max()
    astray = np.zeros(3) if problem.reference is None else np.abs(elements(states[0]) - problem.reference)
    return TerminalErrors(*map(float, (*apart, uneven, *astray)))


def _flown(
    mission: Cluster, forces: ForceModel, problem: Problem, manoeuvre: Manoeuvre, start: float
) -> FlownManoeuvre:
    times = start + np.linspace(0, problem.duration, math.ceil(problem.duration / SAMPLE_STEP) + 1)
    areas, coefficients = np.array([(module.area, module.drag_coefficient) for module in mission.vehicles]).T
    pushes = pushes_of(problem, manoeuvre, start)
    states, masses = fly(forces, problem.states, problem.masses, areas, coefficients, times, pushes)
    lows, highs = extremes(times, states)
    miss = miss_of(problem, states[-1], masses[-1])
    return FlownManoeuvre(float(times[-1]), states[-1], masses[-1], lows.min(axis=0), highs.max(axis=0), miss)


def _flown_back(problem: Problem, manoeuvre: Manoeuvre, flight: FlownManoeuvre) -> Floats:
    """The start from which the design model ends as the flight did. Backwards, drag and flow change sign."""
    pushes = [
        [Push(-push.end, -push.start, push.force, -push.flow) for push in own]
        for own in pushes_of(problem, manoeuvre)
    ]
    air, times = ForceModel(density=-2.0), [-problem.duration, 0.0]
    states, _ = fly(air, flight.states * _BACKWARDS, flight.masses, problem.drags, 1.0, times, pushes)
    return np.asarray(states[-1] * _BACKWARDS)

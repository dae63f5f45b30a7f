"""One manoeuvre flown under errors twice: open loop, and re-solved on the way from noisy states.

Each module draws one thrust error, which lasts through the manoeuvre and scales its flow too. Both loops
share those errors and the first measurement. At each later one, the closed loop solves from what is left of
its last plan, and keeps that plan if the solve fails. If the first solve fails, both start with the plan for
the mission without errors. The metrics are those of the SAMSON paper's Eq. 67.

No later plan corrects the burns of the last leg. Calibration shrinks their errors: a Kalman filter compares
the measured velocities with those predicted, and allows for an unmodelled force that all modules share.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.core.options import Options
from rpo_opt.missions.cluster.direct import solve
from rpo_opt.missions.cluster.forces import ForceModel, Push, fly, pushes_of
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.missions.cluster.terminal import targets
from rpo_opt.solvers.watch import Watch

# The size, in m/s², of gravity beyond J2 in low orbit. Nearly all of it is common to the modules.
UNMODELLED, UNSHARED = 1e-4, 0.02
# A module is never believed weaker than this, so that plans for it stay finite.
LEAST_GAIN = 0.05


@dataclass(frozen=True, eq=False)
class Belief:
    """A Kalman filter's estimate of each module's gain, which is its true thrust over the nominal one."""

    gains: Floats
    covariance: Floats

    @classmethod
    def before_flight(cls, count: int, spread: float) -> Self:
        """Nominal thrusts, each with this standard deviation."""
        return cls(np.ones(count), spread**2 * np.eye(count))

    def updated(self, effects: Floats, surprises: Floats, noise: float, leg: float) -> Self:
        """The belief after `leg` seconds.

        `effects` (modules, 3) are the changes of velocity per unit of gain, and `surprises` are the measured
        velocities less the predicted ones, with the standard deviation `noise`.
        """
        count, drift = len(self.gains), UNMODELLED * leg
        slopes = block_diag(*effects[:, :, None])
        own, shared = noise**2 + (UNSHARED * drift) ** 2, drift**2
        scatter = np.kron(own * np.eye(count) + shared, np.eye(3)) + slopes @ self.covariance @ slopes.T
        weights = np.linalg.solve(scatter, slopes @ self.covariance).T
        gains = np.maximum(self.gains + weights @ surprises.ravel(), LEAST_GAIN)
        return type(self)(gains, self.covariance - weights @ slopes @ self.covariance)


@dataclass(frozen=True)
class Errors:
    """Standard deviations: of a measurement on each axis, in SI, and of thrust as a fraction of itself."""

    position: float
    velocity: float
    mass: float
    thrust: float


@dataclass(frozen=True)
class GuidanceSetup:
    """What all runs share. `nominal` is the plan without errors, and `solves` counts the first one too."""

    mission: Cluster
    nominal: Manoeuvre
    forces: ForceModel
    errors: Errors
    solves: int
    calibrate: bool


def fly_both(trial: GuidanceSetup, generator: np.random.Generator) -> dict[str, dict[str, Any]]:
    """The results of the "open" and the "closed" loop, which share thrust errors and a first measurement."""
    problem, errors = Problem.of(trial.mission), trial.errors
    gains = np.maximum(1 + errors.thrust * generator.normal(size=problem.count), 0.0)
    spreads = [*[errors.position] * 3, *[errors.velocity] * 3, errors.mass]
    noises = spreads * generator.normal(size=(trial.solves, problem.count, 7))
    seen, belief = _measured(problem, noises[0]), Belief.before_flight(problem.count, errors.thrust)
    plan, failed = _replanned(seen, trial.nominal)
    opened = _result(problem, _flown(trial, problem, plan, gains, problem.duration), failed)

    now, leg = problem, problem.duration / trial.solves
    for noise in noises[1:]:
        now = _flown(trial, now, plan, gains, leg)
        before, seen = seen, _measured(now, noise)
        if trial.calibrate:
            belief = _calibrated(trial, belief, before, plan, seen)
        plan, kept = _replanned(_scaled(seen, belief.gains), plan.after(leg))
        failed += kept
    return {"open": opened, "closed": _result(problem, _flown(trial, now, plan, gains, leg), failed)}


def terminal_errors(problem: Problem) -> Floats:
    """The misses in position, velocity and mass (3, modules − 1), were the manoeuvre to end in these states.

    These are the three metrics of the SAMSON paper's Eq. 67.
    """
    misses = (problem.states - targets(problem, problem.states[0])).reshape(-1, 2, 3)
    wanted = problem.masses if problem.mass_ratios is None else problem.mass_ratios * problem.masses[0]
    return np.vstack([np.linalg.norm(misses, axis=2).T, np.abs(problem.masses - wanted)])[:, 1:]


def _measured(truth: Problem, noise: Floats) -> Problem:
    # A gauge that reads below empty is taken to read empty.
    return truth.restarted(
        truth.states + noise[:, :6], np.maximum(truth.masses + noise[:, 6], truth.dry_masses)
    )


def _replanned(seen: Problem, last: Manoeuvre) -> tuple[Manoeuvre, int]:
    """A new plan and 0, or else the last plan and 1."""
    # With no time limit, a run's result does not depend on the machine that it falls to.
    plan = solve(seen, Watch(Options(time_limit=math.inf)), last)
    return (last, 1) if plan is None else (plan, 0)


def _calibrated(
    trial: GuidanceSetup, belief: Belief, before: Problem, plan: Manoeuvre, after: Problem
) -> Belief:
    """The belief after a leg between two measurements, predicted with the design model alone."""
    aboard, leg = (
        replace(trial, forces=ForceModel(density=trial.mission.density)),
        before.duration - after.duration,
    )
    coast, burnt = (
        _flown(aboard, before, plan, gains, leg).states[:, 3:] for gains in (0 * belief.gains, belief.gains)
    )
    # Both measurements err, and a position error grows into one of velocity at the orbital rate.
    rate = math.tau / trial.mission.vehicles[0].orbit.period
    noise = math.sqrt(2) * math.hypot(trial.errors.velocity, rate * trial.errors.position)
    return belief.updated((burnt - coast) / belief.gains[:, None], after.states[:, 3:] - burnt, noise, leg)


def _flown(trial: GuidanceSetup, now: Problem, plan: Manoeuvre, gains: Floats, leg: float) -> Problem:
    """The problem after flying `leg` seconds of a plan whose clock starts now."""
    modules, start = trial.mission.vehicles, trial.mission.duration - now.duration
    pushes = list(map(_until_empty, pushes_of(_scaled(now, gains), plan, start), now.masses - now.dry_masses))
    areas, coefficients = [each.area for each in modules], [each.drag_coefficient for each in modules]
    states, masses = fly(
        trial.forces, now.states, now.masses, areas, coefficients, [start, start + leg], pushes
    )
    if not np.isfinite(states).all():
        raise InputError("a module came down during the manoeuvre. Lower the errors, or raise the orbit.")
    return now.restarted(states[-1], masses[-1], now.duration - leg)


def _until_empty(pushes: list[Push], propellant: float) -> list[Push]:
    """One module's pushes, cut short when its tank is empty."""
    switches = np.unique([0.0, *(time for push in pushes for time in (push.start, push.end))])
    used = np.zeros(len(switches))
    for push in pushes:
        used += push.flow * np.clip(switches - push.start, 0, push.end - push.start)
    empty = float(np.interp(propellant, used, switches))
    return [push._replace(end=min(push.end, empty)) for push in pushes if push.start < empty]


def _scaled(problem: Problem, gains: Floats) -> Problem:
    """The problem with stronger or weaker thrusters. Flow goes with thrust, so the specific impulse holds."""
    return problem.but(
        **{key: gains * getattr(problem, key) for key in ("thrusts", "burn_flows", "dump_flows")}
    )


def _result(first: Problem, last: Problem, failed: int) -> dict[str, Any]:
    misses = dict(zip(("position", "velocity", "mass"), terminal_errors(last), strict=True))
    return {**misses, "propellant": (first.masses - last.masses).sum(), "failed_solves": failed}

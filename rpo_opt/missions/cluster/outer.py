"""The outer search's choices, and what one choice is worth: first roughly, then as a plan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Plan
from rpo_opt.missions.cluster import direct
from rpo_opt.missions.cluster.bounds import coast_time, coasted
from rpo_opt.missions.cluster.mission import Cluster
from rpo_opt.missions.cluster.plans import plan_of
from rpo_opt.missions.cluster.problem import Problem
from rpo_opt.missions.cluster.replay import replay_of
from rpo_opt.missions.cluster.terminal import targets
from rpo_opt.solvers.evolution import Space
from rpo_opt.solvers.watch import Watch


@dataclass(frozen=True)
class SearchSpace:
    """A choice is a row: the start, the duration, each follower's time shift, then each one's node shift.

    Coasts are followed for `horizon` seconds at most.
    """

    mission: Cluster
    horizon: float

    def own(self) -> Floats:
        """The choice that the mission itself makes."""
        followers = self.mission.vehicles[1:]
        shifts = [getattr(module, key) for key in ("time_shift", "raan_shift") for module in followers]
        return np.array([0.0, self.mission.duration, *shifts])

    def seeds(self) -> Floats:
        """The mission's own choice, and the same without time shifts, from which all the drift arises."""
        still = self.own()
        still[2 : len(self.mission.vehicles) + 1] = 0
        return np.array([self.own(), still])

    def space(self, ranges: Mapping[str, tuple[float, float]]) -> Space:
        """The choices within these ranges. What has no range stays as the mission has it."""
        count = len(self.mission.vehicles) - 1
        keys = ["start", "duration", *["time_shift"] * count, *["raan_shift"] * count]
        limits = np.array([ranges.get(key, (own, own)) for key, own in zip(keys, self.own(), strict=True)])
        return Space(lower=limits[:, 0], upper=limits[:, 1])

    def estimate(self, choice: Floats, solver: str | None) -> tuple[float, float]:
        """The propellant by one cone program, and the coast from exact shifts of the unsteered payload."""
        if (problem := self._problem(choice)) is None or math.isinf(used := direct.estimate(problem, solver)):
            return math.inf, 0.0
        starts = np.column_stack([problem.states, problem.masses])
        payload = coasted(self.mission, starts, np.array([0, problem.duration]))[-1, 0]
        ratios = problem.masses if problem.mass_ratios is None else problem.mass_ratios
        masses = (problem.masses.sum() - used) * ratios / ratios.sum()
        ends = np.column_stack([targets(problem, payload, masses[0]), masses])
        return used, coast_time(self.mission, ends, self.horizon)

    def plan(self, choice: Floats, watch: Watch) -> tuple[Plan, float] | None:
        """The verified plan, which waits and then manoeuvres, and the coast that follows it."""
        if (problem := self._problem(choice)) is None or (manoeuvre := direct.solve(problem, watch)) is None:
            return None
        modules = [
            module.model_copy(update={"time_shift": float(time), "raan_shift": float(node)})
            for module, time, node in zip(
                self.mission.vehicles, problem.time_shifts, problem.raan_shifts, strict=True
            )
        ]
        start = float(choice[0])
        keys = dict(self.mission)
        keys.update(duration=start + problem.duration, vehicles=modules, coast=self.horizon)
        mission = Cluster(**keys)
        plan = plan_of(mission, manoeuvre.after(-start))
        if not plan.verify():
            return None
        return plan, coast_time(mission, replay_of(mission, plan).finals, self.horizon)

    def _problem(self, choice: Floats) -> Problem | None:
        """The manoeuvre after the wait; None if the wait breaks a distance, or two modules share a goal."""
        start, problem = float(choice[0]), Problem.of(self.mission)
        times, nodes = (np.append(0.0, shifts) for shifts in np.split(choice[2:], 2))
        starts = np.column_stack([problem.states, problem.masses])
        shared = any(one == other for one, other in combinations(zip(times, nodes, strict=True), 2))
        if shared or coast_time(self.mission, starts, start) < start:
            return None
        states = coasted(self.mission, starts, np.array([0, start]))[-1]
        return problem.but(states=states, duration=float(choice[1]), time_shifts=times, raan_shifts=nodes)

"""A plan flown by numerical integration. Nothing here comes from the search's models."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.core.plan import Plan, Visit
from rpo_opt.dynamics.forces import TWO_BODY
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.geometry.zones import Sphere
from rpo_opt.missions.circumnavigation.mission import Circumnavigation
from rpo_opt.verification.checks import allowed_distance
from rpo_opt.verification.propagator import Motion, Propagator, Replay, distance
from rpo_opt.verification.replay import Trajectory
from rpo_opt.verification.scenario import (
    Course,
    Hazard,
    Scenario,
    end_miss,
    ephemerides,
    scenario_of,
    stay_miss,
)
from rpo_opt.verification.schedule import roster_faults, time_faults
from rpo_opt.verification.sky import Sky, angle_between


class EntryAngles(NamedTuple):
    """Where a dwell began: the in-plane and cross-track phases, and the Sun angle if there is a Sun."""

    phase: float
    cross_track_phase: float | None
    sun_angle: float | None


def schedule_faults(mission: Circumnavigation, plan: Plan) -> Iterator[str]:
    """What keeps the plan from being flown at all."""
    names = sorted(target.name for target in mission.targets)
    if faults := roster_faults(plan, mission.vehicles, names):
        yield from faults
        return
    (part,) = plan.vehicles
    if part.burns:
        yield "the plan holds burns, where only impulses are flown"
    if sorted(visit.target for visit in part.visits) != names:
        yield "the plan must visit each target once"
    yield from time_faults(part, mission.duration)
    yield from (
        f"the dwell at {shown(each.target)} is empty" for each in part.visits if each.start == each.end
    )


def _objects(mission: Circumnavigation, propagator: Propagator) -> dict[str, Trajectory]:
    paths = propagator.fly([target.state for target in mission.targets]).bodies
    return {target.name: path for target, path in zip(mission.targets, paths, strict=True)}


class CirclingReplay(Replay):
    """The vehicle and every object, for a plan with no `schedule_faults`."""

    def __init__(self, mission: Circumnavigation, plan: Plan) -> None:
        forces = TWO_BODY if mission.dynamics == "two-body" else None
        super().__init__(plan, mission.vehicles, Propagator(mission.orbit, mission.duration, forces))
        self.mission, self.part, self.vehicle = mission, self.parts[0], self.paths[0]
        self.visits = sorted(self.part.visits, key=lambda visit: visit.start)
        self.targets = {target.name: target for target in mission.targets}
        self.objects = _objects(mission, self.propagator)
        self.sky = Sky(self.propagator, mission.epoch)

    @property
    def legs(self) -> list[tuple[float, float]]:
        """The stretches of time before, between and after the dwells."""
        edges = [0.0, *(time for each in self.visits for time in (each.start, each.end))]
        return list(zip(edges[::2], [*edges[1::2], self.mission.duration], strict=True))

    def distance(self, name: str, times: Floats) -> Floats:
        """From the vehicle to an object."""
        return distance(self.vehicle, self.objects[name], times)

    def frames(self, name: str, times: ArrayLike) -> Floats:
        """The matrices (..., 6, 6) that turn offsets from an object in the origin's RTN into its own."""
        if self.mission.dynamics == "linear":
            return np.broadcast_to(np.eye(6), (*np.shape(times), 6, 6))
        inertial, to_inertial = self._inertial(self.objects[name], times)
        return rtn_matrices(inertial) @ to_inertial

    def around(self, name: str, times: ArrayLike) -> Floats:
        """The vehicle's states (..., 6) in an object's own frame."""
        offsets = self.vehicle.states(times) - self.objects[name].states(times)
        return (self.frames(name, times) @ offsets[..., None])[..., 0]

    def period_rate(self, path: Trajectory, time: float) -> float:
        """The mean motion of a body's own orbit, from its state at that time."""
        orbit, mu = self.mission.orbit, self.mission.orbit.central_body.mu
        if self.mission.dynamics == "linear":
            # To first order in the body's offset, its energy exceeds the origin's by v · δv + μ x / r².
            origin = self.propagator.origin(time)
            offset = np.linalg.solve(rtn_matrices(origin), path.states(time))
            energy = origin[3:] @ offset[3:] + mu * origin[:3] @ offset[:3] / np.linalg.norm(origin[:3]) ** 3
            return float(orbit.rate * (1 - 3 * orbit.size * energy / mu))
        state = self._inertial(path, time)[0]
        return float(np.sqrt(mu * (2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / mu) ** 3))

    def scaled(self, visit: Visit, times: ArrayLike) -> tuple[Floats, Floats, Floats]:
        """The state round a target in the terms in which its path is an ellipse, and what undoes them.

        Returns x, 2 y / (1 + r / p) and z / (r / p), then their derivatives by the true anomaly (..., 6); the
        three factors (..., 3) by which the position was divided; and the anomaly passed since the entry.
        """
        states, path, orbit = self.around(visit.target, times), self.objects[visit.target], self.mission.orbit
        linear = self.mission.dynamics == "linear"
        if not orbit.eccentricity:
            rate = orbit.rate if linear else self.period_rate(path, visit.start)
            return states / np.repeat([1, orbit.rate], 3), np.ones(3), rate * np.subtract(times, visit.start)
        first, now = (
            self.propagator.origin(at) if linear else self._inertial(path, at)[0]
            for at in (visit.start, times)
        )
        x, y, _ = np.moveaxis(now[..., :3] @ rtn_matrices(first)[:3, :3].T, -1, 0)
        radius, momentum = np.hypot(x, y)[..., None], np.linalg.norm(np.cross(first[:3], first[3:]))
        rectum, shares = momentum**2 / orbit.central_body.mu, np.array([0, 0.5, 1])
        factors = 1 + shares * (radius / rectum - 1)
        growth = shares * (now[..., :3] * now[..., 3:]).sum(axis=-1, keepdims=True) / (radius * rectum)
        position = states[..., :3] / factors
        slope = (states[..., 3:] - growth * position) / factors * radius**2 / momentum
        return np.concatenate([position, slope], axis=-1), factors, np.arctan2(y, x)

    def shadow(self, name: str, times: ArrayLike) -> Floats:
        """How deep an object is in the Earth's shadow, as an angle; negative in sunlight."""
        return self.sky.shadow(times, self.objects[name].positions(times))

    def entry(self, visit: Visit) -> EntryAngles:
        """The entry as flown."""
        x, y, z, _, _, rise = self.scaled(visit, visit.start)[0]
        cross = math.atan2(z, rise) % math.tau
        offset = self.vehicle.positions(visit.start) - self.objects[visit.target].positions(visit.start)
        angle = float(angle_between(offset, self.sky.sun(visit.start, self.mission.sun or (1, 0, 0))))
        return EntryAngles(
            math.atan2(y, -2 * x) % math.tau,
            cross if self.targets[visit.target].cross_track else None,
            angle if self.mission.has_sun else None,
        )

    def _inertial(self, path: Trajectory, times: ArrayLike) -> tuple[Floats, Floats]:
        origin = self.propagator.origin(times)
        to_inertial = np.linalg.inv(rtn_matrices(origin)).astype(float)
        return origin + (to_inertial @ path.states(times)[..., None])[..., 0], to_inertial


def scenario(mission: Circumnavigation, plan: Plan, real: bool) -> Scenario:
    """A dwell's miss is the distance from the replayed ellipse, carried along with the real object."""
    replay = CirclingReplay(mission, plan)
    propagator = Propagator(mission.orbit, mission.duration, TWO_BODY) if real else replay.propagator
    (vehicle,) = ephemerides(plan, mission.vehicles, propagator)
    targets = {name: path.states for name, path in _objects(mission, propagator).items()}

    def ellipse(name: str) -> Motion:
        return lambda at: replay.vehicle.states(at) - replay.objects[name].states(at) + targets[name](at)

    misses = [stay_miss(propagator, vehicle, visit, ellipse(visit.target)) for visit in replay.visits]
    error = vehicle.motion(np.array(mission.duration)) - vehicle.start
    misses.append(end_miss(replay.part.name, mission.duration, error))
    return scenario_of(propagator, [vehicle], targets, misses=misses if real else ())


def course(mission: Circumnavigation, plan: Plan) -> Course:
    """Between its dwells, the vehicle keeps `min_distance` from every object."""
    replay, hazards = CirclingReplay(mission, plan), {}
    if limit := mission.min_distance:
        paths, ball = replay.objects.values(), Sphere(radius=limit)
        hazards["min_distance"] = [Hazard(0, ball, path, leg) for path in paths for leg in replay.legs]
    return Course(replay.propagator, hazards, allowed_distance(limit or 0))

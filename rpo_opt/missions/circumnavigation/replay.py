"""A plan flown by numerical integration. Nothing here comes from the search's models."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import shown
from rpo_opt.core.orbit import EARTH_MU
from rpo_opt.core.plan import Impulse, Plan, Visit
from rpo_opt.dynamics.gravity import rtn_matrices
from rpo_opt.missions.circumnavigation.mission import Body, Circumnavigation
from rpo_opt.verification.nonlinear import fly_nonlinear, true_reference
from rpo_opt.verification.replay import Trajectory, fly
from rpo_opt.verification.scenario import Ephemeris, Model, Motion, Scenario, end_miss


class Entry(NamedTuple):
    """Where a dwell began: the in-plane and cross-track phases, and the Sun angle if there is a Sun."""

    phase: float
    cross_track_phase: float | None
    sun_angle: float | None


def schedule_faults(mission: Circumnavigation, plan: Plan) -> Iterator[str]:
    """What keeps the plan from being flown at all."""
    if not plan.found:
        yield f"the status is {plan.status}, so there is no plan"
        return
    if [part.name for part in plan.vehicles] != [mission.vehicles[0].name]:
        yield f"the plan must hold the one vehicle {shown(mission.vehicles[0].name)}"
        return
    part = plan.vehicles[0]
    if part.burns:
        yield "the plan holds burns, where only impulses are flown"
    if sorted(visit.target for visit in part.visits) != sorted(target.name for target in mission.targets):
        yield "the plan must visit each target once, and nothing else"
    if not all(0 <= impulse.time <= mission.duration for impulse in part.impulses):
        yield "an impulse lies outside the duration"
    free = 0.0
    for visit in sorted(part.visits, key=lambda visit: visit.start):
        if not free <= visit.start < visit.end <= mission.duration:
            yield f"the dwell at {shown(visit.target)} is empty, overlaps another or is outside the duration"
        free = visit.end


class CirclingReplay:
    """The vehicle and every object, for a plan with no `schedule_faults`."""

    def __init__(self, mission: Circumnavigation, plan: Plan) -> None:
        self.mission, self.part = mission, plan.vehicles[0]
        self.visits = sorted(self.part.visits, key=lambda visit: visit.start)
        self.targets = {target.name: target for target in mission.targets}
        self.vehicle = self._fly(mission.vehicles[0], self.part.impulses)
        self.objects = {target.name: self._fly(target) for target in mission.targets}

    def _fly(self, body: Body, impulses: Sequence[Impulse] = ()) -> Trajectory:
        orbit, duration = self.mission.orbit, self.mission.duration
        if self.mission.dynamics == "linear":
            return fly(orbit, body.state, duration, impulses)
        return fly_nonlinear(orbit, body.state, duration, impulses)

    @property
    def legs(self) -> list[tuple[float, float]]:
        """The stretches of time before, between and after the dwells."""
        edges = [0.0, *(time for each in self.visits for time in (each.start, each.end))]
        return list(zip(edges[::2], [*edges[1::2], self.mission.duration], strict=True))

    def knots(self, start: float, end: float) -> Floats:
        """Times that cut a stretch into smooth pieces."""
        times = self.vehicle.breakpoints
        return np.concatenate([[start], times[(start < times) & (times < end)], [end]])

    def distance(self, name: str, times: Floats) -> Floats:
        """From the vehicle to an object."""
        offsets = self.vehicle.positions(times) - self.objects[name].positions(times)
        return np.asarray(np.linalg.norm(offsets, axis=-1))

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
        rate = self.mission.orbit.rate
        if self.mission.dynamics == "linear":
            x, _, _, _, vy, _ = path.states(time)
            return float(rate - (6 * rate * x + 3 * vy) / self.mission.orbit.size)
        state = self._inertial(path, time)[0]
        return float(
            np.sqrt(EARTH_MU * (2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / EARTH_MU) ** 3)
        )

    def entry(self, visit: Visit) -> Entry:
        """The entry as flown."""
        x, y, z, _, _, vz = self.around(visit.target, visit.start)
        cross = math.atan2(z, vz / self.mission.orbit.rate) % math.tau
        offset = self.vehicle.positions(visit.start) - self.objects[visit.target].positions(visit.start)
        sun = self.mission.sun_at(visit.start)
        angle = math.atan2(np.linalg.norm(np.cross(offset, sun)), offset @ sun)
        return Entry(
            math.atan2(y, -2 * x) % math.tau,
            cross if self.targets[visit.target].cross_track else None,
            angle if self.mission.has_sun else None,
        )

    def _inertial(self, path: Trajectory, times: ArrayLike) -> tuple[Floats, Floats]:
        origin = true_reference(self.mission.orbit, self.mission.duration).states(times)
        to_inertial = np.linalg.inv(rtn_matrices(origin)).astype(float)
        return origin + (to_inertial @ path.states(times)[..., None])[..., 0], to_inertial


def scenario(mission: Circumnavigation, plan: Plan, real: bool) -> Scenario:
    """A dwell's miss is the distance from the replayed ellipse, carried along with the real object."""
    model = Model(mission.orbit, mission.duration, real or mission.dynamics == "two-body")
    start, replay = mission.vehicles[0].state, CirclingReplay(mission, plan)
    flight = Ephemeris(replay.part, start, model.motion(start, replay.part))
    targets = {each.name: model.motion(each.state) for each in mission.targets}

    def ellipse(name: str) -> Motion:
        return lambda at: replay.vehicle.states(at) - replay.objects[name].states(at) + targets[name](at)

    misses = [model.miss(flight, visit, ellipse(visit.target)) for visit in replay.visits]
    end = np.array(mission.duration)
    misses.append(end_miss(replay.part.name, mission.duration, flight.motion(end) - start))
    return model.flown([flight], targets, misses=misses if real else ())

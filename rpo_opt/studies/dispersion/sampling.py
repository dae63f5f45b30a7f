"""Flying a plan open loop under random errors, and measuring each flight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from rpo_opt.core import kinds
from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import Burn, Impulse, Plan, VehiclePlan
from rpo_opt.geometry.minimum import SAMPLES, least
from rpo_opt.verification.propagator import Propagator
from rpo_opt.verification.reference import knots
from rpo_opt.verification.replay import FIT, Trajectory, responses, timetable
from rpo_opt.verification.scenario import Course, Hazard
from rpo_opt.verification.schedule import parts_of

# A shorter pause between two burns, in seconds, is rounding.
PAUSE = 1e-6


@dataclass(frozen=True)
class Errors:
    """Standard deviations in SI, on each axis."""

    position_noise: float = 0.0
    velocity_noise: float = 0.0
    thrust_error: float = 0.0
    pointing_error: float = 0.0


class Event(NamedTuple):
    """When a miss is measured: an "arrival" at a target, a "departure" from it or the "end"."""

    vehicle: str
    event: str
    target: str | None
    time: float


class Flyer:
    """One vehicle. Errors leave its timetable alone, so the linear equations are integrated only once."""

    def __init__(self, propagator: Propagator, start: Sequence[float], part: VehiclePlan) -> None:
        self.propagator, self.start, self.part = propagator, np.array(start), part
        self.burns = sorted(part.burns, key=lambda burn: burn.start)
        pushes = [each.delta_v for each in part.impulses] + [each.acceleration for each in self.burns]
        self.pushes = np.reshape(pushes, (-1, 3)).astype(float)
        # Burns that follow without a pause are one firing, or a finer grid would average their errors away.
        fresh, busy = [True] * len(part.impulses), -math.inf
        for burn in self.burns:
            fresh.append(burn.start > busy + PAUSE)
            busy = max(busy, burn.end)
        self.firings, self.count = np.cumsum(fresh, dtype=int) - 1, sum(fresh)
        if propagator.forces is None:
            self.knots = knots(propagator.orbit, propagator.duration)
            self.responses = np.array(
                list(responses(propagator.orbit, timetable(self.knots, part.impulses, part.burns)[0]))
            )

    def fly(self, errors: Errors, generator: np.random.Generator) -> Trajectory:
        """One flight."""
        start = self.start + generator.normal(0, np.repeat([errors.position_noise, errors.velocity_noise], 3))
        sizes = np.maximum(generator.normal(1, errors.thrust_error, (self.count, 1)), 0)
        turns = generator.normal(0, errors.pointing_error, (self.count, 3))
        pushes = self.pushes * sizes[self.firings]
        if self.count:
            pushes = Rotation.from_rotvec(turns[self.firings]).apply(pushes)
        given = iter(map(tuple, pushes.tolist()))
        impulses = [each.model_copy(update={"delta_v": next(given)}) for each in self.part.impulses]
        burns = [each.model_copy(update={"acceleration": next(given)}) for each in self.burns]
        if self.propagator.forces:
            return self.propagator.fly(
                start, self.part.model_copy(update={"impulses": impulses, "burns": burns})
            )
        return self._linear(start, impulses, burns)

    def _linear(self, start: Floats, impulses: list[Impulse], burns: list[Burn]) -> Trajectory:
        breakpoints, states, accelerations = timetable(self.knots, impulses, burns)
        inputs = np.hstack([states, accelerations])
        inputs[0, :6] += start
        for piece, across in enumerate(self.responses[:, -1] + np.eye(6, 9)):
            inputs[piece + 1, :6] += across @ inputs[piece]
        coefficients = np.zeros((len(FIT), len(breakpoints), 6))
        coefficients[:, :-1] = np.tensordot(FIT, np.einsum("pnxu,pu->npx", self.responses, inputs[:-1]), 1)
        coefficients[-1] = inputs[:, :6]
        return Trajectory(breakpoints, accelerations, coefficients, tuple(impulses))


class Trial:
    """A verified plan, ready to be flown many times."""

    def __init__(self, plan: Plan) -> None:
        mission: Any = plan.mission
        self.course: Course = kinds.part(mission.kind, "course")(mission, plan)
        pairs = zip(mission.vehicles, parts_of(plan, mission.vehicles), strict=True)
        self.flyers = [Flyer(self.course.propagator, vehicle.state, part) for vehicle, part in pairs]
        self._events = [_events(flyer.part, self.course.propagator.duration) for flyer in self.flyers]
        self.events = [event for events in self._events for event in events]
        self.nominal = self.fly(Errors(), np.random.default_rng(0))
        self._planned = self._states(self.nominal)
        self._times = np.unique(np.concatenate([path.breakpoints for path in self.nominal]))

    def fly(self, errors: Errors, generator: np.random.Generator) -> list[Trajectory]:
        """One flight of every vehicle."""
        return [flyer.fly(errors, generator) for flyer in self.flyers]

    def offsets(self, paths: list[Trajectory]) -> Floats:
        """The states (events, 6) less those of the flight without errors."""
        return self._states(paths) - self._planned

    def clearances(self, paths: list[Trajectory]) -> list[float]:
        """For each key of the hazards, the least clearance at any instant; negative inside."""
        states = [path.states(self._times) for path in paths]
        return [self._closest(hazards, paths, states) for hazards in self.course.hazards.values()]

    def _states(self, paths: list[Trajectory]) -> Floats:
        pairs = zip(paths, self._events, strict=True)
        return np.concatenate([path.states([event.time for event in events]) for path, events in pairs])

    def _closest(self, hazards: list[Hazard], paths: list[Trajectory], states: list[Floats]) -> float:
        """Bound each piece from its ends, and search only where a bound leaves room for a new least."""
        best, searches = math.inf, []
        for hazard in hazards:
            centre = paths[hazard.centre] if isinstance(hazard.centre, int) else hazard.centre
            path, times = paths[hazard.vehicle], self._times
            clearance = partial(_clearance, hazard, path, centre)
            if hazard.span or hazard.once_out:
                times = np.unique(np.clip(times, *(hazard.span or (_first_out(clearance, times), times[-1]))))
                times = np.repeat(times, 2) if len(times) == 1 else times
                apart = path.states(times) - centre.states(times)
            else:
                other = states[hazard.centre] if isinstance(hazard.centre, int) else centre.states(times)
                apart = states[hazard.vehicle] - other
            values = hazard.shape.clearance(apart[:, :3])
            # Under a steady acceleration a piece is no longer than this. Half would do; the rest is margin.
            lengths = np.linalg.norm(np.diff(apart[:, :3], axis=0), axis=1)
            lengths += np.linalg.norm(apart[:-1, 3:], axis=1) * np.diff(times)
            best = min(best, float(values.min()))
            searches.append(((values[:-1] + values[1:]) / 2 - lengths, clearance, times))
        for bounds, clearance, times in sorted(searches, key=lambda search: search[0].min()):
            if len(pieces := np.flatnonzero(bounds < best)):
                best = min(best, least(clearance, times[pieces[0] : pieces[-1] + 2]).value)
        return best


def fly_runs(job: tuple[Plan, Errors, int], generator: np.random.Generator) -> dict[str, list[Any]]:
    """The offsets and clearances of a number of flights."""
    plan, errors, runs = job
    trial, offsets, clearances = Trial(plan), [], []
    for _ in range(runs):
        paths = trial.fly(errors, generator)
        offsets.append(trial.offsets(paths))
        clearances.append(trial.clearances(paths))
    if not (np.isfinite(offsets).all() and np.isfinite(clearances).all()):
        raise OverflowError("a flight left all range")
    return {"offsets": offsets, "clearances": clearances}


def _events(part: VehiclePlan, end: float) -> list[Event]:
    events = []
    for visit in sorted(part.visits, key=lambda visit: visit.start):
        events.append(Event(part.name, "arrival", visit.target, visit.start))
        if visit.start < visit.end < end:
            events.append(Event(part.name, "departure", visit.target, visit.end))
    return [*events, Event(part.name, "end", None, end)]


def _clearance(hazard: Hazard, path: Trajectory, centre: Trajectory, times: Floats) -> Floats:
    return hazard.shape.clearance(path.positions(times) - centre.positions(times))


def _first_out(clearance: partial[Floats], breakpoints: Floats) -> float:
    """The first sample outside the shape; the last if there is none, so that never leaving counts."""
    times = np.linspace(breakpoints[:-1], breakpoints[1:], 2 * SAMPLES, axis=-1).ravel()
    outside = clearance(times) >= 0
    return float(times[outside.argmax() if outside.any() else -1])

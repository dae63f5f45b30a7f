"""Fly a whole plan many times under random errors, and measure each flight's misses, clearances and cost."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.kinds import part
from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.core.uncertainty import Uncertainty
from rpo_opt.geometry import minimum
from rpo_opt.verification.drifts import Stretches
from rpo_opt.verification.flights import SAME_TIME, Deviations, Flyer
from rpo_opt.verification.near_misses import ZOOMS, Passes, Scatter, bezier_points
from rpo_opt.verification.reference import knots
from rpo_opt.verification.replay import FIT, Trajectory, fly, responses
from rpo_opt.verification.scenario import Course, Hazard, Thrusters
from rpo_opt.verification.schedule import parts_of

# Runs × pieces × vehicles that are flown at once; this bounds the memory used.
BATCH = 1_000_000


class Event(NamedTuple):
    """When a miss is measured: an "arrival" at a target, a "departure" from it or the "end"."""

    vehicle: str
    event: str
    target: str | None
    time: float


class Sample(NamedTuple):
    """Each run's misses (run, event, 6), least clearances (run, limit) and Δv (run, vehicle)."""

    offsets: Floats
    clearances: Floats
    delta_v: Floats


class Encounter(NamedTuple):
    """A vehicle's passes by one hazard, each in a piece that has a start and a duration.

    The passes of free drifts are grouped by the loss of thrust that begins them: `losses` has its time, and
    `kicked` is zero if it comes before that time's impulses.
    """

    hazard: Hazard
    passes: Passes
    starts: Floats
    durations: Floats
    tolerance: float
    losses: Floats = np.empty(0)
    kicked: Floats = np.empty(0)


class Trial:
    """A verified plan, ready to be flown many times. Its limits are the keys of `course.hazards`."""

    def __init__(self, plan: Plan, course: Course | None = None) -> None:
        mission: Any = plan.mission
        self.course: Course = course or part(mission.kind, "course")(mission, plan)
        orbit, end = self.course.propagator.orbit, self.course.propagator.duration
        parts = parts_of(plan, mission.vehicles)
        self.events = [event for each in parts for event in _events(each, end)]
        times: list[Any] = [
            [event.time for event in self.events],
            self.course.grid_times,
            *map(_manoeuvre_times, parts),
        ]
        if (true := self.course.true_propagator or self.course.propagator).forces:
            # Nonlinear flights need the pieces of the true path, which end at the edges of any shadow.
            times += [
                true.fly(each.state, own).breakpoints
                for each, own in zip(mission.vehicles, parts, strict=True)
            ]
        self.breakpoints = np.unique(np.clip(np.concatenate([knots(orbit, end), *times]), 0, end))
        across = np.reshape([each[-1] for each in responses(orbit, self.breakpoints)], (-1, 6, 9)) + np.eye(
            6, 9
        )
        self.flyers = [
            Flyer(self.course, self.breakpoints, across, vehicle.state, own, thrusters or Thrusters())
            for vehicle, own, thrusters in zip_longest(mission.vehicles, parts, self.course.thrusters)
        ]
        self.encounters = [
            [self._drifts(hazard) if hazard.drift else self._path(hazard) for hazard in hazards]
            for hazards in self.course.hazards.values()
        ]

    @property
    def planned_clearances(self) -> Floats:
        """For each limit, the least clearance of the flight without errors."""
        exact = [flyer.fly(Uncertainty(), np.random.default_rng(0), 1) for flyer in self.flyers]
        return self.clearances(exact, np.inf, minimum.ZOOMS).ravel()

    def fly(
        self, errors: Uncertainty, random: np.random.Generator, runs: int, *, ceiling: float = np.inf
    ) -> Sample:
        """Fly every vehicle so many times. A clearance above `ceiling` is given as that, which saves time."""
        most, batches = max(BATCH // (len(self.breakpoints) * len(self.flyers)), 1), []
        for first in range(0, runs, most):
            flown = [flyer.fly(errors, random, min(most, runs - first)) for flyer in self.flyers]
            if not all(np.isfinite(each.after).all() for each in flown):
                raise OverflowError("a flight left all range")
            named = {flyer.part.name: (flyer, each) for flyer, each in zip(self.flyers, flown, strict=True)}
            offsets = [named[at.vehicle][1].after[named[at.vehicle][0].index(at.time)] for at in self.events]
            spent = np.column_stack([each.delta_v for each in flown])
            batches.append(Sample(np.stack(offsets, axis=1), self.clearances(flown, ceiling), spent))
        return Sample(*map(np.concatenate, zip(*batches, strict=True)))

    def clearances(self, flown: Sequence[Deviations], ceiling: float = np.inf, zooms: int = ZOOMS) -> Floats:
        """The least clearance (run, limit) at any instant; negative inside.

        That of free drifts is exact only where it is negative or the least of all, and is otherwise at most
        the plan's own.
        """
        least = np.full((len(self.encounters), len(flown[0].delta_v)), ceiling)
        # Each flight's deviations at both ends of each piece, with the runs still last in memory.
        ends = [
            Scatter(np.concatenate([each.after.mT[:-1], each.before.mT[1:]], axis=1).mT) for each in flown
        ]
        for own, encounters in zip(least, self.encounters, strict=True):
            own[:] = min([ceiling, *(each.passes.clearance for each in encounters if each.hazard.drift)])
            for hazard, passes, *_ in sorted(encounters, key=lambda each: each.passes.lowest_sample):
                if hazard.drift:
                    passes.lower(own, Scatter(self._lost(hazard, flown[hazard.vehicle])), zooms, each=False)
                    continue
                scatter = ends[hazard.vehicle]
                if isinstance(hazard.centre, int):
                    scatter = Scatter(scatter.vectors - ends[hazard.centre].vectors)
                begins = _first_out(passes, scatter.vectors) if hazard.once_out else None
                passes.lower(own, scatter, zooms, begins)
        return least.T

    def _path(self, hazard: Hazard) -> Encounter:
        starts, durations = self.breakpoints[:-1], np.diff(self.breakpoints)
        opens, closes = hazard.span or (0.0, np.inf)
        pieces = np.flatnonzero((opens <= self.breakpoints[1:]) & (starts <= closes))
        spans = np.clip(([opens, closes] - starts[pieces, None]) / durations[pieces, None], 0, 1)
        path, centre = self.flyers[hazard.vehicle].path, self._centre(hazard)

        def planned(rows: Ints, fractions: Floats) -> Floats:
            times = starts[pieces[rows], None] + fractions * durations[pieces[rows], None]
            return path.positions(times) - centre.positions(times)

        first, last = np.broadcast_to(np.eye(12).reshape(2, 1, 6, 12), (2, len(pieces), 6, 12))
        passes = Passes(hazard.shape, planned, spans, bezier_points(first, last, durations[pieces]), pieces)
        return Encounter(hazard, passes, starts[pieces], durations[pieces], self.course.tolerance)

    def _drifts(self, hazard: Hazard) -> Encounter:
        """The planned drifts follow the plan's own forces, and the deviations from them are linear."""
        propagator, flyer = self.course.propagator, self.flyers[hazard.vehicle]
        times, kicked, states = self._losses(hazard)
        drifts = propagator.drifts(times, states, hazard.drift, flyer.part.name)
        during = (each.during(*hazard.span or (0, np.inf)) for each in drifts)
        parts, centre = Stretches(*map(np.concatenate, zip(*during, strict=True))), self._centre(hazard)

        def planned(rows: Ints, fractions: Floats) -> Floats:
            powers = np.vander(fractions.ravel(), len(FIT)).reshape(*fractions.shape, -1)
            at = parts.starts[rows, None] + fractions * parts.durations[rows, None]
            return np.asarray(powers @ parts.coefficients[rows] - centre.positions(at))

        units = [fly(propagator.orbit, unit, propagator.duration + hazard.drift) for unit in np.eye(6)]

        def transitions(at: Floats) -> Floats:
            distinct, places = np.unique(at, return_inverse=True)
            return np.stack([unit.states(distinct) for unit in units], axis=-1)[places]

        back = np.linalg.inv(transitions(times))[parts.drifts]
        first, last = (transitions(at) @ back for at in (parts.starts, parts.starts + parts.durations))
        maps = bezier_points(first, last, parts.durations)
        passes = Passes(hazard.shape, planned, parts.spans, maps, parts.drifts)
        return Encounter(hazard, passes, parts.starts, parts.durations, self.course.tolerance, times, kicked)

    def _instants(self, hazard: Hazard) -> Iterator[tuple[float, int]]:
        """When thrust may be lost: a grid time, and before (0), between (1) or after (−1) its impulses.

        The instant before a grid time's impulses belongs to the step before.
        """
        flyer = self.flyers[hazard.vehicle]
        for step, time in enumerate(self.course.grid_times):
            yield from [(time, 0)] * hazard.losses[max(step - 1, 0)]
            yield from [(time, 1)] * (hazard.losses[step] and len(flyer.kicks.get(flyer.index(time), ())) > 1)
            yield from [(time, -1)] * hazard.losses[step]

    def _losses(self, hazard: Hazard) -> tuple[Floats, Floats, Floats]:
        path, instants = self.flyers[hazard.vehicle].path, list(self._instants(hazard))
        times, when = np.reshape(instants, (-1, 2)).T
        return (
            times,
            np.abs(when),
            np.array([path.instant_states(time, SAME_TIME)[at] for time, at in instants]),
        )

    def _lost(self, hazard: Hazard, flown: Deviations) -> Floats:
        index, by_instant = self.flyers[hazard.vehicle].index, (flown.before, flown.between, flown.after)
        return np.array([by_instant[at][index(time)].T for time, at in self._instants(hazard)]).mT

    def _centre(self, hazard: Hazard) -> Trajectory:
        return self.flyers[hazard.centre].path if isinstance(hazard.centre, int) else hazard.centre


def _events(own: VehiclePlan, end: float) -> list[Event]:
    events = []
    for visit in sorted(own.visits, key=lambda visit: visit.start):
        events.append(Event(own.name, "arrival", visit.target, visit.start))
        if visit.start < visit.end < end:
            events.append(Event(own.name, "departure", visit.target, visit.end))
    return [*events, Event(own.name, "end", None, end)]


def _manoeuvre_times(own: VehiclePlan) -> list[float]:
    return [each.time for each in own.impulses] + [
        time for each in own.burns for time in (each.start, each.end)
    ]


def _first_out(passes: Passes, vectors: Floats) -> Floats:
    """The fraction (pass, run) at which each run is first outside, or else the very end."""
    begins, inside = np.zeros((len(passes.groups), vectors.shape[1])), np.arange(vectors.shape[1])
    fractions = np.linspace(0, 1, 2 * minimum.SAMPLES)
    for row, group in enumerate(passes.groups):
        if not len(inside):
            break
        outside = passes.clearances(row, vectors[group, inside], np.tile(fractions, (len(inside), 1))) >= 0
        left, never = outside.any(axis=1), np.inf if row + 1 < len(begins) else 1.0
        begins[row, inside], inside = np.where(left, fractions[outside.argmax(axis=1)], never), inside[~left]
    return begins

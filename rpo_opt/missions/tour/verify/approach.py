"""The checks on each approach, to a target or to an end state: its cone and its speed."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.verdict import Check
from rpo_opt.geometry.minimum import Extreme, greatest, least_during
from rpo_opt.missions.tour.verify.replay import (
    TourReplay,
    VehicleReplay,
    position_tolerance,
    velocity_tolerance,
)
from rpo_opt.missions.tour.verify.zones import FlownApproach, approaches_of
from rpo_opt.verification.checks import STEP_TOLERANCE, judge_all
from rpo_opt.verification.replay import Trajectory


class _Run(NamedTuple):
    """An approach, the flight that makes it, and the path of its cone's tip."""

    flight: VehicleReplay
    approach: FlownApproach
    tip: Trajectory

    def __str__(self) -> str:
        target = self.approach.target
        return f'"{self.flight.vehicle.name}" at ' + (f'"{target.name}"' if target else "its end")

    @property
    def axis(self) -> Floats:
        return np.asarray(np.divide(self.approach.keys.axis, math.hypot(*self.approach.keys.axis)))

    def offsets(self, times: Floats) -> Floats:
        """The vehicle's states less those of the tip."""
        return self.flight.path.states(times) - self.tip.states(times)

    def breakpoints(self, inset: float = 0.0) -> Floats:
        begins, arrival = max(self.approach.begins, 0), self.approach.arrival
        return np.unique(np.clip(self.flight.path.breakpoints, begins + inset, arrival - inset))


def check_approach(replay: TourReplay) -> Check | None:
    """Throughout an approach, the vehicle is in the cone and makes no other visit."""
    findings, tolerance, half_step = [], position_tolerance(replay.mission), replay.mission.step / 2
    for run in _runs(replay):
        keys, begins, arrival = run.approach.keys, run.approach.begins, run.approach.arrival
        if begins < -half_step:
            text = f"{run} arrives at {arrival:g} s, too soon for an approach of {keys.duration:g} s"
            findings.append((-math.inf, text))
            continue
        findings += [
            (-math.inf, f'{run} breaks its approach to visit "{other.target}" at {other.start:g} s')
            for other in run.flight.plan.visits
            if other.end > begins + half_step and other.start < arrival - half_step
        ]
        if keys.distance:
            out = float(run.offsets(run.breakpoints()[0])[:3] @ run.axis)
            text = f"{run} begins its approach {out:.7g} m out, and needs {keys.distance:g} m"
            findings.append((out + tolerance - keys.distance, text))
        outside, time = _farthest_outside(run)
        where = f"is {outside:.4g} m outside its cone at {time:.6g} s"
        findings.append(
            (tolerance - outside, f"{run} {'keeps to its cone' if outside <= tolerance else where}")
        )
    return judge_all("approach", findings) if findings else None


def check_approach_speed(replay: TourReplay) -> Check | None:
    """At every instant of an approach, the speed relative to the tip is within the limit for that range."""
    findings = []
    for run in _runs(replay):
        if run.approach.keys.max_speed:
            speed, limit, time = _nearest_to_speed_limit(run, STEP_TOLERANCE * replay.mission.step)
            text = f"{run} closes at {speed:.7g} of {limit:.7g} m/s at {time:.6g} s"
            findings.append((limit + velocity_tolerance(replay.mission) - speed, text))
    return judge_all("approach_speed", findings) if findings else None


def _runs(replay: TourReplay) -> Iterator[_Run]:
    for flight in replay.vehicles:
        for each in approaches_of(replay.mission, flight.plan):
            yield _Run(flight, each, each.tip(replay))


def _farthest_outside(run: _Run) -> Extreme:
    sine, cosine = math.sin(run.approach.keys.half_angle), math.cos(run.approach.keys.half_angle)

    def outside(times: Floats) -> Floats:
        offsets = run.offsets(times)[..., :3]
        along, across = offsets @ run.axis, length(np.cross(offsets, run.axis))
        # Behind the tip, the tip itself is the cone's nearest point. Inside the cone, this is negative.
        behind = along * cosine + across * sine < 0
        return np.where(behind, np.hypot(along, across), across * cosine - along * sine)

    return greatest(outside, run.breakpoints())


def _nearest_to_speed_limit(run: _Run, inset: float) -> tuple[float, float, float]:
    """The speed, the limit and the time. Impulses at the two ends lie outside the approach."""
    keys, edges = run.approach.keys, run.breakpoints(inset)

    def speeds(times: Floats) -> tuple[Floats, Floats]:
        offsets = run.offsets(times)
        limits = (keys.max_speed or 0) + (keys.speed_per_range or 0) * (offsets[..., :3] @ run.axis)
        return length(offsets[..., 3:]), limits

    # The speed jumps at an impulse, so each piece is searched up to the last instant of its own.
    spans = np.column_stack([edges[:-1], np.nextafter(edges[1:], 0)])
    time = least_during(lambda at: -np.subtract(*speeds(at)), spans).time
    speed, limit = speeds(np.array(time))
    return float(speed), float(limit), time

"""One vehicle's plan as a row of segments, each with at most one burn, and the states that it must match."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.plan import Burn, Impulse, VehiclePlan, Visit
from rpo_opt.core.units import propellant
from rpo_opt.missions.tour.mission import Vehicle
from rpo_opt.missions.tour.verify.replay import Scene


@dataclass(eq=False)
class Timeline:
    """A *node* lies at each of the `times`, and a segment runs from each node to the next.

    Its `delta_v` is an impulse at its start if it `kicks`, and otherwise is spread over it. A brake is an
    impulse in a segment of no length. At each node the `matched` parts of the state must be as `wanted`.
    """

    times: Floats
    kicks: Flags
    holding: Flags
    # Whether each segment's burn may change.
    free: Flags
    delta_v: Floats
    wanted: Floats
    matched: Flags

    @property
    def lengths(self) -> Floats:
        """The seconds over which each burn is spread: one for an impulse, so that it can divide."""
        return np.where(self.kicks, 1.0, np.diff(self.times))

    def fuel(self, vehicle: Vehicle) -> float:
        """The Δv in all."""
        return float(np.linalg.norm(self.delta_v, 1 if vehicle.fuel_norm == "l1" else 2, axis=1).sum())

    def written(self, part: VehiclePlan, vehicle: Vehicle) -> VehiclePlan:
        """The vehicle's plan with these burns. Validating them would slow every round."""
        impulses: list[Impulse] = []
        burns: list[Burn] = []
        times, pushes = self.times.tolist(), (self.delta_v / self.lengths[:, None]).tolist()
        for index in np.flatnonzero(self.delta_v.any(axis=1)).tolist():
            start, push = times[index], tuple(pushes[index])
            if self.kicks[index]:
                impulses.append(Impulse.model_construct(time=start, delta_v=push))
                continue
            if burns and (burns[-1].end, burns[-1].acceleration) == (start, push):
                start = burns.pop().start
            burns.append(Burn.model_construct(start=start, end=times[index + 1], acceleration=push))
        spent = self.fuel(vehicle)
        burnt = propellant(vehicle.mass, vehicle.isp, spent) if vehicle.mass and vehicle.isp else None
        return part.model_copy(
            update={"impulses": tuple(impulses), "burns": tuple(burns), "delta_v": spent, "propellant": burnt}
        )


class _Segment(NamedTuple):
    start: float
    kick: bool
    holding: bool
    free: bool
    delta_v: Floats


def read_timeline(scene: Scene, vehicle: Vehicle, part: VehiclePlan, hold_parts: int) -> Timeline:
    """Cut a plan at the grid times, and each step of a stay that needs thrust into `hold_parts`.

    In the linear model the holds are exact already, and stay as they are. A lone impulse at a visit that
    takes no time is read as its brake.
    """
    mission, steps = scene.mission, scene.mission.steps
    grid, impulsive = (
        np.append(mission.step * np.arange(steps), mission.duration),
        mission.burns == "impulsive",
    )
    arrivals = {round(visit.start / mission.step): visit for visit in part.visits}
    stays = {k: v for first, v in arrivals.items() for k in range(first, round(v.end / mission.step))}
    impulses: list[list[Floats]] = [[] for _ in grid]
    for impulse in part.impulses:
        impulses[round(impulse.time / mission.step)].append(np.array(impulse.delta_v))
    spans = np.reshape([(burn.start, burn.end) for burn in part.burns], (-1, 2))
    thrusts, nothing = np.reshape([burn.acceleration for burn in part.burns], (-1, 3)), np.zeros(3)

    def given(start: float, end: float) -> Floats:
        overlaps = np.minimum(spans[:, 1], end) - np.maximum(spans[:, 0], start)
        return np.asarray(np.where(overlaps > 1e-9 * mission.step, overlaps, 0.0) @ thrusts)

    segments: list[_Segment] = []
    matches: list[tuple[int, Floats, slice]] = []
    for step, (start, end) in enumerate(pairwise(grid.tolist())):
        if visit := arrivals.get(step):
            stops = scene.target(visit.target).stop
            if impulsive and stops:
                segments.append(_Segment(start, True, False, True, (impulses[step] or [nothing]).pop(0)))
            matches.append(
                (len(segments), scene.visit_path(visit.target).states(start), slice(3 + 3 * stops))
            )
        if not (visit := stays.get(step)):
            burn = sum(impulses[step], nothing) if impulsive else given(start, end)
            segments.append(_Segment(start, impulsive, False, True, burn))
        elif scene.truth and _needs_thrust(scene, vehicle, visit):
            cuts = np.linspace(start, end, hold_parts + 1)
            for cut, wanted in zip(cuts, scene.visit_path(visit.target).states(cuts[1:]), strict=False):
                segments.append(_Segment(cut, False, True, True, given(start, end) / hold_parts))
                matches.append((len(segments), wanted, slice(3, 6)))
        else:
            inner = spans[np.abs(spans - (start + end) / 2) < (0.5 - 1e-6) * mission.step]
            cuts = np.union1d(inner, [start, end])
            segments += [_Segment(a, False, True, False, given(a, b)) for a, b in pairwise(cuts)]
    if end_state := vehicle.end_state:
        if impulsive and len(end_state) == 6:
            segments.append(_Segment(mission.duration, True, False, True, sum(impulses[-1], nothing)))
        matches.append((len(segments), np.pad(end_state, (0, 6 - len(end_state))), slice(len(end_state))))
    wanted, matched = np.zeros((len(segments) + 1, 6)), np.zeros((len(segments) + 1, 6), bool)
    for node, state, axes in matches:
        wanted[node], matched[node, axes] = state, True
    starts, kicks, holding, free, delta_v = map(np.array, zip(*segments, strict=True))
    return Timeline(np.append(starts, mission.duration), kicks, holding, free, delta_v, wanted, matched)


def _needs_thrust(scene: Scene, vehicle: Vehicle, visit: Visit) -> bool:
    """Whether a body that coasts from the visit point would leave it."""
    target, forces = scene.target(visit.target), scene.propagator.forces_on(vehicle.name)
    fixed = target.motion == "fixed"
    other = forces.origin if fixed else target.exposure
    unlike = (forces.density and forces.exposure.drag != other.drag) or (
        forces.sun and forces.exposure.light != other.light
    )
    return bool(unlike or any(target.offset) or (fixed and any(target.position)))

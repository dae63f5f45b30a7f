"""One way to fly a body in RTN, in the linear model or under nonlinear forces, and a plan so flown."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.errors import shown
from rpo_opt.core.orbit import Orbit
from rpo_opt.core.plan import Plan, VehiclePlan
from rpo_opt.core.verdict import Check
from rpo_opt.dynamics.forces import TWO_BODY, Exposure, Forces
from rpo_opt.dynamics.gravity import origin_path
from rpo_opt.geometry.minimum import Extreme, least, minima
from rpo_opt.verification.checks import judge_all
from rpo_opt.verification.drifts import Stretches, free_drifts
from rpo_opt.verification.nonlinear import fly_nonlinear, nonlinear_drifts
from rpo_opt.verification.reference import knots
from rpo_opt.verification.replay import Trajectory, fly
from rpo_opt.verification.schedule import parts_of

# Times (...) to states (..., 6), after any impulses given then.
Motion = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Propagator:
    """Motion about an orbit from time zero to `duration`: under `forces` or, if they are None, linearised."""

    orbit: Orbit
    duration: float
    forces: Forces | None = None
    # How drag and sunlight act on each vehicle, by its name.
    exposures: Mapping[str, Exposure] = field(default_factory=dict, hash=False)

    def forces_on(self, vehicle: str | None) -> Forces:
        """The nonlinear forces on the vehicle of that name."""
        forces = self.forces or TWO_BODY
        return forces.on(self.exposures[vehicle]) if vehicle and vehicle in self.exposures else forces

    def fly(self, start: ArrayLike, part: VehiclePlan | None = None) -> Trajectory:
        """Fly a vehicle's manoeuvres from the state `start` or, with no `part`, drift from it."""
        impulses, burns = (part.impulses, part.burns) if part else ((), ())
        if self.forces is None:
            return fly(self.orbit, start, self.duration, impulses, burns)
        forces = self.forces_on(part.name if part else None)
        return fly_nonlinear(self.orbit, start, self.duration, impulses, burns, forces)

    def drifts(
        self, times: ArrayLike, states: ArrayLike, horizon: float, vehicle: str | None = None
    ) -> Iterator[Stretches]:
        """The free drifts that last `horizon` seconds from each time (n,) and state (n, 6)."""
        if self.forces is None:
            return free_drifts(self.orbit, times, states, horizon)
        return nonlinear_drifts(self.orbit, times, states, horizon, self.forces_on(vehicle))

    def origin(self, times: ArrayLike) -> Floats:
        """The inertial states (..., 6) of the origin of RTN, by numerical integration."""
        reference = origin_path(self.orbit, self.duration, self.forces or TWO_BODY)
        return reference.states(np.minimum(times, self.duration))


def lowest_point(origin: Motion, positions: Motion, breakpoints: Floats, radius: float) -> Extreme:
    """The least altitude of a body, from its RTN positions and the origin's inertial ones at any times."""

    def altitudes(times: Floats) -> Floats:
        centres = length(origin(times)[..., :3])[..., None] * (1, 0, 0)
        return length(centres + positions(times)[..., :3]) - radius

    return least(altitudes, breakpoints)


def check_altitude(
    propagator: Propagator,
    paths: Mapping[str, Trajectory],
    limit: float | None = None,
    tolerance: float = 0.0,
) -> Check | None:
    """No vehicle is ever below the limit or, without one, the surface. None if that is far out of reach."""
    orbit, findings = propagator.orbit, []
    radius = orbit.central_body.radius
    perigee = orbit.size * (1 - orbit.eccentricity)
    if propagator.forces:
        # Between two knots the origin dips by less than a hundredth of its radius.
        perigee = 0.99 * length(propagator.origin(knots(orbit, propagator.duration))[:, :3]).min()
    for name, path in paths.items():
        farthest = length(np.abs(path.coefficients[..., :3]).sum(axis=0)).max()
        if limit is not None or not farthest < perigee - radius:
            altitude, time = lowest_point(propagator.origin, path.positions, path.breakpoints, radius)
            floor = "the surface is the limit" if limit is None else f"must stay above {limit:.7g} m"
            text = f"{shown(name)} comes down to an altitude of {altitude:.7g} m at {time:.6g} s, and {floor}"
            findings.append((altitude - max((limit or 0.0) - tolerance, 0.0), text))
    return judge_all("min_altitude", findings) if findings else None


class Replay:
    """A plan with no faults of schedule, flown. `parts` and `paths` follow the order of `vehicles`."""

    def __init__(self, plan: Plan, vehicles: Sequence[Any], propagator: Propagator) -> None:
        self.plan, self.propagator, self.parts = plan, propagator, parts_of(plan, vehicles)
        self.paths = [
            propagator.fly(each.state, part) for each, part in zip(vehicles, self.parts, strict=True)
        ]

    def check_surface(self) -> Check | None:
        """No vehicle is ever below the surface."""
        return check_altitude(
            self.propagator, {p.name: path for p, path in zip(self.parts, self.paths, strict=True)}
        )

    def knots(self, start: float, end: float, *vehicles: int) -> Floats:
        """Times from `start` to `end` between which these vehicles, or else the first, move smoothly."""
        times = np.concatenate([[start, end], *(self.paths[index].breakpoints for index in vehicles or [0])])
        return np.unique(np.clip(times, start, end))


def fixed_point(position: ArrayLike) -> Trajectory:
    """The path of a point that is fixed in RTN."""
    return Trajectory(np.zeros(1), np.zeros((1, 3)), np.pad(np.asarray(position, float), (0, 3))[None, None])


def distance(one: Trajectory, other: Trajectory, times: Floats) -> Floats:
    """The distance between two bodies at each time."""
    return np.asarray(np.linalg.norm(one.positions(times) - other.positions(times), axis=-1))


def extreme_distance(
    apart: Callable[[Floats], Floats], spans: Floats, offsets: Floats, sign: int = 1, bar: float = np.inf
) -> Extreme:
    """The least distance within smooth spans (n, 2) or, with `sign` −1, the greatest.

    `offsets` (n, 2, 6) are the relative states at their ends, and `apart` gives the distance at any times.
    If `sign` times the distance surely stays above `bar`, the result is only the best of those ends.
    """
    # Under a steady acceleration a span's path is no longer than this. Half would do; the rest is margin.
    travel = length(offsets[:, 1, :3] - offsets[:, 0, :3]) + length(offsets[:, 0, 3:]) * np.diff(spans)[:, 0]
    ends = sign * length(offsets[..., :3])
    near = spans[~(ends.min(axis=1) - travel > min(ends.min(), bar))]
    values, times = minima(lambda _, times: sign * apart(times), near, below=np.inf)
    values, times = np.append(values, ends), np.append(times, spans)
    return Extreme(sign * float(values[values.argmin()]), float(times[values.argmin()]))

"""An observation's plan as numerical integration flies it, and its images, apart from the planner's."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.plan import Plan
from rpo_opt.dynamics.forces import TWO_BODY
from rpo_opt.geometry.zones import Sphere
from rpo_opt.missions.observation.mission import USUAL_GAP, Observation
from rpo_opt.verification.checks import LIMIT_TOLERANCE, STEP_TOLERANCE, allowed_distance
from rpo_opt.verification.propagator import Propagator, Replay, fixed_point
from rpo_opt.verification.scenario import Course, Hazard, Scenario, among_points
from rpo_opt.verification.schedule import roster_faults
from rpo_opt.verification.sky import Sky, angle_between

# The directions over which the share of the sphere that is seen is counted.
LATTICE_POINTS = 4000


def schedule_faults(mission: Observation, plan: Plan) -> Iterator[str]:
    """What keeps the plan from being flown at all."""
    if faults := roster_faults(plan, mission.vehicles):
        yield from faults
        return
    observer, (part,), used = mission.observer, plan.vehicles, set()
    if part.burns:
        yield "an observer has impulses only, and no burns"
    for impulse in part.impulses:
        size, step = math.hypot(*impulse.delta_v), min(max(impulse.time / mission.step, -1), mission.steps)
        if not 0 <= round(step) < mission.steps or abs(step - round(step)) > STEP_TOLERANCE:
            yield f"{impulse.time:.10g} s is not the start of a step"
        elif round(step) in used:
            yield f"two impulses at {impulse.time:.10g} s"
        used.add(round(step))
        if (
            not observer.least_impulse * (1 - LIMIT_TOLERANCE)
            <= size
            <= observer.impulse * (1 + LIMIT_TOLERANCE)
        ):
            yield f"the impulse at {impulse.time:.10g} s has the size {size:.7g} m/s, which is not allowed"


class ObservationReplay(Replay):
    """The observer's `path`, and the images that it takes at `times`, from `points` (steps, 3)."""

    def __init__(self, mission: Observation, plan: Plan, *, linear: bool = False) -> None:
        propagator = Propagator(mission.orbit, mission.duration, None if linear else TWO_BODY)
        super().__init__(plan, mission.vehicles, propagator)
        self.mission, self.path, self.sky = mission, self.paths[0], Sky(propagator, mission.epoch)
        self.times = np.linspace(0, mission.duration, mission.steps + 1)[1:]
        self.points = self.path.positions(self.times)
        self.sun_angles = self.sun_angle(self.times)
        self.sunlit = ~self.shadowed(self.times)
        self.usable = self.points[self.sunlit & (self.sun_angles < math.pi / 2)]
        self.azimuths = np.sort(np.arctan2(self.usable[:, 1], self.usable[:, 0]))
        wrapped = np.append(self.azimuths, self.azimuths[:1] + math.tau)
        self.gap = float(np.diff(wrapped).max()) if len(wrapped) else math.tau

    def sun_angle(self, times: Floats) -> Floats:
        """The angle at the origin between the observer and the Sun."""
        return angle_between(self.path.positions(times), self.sky.sun(times, self.mission.sun))

    def shadowed(self, times: Floats) -> Flags:
        """Whether the satellite is in the Earth's shadow, penumbra included, and the mission counts that."""
        return (self.sky.shadow(times, np.zeros((*times.shape, 3))) > 0) & self.mission.shadow

    @property
    def widest_hole(self) -> float:
        """The greatest angle from any direction to a usable image: exact below 90°, and otherwise 90°.

        The widest empty cap is cut off by a face of the convex hull of the images' directions.
        """
        try:
            faces = ConvexHull(self.usable / np.linalg.norm(self.usable, axis=1, keepdims=True)).equations
        except (QhullError, ValueError):
            return math.pi / 2
        return math.acos(max(-faces[:, 3].max(), 0))

    @property
    def costs(self) -> dict[str, float]:
        """The parts of the objective, under their keys in a plan's `details`."""

        def lighting(angles: Floats) -> float:
            return sum(math.degrees(angle) / (10 if angle < math.pi / 2 else 1) for angle in angles)

        mission, moon = self.mission, 0.0
        if mission.moon_weight:
            moon = lighting(angle_between(self.points, self.sky.moon(self.times, mission.moon)))
        kilometres = sum(math.hypot(*point) for point in self.points) / 1000
        sizes = [math.hypot(*impulse.delta_v) for impulse in self.parts[0].impulses]
        penalised = mission.max_coverage_gap is None and self.gap > USUAL_GAP
        return {
            "range_cost": mission.range_weight * kilometres / 2,
            "sun_cost": mission.sun_weight * lighting(self.sun_angles[self.sunlit]),
            "moon_cost": mission.moon_weight * moon,
            "coverage_cost": mission.coverage_penalty if penalised else 0.0,
            "fuel_cost": sum(mission.cost_per_burn + mission.cost_per_delta_v * size for size in sizes),
        }

    def unseen(self, directions: Floats) -> Floats:
        """The angle from each unit vector (n, 3) to the nearest usable image."""
        nearest = np.full(len(directions), -1.0)
        for point in self.usable:
            nearest = np.maximum(nearest, directions @ point / (math.hypot(*point) or 1))
        return np.asarray(np.arccos(np.minimum(nearest, 1)))

    @property
    def details(self) -> dict[str, float]:
        """The figures that a plan reports."""
        # A Fibonacci lattice gives each point an equal share of the sphere.
        index = np.arange(LATTICE_POINTS)
        z, turn = 1 - (2 * index + 1) / LATTICE_POINTS, index * math.pi * (3 - math.sqrt(5))
        ring = np.sqrt(1 - z**2)
        away = self.unseen(np.column_stack([ring * np.cos(turn), ring * np.sin(turn), z]))
        return self.costs | {
            "usable_images": len(self.usable),
            "shadowed_images": int((~self.sunlit).sum()),
            "coverage_gap": self.gap,
            "sphere_coverage": float(np.mean(away <= self.mission.cap)),
            "sphere_gap": float(away.max()),
        }


def scenario(mission: Observation, plan: Plan, real: bool) -> Scenario:
    """The replay is under two-body gravity already, and has no visit to miss."""
    propagator = Propagator(mission.orbit, mission.duration, TWO_BODY)
    return among_points(plan, mission.vehicles, propagator, {}, [Sphere(radius=mission.min_range)])


def course(mission: Observation, plan: Plan) -> Course:
    """The observer keeps `min_range` from the origin."""
    hazards = {"min_range": [Hazard(0, Sphere(radius=mission.min_range), fixed_point((0, 0, 0)))]}
    propagator = Propagator(mission.orbit, mission.duration, TWO_BODY)
    return Course(propagator, hazards, allowed_distance(mission.min_range))

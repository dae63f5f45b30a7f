"""`min_separation`: no two vehicles are ever nearer than this."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.geometry.zones import DIRECTIONS, Sphere
from rpo_opt.missions.tour.constraints.base import Constraint, Formulation, Margin, Scene, Trajectory
from rpo_opt.missions.tour.constraints.ladders import Ladder, lowering
from rpo_opt.missions.tour.constraints.validators import ROUNDING, required_places
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rules import POSITION, Rules


class MinSeparation(Constraint):
    """The difference of two positions stays outside a polytope round the sphere."""

    def validate(self, tour: Tour) -> None:
        if not tour.min_separation:
            return
        for event in ("starts", "ends"):
            places = [place for place in required_places(tour) if place.event == event]
            for first, second in combinations(places, 2):
                distance = math.dist(first.position, second.position)
                if distance < tour.min_separation - ROUNDING * math.hypot(*first.position, *second.position):
                    raise InputError(
                        f"{second.who} {event} {distance:.10g} m from {first.who}, within the "
                        f"min_separation of {tour.min_separation:.10g} m. "
                        "Move them apart, or lower min_separation."
                    )

    def restrict(self, grid: Grid, rules: Rules) -> None:
        vehicles, distance = grid.mission.vehicles, grid.mission.min_separation
        if not distance or len(vehicles) == 1:
            return
        starts = [vehicle.position for vehicle in vehicles]
        ends = [vehicle.end_state[:3] for vehicle in vehicles if vehicle.end_state]
        gaps = [np.subtract(a, b) for places in (starts, ends) for a, b in itertools.permutations(places, 2)]
        rules.separation = rules.beyond(
            "min_separation", *rules.faces(Sphere(radius=distance), np.array(gaps))
        )

    def formulate(self, formulation: Formulation) -> None:
        """min_separation: normal · (one point − the other) ≥ distance − M (1 − apart[face]), for each pair.

        min_separation_face: Σ apart[face] = 1, for each arc.
        """
        formulation.add_avoid("min_separation", "apart")

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterator[Margin]:
        if limit := scene.mission.min_separation:
            for other in sorted(scene.paths.keys() - {part.name}):
                origin = partial(_path, other)
                yield Margin(
                    _distance, limit, True, title="Least separation", origin=origin, mutual=True, hazard=True
                )

    def approximations(self, tour: Tour) -> Iterator[str]:
        if tour.min_separation and len(tour.vehicles) > 1:
            yield f"{len(DIRECTIONS)} planes round each vehicle"

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        if tour.min_separation and len(tour.vehicles) > 1:
            yield lowering(tour.min_separation, "m", "min_separation", lambda to: {"min_separation": to})


def _distance(states: Floats) -> Floats:
    return length(states[..., POSITION])


def _path(vehicle: str, scene: Scene) -> Trajectory:
    return scene.paths[vehicle]

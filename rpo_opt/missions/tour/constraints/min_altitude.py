"""`min_altitude`: no vehicle is ever lower than this or, without the key, than the surface."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.core.errors import InputError
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.missions.tour import arcs
from rpo_opt.missions.tour.constraints.base import Constraint, Margin
from rpo_opt.missions.tour.constraints.ladders import Ladder, lowering
from rpo_opt.missions.tour.constraints.validators import required_places
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.rules import POSITION, Rules

if TYPE_CHECKING:
    from rpo_opt.missions.tour.formulation.families import Formulation
    from rpo_opt.missions.tour.verify.replay import Scene
    from rpo_opt.verification.replay import Trajectory

# A path is taken to stay within this many times the scene's size. The replay looks at every path.
REACH = 20
# The angle, in radians, between the planes that stand for the curve of the ground, and their greatest number.
PLANE_SPACING, MOST_PLANES = 0.01, 24


class MinAltitude(Constraint):
    """Each arc stays above one of a few planes that touch the sphere of that altitude."""

    def validate(self, tour: Tour) -> None:
        orbit, floor = tour.orbit, tour.min_altitude or 0.0
        first, last = _radii(tour, np.array([0, tour.duration])).tolist()
        radii = {"starts": first, "ends": last, "lies": orbit.size * (1 + orbit.eccentricity)}
        for place in required_places(tour):
            x, y, z = place.position
            altitude = math.hypot(radii[place.event] + x, y, z) - orbit.central_body.radius
            # A millimetre is more than rounding makes of an altitude that equals the limit.
            if altitude >= floor - 1e-3:
                continue
            if altitude < 0:
                where = f"{-altitude / 1e3:.6g} km below the surface. Raise it, or check the unit."
            else:
                where = (
                    f"at an altitude of {altitude / 1e3:.7g} km, below the min_altitude of {floor / 1e3:.7g} "
                    "km. Raise it, or lower min_altitude."
                )
            raise InputError(f"{place.who} {place.event} {where}")

    def restrict(self, grid: Grid, rules: Rules) -> None:
        tour = grid.mission
        if not _within_reach(tour):
            return
        orbit, angles = tour.orbit, np.zeros(1)
        if not grid.curved:
            places = [place.position for place in required_places(tour)]
            angles = np.array([0, *(math.atan2(y, orbit.size + x) for x, y, _ in places)])
            count = min(int(np.ptp(angles) / PLANE_SPACING), MOST_PLANES)
            angles = np.union1d(np.linspace(angles.min(), angles.max(), count), angles.round(4))
        normals = np.column_stack([np.cos(angles), np.sin(angles), np.zeros(len(angles))])
        centers = -_radii(tour, rules.arc_times)[..., None] * (1, 0, 0)
        # Counting from a point near the origin keeps the numbers of the model small.
        centers[..., 0] += orbit.size
        distances = (
            _lowest_radius(tour) - orbit.size * normals[:, 0] + arcs.ERROR * orbit.eccentricity * orbit.size
        )
        rules.avoid.append(rules.beyond("min_altitude", normals, distances, centers))

    def formulate(self, formulation: Formulation) -> None:
        """min_altitude: normal · (point − the centre) ≥ the least radius − M (1 − above[face]).

        min_altitude_face: Σ above[face] = 1, for each arc.
        """
        formulation.add_avoid("min_altitude", "above")

    def margins(self, scene: Scene, part: VehiclePlan) -> Iterator[Margin]:
        tour = scene.mission
        if _within_reach(tour):
            radius, title = _lowest_radius(tour), "Height above min_altitude" if tour.min_altitude else ""
            yield Margin(
                lambda states: length(states[..., POSITION]) - radius, 0.0, True, title=title, origin=_centre
            )

    def loosen(self, tour: Tour) -> Iterator[Ladder]:
        if tour.min_altitude:
            yield lowering(tour.min_altitude, "m", "min_altitude", lambda to: {"min_altitude": to or None})


def _radii(tour: Tour, times: Floats) -> Floats:
    """The origin's distance from the centre at each time, under two-body motion."""
    return length(tour.orbit.inertial_state_at(times)[..., POSITION])


def _floor(tour: Tour) -> float:
    """The altitude to plan for. The replay allows nothing below the surface, so rounding needs room there."""
    return tour.min_altitude or 1.0 + 1e-6 * tour.length_scale


def _lowest_radius(tour: Tour) -> float:
    return tour.orbit.central_body.radius + _floor(tour)


def _within_reach(tour: Tour) -> bool:
    """Whether the limit is set, or the scene is large enough to come near the surface."""
    room = tour.orbit.size * (1 - tour.orbit.eccentricity) - _lowest_radius(tour)
    return tour.min_altitude is not None or room < REACH * tour.length_scale


def _centre(scene: Scene) -> Trajectory:
    return scene.centre_path

"""A solid circular cone with a flat end, such as a thruster's plume, and its distance from a zone."""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, dot, length
from rpo_opt.geometry.zones import Shape

# The accuracy of a clearance, and the step of the differences that give a gradient, for the cone's size.
ACCURACY, NUDGE = 1e-7, 1e-7
# Each cut leaves 27/32 of the volume, so these shrink every ellipsoid far below that accuracy.
MOST_CUTS = 600


class Cone(NamedTuple):
    """It opens by `half_angle` from its apex, and ends `length` along its axis."""

    half_angle: float
    length: float

    @property
    def radius(self) -> float:
        """The radius of the flat end."""
        return self.length * math.tan(self.half_angle)

    @property
    def slant(self) -> float:
        """The distance from the apex to the rim, which no point of the cone exceeds."""
        return self.length / math.cos(self.half_angle)

    def support(self, axis: Floats, normals: Floats) -> Floats:
        """How far it reaches from its apex along each unit normal (..., 3), if it opens along `axis`."""
        return np.maximum(self.length * (normals @ axis) + self.radius * length(np.cross(normals, axis)), 0)

    def clearance(self, zone: Shape, apexes: Floats, axes: Floats) -> Floats:
        """The least `zone.clearance` of any point of each cone; negative if the two overlap.

        The apexes (count, 3) count from the zone's centre, and the axes (count, 3) are unit vectors. The
        distance to a convex zone is a convex function, so the ellipsoid method finds its least value, and
        proves how near it has come.
        """
        best = zone.clearance(apexes)
        rows, floors = np.arange(len(apexes)), best - self.slant
        centres, frames = self.length / 2 * axes, np.tile(self.slant * np.eye(3), (len(apexes), 1, 1))
        nudges = NUDGE * self.slant * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
        for _ in range(MOST_CUTS):
            if not len(rows):
                break
            values = zone.clearance((apexes[rows] + centres)[:, None] + nudges)
            slopes = (values[:, 1:4] - values[:, 4:]) / (2 * NUDGE * self.slant)
            inside, outward = self._sides(centres, axes[rows])
            cuts = np.einsum("rij,ri->rj", frames, np.where(inside[:, None], slopes, outward))
            sizes = length(cuts)
            best[rows] = np.minimum(best[rows], np.where(inside, values[:, 0], np.inf))
            floors = np.maximum(floors, np.where(inside, values[:, 0] - sizes, -np.inf))
            going = (best[rows] - floors > ACCURACY * self.slant) & (sizes > 0)
            rows, floors, centres, frames = rows[going], floors[going], centres[going], frames[going]
            cuts = cuts[going] / sizes[going, None]
            # The least ellipsoid round the half that remains, in three dimensions.
            steps = np.einsum("rij,rj->ri", frames, cuts)
            centres = centres - steps / 4
            frames = 3 / math.sqrt(8) * (frames + (math.sqrt(0.5) - 1) * steps[:, :, None] * cuts[:, None])
        return best

    def _sides(self, points: Floats, axes: Floats) -> tuple[Flags, Floats]:
        """Whether each point from the apex is in the cone and, if not, the normal of a plane between them."""
        along = dot(points, axes)
        aside = points - along[:, None] * axes
        across = length(aside)
        wide = across > along * math.tan(self.half_angle)
        flank = aside / np.maximum(across, 1e-300)[:, None] - math.tan(self.half_angle) * axes
        return ~wide & (along <= self.length), np.where(wide[:, None], flank, axes)


def ring(axis: Floats, count: int, turn: float = 0.0) -> Floats:
    """Unit vectors (count, 3) evenly spaced round a unit axis, beginning `turn` of a space from the first.

    Round an axis of RTN, the first lies along another.
    """
    from scipy.linalg import null_space

    angles = (np.arange(count) + turn) * math.tau / count
    return np.asarray(np.column_stack([np.cos(angles), np.sin(angles)]) @ null_space(axis[None]).T)


def pyramid(axis: Floats, half_angle: float, count: int) -> Floats:
    """The inward unit normals (count, 3) of a pyramid inside an endless cone, with its edges on the cone.

    Edges lie along the RTN axes where they can, since that is where paths and burns most often press.
    """
    tilt = math.atan(math.tan(half_angle) * math.cos(math.pi / count))
    return math.sin(tilt) * axis - math.cos(tilt) * ring(axis, count, 0.5)

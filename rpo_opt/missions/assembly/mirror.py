"""The mirror: rings of slots on a paraboloid, after John Sabu (2021), section 4.4.

Each ring spans a chord of the parabola one aperture long, and lies at the radius ρ where the slope is the
chord's. `slot-k-i` is at (ρ sin a, ρ cos a), with a = 2π (i − 1) / 6k. There, body z is the surface normal
and body x points outward. `expansion` moves the slots and leaves their attitudes alone.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from rpo_opt.core.arrays import Floats, Ints
from rpo_opt.core.data import Data
from rpo_opt.core.errors import InputError
from rpo_opt.core.units import MAX_DISTANCE, Extent, Number, whole_number

MAX_RINGS = 12
LEAST_LENGTH = 1e-3  # m


def _check_expansion(expansion: float) -> float:
    if expansion < 1:
        raise InputError(f"must be 1 or more, not {expansion:g}: at 1 the segments already touch.")
    return expansion


def _check_length(length: float) -> float:
    if length < LEAST_LENGTH:
        raise InputError(f"must be 1 mm or more, not {length:g} m. Check the unit.")
    return length


Ring = Annotated[int, whole_number(MAX_RINGS)]
_Size = Annotated[Extent, AfterValidator(_check_length)]


@dataclass(frozen=True, eq=False)
class MirrorSlots:
    """Every slot, ring by ring from the inside, and in order round each ring.

    `positions` (slots, 3) are in RTN. `attitudes` (slots, 3, 3) turn body axes into RTN.
    """

    names: tuple[str, ...]
    rings: Ints
    positions: Floats
    attitudes: Floats

    def __len__(self) -> int:
        return len(self.names)


class Mirror(Data):
    """A paraboloid with its vertex at the central spacecraft and its axis along N. Ring k has 6k slots."""

    rings: Ring
    """How many rings of segments there are."""
    segment_aperture: _Size
    """The width of one segment."""
    curvature_radius: _Size
    """The radius of curvature at the vertex."""
    expansion: Annotated[Number, AfterValidator(_check_expansion)] = 1.0
    """The factor by which the slots are spread out. At 1 the segments touch."""

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self.segment_aperture > self.curvature_radius:
            raise InputError("segment_aperture is greater than curvature_radius. Check their units.")
        if self.expansion * self.rings * self.segment_aperture > MAX_DISTANCE:
            raise InputError(f"the slots lie beyond {MAX_DISTANCE:g} m. Lower the expansion.")
        return self

    @property
    def slots(self) -> MirrorSlots:
        """The slots' names, rings, positions and attitudes."""
        return _slots(self)

    @property
    def spacing(self) -> float:
        """The least distance between two slots, or a slot and the central spacecraft, in metres."""
        return float(distances(with_centre(self.slots.positions)).min())


def with_centre(positions: Floats) -> Floats:
    """The positions (bodies, 3), with the central spacecraft's added last."""
    return np.vstack([positions, np.zeros(3)])


def distances(points: Floats) -> Floats:
    """The distances (points, points) between points; infinite from a point to itself."""
    from scipy.spatial.distance import cdist

    apart: Floats = cdist(points, points)
    np.fill_diagonal(apart, np.inf)
    return apart


def _off_axis_distances(mirror: Mirror) -> list[float]:
    """Each ring spans a chord of the parabola, one aperture long, and lies where the slope is the chord's."""
    aperture, edge, middles = mirror.segment_aperture, mirror.segment_aperture / 2, []
    for _ in range(mirror.rings):
        width = aperture
        # A contraction, since the aperture is no greater than the radius of curvature.
        for _ in range(60):
            width = aperture / math.hypot(1, (edge + width / 2) / mirror.curvature_radius)
        middles.append(edge + width / 2)
        edge += width
    return middles


@lru_cache(maxsize=16)
def _slots(mirror: Mirror) -> MirrorSlots:
    from scipy.spatial.transform import Rotation

    names, rings, points, angles = [], [], [], []
    for ring, radius in enumerate(_off_axis_distances(mirror), 1):
        slope = radius / mirror.curvature_radius
        for place in range(6 * ring):
            angle = math.tau * place / (6 * ring)
            names.append(f"slot-{ring}-{place + 1}")
            rings.append(ring)
            points.append((radius * math.sin(angle), radius * math.cos(angle), radius * slope / 2))
            # Body x points outward along the surface, and body z along its normal.
            angles.append((math.pi / 2 - angle, -math.atan(slope)))
    attitudes = Rotation.from_euler("ZY", angles).as_matrix()
    slots = MirrorSlots(tuple(names), np.array(rings), mirror.expansion * np.array(points), attitudes)
    for shared in (slots.rings, slots.positions, slots.attitudes):
        shared.setflags(write=False)
    return slots

"""The Sun, the Moon and the Earth's shadow, as the replay sees them from the integrated origin.

The planners turn directions by Kepler's equation, and compare the discs of the Earth and the Sun. This uses
the origin's own axes and the cone of the penumbra. Only the ephemerides are shared, as constants are.
"""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats, unit
from rpo_opt.core.orbit import EARTH_RADIUS
from rpo_opt.dynamics.sun import SUN_RADIUS, moon_position, sun_position
from rpo_opt.verification.propagator import Propagator


@dataclass(frozen=True)
class Sky:
    """The lights of a mission: by its `epoch`, or else by directions in RTN at time zero, fixed in space."""

    propagator: Propagator
    epoch: datetime | None

    def sun(self, times: ArrayLike, fixed: ArrayLike | None = None) -> Floats:
        """Unit vectors (..., 3) in RTN to the Sun. `fixed` is its direction where there is no epoch."""
        return self._towards(times, sun_position(self.epoch, times) if self.epoch else None, fixed)

    def moon(self, times: ArrayLike, fixed: ArrayLike | None = None) -> Floats:
        """The same for the Moon."""
        return self._towards(times, moon_position(self.epoch, times) if self.epoch else None, fixed)

    def shadow(self, times: ArrayLike, positions: Floats) -> Floats:
        """How deep RTN positions (..., 3) lie in the penumbra, as an angle at the Earth's limb.

        It is negative in full sunlight. Without an epoch there is no shadow.
        """
        if self.epoch is None:
            return np.full(np.shape(times), -np.inf)
        origin, sun = self.propagator.origin(times), sun_position(self.epoch, times)
        points = origin[..., :3] + np.einsum("...i,...ij->...j", positions, _axes(origin))
        behind, aside = -(points * unit(sun)).sum(-1), np.linalg.norm(np.cross(points, unit(sun)), axis=-1)
        flare = np.arcsin((SUN_RADIUS + EARTH_RADIUS) / np.linalg.norm(sun, axis=-1))
        # The cone touches the Earth at its limb. A point is placed along its side, and out from the centre.
        along = behind * np.cos(flare) + aside * np.sin(flare)
        out = aside * np.cos(flare) - behind * np.sin(flare)
        return np.asarray(
            np.arctan2(EARTH_RADIUS - np.where(along > 0, out, np.hypot(along, out)), abs(along))
        )

    def _towards(self, times: ArrayLike, place: Floats | None, fixed: ArrayLike | None) -> Floats:
        origin = self.propagator.origin(times)
        if place is None:
            way = np.asarray(fixed, dtype=float) @ _axes(self.propagator.origin(0.0))
        else:
            way = place - origin[..., :3]
        return unit(np.einsum("...ij,...j->...i", _axes(origin), way))


def angle_between(one: ArrayLike, other: ArrayLike) -> Floats:
    """The angles between vectors (..., 3), in radians."""
    across = np.linalg.norm(np.cross(np.asarray(one), np.asarray(other)), axis=-1)
    return np.asarray(np.arctan2(across, np.multiply(one, other).sum(axis=-1)))


def _axes(origin: Floats) -> Floats:
    radial, normal = unit(origin[..., :3]), unit(np.cross(origin[..., :3], origin[..., 3:]))
    return np.stack([radial, np.cross(normal, radial), normal], axis=-2)

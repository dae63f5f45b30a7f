"""Keep-out shapes, as mission data and as geometry."""

from typing import Literal

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.data import Data
from rpo_opt.core.units import Extents, Position


class Box(Data):
    """A box aligned with the RTN axes."""

    shape: Literal["box"] = "box"
    half_widths: Extents
    center: Position = (0.0, 0.0, 0.0)
    enforce: Literal["always", "samples"] = "always"

    def clearance(self, offsets: Floats) -> Floats:
        """The distance from points (..., 3), given from the centre, to the surface; negative inside."""
        beyond = np.abs(offsets) - self.half_widths
        distance: Floats = np.linalg.norm(np.maximum(beyond, 0), axis=-1) + np.minimum(beyond.max(axis=-1), 0)
        return distance

    def faces(self) -> tuple[Floats, Floats]:
        """Unit normals and distances from the centre: a point is outside if normal · offset ≥ distance."""
        return np.vstack([np.eye(3), -np.eye(3)]), np.tile(self.half_widths, 2)

    def way_out(self, position: Position) -> str:
        """Advice for a point inside, naming the nearest face."""
        offset = np.subtract(position, self.center)
        axis = int(np.argmax(np.abs(offset) - self.half_widths))
        side, relation = (1, ">=") if offset[axis] >= 0 else (-1, "<=")
        face = self.center[axis] + side * self.half_widths[axis]
        return f"Move it to {'xyz'[axis]} {relation} {face:.12g} m or shrink the box."


Zone = Box

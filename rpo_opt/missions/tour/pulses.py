"""The choice that a least burn forces on a thruster: off, or at least that much in some direction."""

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.geometry.zones import DIRECTIONS
from rpo_opt.missions.tour.grid import Engine
from rpo_opt.solvers.min_fuel.problem import Rows

# Scaled burns within this of zero, or of the least, are taken to be there.
ROUNDING = 2e-8


def pulse_directions(engine: Engine) -> Floats:
    """A thruster that fires gives at least its least burn along one of these (direction, 1 or 3)."""
    return np.array([[1.0], [-1.0]]) if engine.fuel_norm == "l1" else DIRECTIONS


def pulse_remedies(engine: Engine, unit: float, burns: Floats) -> list[Rows] | None:
    """The ways to mend the pulse that is furthest from being allowed; None if all are."""
    directions, least = pulse_directions(engine), engine.least / unit
    size = directions.shape[1]
    pulses = burns.reshape(-1, size)
    faults = np.minimum(np.abs(pulses).max(axis=1), least - (pulses @ directions.T).max(axis=1))
    worst = int(faults.argmax())
    if faults[worst] <= ROUNDING:
        return None
    own = np.eye(size, len(burns), size * worst)
    off = Rows(np.concatenate([own, -own]), np.zeros(2 * size))
    return [off, *(Rows(direction[None] @ own, np.array([least])) for direction in directions)]

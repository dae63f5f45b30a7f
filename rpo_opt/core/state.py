"""A relative state, as mission data."""

from rpo_opt.core.data import Data
from rpo_opt.core.units import Position, Velocity


class State(Data):
    """A position and velocity in RTN."""

    position: Position
    velocity: Velocity = (0.0, 0.0, 0.0)

    @property
    def state(self) -> tuple[float, ...]:
        """Position, then velocity."""
        return (*self.position, *self.velocity)

"""A tour on its time grid: the matrices and paths that every formulation shares.

A *burn* is the Δv of one step, in m/s. A *row* is the state at the start of a step followed by its
burn: nine numbers, in which everything that happens during the step is linear.
"""

from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.dynamics import hcw
from rpo_opt.missions.tour.mission import Tour, Vehicle

NORM_ORDER = {"l1": 1.0, "l2": 2.0, "linf": np.inf}


@dataclass(frozen=True)
class Engine:
    """What makes the same leg cost two vehicles differently. `limit` is the largest burn, in m/s."""

    fuel_norm: str
    thrust_norm: str
    limit: float

    @classmethod
    def of(cls, vehicle: Vehicle, step: float) -> "Engine":
        """The engine of a vehicle, on steps of this length."""
        return cls(vehicle.fuel_norm, vehicle.thrust_norm, (vehicle.max_acceleration or np.inf) * step)

    def fuel(self, burns: Floats) -> Floats:
        """The Δv that each burn (..., 3) costs."""
        return np.asarray(np.linalg.norm(burns, NORM_ORDER[self.fuel_norm], axis=-1))

    def thrust(self, burns: Floats) -> Floats:
        """The size of each burn (..., 3), as `limit` measures it."""
        return np.asarray(np.linalg.norm(burns, NORM_ORDER[self.thrust_norm], axis=-1))


class Grid:
    """The discretised tour. Arrays are indexed by vehicle or target first, then by step."""

    def __init__(self, mission: Tour) -> None:
        self.mission = mission
        self.steps, self.step = mission.steps, mission.step
        self.times = np.arange(self.steps + 1) * self.step
        self.engines = [Engine.of(vehicle, self.step) for vehicle in mission.vehicles]
        self.dwells = np.array([round(target.dwell / self.step) for target in mission.targets], np.int64)

        # Units in which a typical leg's numbers are near one.
        self.length = mission.length_scale
        self.speed = self.length / max(min(mission.duration / 4, 1 / mission.orbit.rate), self.step)
        self.units = np.repeat([self.length, self.speed], 3)

        # next state = advance · row
        self.advance = self.flow(np.array([self.step]))[:-1, 0]
        # Free drift from time zero, and back. Carried back to time zero, the effects of burns simply add.
        self.drift = hcw.transition(mission.orbit.rate, self.times)
        self.undrift = hcw.transition(mission.orbit.rate, -self.times)
        self.effect = self.undrift[1:] @ self.advance[:, :, 6:]

        self.paths = np.zeros((len(mission.targets), self.steps + 1, 6))
        for path, target in zip(self.paths, mission.targets, strict=True):
            path[:] = self.drift @ target.state if target.motion == "drifting" else target.state
        self.holds = self._holding_burns()

    def flow(self, offsets: Floats) -> Floats:
        """The matrices (grid time, offset, 6, 9) from a row to the state each offset later."""
        rate = self.mission.orbit.rate
        matrices = np.concatenate(
            [hcw.transition(rate, offsets), hcw.thrust_response(rate, offsets) / self.step], axis=-1
        )
        return np.broadcast_to(matrices, (self.steps + 1, *matrices.shape))

    def _holding_burns(self) -> Floats:
        """The burn (target, grid time, 3) that keeps a vehicle on each target for one step."""
        gravity = self.mission.orbit.rate**2 * np.array([3.0, 0.0, -1.0])
        fixed = np.array([target.motion == "fixed" for target in self.mission.targets])
        burns: Floats = -self.step * gravity * self.paths[..., :3] * fixed.reshape(-1, 1, 1)
        return burns

    def fly(self, state: Floats, departure: int, burns: Floats) -> Floats:
        """The rows from a state at step `departure` under these burns, and one more with no burn."""
        arrival = departure + len(burns)
        carried = np.empty((len(burns) + 1, 6, 1))
        carried[0, :, 0] = self.undrift[departure] @ state
        carried[1:] = self.effect[departure:arrival] @ burns[:, :, None]
        rows = np.zeros((len(burns) + 1, 9))
        rows[:, :6] = (self.drift[departure : arrival + 1] @ carried.cumsum(axis=0))[..., 0]
        rows[:-1, 6:] = burns
        return rows

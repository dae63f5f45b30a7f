"""Where a tour's bodies go under one model of motion."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rpo_opt.core.arrays import Floats
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.missions.tour.mission import Target, Tour, Truth
from rpo_opt.missions.tour.verify.replay import fly_body
from rpo_opt.verification.replay import Trajectory


@dataclass(eq=False)
class Scene:
    """The motion is linear if `truth` is None. `paths` holds the latest flight of each vehicle."""

    mission: Tour
    truth: Truth | None
    paths: dict[str, Trajectory] = field(default_factory=dict)
    _drifting: dict[str, Trajectory] = field(default_factory=dict)

    def fly(self, part: VehiclePlan) -> Trajectory:
        """Fly a vehicle's plan, and keep its path."""
        vehicle = next(vehicle for vehicle in self.mission.vehicles if vehicle.name == part.name)
        self.paths[part.name] = fly_body(self.mission, self.truth, vehicle.state, self.mission.duration, part)
        return self.paths[part.name]

    def target(self, name: str) -> Target:
        """The target of that name."""
        return next(target for target in self.mission.targets if target.name == name)

    def target_states(self, name: str, times: ArrayLike) -> Floats:
        """A target's states (..., 6), up to the end of the last passive-safety drift."""
        target = self.target(name)
        if target.motion == "fixed":
            return np.zeros((*np.shape(times), 6)) + target.state
        if name not in self._drifting:
            duration = self.mission.duration + (self.mission.passive_safety or 0)
            self._drifting[name] = fly_body(self.mission, self.truth, target.state, duration)
        return self._drifting[name].states(times)

    def visit_states(self, name: str, times: ArrayLike) -> Floats:
        """The states (..., 6) that a visit to a target must match."""
        return np.asarray(self.target_states(name, times) + np.pad(self.target(name).offset, (0, 3)))

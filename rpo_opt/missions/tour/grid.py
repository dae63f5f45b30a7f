"""A tour on its time grid: the matrices and paths that every formulation shares.

A *burn* is the Δv of one step, in m/s: spread over the step, or an impulse at its start. A *row* is the
state at the start of a step followed by its burn: nine numbers, in which everything that happens during
the step is linear. An impulsive leg ends with one more impulse, its *brake*.
"""

from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.dynamics.forces import UNEXPOSED, Exposure
from rpo_opt.dynamics.linear import LinearModel
from rpo_opt.dynamics.path_model import PathModel, model_about_origin
from rpo_opt.missions.tour.curved import along_the_curve
from rpo_opt.missions.tour.mission import Tour, Vehicle

NORM_ORDER = {"l1": 1.0, "l2": 2.0, "linf": np.inf}
# How far a held vehicle may stray, as fractions of the scene and of the scene per radian of orbit.
POSITION_ERROR, VELOCITY_ERROR = 1e-7, 2e-5
# The most burns into which one step of a hold is cut.
MOST_PARTS = 1024
# Under the true forces, a hold needs no thrust along an axis where it would stray less than this, in m.
UNHELD = 0.005


@dataclass(frozen=True)
class Engine:
    """What makes the same leg cost two vehicles differently. A burn lies from `least` to `limit`, in m/s."""

    fuel_norm: str
    thrust_norm: str
    limit: float
    least: float = 0.0
    exposure: Exposure = UNEXPOSED

    @classmethod
    def of(cls, vehicle: Vehicle, tour: Tour) -> "Engine":
        """The engine of one of the tour's vehicles."""
        limit = (vehicle.max_acceleration or np.inf) * tour.step
        return cls(
            vehicle.fuel_norm, vehicle.thrust_norm, limit, vehicle.min_burn or 0.0, tour.exposure_of(vehicle)
        )

    def fuel(self, burns: Floats) -> Floats:
        """The Δv that each burn (..., 3) costs."""
        return np.asarray(np.linalg.norm(burns, NORM_ORDER[self.fuel_norm], axis=-1))

    def thrust(self, burns: Floats) -> Floats:
        """The size of each burn (..., 3), as `limit` measures it."""
        return np.asarray(np.linalg.norm(burns, NORM_ORDER[self.thrust_norm], axis=-1))

    def pulses(self, burns: Floats) -> Floats:
        """What each thruster (..., 1 or 3) gives in each burn, as `least` measures it."""
        return np.abs(burns) if self.fuel_norm == "l1" else self.fuel(burns)[..., None]


class Grid:
    """The discretised tour. Arrays are indexed by vehicle or target first, then by step."""

    def __init__(self, mission: Tour) -> None:
        # The tour as it was `given`, and as the search sees it: `curved` along the orbit, if it is large.
        self.given, self.mission = mission, (mission := along_the_curve(mission))
        self.curved, orbit, targets = mission is not self.given, mission.orbit, mission.targets
        self.steps, self.step = mission.steps, mission.step
        self.times: Floats = np.arange(self.steps + 1, dtype=np.float64) * self.step
        self.impulsive = mission.burns == "impulsive"
        self.engines = [Engine.of(vehicle, mission) for vehicle in mission.vehicles]
        # Drag and sunlight give each body its own forcing term. `model` has that of the average vehicle.
        exposures = [engine.exposure for engine in self.engines]
        self.model = self._model_of(Exposure(*np.mean(exposures, axis=0).tolist()))
        self._vehicle_models = [self._model_of(exposure) for exposure in exposures]
        self._target_models = [self._model_of(mission.exposure_of(target)) for target in targets]
        self._perturbed = any(isinstance(model, PathModel) for model in (self.model, *self._target_models))
        # Where the forcing term alone carries each vehicle from the origin, by each grid time.
        self.forced = np.array([model.forcing(0.0, self.times) for model in self._vehicle_models])
        self.budgets = np.array([vehicle.delta_v_budget or np.inf for vehicle in mission.vehicles])
        self.dwells = np.array([round(target.dwell / self.step) for target in targets], np.int64)
        # Whether a visit matches each target's velocity, or only passes through its position.
        self.stops = np.array([target.stop for target in targets], bool)
        # The steps that each target's approach lasts.
        self.approaches = np.array(
            [round(target.approach.duration / self.step) if target.approach else 0 for target in targets],
            np.int64,
        )

        # Units in which a typical leg's numbers are near one.
        self.length = mission.length_scale
        self.speed = self.length / max(min(mission.duration / 4, 1 / orbit.rate), self.step)
        self.units = np.repeat([self.length, self.speed], 3)

        # next state = advance · row, plus any brake
        self.advance = self.flow(np.array([self.step]))[:-1, 0]
        # Free drift from time zero, and back. Carried back to time zero, the effects of burns simply add.
        self.drift = self.model.transition(0.0, self.times)
        self.undrift = self.model.transition(self.times, 0.0)
        self.effect = self.undrift[:, :, 3:] if self.impulsive else self.undrift[1:] @ self.advance[:, :, 6:]

        self.paths = np.zeros((len(targets), self.steps + 1, 6))
        # The burns (step, part, 3) that keep the average vehicle on each target; None if no stay needs them.
        self.holding = [self._holding_burns(index, self.model) for index in range(len(targets))]
        self._own_holding = {
            model: [self._holding_burns(index, model) for index in range(len(targets))]
            for model in (set(self._vehicle_models) if len(set(exposures)) > 1 else ())
        }
        # Where one burn of the grid's own kind holds a target, `holds` has it. Otherwise that is zero.
        self.held = np.zeros(len(targets), bool)
        self.holds = np.zeros((len(targets), self.steps + 1, 3))
        for index, burns in enumerate(self.holding):
            self.paths[index] = self.visit_states(index, self.times)
            exact = burns is not None and burns.shape[1] == 1 and not self._perturbed
            if burns is not None and exact and not (self.impulsive and burns.any()):
                self.held[index], self.holds[index] = True, burns[0, 0]

    def body_states(self, target: int, times: Floats) -> Floats:
        """A target's own states (..., 6) at any times."""
        data = self.mission.targets[target]
        if data.motion == "fixed":
            return np.broadcast_to(data.state, (*times.shape, 6))
        return self._target_models[target].coast(data.state, 0.0, times)

    def visit_states(self, target: int, times: Floats) -> Floats:
        """The states (..., 6) of a vehicle that is visiting the target."""
        states: Floats = self.body_states(target, times) + np.pad(self.mission.targets[target].offset, (0, 3))
        return states

    def flow(self, offsets: Floats, *, burning: bool = True) -> Floats:
        """The matrices (grid time, offset, 6, 9) from a row to the state each offset later."""
        starts = self.times[: 1 if self.model.time_invariant else None, None]
        drift = self.model.transition(starts, starts + offsets)
        if self.impulsive or not burning:
            push = drift[..., 3:] * burning
        else:
            push = self.model.thrust_response(starts, starts + offsets) / self.step
        return np.broadcast_to(np.concatenate([drift, push], axis=-1), (self.steps + 1, len(offsets), 6, 9))

    def fly(self, vehicle: int, state: Floats, departure: int, burns: Floats) -> Floats:
        """A vehicle's rows from a state at step `departure` under these burns, and one more with no burn."""
        arrival = departure + len(burns)
        carried = np.empty((len(burns) + 1, 6, 1))
        carried[0, :, 0] = self.undrift[departure] @ (state - self.forced[vehicle, departure])
        carried[1:] = self.effect[departure:arrival] @ burns[:, :, None]
        rows = np.zeros((len(burns) + 1, 9))
        rows[:, :6] = (self.drift[departure : arrival + 1] @ carried.cumsum(axis=0))[..., 0]
        rows[:, :6] += self.forced[vehicle, departure : arrival + 1]
        rows[:-1, 6:] = burns
        return rows

    def staying(self, target: int) -> Floats:
        """The row at each grid time of a vehicle that stays on the target."""
        return np.concatenate([self.paths[target], self.holds[target]], axis=-1)

    def holding_of(self, vehicle: int) -> list[Floats | None]:
        """`holding`, for this vehicle."""
        return self._own_holding.get(self._vehicle_models[vehicle], self.holding)

    @property
    def step_forcing(self) -> Floats:
        """What the forcing term adds to each vehicle's state (vehicle, step, 6) in each step."""
        return np.asarray(self.forced[:, 1:] - (self.advance[..., :6] @ self.forced[:, :-1, :, None])[..., 0])

    def _model_of(self, exposure: Exposure) -> LinearModel:
        mission = self.mission
        if not (mission.truth and mission.truth.correct):
            return LinearModel(mission.orbit)
        # The rules look as far ahead as the drift after a burn at the last grid time.
        until = mission.duration + (mission.passive_safety or 0.0) + 2 * self.step
        return model_about_origin(mission.orbit, until, mission.forces(mission.truth).on(exposure))

    def _rough_holding(self, target: int, model: LinearModel) -> Floats:
        """One burn (step, 1, 3) a step that keeps the target's velocity. The correction makes it exact."""
        starts, ends, wanted = self.times[:-1], self.times[1:], self.visit_states(target, self.times)
        coasted = (model.transition(starts, ends) @ wanted[:-1, :, None])[..., 0] + model.forcing(
            starts, ends
        )
        effects = model.thrust_response(starts, ends)[:, 3:] / self.step
        burns = np.linalg.solve(effects, (wanted[1:] - coasted)[:, 3:, None])[..., 0]
        strays = np.abs(burns).max(axis=0) / self.step * self.mission.targets[target].dwell ** 2 / 2
        return np.asarray(burns * (strays > UNHELD))[:, None]

    def _holding_burns(self, index: int, model: LinearModel) -> Floats | None:
        """The Δv (step, part, 3) that keeps a vehicle on the target, for each equal part of each step.

        None for a target with no dwell whose hold would take several burns a step.
        """
        mission, target = self.mission, self.mission.targets[index]
        if self._perturbed:
            return self._rough_holding(index, model) if target.dwell else None
        # A drifting target's own motion is free, so only the offset from it costs anything.
        state = np.pad(np.add(target.offset, target.position if target.motion == "fixed" else 0.0), (0, 3))
        if not state.any():
            return np.zeros((self.steps, 1, 3))
        if model.time_invariant:
            return self.step * model.holding_thrust(state[:3], self.times[:-1], self.times[1:])
        if not target.dwell:
            return None
        speed = self.length / min(mission.duration, 1 / mission.orbit.rate)
        allowed, parts = np.repeat([POSITION_ERROR * self.length, VELOCITY_ERROR * speed], 3), 2
        while parts <= MOST_PARTS:
            span = self.step / parts
            start = 2 * span * np.arange(self.steps * parts // 2, dtype=np.float64)
            thrusts = model.holding_thrust(state[:3], start, start + 2 * span)
            # The velocity strays most halfway through a pair's first burn, and the position at its end.
            checked = start + np.array([[span / 2], [span]])
            pushed = (model.thrust_response(start, checked) @ thrusts[:, 0, :, None])[..., 0]
            if (np.abs(model.coast(state, start, checked) + pushed - state) <= allowed).all():
                return span * thrusts.reshape(self.steps, parts, 3)
            parts *= 2
        raise InputError(f"step: {self.step:g} s is too long to hold {shown(target.name)}. Shorten it.")

"""One vehicle's flight by multiple shooting: every segment starts from its own node, and all fly at once.

A segment may end a little off the next node. Each round of correction closes those gaps too, to first order,
so the path is never far from the one that is meant, however sensitive a single flight would be.
"""

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.dynamics.equinoctial import Curvilinear
from rpo_opt.dynamics.gravity import NODES, origin_frames, origin_path
from rpo_opt.dynamics.linear import LinearModel
from rpo_opt.dynamics.path_model import PathModel
from rpo_opt.missions.tour.correction.timeline import read_timeline
from rpo_opt.missions.tour.mission import Vehicle
from rpo_opt.missions.tour.verify.replay import Scene
from rpo_opt.verification.reference import knots
from rpo_opt.verification.replay import FIT, Trajectory

# The model is made anew once the path has moved by this share of the orbit's size.
STALE = 1e-5


class Shooting:
    """The `timeline`, the states at its `nodes`, and the linear `model` about the path that they give.

    `gaps` (segments, 6) is how far each segment ends from the next node. `effects` (segments, 6, 3) gives
    its end per unit of its burn. `drifts` carry a change from time zero to each node, and `undrifts` back.
    """

    def __init__(self, scene: Scene, vehicle: Vehicle, part: VehiclePlan, hold_parts: int) -> None:
        self.scene, self.vehicle, self.part = scene, vehicle, part
        self.timeline = line = read_timeline(scene, vehicle, part, hold_parts)
        orbit, duration = scene.mission.orbit, scene.mission.duration
        self.nodes = np.zeros((len(line.times), 6))
        self.model, self._moved = LinearModel(orbit), np.inf
        self._forces, self._curve = scene.propagator.forces_on(vehicle.name), None
        if scene.truth:
            self._origin = origin_path(orbit, duration, self._forces)
            origins = self._origin.states(line.times)
            frames = origin_frames(self._forces, line.times, origins)
            self._curve = Curvilinear(origins, frames, orbit.central_body.mu)
            self._cut(self._origin.knots_near(self._forces))
        else:
            self._cut(knots(orbit, duration))
        self._fly(np.zeros_like(line.delta_v))
        self.move(self._first_guess())

    def misses(self) -> Floats:
        """The changes (nodes, 6) that would bring each node to what is wanted of it."""
        line = self.timeline
        return self._minus(np.where(line.matched, line.wanted, self.nodes), self.nodes)

    def carried(self, pushes: Floats) -> Floats:
        """The changes of state (nodes, 6) that follow from one push (segments, 6) at the end of each."""
        totals = np.cumsum(self.undrifts[1:] @ pushes[..., None], axis=0)
        return np.vstack([np.zeros(6), (self.drifts[1:] @ totals)[..., 0]])

    def move(self, changes: Floats) -> None:
        """Move the nodes, and fly the timeline's burns from them. The scene gets the new path."""
        self.nodes = self._curve.plus(self.nodes, changes) if self._curve else self.nodes + changes
        self.nodes[0] = self.vehicle.state
        self.part = self.timeline.written(self.part, self.vehicle)
        self._moved += np.abs(changes[:, :3]).max() if self._curve else 0.0
        self._fly(self.timeline.delta_v)

    def responses(self, times: Floats) -> tuple[Ints, Floats, Floats]:
        """The segment at each time, and the state then per unit of its first state and of its burn."""
        segments = np.searchsorted(self.timeline.times[1:-1], times, side="right")
        return segments, *self._responses(segments, times)

    def _responses(self, segments: Ints, times: Floats) -> tuple[Floats, Floats]:
        line = self.timeline
        moves = self.model.transition(line.times[segments], times)
        effects, spread = moves[..., 3:].copy(), ~line.kicks[segments]
        burning = segments[spread]
        response = self.model.thrust_response(line.times[burning], times[spread])
        effects[spread] = response / line.lengths[burning, None, None]
        return moves, effects

    def _minus(self, states: Floats, bases: Floats) -> Floats:
        return self._curve.minus(states, bases) if self._curve else states - bases

    def _first_guess(self) -> Floats:
        """The plan's path in the model about the origin, put back on its target at each match."""
        line, changes = self.timeline, np.zeros_like(self.nodes)
        wanted, braking = self.misses(), _lone_brakes(line.kicks, line.times, line.delta_v)
        changes[0] = self._minus(np.tile(self.vehicle.state, (len(changes), 1)), self.nodes)[0]
        for index, move in enumerate(self._moves):
            state = move @ changes[index] + self.gaps[index]
            if braking[index]:
                # If the vehicle arrives at rest without the impulse, that is its departure.
                error = state[3:] - wanted[index + 1, 3:]
                if np.linalg.norm(error) < np.linalg.norm(error + line.delta_v[index]):
                    line.delta_v[[index, index + 1]] = line.delta_v[[index + 1, index]]
            state += self.effects[index] @ line.delta_v[index]
            changes[index + 1] = np.where(line.matched[index + 1], wanted[index + 1], state)
        return changes

    def _cut(self, knots: Floats) -> None:
        """Cut the segments into pieces, each short enough to be a polynomial."""
        times = self.timeline.times
        self._breakpoints = edges = np.union1d(knots, times)
        self._owners = np.searchsorted(times, edges[:-1], side="right") - 1
        places = np.arange(len(self._owners)) - np.searchsorted(self._owners, self._owners)
        # The first piece of every segment, then the second, and so on.
        self._waves = [np.flatnonzero(places == place) for place in range(places.max() + 1)]
        if self._curve:
            self._pieces = self._origin.pieces(edges)
        else:
            starts = edges[:-1, None]
            at = starts + np.diff(edges)[:, None] * NODES
            parts = self.model.transition(starts, at), self.model.thrust_response(starts, at)
            self._flows = np.concatenate(parts, axis=-1)

    def _fly(self, delta_v: Floats) -> None:
        line, orbit, name = self.timeline, self.scene.mission.orbit, self.vehicle.name
        stale = self._moved > STALE * orbit.size
        ends = self.nodes[:-1] + np.pad(delta_v * line.kicks[:, None], ((0, 0), (3, 0)))
        thrusts = (delta_v * (~line.kicks / line.lengths)[:, None])[self._owners]
        states = np.empty((len(self._owners), len(NODES), 6))
        for wave in self._waves:
            owners = self._owners[wave]
            if self._curve:
                states[wave] = self._pieces[wave].fly(self._forces, ends[owners], thrusts[wave])
            else:
                rows = np.hstack([ends[owners], thrusts[wave]])
                states[wave] = (self._flows[wave] @ rows[:, None, :, None])[..., 0]
            ends[owners] = states[wave, -1]
        coefficients = np.zeros((len(NODES), len(self._breakpoints), 6))
        coefficients[:, :-1] = np.tensordot(FIT, states - states[:, :1], (1, 1))
        coefficients[-1] = np.vstack([states[:, 0], self.nodes[-1]])
        path = Trajectory(
            self._breakpoints, np.pad(thrusts, ((0, 1), (0, 0))), coefficients, self.part.impulses
        )
        self.scene.paths[name], self.scene.visits[name] = path, self.part.visits
        self.gaps = self._minus(np.vstack([self.nodes[:1], ends]), self.nodes)[1:]
        if not stale:
            return
        self._moved = 0.0
        if self._curve:
            pieces = self._pieces
            offsets = (states[..., None, :3] @ pieces.to_rtn[..., :3, :3])[..., 0, :]
            self.model = PathModel(orbit, self._forces, pieces, pieces.states[..., :3] + offsets)
            if len(more := self._origin.knots_for(self._forces, path.positions)):
                self._cut(np.union1d(self._origin.knots, more))
        self._moves, self.effects = self._responses(np.arange(len(ends)), line.times[1:])
        self.drifts, self.undrifts = (
            self.model.transition(0.0, line.times),
            self.model.transition(line.times, 0.0),
        )


def _lone_brakes(kicks: Flags, times: Floats, delta_v: Floats) -> Flags:
    """The brakes that are followed at once by a departure which gives nothing."""
    idle_kick_next = np.append(kicks[1:] & ~delta_v[1:].any(axis=1), False)
    return np.asarray((np.diff(times) == 0) & idle_kick_next)

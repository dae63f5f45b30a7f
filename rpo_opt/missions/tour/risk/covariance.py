"""One vehicle's guidance, and the linear covariance analysis of its flight in closed loop.

At each grid time the vehicle measures its position, updates a Kalman filter, and adds a correction. Its
*error state* then has five parts, all zero in a flight without errors: the true deviation from the plan
before any impulse, the estimate of that, the error in the impulses given then (the correction included), the
error in the Δv spread over the step, and the errors in size and direction of the firing under way.
"""

from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints, length
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.core.uncertainty import Feedback, Uncertainty
from rpo_opt.dynamics.linear import LinearModel
from rpo_opt.missions.tour.mission import Tour
from rpo_opt.missions.tour.risk.thrusters import burns_by_step

DEVIATION, ESTIMATE, KICK, PUSH, FIRING = (
    slice(0, 6),
    slice(6, 12),
    slice(12, 15),
    slice(15, 18),
    slice(18, 22),
)
SIZE = 22
# The new random numbers of one step: of the fix, the unmodelled acceleration, and a firing's errors.
_NOISES = (3, 3, 4)
_THREE, _SIX = np.eye(3), np.eye(6)
# From an impulse to a change of state, and from a state to the position that is measured.
_IMPULSE, _MEASURED = np.eye(6, 3, -3), np.eye(3, 6)


def regulator(mission: Tour, usable: Flags, response: float) -> tuple[Feedback, ...]:
    """The linear-quadratic regulator that closes a position error in about `response` seconds.

    It fires only along the axes that are `usable` (grid time, 3). It weighs squared position errors against
    squared corrections. Under passive safety it also weighs a velocity error, by the size of the free drift
    that it would start.
    """
    times = np.arange(mission.steps + 1) * mission.step
    carries = LinearModel(mission.orbit).transition(times[:-1], times[1:])
    weights = np.diag([1.0] * 3 + [mission.orbit.rate**-2 if mission.passive_safety else 0.0] * 3)
    effort = response**4 / mission.step**2 * np.eye(3)
    # The end counts as a response time's worth of steps, so that the vehicle arrives there steadily.
    to_go = weights + np.diag(np.repeat([1, response**2], 3)) * response / mission.step
    corrections = []
    for time, carry, axes in zip(times[-2::-1].tolist(), carries[::-1], usable[-2::-1, :, None], strict=True):
        to_go = carry.T @ to_go @ carry
        if axes.any():
            gain = axes * np.linalg.solve(effort + axes * to_go[3:, 3:] * axes.T, axes * to_go[3:])
            to_go = to_go - to_go[:, 3:] @ gain
            corrections.append(Feedback.model_construct(time=time, gain=tuple(map(tuple, gain.tolist()))))
        to_go = (to_go + to_go.T) / 2 + weights
    return tuple(reversed(corrections))


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """At each grid time, the error state's covariance, the matrix that led to it, and the correction's."""

    model: LinearModel
    step: float
    covariances: Floats
    transitions: Floats
    corrections: Floats

    @property
    def correction_variances(self) -> Floats:
        """Those (grid time, 3) of the correction along each axis."""
        return np.diagonal(self.corrections, axis1=1, axis2=2).clip(0)

    def row_covariances(self) -> Floats:
        """Those (grid time, 9, 9) of the state after the impulses, and the Δv spread over the step."""
        row = np.zeros((9, SIZE))
        row[:6, DEVIATION], row[:6, KICK], row[6:, PUSH] = np.eye(6), _IMPULSE, np.eye(3)
        return np.asarray(row @ self.covariances @ row.T)

    def steps_at(self, times: Floats) -> Ints:
        """The step in which each time lies."""
        return np.clip(np.floor(times / self.step + 1e-9).astype(np.int64), 0, len(self.covariances) - 1)

    def loadings(
        self, steps: Ints, times: Floats, kicked: Floats | float = 1.0, pushed: bool = True
    ) -> Floats:
        """The matrices (count, 6, SIZE) from the error state at each step to the deviation at a later time.

        A free drift is not `pushed`, and one that begins before the step's impulses has `kicked` zero.
        """
        starts, loadings = steps * self.step, np.zeros((len(steps), 6, SIZE))
        loadings[..., DEVIATION] = self.model.transition(starts, times)
        loadings[..., KICK] = loadings[..., 3:6] * np.reshape(kicked, (-1, 1, 1))
        if pushed:
            loadings[..., PUSH] = self.model.thrust_response(starts, times) / self.step
        return loadings

    def state_covariances(self, times: Floats) -> Floats:
        """The covariance (count, 6, 6) of the true state at each time, after any impulses given then."""
        loadings = self.loadings(steps := self.steps_at(times), times)
        return np.asarray(loadings @ self.covariances[steps] @ loadings.mT)

    def covariances_with(self, steps: Ints, weights: Floats) -> Floats:
        """The error state's covariances (grid time, SIZE, count) with weights · itself at these steps."""
        found, back = np.zeros((len(self.covariances), SIZE, len(steps))), np.zeros((SIZE, len(steps)))
        for step in range(len(found) - 1, -1, -1):
            back[:, steps == step] = weights[steps == step].T
            found[step], back = self.covariances[step] @ back, self.transitions[step].T @ back
        for step in range(1, len(found)):
            found[step][:, steps < step] = self.transitions[step] @ found[step - 1][:, steps < step]
        return found


def closed_loop(mission: Tour, errors: Uncertainty, part: VehiclePlan, positions: Floats) -> ClosedLoop:
    """Analyse a vehicle's plan under its own guidance. `positions` are those planned for the grid times."""
    model, step, count = LinearModel(mission.orbit), mission.step, mission.steps + 1
    times = np.arange(count) * step
    carries = np.concatenate([[np.eye(6)], model.transition(times[:-1], times[1:])])
    pushes = np.concatenate([np.zeros((1, 6, 3)), model.thrust_response(times[:-1], times[1:]) / step])
    gains, kicks, burns = np.zeros((count, 3, 6)), np.zeros((count, 3, 3)), burns_by_step(mission, part)
    for correction in part.guidance:
        gains[at := round(correction.time / step)] = correction.gain
        kicks[at] += errors.impulse**2 * np.eye(3)
    for impulse in part.impulses:
        scatter = _execution(errors, np.outer(impulse.delta_v, impulse.delta_v))
        kicks[round(impulse.time / step)] += scatter + errors.impulse**2 * np.eye(3)
    firing = burns.any(axis=1)
    ignites = (firing & ~np.roll(firing, 1))[:, None, None]
    kicks += ignites * errors.impulse**2 * np.eye(3)
    fixes = errors.fix + errors.fix_per_range * length(positions)
    # The effect on each step's burn of one standard deviation in its firing's size, and in each angle.
    flaws = np.concatenate(
        [errors.thrust * burns[..., None], errors.pointing * np.cross(np.eye(3), burns[:, None]).mT], axis=2
    )
    unmodelled = step * errors.acceleration
    start = np.diag(np.repeat([errors.position, errors.velocity], 3) ** 2)
    # The filter takes the errors of each step's burn to be new, and those of corrections to be small.
    kicked, burnt = carries[1:] @ _IMPULSE, flaws @ flaws.mT + unmodelled**2 * np.eye(3)
    news = kicked @ kicks[:-1] @ kicked.mT + pushes[1:] @ burnt[:-1] @ pushes[1:].mT
    weights = _kalman_gains(carries, np.concatenate([[start], news]), fixes)

    # Each part of the new error state is a matrix on the old one and the step's new random numbers.
    old, fix, jostle, fresh = np.split(np.eye(SIZE + sum(_NOISES)), np.cumsum([SIZE, *_NOISES[:-1]]))
    deviation = carries @ (old[DEVIATION] + _IMPULSE @ old[KICK]) + pushes @ old[PUSH]
    predicted = carries @ (np.eye(6) - _IMPULSE @ np.roll(gains, 1, axis=0)) @ old[ESTIMATE]
    estimate = predicted + weights @ (_MEASURED @ (deviation - predicted) + fixes[:, None, None] * fix)
    engine = np.where(ignites, fresh, old[FIRING])
    parts = [deviation, estimate, -gains @ estimate, flaws @ engine + unmodelled * jostle, engine]
    transitions, noises = np.split(np.concatenate(parts, axis=1), [SIZE], axis=2)
    covariances, corrections, last = noises @ noises.mT, np.empty((count, 3, 3)), np.pad(start, (0, SIZE - 6))
    for k, transition in enumerate(transitions):
        covariances[k] += transition @ last @ transition.T
        last, corrections[k] = covariances[k], covariances[k, KICK, KICK]
        last[KICK, KICK] += kicks[k] + _execution(errors, corrections[k])
    return ClosedLoop(model, step, covariances, np.ascontiguousarray(transitions), corrections)


def _kalman_gains(carries: Floats, news: Floats, fixes: Floats) -> Floats:
    """The gains (grid time, 6, 3), given what leads to each grid time and the covariance that it adds."""
    believed, gains = np.zeros((6, 6)), np.empty((len(fixes), 6, 3))
    for k, (carry, new, variance) in enumerate(zip(carries, news, fixes**2, strict=True)):
        believed = carry @ believed @ carry.T + new
        surprise = believed[:3, :3] + variance * _THREE
        regular = variance > 1e-12 * surprise.trace()
        gains[k] = gain = believed[:, :3] @ (np.linalg.inv if regular else np.linalg.pinv)(surprise)
        left = _SIX - gain @ _MEASURED
        believed = left @ believed @ left.T + variance * gain @ gain.T
    return gains


def _execution(errors: Uncertainty, moments: Floats) -> Floats:
    """The covariance of the error in a Δv whose second moments are given."""
    return np.asarray(errors.thrust**2 * moments + errors.pointing**2 * (moments.trace() * _THREE - moments))

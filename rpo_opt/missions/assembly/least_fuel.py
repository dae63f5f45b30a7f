"""The least-fuel approach: each segment flies straight to a slot of its own ring, by impulses on a time grid.

Without other bodies, a segment's leg is the cone program that a tour's legs are. The segments are then fixed
one by one, and wherever one passes too close to a body fixed before it, its program gains a separating plane.

Slots are assigned by the legs' multipliers. The total is not a proved least. The central glideslope is
planned first, and is returned with a note if it is cheaper or time runs out.
"""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from rpo_opt.core.arrays import Floats, Ints, dot, length
from rpo_opt.dynamics import linear
from rpo_opt.missions.assembly.formation import Formation
from rpo_opt.missions.assembly.mission import Assembly

# Impulses may fall this many radians of the orbit apart, in no fewer and no more steps than these.
SPACING, FEWEST_STEPS, MOST_STEPS = 0.15, 16, 120
# Paths are compared this many radians apart, at no more times than this in each step.
SAMPLE_ANGLE, MOST_SAMPLES = 0.025, 12
# Rounds of assigning the slots, and of reweighted least squares that price the legs in each.
ASSIGNMENTS, REWEIGHTINGS = 4, 80
# Planes are set this many separations away, which covers the paths' curvature between samples.
ROOM = 1.06
# The most rounds of new planes for one segment, and the most planes in each.
ROUNDS, PLANES = 25, 6
# An impulse below this share of its segment's Δv is the cone solver's noise.
SPECK = 1e-5


class ApproachGrid:
    """The times of the impulses, and their effect on the end state. Positions are scaled to speeds."""

    def __init__(self, mission: Assembly) -> None:
        self.mission, orbit, duration = mission, mission.orbit, mission.approach_duration
        steps = min(max(math.ceil(orbit.peak_rate * duration / SPACING), FEWEST_STEPS), MOST_STEPS)
        # Segments are most crowded at the two ends, so the steps there are cut finer.
        self.times = duration / steps * np.r_[0, 0.25, 0.5, 1:steps, steps - 0.5, steps - 0.25, steps]
        self.times[-1] = duration
        self.scales = np.repeat([max(orbit.rate, 1 / duration), 1.0], 3)
        onward = self.scales[:, None] * linear.transition(orbit, self.times, duration)
        self.effects = onward[..., 3:]
        self.starts = np.array([segment.state for segment in mission.vehicles])
        self.drifted = self.starts @ onward[0].T
        self.goals = np.pad(mission.mirror.slots.positions, ((0, 0), (0, 3))) * self.scales

    def assigned(self) -> tuple[Ints, float]:
        """Each segment's slot for the least Δv, and that Δv, with no regard to separation.

        The multipliers of one leg bound the cost of the same segment's legs to all other slots from below.
        """
        mission = self.mission
        barred = np.array([[segment.ring] for segment in mission.vehicles]) != mission.mirror.slots.rings
        bounds, best = np.where(barred, np.inf, 0.0), (np.zeros(0, int), math.inf)
        for _ in range(ASSIGNMENTS):
            slots = linear_sum_assignment(bounds)[1]
            costs, duals = self._costs(self.goals[slots] - self.drifted)
            best = min(best, (slots, float(costs.sum())), key=lambda each: each[1])
            bounds = np.maximum(bounds, duals @ self.goals.T - dot(duals, self.drifted)[:, None])
        return best

    def _costs(self, misses: Floats) -> tuple[Floats, Floats]:
        """The Δv and the multipliers of many legs at once, by iteratively reweighted least squares."""
        squares = (self.effects @ self.effects.swapaxes(1, 2)).reshape(-1, 36)
        weights = np.ones((len(misses), len(self.times)))
        for _ in range(REWEIGHTINGS):
            duals = np.linalg.solve((weights @ squares).reshape(-1, 6, 6), misses[..., None])[..., 0]
            primers = np.sqrt(np.abs((duals[:, :, None] * duals[:, None]).reshape(-1, 36) @ squares.T))
            sizes = weights * primers
            # The floor keeps the matrices regular as impulses vanish.
            weights = sizes + 1e-9 * sizes.max(axis=1, keepdims=True) + 1e-30
        return sizes.sum(axis=1), duals / (primers.max(axis=1, keepdims=True) + 1e-300)


class _Paths:
    """The segments' paths at sample times, as they are fixed. The central spacecraft's comes first."""

    def __init__(self, grid: ApproachGrid) -> None:
        orbit, times = grid.mission.orbit, grid.times
        self.grid, self.separation = grid, grid.mission.min_separation or 0.0
        self.cuts = min(math.ceil(orbit.peak_rate * np.diff(times).max() / SAMPLE_ANGLE), MOST_SAMPLES)
        self.steps = np.arange(self.cuts * (len(times) - 1) + 1) // self.cuts
        samples = np.interp(np.arange(len(self.steps)) / self.cuts, np.arange(len(times)), times)
        # An impulse is worth a change of the start state, from its time on.
        self.ahead = linear.transition(orbit, 0.0, samples)[:, :3]
        self.back = linear.transition(orbit, times, 0.0)[..., 3:]
        self.fixed = np.zeros((len(grid.starts) + 1, len(samples), 3))

    def fix(self, segment: int, slot: int) -> Floats:
        """Fix the next segment's path. Return its positions at the grid's times."""
        from rpo_opt.solvers.min_fuel.cones import Run
        from rpo_opt.solvers.min_fuel.problem import FuelProblem, Rows, solve_fuel

        grid, count = self.grid, len(self.grid.times)
        miss, effect = grid.goals[slot] - grid.drifted[segment], np.hstack(list(grid.effects))
        scale = float(length(miss)) + 1e-3 * grid.scales[0] * grid.mission.mirror.spacing
        problem = FuelProblem(effect, miss / scale, np.full(3 * count, np.inf), (Run(count, True, "none"),))
        adrift, planes = self.ahead @ grid.starts[segment], list[Rows]()
        path = self._path(segment, np.linalg.lstsq(effect, miss)[0])
        for _ in range(ROUNDS):
            if not math.isfinite((found := solve_fuel(problem, planes)).cost):
                break
            path = self._path(segment, _without_specks(effect, miss, scale * found.burns))
            if not len((passes := self._close_passes(segment + 1, path))[0]):
                break
            samples, shares, normals, heights = passes
            matrix, lower = np.zeros((len(samples), count, 3)), heights
            for sample, share in ((samples, 1 - shares), (samples + 1, shares)):
                towards = np.einsum("p,px,pxs->ps", share, normals, self.ahead[sample])
                matrix += (
                    np.einsum("ps,ksx->pkx", towards, self.back)
                    * (np.arange(count) <= self.steps[sample, None])[..., None]
                )
                lower = lower - share * dot(normals, adrift[sample])
            planes.append(
                Rows(grid.scales[0] * matrix.reshape(len(samples), -1), grid.scales[0] * lower / scale)
            )
        self.fixed[segment + 1] = path
        return path[:: self.cuts]

    def _path(self, segment: int, impulses: Floats) -> Floats:
        starts = self.grid.starts[segment] + np.einsum(
            "ksx,kx->ks", self.back, impulses.reshape(-1, 3)
        ).cumsum(0)
        return np.asarray(np.einsum("txs,ts->tx", self.ahead, starts[self.steps]))

    def _close_passes(self, count: int, path: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """The worst passes by the first `count` bodies.

        Each has the sample before it, its share of the way to the next, and the normal and the height of a
        plane that the path should then be beyond.
        """
        apart = path - self.fixed[:count]
        distances = length(apart)
        # A pair that starts or ends with less room than that is held to what it has there.
        wanted = np.minimum(ROOM * self.separation, distances[:, [0, -1]].min(axis=1))
        strides = length(np.diff(apart, axis=1))
        body, sample = np.nonzero(distances[:, :-1] - strides < wanted[:, None])
        first, step = apart[body, sample], apart[body, sample + 1] - apart[body, sample]
        shares = np.clip(-dot(first, step) / (dot(step, step) + 1e-100), 0, 1)
        nearest = first + shares[:, None] * step
        lack = (2 * self.separation + wanted[body]) / 3 * (1 - 1e-9) - length(nearest)
        worst = np.argsort(-lack)[: (lack > 0).sum()]
        # One plane for each body and step of the grid is enough.
        worst = worst[
            np.sort(
                np.unique(body[worst] * len(self.steps) + self.steps[sample[worst]], return_index=True)[1]
            )
        ][:PLANES]
        body, sample, shares, step = body[worst], sample[worst], shares[worst], step[worst]
        # A head-on pass has no side of its own, and is given one.
        normals = nearest[worst] + 1e-6 * self.separation * np.cross(
            step / (length(step)[:, None] + 1e-100), (0.6, 0.0, 0.8)
        )
        normals /= length(normals)[:, None] + 1e-100
        others = self.fixed[body, sample] + shares[:, None] * (
            self.fixed[body, sample + 1] - self.fixed[body, sample]
        )
        return sample, shares, normals, dot(normals, others) + wanted[body]


def _without_specks(effect: Floats, miss: Floats, impulses: Floats) -> Floats:
    """The impulses without the smallest, and the rest amended to keep the end."""
    sizes = length(impulses.reshape(-1, 3))
    kept = np.repeat(sizes > SPECK * sizes.sum(), 3)
    tidy = impulses * kept
    tidy[kept] += np.linalg.lstsq(effect[:, kept], miss - effect @ tidy, rcond=1e-3)[0]
    return np.asarray(tidy)


def fly(mission: Assembly, formation: Formation) -> Ints:
    """Fly the approach, and return each segment's slot. The formation bends legs that are still close."""
    grid = ApproachGrid(mission)
    slots, paths, waypoints = grid.assigned()[0], _Paths(grid), []
    for segment, slot in enumerate(slots):
        formation.traffic.check_clock()
        waypoints.append(paths.fix(segment, slot))
        waypoints[-1][-1] = formation.slots[slot]
    for goals, time in zip(np.swapaxes(waypoints, 0, 1)[1:], grid.times[1:].tolist(), strict=True):
        formation.go(goals, time)
    return slots

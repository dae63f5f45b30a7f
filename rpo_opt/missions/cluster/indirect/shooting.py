"""The two-point boundary value problem, solved by shooting as the smoothing is taken away.

Each module has seven unknowns: its first six costates over its price of mass, and a `balance`. A positive
balance is the module's weight in the cost; a negative one is the length of its dump, and then it weighs nothing.
"""

import math
from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.cluster.indirect.extremal import MASS, PRICE, engines, fly, grid
from rpo_opt.missions.cluster.indirect.primer import Course, costate_units
from rpo_opt.missions.cluster.indirect.terminal import terminal
from rpo_opt.missions.cluster.problem import Dump, Firing, Manoeuvre, Problem
from rpo_opt.solvers.watch import Watch

# A module that dumps could burn in any way at no cost, and so would have no primer. Burnt propellant
# costs this much more than dumped, which breaks the tie and adds at most this share to the total.
PREMIUM = 1e-3
FIRST_WIDTH, LAST_WIDTH = 0.03, 1e-5
# Work is counted in Newton steps.
STEPS, ALL_STEPS = 25, 600
ROUGH, EXACT = 1e-4, 1e-7
NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Shot:
    """A flight from one guess: each module's final point, and the controls that led to it."""

    unknowns: Floats
    ends: Floats
    burns: Floats
    dumps: Floats
    residuals: Floats

    @property
    def error(self) -> float:
        """The size of the residuals: 1 is a miss as large as the whole manoeuvre."""
        return float(np.nan_to_num(np.linalg.norm(self.residuals), nan=math.inf))

    def manoeuvre(self) -> Manoeuvre:
        """The controls as on-off burns and dumps."""
        return Manoeuvre(
            tuple(
                tuple(Firing(start, end, (x, y, z)) for start, end, x, y, z in rows if end > start)
                for rows in self.burns.tolist()
            ),
            tuple((Dump(0.0, length),) if length > 0 else () for length in self.dumps.tolist()),
        )


class Shooter:
    """The residuals of the terminal and transversality conditions, and Newton's method on them."""

    def __init__(self, problem: Problem, start: Manoeuvre, watch: Watch) -> None:
        self.problem, self.start, self.watch = problem, start, watch
        self.engines, self.times, self.units = engines(problem), grid(problem), costate_units(problem)
        self.dumpers = (problem.dump_flows > 0) & (problem.mass_ratios is not None)
        # Errors are measured against the start's propellant, and the speed and distance that it buys.
        self.used = max(start.propellant(problem).max(), 1e-3 * problem.burn_flows.max() * problem.duration)
        self.sizes = self.used / np.append(self.units.mean(axis=0), 1.0)
        self.steps = 0

    def guess(self) -> Floats:
        """Costates fitted to the start's burns, and balances from its dumps."""
        problem, unknowns = self.problem, np.ones((self.problem.count, 7))
        for module, dumps in enumerate(self.start.dumps):
            unknowns[module, :6] = Course(problem, self.start, module).fit([0.1, FIRST_WIDTH])
            dumped = sum(dump.end - dump.start for dump in dumps) * problem.dump_flows[module] / self.used
            if self.dumpers[module] and dumped > 0.01:
                unknowns[module, 6] = -dumped
        return unknowns

    def flight(self, module: int, unknowns: Floats, width: float) -> tuple[Floats, Floats, float]:
        """One module's final point, burns and length of dump."""
        problem, weight, dump = self.problem, float(unknowns[6]), 0.0
        if self.dumpers[module]:
            # Eq. 37 in effect: weight × dumped mass = width, so that in the end one of the two is zero.
            root = math.sqrt(weight**2 + 4 * width)
            dump = (root - weight) / 2 * self.used / problem.dump_flows[module]
            weight = (root + weight) / 2
        costates = unknowns[:6] * self.units[module]
        point = np.concatenate([problem.states[module], [problem.masses[module]], costates, [1.0]])
        burns = np.empty((len(self.times) - 1, 5))
        price = fly(point, self.engines[module], dump, self.times, width, burns)
        # The dump's switching function (Eq. 32) is the price less the premium, and is zero as the dump ends.
        point[7:] *= (weight + PREMIUM) / price
        return point, burns, dump

    def residuals(self, ends: Floats) -> Floats:
        """The terminal misses, then the part of the final costates that no multipliers explain (Eq. 35)."""
        misses, gradients = terminal(self.problem, ends[:, : MASS + 1])
        scales = np.tile(self.sizes, self.problem.count)
        gradients = gradients * scales
        lengths = np.linalg.norm(gradients, axis=1)
        worths = ends[:, 7:].copy()
        worths[:, PRICE - 7] -= 1 + PREMIUM
        slope = worths.ravel() * scales / self.used
        across = np.linalg.qr((gradients / lengths[:, None]).T)[0]
        return np.concatenate([misses / lengths, (slope - across @ (across.T @ slope)) / self.problem.count])

    def shoot(self, unknowns: Floats, width: float) -> Shot:
        """Fly every module."""
        flights = [self.flight(module, row, width) for module, row in enumerate(unknowns)]
        ends, burns, dumps = (np.array(part) for part in zip(*flights, strict=True))
        return Shot(unknowns, ends, burns, dumps, self.residuals(ends))

    def jacobian(self, shot: Shot, width: float) -> Floats:
        """By central differences. An unknown moves its own module only."""
        columns = []
        for module, index in np.ndindex(shot.unknowns.shape):
            sides = []
            for nudge in (NUDGE, -NUDGE):
                row, ends = shot.unknowns[module].copy(), shot.ends.copy()
                row[index] += nudge
                ends[module] = self.flight(module, row, width)[0]
                sides.append(self.residuals(ends))
            columns.append((sides[0] - sides[1]) / (2 * NUDGE))
        return np.array(columns).T

    def newton(self, unknowns: Floats, width: float, tolerance: float, steps: int = STEPS) -> Shot | None:
        """The solution at one width of the smoothing, or None if it is not found from this guess."""
        shot = self.shoot(unknowns, width)
        for _ in range(steps):
            if shot.error <= tolerance or self.watch.stopped or self.steps >= ALL_STEPS:
                break
            self.steps += 1
            jacobian = self.jacobian(shot, width)
            if not np.isfinite(jacobian).all() or (better := self._damped(shot, jacobian, width)) is None:
                break
            shot = better
        return shot if shot.error <= tolerance else None

    def _damped(self, shot: Shot, jacobian: Floats, width: float) -> Shot | None:
        """The longest share of Newton's step after which the next would be shorter (Deuflhard 2004)."""
        inverse = np.linalg.pinv(jacobian, 1e-9)
        step = inverse @ shot.residuals
        length = float(np.linalg.norm(step))
        for share in min(1.0, 1 / (length + 1e-300)) * 0.5 ** np.arange(12):
            trial = self.shoot(shot.unknowns - share * step.reshape(-1, 7), width)
            if np.linalg.norm(inverse @ trial.residuals) < (1 - share / 4) * length:
                return trial
        return None

    def solve(self) -> Shot | None:
        """Narrow the smoothing until the on-off problem itself can be solved."""
        width, ratio = FIRST_WIDTH, 0.3
        shot = self.newton(self.guess(), width, ROUGH, 3 * STEPS)
        while shot and width > LAST_WIDTH and ratio < 0.95:
            if width < 1e-3 and (exact := self.newton(shot.unknowns, 0.0, EXACT)):
                return exact
            if narrower := self.newton(shot.unknowns, width * ratio, ROUGH):
                shot, width = narrower, width * ratio
            else:
                ratio = math.sqrt(ratio)
        return None

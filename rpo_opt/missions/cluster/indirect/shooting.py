"""The two-point boundary value problem, solved by shooting as the smoothing is taken away.

Each module has seven unknowns: its first six costates over its price of mass, and a `balance`. A positive
balance is the module's weight in the cost; a negative one is the mass that it dumps, at no weight.

The switch is smoothed to ½ − arctan(q S) / π, and q is raised step by step until the on-off law itself can be
solved. Where S stays near zero for long, q stays finite, and a partial throttle is flown as a train of short
pulses. Such a plan has many switches, and may cost a little more than the direct one.
"""

import math
from dataclasses import dataclass

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.cluster.indirect.extremal import MASS, ON_OFF, PRICE, Law, engines, fly, grid
from rpo_opt.missions.cluster.indirect.primer import PrimerFlight, costate_units
from rpo_opt.missions.cluster.problem import DumpSpan, FullBurn, Manoeuvre, Problem
from rpo_opt.missions.cluster.terminal import conditions
from rpo_opt.solvers.watch import Watch

# A module that dumps could burn in any way at no cost, and so would have no primer. Burnt propellant
# costs this much more than dumped, which breaks the tie and adds at most this share to the total.
PREMIUM = 1e-3
# Each first width is tried in turn. Below the sharp one, so is the on-off law.
FIRST_WIDTHS, SHARP_WIDTH, LAST_WIDTH = (0.03, 0.3, 0.003), 1e-3, 3e-5
CUTS = (1e-3, 3e-3, 0.01)
# Work is counted in Newton steps.
STEPS, ALL_STEPS = 15, 250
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
                tuple(FullBurn(start, end, (x, y, z)) for start, end, x, y, z in rows if end > start)
                for rows in self.burns.tolist()
            ),
            tuple((DumpSpan(0.0, length),) if length > 0 else () for length in self.dumps.tolist()),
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
            unknowns[module, :6] = PrimerFlight(problem, self.start, module).fit([0.1])
            dumped = sum(dump.end - dump.start for dump in dumps) * problem.dump_flows[module] / self.used
            if self.dumpers[module] and dumped > 0.01:
                unknowns[module, 6] = -dumped
        return unknowns

    def flight(self, module: int, unknowns: Floats, law: Law) -> tuple[Floats, Floats, float]:
        """One module's final point, burns and length of dump."""
        problem, weight, dump = self.problem, float(unknowns[6]), 0.0
        if self.dumpers[module]:
            # Eq. 37 in effect: weight × dumped mass = width, so that in the end one of the two is zero.
            width, cut = law
            root = math.sqrt(weight**2 + (0 if cut else 4 * width))
            dump = (root - weight) / 2 * self.used / problem.dump_flows[module]
            weight = (root + weight) / 2
        costates = unknowns[:6] * self.units[module]
        point = np.concatenate([problem.states[module], [problem.masses[module]], costates, [1.0]])
        burns = np.empty((len(self.times) - 1, 5))
        price = fly(point, self.engines[module], dump, self.times, law, burns)
        # The dump's switching function (Eq. 32) is the price less the premium, and is zero as the dump ends.
        point[7:] *= (weight + PREMIUM) / price
        return point, burns, dump

    def residuals(self, ends: Floats) -> Floats:
        """The terminal misses, then the part of the final costates that no multipliers explain (Eq. 35)."""
        misses, gradients = conditions(self.problem, ends[:, : MASS + 1]).flattened()
        scales = np.tile(self.sizes, self.problem.count)
        gradients = gradients.reshape(len(misses), -1) * scales
        lengths = np.linalg.norm(gradients, axis=1)
        worths = ends[:, 7:].copy()
        worths[:, PRICE - 7] -= 1 + PREMIUM
        slope = worths.ravel() * scales / self.used
        across = np.linalg.qr((gradients / lengths[:, None]).T)[0]
        return np.concatenate([misses / lengths, (slope - across @ (across.T @ slope)) / self.problem.count])

    def shoot(self, unknowns: Floats, law: Law) -> Shot:
        """Fly every module."""
        flights = [self.flight(module, row, law) for module, row in enumerate(unknowns)]
        ends, burns, dumps = (np.array(part) for part in zip(*flights, strict=True))
        return Shot(unknowns, ends, burns, dumps, self.residuals(ends))

    def jacobian(self, shot: Shot, law: Law) -> Floats:
        """By central differences. An unknown moves its own module only."""
        columns = []
        for module, index in np.ndindex(shot.unknowns.shape):
            nudge, ends = NUDGE * np.eye(7)[index], shot.ends.copy()
            more, less = (
                self.flight(module, shot.unknowns[module] + side, law)[0] for side in (nudge, -nudge)
            )
            ends[module] += (more - less) / 2
            columns.append((self.residuals(ends) - shot.residuals) / NUDGE)
        return np.array(columns).T

    def newton(self, unknowns: Floats, law: Law, tolerance: float, steps: int = STEPS) -> Shot | None:
        """The solution at one width of the smoothing, or None if it is not found from this guess."""
        shot = self.shoot(unknowns, law)
        for _ in range(steps):
            if shot.error <= tolerance or self.watch.stopped or self.steps >= ALL_STEPS:
                break
            self.steps += 1
            jacobian = self.jacobian(shot, law)
            if not np.isfinite(jacobian).all() or (better := self._damped(shot, jacobian, law)) is None:
                break
            shot = better
        return shot if shot.error <= tolerance else None

    def _damped(self, shot: Shot, jacobian: Floats, law: Law) -> Shot | None:
        """The longest share of Newton's step after which the next would be shorter."""
        inverse = np.linalg.pinv(jacobian, 1e-9)
        step = inverse @ shot.residuals
        length = float(np.linalg.norm(step))
        for share in min(1.0, 1 / (length + 1e-300)) * 0.5 ** np.arange(12):
            trial = self.shoot(shot.unknowns - share * step.reshape(-1, 7), law)
            if np.linalg.norm(inverse @ trial.residuals) < (1 - share / 4) * length:
                return trial
        # Where many manoeuvres cost nearly the same, Newton's step is too long, so try Levenberg's.
        left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
        for damping in sizes[0] * np.logspace(-7, 0, 8):
            step = (shot.residuals @ left * sizes / (sizes**2 + damping**2)) @ right
            if (trial := self.shoot(shot.unknowns - step.reshape(-1, 7), law)).error < 0.95 * shot.error:
                return trial
        return None

    def solve(self) -> Shot | None:
        """Narrow the smoothing until the on-off problem itself can be solved."""
        guess = self.guess()
        for width in FIRST_WIDTHS:
            if shot := self.newton(guess, (width, 0.0), ROUGH, 3 * STEPS):
                return self._narrowed(shot, width)
        return None

    def _narrowed(self, shot: Shot, width: float) -> Shot | None:
        ratio = 0.3
        sharp: list[tuple[Shot, float]] = []
        while width > LAST_WIDTH and ratio < 0.8:
            if narrower := self.newton(shot.unknowns, (width * ratio, 0.0), ROUGH):
                shot, width = narrower, width * ratio
            elif sharp:
                break
            else:
                ratio = math.sqrt(ratio)
                continue
            if width < SHARP_WIDTH:
                ratio = 0.3
                sharp.append((shot, width))
                if exact := self.newton(shot.unknowns, ON_OFF, EXACT):
                    return exact
        return next(filter(None, (self._pulsed(*stage) for stage in reversed(sharp))), None)

    def _pulsed(self, shot: Shot, width: float) -> Shot | None:
        """Keep some smoothing, but not its tails.

        On a singular arc the switching function stays at zero, and no on-off law can be solved. The
        throttle there is flown as a train of pulses.
        """
        for cut in CUTS:
            if (clipped := self.newton(shot.unknowns, (width, cut), ROUGH, 2 * STEPS)) is None:
                return None
            shot = clipped
        return self.newton(shot.unknowns, (width, CUTS[-1]), EXACT)

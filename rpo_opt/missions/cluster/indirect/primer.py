"""The primer vector that belongs to a given manoeuvre, and how well the manoeuvre follows it.

It comes from the dual of the cheapest way to the same final state, linearised about the flight. The dual's
gap is the waste. A plan that bends round a distance limit, or keeps a shortest pulse, rightly shows some.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.cluster.indirect.extremal import MASS, PRIMER, advance, engines, grid, orbital_rate
from rpo_opt.missions.cluster.problem import DumpSpan, FullBurn, Manoeuvre, Problem

WIDTHS = (0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4)


@dataclass(frozen=True, eq=False)
class Optimality:
    """One module's conditions of optimality, at the middles of spans over which its controls are constant."""

    edges: Floats
    burning: Floats
    # Negative where thrust pays.
    switching: Floats
    # Between thrust and primer, in radians; NaN on a coast.
    angles: Floats
    # The dual's gap: to first order, no way to the same final state saves a larger share of the burning.
    waste: float

    @property
    def times(self) -> Floats:
        """The middles of the spans."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def agreement(self) -> float:
        """The share of the time in which the thrust is on or off as the switching function says."""
        return float(np.average((self.switching < 0) == (self.burning > 0), weights=np.diff(self.edges)))


def costate_units(problem: Problem) -> Floats:
    """Worths of position and velocity at which a primer is about large enough to call for thrust."""
    able = problem.thrusts > 0
    slowness = np.mean(problem.burn_flows[able] / problem.thrusts[able]) if able.any() else 1.0
    return np.outer(problem.masses * slowness, np.repeat([orbital_rate(problem), 1.0], 3))


class PrimerFlight:
    """A module's flight under given controls, with the primers that follow from six unit costates."""

    def __init__(self, problem: Problem, manoeuvre: Manoeuvre, module: int) -> None:
        burns, dumps = manoeuvre.burns[module], manoeuvre.dumps[module]
        thrust, burn_flow, dump_flow, drag = engines(problem)[module]
        switches = [time for spans in (burns, dumps) for span in spans for time in (span.start, span.end)]
        self.edges = np.unique(np.clip([*grid(problem), *switches], 0, problem.duration))
        self.spans = np.diff(self.edges)
        middles = self.edges[:-1] + self.spans / 2
        which = _holder(burns, middles)
        self.burning = (which >= 0).astype(float)
        self.directions = np.array([*(burn.direction for burn in burns), (0.0, 0.0, 0.0)])[which]
        flows = burn_flow * self.burning + dump_flow * (_holder(dumps, middles) >= 0)
        points = np.zeros((6, 14))
        points[:, :6], points[:, MASS] = problem.states[module], problem.masses[module]
        points[:, 7:13] = np.diag(costate_units(problem)[module])
        path = [points.copy()]
        for span, force, flow in zip(self.spans, thrust * self.directions, flows, strict=True):
            for point in points:
                advance(point, span, force, flow, drag)
            path.append(points.copy())
        middle = (np.array(path[1:]) + path[:-1]) / 2
        masses = middle[:, 0, MASS]
        # A kilogram's price grows as the burnt mass shrinks, since a lighter module is cheaper to push.
        growth = burn_flow * self.burning * self.spans / masses
        prices = np.exp(np.cumsum(growth) - growth / 2)
        self.weights = self.spans * prices / problem.duration
        scale = thrust / burn_flow / (masses * prices) if thrust > 0 else 0 * masses
        self.basis = middle[:, :, PRIMER].transpose(0, 2, 1) * scale[:, None, None]

    def fit(self, widths: Sequence[float] = WIDTHS) -> Floats:
        """The costates, in `costate_units`, of the cheapest way to the same final state.

        They solve the dual of that problem, linearised about this flight: the least of
        ∫ max(|p| − 1, 0) − p · u dt, with u the throttle along the thrust, and the corner rounded.
        """
        effect = np.einsum("t,tij,ti->j", self.weights, self.basis, self.directions)
        costates = np.zeros(6)
        if not effect.any():
            return costates
        # The search runs in axes in which every direction moves the primer equally.
        gram = np.einsum("t,tij,tik->jk", self.weights, self.basis, self.basis)
        axes = np.linalg.inv(np.linalg.cholesky(gram)).T
        basis, effect, duty = self.basis @ axes, effect @ axes, self.weights @ self.burning

        def dual(guess: Floats, width: float) -> tuple[float, Floats]:
            primers = basis @ guess
            sizes = np.linalg.norm(primers, axis=1) + 1e-300
            excess = np.logaddexp(0, (sizes - 1) / width)
            slope = np.einsum("t,tij,ti->j", -self.weights * np.expm1(-excess) / sizes, basis, primers)
            return (width * self.weights @ excess - effect @ guess) / duty, (slope - effect) / duty

        costates = effect / np.linalg.norm(effect)
        for width in widths:
            costates = minimize(dual, costates, (width,), "BFGS", jac=True, options={"maxiter": 200}).x
        return np.asarray(axes @ costates)

    def conditions(self) -> Optimality:
        """The switching function and the thrust's angle from the primer."""
        primers = self.basis @ self.fit()
        across = np.linalg.norm(np.cross(primers, self.directions), axis=1)
        angles = np.arctan2(across, (primers * self.directions).sum(axis=1))
        switching = 1 - np.linalg.norm(primers, axis=1)
        gaps = self.burning - (primers * self.directions).sum(axis=1) + np.maximum(-switching, 0)
        waste = float(self.weights @ gaps / (self.weights @ self.burning or 1.0))
        return Optimality(self.edges, self.burning, switching, np.where(self.burning, angles, np.nan), waste)


def conditions(problem: Problem, manoeuvre: Manoeuvre) -> list[Optimality]:
    """Check each module's burns against the best way to the final state that they reach."""
    return [PrimerFlight(problem, manoeuvre, module).conditions() for module in range(problem.count)]


def _holder(spans: Sequence[FullBurn | DumpSpan], times: Floats) -> np.ndarray:
    """The index of the span that holds each time, or −1."""
    index = np.full(len(times), -1)
    for number, span in enumerate(spans):
        index[(span.start <= times) & (times < span.end)] = number
    return index

"""A route's impulses, leg by leg, and the cheapest impulses between the same ends.

A leg keeps its two impulses if the cheaper ones would break `min_distance`.
"""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.missions.circumnavigation.motion import Linear
from rpo_opt.missions.circumnavigation.routes import Routes, Transfers

# Impulses may fall this many radians of the orbit apart, on no fewer and no more times than these.
SPACING, FEWEST_TIMES, MOST_TIMES = 0.05, 41, 600
# Shares of a leg's Δv: an impulse below the first is the solver's noise, a saving below the second is none.
SPECK, WORTHWHILE = 1e-4, 1e-5
CORRECTIONS = 12
# The miss that a corrected leg may keep, as a share of its Δv.
CORRECTED = 1e-10


class ImpulsiveLeg(NamedTuple):
    """Impulses (n, 3) in the model's axes, which lead from `start` at the first time to `end` at the last."""

    start: Floats
    end: Floats
    times: Floats
    impulses: Floats

    @property
    def delta_v(self) -> float:
        """The sum of the impulses' sizes."""
        return float(length(self.impulses).sum())

    def states(self, motion: Linear) -> Floats:
        """The state after each impulse."""
        states, state = [], self.start
        for before, time, impulse in zip(
            [self.times[0], *self.times], self.times, self.impulses, strict=False
        ):
            state = motion.coast(state, time - before, before) + np.concatenate([np.zeros(3), impulse])
            states.append(state)
        return np.array(states)


def legs_of(routes: Routes, transfers: Transfers) -> list[ImpulsiveLeg]:
    """The legs of the first route. The first and last take in the waits."""
    times = np.stack([transfers.departures[0], transfers.arrivals[0]], axis=1)
    impulses = np.stack([transfers.leaving - transfers.starts, transfers.ends - transfers.arriving], axis=2)[
        0, ..., 3:
    ]
    legs = [
        ImpulsiveLeg(*parts)
        for parts in zip(transfers.starts[0], transfers.ends[0], times, impulses, strict=True)
    ]
    legs[0] = _on(legs[0], np.union1d(times[0], [0]))._replace(start=routes.start)
    legs[-1] = _on(legs[-1], np.union1d(times[-1], [routes.mission.duration]))._replace(end=routes.end)
    return legs


def cheapest(routes: Routes, leg: ImpulsiveLeg, solver: str | None) -> ImpulsiveLeg:
    """The leg with its optimal impulses on a fine grid, if they are cheaper and keep `min_distance`."""
    if leg.delta_v == 0:
        return leg
    motion, first, last = routes.motion, leg.times[0], leg.times[-1]
    count = min(max(math.ceil(motion.rate * (last - first) / SPACING), FEWEST_TIMES), MOST_TIMES)
    fine = _optimal(motion, _on(leg, np.union1d(leg.times, np.linspace(first, last, count))), solver)
    best = leg
    # The merged form comes first, so that it is kept unless the other is worth its extra impulses.
    for form in (_merged(fine), _trimmed(fine)) if fine else ():
        new = _corrected(motion, form)
        if new and new.delta_v < (1 - (WORTHWHILE if best is leg else 10 * SPECK)) * best.delta_v:
            intrusions = routes.intrusion(new.states(motion)[:-1], new.times[:-1], new.times[1:])
            best = new if (intrusions <= 0).all() else best
    return best


def _on(leg: ImpulsiveLeg, times: Floats) -> ImpulsiveLeg:
    """The same leg on more times."""
    impulses = np.zeros((len(times), 3))
    impulses[np.searchsorted(times, leg.times)] = leg.impulses
    return leg._replace(times=times, impulses=impulses)


def _scales(motion: Linear, leg: ImpulsiveLeg) -> Floats:
    """Factors that turn a miss in position and velocity into speeds."""
    return np.repeat([max(motion.rate, 1 / (leg.times[-1] - leg.times[0])), 1], 3)


def _effect(motion: Linear, leg: ImpulsiveLeg) -> Floats:
    """The scaled change (6, 3 n) in the end state per unit of each impulse, by central differences."""
    nudge, times = 1e-3, leg.times[:, None]
    nudges = nudge * np.array([1, -1])[:, None, None, None] * np.eye(6)[3:]
    ahead, behind = motion.coast(leg.states(motion)[:, None] + nudges, leg.times[-1] - times, times)
    return np.asarray(((ahead - behind) * _scales(motion, leg) / (2 * nudge)).reshape(-1, 6).T)


def _optimal(motion: Linear, leg: ImpulsiveLeg, solver: str | None) -> ImpulsiveLeg | None:
    """The least Δv with the same effect on the end state, to first order."""
    from rpo_opt.solvers.min_fuel.cones import Run
    from rpo_opt.solvers.min_fuel.problem import FuelProblem, solve_fuel

    effect, scale, runs = _effect(motion, leg), leg.delta_v, (Run(len(leg.times), True, "none"),)
    miss, limits = effect @ leg.impulses.ravel() / scale, np.full(leg.impulses.size, np.inf)
    found = solve_fuel(FuelProblem(effect, miss, limits, runs, solver))
    return leg._replace(impulses=scale * found.burns.reshape(-1, 3)) if math.isfinite(found.cost) else None


def _trimmed(leg: ImpulsiveLeg) -> ImpulsiveLeg:
    """The leg without its specks."""
    kept = length(leg.impulses) > SPECK * leg.delta_v
    impulses = leg.impulses * kept[:, None]
    kept[[0, -1]] = True
    return leg._replace(times=leg.times[kept], impulses=impulses[kept])


def _merged(leg: ImpulsiveLeg) -> ImpulsiveLeg:
    """One impulse for each run of neighbours, which is how a grid spells an impulse between its times."""
    sizes = length(leg.impulses)
    inner = 1 + np.flatnonzero(sizes[1:-1] > SPECK * leg.delta_v)
    runs = [run for run in np.split(inner, 1 + np.flatnonzero(np.diff(inner) > 1)) if len(run)]
    times = [leg.times[0], *(np.average(leg.times[run], weights=sizes[run]) for run in runs), leg.times[-1]]
    impulses = [leg.impulses[0], *(leg.impulses[run].sum(axis=0) for run in runs), leg.impulses[-1]]
    return _trimmed(leg._replace(times=np.array(times), impulses=np.array(impulses)))


def _corrected(motion: Linear, leg: ImpulsiveLeg) -> ImpulsiveLeg | None:
    """The leg made to meet its end by Newton's method, changing large impulses most; None if it will not."""
    weights = np.repeat(np.sqrt(length(leg.impulses) / leg.delta_v + SPECK**2), 3)
    for _ in range(CORRECTIONS):
        miss = (leg.end - leg.states(motion)[-1]) * _scales(motion, leg)
        if not np.isfinite(miss).all():
            break
        # The second term is the rounding of the states themselves.
        if np.abs(miss).max() <= CORRECTED * leg.delta_v + 1e-13 * length(leg.end * _scales(motion, leg)):
            return leg
        change = weights * np.linalg.lstsq(_effect(motion, leg) * weights, miss)[0]
        leg = leg._replace(impulses=leg.impulses + change.reshape(-1, 3))
    return None

"""Bounds on many legs at once that know a user's limits on each step's row, by weak duality.

Let z be the state, less any forced motion, carried back to time zero, so that a burn b adds effect · b to it.
Take one solved leg's multipliers: ν on its arrival, and μ ≥ 0 on its limits g · z + h · b ≥ l. Give every
grid time k the costate ψ[k] = ν + Σ μ g over the limits at k and later, and every step the primer
p[k] = ψ[k + 1] · effect[k] + μ h. Then the burns of any leg from time a to time b that keeps the limits have

    Σ p · burn ≥ ψ[b] · z[b] − ψ[a] · z[a] + Σ μ l = gain,   so that   cost ≥ gain / max ‖p‖,

with the sums and the maximum over its own steps. `legs/duals.py` is the same with no μ.
"""

import math

import numpy as np

from rpo_opt.core.arrays import Floats, Ints, Singles
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs.duals import ROUND_DOWN
from rpo_opt.missions.tour.legs.leg import Leg, LegProblem, end_paths
from rpo_opt.missions.tour.legs.refining import NOTABLE_RISE, Refiner
from rpo_opt.missions.tour.rules import HOME, Rules
from rpo_opt.solvers.min_fuel.problem import CEILING, Rows, solve_fuel
from rpo_opt.solvers.watch import Watch

# Broken limits are added to a leg in at most so many rounds, if they are broken by this share of the scene.
ROUNDS, DEPTH = 12, 1e-6
# What rounding may have added to a gain, as a share of its terms.
ROUNDING = 1e-9
# Multipliers that prove a leg impossible may have any size, and bound other legs best when they are large.
RAY = 1e6


class LimitRefiner(Refiner):
    """Solves each new leg under the limits alone first, and bounds its neighbours by that."""

    def __init__(self, grid: Grid, rules: Rules, watch: Watch) -> None:
        super().__init__(grid, rules, watch)
        self._solver, self._seen = watch.solver, set[Leg]()
        # Where nothing changes with time, a leg's multipliers serve as well at another time of departure.
        self._movable = {
            vehicle: grid.model.time_invariant
            and not grid.forced[vehicle].any()
            and bool(rules.may_fire[vehicle].all())
            and all((part[:-1] == part[0]).all() for part in limits)
            for vehicle, limits in rules.limits.items()
        }

    def refine(self, legs: list[Leg]) -> bool:
        known = sum(map(self.tables.bound, legs))
        for leg in map(self.representative, legs):
            if leg.plain and leg.vehicle in self.rules.limits and leg not in self._seen:
                self._seen.add(leg)
                if (multipliers := self._multipliers(leg)) is not None:
                    self._raise_bounds(leg, *multipliers)
        return sum(map(self.tables.bound, legs)) > known * NOTABLE_RISE or super().refine(legs)

    def _multipliers(self, leg: Leg) -> tuple[Floats, Floats] | None:
        """ν, and Σ μ (coefficients, lower) for each step, in SI units; None if no limit binds."""
        grid, limits = self.grid, self.rules.limits[leg.vehicle]
        problem = LegProblem(grid, self.rules, leg, self._solver)
        solution, cuts, steps, tables = solve_fuel(problem.problem), list[Rows](), list[int](), list[Floats]()
        for _ in range(ROUNDS):
            if not math.isfinite(solution.cost):
                break
            depths = limits.depths(problem.rows(solution.burns)[: leg.arrival - leg.departure], leg.departure)
            if not len(broken := np.flatnonzero(depths.max(axis=1) > DEPTH * grid.length)):
                break
            # Neighbouring steps break the same limit, so a few rows that are spread out mend them all.
            chosen = {*broken[:: max(len(broken) // 6, 1)], broken[-1], depths.max(axis=1).argmax()}
            for offset in sorted(chosen):
                at = leg.departure + offset, [depths[offset].argmax()]
                matrix, constant = problem.affine(at[0], limits.coefficients[at])
                size = np.abs(matrix).max() or grid.length
                cuts.append(Rows(matrix / size, (limits.lower[at] - constant) / size))
                steps.append(at[0])
                tables.append(np.append(limits.coefficients[at], limits.lower[at]) / size)
            solution = solve_fuel(problem.problem, cuts, solution.basis)
        if solution.cost * grid.speed > self.tables.bound(leg):
            self.tables.learn_bound(leg, solution.cost * grid.speed)
        matched = len(problem.problem.miss)
        if not cuts or len(solution.dual) != matched + len(cuts):
            return None
        weighted = np.zeros((grid.steps + 1, 10))
        np.add.at(weighted, steps, solution.dual[matched:, None].clip(min=0) * tables)
        arrival = solution.dual[:matched] / grid.units[:matched] @ grid.drift[leg.arrival, :matched]
        scale = grid.speed * (RAY if solution.cost == math.inf else 1)
        return scale * arrival, scale * weighted

    def _raise_bounds(self, leg: Leg, arrival: Floats, weighted: Floats) -> None:
        grid, steps, forced = self.grid, self.grid.steps, self.grid.forced[leg.vehicle]
        costates = arrival + np.einsum("ki,kij->kj", weighted[:, :6], grid.drift)[::-1].cumsum(axis=0)[::-1]
        primers = np.einsum("ki,kij->kj", costates[1:], grid.effect[:steps]) + weighted[:-1, 6:9]
        sizes = self._sizes(leg, primers, slice(steps))
        # Indexed by departure and arrival.
        peaks = np.pad(np.maximum.accumulate(np.triu(np.tile(sizes, (steps, 1))), axis=1), ((0, 1), (1, 0)))
        excesses = np.append(0, (sizes - 1).clip(min=0).cumsum())
        if grid.impulsive:
            brakes = self._sizes(leg, np.einsum("ki,kij->kj", costates, grid.effect), slice(None))
            peaks = np.maximum(peaks, brakes)
        lowers, local = (
            np.append(0, (weighted[:, 9] - (weighted[:, :6] * forced).sum(axis=1))[:-1].cumsum()),
            np.einsum("ki,kij->kj", costates, grid.undrift),
        )
        origin, destination = end_paths(grid, leg)
        destination = np.zeros_like(origin) if destination is None else destination
        matched = destination.shape[1]
        leaving, arriving = (
            local @ (origin - forced).T,
            local[:, :matched] @ (destination - forced[:, :matched]).T,
        )

        table, departures, arrivals, entries = self._entries(leg)
        shifts = [0 * departures]
        if self._movable[leg.vehicle]:
            # A free end needs a costate of zero, which the leg's own arrival alone is sure to have.
            shifts += [arrivals - leg.arrival, *[departures - leg.departure] * (leg.destination != HOME)]
        engine = grid.engines[leg.vehicle]
        most = engine.limit * float(engine.fuel(np.ones(3)) / engine.thrust(np.ones(3)))
        for shift in shifts:
            fits = (departures - shift >= 0) & (arrivals - shift <= steps)
            a, b = (departures - shift)[fits], (arrivals - shift)[fits]
            terms = np.array(
                [arriving[b, arrivals[fits]], -leaving[a, departures[fits]], lowers[b], -lowers[a]]
            )
            gains = terms.sum(axis=0) - ROUNDING * np.abs(terms).sum(axis=0)
            bounds = gains / peaks[a, b].clip(min=ROUNDING)
            if most < math.inf and not grid.impulsive:
                # A primer above one gains no more than full thrust gives.
                bounds = np.maximum(bounds, gains - most * (excesses[b] - excesses[a]))
            bounds[bounds > CEILING * grid.speed] = math.inf
            at = tuple(index[fits] for index in entries)
            table[at] = np.maximum(table[at], bounds * ROUND_DOWN)

    def _sizes(self, leg: Leg, primers: Floats, times: slice) -> Floats:
        """Each primer in the dual of the fuel norm; zero where the vehicle may not fire."""
        order = 2 if self.grid.engines[leg.vehicle].fuel_norm == "l2" else np.inf
        sizes: Floats = np.linalg.norm(primers, order, axis=1) * self.rules.may_fire[leg.vehicle, times]
        return sizes

    def _entries(self, leg: Leg) -> tuple[Singles, Ints, Ints, tuple[Ints, ...]]:
        """The table of all legs between the leg's two places, their times, and their indices in it."""
        tables, steps = self.tables, self.grid.steps
        times = np.arange(1, steps)
        if leg.origin == leg.destination:
            return tables.idle, np.array([0]), np.array([steps]), (np.array([leg.vehicle]),)
        if leg.origin == HOME:
            return tables.first[leg.vehicle, leg.destination], 0 * times, times, (times,)
        if leg.destination == HOME:
            return tables.last[leg.vehicle, leg.origin], times, 0 * times + steps, (times,)
        departures, arrivals = (0 * times, times) if tables.timeless else np.triu_indices(steps, 1)
        table = tables.between[leg.vehicle][leg.origin, leg.destination]
        return table, departures, arrivals, (departures, arrivals - departures)

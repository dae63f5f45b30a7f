"""A bound on all schedules by column generation, for tours with too many targets to list their sets."""

import math

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.candidate import Route, Schedule
from rpo_opt.missions.tour.legs.choices import LEFT_OUT, halves
from rpo_opt.missions.tour.legs.insertion import Inserter, Order
from rpo_opt.missions.tour.legs.leg import Leg, route_legs
from rpo_opt.missions.tour.legs.master import Master
from rpo_opt.missions.tour.legs.pricing import Pricer
from rpo_opt.missions.tour.legs.tables import Tables
from rpo_opt.solvers.min_fuel.problem import CEILING
from rpo_opt.solvers.watch import Watch

# Multipliers are priced this far towards those of the best bound, which calms them.
SMOOTHING = 0.7
# Generation stops when the bound is within this share of the gap from the blend.
GAP_SHARE = 0.2
FIRST_PENALTY, PENALTY_GROWTH = 10.0, 30.0
WHOLE = 1 - 1e-6


class Columns:
    """The routes found so far, and the blend of them that the last `solve` ended with."""

    def __init__(self, tables: Tables, watch: Watch) -> None:
        self._tables, self._grid, self._watch = tables, tables.grid, watch
        self._master, self._pricer = Master(tables, FIRST_PENALTY * tables.grid.speed), Pricer(tables)
        self._weights: dict[tuple[int, Route], float] = {}
        self._centre: Floats | None = None
        for vehicle in range(len(tables.idle)):
            self._master.add(vehicle, ())
        self.restrict(tables.possible)

    def restrict(self, allowed: Flags) -> None:
        """Use only these visits from now on."""
        self._allowed, self._costs = allowed, self._tables.costs(allowed)
        self._omissions = self._tables.omissions(allowed)
        usable = [
            self._pricer.allows(route) and all(allowed[vehicle, target, step] for target, step in route)
            for vehicle, route in self._master.routes
        ]
        self._master.keep(np.array(usable, bool))

    def solve(self, cutoff: float) -> float:
        """A bound on every schedule under the leg bounds. The work stops early if it reaches the cutoff."""
        speed, best, smoothing = self._grid.speed, -math.inf, SMOOTHING
        self._master.charge(penalty := FIRST_PENALTY * speed, self._omissions)
        ceiling = CEILING * speed + self._omissions[np.isfinite(self._omissions)].sum()
        self._weights = {}
        while not self._watch.stopped and (blend := self._master.solve()):
            self._weights = {} if blend.lacking else blend.weights
            duals = blend.duals
            if self._centre is not None and smoothing:
                share = smoothing if best > -math.inf else 1.0
                duals = share * self._centre + (1 - share) * duals
            added = False
            if blend.cost - best > GAP_SHARE * self._watch.gap * abs(blend.cost):
                bound, added = self._price(duals)
                if bound > best:
                    best, self._centre = bound, duals
                if best >= min(cutoff, ceiling):
                    return best if best < ceiling else math.inf
                if added or duals is not blend.duals:
                    smoothing = SMOOTHING if added else 0.0
                    continue
            if not blend.lacking or penalty > 100 * ceiling:
                break
            self._master.charge(penalty := penalty * PENALTY_GROWTH, self._omissions)
        return best

    def schedule(self) -> Schedule | None:
        """The blend, if it is one schedule."""
        if not self._weights or min(self._weights.values()) < WHOLE:
            return None
        return tuple(route for _, route in sorted(self._weights))

    def legs(self) -> list[Leg]:
        """The legs that the blend uses."""
        return sorted({leg for column in self._weights for leg in route_legs(self._grid, *column)})

    def rounded(self) -> Schedule | None:
        """A good schedule near the blend. Its routes join the others."""
        orders: list[Order | None] = [None] * len(self._costs)
        taken: set[int] = set()
        for vehicle, route in sorted(self._weights, key=self._weights.__getitem__, reverse=True):
            if orders[vehicle] is None:
                order = orders[vehicle] = tuple(
                    dict.fromkeys(target for target, _ in route if target not in taken)
                )
                taken.update(order)
        idle = self._tables.idle.astype(float)
        inserter = Inserter(self._costs, idle, self._omissions, self._grid.budgets, self._watch)
        schedule = inserter.completed([order or () for order in orders])
        for column in enumerate(schedule or ()):
            self._master.add(*column)
        return schedule

    def remember(self) -> bool:
        """Rule out the blend's loops; False if it has none that can be."""
        if changed := self._pricer.forbid([route for _, route in self._weights]):
            self.restrict(self._allowed)
        return changed

    def split(self) -> list[Flags]:
        """Two masks, neither of which holds the blend: by who serves a target, or else by when."""
        shares = np.zeros(self._allowed.shape)
        for (vehicle, route), weight in self._weights.items():
            for visit in route:
                shares[vehicle, *visit] += weight
        shares[0, :, LEFT_OUT] = (1 - shares.sum(axis=(0, 2))) * np.isfinite(self._omissions)
        vehicles, steps = np.arange(len(shares))[:, None], np.arange(self._grid.steps + 1)
        served, early = shares.sum(axis=2), shares.sum(axis=0).cumsum(axis=1)
        doubt = np.minimum(served, 1 - served)
        # Times that lie far apart make the better split.
        spread = np.minimum(early, 1 - early).clip(0)
        if doubt.max() > 0.1 or (spread.max() <= 1 - WHOLE < doubt.max()):
            vehicle, target = divmod(int(doubt.argmax()), doubt.shape[1])
            return halves(self._allowed, target, np.broadcast_to(vehicles == vehicle, shares[:, 0].shape))
        if spread.max() <= 1 - WHOLE:
            return []
        target = int(spread.sum(axis=1).argmax())
        mean = spread[target] @ steps / spread[target].sum()
        return halves(self._allowed, target, np.broadcast_to(steps <= mean + 1e-6, shares[:, 0].shape))

    def _price(self, duals: Floats) -> tuple[float, bool]:
        """The Lagrangian bound at these multipliers, and whether any new route was found."""
        rewards, shares, tolls = np.split(duals, np.cumsum([len(self._grid.paths), len(self._costs)]))
        bound, added = float(np.minimum(rewards, self._omissions).sum()), False
        for vehicle, costs in enumerate(self._costs):
            budget = self._grid.budgets[vehicle]
            toll = max(-tolls[vehicle], 0.0) if budget < math.inf else 0.0
            least, found = self._pricer.price(costs, rewards / (1 + toll), shares[vehicle] / (1 + toll))
            bound += (1 + toll) * min(least, float(self._tables.idle[vehicle])) - (toll and toll * budget)
            added |= bool(sum(self._master.add(vehicle, route) for route in found))
        return bound, added

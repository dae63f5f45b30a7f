"""A bound on all schedules by column generation, for tours with too many targets to list their sets."""

import math
from collections.abc import Callable

import numpy as np

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.candidate import Route, Schedule
from rpo_opt.missions.tour.legs.choices import LEFT_OUT, halves
from rpo_opt.missions.tour.legs.insertion import Inserter, Order
from rpo_opt.missions.tour.legs.leg import Leg, route_legs
from rpo_opt.missions.tour.legs.master import Master
from rpo_opt.missions.tour.legs.pricing import Pricer
from rpo_opt.missions.tour.legs.tables import Tables
from rpo_opt.solvers.compiled import side_by_side
from rpo_opt.solvers.min_fuel.problem import CEILING
from rpo_opt.solvers.watch import Watch

# Multipliers are priced this far towards those of the best bound, which calms them.
SMOOTHING = 0.7
# Generation stops when the bound is within this share of the gap from the blend.
GAP_SHARE = 0.2
FIRST_PENALTY, PENALTY_GROWTH = 10.0, 30.0
# Routes are followed a little beyond the room that the cutoff leaves, so that rounding cannot keep them.
MARGIN = 1.01
# The tolls that are tried for the first multipliers, in units of `grid.speed` for the whole duration.
TOLLS = np.geomspace(1e-3, 1e4, 64)
WHOLE = 1 - 1e-6


class Columns:
    """The routes found so far, and the blend of them that the last `solve` ended with."""

    def __init__(self, tables: Tables, watch: Watch) -> None:
        self._tables, self._grid, self._watch = tables, tables.grid, watch
        self._master, self._pricer = Master(tables, FIRST_PENALTY * tables.grid.speed), Pricer(tables)
        self._weights: dict[tuple[int, Route], float] = {}
        self._centre = np.append(_first_rewards(tables), np.zeros(2 * len(tables.idle)))
        for vehicle in range(len(tables.idle)):
            self._master.add(vehicle, ())
        self.restrict(tables.possible)

    def offer(self, schedule: Schedule) -> None:
        """Let a schedule's routes join the others."""
        for column in enumerate(schedule):
            self._master.add(*column)

    def restrict(self, allowed: Flags) -> None:
        """Use only these visits from now on."""
        self._timer = Inserter(self._tables, allowed, self._watch)
        self._allowed, self._costs = allowed, self._timer.costs
        self._omissions = self._tables.omissions(allowed)
        self._master.keep(allowed)

    def solve(self, cutoff: float, report: Callable[[float], None] = lambda _: None) -> float:
        """A bound on every schedule under the leg bounds. The work stops early if it reaches the cutoff.

        `report` is told each better bound on the way.
        """
        speed, best, smoothing = self._grid.speed, -math.inf, SMOOTHING
        self._master.charge(penalty := FIRST_PENALTY * speed, self._omissions)
        ceiling = CEILING * speed + self._omissions[np.isfinite(self._omissions)].sum()
        self._weights = {}
        while not self._watch.stopped and (blend := self._master.solve()):
            self._weights = {} if blend.lacking else blend.weights
            duals = blend.duals
            if smoothing:
                share = smoothing if best > -math.inf else 1.0
                duals = share * self._centre + (1 - share) * duals
            added = False
            if blend.cost - best > GAP_SHARE * self._watch.gap * abs(blend.cost):
                bound, added = self._price(duals)
                if bound > best:
                    best, self._centre = bound, duals
                    report(best)
                if best >= min(cutoff, ceiling):
                    return best if best < ceiling else math.inf
                if added or duals is not blend.duals:
                    smoothing = SMOOTHING if added else 0.0
                    continue
            if not blend.lacking or penalty > 100 * ceiling:
                break
            self._master.charge(penalty := penalty * PENALTY_GROWTH, self._omissions)
        return best

    def reblend(self) -> bool:
        """Blend the known routes again under raised leg bounds, and the blend's own with their best timing.

        This is far quicker than `solve`, but proves nothing. False if some target is no longer served.
        """
        for vehicle, route in self._weights:
            order = tuple(target for target, _ in route)
            if order and (timed := self._timer.below(vehicle, order, math.inf)):
                self._master.add(vehicle, timed)
        blend = self._master.solve()
        self._weights = blend.weights if blend and not blend.lacking else {}
        return bool(self._weights)

    def narrow(self, cutoff: float) -> Flags:
        """The mask less the visits with which no schedule costs under the cutoff, to be used from now on."""
        room, allowed = cutoff - self._price(self._centre)[0], self._allowed.copy()
        rewards, _, tolls = self._parts(self._centre)

        def keep_hopeful(vehicle: int) -> None:
            scale = 1 + tolls[vehicle]
            least, through = self._pricer.through(
                self._costs[vehicle], rewards / scale, MARGIN * room / scale
            )
            excess = scale * (through - min(least, float(self._tables.idle[vehicle])))
            allowed[vehicle, :, 1:] &= excess[:, 1:] < room

        side_by_side(keep_hopeful, range(len(allowed)), worthwhile=self._pricer.slow)
        self.restrict(allowed)
        return allowed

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
        inserter = Inserter(self._tables, self._allowed, self._watch)
        schedule = inserter.completed([order or () for order in orders])
        self.offer(schedule or ())
        return schedule

    def remember(self) -> bool:
        """Rule out the blend's loops; False if it has none that can be."""
        if changed := self._pricer.forbid([route for _, route in self._weights]):
            self._master.drop(self._pricer.allows)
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

    def _parts(self, duals: Floats) -> tuple[Floats, Floats, Floats]:
        """The multipliers of the targets, of the vehicles, and of their budgets as tolls on Δv."""
        rewards, shares, tolls = np.split(duals, np.cumsum([len(self._grid.paths), len(self._costs)]))
        return rewards, shares, (-tolls).clip(0) * np.isfinite(self._grid.budgets)

    def _price(self, duals: Floats) -> tuple[float, bool]:
        """The Lagrangian bound at these multipliers, and whether any new route was found."""
        rewards, shares, tolls = self._parts(duals)
        bound, added = float(np.minimum(rewards, self._omissions).sum()), False

        def price(vehicle: int) -> tuple[float, list[Route]]:
            scale = 1 + tolls[vehicle]
            return self._pricer.price(self._costs[vehicle], rewards / scale, shares[vehicle] / scale)

        priced = side_by_side(price, range(len(tolls)), worthwhile=self._pricer.slow)
        for vehicle, (toll, (least, found)) in enumerate(zip(tolls, priced, strict=True)):
            bound += (1 + toll) * min(least, float(self._tables.idle[vehicle]))
            bound -= toll and toll * self._grid.budgets[vehicle]
            added |= bool(sum(self._master.add(vehicle, route) for route in found))
        return bound, added


def _first_rewards(tables: Tables) -> Floats:
    """Multipliers that give a fair bound at once: each target's cheapest way in, if every step has a toll.

    The toll is the one at which the rewards most exceed the tolls on all the vehicles' time.
    """
    grid, least = tables.grid, [tables.least(twin).min(axis=0) for twin in set(tables.twins)]
    arriving = np.min([*least, *tables.first], axis=0)[:, 1:] + tables.stay.min(axis=(0, 2))[:, None]
    tolls = grid.speed / grid.steps * TOLLS[:, None, None]
    rewards = (arriving + tolls * (np.arange(1, grid.steps + 1) + grid.dwells[:, None])).min(axis=2)
    rewards = np.where(np.isfinite(rewards) & grid.stops, np.minimum(rewards, tables.rules.rewards), 0.0)
    return np.asarray(rewards[(rewards.sum(axis=1) - tolls.ravel() * len(tables.idle) * grid.steps).argmax()])

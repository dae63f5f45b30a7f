"""What a set of routes costs once its flight times are chosen, with each servicer blind to the others.

A route's *curve* is its least Δv against the makespan. The curves of all routes give the objective. They come
quickly from a ladder of prices on time, or exactly, for flights of several orbits too, from a `Timetable`.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.missions.fleet_servicing.routing.fleet import Fleet, Route, escapes
from rpo_opt.missions.fleet_servicing.routing.library import Library

PRICES = 88
# The points at which a timetable keeps its costs: so many at even ratios, and as many evenly spaced.
SLACKS = 160
# The Δv, in m/s, that stands for no transfer. Unlike infinity, it can be taken off a sum again.
NEVER = 1e7
# Among routes that end together, those with propellant to spare have more promise. This weighs that.
TIE_BREAK = 1e-3
# Two routes that end within min_separation of each other are charged this share of one site's part.
CROWDING = 0.5

Curve = tuple[Floats, Floats]


class Draft(NamedTuple):
    """Routes, the value that they leave unserved, and their estimated figures. Drafts sort best first."""

    lost: float
    objective: float
    makespan: float
    routes: tuple[Route, ...]


class Estimator:
    """Scores routes from the library.

    At a price on time each transfer has one best flight time. `times` and `costs` (places, goals, prices)
    hold that time and its Δv, from the highest price down.
    """

    def __init__(self, fleet: Fleet, library: Library, *, all_leave: bool = False) -> None:
        """With `all_leave`, the routes also pay for the departures that the mission does not ask for."""
        self.fleet, self.library = fleet, library
        drifts = fleet.wanted_drifts if all_leave else fleet.safe_drifts
        self.leaves = [each.leaves or drifts[k] > 0 for k, each in enumerate(fleet.mission.vehicles)]
        known = np.nonzero(np.isfinite(library.delta_v).any(axis=-1))
        times, costs = library.options(*known)
        # A straight hop of length d costs 2 d / T, so its best time at the price p is √(2 d / p).
        dear = np.geomspace(
            4 * fleet.size / library.times[0] ** 2, 1e-3 * fleet.size / library.times[-1] ** 2, PRICES
        )
        # Time has a negative price for a servicer that would otherwise hold.
        self.prices = np.r_[dear, 0.0, -max(fleet.holding[: fleet.sites]) * np.geomspace(0.03, 1, 8)]
        picks = np.stack([(costs + price * times).argmin(axis=-1) for price in self.prices], axis=-1)
        size = (*library.delta_v.shape[:2], len(self.prices))
        self.times, self.costs = np.zeros(size), np.full(size, NEVER)
        self.times[known], self.costs[known] = (
            np.take_along_axis(each, picks, -1) for each in (times, costs)
        )
        self.escaping = _escape_costs(fleet, drifts)
        sites = fleet.positions[: fleet.sites]
        close = np.triu(length(sites[:, None] - sites) < fleet.separation, 1)
        self._close = [set(pair) for pair in np.argwhere(close).tolist()]
        self._curve = lru_cache(8192)(self._priced_curve)
        self.draft = lru_cache(32768)(self._draft)

    def _priced_curve(self, vehicle: int, route: Route) -> Curve:
        fleet, service = self.fleet, self.fleet.service[vehicle]
        steps = (fleet.sites + vehicle, *route)[:-1], route
        times = self.times[steps].sum(axis=0) + sum(service[j] for j in route)
        costs = self.costs[steps].sum(axis=0) + sum(service[j] * fleet.holding[j] for j in route)
        return self.finished(vehicle, route, times, costs)

    def idling(self, vehicle: int, route: Route) -> float:
        """The Δv a second that a servicer spends once its route is done."""
        return self.fleet.holding[route[-1]] if route and not self.leaves[vehicle] else 0.0

    def leaving(self, vehicle: int, route: Route, times: Floats) -> Floats:
        """The Δv of the servicer's `end` or `safe_drift`, if its route is done at each of these times."""
        home = self.fleet.sites + vehicle
        last = route[-1] if route else home
        if not self.fleet.mission.vehicles[vehicle].end:
            return np.full(len(times), self.escaping[vehicle, last])
        flights, costs = self.library.options(last, home)
        fitting = flights <= self.fleet.mission.duration - times[:, None]
        return np.asarray(np.where(fitting, costs, NEVER).min(axis=1, initial=NEVER))

    def finished(self, vehicle: int, route: Route, times: Floats, costs: Floats) -> Curve:
        """A route's curve, from the Δv to finish its services by each time. It then holds or leaves."""
        idle = self.idling(vehicle, route)
        if self.leaves[vehicle]:
            costs = costs + self.leaving(vehicle, route, times)
        costs = np.minimum.accumulate(costs - idle * times)
        times = np.append(times, max(times[-1], self.fleet.mission.duration))
        return times, np.append(costs, costs[-1]) + idle * times

    def _draft(self, routes: tuple[Route, ...]) -> Draft:
        served = {j for route in routes for j in route}
        lost = math.fsum(value for j, value in enumerate(self.fleet.values) if j not in served)
        objective, makespan = score(self.fleet, [self._curve(*each) for each in enumerate(routes)])
        return Draft(lost, objective * self.crowding(routes), makespan, routes)

    def crowding(self, routes: tuple[Route, ...]) -> float:
        """A factor on the objective for routes that end too near each other, so that one must end early."""
        lasts = {route[-1] for route in routes if route}
        return 1 + CROWDING * sum(pair <= lasts for pair in self._close) / self.fleet.sites


def score(fleet: Fleet, curves: Sequence[Curve], allowance: float = 1.0) -> tuple[float, float]:
    """The objective and the makespan, on this share of the tanks and the budget.

    If the routes do not fit, the objective is infinite, and the makespan is the one that comes nearest.
    """
    earliest, duration = max(times[0] for times, _ in curves), fleet.mission.duration
    if earliest > duration:
        return math.inf, duration
    grid = np.unique(np.concatenate([times for times, _ in curves]).clip(earliest, duration))
    delta_v = np.array([np.interp(grid, *curve) for curve in curves])
    total = -fleet.masses @ np.expm1(delta_v / -fleet.exhaust[:, None])
    usage = np.maximum(total / fleet.budget, (delta_v / (fleet.reach[:, None] + 1e-12)).max(axis=0))
    if not (fits := usage <= allowance).any():
        return math.inf, float(grid[usage.argmin()])
    if fleet.mission.minimize == "propellant":
        best = np.where(fits, total, np.inf).argmin()
        return float(total[best]), float(grid[best])
    first = int(fits.argmax())
    time = float(grid[first])
    if first:
        time -= (time - grid[first - 1]) * (allowance - usage[first]) / (usage[first - 1] - usage[first])
    spent = float(np.interp(time, grid, total)) / (min(fleet.budget, sum(fleet.tanks)) or 1.0)
    return time * (1 + TIE_BREAK * spent), time


def _escape_costs(fleet: Fleet, drifts: list[float]) -> Floats:
    """About the least impulse (servicers, places) that starts a safe drift; zero where none is asked for."""
    costs = np.zeros((fleet.vehicles, len(fleet.positions)))
    if wanted := [k for k, drift in enumerate(drifts) if drift]:
        time = min(max(drifts), fleet.mission.orbit.period)
        for place, (position, velocity) in enumerate(zip(fleet.positions, fleet.velocities, strict=True)):
            # Where one impulse will not do, the servicer first moves aside, for about this much.
            found = next(escapes(fleet, position, velocity, time), velocity + fleet.rate * fleet.size)
            costs[wanted, place] = length(found - velocity)
    return costs


class Timetable:
    """One route's least Δv to go, from each leg on, by dynamic programming over the library's options.

    It is kept against the slack: the time in hand beyond what the quickest flights and the services need.
    """

    def __init__(self, estimator: Estimator, vehicle: int, route: Route) -> None:
        fleet, library = estimator.fleet, estimator.library
        self.estimator, self.vehicle, self.route = estimator, vehicle, route
        most = fleet.mission.duration
        spread = np.geomspace(library.times[0] / 10, most, SLACKS), np.linspace(0, most, SLACKS)
        self._slacks = np.union1d(*spread)
        self._needs, self._to_go = [0.0], [estimator.idling(vehicle, route) * self._slacks]
        for place, site in reversed(fleet.steps(vehicle, route)):
            times, costs = library.options(place, site)
            if not (known := costs < np.inf).any():
                known, costs = times == times[0], np.full(len(times), NEVER)
            times, costs, service = times[known], costs[known], fleet.service[vehicle][site]
            left = self._slacks[:, None] - (times - times.min())
            onward = np.interp(left, self._slacks, self._to_go[0], left=np.inf)
            self._to_go.insert(0, (costs + onward).min(axis=1) + service * fleet.holding[site])
            self._needs.insert(0, self._needs[0] + times.min() + service)
        self.curve = estimator.finished(vehicle, route, self._needs[0] + self._slacks, self._to_go[0])

    def deadline(self, makespan: float) -> float:
        """When the last service should end. A servicer may keep time in hand to reach its `end`."""
        if not self.estimator.fleet.mission.vehicles[self.vehicle].end:
            return makespan
        times = np.minimum(self._needs[0] + self._slacks, makespan)
        costs = self.to_go(0, times) + self.estimator.leaving(self.vehicle, self.route, times)
        return float(times[costs.argmin()])

    def to_go(self, leg: int, time: Floats, lateness: float | None = None) -> Floats:
        """The Δv of the legs from this one on, with so much time for them.

        More time can be had at the price `lateness`, which by default is too high to be worth paying.
        """
        price, slack = lateness or self.estimator.prices[0], time - self._needs[leg]
        costs = (
            np.minimum.accumulate((self._to_go[leg] + price * self._slacks)[::-1])[::-1]
            - price * self._slacks
        )
        return np.asarray(np.interp(slack, self._slacks, costs) - price * np.minimum(slack, 0))

    def price(self, makespan: float) -> float:
        """The Δv that a second more would save, at about this makespan."""
        step = max(makespan - self._needs[0], self._slacks[1]) / 5
        now, later = np.interp([makespan, makespan + step], *self.curve)
        return float(now - later) / step


def timetables(estimator: Estimator, draft: Draft) -> list[Timetable]:
    """One for each servicer."""
    return [Timetable(estimator, *each) for each in enumerate(draft.routes)]


def rescored(estimator: Estimator, draft: Draft) -> Draft:
    """The draft with the figures of its timetables."""
    curves = [each.curve for each in timetables(estimator, draft)]
    objective, makespan = score(estimator.fleet, curves)
    return draft._replace(objective=objective * estimator.crowding(draft.routes), makespan=makespan)

"""Routes by ruin and recreation under annealing (Schrimpf et al., 2000), blind to other servicers.

Put a price on time, and each leg has one best flight time. Summed over a route, a ladder of prices traces
its least Δv against its finishing time, so a set of routes is scored with its flight times already chosen.
"""

import math
import random
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.missions.fleet_servicing.routing.fleet import Fleet, Route, Schedule
from rpo_opt.missions.fleet_servicing.routing.library import Library
from rpo_opt.solvers.watch import Watch

# Flight times that are interpolated for each rung of the library.
FINER = 8
PRICES = 72
GRID = 600
RESTARTS = 3
ROUNDS_PER_SITE = 90
MOST_ROUNDS = 2400
MOST_REMOVED = 7
HOT, COLD = 0.03, 0.002
_NEVER = 1e30


class Draft(NamedTuple):
    """Routes with their estimated figures. Drafts sort best first."""

    lost: float
    objective: float
    makespan: float
    routes: tuple[Route, ...]


class Estimator:
    """Scores routes from the library."""

    def __init__(self, fleet: Fleet, library: Library) -> None:
        self.fleet, self.library = fleet, library
        self._places = np.linspace(0, len(library.times) - 1, FINER * (len(library.times) - 1) + 1)
        times = np.geomspace(library.times[0], library.times[-1], len(self._places))
        logs = np.log(np.clip(library.delta_v, 1e-12, _NEVER))
        below, above = np.floor(self._places).astype(int), np.ceil(self._places).astype(int)
        costs = np.exp(logs[..., below] + (self._places - below) * (logs[..., above] - logs[..., below]))
        costs[np.isinf(library.delta_v[..., below] + library.delta_v[..., above])] = _NEVER
        # A straight hop of length d costs 2 d / T, so its best time at the price p is √(2 d / p).
        dear = np.geomspace(10 * fleet.size / times[0] ** 2, 0.1 * fleet.size / times[-1] ** 2, PRICES)
        # Time has a negative price for a servicer that would otherwise hold.
        prices = [*dear, 0.0, *(-max(fleet.holding) * np.array([0.1, 0.3, 0.6, 1.0]))]
        self._picks = np.stack([(costs + price * times).argmin(axis=-1) for price in prices], axis=-1)
        self._table = np.stack([times[self._picks], np.take_along_axis(costs, self._picks, -1)], axis=2)
        duration = fleet.mission.duration
        self._grid = np.geomspace(min(duration / 2, *(min(row) for row in fleet.service)), duration, GRID)
        self._curve = lru_cache(8192)(self._trace)
        self.score = lru_cache(65536)(self._score)

    def _frontier(self, vehicle: int, route: Route) -> tuple[Floats, Floats]:
        """At each price: when the route ends, and its Δv less the cost of holding at its end for as long."""
        fleet, service = self.fleet, self.fleet.service[vehicle]
        times, costs = self._table[(fleet.sites + vehicle, *route[:-1]), route].sum(axis=0)
        times += sum(service[j] for j in route)
        costs += sum(service[j] * fleet.holding[j] for j in route) - fleet.holding[route[-1]] * times
        return times, costs

    def _trace(self, vehicle: int, route: Route) -> tuple[float, Floats]:
        """The earliest that a route can end, and its propellant for each makespan on the grid."""
        times, costs = self._frontier(vehicle, route)
        costs = np.interp(self._grid, times, np.minimum.accumulate(costs))
        burnt = self.fleet.burnt(vehicle, costs + self.fleet.holding[route[-1]] * self._grid)
        burnt[burnt > self.fleet.tanks[vehicle]] = _NEVER
        return float(times[0]), burnt

    def _score(self, routes: tuple[Route, ...]) -> tuple[float, float]:
        """The objective and the makespan; infinite if the routes do not fit."""
        curves = [self._curve(vehicle, route) for vehicle, route in enumerate(routes) if route]
        if not curves:
            return 0.0, 0.0
        earliest, budget = max(curve[0] for curve in curves), min(self.fleet.budget, _NEVER / 2)
        if (first := int(self._grid.searchsorted(earliest))) == GRID:
            return math.inf, math.inf
        grid, total = self._grid, sum((curve[1] for curve in curves[1:]), curves[0][1])
        quickest = self.fleet.mission.minimize == "makespan"
        i = first + int((total[first:] <= budget).argmax() if quickest else total[first:].argmin())
        if total[i] > budget:
            return math.inf, math.inf
        if not quickest:
            return float(total[i]), float(grid[i])
        time = grid[i]
        if i and total[i - 1] <= budget:
            time = earliest
        elif i and total[i - 1] < _NEVER:
            time -= (grid[i] - grid[i - 1]) * (budget - total[i]) / (total[i - 1] - total[i])
        # Among routes that end together, those with propellant to spare have more promise.
        time = float(max(time, earliest))
        return time * (1 + 1e-3 * float(total[i]) / min(budget, sum(self.fleet.tanks))), time

    def draft(self, routes: tuple[Route, ...]) -> Draft:
        """Routes with their figures."""
        served = {j for route in routes for j in route}
        lost = math.fsum(value for j, value in enumerate(self.fleet.values) if j not in served)
        return Draft(lost, *self.score(routes), routes)

    def timing(self, draft: Draft) -> list[list[tuple[int, int, int, float]]]:
        """For each leg: the place left, the site, the nearest rung and the flight time."""
        result = []
        for vehicle, route in enumerate(draft.routes):
            legs = []
            if route:
                times, costs = self._frontier(vehicle, route)
                time = min(draft.makespan, times[costs.argmin()])
                price = float(np.interp(time, times, np.arange(len(times))))
                for i, j in self.fleet.steps(vehicle, route):
                    flight = float(np.interp(price, np.arange(len(times)), self._table[i, j, 0]))
                    legs.append((i, j, round(self._places[self._picks[i, j, round(price)]]), flight))
            result.append(legs)
        return result

    def schedule(self, draft: Draft, *, stretched: bool = True) -> Schedule:
        """The draft's legs: at their best times, or just as the library has them, and so clear of zones."""
        return tuple(
            tuple(self.library.leg(i, j, rung, time if stretched else None) for i, j, rung, time in legs)
            for legs in self.timing(draft)
        )


def search(estimator: Estimator, watch: Watch) -> list[Draft]:
    """Every draft met that serves a site, best first."""
    fleet, rng = estimator.fleet, random.Random(watch.seed)
    apart = length(fleet.positions[:, None] - fleet.positions).tolist()
    rounds = min(ROUNDS_PER_SITE * fleet.sites, MOST_ROUNDS, 2 * 3**fleet.sites)
    worth, met = sum(fleet.values) / fleet.sites, set()
    for _ in range(RESTARTS):
        current = Draft(math.inf, math.inf, math.inf, ((),) * fleet.vehicles)
        for turn in range(rounds):
            if watch.stopped:
                break
            draft = _recreated(estimator, _ruined(current.routes, apart, rng), apart, rng)
            if not 0 < draft.objective < math.inf:
                continue
            met.add(draft)
            rise = (
                (draft.lost - current.lost) / worth + math.log(draft.objective) - math.log(current.objective)
            )
            if rise < HOT * (COLD / HOT) ** (turn / rounds) * rng.expovariate(1):
                current = draft
    return sorted(met)


def _ruined(routes: tuple[Route, ...], apart: list[list[float]], rng: random.Random) -> tuple[Route, ...]:
    """Without a few sites, which are neighbours or picked at random; now and then turned or exchanged."""
    served = [j for route in routes for j in route]
    if not served:
        return routes
    rng.shuffle(served)
    if rng.random() < 0.5:
        served.sort(key=apart[served[0]].__getitem__)
    gone = set(served[: rng.randint(1, MOST_REMOVED)])
    kept = [tuple(j for j in route if j not in gone)[:: -1 if rng.random() < 0.1 else 1] for route in routes]
    if rng.random() < 0.1:
        one, other = rng.randrange(len(kept)), rng.randrange(len(kept))
        kept[one], kept[other] = kept[other], kept[one]
    return tuple(kept)


def _recreated(
    estimator: Estimator, routes: tuple[Route, ...], apart: list[list[float]], rng: random.Random
) -> Draft:
    """Put each missing site where it costs least, if it fits anywhere."""
    fleet = estimator.fleet
    routes = tuple(
        tuple(j for j in route if j in able) for route, able in zip(routes, fleet.able, strict=True)
    )
    missing = sorted(set(range(fleet.sites)).difference(*routes))
    rng.shuffle(missing)
    if rng.random() < 0.3:
        missing.sort(key=lambda j: -fleet.values[j])
    for j in missing:
        rivals = []
        for k, route in enumerate(routes):
            if j in fleet.able[k]:
                detours = [apart[a][j] + apart[j][b] - apart[a][b] for a, b in fleet.steps(k, route)]
                detours.append(apart[route[-1] if route else fleet.sites + k][j])
                slots = sorted(range(len(detours)), key=lambda slot: detours[slot] * (0.3 + rng.random()))
                rivals += [(*routes[:k], (*route[:s], j, *route[s:]), *routes[k + 1 :]) for s in slots[:2]]
        fitting = [rival for rival in rivals if estimator.score(rival)[0] < math.inf]
        if fitting:
            routes = rng.choice(fitting) if rng.random() < 0.05 else min(fitting, key=estimator.score)
    return estimator.draft(routes)

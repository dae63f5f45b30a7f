"""Routes by ruin and recreation under annealing, blind to other servicers.

At a given makespan M, a route's Δv is about the greatest, over the prices p on time, of its Δv + p × time,
less p M. That sum changes by three terms when a site is put in, so all places for it are judged at once.
"""

import math
import random

import numpy as np
from scipy.spatial.distance import cdist

from rpo_opt.missions.fleet_servicing.routing.fleet import Route
from rpo_opt.missions.fleet_servicing.routing.timing import NEVER, Draft, Estimator
from rpo_opt.solvers.watch import Watch

# The rounds of all runs together. Small missions share them among several runs, and large ones make one.
ROUNDS_PER_SITE, MOST_ROUNDS, MOST_RUNS = 500, 12_000, 4
MOST_REMOVED = 8
# The first and last temperatures, as shares of one site's part of the objective.
HOT, COLD = 0.3, 0.005
# The chances of reversing a route, of exchanging two routes' tails, and of passing over a site's best place.
REVERSING, EXCHANGING, BLINKING = 0.1, 0.15, 0.1
# The places tried for a site while it is in doubt whether the routes fit.
TRIES = 3
# How often a site comes up in one round, if the library links it to no place in any route.
RETURNS = 4
# A kilogram beyond a tank counts as so many within it.
OVERDRAWN = 20.0


def search(
    estimator: Estimator, watch: Watch, start: Draft | None = None, rounds: int | None = None
) -> list[Draft]:
    """Every draft met that serves a site, best first. Under a time limit the annealing cools in time."""
    fleet, rng = estimator.fleet, random.Random(watch.seed)
    runs = 1 if rounds else min(max(MOST_ROUNDS // (120 * fleet.sites), 1), MOST_RUNS)
    rounds = rounds or min(ROUNDS_PER_SITE * fleet.sites, MOST_ROUNDS, 8 * 3**fleet.sites) // runs
    rebuilder, worth = _Rebuilder(estimator, rng), sum(fleet.values) / fleet.sites
    met = {estimator.draft(start.routes)} if start else set()
    for run in range(runs):
        current = Draft(math.inf, math.inf, rebuilder.guess, ((),) * fleet.vehicles)
        if met and not run:
            current = min(met)
        begun, allowed = watch.elapsed, watch.remaining / (runs - run)
        for turn in range(rounds):
            if watch.stopped or (progress := max(turn / rounds, (watch.elapsed - begun) / allowed)) > 1:
                break
            draft = rebuilder.rebuilt(current)
            if draft.objective == math.inf or not any(draft.routes):
                continue
            met.add(draft)
            rise = (draft.lost - current.lost) / worth + _log(draft.objective) - _log(current.objective)
            if rise < HOT * (COLD / HOT) ** progress / fleet.sites * rng.expovariate(1):
                current = draft
    return sorted(draft for draft in met if draft.objective < math.inf)


def _log(objective: float) -> float:
    return math.log(max(objective, 1e-30))


class _Rebuilder:
    """Takes a few sites out of a draft, and puts every missing site back where it costs least."""

    def __init__(self, estimator: Estimator, rng: random.Random) -> None:
        fleet, prices = estimator.fleet, estimator.prices
        self.estimator, self.fleet, self.rng = estimator, fleet, rng
        self.apart = cdist(fleet.positions, fleet.positions).tolist()
        self.able = [set(sites) for sites in fleet.able]
        self.servable = set().union(*self.able)
        # Each array is a Δv + price × time. The last goal stands for none, at the end of a route.
        self.flying = np.pad(estimator.costs + prices * estimator.times, ((0, 0), (0, 1), (0, 0)))
        self.linked = np.pad(estimator.costs[..., 0] < NEVER, ((0, 0), (0, 1)), constant_values=True)
        service = np.array(fleet.service)
        self.can = service <= fleet.mission.duration
        self.serving = np.where(self.can, service, 0)[..., None] * np.add.outer(
            fleet.holding[: fleet.sites], prices
        )
        self.closing = np.zeros((fleet.vehicles, len(fleet.positions), len(prices)))
        for k, last in np.ndindex(self.closing.shape[:2]):
            route = (last,) if last < fleet.sites else ()
            # No lower price applies, since the servicer would rather hold than fly slower.
            barred = prices < -estimator.idling(k, route)
            self.closing[k, last] = estimator.leaving(k, route, np.zeros(1)) - 1e3 * NEVER * barred
        share = np.where(self.can, service, np.inf).min(axis=0)[sorted(self.servable)].sum() / fleet.vehicles
        self.guess = fleet.mission.duration if fleet.mission.minimize == "propellant" else 1.5 * float(share)

    def rebuilt(self, draft: Draft) -> Draft:
        """A neighbour of the draft."""
        rng, duration = self.rng, self.fleet.mission.duration
        routes = self._ruined(draft.routes) if any(draft.routes) else self._grown()
        missing = sorted(self.servable.difference(*routes))
        rng.shuffle(missing)
        if rng.random() < 0.3:
            missing.sort(key=lambda j: -self.fleet.values[j])
        doubtful = sum(map(len, draft.routes)) < len(self.servable)
        if doubtful and any(draft.routes):
            # Most of a long list of unserved sites would not fit.
            missing = (
                missing[: 2 * MOST_REMOVED]
                if len(missing) > 4 * MOST_REMOVED and rng.random() < 0.9
                else missing
            )
        makespan = draft.makespan * math.exp(rng.gauss(0, 0.4 / self.fleet.sites))
        if doubtful and any(draft.routes) and rng.random() < 0.3:
            makespan = duration
        return self.estimator.draft(self._filled(routes, missing, min(makespan, duration), doubtful))

    def _grown(self) -> list[Route]:
        """First routes: the least busy servicer takes its nearest site, in turn. Empty if they do not fit."""
        fleet, free = self.fleet, set(self.servable)
        routes: list[Route] = [()] * fleet.vehicles
        busy = {k: self.rng.random() for k in range(fleet.vehicles)}
        while busy:
            k = min(busy, key=busy.__getitem__)
            last = routes[k][-1] if routes[k] else fleet.sites + k
            if near := [j for j in free & self.able[k] if self.linked[last, j]]:
                free.remove(site := min(near, key=self.apart[last].__getitem__))
                routes[k], busy[k] = (*routes[k], site), busy[k] + fleet.service[k][site]
            else:
                del busy[k]
        return routes if self.estimator.draft(tuple(routes)).objective < math.inf else [()] * fleet.vehicles

    def _ruined(self, routes: tuple[Route, ...]) -> list[Route]:
        """Without a few sites, which are neighbours or picked at random; now and then turned or exchanged."""
        rng, kept = self.rng, list(routes)
        served = [j for route in routes for j in route]
        one, other = rng.randrange(len(kept)), rng.randrange(len(kept))
        cut, second = rng.randint(0, len(kept[one])), rng.randint(0, len(kept[other]))
        if (chance := rng.random()) < REVERSING:
            cut, second = (
                sorted((cut, rng.randint(0, len(kept[one])))) if rng.random() < 0.5 else (0, len(kept[one]))
            )
            kept[one] = (*kept[one][:cut], *kept[one][cut:second][::-1], *kept[one][second:])
        elif chance < REVERSING + EXCHANGING and one != other:
            cut, second = (0, 0) if rng.random() < 0.5 else (cut, second)
            kept[one], kept[other] = (
                kept[one][:cut] + kept[other][second:],
                kept[other][:second] + kept[one][cut:],
            )
        rng.shuffle(served)
        if rng.random() < 0.7:
            served.sort(key=self.apart[served[0]].__getitem__)
        gone = set(served[: rng.randint(1, min(MOST_REMOVED, len(served)))])
        return [
            tuple(j for j in route if j in able and j not in gone)
            for route, able in zip(kept, self.able, strict=True)
        ]

    def _filled(
        self, routes: list[Route], missing: list[int], makespan: float, doubtful: bool
    ) -> tuple[Route, ...]:
        """The routes with the missing sites. If `doubtful`, only with those that leave them feasible."""
        fleet, flying, charge = self.fleet, self.flying, self.estimator.prices * makespan
        vehicles = np.arange(fleet.vehicles)
        # A slot is a servicer, and the place and the goal between which a site may go.
        slots = np.zeros((fleet.sites + fleet.vehicles, 3), int)
        listed = [
            (k, *step)
            for k, route in enumerate(routes)
            for step in zip((fleet.sites + k, *route), (*route, -1), strict=True)
        ]
        count = len(listed)
        slots[:count] = listed
        owner, before, after = slots[:count].T
        terms = flying[before, after] + self.serving[owner, after] * (after >= 0)[:, None]
        sums = np.add.reduceat(terms, owner.searchsorted(vehicles)) - charge
        lasts = before[after < 0]
        for site in missing:
            owner, before, after = slots[:count].T
            rows = np.flatnonzero(
                self.can[owner, site] & self.linked[before, site] & self.linked[site, after]
            )
            if not len(rows):
                # Its neighbours may yet be put in.
                missing += [site] * (missing.count(site) < RETURNS)
                continue
            owner, before, after = slots[rows].T
            grown = sums[owner] + flying[before, site] + flying[site, after] - flying[before, after]
            grown += self.serving[owner, site]
            then = (grown + self.closing[owner, np.where(after < 0, site, lasts[owner])]).max(axis=1)
            now = (sums + self.closing[vehicles, lasts]).max(axis=1)[owner]
            overdraft = np.maximum(then - fleet.reach[owner], 0) - np.maximum(now - fleet.reach[owner], 0)
            rises = (then - now + OVERDRAWN * overdraft) * (fleet.masses / fleet.exhaust)[owner]
            order = rises.argsort()[: TRIES + 1].tolist()
            if len(order) > 1 and self.rng.random() < BLINKING:
                order[:2] = order[1], order[0]
            for row in order[:TRIES]:
                k, _, goal = slots[rows[row]].tolist()
                route = routes[k]
                at = route.index(goal) if goal >= 0 else len(route)
                routes[k] = (*route[:at], site, *route[at:])
                if not doubtful or self.estimator.draft(tuple(routes)).objective < math.inf:
                    slots[rows[row], 2], slots[count] = site, (k, site, goal)
                    sums[k], lasts[k], count = grown[row], routes[k][-1], count + 1
                    break
                routes[k] = route
        return tuple(routes)

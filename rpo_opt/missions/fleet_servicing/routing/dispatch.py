"""Turn routes into a schedule in which the servicers keep clear of each other.

Legs are fixed one at a time, in the order of their departures. Each is the best one, by its route's
timetable, that is clear of all fixed before it, on the terms that every servicer then stays where it is for
ever. A servicer that is in the way takes its own next leg first, or is parked aside.
"""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from rpo_opt.core.arrays import Floats, length
from rpo_opt.geometry.zones import DIRECTIONS
from rpo_opt.missions.fleet_servicing.routing.fleet import (
    LEAVING,
    PARKING,
    ROUNDING,
    Fleet,
    RouteLeg,
    Schedule,
    escapes,
)
from rpo_opt.missions.fleet_servicing.routing.timing import Timetable
from rpo_opt.missions.fleet_servicing.routing.tracks import (
    ServicerTrack,
    clearances,
    fly,
    gaps,
    left_adrift,
    speed_margins,
)
from rpo_opt.solvers.watch import Watch

# Delays to try before a leg, as shares of the time that is left for each leg of the route.
DELAYS = np.r_[0, np.geomspace(0.005, 8, 24)]
# Legs are tried in the order of their promise, with each stride this much longer than the last.
STRIDE = 1.12
# A leg that costs this share more than its promise does not end the search.
DISAPPOINTING = 0.02
# A delayed servicer hurries until a second costs this many times what it does to the most hurried one. That
# holds while the makespan is less than this share of the duration; beyond it, it hurries at any cost.
LATENESS, ROOMY = 2.0, 0.8
# A site that another servicer blocks may be put off by up to so many places in the route.
POSTPONING = 3
# Places to park lie so many separations away, and are reached in these shares of a leg's time.
PARKING_DISTANCES, PARKING_PACES = (1.3, 2.5, 5.0), (0.15, 0.02)


class Dispatcher:
    """One pass over the routes, aimed at a makespan. A site that cannot be reached in time is left out."""

    def __init__(
        self, tables: list[Timetable], makespan: float, leads: Floats, rng: np.random.Generator, watch: Watch
    ) -> None:
        """Each servicer aims to be done so many seconds early as `leads` says."""
        self.fleet: Fleet = tables[0].estimator.fleet
        self.library, self.tables, self.makespan = tables[0].estimator.library, list(tables), makespan
        self.rng, self.watch, mission = rng, watch, self.fleet.mission
        self.deadlines = [table.deadline(makespan) - lead for table, lead in zip(tables, leads, strict=True)]
        # For each site left out: the servicer that was in the way, or else its own, and its time of service.
        self.missed: dict[int, float] = {}
        self.lateness = None
        if mission.minimize == "makespan" and makespan < ROOMY * mission.duration:
            prices = [table.price(makespan) for table in tables]
            self.lateness = LATENESS * max(*prices, float(self.fleet.reach.max()) / makespan)
        self.pace = makespan / max(len(table.route) for table in tables)
        self.legs: list[tuple[RouteLeg, ...]] = [()] * len(tables)
        self.tracks: dict[int, ServicerTrack] = {}
        # For each servicer: how many sites of its route are behind it, the last place, and when it is free.
        self.done, self.clocks = [0] * len(tables), [0.0] * len(tables)
        self.places = list(range(self.fleet.sites, self.fleet.sites + len(tables)))

    def schedule(self) -> Schedule | None:
        """The schedule; None if the watch stops, or if some servicer finds no safe thing to do."""
        vehicles = self.rng.permutation(self.fleet.vehicles).tolist()
        while waiting := [k for k in vehicles if self._has_work(k)]:
            if self.watch.stopped:
                return None
            self._advance(min(waiting, key=self.clocks.__getitem__), ())
            # Servicers without work are settled as soon as all others have set out.
            if all(k in self.tracks or not self._has_work(k) for k in vehicles):
                for k in vehicles:
                    if k not in self.tracks and not (self._first(k, [None]) or self._park(k)):
                        return None
        self.makespan = max(float(track.finish[0]) for track in self.tracks.values())
        if not self._see_off([k for k in vehicles if self.fleet.mission.vehicles[k].leaves]):
            return None
        self._see_off(self.fleet.optional)
        return tuple(self.legs)

    def _see_off(self, vehicles: list[int]) -> bool:
        """Send off as many of these servicers as can leave. Return whether all have."""
        for _ in range(2):
            # A servicer that is boxed in may get out once the others have gone, or from a place aside.
            vehicles = [k for k in sorted(vehicles, key=self.clocks.__getitem__) if not self._leave(k)]
        gone = 0
        for k in vehicles:
            before = self.legs[k], self.tracks[k], self.clocks[k]
            if self._park(k) and self._leave(k):
                gone += 1
            else:
                self.legs[k], self.tracks[k], self.clocks[k] = before
        return gone == len(vehicles)

    def _has_work(self, vehicle: int) -> bool:
        return self.done[vehicle] < len(self.tables[vehicle].route)

    def _advance(self, vehicle: int, waiting: tuple[int, ...]) -> None:
        """Fix the servicer's next leg. Those that are `waiting` for it cannot go first."""
        self._reorder(vehicle)
        fleet, table, index = self.fleet, self.tables[vehicle], self.done[vehicle]
        site, moved, other = table.route[index], set[int](), vehicle
        while blockers := [k for k in self._near(fleet.positions[site]) if k != vehicle and k not in moved]:
            other = blockers[0]
            if self._has_work(other) and other not in waiting:
                self._advance(other, (*waiting, vehicle))
            else:
                moved.add(other)
                self._park(other, fleet.positions[site])
        self.done[vehicle] += 1
        service, deadline = fleet.service[vehicle][site], self.deadlines[vehicle]

        def onward(arrival: Floats) -> Floats:
            late = arrival + service > fleet.mission.duration
            return np.where(late, np.inf, table.to_go(index + 1, deadline - arrival - service, self.lateness))

        if self._travel(vehicle, site, onward):
            self.places[vehicle] = site
        else:
            self.missed[other] = service

    def _reorder(self, vehicle: int) -> None:
        """Put off the next site, if that costs less than waiting for the servicers at work beside it."""
        table, index, clock = self.tables[vehicle], self.done[vehicle], self.clocks[vehicle]
        route, deadline = table.route, self.deadlines[vehicle]

        def cost(table: Timetable) -> float:
            near = self._near(self.fleet.positions[table.route[index]])
            free = max([clock, *(self.clocks[k] for k in near if k != vehicle)])
            return float(table.to_go(index, np.array(deadline - free), self.lateness))

        if cost(table) > table.to_go(index, np.array(deadline - clock), self.lateness):
            places = range(index + 2, min(index + POSTPONING + 2, len(route) + 1))
            orders = [(*route[:index], *route[index + 1 : at], route[index], *route[at:]) for at in places]
            orders += [(*route[:index], *route[index:at][::-1], *route[at:]) for at in places[1:]]
            self.tables[vehicle] = min(
                [table, *(Timetable(table.estimator, vehicle, each) for each in orders)], key=cost
            )

    def _near(self, point: Floats) -> list[int]:
        """The servicers that have come to rest too close to a point."""
        return [
            k
            for k, track in self.tracks.items()
            if not track.coasting[-1] and math.dist(track.positions[0, -1], point) < self.fleet.separation
        ]

    def _travel(self, vehicle: int, goal: int, onward: Callable[[Floats], Floats]) -> bool:
        """Fix the transfer to a goal that is best, given the Δv that follows each time of arrival."""
        fleet, library, place, clock = self.fleet, self.library, self.places[vehicle], self.clocks[vehicle]
        times, costs = library.options(place, goal)
        holding = (
            float(fleet.holding_at(self.tracks[vehicle].positions[0, -1])) if self.legs[vehicle] else 0.0
        )
        # Besides the usual delays, wait until another servicer has left, or has arrived.
        events = [
            time - clock for track in self.tracks.values() for time in track.starts[0, -2:] if time > clock
        ]
        delays = np.r_[self.pace * DELAYS, events][:, None]
        totals = costs + holding * delays + onward(clock + delays + times)
        order = np.argsort(totals, axis=None)[: np.isfinite(totals).sum()]
        ranks = np.unique(STRIDE ** np.arange(math.log(len(order) + 1, STRIDE))).astype(int) - 1
        best, least = None, math.inf
        for row, option in zip(*np.unravel_index(order[np.unique(ranks)], totals.shape), strict=True):
            if totals[row, option] >= least or self.watch.stopped:
                break
            leg = library.leg(place, goal, round(library.levels[option]), times[option])
            leg = leg._replace(wait=leg.wait + delays[row, 0])
            if goal >= fleet.sites:
                leg = leg._replace(site=LEAVING, release=fleet.goals[goal, 3:])
            for each in self._variants(vehicle, leg):
                if (track := self._tried(vehicle, each)) is not None:
                    paid = length(track.impulses[0, -len(each.spans) - 1 :]).sum()
                    total = totals[row, option] + paid - costs[option] * (1 + DISAPPOINTING)
                    best, least = ((each, track), total) if total < least else (best, least)
                    break
        if best:
            self._fix(vehicle, *best)
        return best is not None

    def _variants(self, vehicle: int, leg: RouteLeg) -> Iterator[RouteLeg]:
        """The leg, and the same bent aside, to pass another servicer."""
        yield leg
        if self.fleet.separation and len(self.tracks) > (vehicle in self.tracks):
            aside = (
                DIRECTIONS[self.rng.integers(len(DIRECTIONS))]
                * self.fleet.separation
                * self.rng.uniform(0.5, 2.5)
            )
            if len(leg.spans) > 1:
                yield leg._replace(points=np.vstack([leg.points[:-1] + aside, leg.points[-1:]]))
            else:
                track = fly(self.fleet, vehicle, (*self.legs[vehicle], leg))
                middle = track.position_at(self.fleet.rate, -2, leg.spans[0] / 2)
                yield leg._replace(
                    spans=np.repeat(leg.spans / 2, 2), points=np.array([middle + aside, leg.points[0]])
                )

    def _park(self, vehicle: int, avoiding: Floats | None = None) -> bool:
        """Move the servicer to a place nearby that is far from the zones, the sites and `avoiding`."""
        fleet = self.fleet
        here = (
            self.tracks[vehicle].positions[0, -1]
            if self.legs[vehicle]
            else fleet.positions[self.places[vehicle]]
        )
        step = max(fleet.separation or fleet.size / 20, -float(fleet.mission.clearance(here)))
        points = (here + step * np.multiply.outer(PARKING_DISTANCES, DIRECTIONS)).reshape(-1, 3)
        room = length(points[:, None] - fleet.positions[: fleet.sites]).min(axis=1)
        merit = np.minimum(room, 1.2 * step) + 0.2 * np.minimum(fleet.mission.clearance(points), step)
        wanted = fleet.mission.clearance(points) > 0
        if avoiding is not None:
            wanted &= length(points - avoiding) > fleet.separation
        points = points[wanted][np.argsort((0.1 * length(points - here) - merit)[wanted])]
        slowest = min(fleet.mission.max_speed or math.inf, fleet.mission.max_arrival_impulse or math.inf)
        legs = (
            RouteLeg(PARKING, np.array(0.0), np.array([time]), point[None])
            for pace in PARKING_PACES
            for point in points[:40]
            for time in [max(pace * min(self.pace, 2 / fleet.rate), 1.2 * math.dist(point, here) / slowest)]
        )
        return self._first(vehicle, legs)

    def _leave(self, vehicle: int) -> bool:
        """Send a servicer to its `end`, or off on a safe drift."""
        fleet, clock = self.fleet, self.clocks[vehicle]
        if fleet.mission.vehicles[vehicle].end:
            # Those that do not leave hold until the plan ends.
            staying = [k for k, each in enumerate(fleet.mission.vehicles) if self.legs[k] and not each.leaves]
            upkeep = sum(float(fleet.holding_at(self.tracks[k].positions[0, -1])) for k in staying)

            def onward(arrival: Floats) -> Floats:
                waited = upkeep * np.maximum(arrival - self._end(), 0)
                return np.where(arrival > fleet.mission.duration, np.inf, waited)

            return self._travel(vehicle, fleet.sites + vehicle, onward)
        if not self.legs[vehicle]:
            return not left_adrift(fleet, vehicle, self.tracks[vehicle], np.array([self._end()]))
        here, end, nowhere = self.tracks[vehicle].positions[0, -1], self._end(), np.zeros((0, 3))
        options = []
        for wait in {0.0, max(end - clock, 0.0)}:
            drift = max(end - clock - wait, 0) + fleet.wanted_drifts[vehicle]
            for _, velocity in zip(range(30), escapes(fleet, here, np.zeros(3), drift), strict=False):
                cost = math.hypot(*velocity) + wait * float(fleet.holding_at(here))
                options.append((cost, RouteLeg(LEAVING, np.array(wait), np.zeros(0), nowhere, velocity)))
        return self._first(vehicle, [leg for _, leg in sorted(options, key=lambda option: option[0])])

    def _end(self) -> float:
        """When the plan ends, as far as is known."""
        return max(
            [self.makespan, *(float(each.starts[0, -1]) for each in self.tracks.values() if each.released)]
        )

    def _first(self, vehicle: int, legs: Iterable[RouteLeg | None]) -> bool:
        """Fix the first of these legs that is clear. None stands for drifting on."""
        for leg in legs:
            if (track := self._tried(vehicle, leg)) is not None:
                self._fix(vehicle, leg, track)
                return True
        return False

    def _fix(self, vehicle: int, leg: RouteLeg | None, track: ServicerTrack) -> None:
        self.legs[vehicle] += (leg,) if leg else ()
        self.tracks[vehicle] = track
        self.clocks[vehicle] = max(float(track.starts[0, -1]), float(track.finish[0]))

    def _tried(self, vehicle: int, leg: RouteLeg | None) -> ServicerTrack | None:
        """The servicer's track with this leg added, if the leg keeps every limit and clears the others."""
        fleet, clock = self.fleet, self.clocks[vehicle]
        track = fly(fleet, vehicle, self.legs[vehicle] + ((leg,) if leg else ()))
        new = track.tail(len(leg.spans) + 2) if leg else track
        others = [each for k, each in self.tracks.items() if k != vehicle]
        end = np.array([max(self._end(), *(each.starts[0, -1] for each in (track, *others)))])
        if not min(clearances(fleet, new, end).min(), speed_margins(fleet, new, end).min()) >= -ROUNDING:
            return None
        if fleet.separation and others:
            rest = ServicerTrack.stacked(others, clock)
            if not gaps(fleet, new, rest, end, clock)[1].min() >= -ROUNDING:
                return None
        return track

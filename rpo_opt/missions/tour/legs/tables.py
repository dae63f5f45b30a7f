"""Lower bounds on the cost of every leg, raised as the search learns more."""

import itertools
import math

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints, Singles
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs import duals
from rpo_opt.missions.tour.legs.choices import LEFT_OUT
from rpo_opt.missions.tour.legs.leg import Leg, end_paths
from rpo_opt.missions.tour.legs.routes import BLOCK, Costs
from rpo_opt.missions.tour.rules import HOME, VELOCITY, Rules
from rpo_opt.missions.tour.stays import can_start_and_end, stay_costs, waiting_costs
from rpo_opt.solvers.compiled import side_by_side
from rpo_opt.solvers.min_fuel.screening import rough_multiplier
from rpo_opt.solvers.watch import Watch

# A solved leg says little about legs whose duration differs by more steps than this.
NEARBY = 48
# Between moving targets a multiplier is also carried to all nearby legs, and need be stretched only this far.
NEARBY_MOVING = 12
# Nor, if some burns are barred, about legs whose departure differs by more than this.
NEARBY_QUIET = 8
# A scaled miss that is surely too large to pass for rounding.
COASTING_MISS = 1e-6
# With more targets × steps than this, finding each target's fewest firings takes seconds, and is left out.
MOST_COUNTED = 4000
# With so many targets, legs beyond this many times the average length are bounded only after a first plan.
MANY_TARGETS, LONG_LEG = 32, 5
# With more steps than this, even the timeless legs between two places are worth a thread.
LONG_GRID = 400


class Tables:
    """Bounds in m/s: `between[vehicle][origin, destination, departure, duration]`, `first[vehicle, target,
    arrival]`, `last[vehicle, target, departure]`, `idle[vehicle]` and `stay[vehicle, target, arrival]`.

    Vehicles with the same engine and rules share `between`. Where nothing depends on the time of
    departure, that axis has length one.
    """

    def __init__(self, grid: Grid, rules: Rules, watch: Watch) -> None:
        self.grid, self.rules = grid, rules
        vehicles, targets, times = len(grid.engines), len(grid.paths), grid.steps + 1
        fixed = all(target.motion == "fixed" for target in grid.mission.targets)
        self.time_invariant = fixed and grid.model.time_invariant
        self.timeless = self.time_invariant and rules.steady
        exhausts = map(rules.exhausts.get, range(vehicles))
        kinds = list(
            zip(
                grid.engines,
                map(bytes, rules.may_fire),
                rules.max_burns,
                rules.spacing,
                exhausts,
                strict=True,
            )
        )
        self.twins = [v if rules.limits else kinds.index(kind) for v, kind in enumerate(kinds)]
        shape = (targets, targets, 1 if self.timeless else times, times)
        # One array holds every bound, so that many routes can be priced at once by their `position`s.
        twins = sorted(set(self.twins))
        shapes = [(vehicles, targets, times)] * 2 + [(vehicles,)] + [shape] * len(twins)
        self._offsets = np.cumsum([0, *map(math.prod, shapes)]).tolist()
        self.bounds = np.zeros(self._offsets[-1], np.float32)
        parts = map(np.reshape, np.split(self.bounds, self._offsets[1:-1]), shapes)
        self.first, self.last, self.idle, *shared = parts
        self.between = [shared[twins.index(twin)] for twin in self.twins]
        self._between_offsets = [self._offsets[3 + twins.index(twin)] for twin in self.twins]
        self._blocks: dict[int, Singles] = {}
        self._carried_paths: dict[int, Floats] = {}
        self._waits = waiting_costs(grid, rules)
        self.stay = stay_costs(grid, rules, self._waits)
        # Limits on the rows do not see a brake, but would see the burn that it becomes in a longer leg.
        extends = rules.hold_extends_leg & grid.held & (not (grid.impulsive and rules.limits))
        self._waits[~extends] = np.inf

        self._dynamics = [_scaled_dynamics(grid, may_fire) for may_fire in rules.may_fire]
        places = [HOME, *np.flatnonzero(grid.stops).tolist()]
        hasty = self.timeless and vehicles == 1 and targets >= MANY_TARGETS
        self._watch, self._longest = watch, LONG_LEG * times // targets if hasty else times
        pairs = [
            Leg(vehicle, origin, destination, 0, 0)
            for vehicle, origin, destination in itertools.product(range(vehicles), places, places)
            if HOME in (origin, destination) or (origin != destination and self.twins[vehicle] == vehicle)
        ]
        self._bound_by_two_burns(pairs)
        for pair in pairs:
            self._bar_hurried(pair)
        for vehicle in range(vehicles):
            if not can_start_and_end(grid, rules, vehicle):
                self.first[vehicle] = self.idle[vehicle] = np.inf
        # The fewest firings that bring a vehicle to each target, and the most that it has for them all.
        self.firings = np.zeros((vehicles, targets))
        self.spare_firings = np.minimum(rules.max_burns, grid.steps // rules.spacing.clip(1) + 1.0)
        self.spare_firings[rules.spacing == 0] = rules.max_burns[rules.spacing == 0]
        for vehicle in np.flatnonzero(np.isfinite(self.spare_firings)).tolist():
            for target in places[1:] if targets * times <= MOST_COUNTED and not watch.stopped else ():
                origins = [place for place in places if place != target]
                self.firings[vehicle, target] = self._fewest_firings(vehicle, origins, target)
            homeward = self._fewest_firings(vehicle, places[1:], HOME) if places[1:] else 0
            self.spare_firings[vehicle] = max(self.spare_firings[vehicle] - homeward, 0)

    def complete(self) -> bool:
        """Bound the long legs between targets, if they were put off; False if they were not."""
        if self._longest > self.grid.steps:
            return False
        self._longest = self.grid.steps + 1
        stops = np.flatnonzero(self.grid.stops).tolist()
        self._bound_by_two_burns([Leg(0, *pair, 0, 0) for pair in itertools.permutations(stops, 2)])
        return True

    def _bound_by_two_burns(self, pairs: list[Leg]) -> None:
        """Bound all legs between each pair of places, as far as time allows."""

        def bound(pair: Leg) -> None:
            if not self._watch.stopped:
                self._apply(pair, duals.TWO_BURN, np.zeros(6))

        side_by_side(bound, pairs, worthwhile=not self.timeless or self.grid.steps > LONG_GRID)

    @property
    def possible(self) -> Flags:
        """The mask of every visit that can be made, and of every target that may be left out."""
        possible: Flags = np.isfinite(self.stay)
        possible[0, :, LEFT_OUT] = np.isfinite(self.rules.rewards)
        return possible

    def omissions(self, allowed: Flags) -> Floats:
        """What it costs to leave each target out of a schedule of stops; infinite if the mask forbids it."""
        return np.where(allowed[0, :, LEFT_OUT], np.where(self.grid.stops, self.rules.rewards, 0.0), np.inf)

    def bound(self, leg: Leg) -> float:
        """The least that this leg may cost, as far as is known. No leg costs less than its plain form."""
        return float(self.bounds[self.position(leg)])

    def position(self, leg: Leg) -> int:
        """Where the leg's bound lies in `bounds`."""
        first, per_departure, per_duration = self._layout(leg)
        return first + leg.departure * per_departure + (leg.arrival - leg.departure) * per_duration

    def costs(self, allowed: Flags) -> list[Costs]:
        """Each vehicle's share of the tables, with only these visits. The leg bounds stay live."""
        stays = np.where(allowed, self.stay, np.inf)
        shares = zip(self.between, map(self._cheapest, self.twins), self.first, self.last, stays, strict=True)
        return [Costs(*share, self.grid.dwells) for share in shares]

    def _cheapest(self, vehicle: int) -> Singles:
        """The least bound (origin, destination, block of durations) at any departure. It stays a bound."""
        table, steps = self.between[vehicle], self.grid.steps
        if self.timeless or vehicle not in self._blocks:
            least = np.full((len(table), len(table), steps + 1), np.inf, np.float32)
            for departure in [0] if self.timeless else range(1, steps):
                span = np.s_[:, :, 1 : steps - departure]
                np.minimum(least[span], table[:, :, departure][span], out=least[span])
            self._blocks[vehicle] = np.minimum.reduceat(least, np.arange(0, steps + 1, BLOCK), axis=2)
        return self._blocks[vehicle]

    def learn_dual(self, leg: Leg, dual: Floats) -> None:
        """Let one leg's multiplier bound the other legs between the same two places."""
        if not dual.any():
            return
        dynamics, dual = self._dynamics_of(leg), np.pad(dual, (0, 6 - len(dual)))
        ends = list(duals.end_burns(dynamics, leg.departure, leg.arrival))
        primers = dual @ dynamics.drift[leg.arrival] @ dynamics.effect[:, :, ends]
        self._apply(leg, duals.STRETCHED, primers.T.ravel())
        if self.time_invariant or HOME in leg[1:3] or self.grid.engines[leg.vehicle].limit < np.inf:
            self._apply(leg, duals.GIVEN, dual)
        if not self.time_invariant and HOME not in leg[1:3]:
            self._carry(leg, dual @ dynamics.drift[leg.arrival])

    def glance(self, leg: Leg) -> None:
        """Bound a leg between two targets, and those near it, by a rough multiplier that heeds no rule."""
        grid, dynamics, a, b = self.grid, self._dynamics[leg.vehicle], leg.departure, leg.arrival
        effect = dynamics.drift[b] @ dynamics.effect[:, :, a : b + dynamics.extra].transpose(1, 2, 0).reshape(
            6, -1
        )
        carried = self._carried(leg.vehicle)
        miss = dynamics.drift[b] @ (carried[leg.destination, b] - carried[leg.origin, a])
        dual = rough_multiplier(
            effect, miss, grid.engines[leg.vehicle].fuel_norm == "l2", self.bound(leg) / grid.speed
        )
        self._carry(leg, dual @ dynamics.drift[b])

    def _carry(self, leg: Leg, at_zero: Floats) -> None:
        """Bound the legs either way between two targets by one multiplier, carried back to time zero.

        Each burn then has one primer for all legs. Between two drifting targets they have one miss too.
        """
        low, high = max(leg.departure - NEARBY, 0), min(leg.arrival + NEARBY + 1, self.grid.steps)
        origin, destination = leg[1:3]
        table, carried = self.between[leg.vehicle], self._carried(leg.vehicle)
        duals.bound_windows(
            self._dynamics[leg.vehicle],
            self.grid.engines[leg.vehicle].fuel_norm == "l2",
            at_zero,
            low,
            high,
            carried[origin],
            carried[destination],
            table[origin, destination],
            table[destination, origin],
        )

    def _carried(self, vehicle: int) -> Floats:
        """The targets' scaled states (target, grid time, 6), less forced motion, carried to time zero."""
        if vehicle not in self._carried_paths:
            states = (self.grid.paths - self.grid.forced[vehicle]) / self.grid.units
            self._carried_paths[vehicle] = np.ascontiguousarray(
                (self._dynamics[vehicle].undrift @ states[..., None])[..., 0]
            )
        return self._carried_paths[vehicle]

    def learn_bound(self, leg: Leg, bound: float) -> None:
        """Record a leg's bound. A shorter leg with waits at its ends is this leg, so it is bounded too."""
        table, a, b = self._entries(leg), leg.departure, leg.arrival
        late = self._waited(leg.vehicle, leg.origin, np.arange(a, b - 1))
        early = self._waited(leg.vehicle, leg.destination, np.arange(b - 1, a, -1))
        if leg.destination == HOME:
            delays = np.arange(len(late))
            _raise(table, a + delays, b - a - delays, bound - late)
            return
        if self.timeless and len(late) == len(early):
            late, early = late[:1], np.minimum(late, early)
        for delay, waited in enumerate(late):
            durations = np.arange(b - a - delay, 0, -1)[: len(early)]
            _raise(table, a + delay, durations, bound - waited - early[: len(durations)])

    def _waited(self, vehicle: int, place: int, steps: Ints) -> Floats:
        """The cost of waiting at a place through none of these steps, one, two and so on, while it can."""
        if place == HOME:
            return np.zeros(1)
        costs = np.zeros(len(steps) + 1)
        self._waits[vehicle, place].take(steps).cumsum(out=costs[1:])
        return costs[: costs.searchsorted(np.inf)]

    def _entries(self, leg: Leg) -> duals.Entries:
        first, per_departure, per_duration = self._layout(leg)
        return duals.Entries(self.bounds[first:], per_departure, per_duration)

    def _layout(self, leg: Leg) -> tuple[int, int, int]:
        """Where the legs between this one's two places begin in `bounds`, and their strides."""
        (vehicle, origin, destination), targets, times = leg[:3], len(self.grid.paths), self.grid.steps + 1
        if origin == destination:
            return self._offsets[2] + vehicle, 0, 0
        if origin == HOME:
            return (vehicle * targets + destination) * times, 0, 1
        if destination == HOME:
            return self._offsets[1] + (vehicle * targets + origin) * times, 1, 0
        stride = 0 if self.timeless else times
        return (
            self._between_offsets[vehicle] + (origin * targets + destination) * times * (stride or 1),
            stride,
            1,
        )

    def _runs(self, leg: Leg) -> Ints:
        """All legs between the leg's two places, as rows of duration, first departure and last plus one."""
        steps = self.grid.steps
        durations = np.arange(1, steps) if leg[1:3] != (HOME, HOME) else np.array([steps])
        first = steps - durations if leg.destination == HOME else np.zeros_like(durations)
        single = HOME in leg[1:3] or self.timeless
        return np.column_stack([durations, first, first + 1 if single else steps - durations])

    def _bar_hurried(self, leg: Leg) -> None:
        """Rule out the legs between two places that are too short for the approach or the speed limit."""
        grid, balls = self.grid, self.rules.within
        speed = min(
            (ball.radius for ball in balls if ball.part == VELOCITY and not ball.centers.any()), default=0
        )
        corridor = self.rules.corridors.get((leg.vehicle, leg.destination))
        approach = corridor.steps if corridor else 0
        origin, destination = end_paths(grid, leg) if approach or speed else (None, None)
        if origin is None or destination is None:
            return
        durations, first, stop = self._runs(leg).T
        run, later = (np.arange(grid.steps) < (stop - first)[:, None]).nonzero()
        durations, departures = durations[run], first[run] + later
        barred = durations < approach
        if speed:
            distances = np.linalg.norm(
                destination[departures + durations, :3] - origin[departures, :3], axis=1
            )
            barred |= distances > speed * grid.step * durations * (1 + 1e-6)
        _raise(self._entries(leg), departures[barred], durations[barred], np.array(np.inf))

    def _fewest_firings(self, vehicle: int, origins: list[int], destination: int) -> int:
        """At least how many firings any leg from these origins needs: none, one or, as most do, two.

        Carried back to time zero, the two ends of a leg with one firing differ by that burn's effect alone.
        """
        from scipy.spatial import KDTree

        grid, dynamics = self.grid, self._dynamics[vehicle]
        if destination == HOME and not grid.mission.vehicles[vehicle].stops_at_end:
            return 0
        paths = [end_paths(grid, Leg(vehicle, origin, destination, 0, 0)) for origin in origins]
        states = (
            np.array([*(origin for origin, _ in paths), paths[0][1]]) - grid.forced[vehicle]
        ) / grid.units
        carried = np.einsum("kij,pkj->pki", dynamics.undrift, states)
        if origins[0] == HOME:
            carried[0] = carried[0, 0]
        if destination == HOME:
            carried[-1] = carried[-1, -1]
        tolerance = COASTING_MISS * np.abs(dynamics.undrift).max()

        def meet(starts: Floats, ends: Floats) -> bool:
            return bool(np.min(KDTree(ends).query(starts, distance_upper_bound=tolerance)[0]) < np.inf)

        if meet(carried[:-1].reshape(-1, 6), carried[-1]):
            return 0
        for step in dynamics.live[dynamics.live < dynamics.effect.shape[2]].tolist():
            unmoved = np.linalg.svd(dynamics.effect[:, :, step])[2][3:].T
            if meet(carried[:-1, : step + 1].reshape(-1, 6) @ unmoved, carried[-1, step:] @ unmoved):
                return 1
        return 2

    def _apply(self, leg: Leg, source: int, given: Floats) -> None:
        grid, engine = self.grid, self.grid.engines[leg.vehicle]
        origin, destination = end_paths(grid, leg)
        if destination is None:
            return
        runs = self._runs(leg)
        if source == duals.TWO_BURN and HOME not in leg[1:3]:
            runs = runs[: self._longest]
        elif source != duals.TWO_BURN:
            nearby = NEARBY if self.time_invariant or HOME in leg[1:3] else NEARBY_MOVING
            runs = runs[np.abs(runs[:, 0] - (leg.arrival - leg.departure)) <= nearby]
            if not self.rules.may_fire[leg.vehicle].all():
                runs[:, 1] = runs[:, 1].clip(min=leg.departure - NEARBY_QUIET)
                runs[:, 2] = runs[:, 2].clip(max=leg.departure + NEARBY_QUIET + 1)
        thruster = duals.Thruster(
            engine.fuel_norm == "l2", engine.thrust_norm == "l2", engine.limit / grid.speed
        )
        if destination.shape[1] == 3:
            destination = np.pad(destination, ((0, 0), (0, 3)))
        ends = [(path - grid.forced[leg.vehicle]) / grid.units for path in (origin, destination)]
        duals.bound_legs(
            self._dynamics_of(leg), thruster, ends[0], ends[1], runs, source, given, self._entries(leg)
        )

    def _dynamics_of(self, leg: Leg) -> duals.Dynamics:
        dynamics = self._dynamics[leg.vehicle]
        intercept = leg.destination == HOME and not self.grid.mission.vehicles[leg.vehicle].stops_at_end
        return dynamics._replace(extra=0, matched=3) if intercept else dynamics


def _scaled_dynamics(grid: Grid, may_fire: Flags) -> duals.Dynamics:
    units, effect = grid.units, grid.effect * may_fire[: len(grid.effect), None, None]
    return duals.Dynamics(
        np.ascontiguousarray(grid.drift * units / units[:, None]),
        np.ascontiguousarray(grid.undrift * units / units[:, None]),
        np.ascontiguousarray((effect * grid.speed / units[:, None]).T),
        reuse=max(1, grid.steps // 16) if grid.model.time_invariant else 1,
        extra=int(grid.impulsive),
        speed=grid.speed,
        live=np.arange(len(may_fire))[may_fire],
        before=np.append(0, may_fire.cumsum()),
    )


def _raise(entries: duals.Entries, departures: Ints | int, durations: Ints, bounds: Floats) -> None:
    at = departures * entries.per_departure + durations * entries.per_duration
    entries.bounds[at] = np.maximum(entries.bounds[at], bounds * duals.ROUND_DOWN)

"""Lower bounds on the cost of every leg, raised as the search learns more."""

import itertools
import math

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints, Singles
from rpo_opt.missions.tour.grid import Grid
from rpo_opt.missions.tour.legs import duals
from rpo_opt.missions.tour.legs.choices import LEFT_OUT
from rpo_opt.missions.tour.legs.firings import count_firings
from rpo_opt.missions.tour.legs.leg import Leg, end_paths
from rpo_opt.missions.tour.legs.routes import BLOCK, Costs
from rpo_opt.missions.tour.rules import HOME, VELOCITY, Rules
from rpo_opt.missions.tour.stays import can_start_and_end, stay_costs, waiting_costs
from rpo_opt.missions.tour.validation import check_leg_count
from rpo_opt.solvers.compiled import side_by_side
from rpo_opt.solvers.min_fuel.screening import rough_multiplier
from rpo_opt.solvers.watch import Watch

# A solved leg says little about legs whose duration differs by more steps than this.
NEARBY = 48
# Between moving targets a multiplier is also carried to all nearby legs, and need be stretched only this far.
NEARBY_MOVING = 12
# Nor, if some burns are barred, about legs whose departure differs by more than this.
NEARBY_QUIET = 8
# Pairs of places × steps² × multipliers for each duration, above which all the bounds take half a second.
LONG_WORK = 1e8
# The legs are then bounded in stages, at first only up to this many times the average length.
LONG_LEG = 3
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
        check_leg_count(grid.given, timeless=self.timeless)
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
        self._watch = watch
        self._pairs = [
            Leg(vehicle, origin, destination, 0, 0)
            for vehicle, origin, destination in itertools.product(range(vehicles), places, places)
            if HOME in (origin, destination) or (origin != destination and self.twins[vehicle] == vehicle)
        ]
        multipliers = 1 if self.timeless else times // self._dynamics[0].reuse
        # Legs of more steps than this have no bound yet.
        self.longest = 0
        if not targets or len(self._pairs) * times**2 * multipliers < LONG_WORK:
            self._bound_up_to(times)
        for pair in self._pairs:
            self._bar_hurried(pair)
        for vehicle in range(vehicles):
            if not can_start_and_end(grid, rules, vehicle):
                self.first[vehicle] = self.idle[vehicle] = np.inf
        self.firings, self.spare_firings = count_firings(grid, rules, self._dynamics, watch)

    def extend(self) -> None:
        """Bound the next stage of legs, if any were put off."""
        vehicles, targets, times = len(self.idle), len(self.grid.paths), self.grid.steps + 1
        self._bound_up_to(max(2 * self.longest, LONG_LEG * times * vehicles // (targets + vehicles) + 1))
        for vehicle, blocks in self._blocks.items():
            blocks[:] = self._least_by_block(vehicle)

    def _bound_up_to(self, longest: int) -> None:
        """Bound the legs of up to so many steps by two burns, as far as time allows."""

        def bound(pair: Leg) -> None:
            if not self._watch.stopped:
                # A vehicle that visits nothing has one leg, which is bounded in the first stage.
                span = slice(self.longest, None if pair.origin == pair.destination else longest)
                self._apply(pair, self._runs(pair)[span], duals.TWO_BURN, np.zeros(6))

        side_by_side(bound, self._pairs, worthwhile=not self.timeless or self.grid.steps > LONG_GRID)
        self.longest = longest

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
        for twin in set(self.twins):
            # Bounds only rise, so old blocks stay true. Those of timeless legs are quick to renew.
            if self.timeless or twin not in self._blocks:
                self._blocks[twin] = self._least_by_block(twin)
        blocks = [self._blocks[twin] for twin in self.twins]
        shares = zip(self.between, blocks, self.first, self.last, stays, strict=True)
        return [Costs(*share, self.grid.dwells) for share in shares]

    def _least_by_block(self, vehicle: int) -> Singles:
        return np.minimum.reduceat(self.least(vehicle), np.arange(0, self.grid.steps + 1, BLOCK), axis=2)

    def least(self, vehicle: int) -> Singles:
        """The least bound (origin, destination, duration) between targets, whenever the leg departs."""
        table, steps = self.between[vehicle], self.grid.steps
        least = np.full((len(table), len(table), steps + 1), np.inf, np.float32)
        least[..., self.longest + 1 :] = 0
        for departure in [0] if self.timeless else range(1, steps):
            span = np.s_[:, :, 1 : min(steps - departure, self.longest + 1)]
            np.minimum(least[span], table[:, :, departure][span], out=least[span])
        least[np.diag_indices(len(table))] = np.inf
        return least

    def learn_dual(self, leg: Leg, dual: Floats) -> None:
        """Let one leg's multiplier bound the other legs between the same two places."""
        if not dual.any():
            return
        dynamics, dual = self._dynamics_of(leg), np.pad(dual, (0, 6 - len(dual)))
        ends = list(duals.end_burns(dynamics, leg.departure, leg.arrival))
        primers = dual @ dynamics.drift[leg.arrival] @ dynamics.effect[:, :, ends]
        self._apply(leg, runs := self._runs_near(leg), duals.STRETCHED, primers.T.ravel())
        if self.time_invariant or HOME in leg[1:3] or self.grid.engines[leg.vehicle].limit < np.inf:
            self._apply(leg, runs, duals.GIVEN, dual)
        if not self.time_invariant and HOME not in leg[1:3]:
            self._carry(leg, dual @ dynamics.drift[leg.arrival])

    def glance(self, leg: Leg) -> None:
        """Bound a leg between two targets, and those near it, by a rough multiplier that heeds no rule."""
        grid, dynamics, a, b = self.grid, self._dynamics[leg.vehicle], leg.departure, leg.arrival
        effect = dynamics.effect[:, :, a : b + dynamics.extra].transpose(1, 2, 0).reshape(6, -1)
        carried, drift = self._carried(leg.vehicle), dynamics.drift[b]
        miss = carried[leg.destination, b] - carried[leg.origin, a]
        steerable = grid.engines[leg.vehicle].fuel_norm == "l2"
        dual = rough_multiplier(drift @ effect, drift @ miss, steerable, self.bound(leg) / grid.speed)
        self._carry(leg, dual @ drift)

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
        stride, size = (0, times) if self.timeless else (times, times * times)
        return self._between_offsets[vehicle] + (origin * targets + destination) * size, stride, 1

    def _runs(self, leg: Leg) -> Ints:
        """All legs between the leg's two places, as rows of duration, first departure and last plus one."""
        steps = self.grid.steps
        durations = np.arange(1, steps) if leg[1:3] != (HOME, HOME) else np.array([steps])
        first = steps - durations if leg.destination == HOME else np.zeros_like(durations)
        single = HOME in leg[1:3] or self.timeless
        return np.column_stack([durations, first, first + 1 if single else steps - durations])

    def _runs_near(self, leg: Leg) -> Ints:
        """Those of them of which this leg's multiplier may say something."""
        runs, nearby = self._runs(leg), NEARBY if self.time_invariant or HOME in leg[1:3] else NEARBY_MOVING
        runs = runs[np.abs(runs[:, 0] - (leg.arrival - leg.departure)) <= nearby]
        if not self.rules.may_fire[leg.vehicle].all():
            runs[:, 1] = runs[:, 1].clip(min=leg.departure - NEARBY_QUIET)
            runs[:, 2] = runs[:, 2].clip(max=leg.departure + NEARBY_QUIET + 1)
        return runs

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

    def _apply(self, leg: Leg, runs: Ints, source: int, given: Floats) -> None:
        grid, engine = self.grid, self.grid.engines[leg.vehicle]
        origin, destination = end_paths(grid, leg)
        if destination is None:
            return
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

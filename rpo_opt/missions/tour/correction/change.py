"""One round of correction: the least change of a vehicle's burns that, to first order, mends its flight."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.core.plan import VehiclePlan
from rpo_opt.missions.tour.correction.controls import Controls
from rpo_opt.missions.tour.correction.margins import Rows
from rpo_opt.missions.tour.mission import Tour, Vehicle
from rpo_opt.missions.tour.verify.replay import Scene

# A flight with no fault larger than this, in metres, is left alone.
SETTLED = 2e-5
# Prices, beside 1 for a unit of change. Rules are priced, not imposed, since some points cannot be moved.
FUEL_PRICE, NEW_BURN_PRICE, BREACH_PRICE = 0.5, 3.0, 1e4

SEARCH_NODES = 200
# The largest new firing, in least burns or else in the program's units.
LARGEST_FIRING = 10


class ChangeProgram(NamedTuple):
    """Minimise prices · x, with `low` ≤ rows x ≤ `high` and 0 ≤ x ≤ `room`."""

    prices: Floats
    rows: sparse.csr_array
    low: Floats
    high: Floats
    room: Floats

    def merged(self, owners: Ints, shares: Floats) -> "ChangeProgram":
        """The program in fewer unknowns y, where x = shares · y[owners]."""
        spread = sparse.csr_array((shares, (np.arange(len(owners)), owners)))
        room = np.full(owners.max() + 1, np.inf)
        np.minimum.at(room, owners, self.room / shares)
        prices = np.asarray(spread.T @ self.prices)
        return ChangeProgram(prices, self.rows @ spread, self.low, self.high, room)

    def solve(self, binaries: int = 0) -> Floats | None:
        """The best x, or None. The last `binaries` unknowns are whole numbers."""
        result = milp(
            self.prices,
            integrality=np.repeat([0, 1], [len(self.prices) - binaries, binaries]),
            bounds=Bounds(0, self.room),
            constraints=LinearConstraint(self.rows, self.low, self.high),
            options={"node_limit": SEARCH_NODES, "mip_rel_gap": 0.1},
        )
        return result.x

    def solve_firing(self, pairs: Ints, least: float, caps: Floats) -> Floats | None:
        """The best x if one of each of the `pairs` (2, n) of unknowns may lie between `least` and its cap."""
        count, size, firing = pairs.size, len(self.prices), pairs.ravel()
        room = self.room.copy()
        room[firing] = np.minimum(caps.ravel(), LARGEST_FIRING * max(least, 1))
        pick, half = sparse.eye_array(size, format="csr")[firing], sparse.eye_array(count // 2)
        blocks: list[list[Any]] = [
            [self.rows, None],
            [pick, -least * sparse.eye_array(count)],
            [-pick, sparse.diags_array(room[firing])],
            [None, -sparse.hstack([half, half])],
        ]
        found = ChangeProgram(
            np.append(self.prices, np.zeros(count)),
            sparse.csr_array(sparse.block_array(blocks)),
            np.concatenate([self.low, np.zeros(2 * count), np.full(count // 2, -1)]),
            np.append(self.high, np.full(2 * count + count // 2, np.inf)),
            np.append(room, np.ones(count)),
        ).solve(binaries=count)
        if found is None:
            return None
        found[firing] = np.where(found[size:] > 0.5, np.maximum(found[firing], least), 0)
        return found[:size]


class NoChangeError(Exception):
    """No change within the thrust limit reaches the vehicle's visits and end state."""


def least_change(
    truth: Scene, vehicle: Vehicle, part: VehiclePlan, controls: Controls, rule_rows: Iterator[Rows]
) -> Floats:
    """The change (slots, 3) to make; zero if the flight needs none, or none helps."""
    mission, orbit = truth.mission, truth.mission.orbit
    matches = _stacked(_match_rows(truth, vehicle, part, controls))
    rules = _stacked(rule_rows)
    limit_slopes, limit_values = _limit_rows(mission, vehicle, controls)
    margins = np.append(rules.values, limit_values / orbit.rate)
    fault = max(np.abs(matches.values).max(initial=0), -margins.min(initial=0))
    if fault < SETTLED:
        return np.zeros_like(controls.changes)
    if not fault < orbit.size:
        raise NoChangeError

    def slopes(rows: Rows, after: bool) -> Floats:
        effects = controls.effects(orbit, rows.times, rows.normals, np.full(len(rows.times), after))
        flat = orbit.rate * effects.reshape(len(effects), controls.changes.size)
        return np.hstack([flat, -flat])

    # The unknowns are each component's rise and fall, in units that make the largest fault 1.
    unit = fault * orbit.rate
    margins[(margins < 0) & (margins > -SETTLED / 2)] = 0
    unequal = sparse.vstack([sparse.csr_array(slopes(rules, after=True)), limit_slopes])
    equal, count = sparse.csr_array(slopes(matches, after=False)), len(margins)
    idle = np.tile(np.repeat(~controls.changes.any(axis=1), 3), 2)
    prices = np.where(idle, NEW_BURN_PRICE, 1.0) + FUEL_PRICE * _fuel_slopes(vehicle, controls).ravel()
    blocks: list[list[Any]] = [[unequal, sparse.eye_array(count)], [equal, None]]
    program = ChangeProgram(
        np.append(prices, np.full(count, BREACH_PRICE)),
        sparse.csr_array(sparse.block_array(blocks)),
        -np.append(margins, matches.values) / fault,
        np.append(np.full(count, np.inf), -matches.values / fault),
        np.append(_room(mission, vehicle, controls) / unit, np.full(count, np.inf)),
    )
    found = _solved(program, vehicle, controls, _caps(mission, vehicle, controls), unit)
    if found is None:
        raise NoChangeError
    rise, fall = found[: len(prices)].reshape(2, -1, 3)
    return np.where(np.abs(rise - fall) > 1e-9, unit * (rise - fall), 0.0)


def _solved(
    program: ChangeProgram, vehicle: Vehicle, controls: Controls, caps: Floats, unit: float
) -> Floats | None:
    """The program's solution, with tied slots changing together."""
    groups, shares = controls.sharing()
    rises, width = (3 * groups[:, None] + np.arange(3)).ravel(), 3 * (groups[-1] + 1)
    slacks = np.arange(len(program.prices) - 2 * len(rises))
    owners = np.concatenate([rises, width + rises, 2 * width + slacks])
    weights = np.append(np.tile(np.repeat(shares, 3), 2), np.ones(len(slacks)))
    program = program.merged(owners, weights)
    found = program.solve()
    if found is None and vehicle.min_burn is not None:
        # Too few thrusters fire to steer by, so others must, each by at least the least burn.
        off = np.flatnonzero((controls.changes == 0) & ~controls.holding[:, None])
        pairs = np.array([rises[off], width + rises[off]])
        found = program.solve_firing(pairs, vehicle.min_burn / unit, np.tile(caps[off // 3], 2) / unit)
    return None if found is None else weights * found[owners]


def _stacked(rows: Iterator[Rows]) -> Rows:
    return Rows(
        *map(np.concatenate, zip(Rows(np.zeros(0), np.zeros((0, 6)), np.zeros(0)), *rows, strict=True))
    )


def _match_rows(truth: Scene, vehicle: Vehicle, part: VehiclePlan, controls: Controls) -> Iterator[Rows]:
    """The whole state matches on arrival and at the end; the velocity, at each cut of a stay."""
    mission, path = truth.mission, truth.paths[part.name]
    metres = np.diag(np.repeat([1, 1 / mission.orbit.rate], 3))

    def rows(time: float, wanted: Floats, normals: Floats) -> Rows:
        state = path.states(time)
        state[3:] -= controls.changes[controls.late & (controls.ends == time)].sum(axis=0)
        return Rows(np.full(len(normals), time), normals, normals @ (state - wanted))

    for visit in part.visits:
        yield rows(visit.start, truth.visit_path(visit.target).states(visit.start), metres)
        if vehicle.min_burn is None or controls.changes[_during(controls, visit.start, visit.end)].all():
            for time in controls.ends[
                _during(controls, visit.start, visit.end) & ~np.roll(controls.tied, -1)
            ]:
                yield rows(time, truth.visit_path(visit.target).states(time), metres[3:])
    if vehicle.end_state is not None:
        yield rows(mission.duration, np.resize(vehicle.end_state, 6), metres[: len(vehicle.end_state)])


def _during(controls: Controls, start: float, end: float) -> Flags:
    return controls.holding & (start < controls.ends) & (controls.ends <= end)


def _fuel_slopes(vehicle: Vehicle, controls: Controls) -> Floats:
    """The fuel (2, slots, 3) that a unit rise, and a unit fall, of each component adds."""
    changes = controls.changes
    if vehicle.fuel_norm == "l1":
        return np.where(changes == 0, 1.0, [np.sign(changes), -np.sign(changes)])
    return np.where(changes.any(axis=1, keepdims=True), [_directions(changes), -_directions(changes)], 1.0)


def _directions(changes: Floats) -> Floats:
    directions: Floats = changes / np.maximum(np.linalg.norm(changes, axis=1, keepdims=True), 1e-300)
    return directions


def _caps(mission: Tour, vehicle: Vehicle, controls: Controls) -> Floats:
    """The most that each slot may give, in the thrust norm."""
    lengths = controls.ends - controls.starts
    return (vehicle.max_acceleration or np.inf) * np.where(lengths > 0, lengths, mission.step)


def _room(mission: Tour, vehicle: Vehicle, controls: Controls) -> Floats:
    """The most that each rise and fall may be."""
    room = _caps(mission, vehicle, controls)[:, None] + np.array([-controls.changes, controls.changes])
    if vehicle.min_burn is not None:
        # A thruster that is off stays off, and one of a pair on an axis stays above its minimum.
        room[:, ~controls.changes.any(axis=1)] = 0
        if vehicle.fuel_norm == "l1":
            room[:, controls.changes == 0] = 0
            shrinking = np.array([controls.changes < 0, controls.changes > 0]) & ~controls.holding[:, None]
            room = np.where(shrinking, np.minimum(room, np.abs(controls.changes) - vehicle.min_burn), room)
    return np.asarray(np.maximum(room, 0).ravel())


def _limit_rows(mission: Tour, vehicle: Vehicle, controls: Controls) -> tuple[sparse.csr_array, Floats]:
    """The cone of thrust, the least burn and the budget, as value + slope · unknowns ≥ 0, in m/s."""
    slots, fuel = len(controls.changes), controls.fuel(vehicle)
    owners = np.tile(np.repeat(np.arange(slots), 3), 2)

    def by_slot(slopes: Floats) -> sparse.csr_array:
        return sparse.csr_array((slopes.ravel(), (owners, np.arange(len(owners)))))

    slopes, values = [sparse.csr_array((0, len(owners)))], [np.zeros(0)]
    if vehicle.max_acceleration is not None and vehicle.thrust_norm == "l2":
        directions = _directions(controls.changes)
        slopes.append(by_slot(np.where(fuel[:, None] > 0, [-directions, directions], -1.0)))
        values.append(_caps(mission, vehicle, controls) - np.linalg.norm(controls.changes, axis=1))
    if vehicle.min_burn is not None and vehicle.fuel_norm == "l2":
        firing = np.flatnonzero((fuel > 0) & ~controls.holding)
        slopes.append(by_slot(_fuel_slopes(vehicle, controls))[firing])
        values.append(fuel[firing] - vehicle.min_burn)
    if vehicle.delta_v_budget is not None:
        slopes.append(sparse.csr_array(-_fuel_slopes(vehicle, controls).reshape(1, -1)))
        values.append(np.array([vehicle.delta_v_budget - fuel.sum()]))
    return sparse.csr_array(sparse.vstack(slopes)), np.concatenate(values)

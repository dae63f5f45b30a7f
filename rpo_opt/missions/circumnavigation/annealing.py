"""Good first routes, by simulated annealing on a grid of times.

In linear motion a coast is six constants, its state at time zero, so a table of state transition matrices
prices any transfer in a hundred multiplications. A move changes a few nodes of a route, and only the legs
beside them are priced again. Limits are penalties here; the polish that follows keeps them exactly.
"""

import math
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Floats, Ints, length
from rpo_opt.dynamics.linear import transition
from rpo_opt.missions.circumnavigation.motion import Linear, along
from rpo_opt.missions.circumnavigation.routes import Routes, RouteTimes
from rpo_opt.solvers.compiled import compiled_in_place
from rpo_opt.solvers.watch import Watch

# Not a whole number, since a transfer of whole half orbits is singular. Short missions get a multiple.
STEPS_AN_ORBIT, MOST_STEPS = 48.382, 30_000
# The spare time holds at least this many steps for each transfer, if `MOST_STEPS` allows.
STEPS_A_TRANSFER = 24
# Temperatures, as shares of a leg's mean cost: first without `min_distance`, which is slow, and then with it.
FREE, GUARDED = np.geomspace(0.4, 0.04, 30), np.geomspace(0.08, 0.001, 24)
# The legs priced in one search, for each leg of the route to the power `GROWTH`.
WORK, GROWTH = 7e5, 1.4
# `min_distance` is raised by this factor, to cover what the grid cannot see.
PADDING = 1.03
# The columns of a node: its target, its steps of arrival and departure, its two phases at time zero, the
# constants of its coast, and the cost of the leg that reaches it.
TARGET, ARRIVAL, DEPARTURE, PHASE, CROSS_PHASE, CONSTANTS, COST = 0, 1, 2, 3, 4, 5, 11


class GriddedMission(NamedTuple):
    """The mission on the grid. The start and the return count as two more targets, with no ellipse."""

    motion: Floats  # (times, 6, 6): the state from the constants
    kicks: Floats  # (times, 6, 3): the change in the constants from an impulse
    centres: Floats  # (targets, 6): constants
    shapes: Floats  # (targets, 4, 6): the constants' parts in the cosine and the sine of each phase
    dwells: Floats  # (targets, 2): the least and the most steps
    sun_limits: Floats  # (targets,)
    sun: Floats  # (times, 4): the direction, and the depth of the shadow
    per_orbit: float  # steps
    pace: float  # the most metres in a step, for each m/s that is sampled


class Level(NamedTuple):
    """One stage of the cooling: its temperature and the scale of its penalties, both in m/s."""

    heat: float
    weight: float
    min_distance: float = 0.0
    work: float = 0.0  # the legs to price


def first_routes(
    routes: Routes, rng: np.random.Generator, watch: Watch, effort: float = 1.0
) -> tuple[list[RouteTimes], bool]:
    """Different routes, cheapest first, if the grid holds any; and whether the clock has cut the work."""
    tables, step = _tables(routes)
    legs, limit = routes.count + 1, PADDING * (routes.mission.min_distance or 0.0)
    if tables.dwells[:, 0].sum() + legs >= len(tables.motion):
        return [], False
    chains = [_first_route(tables, rng) for _ in range(min(max(100 // legs, 3), 24))]
    floor, hurried = 0.1 * routes.motion.rate * float(routes.sizes.min()), False
    costs = [_anneal(chain, tables, Level(0.0, floor), 0) for chain in chains]
    levels = [*((heat, 0.0) for heat in FREE), *((heat, limit) for heat in GUARDED)]
    planned, done, started = effort * WORK * legs**GROWTH / len(levels), 0.0, watch.elapsed
    for level, (heat, guard) in enumerate(levels):
        if level in (len(FREE) + 4, len(FREE) + 12):
            chains = [chains[k] for k in np.argsort(costs)[: max(len(chains) // 2, 2)]]
        pace = done / (watch.elapsed - started) if done else math.inf
        work = min(planned, pace * watch.remaining / (len(levels) - level)) if done else planned / 10
        hurried |= bool(done) and work < planned
        scale = max(min(costs) / legs, floor)
        stage = Level(float(heat * scale), scale, guard, work / len(chains))
        costs = [_anneal(chain, tables, stage, int(rng.integers(2**31))) for chain in chains]
        done += work
    distinct = {round(math.log(costs[k] + floor), 3): chains[k] for k in np.argsort(costs)[::-1]}
    return [_timetable(routes, tables, step, chain) for chain in reversed(distinct.values())], hurried


def prepare() -> None:
    """Compile or load the loops, so that no solve's time limit pays for it."""
    cube, square = np.zeros((3, 6, 6)), np.zeros((3, 6))
    tables = GriddedMission(cube, cube, square, cube, square, square[0], square, 1.0, 1.0)
    _anneal(np.zeros((2, COST + 1)), tables, Level(0.0, 0.0), 0)


def _tables(routes: Routes) -> tuple[GriddedMission, float]:
    mission, orbit = routes.mission, routes.mission.orbit
    haste = orbit.peak_rate / orbit.rate
    finest = max(haste, STEPS_A_TRANSFER * (routes.count + 1) * orbit.period / routes.spare / STEPS_AN_ORBIT)
    step = max(orbit.period / STEPS_AN_ORBIT / 2 ** round(math.log2(finest)), mission.duration / MOST_STEPS)
    times: Floats = step * np.arange(mission.duration // step + 1, dtype=np.float64)
    motion, shapes = transition(orbit, 0, times), np.zeros((routes.count + 2, 4, 6))
    # The ellipse is linear in the cosine and the sine of each phase.
    quarter, flat = np.array([0, math.pi / 2] * 2), np.array([1.0, 1, 0, 0])
    anomaly = Linear(mission).anomaly(np.zeros(6), np.zeros(()))
    shapes[:-2] = anomaly.offsets(
        routes.sizes[:, None] * flat, routes.heights[:, None] * (1 - flat), quarter, quarter
    )
    least = np.ceil(routes.least_dwells / step)
    most = np.maximum((routes.least_dwells + routes.dwell_ranges) // step, least)
    tables = GriddedMission(
        motion=np.ascontiguousarray(motion),
        kicks=np.ascontiguousarray(transition(orbit, times, 0)[..., 3:]),
        centres=_constants(routes, times, motion),
        shapes=shapes,
        dwells=np.vstack([np.column_stack([least, most]), [[0, len(times)]] * 2]),
        sun_limits=np.append(routes.sun_limits, [math.pi] * 2),
        sun=np.column_stack([mission.sun_at(times), routes.shadow(routes.motion.origin(times), times)]),
        per_orbit=orbit.period / step,
        pace=1.5 * haste * step,
    )
    return tables, step


def _constants(routes: Routes, times: Floats, motion: Floats) -> Floats:
    """The targets, the start and the return. Two-body paths are fitted, measured along the orbit's arc."""
    model, duration = routes.motion, routes.mission.duration
    bodies = np.vstack([routes.objects, routes.start, model.coast(routes.end, -duration, duration)])
    if routes.mission.dynamics == "linear":
        return bodies
    times, motion = times[:: 1 + len(times) // 2000], motion[:: 1 + len(times) // 2000]
    origin = model.origin(times)
    x, y, z = np.moveaxis(along(model.axes(origin), model.coast(bodies[:, None], times)[..., :3]), -1, 0)
    radius = length(origin[:, :3])
    paths = np.stack([np.hypot(x, y) - radius, radius * np.unwrap(np.arctan2(y, x)), z], axis=-1)
    fitted = np.linalg.lstsq(motion[:, :3].reshape(-1, 6), paths.reshape(len(bodies), -1).T)[0]
    return np.ascontiguousarray(fitted.T, dtype=float)


def _first_route(tables: GriddedMission, rng: np.random.Generator) -> Floats:
    """A random order, with the least dwells and even transfers."""
    count = len(tables.centres) - 2
    route = np.zeros((count + 2, COST + 1))
    route[:, TARGET] = [count, *rng.permutation(count), count + 1]
    dwells = tables.dwells[route[:, TARGET].astype(int), 0]
    flight = (len(tables.motion) - 1 - dwells.sum()) // (count + 1)
    route[:, DEPARTURE] = np.cumsum(dwells) + flight * np.arange(count + 2)
    route[:, ARRIVAL] = route[:, DEPARTURE] - dwells
    route[-1, DEPARTURE] = len(tables.motion) - 1
    route[:, PHASE : CROSS_PHASE + 1] = rng.uniform(0, math.tau, (count + 2, 2))
    return route


def _timetable(routes: Routes, tables: GriddedMission, step: float, route: Floats) -> RouteTimes:
    order: Ints = route[1:-1, TARGET].astype(np.int64)
    steps, orbit = route[1:-1, ARRIVAL].astype(int), routes.mission.orbit
    offsets = along(tables.motion[steps, :3], route[1:-1, CONSTANTS:COST] - tables.centres[order])
    bearings = routes.bearings(order, step * steps, np.arctan2(offsets[:, 1], offsets[:, 0]))
    cross = route[1:-1, CROSS_PHASE] + orbit.true_anomaly_at(step * steps) - orbit.true_anomaly
    return RouteTimes(order, step * route[:-1, DEPARTURE], step * route[1:, ARRIVAL], bearings, cross)


def _anneal(route: Floats, tables: GriddedMission, level: Level, seed: int) -> float:
    """Make Metropolis moves on the route, in place. Returns its cost."""
    _walk(route, route.copy(), np.empty((3, 6)), tables, level, seed)
    return float(route[:, COST].sum())


@compiled_in_place
def _walk(
    route: Floats, trial: Floats, scratch: Floats, tables: GriddedMission, level: Level, seed: int
) -> None:
    np.random.seed(seed)  # noqa: NPY002 (compiled code has a generator of its own)
    count, (heat, weight, limit, work) = len(route), level
    _price(route, 0, count - 1, tables, weight, limit, math.inf, scratch)
    _copy(route, trial, 0, count - 1)
    while work > 0:
        first, last = _move(trial, tables)
        end, bar = min(last + 1, count - 1), -heat * math.log(1 - _random())
        for node in range(first, end + 1):
            bar += route[node, COST]
        accepted, effort = _price(trial, first, end, tables, weight, limit, bar, scratch)
        if accepted:
            _copy(trial, route, first, end)
        else:
            _copy(route, trial, first, end)
        work -= effort


@compiled_in_place
def _random() -> float:
    return np.random.random()  # noqa: NPY002


@compiled_in_place
def _copy(source: Floats, copy: Floats, first: int, last: int) -> None:
    for node in range(first, last + 1):
        for column in range(COST + 1):
            copy[node, column] = source[node, column]


@compiled_in_place
def _move(route: Floats, tables: GriddedMission) -> tuple[int, int]:
    """Change the route at random. Returns the first and the last node changed."""
    count, kind, size = len(route), _random(), _random()
    first = last = int(_random() * count)
    # A few steps, part of an orbit, whole orbits, or anything up to two legs' share of the time.
    longest = 2 * len(tables.motion) / count
    if size < 0.6:
        shift = math.ceil((4 if size < 0.35 else tables.per_orbit / 2) * _random())
    elif size < 0.85:
        shift = round(tables.per_orbit * int((1 + longest / tables.per_orbit) ** _random()))
    else:
        shift = math.ceil(longest * _random() ** 2)
    shift *= 1 if _random() < 0.5 else -1
    if kind < 0.35:
        route[first, ARRIVAL] += shift * (kind < 0.25 and first > 0)
        route[first, DEPARTURE] += shift * (kind > 0.1 and first < count - 1)
    elif kind < 0.55:
        first = int(_random() * (count - 1))
        last = first + int((count - first) ** _random())
        for node in range(first, last):
            route[node, DEPARTURE] += shift
            route[node + 1, ARRIVAL] += shift
    elif kind < 0.8 and count > 3:
        first = 1 + int(_random() * (count - 3))
        last = first + int((count - 1 - first) ** _random())
        if kind < 0.68:
            _reorder(route, first, last)
        else:
            _exchange(route, first, last, tables.per_orbit)
    for node in (first, last):
        if kind >= 0.8 or _random() < 0.3:
            # Turns of every size, from a fifth of a degree to half a circle.
            route[node, PHASE + (_random() < 0.3)] += 2 * math.pi * (_random() - 0.5) * 1e-3 ** _random()
    return first, last


@compiled_in_place
def _reorder(route: Floats, first: int, last: int) -> None:
    """Swap the end nodes, reverse all, or move a few from one end to the other. The times stay put."""
    kind = _random()
    if kind < 0.2:
        _swap(route, first, last, False)
        return
    if kind < 0.7:
        # Reversing two parts and then the whole exchanges the parts.
        few = int(min(last - first + 1, 4) ** _random())
        cut = first + few if kind < 0.45 else last + 1 - few
        _reverse(route, first, cut - 1, False)
        _reverse(route, cut, last, False)
    _reverse(route, first, last, False)


@compiled_in_place
def _exchange(route: Floats, first: int, last: int, per_orbit: float) -> None:
    """Exchange two parts, each moved by whole orbits, so that the legs within them cost what they did."""
    few = int((last - first + 1) ** _random())
    cut = first + few if _random() < 0.5 else last + 1 - few
    later = (route[last, DEPARTURE] - route[cut - 1, DEPARTURE]) / per_orbit
    earlier = (route[first, ARRIVAL] - route[cut, ARRIVAL]) / per_orbit
    later, earlier = np.floor(later + _random()), np.floor(earlier + _random())
    for node in range(first, last + 1):
        shift = round(per_orbit * (later if node < cut else earlier))
        route[node, ARRIVAL] += shift
        route[node, DEPARTURE] += shift
    _reverse(route, first, cut - 1, True)
    _reverse(route, cut, last, True)
    _reverse(route, first, last, True)


@compiled_in_place
def _reverse(route: Floats, first: int, last: int, timed: bool) -> None:
    for offset in range((last - first + 1) // 2):
        _swap(route, first + offset, last - offset, timed)


@compiled_in_place
def _swap(route: Floats, one: int, other: int, timed: bool) -> None:
    for column in range(CONSTANTS):
        if timed or column not in (ARRIVAL, DEPARTURE):
            route[one, column], route[other, column] = route[other, column], route[one, column]


@compiled_in_place
def _price(
    route: Floats,
    first: int,
    last: int,
    tables: GriddedMission,
    weight: float,
    limit: float,
    bar: float,
    scratch: Floats,
) -> tuple[bool, float]:
    """Price the legs into these nodes. Returns whether they cost less than `bar`, and the effort in legs."""
    effort, total = 1.0, 0.0
    for node in range(first, last + 1):
        target, arrival = int(route[node, TARGET]), route[node, ARRIVAL]
        # A target that has moved to another's place keeps as much of that dwell as it may.
        dwell = min(max(route[node, DEPARTURE] - arrival, tables.dwells[target, 0]), tables.dwells[target, 1])
        route[node, DEPARTURE] = arrival + dwell
        if arrival + dwell >= len(tables.motion) or (node and arrival <= route[node - 1, DEPARTURE]):
            return False, effort
        route[node, COST] = weight * _enter(route, node, tables, scratch)
        if node:
            route[node, COST] += _transfer(route, node, tables, scratch)
        effort, total = effort + 1, total + route[node, COST]
        if not total <= bar:
            return False, effort
    for node in range(first, last + 1 if limit else 0):
        depth, start = 0.0, int(route[node - 1, DEPARTURE])
        if node:
            _transfer(route, node, tables, scratch)
            depth, steps = _intrusion(scratch, start, int(route[node, ARRIVAL]), tables, limit)
            effort += steps / 4
        if node in (0, len(route) - 1):
            for i in range(6):
                scratch[0, i] = route[node, CONSTANTS + i]
            waiting, steps = _intrusion(
                scratch, int(route[node, ARRIVAL]), int(route[node, DEPARTURE]), tables, limit
            )
            depth, effort = depth + waiting, effort + steps / 4
        route[node, COST] += 10 * weight * depth
        total += 10 * weight * depth
        if not total <= bar:
            return False, effort
    return True, effort


@compiled_in_place
def _enter(route: Floats, node: int, tables: GriddedMission, scratch: Floats) -> float:
    """Set the node's constants. Returns the penalty on its lighting, in legs."""
    target, step, shapes = int(route[node, TARGET]), int(route[node, ARRIVAL]), tables.shapes
    a, b = math.cos(route[node, PHASE]), math.sin(route[node, PHASE])
    tilted = shapes[target, 2, 5] != 0 or shapes[target, 3, 2] != 0
    c, d = (math.cos(route[node, CROSS_PHASE]), math.sin(route[node, CROSS_PHASE])) if tilted else (0.0, 0.0)
    for i in range(6):
        scratch[1, i] = a * shapes[target, 0, i] + b * shapes[target, 1, i]
        scratch[1, i] += c * shapes[target, 2, i] + d * shapes[target, 3, i]
        route[node, CONSTANTS + i] = tables.centres[target, i] + scratch[1, i]
    if tables.sun_limits[target] >= math.pi:
        return 0.0
    (x, y, z), sun = _part(tables.motion, step, 0, scratch, 1), tables.sun
    cosine = (x * sun[step, 0] + y * sun[step, 1] + z * sun[step, 2]) / math.sqrt(x * x + y * y + z * z)
    excess = max(math.acos(min(max(cosine, -1.0), 1.0)) - tables.sun_limits[target], 0.0)
    return float(10 * excess + (2 + 5 * sun[step, 3] if sun[step, 3] > 0 else 0.0))


@compiled_in_place
def _part(motion: Floats, step: int, first: int, constants: Floats, row: int) -> tuple[float, float, float]:
    """The position (`first` 0) or the velocity (3) at a step, from one row of constants."""
    x = y = z = 0.0
    for i in range(6):
        x += motion[step, first, i] * constants[row, i]
        y += motion[step, first + 1, i] * constants[row, i]
        z += motion[step, first + 2, i] * constants[row, i]
    return x, y, z


@compiled_in_place
def _transfer(route: Floats, node: int, tables: GriddedMission, scratch: Floats) -> float:
    """The Δv of the two impulses that reach a node. Leaves the constants between them in `scratch[0]`."""
    start, end, motion, kicks = (
        int(route[node - 1, DEPARTURE]),
        int(route[node, ARRIVAL]),
        tables.motion,
        tables.kicks,
    )
    a = b = c = d = e = 0.0
    for i in range(6):
        scratch[1, i] = route[node, CONSTANTS + i] - route[node - 1, CONSTANTS + i]
        a, b = a + motion[end, 0, i] * kicks[start, i, 0], b + motion[end, 0, i] * kicks[start, i, 1]
        c, d = c + motion[end, 1, i] * kicks[start, i, 0], d + motion[end, 1, i] * kicks[start, i, 1]
        e += motion[end, 2, i] * kicks[start, i, 2]
    # The motions in and across the plane are apart.
    x, y, z = _part(motion, end, 0, scratch, 1)
    u, v, w = (d * x - b * y) / (a * d - b * c), (a * y - c * x) / (a * d - b * c), z / e
    for i in range(6):
        change = kicks[start, i, 0] * u + kicks[start, i, 1] * v + kicks[start, i, 2] * w
        scratch[0, i], scratch[1, i] = route[node - 1, CONSTANTS + i] + change, scratch[1, i] - change
    x, y, z = _part(motion, end, 3, scratch, 1)
    return math.sqrt(u * u + v * v + w * w) + math.sqrt(x * x + y * y + z * z)


@compiled_in_place
def _intrusion(
    scratch: Floats, start: int, end: int, tables: GriddedMission, limit: float
) -> tuple[float, int]:
    """How far the coast in `scratch[0]` comes inside the limit, as a share of it, and the steps looked at."""
    closest, looked = limit, 0
    for target in range(len(tables.centres) - 2):
        for i in range(6):
            scratch[2, i] = scratch[0, i] - tables.centres[target, i]
        reach = 1e-300
        for third in range(3):
            x, y, z = _part(tables.motion, min(start + int(third * tables.per_orbit / 3), end), 3, scratch, 2)
            reach = max(reach, tables.pace * math.sqrt(x * x + y * y + z * z))
        step, (x, y, z), looked = start, _part(tables.motion, start, 0, scratch, 2), looked + 4
        while step < end:
            # Steps that cannot bring the two within the limit are skipped.
            leap = int(min((math.sqrt(x * x + y * y + z * z) - limit) / reach, end - step))
            step, looked = step + max(leap, 1), looked + 1
            u, v, w = _part(tables.motion, step, 0, scratch, 2)
            if leap < 1:
                dx, dy, dz = u - x, v - y, w - z
                f = min(max(-(x * dx + y * dy + z * dz) / (dx * dx + dy * dy + dz * dz + 1e-300), 0.0), 1.0)
                closest = min(closest, math.sqrt((x + f * dx) ** 2 + (y + f * dy) ** 2 + (z + f * dz) ** 2))
            x, y, z = u, v, w
    return 1 - closest / limit, looked

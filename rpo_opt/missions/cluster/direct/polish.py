"""Exact switching times and directions, by Newton steps of least change on the design model.

A step moves each dump's end, and each arc's centre, length and directions. It is measured roughly by the
curvature of the propellant, so that the least change is also about the cheapest.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from rpo_opt.core.arrays import Floats
from rpo_opt.missions.cluster.direct.arcs import Arc, Schedule, across
from rpo_opt.missions.cluster.direct.separation import adjoints, chained, cuts
from rpo_opt.missions.cluster.motion import LinearisedFlight, fly
from rpo_opt.missions.cluster.problem import Problem
from rpo_opt.missions.cluster.terminal import conditions
from rpo_opt.solvers.watch import Watch

# The terminal miss that is accepted, in radians of orbit times m/s: about a millimetre in low orbit.
TOLERANCE = 1e-6
# Room kept within the distance limits, as a share of them.
MARGIN = 2e-4
STEPS = 25
# The most that one step may turn a direction, or move an arc along the orbit, in radians.
LONGEST_TURN = 0.4


class _Model(NamedTuple):
    """Affine rows in the scaled step, each ending in its constant."""

    zero: Floats
    positive: Floats
    cost: Floats
    scales: Floats
    met: bool


def polished(problem: Problem, schedule: Schedule, watch: Watch, descent: float = 0.0) -> Schedule | None:
    """The nearest schedule that meets every constraint. A `descent` first steps towards less propellant."""
    misses: list[float] = []
    while len(misses) < STEPS and not watch.stopped:
        if (model := _linearised(problem, schedule)) is None:
            return None
        if model.met and not descent:
            return schedule
        misses.append(float(np.linalg.norm(model.zero[:, -1])))
        if len(misses) > 8 and misses[-1] > max(0.7 * min(misses[:-4]), 1e3 * TOLERANCE):
            return None
        if (step := _least_change(model, -descent * model.cost)) is None:
            return None
        schedule, descent = _moved(problem, schedule, step * model.scales), 0.0
    return None


def improved(problem: Problem, schedule: Schedule, watch: Watch, goal: float) -> Schedule:
    """Descend by projected gradients until the propellant is down to the goal, or stops falling."""
    cost, descent = schedule.manoeuvre(problem).propellant(problem).sum(), 0.5
    for _ in range(16):
        if cost <= goal or descent < 0.01:
            break
        trial = polished(problem, schedule, watch, descent)
        if trial is None or (less := trial.manoeuvre(problem).propellant(problem).sum()) >= cost:
            descent /= 3
            continue
        schedule, gain, cost = trial, cost - less, less
        if gain < 1e-4 * cost:
            break
    return schedule


def _linearised(problem: Problem, schedule: Schedule) -> _Model | None:
    manoeuvre = schedule.manoeuvre(problem)
    if ((used := manoeuvre.propellant(problem)) > 0.95 * problem.masses).any():
        return None
    flight, rate = fly(problem, manoeuvre), problem.peak_rate
    with np.errstate(all="ignore"):
        misses, terminal = conditions(problem, flight.states[:, -1]).flattened()
    if not np.isfinite(terminal).all():
        return None
    near, count = cuts(problem, flight, reach=0.5, end=True), problem.count
    masses = np.eye(count)[:, :, None] * np.eye(7)[6]
    rows = adjoints(flight, np.concatenate([terminal, masses]), near)
    # Each row's derivative by a jump of state at each time, and by force and flow through each span.
    jumps = chained(rows, flight.inverses)
    effects = chained(rows[:, :, 1:], flight.inputs)
    dumps = -jumps[:, np.arange(count), _nodes(flight, schedule.dumps), 6] * problem.dump_flows
    slopes = np.hstack([dumps, *(_by_arc(problem, flight, arc, jumps, effects) for arc in schedule.arcs)])
    scales = np.concatenate(
        [(schedule.dumps > 0) / math.sqrt(rate), *(_scales(arc, rate) for arc in schedule.arcs)]
    )
    margins = np.array([min(MARGIN, cut.most / 2) for cut in near])
    rooms, left = np.array([cut.room for cut in near]), problem.masses - used - problem.dry_masses
    values = np.concatenate([misses, left - 1e-9, rooms - margins])
    affine, equal = np.column_stack([slopes, values]), len(misses)
    timing = _timing(problem, schedule, len(scales))
    met = np.abs(misses).max(initial=0) < TOLERANCE and (rooms >= margins / 2).all() and (left >= 0).all()
    scaled = np.append(scales, 1)
    cost = -slopes[equal : equal + count].sum(axis=0) * scales / (problem.burn_flows.max() or 1.0)
    positive = np.vstack([affine[equal:], timing]) * scaled
    return _Model(
        affine[:equal] * scaled, positive, cost, scales, bool(met and (timing[:, -1] > -1e-9).all())
    )


def _nodes(flight: LinearisedFlight, times: Floats) -> np.ndarray:
    return np.searchsorted((flight.times[1:] + flight.times[:-1]) / 2, times)


def _by_arc(problem: Problem, flight: LinearisedFlight, arc: Arc, jumps: Floats, effects: Floats) -> Floats:
    """The rows' derivatives by an arc's centre, its length, and two angles for each piece."""
    module, fractions = arc.module, arc.fractions
    nodes, thrust = _nodes(flight, arc.start + arc.length * fractions), problem.thrusts[module]
    controls = np.column_stack(
        [thrust * arc.directions, np.full(len(arc.shares), -problem.burn_flows[module])]
    )
    # Delaying an edge prolongs what came before it, at the expense of what follows.
    changes = -np.diff(controls, axis=0, prepend=0, append=0)
    changes[:, :3] /= flight.states[module, nodes, 6:]
    edges = (jumps[:, module, nodes, 3:] * changes).sum(axis=-1)
    totals = np.cumsum(np.insert(effects[:, module, :, :3], 0, 0, axis=1), axis=1)
    turns = np.einsum("rpi,pai->rpa", np.diff(totals[:, nodes], axis=1), thrust * across(arc.directions))
    return np.column_stack([edges.sum(axis=1), edges @ (fractions - 0.5), turns.reshape(len(edges), -1)])


def _scales(arc: Arc, rate: float) -> Floats:
    # Slivers are counted as longer than they are, or they would be swung about for nothing.
    pieces = np.maximum(arc.shares, 0.2 / len(arc.shares)) * arc.length
    timing = [1 / (rate * math.sqrt(arc.length)), math.sqrt(min(4 * arc.length, 1 / rate))]
    return np.concatenate([timing, np.repeat(1 / np.sqrt(pieces), 2)])


def _timing(problem: Problem, schedule: Schedule, size: int) -> Floats:
    """Rows that keep the pulses in order, within the duration, and no briefer than the shortest."""

    def row(constant: float, column: int = 0, *slopes: float) -> Floats:
        made = np.zeros(size + 1)
        made[column : column + len(slopes)], made[-1] = slopes, constant
        return made

    rows, column, horizon = [], problem.count, row(problem.duration)
    for module in np.flatnonzero(schedule.dumps > 0).tolist():
        end = row(schedule.dumps[module], module, 1)
        rows += [end - row(problem.min_pulse), horizon - end]
    ends: dict[int, Floats] = {}
    for arc in schedule.arcs:
        rows.append(row(arc.start, column, 1, -0.5) - ends.get(arc.module, 0))
        rows.append(row(arc.length - problem.min_pulse, column, 0, 1))
        ends[arc.module] = row(arc.end, column, 1, 0.5)
        column += 2 + 2 * len(arc.shares)
    return np.array(rows + [horizon - end for end in ends.values()]).reshape(-1, size + 1)


def _least_change(model: _Model, wish: Floats) -> Floats | None:
    """The step nearest the wish that meets the rows: least distance programming."""
    left, values, right = np.linalg.svd(model.zero[:, :-1], full_matrices=False)
    kept = values > 1e-9 * values.max(initial=0)
    left, values, right = left[:, kept], values[kept], right[kept]
    step = wish - right.T @ (left.T @ (model.zero @ np.append(wish, 1)) / values)
    slopes, rooms = model.positive[:, :-1], model.positive @ np.append(step, 1)
    if (rooms >= 0).all():
        return np.asarray(step)
    free = slopes - slopes @ right.T @ right
    sizes = np.maximum(np.linalg.norm(free, axis=1), 1e-9 * np.linalg.norm(slopes, axis=1) + 1e-12)
    reach = (-rooms / sizes).max()
    system = np.vstack([free.T, -rooms / reach]) / sizes
    target = np.eye(1, len(system), len(system) - 1)[0]
    try:
        residual = system @ nnls(system, target, maxiter=30 * len(rooms))[0] - target
    except RuntimeError:
        return None
    return None if residual[-1] > -1e-10 else np.asarray(step - reach * residual[:-1] / residual[-1])


def _moved(problem: Problem, schedule: Schedule, step: Floats) -> Schedule:
    sizes = [problem.count] + [2 + 2 * len(arc.shares) for arc in schedule.arcs]
    dumps, *parts = np.split(step, np.cumsum(sizes)[:-1])
    rate = problem.peak_rate
    turn = max((max(abs(part[0]) * rate, np.abs(part[2:]).max()) for part in parts), default=0.0)
    share, arcs = LONGEST_TURN / max(turn, LONGEST_TURN), []
    for arc, part in zip(schedule.arcs, parts, strict=True):
        shift, growth = share * part[:2]
        directions = arc.directions + share * (part[2:].reshape(-1, 1, 2) @ across(arc.directions))[:, 0]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        if arc.length + growth > 1e-8:
            arcs.append(
                Arc(arc.module, arc.start + shift - growth / 2, arc.length + growth, arc.shares, directions)
            )
    ends = schedule.dumps + share * dumps
    return Schedule(arcs, np.where(ends > 1e-9, ends, 0))

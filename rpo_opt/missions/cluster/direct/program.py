"""The cone program about one flight: throttles on a grid, with the on-off rule relaxed."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.cluster.direct.separation import adjoints, chained, cuts
from rpo_opt.missions.cluster.motion import LinearisedFlight, averaged, fly_spans
from rpo_opt.missions.cluster.problem import Manoeuvre, Problem
from rpo_opt.missions.cluster.terminal import Ring, conditions, unit
from rpo_opt.solvers.backends.cones import solve_cones
from rpo_opt.solvers.watch import Watch

# Burning costs this share more than dumping, so a module with propellant to spare dumps it.
TIE_BREAK = 1e-3
# The most that a cell far from any burn is surcharged. It gathers thrust that could be spread at no cost.
GATHERING = 2e-3
# The prices of thrust beyond the limit and of a broken distance, where all engines on throughout cost 1.
OVERDRIVE_PRICE = 100.0
INTRUSION_PRICE = 30.0
# Room kept within the distance limits, as a share of them, for the change to on-off burns.
MARGIN = 3e-3
# A distance limit is a dense row, and a solve takes time as the square of their number. Where they have more
# entries than this, they join the program only once they are broken, this many at a time.
MOST_ENTRIES, ROWS_AT_ONCE = 100_000, 12
# ECOS cannot be stopped, and takes about a second for this many multiplications. Clarabel gets longer solves.
WORK_A_SECOND = 1e7
# A variable's own cone and bounds cost as much as this many dense rows.
SPARSE_ROWS = 12


class Throttles(NamedTuple):
    """Mean throttle vectors (modules, cells, 3), their bounds, and the seconds of dumping from time zero."""

    times: Floats
    vectors: Floats
    levels: Floats
    dumps: Floats
    # By what share the thrust limit, and a distance limit, had to be broken.
    overdrive: float = 0.0
    intrusion: float = 0.0

    def propellant(self, problem: Problem) -> Floats:
        """The kilograms that each module uses."""
        return self.levels @ np.diff(self.times) * problem.burn_flows + self.dumps * waste_flows(problem)

    def fly(self, problem: Problem) -> LinearisedFlight:
        """Fly the throttles as if the engines could be throttled."""
        dumping = np.clip((self.dumps[:, None] - self.times[:-1]) / np.diff(self.times), 0, 1)
        flows = self.levels * problem.burn_flows[:, None] + dumping * waste_flows(problem)[:, None]
        return fly_spans(problem, self.times, self.vectors * problem.thrusts[:, None, None], flows)


def waste_flows(problem: Problem) -> Floats:
    """How fast each module can shed mass: by dumping, or else by burns that cancel."""
    return np.where(problem.dump_flows > 0, problem.dump_flows, problem.burn_flows)


def first_throttles(problem: Problem, guess: Manoeuvre | None = None, fineness: float = 1.0) -> Throttles:
    """A guess on the grid, or else a coast. The grid has 64 cells an orbit, and fewer over many orbits."""
    orbits = problem.duration * problem.peak_rate / math.tau
    cells = math.ceil(fineness * max(24, min(64 * orbits, 96 * math.sqrt(orbits)), 24 * orbits))
    times = np.linspace(0, problem.duration, cells + 1)
    nothing = ((),) * problem.count
    vectors, levels, dumping = averaged(guess or Manoeuvre(nothing, nothing), times)
    return Throttles(times, vectors, levels, dumping @ np.diff(times))


@dataclass(frozen=True, eq=False)
class Subproblem:
    """The linearised problem. Each row is an affine function of x: its last entry is the constant.

    x holds each module's cells as (level, vector), then each dump's share of the duration, then the
    overdrive and the intrusion.
    """

    problem: Problem
    times: Floats
    # Kilograms for a unit of each variable.
    propellant: Floats
    cost: Floats
    zero: Floats
    positive: Floats
    # The rings of the terminal conditions, with slopes (2, variables + 1) that are rows of this kind.
    rings: list[Ring]
    # How far the flight itself is from the terminal conditions in m/s, and its least room.
    miss: float
    room: float

    def throttles(self, x: Floats) -> Throttles:
        """The meaning of a solution."""
        count = self.problem.count
        cells = x[: -count - 2].reshape(count, -1, 4)
        dumps = np.maximum(x[-count - 2 : -2], 0) * self.problem.duration
        return Throttles(self.times, cells[..., 1:], np.maximum(cells[..., 0], 0), dumps, x[-2], x[-1])


def linearised(problem: Problem, about: Throttles) -> Subproblem | None:
    """The program about the flight of these throttles; None if they cannot be flown."""
    if (about.propellant(problem) > 0.95 * problem.masses).any():
        return None
    flight = about.fly(problem)
    with np.errstate(all="ignore"):
        ends = conditions(problem, flight.states[:, -1])
    if not (np.isfinite(ends.slopes).all() and np.isfinite(flight.transitions).all()):
        return None
    near = cuts(problem, flight, reach=4.0)
    terminal = np.concatenate([ends.slopes, *(ring.slopes for ring in ends.rings)])
    slopes = _by_variables(problem, about, flight, adjoints(flight, terminal, near))
    rooms = [cut.room - min(MARGIN, cut.most / 2) for cut in near]
    values = np.concatenate([ends.misses, *(ring.vector for ring in ends.rings), rooms])
    cells = np.concatenate([about.levels[..., None], about.vectors], axis=-1)
    now = np.concatenate([cells.ravel(), about.dumps / problem.duration, [0, 0]])
    rows = np.column_stack([slopes, values - slopes @ now])
    rows[len(terminal) :, -2] = 1
    equal = len(ends.misses)
    rings = [ring._replace(slopes=rows[equal + 2 * k :][:2]) for k, ring in enumerate(ends.rings)]
    usage = _usage(problem, about.times)
    positive = np.vstack([rows[len(terminal) :], _supplies(problem, usage)])
    miss, room = np.linalg.norm(ends.flattened()[0]), min((cut.room for cut in near), default=math.inf)
    cost = _cost(problem, about, usage.sum(axis=0))
    return Subproblem(
        problem, about.times, usage.sum(axis=0), cost, rows[:equal], positive, rings, float(miss), room
    )


def _by_variables(problem: Problem, about: Throttles, flight: LinearisedFlight, rows: Floats) -> Floats:
    effects = chained(rows[:, :, 1:], flight.inputs)
    cells = np.concatenate(
        [
            effects[..., 3:] * problem.burn_flows[:, None, None],
            effects[..., :3] * problem.thrusts[:, None, None],
        ],
        axis=-1,
    )
    count = len(about.times) - 1
    last = np.minimum((about.dumps / about.times[1]).astype(int), count - 1)
    dumps = effects[:, np.arange(problem.count), last, 3] * waste_flows(problem) * count
    return np.hstack([cells.reshape(len(rows), about.levels.size * 4), dumps, np.zeros((len(rows), 2))])


def _usage(problem: Problem, times: Floats) -> Floats:
    """Each module's propellant (modules, variables)."""
    cells = np.kron(np.diag(problem.burn_flows), np.kron(np.diff(times), [1, 0, 0, 0]))
    return np.hstack([cells, np.diag(waste_flows(problem) * problem.duration), np.zeros((problem.count, 2))])


def _supplies(problem: Problem, usage: Floats) -> Floats:
    """Propellant ≤ what is on board; and burns that cancel share the engine's time with the others."""
    tanks = np.column_stack([-usage, problem.masses - problem.dry_masses])[problem.dry_masses > 0]
    most = problem.burn_flows * problem.duration
    engines = np.column_stack([-usage[:, :-2], most, 0 * most, most])[(problem.dump_flows == 0) & (most > 0)]
    return normalised(np.vstack([tanks, engines]))


def _cost(problem: Problem, about: Throttles, propellant: Floats) -> Floats:
    count, cells = about.levels.shape
    cost = propellant / (problem.burn_flows.sum() * problem.duration or 1.0)
    nearby = about.levels @ np.exp(-((np.subtract.outer(np.arange(cells), np.arange(cells)) / 2) ** 2))
    nearby /= np.maximum(nearby.max(axis=1, keepdims=True), 1e-12)
    # The ripple picks among flights that are otherwise alike.
    ripple = 0.05 * np.cos(np.linspace(0, 3 * math.tau, cells))
    cost[: -count - 2 : 4] *= 1 + TIE_BREAK + GATHERING * (1 - np.sqrt(nearby) + ripple).ravel()
    cost[-2:] = OVERDRIVE_PRICE, INTRUSION_PRICE
    return np.asarray(cost * count * cells)


def normalised(rows: Floats) -> Floats:
    """Affine rows scaled so that the largest slope of each is 1."""
    sizes = np.abs(rows[:, :-1]).max(axis=1, keepdims=True)
    return np.asarray(rows / np.where(sizes > 0, sizes, 1))


def solve_program(program: Subproblem, watch: Watch) -> Throttles | None:
    """The optimum, with each ring held from the side that the optimum presses on.

    From without, a ring is the disc that it bounds. From within, it is the half-plane beyond a tangent.
    """
    tangents = [unit(ring.vector) for ring in program.rings]
    discs = [bool(np.linalg.norm(ring.vector) > ring.radius) for ring in program.rings]
    best, kept = None, np.full(len(program.positive), program.positive.size <= MOST_ENTRIES)
    for _ in range(1 + 2 * len(discs)):
        if (x := _within_limits(program, kept, tangents, discs, watch)) is None:
            break
        best, settled = program.throttles(x), True
        for k, ring in enumerate(program.rings):
            vector = ring.slopes @ np.append(x, 1)
            slack = ring.radius - np.linalg.norm(vector) if discs[k] else tangents[k] @ vector - ring.radius
            if slack > 1e-4:
                discs[k], tangents[k], settled = not discs[k], unit(vector), False
        if settled:
            break
    return best


def _within_limits(
    program: Subproblem, kept: Flags, tangents: list[Floats], discs: list[bool], watch: Watch
) -> Floats | None:
    """The optimum under all the `positive` rows, found by adding to those `kept` the ones that it breaks."""
    rows = program.positive
    while not watch.stopped:
        if (x := _optimum(replace(program, positive=rows[kept]), tangents, discs, watch)) is None:
            break
        rooms = rows @ np.append(x, 1)
        broken = np.flatnonzero(~kept & (rooms < -MARGIN / 100))
        if not len(broken):
            return x
        # Rows that are broken alike are mostly neighbours in time, so the choice is spread over them all.
        kept[broken[np.argsort(rooms[broken])][:: math.ceil(len(broken) / ROWS_AT_ONCE)]] = True
    return None


def _optimum(program: Subproblem, tangents: list[Floats], discs: list[bool], watch: Watch) -> Floats | None:
    size, count = len(program.cost), program.problem.count
    cells, constant = (size - count - 2) // 4, np.eye(1, size + 1, size)
    planes, cones = [program.positive], []
    for ring, tangent, disc in zip(program.rings, tangents, discs, strict=True):
        rows = np.vstack([ring.radius * constant, ring.slopes]) / (np.abs(ring.slopes[:, :-1]).max() or 1.0)
        if disc:
            cones.append(rows)
        else:
            planes.append((tangent @ rows[1:] - rows[0])[None])
    identity = sparse.eye_array(size, size + 1, format="csr")
    limited = np.append(4 * np.arange(cells), 4 * cells + np.arange(count))
    ceiling = sparse.csr_array(constant + np.eye(1, size + 1, size - 2))[np.zeros(len(limited), dtype=int)]
    linear: list[Any] = [
        ceiling - identity[limited],
        identity[4 * cells :],
        sparse.csr_array(np.vstack(planes)),
    ]
    matrix = sparse.vstack([*linear, identity[: 4 * cells], *map(sparse.csr_array, cones)], format="csc")
    zero = normalised(program.zero)
    dense = np.count_nonzero(np.vstack([zero, *planes]), axis=0)[:-1]
    slow = ((dense + SPARSE_ROWS) ** 2).sum() > WORK_A_SECOND * watch.remaining / 4
    solver = watch.solver or ("clarabel" if slow else None)
    solution = solve_cones(
        program.cost,
        (zero[:, :-1], -zero[:, -1]),
        (-matrix[:, :-1], matrix[:, [size]].toarray().ravel()),
        sum(block.shape[0] for block in linear),
        [4] * cells + [3] * len(cones),
        solver,
        {"time_limit": watch.remaining} if solver == "clarabel" else None,
    )
    return solution.x if solution.status == "optimal" else None

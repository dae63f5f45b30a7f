"""The small convex program behind every leg: the least fuel that cancels a miss."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.solvers.min_fuel import simplex
from rpo_opt.solvers.min_fuel.cones import Run, solve_with_cones
from rpo_opt.solvers.min_fuel.steered import solve_steered

# Burns this many times a typical leg's are beyond what double precision can place, and count as impossible.
CEILING = 1e6
# Components below these sizes are dropped from a plan where that does no harm; the larger is tried first.
SPECKS = (1e-7, 1e-8, 1e-9)


@dataclass(frozen=True, eq=False)
class FuelProblem:
    """Minimise Σ‖burn‖ in the fuel norm, with effect · burns = miss and each burn within its limit.

    The burns and limits are flattened, three to a burn, and everything is scaled to about one. `runs` gives
    the norms; without it, fuel is l1 and the limits are per axis. A burn whose limits are zero is off.
    """

    effect: Floats
    miss: Floats
    limits: Floats
    runs: tuple[Run, ...] = ()
    solver: str | None = None

    @cached_property
    def steerable(self) -> bool:
        """Whether any burn's fuel is its length."""
        return any(run.steerable for run in self.runs)

    @cached_property
    def all_steerable(self) -> bool:
        """Whether every burn's is."""
        return self.steerable and all(run.steerable for run in self.runs)

    @property
    def linear(self) -> bool:
        """Whether neither the fuel nor any limit is a cone."""
        return not self.steerable and self.radii is None

    @cached_property
    def round_limits(self) -> Flags:
        """Whether each burn's limit is on its length."""
        return np.repeat([run.limit == "cone" for run in self.runs], [run.burns for run in self.runs])

    @cached_property
    def radii(self) -> Floats | None:
        """Each burn's greatest length; None if no limit is a cone."""
        if not any(run.limit == "cone" for run in self.runs):
            return None
        return np.where(self.round_limits, self.limits[::3], np.inf)


class Rows(NamedTuple):
    """Further inequalities: matrix · burns ≥ lower.

    With `balls`, each four entries (t, u) of matrix · burns − lower have |u| ≤ t instead. The burns whose
    numbers are in `off` are zero, and those in `on` count as fired.
    """

    matrix: Floats
    lower: Floats
    balls: bool = False
    off: tuple[int, ...] = ()
    on: tuple[int, ...] = ()


class Basis(NamedTuple):
    """Where the simplex method ended, from which a problem with more rows can start.

    For a steerable thruster, it holds the limits (burn, 4) and the rows that may well bind.
    """

    levels: Ints
    tight: Flags


class FuelSolution(NamedTuple):
    """The optimum, and the multipliers of the miss and then, if they are known, of any further linear rows.

    The cost is infinite if no burns cost less than the ceiling, and NaN if the solvers could not tell.
    """

    cost: float
    burns: Floats
    dual: Floats
    basis: Basis | None = None


def solve_fuel(
    problem: FuelProblem, rows: Sequence[Rows] = (), start: Basis | None = None, ceiling: float = CEILING
) -> FuelSolution:
    """Solve the problem under these further rows, from the basis of a problem that had the first of them."""
    flat, balls = [block for block in rows if not block.balls], [block for block in rows if block.balls]
    matrix = np.concatenate([problem.effect, *(block.matrix for block in flat)])
    lower = np.concatenate([problem.miss, *(block.lower for block in flat)])
    equations, limits = len(problem.miss), limits_under(problem, rows)
    if not problem.steerable:
        # Without its cones the problem is linear, and its optimum often lies within them all the same.
        solution = _solve_linear(matrix, lower, equations, limits, start, ceiling)
        plain = problem.radii is None and not balls
        if plain or not math.isfinite(solution.cost) or _within_cones(problem, balls, solution.burns):
            return solution
        start = solution.basis
    elif not rows and np.abs(problem.miss).max(initial=0) <= simplex.FEASIBLE:
        return FuelSolution(0.0, np.zeros(len(limits)), np.zeros(equations))
    elif np.count_nonzero(limits) <= equations:
        # So few burns seldom meet the equations, and the simplex method is the quicker to show it.
        solution = _solve_linear(matrix, lower, equations, limits, None, CEILING)
        if solution.cost == math.inf:
            return solution._replace(basis=None)
    burns, live = np.zeros(len(limits)), limits > 0
    if not live.any():
        fits = solution.cost == 0 and _within_cones(problem, balls, burns)
        return FuelSolution(0.0 if fits else math.inf, burns, np.zeros(equations))
    if problem.all_steerable and problem.solver not in ("ecos", "clarabel"):
        solution = _solve_steered(problem, matrix, lower, balls, limits, start, min(ceiling, CEILING))
        if not math.isnan(solution.cost):
            return solution
    further = [(block.matrix[:, live], block.lower) for block in balls]
    cost, found, dual = solve_with_cones(
        matrix[:, live], lower, equations, further, limits[live], _live_runs(problem, live), problem.solver
    )
    if math.isfinite(cost):
        burns[live] = found
    return FuelSolution(cost, burns, dual, start)


def _solve_steered(
    problem: FuelProblem,
    matrix: Floats,
    lower: Floats,
    balls: list[Rows],
    limits: Floats,
    start: Basis | None,
    ceiling: float,
) -> FuelSolution:
    count, live, burns = len(lower), limits > 0, np.zeros(len(limits))
    matrix = np.concatenate([matrix, *(block.matrix for block in balls)])[:, live]
    lower = np.concatenate([lower, *(block.lower for block in balls)])
    levels, stated = np.zeros((len(limits) // 3, 4), np.int64), np.ones(len(lower), bool)
    if start:
        levels[:], stated[: len(start.tight)] = start
    caps, cones = levels[live[::3]], problem.round_limits[live[::3]]
    cost, burns[live], dual = solve_steered(
        matrix,
        lower,
        len(problem.miss),
        (len(lower) - count) // 4,
        limits[live],
        cones,
        ceiling,
        caps,
        stated,
    )
    levels[live[::3]] = caps
    return FuelSolution(cost, burns, dual[:count], Basis(levels, stated[:count]))


def limits_under(problem: FuelProblem, rows: Sequence[Rows]) -> Floats:
    """The problem's limits, with zeros for the burns that these rows switch off."""
    if not (off := [burn for block in rows for burn in block.off]):
        return problem.limits
    limits = problem.limits.copy()
    limits.reshape(-1, 3)[off] = 0
    return limits


def _live_runs(problem: FuelProblem, live: Flags) -> tuple[Run, ...]:
    """The runs without the burns that are off, which would leave a cone solver no interior."""
    runs = problem.runs or (Run(len(live) // 3, False, "box" if problem.limits.max() < np.inf else "none"),)
    shares = np.split(live[::3], np.cumsum([run.burns for run in runs[:-1]], dtype=int))
    return tuple(Run(int(share.sum()), *run[1:3]) for run, share in zip(runs, shares, strict=True))


def _within_cones(problem: FuelProblem, balls: list[Rows], burns: Floats) -> bool:
    if problem.radii is not None and (np.linalg.norm(burns.reshape(-1, 3), axis=1) > problem.radii).any():
        return False
    points = ((block.matrix @ burns - block.lower).reshape(-1, 4) for block in balls)
    return all((np.linalg.norm(each[:, 1:], axis=1) <= each[:, 0]).all() for each in points)


def tidied(problem: FuelProblem, burns: Floats) -> Floats:
    """The burns without specks, and meeting the equations to rounding if a tiny change will do that.

    Over a hundred orbits, even the error that a solver may leave in one leg's velocity grows to a centimetre.
    """
    tidy = _without_specks(problem, burns).copy()
    free = (np.abs(tidy) > SPECKS[0]) & (np.abs(tidy) < (1 - SPECKS[0]) * problem.limits)
    if free.any() and len(problem.miss):
        change = np.linalg.lstsq(problem.effect[:, free], problem.miss - problem.effect @ tidy, rcond=1e-7)[0]
        tidy[free] += (
            change * (np.abs(change) <= np.minimum(SPECKS[0], SPECKS[0] * problem.limits[free])).all()
        )
    return tidy


def _without_specks(problem: FuelProblem, burns: Floats) -> Floats:
    """The burns without the specks that an interior-point method leaves, if the rest can make up for them."""
    for speck in SPECKS:
        kept = np.abs(burns) > speck
        if not burns[~kept].any():
            break
        tidy, effect = np.where(kept, burns, 0.0), problem.effect[:, kept]
        tidy[kept] += np.linalg.lstsq(effect, problem.effect @ (burns - tidy), rcond=1e-3)[0]
        change = np.abs(tidy - burns)
        if (
            np.abs(problem.effect @ (burns - tidy)).max(initial=0) <= 10 * simplex.FEASIBLE
            and (change <= np.minimum(2 * SPECKS[0], 2e-7 * problem.limits))[kept].all()
        ):
            return tidy
    return burns


def _solve_linear(
    matrix: Floats, lower: Floats, equations: int, limits: Floats, start: Basis | None, ceiling: float
) -> FuelSolution:
    count, width = matrix.shape
    ceiling = min(ceiling, CEILING)
    basis = Basis(start.levels.copy() if start else np.zeros(width, np.int64), np.zeros(count, np.bool_))
    if start:
        basis.tight[: len(start.tight)] = start.tight
    burns, dual = np.empty(width), np.empty(count)
    status = simplex.dual_simplex(matrix, lower, equations, limits, ceiling, *basis, burns, dual)
    if status == simplex.STALLED:
        return solve_on_highs(matrix, lower, equations, np.minimum(limits, ceiling))
    burns[limits == 0] = 0
    cost = float(np.abs(burns).sum()) if status == simplex.OPTIMAL else math.inf
    return FuelSolution(cost, burns, dual, basis)


def solve_on_highs(matrix: Floats, lower: Floats, equations: int, limits: Floats) -> FuelSolution:
    """The same program, over the burns' positive and negative parts."""
    import highspy

    from rpo_opt.solvers.backends.highs import new_highs

    none, largest = np.empty(0, np.int32), np.tile(limits, 2)
    split = np.concatenate([matrix, -matrix], axis=1)
    row, column = split.nonzero()
    upper = np.where(np.arange(len(lower)) < equations, lower, np.inf)
    starts = row.searchsorted(np.arange(len(lower)))
    for method in ("simplex", "ipm"):
        highs = new_highs(presolve="off", solver=method, primal_feasibility_tolerance=simplex.FEASIBLE)
        highs.addCols(len(largest), np.ones_like(largest), 0 * largest, largest, 0, none, none, none)
        highs.addRows(len(lower), lower, upper, len(row), starts, column, split[row, column])
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            return FuelSolution(math.inf, np.empty(0), np.zeros(equations))
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            solution = highs.getSolution()
            forward, backward = np.array(solution.col_value).reshape(2, -1)
            return FuelSolution(highs.getObjectiveValue(), forward - backward, np.array(solution.row_dual))
    return FuelSolution(math.nan, np.empty(0), np.zeros(equations))

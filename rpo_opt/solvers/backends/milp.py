"""Solve a mixed-integer linear program on HiGHS, with progress, Ctrl-C and exact integers."""

import math
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any, NamedTuple

import highspy
import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError, shown
from rpo_opt.solvers.backends.highs import new_highs, solve_lp
from rpo_opt.solvers.program.matrices import Program
from rpo_opt.solvers.watch import Watch

# Tighter than HiGHS's own 1e-6, which a large M would turn into a visible leak.
INTEGER_TOLERANCE = 1e-8
POLISH_TOLERANCE = 1e-9
POLISH_SECONDS = 30.0
# How many of a solver's best points are polished before it is given up on.
POLISH_TRIES = 5
POLL_SECONDS = 0.05
# HiGHS aims inside the gap, since polishing may raise the objective a little.
GAP_SHARE = 0.9

_Status = highspy.HighsModelStatus
_BOUNDED = (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit)

# Takes the best objective and bound so far.
Report = Callable[[float, float], None]


class Solution(NamedTuple):
    """The best point, if any, and a proved bound: infinite if there is no point."""

    values: Floats | None = None
    objective: float = math.inf
    bound: float = -math.inf
    message: str = ""


class SolverResult(NamedTuple):
    """What a solver says: ever better points, not yet polished, a bound, and whether it closed the gap."""

    points: list[Floats]
    bound: float = -math.inf
    finished: bool = False
    message: str = ""


def solve_milp(
    program: Program,
    watch: Watch,
    *,
    report: Report | None = None,
    start: Floats | None = None,
) -> Solution:
    """Search until the gap closes or the watch stops. `start` may hold NaN for what it leaves open."""
    if program.cones or program.nonlinear:
        raise InputError("HiGHS takes linear rows only.")
    if watch.stopped:
        return Solution()
    found = search_milp(program, watch, GAP_SHARE * watch.gap, report or watch.report, start)
    return settled(program, found, watch, "HiGHS", partial(polished, program))


def search_milp(
    program: Program,
    watch: Watch,
    gap: float,
    report: Report,
    start: Floats | None,
    visit: Callable[[Floats], None] = lambda _: None,
    **options: object,
) -> SolverResult:
    """One run of HiGHS. `visit` is given each better point, in the caller's thread, while the run goes on."""
    scaled, unit = _scaled(program)
    highs = loaded(
        scaled,
        time_limit=watch.remaining,
        mip_rel_gap=gap,
        mip_abs_gap=0.0,
        mip_feasibility_tolerance=INTEGER_TOLERANCE,
        random_seed=watch.seed,
        **options,
    )
    for name, value in watch.solver_options.items() if (watch.solver or "").lower() == "highs" else ():
        _set_users_option(highs, name, value)
    if start is not None and len(known := np.flatnonzero(np.isfinite(start))):
        highs.setSolution(len(known), known.astype(np.int32), start[known])
    run, visited = _Run(highs), 0

    def turn(objective: float, bound: float) -> None:
        nonlocal visited
        fresh = run.points[visited:]
        visited += len(fresh)
        for point in fresh[-POLISH_TRIES:]:
            visit(point)
        report(unit * objective, unit * bound)

    run.finish(watch, turn)
    status = highs.getModelStatus()
    either = status == _Status.kUnboundedOrInfeasible
    if (status == _Status.kInfeasible or (either and program.bounded_below)) and not run.points:
        return SolverResult([], math.inf, True)
    if status not in _BOUNDED:
        return SolverResult(run.points, message=f'HiGHS ended with "{highs.modelStatusToString(status)}".')
    return SolverResult(run.points, unit * _bound(highs, program), status == _Status.kOptimal)


def refused_option(solver: str, name: str, value: object, known: Collection[str]) -> InputError:
    """The error for one of the user's `solver_options`, given the names that the solver knows."""
    if name in known:
        return InputError(f"solver_options: {solver} does not take {shown(value)} for {shown(name)}.")
    close = get_close_matches(name, known, 1)
    hint = f"Did you mean {shown(close[0])}?" if close else "See its manual."
    return InputError(f"solver_options: {solver} has no option {shown(name)}. {hint}")


def _set_users_option(highs: highspy.Highs, name: str, value: object) -> None:
    with suppress(TypeError):
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kOk:
            return
    exists = highs.getOptionType(name)[0] == highspy.HighsStatus.kOk
    raise refused_option("HiGHS", name, value, [name] if exists else dir(highspy.HighsOptions))


def settled(
    program: Program, found: SolverResult, watch: Watch, name: str, polish: Callable[[Floats], Floats | None]
) -> Solution:
    """The best of a solver's points that survives polishing, and what is left of its proof."""
    points, bound, finished, message = found
    for point in points[::-1][:POLISH_TRIES]:
        if (values := polish(point)) is not None:
            objective = program.objective(values)
            if bound > objective + watch.gap * max(abs(objective), _scaled(program)[1]):
                bound, message = -math.inf, f"A point beats the bound from {name}, so nothing is proved."
            elif watch.solver_options and bound < watch.cutoff(objective) and not watch.stopped:
                message = message or f"With these solver_options, {name} stopped short of the gap."
            elif finished and bound < watch.cutoff(objective):
                message = f"The proof from {name} did not hold once its integers were made exact."
            return Solution(values, objective, min(bound, objective), message)
    if points:
        message = f"The solutions from {name} did not hold once their integers were made exact."
    elif watch.solver_options and bound < math.inf and not watch.stopped:
        message = message or f"With these solver_options, {name} stopped before it had a solution."
    return Solution(bound=bound, message=message)


def _scaled(program: Program) -> tuple[Program, float]:
    """HiGHS's tolerances are absolute, so it gets an objective of about one, in this unit."""
    unit = float(np.abs(program.cost).max(initial=0)) or 1.0
    return replace(program, cost=program.cost / unit, offset=program.offset / unit), unit


class _Run:
    """HiGHS at work in a thread, which leaves the caller's free for Ctrl-C and for progress reports."""

    def __init__(self, highs: highspy.Highs) -> None:
        self.points: list[Floats] = []
        self._highs = highs
        self._figures = (math.inf, -math.inf)
        self._stop = False

    def finish(self, watch: Watch, report: Report) -> None:
        """Run to the end, and gather ever better points."""
        highs = self._highs
        highs.cbMipImprovingSolution.subscribe(self._improved)
        highs.cbMipInterrupt.subscribe(self._searching)
        highs.cbSimplexInterrupt.subscribe(self._poll)
        highs.cbIpmInterrupt.subscribe(self._poll)
        with ThreadPoolExecutor(1) as pool:
            work = pool.submit(self._work)
            try:
                while wait([work], POLL_SECONDS).not_done:
                    report(*self._figures)
                    self._stop = watch.stopped
            finally:
                self._stop = True
        work.result()
        highs.clearCallbacks()
        if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            self.points.append(np.array(highs.getSolution().col_value))
        report(*self._figures)

    def _work(self) -> None:
        self._highs.run()
        # As highspy does: on Windows, a thread that ends with its workers alive can deadlock.
        self._highs.resetThreadScheduler(False)

    def _improved(self, event: Any) -> None:
        self.points.append(np.array(event.data_out.mip_solution))
        self._figures = (event.data_out.objective_function_value, self._figures[1])

    def _searching(self, event: Any) -> None:
        self._figures = (self._figures[0], event.data_out.mip_dual_bound)
        self._poll(event)

    def _poll(self, event: Any) -> None:
        if self._stop:
            event.interrupt()


def _bound(highs: highspy.Highs, program: Program) -> float:
    info = highs.getInfo()
    if program.integer.any():
        return float(info.mip_dual_bound) if info.valid and info.mip_dual_bound < math.inf else -math.inf
    return float(info.objective_function_value) if highs.getModelStatus() == _Status.kOptimal else -math.inf


def polished(program: Program, point: Floats) -> Floats | None:
    """Round and fix the integers and solve for the rest, so that nothing leaks through a large M."""
    fixed = _scaled(program)[0].with_integers_fixed(point)
    highs = loaded(fixed, time_limit=POLISH_SECONDS, primal_feasibility_tolerance=POLISH_TOLERANCE)
    if not solve_lp(highs):
        return None
    return np.where(program.integer, point.round(), highs.getSolution().col_value)


def loaded(program: Program, **options: object) -> highspy.Highs:
    """A HiGHS with these options that holds the program's linear part."""
    highs, matrix = new_highs(**options), program.matrix
    status = highs.passModel(
        *matrix.shape[::-1],
        matrix.nnz,
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        *program.column_bounds.T.copy(),
        *program.row_bounds.T.copy(),
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise InputError("HiGHS refused the model, as it does one with numbers above 1e15. Scale them down.")
    return highs

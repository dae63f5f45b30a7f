"""Solve a mixed-integer linear program on HiGHS, with progress, Ctrl-C and exact integers."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, NamedTuple

import highspy
import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.core.errors import InputError
from rpo_opt.solvers.highs import new_highs
from rpo_opt.solvers.linear import Program
from rpo_opt.solvers.watch import Watch

INTEGER_TOLERANCE = 1e-8
POLISH_TOLERANCE = 1e-9
POLISH_SECONDS = 30.0
POLISH_TRIES = 5
POLL_SECONDS = 0.05
# HiGHS aims inside the gap, since polishing may raise the objective a little.
GAP_SHARE = 0.9

_Status = highspy.HighsModelStatus
_BOUNDED = (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt)

# Takes the best objective and bound so far.
Report = Callable[[float, float], None]


class Solution(NamedTuple):
    """The best point, if any, and a proved bound: infinite if there is no point."""

    values: Floats | None = None
    objective: float = math.inf
    bound: float = -math.inf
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
    # HiGHS's tolerances are absolute, so it gets an objective of about one.
    unit = float(np.abs(program.cost).max(initial=0)) or 1.0
    scaled = replace(program, cost=program.cost / unit, offset=program.offset / unit)
    highs = _loaded(
        scaled,
        time_limit=watch.remaining,
        mip_rel_gap=GAP_SHARE * watch.gap,
        mip_abs_gap=0.0,
        mip_feasibility_tolerance=INTEGER_TOLERANCE,
        random_seed=watch.seed,
    )
    if start is not None and len(known := np.flatnonzero(np.isfinite(start))):
        highs.setSolution(len(known), known.astype(np.int32), start[known])
    run = _Run(highs)
    run.finish(watch, lambda objective, bound: (report or watch.report)(unit * objective, unit * bound))

    status = highs.getModelStatus()
    if status == _Status.kInfeasible and not run.points:
        return Solution(bound=math.inf)
    bound, message = unit * _bound(highs, program), ""
    if status not in _BOUNDED:
        bound, message = -math.inf, f'HiGHS ended with "{highs.modelStatusToString(status)}".'
    for point in run.points[::-1][:POLISH_TRIES]:
        if (values := _polished(scaled, point)) is not None:
            objective = float(program.cost @ values + program.offset)
            if status == _Status.kOptimal and bound < watch.cutoff(objective):
                message = "HiGHS's proof did not hold once its integers were made exact."
            return Solution(values, objective, min(bound, objective), message)
    if run.points:
        message = "HiGHS's solutions did not hold once their integers were made exact."
    return Solution(bound=bound, message=message)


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
        report(*self._figures)
        if highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
            self.points.append(np.array(highs.getSolution().col_value))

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


def _polished(program: Program, point: Floats) -> Floats | None:
    """Round and fix the integers and solve for the rest, so that nothing leaks through a large M."""
    bounds = np.where(program.integer[:, None], point.round()[:, None], program.column_bounds)
    fixed = replace(program, column_bounds=bounds, integer=np.zeros_like(program.integer))
    # Presolve can call a program infeasible that is feasible only just, as one with a pinned path is.
    for presolve in ("on", "off"):
        highs = _loaded(
            fixed, time_limit=POLISH_SECONDS, primal_feasibility_tolerance=POLISH_TOLERANCE, presolve=presolve
        )
        highs.run()
        if highs.getModelStatus() == _Status.kOptimal:
            return np.where(program.integer, point.round(), highs.getSolution().col_value)
    return None


def _loaded(program: Program, **options: object) -> highspy.Highs:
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

"""Mixed-integer cone programs by outer approximation.

HiGHS solves a linear master that contains the program, which gives the bound. Each choice of integers that
it finds is fixed and solved with the true cones, which gives the points, and cuts for the next master.
"""

import math
from collections.abc import Callable

import numpy as np

from rpo_opt.core.arrays import Floats
from rpo_opt.solvers.backends.fixing import TOLERANCE, Fixed
from rpo_opt.solvers.backends.milp import Report, Solution, search_milp
from rpo_opt.solvers.program.matrices import Cone, Program
from rpo_opt.solvers.program.polyhedron import relaxed, with_cuts
from rpo_opt.solvers.watch import Watch

# The gap is shared between the master's search and the polyhedron's error.
SEARCH_SHARE = 0.45
ERROR_SHARE = 0.45
# A finer polyhedron costs more than the cuts that it saves.
LEAST_ERROR = 1e-5
# The search gives up after this many masters in a row that bring no new choice of integers.
IDLE_ROUNDS = 8
CUT_TOLERANCE = 1e-9
# A cone whose multiplier is below this share of the largest is slack, and gets no cut.
SLACK_SHARE = 1e-6

# Takes a point, and solves for the best one with the same integers.
Subproblem = Callable[[Floats], Fixed]


def solve_outer(
    program: Program, watch: Watch, report: Report, start: Floats | None, subproblem: Subproblem
) -> Solution:
    """Search until the gap closes or the watch stops."""
    state = _State(program, subproblem, report)
    if start is not None and program.integer.any() and np.isfinite(start[program.integer]).all():
        state.visit(np.nan_to_num(start))
    master = relaxed(program, max(ERROR_SHARE * watch.gap, LEAST_ERROR))
    idle, message = 0, ""
    while not watch.stopped and state.bound < watch.cutoff(state.objective):
        master, state.cuts, seen = with_cuts(master, state.cuts), [], len(state.seen)
        hint = np.full(len(master.cost), np.nan)
        if (known := start if state.values is None else state.values) is not None:
            hint[: len(known)] = np.where(program.integer, known, np.nan)
        found = search_milp(master, watch, SEARCH_SHARE * watch.gap, state.searching, hint, state.visit)
        state.searching(math.inf, found.bound)
        if found.message or not found.points:
            message = found.message
            break
        state.cuts += program.cuts_at(found.points[-1], CUT_TOLERANCE)
        idle = 0 if len(state.seen) > seen else idle + 1
        if not state.cuts or idle == IDLE_ROUNDS:
            if not watch.stopped and state.bound < watch.cutoff(state.objective):
                message = "The outer approximation stalled before it closed the gap."
            break
    if state.bound > state.objective + watch.gap * abs(state.objective) + TOLERANCE * state.unit:
        conflict = "HiGHS and the cone solver gave conflicting verdicts, so nothing is proved."
        return Solution(state.values, state.objective, message=conflict)
    return Solution(state.values, state.objective, min(state.bound, state.objective), message)


class _State:
    """The best point and bound so far, and the cuts that the next master will get."""

    def __init__(self, program: Program, subproblem: Subproblem, report: Report) -> None:
        self.values: Floats | None = None
        self.objective, self.bound = math.inf, -math.inf
        self.unit = float(np.abs(program.cost).max(initial=0))
        self.cuts: list[tuple[Cone, Floats]] = []
        self.seen: set[bytes] = set()
        self._program, self._subproblem, self._report = program, subproblem, report

    def searching(self, _: float, bound: float) -> None:
        """Take the master's bound. Its objective belongs to no true point."""
        self.bound = max(self.bound, bound)
        self._report(self.objective, self.bound)

    def visit(self, point: Floats) -> None:
        """Solve for the master's choice of integers, unless that has been done."""
        program = self._program
        point = point[: len(program.cost)]
        if (key := point[program.integer].round().astype(int).tobytes()) in self.seen:
            return
        self.seen.add(key)
        values, duals = self._subproblem(point)
        least = SLACK_SHARE * max((dual[0] for dual in duals), default=0)
        pairs = zip(program.cones, duals, strict=False)
        self.cuts += [(cone, -dual[1:]) for cone, dual in pairs if dual[0] > least]
        if values is not None and (objective := program.objective(values)) < self.objective:
            self.values, self.objective = values, objective
            self._report(objective, self.bound)

"""From a candidate of `legs`, which knows only some of a user's rows, to a solution that keeps them all."""

import math
from collections.abc import Callable
from dataclasses import replace

import highspy
import numpy as np
from scipy.sparse import csr_array, vstack

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.core.options import Options
from rpo_opt.missions.tour.big_m.edited.columns import ModelColumns
from rpo_opt.missions.tour.candidate import Candidate, Schedule
from rpo_opt.solvers.backends.fixing import TOLERANCE, holds, solve_fixed
from rpo_opt.solvers.backends.milp import loaded, polished, search_milp
from rpo_opt.solvers.program.inequalities import directions
from rpo_opt.solvers.program.matrices import Cone, Program
from rpo_opt.solvers.program.polyhedron import with_cuts
from rpo_opt.solvers.watch import Watch

# What it costs to break one of the user's rows, with both it and the objective scaled to weights of one.
PENALTY = 1e3
# A linear program is solved at most this often, with tangent planes to the cones that it leaves by so much.
CUT_ROUNDS, CUT_DEPTH = 4, 1e-3
# HiGHS searches a neighbourhood to this gap, whatever the solve's own.
ROUGH_GAP = 1e-3
# An integer this close to a whole number is one.
WHOLE = 1e-9
# A neighbour must be better by this share to be worth a search.
LEAST_GAIN = 1e-4


class Incumbent:
    """The best solution so far and, until there is one, the point that breaks the user's rows least."""

    def __init__(self, columns: ModelColumns, watch: Watch, improved: Callable[[], None]) -> None:
        self._columns, self._program, self._watch, self._improved = columns, columns.program, watch, improved
        self.values: Floats | None = None
        self.objective = math.inf
        self.nearest: Floats | None = None
        self._shortfall = math.inf
        # How long HiGHS may take over the integers of one neighbourhood.
        self.seconds = 1.0
        self._elastic: Elastic | None = None
        # The schedules that have been tried, with the time that each was given.
        self._tried: dict[Schedule, float] = {}

    @property
    def merit(self) -> tuple[float, float]:
        """What falls whenever the search gets on."""
        return self.objective, self._shortfall

    @property
    def cutoff(self) -> float:
        """The objective that a neighbour must beat."""
        return self.objective - LEAST_GAIN * abs(self.objective) if self.values is not None else math.inf

    def accept(self, point: Floats | None) -> bool:
        """Take the point if it is a better solution. Say whether it is a solution at all."""
        if point is None or not holds(self._program, point):
            return False
        if (objective := self._program.objective(point)) < self.objective:
            self.values, self.nearest, self.objective = point, point, objective
            self._improved()
        return True

    def offer(self, candidate: Candidate, bound: float = -math.inf) -> None:
        """Try the candidate as it is, and then with other burns, unless it attains this bound."""
        self.complete(self._columns.point(candidate), bound)

    def complete(self, point: Floats, bound: float = -math.inf) -> None:
        """The same for a point, which has NaN for what it leaves open."""
        self.accept(self._as_it_is(point))
        schedule = self._columns.schedule(point)
        if bound >= self._watch.cutoff(self.objective) or self._watch.stopped:
            return
        if self._tried.get(schedule, 0.0) >= self.seconds:
            return
        self._tried[schedule] = math.inf
        fixed = self._program.integer & ~np.isnan(point)
        bounds = np.where(fixed[:, None], point[:, None], self._program.column_bounds)
        self._elastic = self._elastic or Elastic(self._columns)
        penalised, broken, relaxed = self._elastic.solve(bounds, self._watch)
        if penalised < self._shortfall and self.values is None:
            self.nearest, self._shortfall = np.where(fixed, point, relaxed), penalised
        if broken or penalised >= self.cutoff:
            return
        with self._watch.share(self.seconds):
            whole = self._elastic.dive(bounds, relaxed, self.cutoff, self._watch)
        if whole is not None and not self.accept(whole):
            self._polish(whole)
        # A dive may miss what a search finds, but it tries many more schedules in the time.
        if self.values is None and (self._program.integer & ~fixed).any() and not self.search(bounds):
            self._tried[schedule] = self.seconds

    def search(self, bounds: Floats) -> bool:
        """Let HiGHS look for a better solution within these bounds. Say whether it finished."""
        linear = replace(self._program, column_bounds=bounds, cones=[])
        linear = with_cuts(linear, self._elastic.cuts) if self._elastic else linear
        start = self.values if self.values is not None and holds(linear, self.values) else None
        if start is None and self.values is not None:
            linear = _no_dearer(linear, self.cutoff)
        with self._watch.share(self.seconds):
            found = search_milp(linear, self._watch, ROUGH_GAP, lambda *_: None, start)
        for point in found.points[-1:]:
            if self._program.objective(point) < self.cutoff:
                self._polish(point)
        return found.finished

    def _polish(self, point: Floats) -> None:
        """The best solution with the point's integers."""
        program = self._program
        if self._elastic:
            self._elastic.cut_off(point)
        # Cones that are slack need no cone solver.
        if not self.accept(polished(replace(program, cones=[]), point)) and program.cones:
            self.accept(solve_fixed(program, point).values)

    def _as_it_is(self, point: Floats) -> Floats | None:
        """The point with the best values for the user's own variables, if the user's rows allow any."""
        program, aligned, known = self._program, self._columns.edits.aligned, ~np.isnan(point)
        if known.all():
            return point
        rows = aligned.added | (abs(program.matrix) @ ~known > 0)
        bounds = np.where(known[:, None], point[:, None], program.column_bounds)
        cones = [cone for cone in program.cones if not known[cone.columns].all()]
        matrix, given = program.matrix[rows], np.nan_to_num(point)
        # Rows without such a variable are left to the final check, which allows for rounding.
        inside = abs(matrix) @ ~known > 0
        rest = replace(program, matrix=matrix[inside], row_bounds=program.row_bounds[rows][inside])
        rest = replace(rest, column_bounds=bounds, cones=cones)
        if cones:
            return None if (program.integer & ~known).any() else solve_fixed(rest, given).values
        found = search_milp(rest, Watch(Options(time_limit=self.seconds)), 0.0, lambda *_: None, None)
        return np.where(program.integer, found.points[-1].round(), found.points[-1]) if found.points else None


class Elastic:
    """The linear relaxation, with a price on breaking the user's rows. Each solve starts from the last."""

    def __init__(self, columns: ModelColumns) -> None:
        program, self._unit = columns.program, float(np.abs(columns.program.cost).max()) or 1.0
        self._program, self._width = program, len(program.cost)
        self._cones = program.cone_rows()
        self._firsts = np.cumsum([0, *(len(cone.table) for cone in program.cones)])
        self._added_cones, self._surrounded = columns.edits.aligned.added_cones, set[int]()
        self.cuts: list[tuple[Cone, Floats]] = []
        relaxed = replace(
            program, cost=program.cost / self._unit, offset=0.0, integer=np.zeros_like(program.integer)
        )
        self._highs = loaded(relaxed)
        rows = np.flatnonzero(columns.edits.aligned.added)
        sizes = (
            abs(program.matrix[rows]).max(axis=1).toarray().ravel().clip(min=TOLERANCE) if len(rows) else rows
        )
        for sign, side in ((1, 0), (-1, 1)):
            limited = np.isfinite(program.row_bounds[rows, side])
            self._add_slack(rows[limited], sign * sizes[limited], np.arange(limited.sum()))

    def solve(self, bounds: Floats, watch: Watch) -> tuple[float, bool, Floats]:
        """The objective with its penalty, or infinity; whether a row is broken; and the point."""
        highs, limits = self._highs, self._program.column_bounds
        low, high = np.maximum(bounds[:, 0], limits[:, 0]), np.minimum(bounds[:, 1], limits[:, 1])
        highs.changeColsBounds(self._width, np.arange(self._width, dtype=np.int32), low, high)
        for _ in range(CUT_ROUNDS):
            # HiGHS counts its time limit from its first run.
            highs.setOptionValue("time_limit", highs.getRunTime() + watch.remaining)
            highs.run()
            if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
                return math.inf, True, low
            point, slack = np.split(np.array(highs.getSolution().col_value), [self._width])
            penalised = self._unit * highs.getObjectiveValue() + self._program.offset
            if not self.cut_off(point):
                break
        return penalised, bool(slack.max(initial=0) > TOLERANCE), point

    def dive(self, bounds: Floats, point: Floats, cutoff: float, watch: Watch) -> Floats | None:
        """Round the largest fraction up, or else down, and solve again, until every integer is whole."""
        bounds, integer = bounds.copy(), self._program.integer
        while True:
            # A fixed column is whole, whatever the solver's tolerance makes of it.
            fractions = (integer & (bounds[:, 0] < bounds[:, 1])) * (point - np.floor(point + WHOLE))
            if fractions[column := fractions.argmax()] <= WHOLE:
                return np.where(integer, point.round(), point)
            if watch.stopped:
                return None
            for value in (math.ceil(point[column]), math.floor(point[column])):
                bounds[column] = value
                penalised, broken, rounded = self.solve(bounds, watch)
                if not broken and penalised < cutoff:
                    break
            else:
                return None
            point = rounded

    def cut_off(self, point: Floats) -> bool:
        """Add a tangent plane to each cone that the point lies outside, and the first time some all round."""
        if not self._program.cones:
            return False
        values = self._cones[0] @ point + self._cones[1]
        heads = values[self._firsts[:-1]]
        lengths = np.sqrt((np.add.reduceat(values**2, self._firsts[:-1]) - heads**2).clip(min=0))
        outside: Flags = lengths > heads * (1 + CUT_DEPTH) + TOLERANCE
        for index in np.flatnonzero(outside).tolist():
            cone, towards = (
                self._program.cones[index],
                values[self._firsts[index] + 1 : self._firsts[index + 1]],
            )
            around = [] if index in self._surrounded else [*directions(len(towards), int(len(towards) <= 3))]
            self._surrounded.add(index)
            cuts = [(cone, direction) for direction in (towards, *around)]
            none = replace(self._program, matrix=csr_array((0, self._width)), row_bounds=np.empty((0, 2)))
            planes, first = with_cuts(none, cuts), self._highs.getNumRow()
            matrix, count = planes.matrix, len(planes.row_bounds)
            self._highs.addRows(
                count,
                *planes.row_bounds.T.copy(),
                matrix.nnz,
                matrix.indptr[:-1],
                matrix.indices,
                matrix.data,
            )
            if self._added_cones[index]:
                self._add_slack(first + np.arange(count), np.ones(count), np.zeros(1))
            self.cuts += cuts
        return bool(outside.any())

    def _add_slack(self, rows: Floats, weights: Floats, starts: Floats) -> None:
        """Columns that relieve these rows. Each takes the rows from its start to the next."""
        count = len(starts)
        bounds = np.zeros(count), np.full(count, np.inf)
        entries = starts.astype(np.int32), rows.astype(np.int32), weights.astype(float)
        self._highs.addCols(count, np.full(count, PENALTY), *bounds, len(rows), *entries)


def _no_dearer(program: Program, objective: float) -> Program:
    """The program with one more row, that its objective is at most this."""
    unit = float(np.abs(program.cost).max()) or 1.0
    matrix = csr_array(vstack([program.matrix, csr_array(program.cost[None] / unit)]))
    limit = [-np.inf, (objective - program.offset) / unit]
    return replace(program, matrix=matrix, row_bounds=np.vstack([program.row_bounds, limit]))

"""An edited model without its trajectories: only the visits, and the totals that they decide.

A *total* is the Δv of all vehicles, the Δv of one, the part of the objective that lies on visits, or a
variable of the user's, such as the time of the last visit. Every solution of the model is one of its outline.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from rpo_opt.core.arrays import Flags, Floats
from rpo_opt.missions.tour.big_m.edited.columns import ModelColumns, picked
from rpo_opt.missions.tour.big_m.edited.step_rows import StepRows
from rpo_opt.missions.tour.candidate import Schedule
from rpo_opt.missions.tour.legs.choices import LEFT_OUT, Choices, entries_of
from rpo_opt.solvers.backends.milp import solve_milp
from rpo_opt.solvers.program.inequalities import Inequalities, is_empty
from rpo_opt.solvers.program.matrices import Program
from rpo_opt.solvers.watch import Watch

# Rows beyond these are left to the solver, which only weakens the bound.
MOST_ROWS = 300
# What is left of a weight that is a multiple of another, as a share of it.
ROUNDING = 1e-9
# The first two totals. Each vehicle's Δv follows, and then the user's variables.
ALL_DELTA_V, ON_VISITS = 0, 1
# Bounds on the totals and the mask of visits narrow one another in turn, this many times.
TURNS = 3


class Form(NamedTuple):
    """A lower bound on a linear expression: weights on the visits and on the totals, and a constant."""

    visits: Floats
    totals: Floats
    constant: float


class Outline:
    """The objective is at least `scale` × (Δv + the `prices` of the visits) + `rest` · totals + `constant`.

    `legs` minimises the part in brackets. The targets whose row visit_once was `dropped` may be left out.
    """

    def __init__(self, columns: ModelColumns, steps: StepRows, dropped: list[int]) -> None:
        self._columns, self._bounds, program = columns, steps.bounds, columns.program
        self._efforts = columns.named("effort", "brake_effort")
        moving = columns.named("state", "burn", "brake", "visit", "left_out") | self._efforts
        # A variable of the model's own in its objective, such as a least time, is a total too.
        timing = (program.cost != 0) & ~moving & ~columns.users
        self._kept = columns.users | timing
        self._first = ON_VISITS + 1 + len(columns.visits)
        self.vehicles = slice(ON_VISITS + 1, self._first)
        self.bounds = np.vstack([np.tile([0, math.inf], (self._first, 1)), steps.bounds[self._kept]])
        self.bounds[ON_VISITS, 0] = -math.inf
        self.integer = np.pad(program.integer[self._kept], (self._first, 0))
        self.allowed = self._allowed(dropped)

        objective = self._form(program.cost)
        self.scale, self.rest = float(objective.totals[ALL_DELTA_V]), objective.totals
        self.rest[ALL_DELTA_V], self.constant = 0, objective.constant + program.offset
        self.prices = np.zeros(self.allowed.shape)
        own = Inequalities.of(program, ~columns.edits.aligned.added & (abs(program.matrix) @ timing > 0))
        forms = [*self._rows(steps.inequalities), *self._rows(own)][:MOST_ROWS]
        total = np.zeros(len(self.bounds))
        total[ALL_DELTA_V], total[self.vehicles] = 1, -1
        links = slice(len(forms), len(forms) + 2)
        forms += [Form(self.prices, sign * total, 0.0) for sign in (1, -1)]
        if self.scale > 0:
            # The tables hold no negative cost.
            least = np.nan_to_num(_least(objective.visits, self.allowed), posinf=0.0)
            self.prices = np.where(self.allowed, objective.visits - least[:, None], 0.0) / self.scale
            self.constant += least.sum()
        elif objective.visits.any():
            self.rest[ON_VISITS] = 1
            forms.append(Form(objective.visits, -np.eye(1, len(self.bounds), ON_VISITS)[0], 0.0))
        self._weights = np.array([form.visits for form in forms])
        self._totals = csr_array(np.array([*(form.totals for form in forms), self.rest]))
        self._upper = -np.array([form.constant for form in forms])
        # The targets whose visits count in a row or in the objective.
        self.weighed = (self._weights.any(axis=0) | (objective.visits != 0)).any(axis=(0, 2))
        # The totals that decide something of the schedule, or of the objective.
        sizes = abs(self._totals).toarray()
        scheduling = np.array([form.visits.any() or form.totals[: self._first].any() for form in forms])
        scheduling[links] = False
        self.deciding = sizes[np.append(scheduling, True)].sum(axis=0) > 0

    def narrowed(self, bounds: Floats, most_rest: float) -> tuple[Floats, Choices] | None:
        """The totals' bounds and the choice of visits that are left by the rows; None if there is none."""
        allowed: Flags | None = self.allowed
        for _ in range(TURNS):
            if allowed is None or not allowed.any(axis=(0, 2)).all():
                return None
            upper = np.append(self._upper - _least(self._weights, allowed).sum(axis=1), most_rest)
            bounds = Inequalities(self._totals, upper).tightened(bounds, self.integer)
            if is_empty(bounds):
                return None
            room = Inequalities(self._totals[:-1], self._upper).on(np.zeros(len(bounds), bool), bounds).upper
            sizes = np.abs(self._weights).max(axis=(1, 2, 3), initial=0)
            rows = (sizes > 0) & (room < np.inf)
            choices = Choices(
                allowed, self._weights[rows] / sizes[rows, None, None, None], room[rows] / sizes[rows]
            )
            allowed = choices.narrowed(allowed)
        return None if allowed is None else (np.sort(bounds, axis=1), choices._replace(allowed=allowed))

    def least_rest(self, bounds: Floats) -> float:
        """The least of `rest` · totals within these bounds."""
        used = self.rest != 0
        return float((self.rest[used, None] * bounds[used]).min(axis=1).sum())

    def totals(self, bounds: Floats, schedule: Schedule, spent: Floats, watch: Watch) -> Floats | None:
        """The totals with the least rest, for a schedule whose vehicles spend this much; None if none fit."""
        upper, bounds = self._upper.copy(), bounds.copy()
        for entry in entries_of(schedule, self.allowed.shape[1]):
            upper -= self._weights[:, *entry]
        bounds[self.vehicles, 0] = np.clip(spent, *bounds[self.vehicles].T)
        rows = np.column_stack([np.full(len(upper), -np.inf), upper])
        program = Program(self.rest, 0.0, 1, self._totals[:-1], rows, bounds, self.integer, [])
        return solve_milp(program, watch, report=lambda *_: None).values

    def _allowed(self, dropped: list[int]) -> Flags:
        """The visits that the bounds on their binaries leave."""
        low, high = picked(self._bounds.T, self._columns.visits, 0.0) > 0.5
        high[0, dropped, LEFT_OUT] = True
        allowed: Flags = high & (low | ~low.any(axis=(0, 2))[:, None])
        return allowed

    def _rows(self, rows: Inequalities) -> list[Form]:
        """The rows that say anything of visits or of totals, each as a form that is at most zero."""
        columns, sizes = self._columns, abs(rows.matrix.sign())
        efforts = sizes @ (self._efforts & (self._bounds[:, 0] < self._bounds[:, 1]))
        fewest = ((columns.spending != 0) & self._efforts & (self._bounds[:, 0] < self._bounds[:, 1])).sum(
            axis=1
        )
        visits = sizes @ columns.named("visit", "left_out")
        about = (visits > 0) | (efforts >= max(fewest.min(), 1)) | (sizes @ ~self._kept == 0)
        about &= sizes @ columns.named("state", "burn", "brake") == 0
        # Rows of the user's variables alone come last, since there may be very many.
        order = sorted(np.flatnonzero(about), key=lambda row: visits[row] + efforts[row] == 0)
        forms = []
        for row in order[:MOST_ROWS]:
            form = self._form(rows.matrix[[row]].toarray()[0])
            if form.constant > -math.inf:
                forms.append(form._replace(constant=form.constant - rows.upper[row]))
        return forms

    def _form(self, weights: Floats) -> Form:
        """Efforts count towards their vehicle's Δv at their least weight. Other columns take their bounds."""
        columns, bounds = self._columns, self._bounds
        totals, left = np.zeros(len(self.bounds)), weights.copy()
        for vehicle, spending in enumerate(columns.spending):
            if (free := (spending != 0) & self._efforts & (bounds[:, 0] < bounds[:, 1])).any():
                ratio = totals[self.vehicles][vehicle] = (weights[free] / spending[free]).min()
                left -= ratio * spending
        left[np.abs(left) <= ROUNDING * np.abs(weights)] = 0
        totals[ALL_DELTA_V] = common = max(totals[self.vehicles].min(), 0.0)
        totals[self.vehicles] -= common
        totals[self.vehicles][np.abs(totals[self.vehicles]) <= ROUNDING * common] = 0
        totals[self._first :] = left[self._kept]
        others = (left != 0) & ~self._kept & ~columns.named("visit", "left_out")
        constant = float((left[others, None] * bounds[others]).min(axis=1).sum())
        return Form(picked(left, columns.visits, 0.0), totals, constant)


def _least(weights: Floats, allowed: Flags) -> Floats:
    """Each target's least weight (..., target) among the allowed visits."""
    least: Floats = np.where(allowed, weights, np.inf).min(axis=(-3, -1))
    return least

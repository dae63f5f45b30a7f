"""What a user has added to a model, and which of its own rows and bounds no longer hold.

Rows are recognised by their coefficients, not by their names. So the same comparison serves a clone, a CVXPY
problem, a row that was changed in place, and a family that was replaced under its old name.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from rpo_opt.core.arrays import Flags, Floats, Ints
from rpo_opt.core.errors import InputError, printable
from rpo_opt.solvers.program.matrices import Program, extract

_ATTRIBUTE = "_rpo_opt_baseline"
# Two rows of unit length are the same if they differ by less than this, which is far below what solvers see.
SAME = 1e-11
# The most families that a message names.
MOST_NAMED = 3


class Label(NamedTuple):
    """A row or a variable of a Pyomo model, by its component's name and its index."""

    family: str
    at: Any

    @classmethod
    def of(cls, item: Any) -> Self:
        """The label of a row or a variable."""
        return cls(item.parent_component().local_name, item.index())

    def __str__(self) -> str:
        parts = self.at if isinstance(self.at, tuple) else (self.at,)
        return self.family if self.at is None else f"{self.family}[{','.join(map(str, parts))}]"


@dataclass(frozen=True, eq=False)
class Baseline:
    """A model as it was built, with a label in place of each Pyomo row and variable. Clones share it.

    The `strengthening` families follow from the others, and are wrong without them. Nothing rests on the
    `optional` ones. `advice` takes a family, and says which key of the mission does the job of removing it.
    """

    program: Program
    strengthening: Collection[str]
    optional: Collection[str]
    advice: Callable[[str], str]

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def variables(self, model: Any) -> list[Any]:
        """The model's variable for each of the baseline's columns; None where it has been deleted."""
        found = {
            family: dict((model.component(family) or {}).items())
            for family in {label.family for label in self.program.variables}
        }
        return [found[family].get(at) for family, at in self.program.variables]


def record(
    model: Any, advice: Callable[[str], str], strengthening: Collection[str], optional: Collection[str]
) -> None:
    """Make the model remember its present state, as its `Baseline`."""
    program = extract(model)
    labelled = replace(
        program,
        variables=[*map(Label.of, program.variables)],
        rows=[*map(Label.of, program.rows)],
        cones=[cone._replace(row=Label.of(cone.row)) for cone in program.cones],
    )
    setattr(model, _ATTRIBUTE, Baseline(labelled, strengthening, optional, advice))


class Edits:
    """How a program differs from its baseline.

    `columns` has the program's column for each of the baseline's, or −1. `fixed` has the value of each that
    is a constant in the program, and NaN for the others.
    """

    def __init__(self, baseline: Baseline, program: Program, columns: Ints, fixed: Floats) -> None:
        self.baseline, self._given, self._fixed = baseline, program, fixed
        old, present = baseline.program, columns >= 0
        count = len(columns)
        # Each of the program's columns, numbered as in `aligned`.
        self._places = np.full(len(program.cost), -1)
        self._places[columns[present]] = np.flatnonzero(present)
        new = self._places < 0
        self._places[new] = count + np.arange(new.sum())

        probes = np.random.default_rng(0).normal(size=(count + new.sum(), 3))
        constant = np.flatnonzero(~np.isnan(fixed))
        probes[constant] = fixed[constant, None]
        labels = old.rows + old.variables
        strong, optional = (
            np.array([label.family in families for label in labels])
            for families in (baseline.strengthening, baseline.optional)
        )
        theirs, ours = _half_spaces(program, probes[self._places], None), _half_spaces(old, probes, fixed)
        own = ours.only(~(strong | optional)[ours.source])
        self._strong = np.zeros(sum(program.matrix.shape), bool)
        self._strong[theirs.source[theirs.among(ours.only(strong[ours.source]))]] = True
        self._added = np.zeros_like(self._strong)
        self._added[theirs.source[~theirs.implied_by(own)]] = True
        lost = ~own.implied_by(theirs.only(~self._strong[theirs.source]))

        old_cones, cones = _cone_marks(old, probes), _cone_marks(program, probes[self._places])
        self._added_cones = ~cones.among(old_cones)
        point = np.where(np.isnan(fixed), 0.0, fixed)
        lost_cones = [
            cone.row
            for cone, kept in zip(old.cones, old_cones.among(cones), strict=True)
            if not kept and (np.isnan(fixed[cone.columns]).any() or not _inside(cone.at(point)))
        ]
        whole = point == point.round()
        whole[present] = program.integer[columns[present]]
        relaxed = [old.variables[column] for column in np.flatnonzero(old.integer & ~whole)]
        # The rows and the variables' bounds that were removed, loosened or changed.
        self.loosened: list[Label] = [
            *dict.fromkeys([*(labels[at] for at in np.sort(own.source[lost])), *lost_cones, *relaxed])
        ]

    @classmethod
    def of(cls, model: Any, program: Program, places: dict[int, int] | None = None) -> Self | None:
        """The edits in a model's program; None if the model has no baseline.

        `places` gives the column for the `id` of each variable, if the program did not come from Pyomo.
        """
        if (baseline := getattr(model, _ATTRIBUTE, None)) is None:
            return None
        variables = baseline.variables(model)
        if places is None:
            places = {id(variable): column for column, variable in enumerate(program.variables)}
        columns = np.array([places.get(id(variable), -1) for variable in variables], np.int64)
        fixed = [each.value if each is not None and each.fixed else None for each in variables]
        return cls(baseline, program, columns, np.where(columns < 0, np.array(fixed, float), np.nan))

    @property
    def strengthening(self) -> Ints:
        """The program's rows that are the baseline's strengthening."""
        return np.flatnonzero(self._strong[: len(self._given.row_bounds)])

    @cached_property
    def sound(self) -> Program:
        """The program, without its strengthening if a row on which that rests has been loosened."""
        if not self.loosened:
            return self._given
        return _with_rows(self._given, ~self._strong[: len(self._given.row_bounds)])

    @property
    def note(self) -> str:
        """What was loosened, and what follows from that; empty if nothing was."""
        if not self.loosened:
            return ""
        counts, firsts = Counter(label.family for label in self.loosened), dict[str, Label]()
        for label in self.loosened:
            firsts.setdefault(label.family, label)
        named = [*firsts][:MOST_NAMED]
        rows = ", ".join(str(firsts[family]) for family in named)
        more = f" and {rest} more" if (rest := counts.total() - len(named)) else ""
        dropped = ", so the strengthening was dropped" if len(self.strengthening) else ""
        advice = " ".join(filter(None, dict.fromkeys(map(self.baseline.advice, named))))
        return printable(
            f"You removed or loosened {rows}{more}{dropped}. The replay still holds a plan to the mission. "
            f"{advice}".strip()
        )

    @cached_property
    def aligned(self) -> "Aligned":
        """The program without strengthening, in the baseline's columns and then the user's own."""
        given, old, count = self._given, self.baseline.program, len(self._fixed)
        width = max(count, self._places.max() + 1)
        spread = csr_array(eye_array(width))[self._places]
        matrix = csr_array(given.matrix @ spread)
        matrix.eliminate_zeros()
        bounds, integer = np.zeros((width, 2)), np.zeros(width, bool)
        bounds[:count] = np.where(np.isnan(self._fixed)[:, None], old.column_bounds, self._fixed[:, None])
        bounds[self._places], integer[:count], integer[self._places] = (
            given.column_bounds,
            old.integer,
            given.integer,
        )
        # Rows of one variable become bounds, but not the baseline's equations, which would pass for edits.
        kept, added = ~self._strong[: matrix.shape[0]], self._added[: matrix.shape[0]]
        single = (np.diff(matrix.indptr) == 1) & (added | (np.diff(given.row_bounds, axis=1)[:, 0] > 0))
        entries = matrix.indptr[:-1][single & kept]
        limits = np.sort(given.row_bounds[single & kept] / matrix.data[entries, None], axis=1)
        np.maximum.at(bounds[:, 0], matrix.indices[entries], limits[:, 0])
        np.minimum.at(bounds[:, 1], matrix.indices[entries], limits[:, 1])
        kept &= ~single
        cones = [cone._replace(columns=self._places[cone.columns], row=None) for cone in given.cones]
        cost = np.bincount(self._places, given.cost, width).astype(float)
        rows = matrix[kept], given.row_bounds[kept]
        program = Program(cost, given.offset, given.sense, *rows, bounds, integer, [], cones=cones)
        return Aligned(program, count, added[kept], self._added_cones)

    def to_aligned(self, values: Floats) -> Floats:
        """A point of the program, as one of `aligned`."""
        bounds = self.aligned.program.column_bounds
        point: Floats = np.clip(0.0, bounds[:, 0], bounds[:, 1])
        point[self._places] = values
        return point

    def from_aligned(self, values: Floats) -> Floats:
        """The reverse, for values or bounds."""
        return np.take(values, self._places, axis=0)


class Aligned(NamedTuple):
    """A program whose first `own` columns are its baseline's, and which of its rows and cones were added."""

    program: Program
    own: int
    added: Flags
    added_cones: Flags


@contextmanager
def soundly(model: Any) -> Iterator[list[str]]:
    """Switch off, for a while, any strengthening that edits have made wrong. Gives the notes on that."""
    baseline: Baseline | None = getattr(model, _ATTRIBUTE, None)
    rows, notes = [], []
    if baseline is not None:
        try:
            program = extract(model, nonlinear=True)
        except InputError:
            families = (model.component(name) or {} for name in baseline.strengthening)
            rows = [row for family in families for row in family.values() if row.active]
            notes = ["The strengthening was dropped, since the edits could not be checked."] if rows else []
        else:
            if (edits := Edits.of(model, program)) and edits.loosened:
                rows, notes = [program.rows[index] for index in edits.strengthening], [edits.note]
    for row in rows:
        row.deactivate()
    try:
        yield notes
    finally:
        for row in rows:
            row.activate()


class _Marks(NamedTuple):
    """Constraints f(x) ≤ limit. Two numbers tell each f from all others, and `source` is its row or cone."""

    marks: Floats
    limits: Floats
    source: Ints

    def only(self, chosen: Flags) -> "_Marks":
        return _Marks(self.marks[chosen], self.limits[chosen], self.source[chosen])

    def implied_by(self, others: "_Marks") -> Flags:
        """Whether one of the others has the same f and no greater a limit, or f is zero and within it."""
        groups = _groups(np.concatenate([self.marks, others.marks]))
        least = np.full(len(groups), np.inf)
        np.minimum.at(least, groups[len(self.marks) :], others.limits)
        least = np.minimum(least[groups[: len(self.marks)]], np.where(self.marks.any(axis=1), np.inf, 0))
        implied: Flags = least <= self.limits + SAME * (1 + np.abs(self.limits))
        return implied

    def among(self, others: "_Marks") -> Flags:
        """Whether one of the others is the same constraint."""
        groups = _groups(
            np.concatenate([np.c_[each.marks, np.arcsinh(each.limits)] for each in (self, others)])
        )
        return np.isin(groups[: len(self.marks)], groups[len(self.marks) :])


def _half_spaces(program: Program, probes: Floats, fixed: Floats | None) -> _Marks:
    """Each finite side of each row and then of each column, at unit length, marked by random projections."""
    matrix = csr_array(vstack([program.matrix, eye_array(len(program.cost))]))
    bounds = np.vstack([program.row_bounds, program.column_bounds])
    if fixed is not None:
        bounds = bounds - (matrix @ np.nan_to_num(fixed))[:, None]
        matrix = csr_array(matrix.multiply(np.isnan(fixed)))
    lengths = np.sqrt(matrix.power(2).sum(axis=1))
    lengths[lengths == 0] = 1
    marks = matrix @ probes[: matrix.shape[1], :2] / lengths[:, None]
    limits = np.concatenate([bounds[:, 1] / lengths, -bounds[:, 0] / lengths])
    return _Marks(np.vstack([marks, -marks]), limits, np.tile(np.arange(len(bounds)), 2)).only(
        limits < np.inf
    )


def _cone_marks(program: Program, probes: Floats) -> _Marks:
    """t² − |u|² at three points, whatever the cone's scale."""
    marks = np.zeros((len(program.cones), 3))
    if program.cones:
        matrix, constants = program.cone_rows()
        squares = (matrix @ probes[: matrix.shape[1]] + constants[:, None]) ** 2
        firsts = np.cumsum([0, *(len(cone.table) for cone in program.cones[:-1])])
        marks = 2 * squares[firsts] - np.add.reduceat(squares, firsts)
        marks /= np.abs(marks).sum(axis=1, keepdims=True).clip(min=1e-300)
    return _Marks(marks, np.zeros(len(marks)), np.arange(len(marks)))


def _groups(marks: Floats) -> Ints:
    """A number for each row, which it shares with those that are the same but for rounding."""
    groups = np.zeros(len(marks), np.int64)
    for column in marks.T if len(marks) else ():
        order = np.lexsort((column, groups))
        apart = (np.diff(groups[order]) > 0) | (np.diff(column[order]) > SAME)
        groups[order] = np.append(0, apart.cumsum())
    return groups


def _inside(point: Sequence[float] | Floats) -> bool:
    return bool(np.linalg.norm(point[1:]) <= point[0] + SAME)


def _with_rows(program: Program, kept: Flags) -> Program:
    rows = [row for row, keep in zip(program.rows, kept, strict=False) if keep]
    return replace(program, matrix=program.matrix[kept], row_bounds=program.row_bounds[kept], rows=rows)

"""The result of a sweep: its cases, their Pareto fronts, and their table."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from rpo_opt.core.files import PathLike, as_path, check_output, drawn
from rpo_opt.core.report import Report, Reported, Table, amount, percent
from rpo_opt.io.tables.spreadsheets import Cell, write_csv
from rpo_opt.studies.sweep.values import Case, as_text, scale_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Objectives this close, as a fraction, differ by the solvers' rounding alone.
TIE = 1e-7
COLUMNS = ("status", "objective", "unit", "bound", "gap", "pareto", "pareto_overall", "solve_time_s")


@dataclass(frozen=True)
class Sweep(Reported):
    """The cases in the grid's order, the last key changing fastest. The fronts are against `traded`."""

    cases: tuple[Case, ...]
    traded: str | None
    _grid: dict[str, tuple[Any, ...]]
    _prefer: str

    def save(self, path: PathLike) -> None:
        """Write a row for each case as CSV."""
        check_output(path, (".csv",))
        served = ["value_served"] if self._serves() else []
        header = [*map(self._heading, self._grid), *COLUMNS, *served, "plan", "message"]
        rows = []
        for case, cells in zip(self.cases, self._cells(), strict=True):
            plan, found = case.plan, case.objective is not None
            figures: list[Cell] = [None] * (len(COLUMNS) - 1)
            if plan:
                marks = [
                    ("yes" if on else "no") if found else None for on in (case.pareto, case.pareto_overall)
                ]
                unit = plan.mission.objective_unit
                figures = [case.objective, unit, plan.bound, plan.gap, *marks, plan.solve_time]
            file = os.path.relpath(case.file, as_path(path).parent) if case.file else None
            rows.append([*cells, case.status, *figures, *(_served(case) for _ in served), file, case.message])
        write_csv(path, header, rows)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw the objective against the traded key, and save the picture if given a path."""
        from rpo_opt.studies.sweep.plot import draw

        along = self.traded or next(iter(self._grid))
        series = {
            label: [(x, self.cases[number]) for x, number in points]
            for label, points in self._series(along).items()
        }
        whole = all(type(value) is int for value in self._grid[along])
        return drawn(lambda: draw(series, self._heading(along), bool(self.traded), whole), path)

    def _heading(self, key: str) -> str:
        scale = scale_of(self._grid[key])
        return f"{key} ({scale.unit})" if scale and scale.unit else key

    def _cells(self) -> list[tuple[Any, ...]]:
        """Each case's values, as numbers in the heading's unit or else as text."""
        columns = [
            scale.numbers if (scale := scale_of(values)) else tuple(map(as_text, values))
            for values in self._grid.values()
        ]
        return list(product(*columns))

    def _series(self, along: str | None) -> dict[str, list[tuple[Any, int]]]:
        """For each setting of the other keys, the value of `along` and the number of each case."""
        series = defaultdict(list)
        for number, (case, cells) in enumerate(zip(self.cases, self._cells(), strict=True)):
            label = ", ".join(
                f"{key} = {as_text(value)}"
                for key, value in case.values.items()
                if key != along and len(self._grid[key]) > 1
            )
            series[label].append((cells[list(self._grid).index(along)] if along else 0, number))
        return series

    def _serves(self) -> bool:
        return any(_served(case) is not None for case in self.cases)

    def _report(self) -> Report:
        rows, notes, serves = [], [], self._serves()
        for number, case in enumerate(self.cases, 1):
            front = "overall" if case.pareto_overall else "yes" if case.pareto else ""
            figures = ["", "", ""]
            if case.plan and case.plan.found:
                objective = amount(case.objective, case.plan.mission.objective_unit)
                figures = [objective, percent(case.plan.gap), amount(_served(case), "")]
            elif case.message:
                notes.append((str(number), case.message))
            values = map(as_text, case.values.values())
            rows.append((str(number), *values, case.status, front, *figures[: 2 + serves]))
        header = ("Case", *self._grid, "Status", "Pareto", "Objective", "Gap", *["Value served"] * serves)
        title = f"Sweep, with Pareto fronts for {self._prefer} {self.traded}" if self.traded else "Sweep"
        report = [Table(title, header, rows, len(self._grid) + 3)]
        return report + ([Table("Cases with no plan", (), notes, 2)] if notes else [])


def tabulated(
    cases: Sequence[Case], grid: dict[str, tuple[Any, ...]], traded: str | None, prefer: str
) -> Sweep:
    """The sweep of these cases, with the fronts marked."""
    table = Sweep(tuple(cases), traded, grid, prefer)
    series = list(table._series(traded).values())
    overall = _front(cases, [point for points in series for point in points], prefer)
    own = {number for points in series for number in _front(cases, points, prefer)} if traded else overall
    marked = [replace(case, pareto=n in own, pareto_overall=n in overall) for n, case in enumerate(cases)]
    return replace(table, cases=tuple(marked))


def _served(case: Case) -> float | None:
    """A fleet's objective comes second to the value that it serves: doing less is no saving."""
    if case.plan is None or not case.plan.found or case.plan.mission.kind != "fleet_servicing":
        return None
    value = case.plan.details.get("value")
    return value if isinstance(value, int | float) else None


def _front(cases: Sequence[Case], points: list[tuple[float, int]], prefer: str) -> set[int]:
    """The cases that no other with the same kind of objective matches in every way and beats in one."""
    alike: dict[str, dict[int, tuple[float, ...]]] = defaultdict(dict)
    for value, number in points:
        if (plan := cases[number].plan) and (objective := cases[number].objective) is not None:
            alike[plan.mission.objective_label][number] = (
                value if prefer == "less" else -value,
                -objective if plan.mission.maximised else objective,
                -(_served(cases[number]) or 0),
            )
    front = set()
    for costs in alike.values():
        table = np.array(list(costs.values()))
        for number, own in zip(costs, table, strict=True):
            slack = np.abs(own) * (0, TIE, TIE)
            if not ((table <= own + slack).all(axis=1) & (table < own - slack).any(axis=1)).any():
                front.add(number)
    return front

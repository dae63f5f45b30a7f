"""The result of a comparison: its rows, their disagreements, and its table and files."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import TYPE_CHECKING

from rpo_opt.core.files import PathLike, check_output, drawn
from rpo_opt.core.mission import Mission
from rpo_opt.core.report import Report, Reported, Table, amount, percent
from rpo_opt.io.tables.spreadsheets import write_csv
from rpo_opt.studies.compare.row import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Solvers' own tolerances explain differences up to this fraction, or this amount.
RELATIVE_NOISE, ABSOLUTE_NOISE = 1e-5, 1e-8

HEADER = ("Method", "Solver", "Status", "Replay", "Objective", "Bound", "Gap", "Time (s)", "Memory (MB)")
COLUMNS = (
    *("mission", "method", "solver", "status", "objective", "bound", "unit", "gap"),
    *("time_s", "memory_bytes", "replay", "message", "disagreement"),
)


@dataclass(frozen=True)
class Comparison(Reported):
    """The rows of `compare`, in the order run."""

    rows: tuple[Row, ...]
    missions: Mapping[str, Mission] = field(repr=False)
    gap: float

    @property
    def disagreements(self) -> tuple[str, ...]:
        """A sentence for each pair of results that cannot both be right."""
        return tuple(f"{name}: {words}" for name in self.missions for _, words in self._disputes(name))

    def save(self, path: PathLike) -> None:
        """Write the rows as CSV."""
        check_output(path, (".csv",))
        lines = (
            (
                *(row.mission, row.method, row.solver, row.status, row.objective, row.bound),
                *(self.missions[row.mission].objective_unit, row.gap, row.time, row.memory),
                *(row.replay, row.message),
                " ".join(words for pair, words in self._disputes(row.mission) if row in pair),
            )
            for row in self.rows
        )
        write_csv(path, COLUMNS, lines)

    def plot(self, path: PathLike | None = None) -> Figure:
        """Draw each row's gap against time, and save the picture if given a path."""
        from rpo_opt.studies.compare.plot import plot

        return drawn(lambda: plot({name: self._rows_of(name) for name in self.missions}), path)

    def _rows_of(self, name: str) -> list[Row]:
        return [row for row in self.rows if row.mission == name]

    def _disputes(self, name: str) -> Iterator[tuple[tuple[Row, Row], str]]:
        for witness, other in product(self._rows_of(name), repeat=2):
            if words := _dispute(witness, other, self.missions[name], self.gap):
                yield (witness, other), words

    def _report(self) -> Report:
        report = []
        for name, mission in self.missions.items():
            rows = self._rows_of(name)
            unit = f" ({mission.objective_unit})" if mission.objective_unit else ""
            title = f"{name}: {mission.objective_label}{unit}"
            report.append(Table(title, HEADER, [_cells(row) for row in rows], text_columns=4))
            if notes := [(row.label, " ".join(row.message.splitlines())) for row in rows if row.message]:
                report.append(Table("", (), notes, text_columns=2))
        if disagreements := self.disagreements:
            report.append(Table("DISAGREEMENT", (), [(words,) for words in disagreements], text_columns=1))
        return report


def _dispute(witness: Row, other: Row, mission: Mission, gap: float) -> str:
    """What the witness's verified plan disproves of the other row's claims."""
    if not witness.found or witness.objective is None:
        return ""
    value, unit = witness.objective, mission.objective_unit

    def beats(claim: float | None, fraction: float) -> bool:
        if claim is None:
            return False
        lead = value - claim if mission.maximised else claim - value
        return lead > ABSOLUTE_NOISE + (fraction + RELATIVE_NOISE) * max(abs(value), abs(claim))

    plan = f"{witness.label} has a verified plan of {amount(value, unit)}"
    if other.status == "infeasible":
        return f"{plan}, but {other.label} calls the mission infeasible."
    if other.status == "optimal" and beats(other.objective, gap):
        return f"{plan}, but {other.label} calls {amount(other.objective, unit)} optimal."
    if beats(other.bound, 0):
        return f"{plan}, which beats the bound of {amount(other.bound, unit)} from {other.label}."
    return ""


def _cells(row: Row) -> tuple[str, ...]:
    return (
        *(row.method, row.solver or "default", row.status, row.replay or "-"),
        *("-" if value is None else amount(value, "") for value in (row.objective, row.bound)),
        "-" if row.gap is None else percent(row.gap),
        "-" if row.time is None else f"{row.time:.2f}",
        "-" if row.memory is None else f"{row.memory / 1e6:.0f}",
    )

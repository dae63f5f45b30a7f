"""Tables of text, and their forms for plain output, the terminal and notebooks."""

from __future__ import annotations

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from rpo_opt.core.errors import printable

if TYPE_CHECKING:
    from rich.console import RenderableType


@dataclass(frozen=True)
class Table:
    """Rows of literal text. The columns after the first `text_columns` hold numbers."""

    title: str
    header: tuple[str, ...]
    rows: Sequence[tuple[str, ...]]
    text_columns: int = 0

    @property
    def lines(self) -> list[list[str]]:
        """The header, if any, and the rows, free of control characters."""
        return [[printable(cell) for cell in row] for row in (self.header, *self.rows) if row]


Report = list[Table]


class Reported(ABC):
    """Shows its report in `print`, in Rich and in notebooks. A subclass supplies `_report`."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # IPython would prefer a dataclass's own __repr__ to a method that it only inherits.
        cls._repr_pretty_ = Reported._repr_pretty_  # type: ignore[method-assign]

    @abstractmethod
    def _report(self) -> Report: ...

    def __str__(self) -> str:
        return "\n\n".join(map(_as_text, self._report()))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        # Otherwise IPython's terminal shows every field of a plan, which can run to 100 kB.
        printer.text(str(self))

    def _repr_html_(self) -> str:
        # These classes stop Jupyter from typesetting a name that holds dollar signs.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(map(_as_html, self._report()))}</div>'

    def __rich__(self) -> RenderableType:
        from rich.console import Group

        return Group(*[part for table in self._report() for part in ("", *_as_rich(table))][1:])


def report_of(subject: Reported) -> Report:
    """The tables that the subject shows."""
    return subject._report()


def amount(value: float | None, unit: str) -> str:
    """An objective or a bound, for people."""
    if value is None:
        return "none"
    return f"{value:{',.0f' if 1e7 <= abs(value) < 1e15 else '.7g'}} {unit}".rstrip()


def percent(gap: float | None) -> str:
    """A gap, for people."""
    return "none" if gap is None else f"{100 * gap:.4f}".rstrip("0").rstrip(".") + "%"


def _as_text(table: Table) -> str:
    lines = table.lines
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = [printable(table.title)] if table.title else []
    for line in lines:
        cells = (
            cell.ljust(widths[index]) if index < table.text_columns else cell.rjust(widths[index])
            for index, cell in enumerate(line)
        )
        text.append(f"  {'  '.join(cells)}".rstrip())
    return "\n".join(text)


def _as_html(table: Table) -> str:
    rows = []
    for number, line in enumerate(table.lines):
        tag = "th" if table.header and number == 0 else "td"
        cells = (
            f'<{tag} style="text-align:{_side(table, index)}">{html.escape(cell)}</{tag}>'
            for index, cell in enumerate(line)
        )
        rows.append(f"<tr>{''.join(cells)}</tr>")
    title = f"<p><strong>{html.escape(printable(table.title))}</strong></p>" if table.title else ""
    return title + (f"<table>{''.join(rows)}</table>" if rows else "")


def _as_rich(table: Table) -> list[RenderableType]:
    from rich.table import Table as Grid
    from rich.text import Text

    parts: list[RenderableType] = [Text(printable(table.title), style="bold")] if table.title else []
    if lines := table.lines:
        grid = Grid(box=None, show_header=False, padding=(0, 0, 0, 2))
        for index in range(len(lines[0])):
            grid.add_column(justify=_side(table, index), overflow="fold")
        for number, line in enumerate(lines):
            grid.add_row(*map(Text, line), style="cyan" if table.header and number == 0 else None)
        parts.append(grid)
    return parts


def _side(table: Table, column: int) -> Literal["left", "right"]:
    return "left" if column < table.text_columns else "right"

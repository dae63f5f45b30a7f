"""The cells of a table, and the splitting of delimited text into them."""

import csv
import io
import re
from collections.abc import Callable

from rpo_opt.core.errors import InputError

MAX_TITLE_ROWS = 100
DELIMITERS = ",;\t"

# The rows that hold anything, each with its line number.
Rows = list[tuple[int, list[str]]]
# How well a row would serve as the header; zero if it cannot.
Fit = Callable[[list[str]], int]

_INVISIBLE = "\N{ZERO WIDTH SPACE}\N{ZERO WIDTH NO-BREAK SPACE}\N{WORD JOINER}\u200e\u200f"


class Exact(str):
    """A number that a workbook stores as one, so that its point is surely a decimal point."""


class Unreadable(str):
    """In place of a cell with no usable value, the reason and the mend."""


def trimmed(cell: str) -> str:
    """The cell without the spaces around it, visible or not."""
    return cell.strip().strip(_INVISIBLE).strip()


def is_comment(cells: list[str]) -> bool:
    """Whether a row above the header is a comment. Below it, "#1" is a name."""
    return bool(cells) and cells[0].startswith("#")


def split_text(text: str, fit: Fit) -> tuple[str, Rows, Rows]:
    """The delimiter, the lines above the header, and the rows from the header on."""
    lines = text.split("\n")
    filled = [index for index, line in enumerate(lines) if line.strip(DELIMITERS + ' "')]
    start, delimiter = _find_header(lines, filled[:MAX_TITLE_ROWS], fit)
    above = [(index + 1, _loosely(lines[index], delimiter)) for index in filled if index < start]
    # Spaces may follow a closing quote, which a strict reader would refuse.
    body = re.sub(rf'("(?:[^"]|"")*+")(?: +(?=[{delimiter}\n]|$))?', r"\1", "\n".join(lines[start:]))
    reader = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        rows = [(start + reader.line_num, list(map(trimmed, row))) for row in reader]
    except csv.Error as error:
        raise InputError(
            f"line {start + reader.line_num}: not valid CSV ({error}). Check the quotes."
        ) from None
    return delimiter, above, [(line, cells) for line, cells in rows if any(cells)]


def _find_header(lines: list[str], candidates: list[int], fit: Fit) -> tuple[int, str]:
    """The line and delimiter that fit best; if none does, the first line with the most delimiters."""
    choices = [
        (fit(cells), -index, len(cells) if len(cells) > 1 else 0, delimiter)
        for index in candidates
        for delimiter in DELIMITERS
        if not is_comment(cells := _loosely(lines[index], delimiter)) and not re.match("sep=.$", lines[index])
    ]
    if not choices:
        return len(lines), ","
    best = max(choices)
    if not best[0]:
        best = max(choices, key=lambda choice: (choice[2], choice[1]))
    return -best[1], best[3]


def _loosely(line: str, delimiter: str) -> list[str]:
    return list(map(trimmed, next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True))))


def split_rows(rows: Rows, fit: Fit) -> tuple[Rows, Rows]:
    """The rows above the header, and those from the header on."""
    scores = [
        (fit(cells), sum(map(bool, cells))) if not is_comment(cells) else (-1, 0)
        for _, cells in rows[:MAX_TITLE_ROWS]
    ]
    start = max(
        range(len(scores)), key=lambda i: (scores[i][0], 0 if scores[i][0] else scores[i][1]), default=0
    )
    return rows[:start], rows[start:]

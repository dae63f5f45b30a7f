"""Writing CSV tables in which text stays text."""

import csv
import math
import re
from collections.abc import Iterable, Sequence

from rpo_opt.core.errors import printable
from rpo_opt.core.files import PathLike, replacing

Cell = str | float | None

# Where a formula could begin. In many countries a spreadsheet also starts a new cell at a semicolon.
_FORMULA_START = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[-=+@－＝＋＠])""")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    """Write numbers in full, None as an empty cell, and an apostrophe before any would-be formula."""
    # Without the byte order mark, Excel reads the file in the local code page.
    with replacing(path) as temporary, temporary.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_written, header))
        writer.writerows(map(_written, row) for row in rows)


def _written(cell: Cell) -> str:
    if cell is None:
        return ""
    if isinstance(cell, str) or not math.isfinite(cell):
        return _FORMULA_START.sub("'", printable(str(cell)))
    return str(cell)

"""The cells of Excel workbooks, as text."""

import io
import re
import warnings
import zipfile
from datetime import date, time, timedelta
from decimal import Decimal
from itertools import islice
from typing import Any

from rpo_opt.core.errors import InputError, printable, shown
from rpo_opt.io.tables.cells import Exact, Rows, Unreadable, trimmed
from rpo_opt.io.text import MEGABYTE

MAX_UNPACKED_BYTES = 20 * MEGABYTE
MAX_COLUMNS = 200
MAX_MERGES = 1000
_LAST_ROW = 2**20

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MERGED = Unreadable("the cell is merged with another. Unmerge them, and fill in each.")


def is_workbook(raw: bytes) -> bool:
    """Whether a file's bytes are a spreadsheet's own, whatever its name."""
    return raw.startswith((_ZIP, _OLD_OFFICE))


def read_sheets(raw: bytes, only: str | None = None) -> dict[str, Rows]:
    """The rows of each visible sheet by its name, or of the one sheet that is asked for."""
    if raw.startswith(_OLD_OFFICE):
        raise InputError("an .xls workbook, or one with a password. Save it as .xlsx with none, or as CSV.")
    try:
        with warnings.catch_warnings():
            # These tell of styles and extensions that would be lost on saving.
            warnings.simplefilter("ignore")
            return _read(raw, only)
    except InputError:
        raise
    # openpyxl passes on whatever its zip and XML readers raise.
    except Exception as error:
        raise InputError(
            f"not an .xlsx workbook, or a damaged one ({printable(str(error)[:100])}). "
            "Save it again as .xlsx or CSV."
        ) from None


def _read(raw: bytes, only: str | None) -> dict[str, Rows]:
    from openpyxl import load_workbook

    archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"unpacks to more than the limit of {MAX_UNPACKED_BYTES // MEGABYTE} MB. "
            "Copy the table to a workbook of its own."
        )
    values, formulas = (
        load_workbook(io.BytesIO(raw), read_only=True, data_only=cached, keep_links=False)
        for cached in (True, False)
    )
    sheets = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    if only is not None:
        sheets = [sheet for sheet in values.worksheets if sheet.title.casefold() == only.casefold()]
        if not sheets:
            names = ", ".join(map(shown, values.sheetnames[:5]))
            raise InputError(f"no sheet is named {shown(only)}. Use one of {names}.")
    return {
        # The quick reader of openpyxl does not tell of merged cells, so they come from the sheet's XML.
        sheet.title: _merged(_rows(sheet, formulas[sheet.title]), archive.read(sheet._worksheet_path))
        for sheet in sheets
    }


def _rows(values: Any, formulas: Any) -> Rows:
    # Some programs state a sheet's size wrongly, which would cut the table short.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = []
    for line, (row, sources) in enumerate(islice(zip(values.rows, formulas.rows, strict=True), _LAST_ROW), 1):
        if not row:
            continue
        if any(cell.value is not None for cell in sources[MAX_COLUMNS:]):
            raise InputError(f"row {line} goes beyond the limit of {MAX_COLUMNS} columns. Remove the rest.")
        cells = list(map(_text, row[:MAX_COLUMNS], sources))
        if any(cells):
            rows.append((line, cells))
    width = max((len(cells) for _, cells in rows), default=0)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _text(cell: Any, source: Any) -> str:
    value = cell.value
    if value is None:
        # A formula whose result is empty text is marked as text.
        if source.data_type == "f" and cell.data_type not in ("s", "str"):
            return Unreadable("the formula has no saved result. Open the file in a spreadsheet, and save it.")
        return ""
    if cell.data_type == "e":
        return Unreadable(f"the cell holds the error {shown(value)}. Mend its formula.")
    # Without seconds, "4:00" may have been meant as four minutes, though the cell holds four hours.
    if isinstance(value, time | timedelta) and "s" in (cell.number_format or "").lower():
        return Exact(value)
    if isinstance(value, date | time | timedelta):
        return Unreadable(
            f"the cell holds a date or a time of day ({value}). "
            "Format it as a number, as text or as h:mm:ss, and type it again."
        )
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return Exact(_as_displayed(value, cell.number_format or ""))
    return trimmed(str(value))


def _as_displayed(value: float, number_format: str) -> str:
    """Every digit, with the leading zeros or the unit that the cell's format shows."""
    if isinstance(value, int) and re.fullmatch("0+", number_format):
        return str(value).zfill(len(number_format))
    shown_as, literal = re.sub(r"\[[^\]]*\]|[_*].", "", number_format.split(";")[0]), r'"([^"]*)"|\\(.)|(°)'
    unit, digits = "".join(map("".join, re.findall(literal, shown_as))).strip(), re.sub(literal, "", shown_as)
    if "%" in digits:
        return f"{Decimal(repr(value)) * 100} %"
    if not re.search("[A-Za-z°%]", unit):
        return repr(value)
    # Each comma after the last digit shows the number a thousand times smaller.
    thousands = len(re.findall(r",(?=[^0#?]*$)", digits))
    return f"{Decimal(repr(value)) / 1000**thousands} {unit}"


def _merged(rows: Rows, xml: bytes) -> Rows:
    """Mark the cells that a merge covers: they look filled, but would read as empty."""
    from openpyxl.utils import range_boundaries

    merges = re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", xml)
    if len(merges) > MAX_MERGES:
        raise InputError(f"more than the limit of {MAX_MERGES:,} merged cells. Unmerge them.")
    for merge in merges:
        left, top, right, bottom = (edge or 0 for edge in range_boundaries(merge.decode()))
        covered = [(line, cells) for line, cells in rows if top <= line <= bottom]
        if covered and covered[0][0] == top and any(covered[0][1][left - 1 : left]):
            for line, cells in covered:
                for index in range(left - (line != top), min(right, len(cells))):
                    cells[index] = _MERGED
    return rows

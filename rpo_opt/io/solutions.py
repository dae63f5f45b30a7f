"""Read the solution files of HiGHS, SCIP, Gurobi, CPLEX, CBC and GLPK. Callers name the file in errors."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from rpo_opt.core.errors import InputError, printable, shown
from rpo_opt.core.units import NUMBER
from rpo_opt.io.text import MEGABYTE, read_text

MAX_SIZE = 200 * MEGABYTE
# Larger values are solvers' stand-ins for infinity.
MAX_VALUE = 1e19

_FORMATS = "Give a solution file of HiGHS, SCIP, Gurobi, CPLEX, CBC or GLPK, as the solver wrote it."
_SCIP_HEADER = re.compile(r"solution status:|objective value:|no solution available|=obj=|=infeas=")
# An integer column, or a column's place in the basis.
_GLPK_MARKS = {"*", "B", "NL", "NU", "NF", "NS", "b", "l", "u", "f", "s"}

# A line's number and its words.
_Line = tuple[int, list[str]]


class SolutionFile(NamedTuple):
    """Values by column name; None if the solver had no solution. A sparse file leaves out zeros.

    A `numbered` file has no names: its values come in the order of the columns in the model's file.
    """

    values: dict[str, float] | None
    sparse: bool = False
    numbered: bool = False


def read_solution(path: Path) -> SolutionFile:
    """The columns of a solution file, whose format is told from its content."""
    text = read_text(path, MAX_SIZE)
    if text.lstrip().startswith("<"):
        return _cplex(text.strip())
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    first = " ".join(lines[0][1])
    if first == "Model status":
        return _highs(lines)
    if first == "Columns":
        return _highs_table(lines)
    if first.startswith("Problem:"):
        return _glpk_report(lines)
    if first.startswith(("c Problem:", "s mip ", "s bas ")):
        return _glpk_raw(lines)
    if " - objective value" in first:
        return _cbc(first, lines[1:])
    return _pairs(lines)


def _highs(lines: list[_Line]) -> SolutionFile:
    for at, (_, words) in enumerate(lines):
        if words in (["None"], ["Infeasible"]):
            return SolutionFile(None)
        if words[:2] == ["#", "Columns"] and words[2:] and re.fullmatch(r"-?[0-9]{1,9}", words[2]):
            count = abs(int(words[2]))
            if len(columns := lines[at + 1 : at + 1 + count]) == count:
                return SolutionFile(_values(columns), sparse=words[2].startswith("-") or count == 0)
    raise InputError("this HiGHS solution is cut short. Write it again.")


def _highs_table(lines: list[_Line]) -> SolutionFile:
    """HiGHS's "pretty" style, in which a cell may be blank."""
    if ["Model", "status:", "Infeasible"] in (words for _, words in lines):
        return SolutionFile(None)
    columns = []
    for number, words in lines[2:]:
        if words == ["Rows"]:
            break
        # The index, the two bounds and then the value.
        numbers = [word for word in words[:-1] if NUMBER.fullmatch(word) or word in ("inf", "-inf")]
        columns.append((number, [words[-1], *numbers[3:4]]))
    return SolutionFile(_values(columns) if any(words[1:] for _, words in columns) else None)


def _cbc(status: str, lines: list[_Line]) -> SolutionFile:
    if re.search("infeasible|unbounded|no integer solution", status, re.IGNORECASE):
        return SolutionFile(None)
    # Each line has an index, a name, a value and a dual, after ** if the value is out of bounds.
    entries = [(number, " ".join(words).removeprefix("**").split()) for number, words in lines]
    # Rows, if printed, come first and are numbered apart.
    first = max((at for at in range(1, len(entries)) if entries[at][1][:1] == ["0"]), default=0)
    return SolutionFile(_values((number, words[1:]) for number, words in entries[first:]), sparse=True)


def _glpk_report(lines: list[_Line]) -> SolutionFile:
    """What `glpsol -o` prints. A long name has a line to itself, and marks stand before the value."""
    facts = {words[0]: words[1:] for _, words in lines[:6]}
    if {"Status:", "Columns:"} <= facts.keys() and not {"OPTIMAL", "NON-OPTIMAL", "FEASIBLE"} & {
        *facts["Status:"]
    }:
        return SolutionFile(None)
    top = next((at for at, (_, words) in enumerate(lines) if words[:2] == ["No.", "Column"]), len(lines))
    rest, entries = iter(lines[top + 2 :]), []
    for number, words in rest:
        if not words[0].isdigit():
            break
        cells = words[2:] or next(rest, (0, []))[1]
        entries.append((number, words[1:2] + [cell for cell in cells if cell not in _GLPK_MARKS][:1]))
    return _whole(SolutionFile(_values(entries)), facts.get("Columns:", []))


def _glpk_raw(lines: list[_Line]) -> SolutionFile:
    """What `glpsol -w` writes: "s mip ROWS COLUMNS STATUS COST", and "j NUMBER VALUE" for each column."""
    head = next((words for _, words in lines if words[0] == "s"), [])
    if head[4:] and head[4] not in ("o", "f"):
        return SolutionFile(None)
    entries = [
        (n, [cell for cell in words[1:] if cell not in _GLPK_MARKS]) for n, words in lines if words[0] == "j"
    ]
    return _whole(SolutionFile(_values(entries), numbered=True), head[3:])


def _whole(columns: SolutionFile, count: list[str]) -> SolutionFile:
    if count[:1] != [str(len(columns.values or ()))]:
        raise InputError("this GLPK solution is cut short. Write it again.")
    return columns


def _cplex(text: str) -> SolutionFile:
    if "<!DOCTYPE" in text:
        raise InputError(f"a CPLEX solution has no DOCTYPE. {_FORMATS}")
    try:
        # Of a pool of solutions, the first is the incumbent.
        solution = next(ElementTree.fromstring(text).iter("CPLEXSolution"), None)
    except ElementTree.ParseError as error:
        raise InputError(f"not valid XML: {printable(str(error))}. {_FORMATS}") from None
    if solution is None:
        raise InputError(f"this XML holds no CPLEXSolution. {_FORMATS}")
    entries = ((0, [each.get("name", ""), each.get("value", "")]) for each in solution.iter("variable"))
    # Write levels 3 and 4 leave out zeros.
    sparse = any(header.get("writeLevel") in ("3", "4") for header in solution.iter("header"))
    return SolutionFile(_values(entries), sparse)


def _pairs(lines: list[_Line]) -> SolutionFile:
    """A name and a value on each line: Gurobi's files, and under a header SCIP's and MIPLIB's."""
    entries, sparse = [], False
    for number, words in lines:
        if header := _SCIP_HEADER.match(" ".join(words)):
            if header[0] in ("no solution available", "=infeas="):
                return SolutionFile(None)
            sparse = True
        elif not words[0].startswith("#"):
            if words[2:] and not words[2].startswith(("(obj:", "#")):
                raise InputError(
                    f"line {number} is not a name and a value: {shown(' '.join(words))}. {_FORMATS}"
                )
            entries.append((number, words))
    if not entries and not sparse:
        raise InputError(f"the file holds no values. {_FORMATS}")
    return SolutionFile(_values(entries), sparse)


def _values(lines: Iterable[_Line]) -> dict[str, float]:
    values: dict[str, float] = {}
    for number, words in lines:
        place = f"line {number}" if number else "an entry"
        value = float(words[1]) if words[1:] and NUMBER.fullmatch(words[1]) else math.nan
        if not abs(value) < MAX_VALUE:
            raise InputError(
                f"{place} is not a name and a finite value: {shown(' '.join(words))}. {_FORMATS}"
            )
        if words[0] in values:
            raise InputError(f"{place} gives {shown(words[0])} a second time. Keep one solution in the file.")
        values[words[0]] = value
    return values

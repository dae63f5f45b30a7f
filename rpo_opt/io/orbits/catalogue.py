"""Reading any orbit file, whatever its name ends in, and finding an object in it."""

import difflib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from rpo_opt.core.errors import InputError, shown
from rpo_opt.io.orbits import messages
from rpo_opt.io.orbits.ccsds import read_segment
from rpo_opt.io.orbits.formats import SIZE_LIMIT, format_of
from rpo_opt.io.orbits.sources import Entry
from rpo_opt.io.orbits.tle import read_tles
from rpo_opt.io.orbits.ucs import read_ucs, sheet_text
from rpo_opt.io.tables.workbooks import is_workbook
from rpo_opt.io.text import as_text, read_bytes

MOST_LISTED = 8
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_SYNTAXES: dict[str, Callable[[str], list[messages.Segment]]] = {
    "kvn": messages.read_kvn,
    "xml": messages.read_xml,
    "json": messages.read_json,
    "csv": messages.read_csv,
}


def read_catalogue(path: Path) -> list[Entry]:
    """The objects in a file, each once and under a name of its own."""
    raw = read_bytes(path, SIZE_LIMIT)
    text = sheet_text(raw) if is_workbook(raw) else as_text(raw)
    form = format_of(text)
    if form is None:
        raise InputError(
            "not a TLE, OMM, OPM or OEM file, nor the UCS table. Check that it is the right file."
        )
    if form == "ucs":
        entries = read_ucs(text)
    else:
        entries = _merged(
            read_tles(text) if form == "tle" else list(map(read_segment, _SYNTAXES[form](text)))
        )
    if not entries:
        raise InputError("the file lists no object that can be used. Check that it is the right file.")
    return _told_apart(entries)


def find(entries: Sequence[Entry], wanted: object) -> Entry:
    """The object of that name, catalogue number or international designator; with None, the only one."""
    if wanted is None:
        if len(entries) == 1:
            return entries[0]
        raise InputError(
            f'the file holds {len(entries)} objects. Add object = "..." for one of {listed(entries)}.'
        )
    if isinstance(wanted, bool) or not isinstance(wanted, str | int):
        raise InputError(f"an object is a name or a catalogue number, not {shown(wanted)}.")
    word = _plain(wanted) if isinstance(wanted, str) else ""
    number = wanted if isinstance(wanted, int) else _number(word)
    found = [each for each in entries if word and word == _plain(each.name)] or [
        each
        for each in entries
        if (number is not None and number == each.number) or (word and word in _other_names(each))
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{shown(wanted)} could be {listed(found)}. Give the whole name, or the number.")
    names = {_plain(each.name): each for each in entries}
    near = [each for name, each in names.items() if word and word in name]
    near = near or [names[name] for name in difflib.get_close_matches(word[:60], names)]
    mend = f"Did you mean {listed(near)}?" if near else f"It holds {listed(entries)}."
    raise InputError(f"the file has no object {shown(wanted)}. {mend}")


def listed(entries: Sequence[Entry]) -> str:
    """The first few names and numbers, for a message."""
    names = [
        shown(each.name) + (f" ({each.number})" if each.number else "") for each in entries[:MOST_LISTED]
    ]
    return ", ".join(names) + (f" and {len(entries) - len(names)} more" if len(entries) > len(names) else "")


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _other_names(entry: Entry) -> set[str]:
    """Its designator, and the parts of a name such as "ASTRA 1P (SES-24)"."""
    return set(map(_plain, [entry.designator, *re.split(r"[()\[\]]", entry.name)]))


def _number(word: str) -> int | None:
    if re.fullmatch(f"[{_ALPHA_5}][0-9]{{4}}", word.upper()):
        return (10 + _ALPHA_5.index(word.upper()[0])) * 10_000 + int(word[1:])
    return int(word) if re.fullmatch("[0-9]{1,9}", word) else None


def _merged(entries: list[Entry]) -> list[Entry]:
    """Join the element sets or segments of each object. Home-made sets may share a number, so names count."""
    groups: dict[object, list[Entry]] = {}
    for entry in entries:
        groups.setdefault((entry.number, entry.name, entry.designator), []).append(entry)
    return [
        replace(group[-1], sources=tuple(source for each in group for source in each.sources))
        for group in groups.values()
    ]


def _told_apart(entries: list[Entry]) -> list[Entry]:
    """Add the number to each name that several share, and a count if they share that too."""
    shared = Counter(_plain(each.name) for each in entries)
    seen: Counter[str] = Counter()
    named = []
    for each in entries:
        name = each.name
        if shared[_plain(name)] > 1 and (mark := each.number or each.designator):
            name = f"{name} [{mark}]"
        seen[_plain(name)] += 1
        count = seen[_plain(name)]
        named.append(replace(each, name=name if count == 1 else f"{name} [{count}]"))
    return named

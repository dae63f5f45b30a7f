"""Reading any orbit file, whatever its name ends in, and finding an object in it.

Records with one number, or else one designator, are one object, under its newest name. Records with neither
go by name, unless it is a word like UNKNOWN or they disagree at one time.
"""

import difflib
import math
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from rpo_opt.core.errors import InputError, as_known, folded, shown
from rpo_opt.io.orbits import messages
from rpo_opt.io.orbits.ccsds import read_segment
from rpo_opt.io.orbits.formats import READABLE, format_of, text_of
from rpo_opt.io.orbits.sources import SAME_INSTANT, Entry, Ephemeris, Source, Unusable, international
from rpo_opt.io.orbits.stk import read_stk
from rpo_opt.io.orbits.tle import read_tles
from rpo_opt.io.orbits.ucs import read_ucs

MOST_LISTED = 8
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"
# Records under one number but two names are of a renamed object if they are this many seconds apart.
# Home-made sets of several objects often share a number, and an epoch.
RENAMING = 3600.0
_SYNTAXES = {"xml": messages.read_xml, "json": messages.read_json, "csv": messages.read_csv}


def read_catalogue(path: Path, skipped: list[str] | None = None) -> list[Entry]:
    """The objects in a file, each once and under a name of its own. What is left out joins `skipped`."""
    text, skipped = text_of(path), [] if skipped is None else skipped
    form = format_of(text)
    if form == "ucs":
        entries = read_ucs(text)
    elif form == "stk":
        entries = [read_stk(text, path.name.partition(".")[0] or path.name)]
    elif form == "tle":
        entries = _merged(read_tles(text, skipped), skipped)
    elif form == "kvn" or form in _SYNTAXES:
        segments = messages.read_kvn(text, skipped) if form == "kvn" else _SYNTAXES[form](text)
        entries = _merged(list(map(read_segment, segments)), skipped)
    elif form:
        raise InputError(f"this is {form}, which cannot be read. Give a {READABLE}.")
    else:
        raise InputError(f"not a {READABLE}, nor the UCS table. Check that it is the right file.")
    if all(each.fault for each in entries):
        raise InputError(
            entries[0].fault if entries else "the file lists no object. Check that it is the right file."
        )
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
    word = folded(wanted) if isinstance(wanted, str) else ""
    number = wanted if isinstance(wanted, int) else _number(word)
    name = as_known(wanted, {each.name for each in entries})
    found = [each for each in entries if name == each.name] or [
        each
        for each in entries
        if (number is not None and number == each.number)
        or (word and {word, international(word)} & _other_names(each))
    ]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{shown(wanted)} could be {listed(found)}. Give the whole name, or the number.")
    names = {folded(each.name): each for each in entries}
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
    """Its designator, its former names, and the parts of a name such as "ASTRA 1P (SES-24)"."""
    names = [entry.designator, entry.name, *entry.former_names, *re.split(r"[()\[\]]", entry.name)]
    return {*map(folded, names), international(entry.designator) or ""}


def _number(word: str) -> int | None:
    if re.fullmatch(f"[{_ALPHA_5}][0-9]{{4}}", word.upper()):
        return (10 + _ALPHA_5.index(word.upper()[0])) * 10_000 + int(word[1:])
    return int(word) if re.fullmatch("[0-9]{1,9}", word) else None


def _merged(entries: list[Entry], skipped: list[str]) -> list[Entry]:
    """Join the records of each object, under its newest name."""
    groups: list[list[Entry]] = []
    alike: dict[object, list[list[Entry]]] = {}
    for entry in sorted(entries, key=lambda entry: bool(entry.fault)):
        candidates = alike.setdefault(entry.identity or (entry.number, folded(entry.name)), [])
        # The latest few suffice, and keep the work in step with the file's length.
        group = next((each for each in candidates[-MOST_LISTED:] if _belongs(entry, each)), None)
        if group is None:
            groups.append(group := [])
            candidates.append(group)
        if group and isinstance(source := entry.sources[0], Unusable) and source.is_element_set:
            skipped.append(f"an element set of {shown(entry.name)} ({source.fault})")
        else:
            group.append(entry)
    merged = []
    for group in groups:
        newest = max(reversed(group), key=lambda each: each.epoch)
        former = tuple(dict.fromkeys(each.name for each in group if folded(each.name) != folded(newest.name)))
        skipped += [f"the former name {shown(name)} of {shown(newest.name)}" for name in former]
        merged.append(replace(newest, sources=tuple(each.sources[0] for each in group), former_names=former))
    return merged


def _belongs(entry: Entry, group: list[Entry]) -> bool:
    """Whether a record is of the same object as others that have its number, its designator or its name."""
    last, source = group[-1], entry.sources[0]
    if entry.fault:
        return not entry.is_nameless or bool(entry.identity) or entry.message == last.message
    if len({international(each.designator) for each in (entry, last)} - {None}) > 1:
        return False
    if folded(entry.name) not in {folded(each.name) for each in (group[0], last)}:
        return abs(entry.epoch - last.epoch) > RENAMING and not _contradicts(source, last.sources[0])
    if entry.identity:
        return True
    if (
        entry.is_nameless
        and not entry.number
        and not (isinstance(source, Ephemeris) and entry.message == last.message)
    ):
        return False
    return not _contradicts(source, last.sources[0])


def _contradicts(one: Source, other: Source) -> bool:
    """Whether two records put an object in two places at once."""
    instant = max(one.epoch, other.epoch)
    if isinstance(one, Ephemeris) and isinstance(other, Ephemeris):
        shared = min(one.end, other.end) - instant > SAME_INSTANT
    else:
        shared = abs(one.epoch - other.epoch) <= SAME_INSTANT
    with suppress(InputError):
        return shared and math.dist(one.state_at(instant)[:3], other.state_at(instant)[:3]) > 1
    return True


def _told_apart(entries: list[Entry]) -> list[Entry]:
    """Add the number to each name that several share, and a count if they share that too."""
    shared = Counter(_plain(each.name) for each in entries)
    seen: Counter[str] = Counter()
    named = []
    for each in entries:
        name = each.name
        if shared[_plain(name)] > 1 and (mark := each.number or each.designator.replace("UNKNOWN", "")):
            name = f"{name} [{mark}]"
        seen[_plain(name)] += 1
        count = seen[_plain(name)]
        named.append(replace(each, name=name if count == 1 else f"{name} [{count}]"))
    return named

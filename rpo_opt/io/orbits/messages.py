"""The syntax of CCSDS orbit messages (502.0-B-3). KVN, XML, JSON and CSV all become the same segments."""

import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from rpo_opt.core.errors import InputError, folded, located, printable, shown
from rpo_opt.core.units import NUMBER
from rpo_opt.io.tables.cells import split_text

STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
COVARIANCE_EPOCH = "COVARIANCE_EPOCH"
# The standard fixes each key's unit. A file may repeat it, but not change it.
_UNITS = {
    **dict.fromkeys(STATE_KEYS[:3], "km"),
    **dict.fromkeys(STATE_KEYS[3:], "km/s"),
    **dict.fromkeys(("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"), "deg"),
    "MEAN_MOTION": "rev/day",
    "BSTAR": "1/ER",
    "MAN_DURATION": "s",
}


@dataclass
class Segment:
    """One object's part of a message of some `kind`: all the values of each key, and an OEM's lines.

    `message` counts the messages in the file. `fault` is the first thing in the segment that cannot be read.
    """

    kind: str
    place: str
    message: int = 0
    fault: str = ""
    values: dict[str, list[str]] = field(default_factory=dict)
    lines: list[tuple[str, list[str]]] = field(default_factory=list)

    @contextmanager
    def forgiving(self, place: str) -> Iterator[None]:
        """Keep an InputError as this segment's fault, so that it stops no other object."""
        try:
            yield
        except InputError as error:
            self.fault = self.fault or f"{place}: {error}"

    def add(self, key: str, value: str, unit: str | None = None) -> None:
        """Keep a value, unless it is empty."""
        _check_unit(key, unit)
        if value:
            self.values.setdefault(key, []).append(value)

    def text(self, key: str, default: str | None = None) -> str:
        """The key's only value."""
        values = self.values.get(key, [] if default is None else [default])
        if len(values) != 1:
            raise InputError(f"{key} appears twice. Remove one." if values else f"{key} is missing. Add it.")
        return values[0]

    def number(self, key: str) -> float:
        """The key's only value, as a number."""
        text = self.text(key)
        with located(key):
            return read_number(text)


def read_number(text: str) -> float:
    """A finite number in plain or scientific notation."""
    if not NUMBER.fullmatch(text) or not math.isfinite(1e9 * float(text)):
        raise InputError(f"{shown(text)} is no number. Write it like 6778.137.")
    return float(text)


def read_kvn(text: str, skipped: list[str]) -> list[Segment]:
    """The segments of one or more messages of KEY = value lines. Lines above the first join `skipped`."""
    segments: list[Segment] = []
    in_covariance = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        place, word = f"line {number}", line.upper()
        if version := re.match(r"CCSDS_(\w+)_VERS\s*=", word):
            segments.append(Segment(version[1], f"segment {len(segments) + 1}", message=number))
        elif not line or word.startswith(("COMMENT", "META_STOP")):
            continue
        elif not segments:
            skipped.append(f"{place} {shown(line)}")
        elif word in ("COVARIANCE_START", "COVARIANCE_STOP"):
            in_covariance = word == "COVARIANCE_START"
        elif in_covariance and word == "META_START":
            raise InputError(f"{place}: COVARIANCE_STOP is missing before it. Add it.")
        elif not in_covariance:
            with segments[-1].forgiving(place):
                _read_line(segments, line, place)
        elif epoch := re.match(r"EPOCH\s*=\s*(.*)", word):
            segments[-1].add(COVARIANCE_EPOCH, epoch[1])
    return segments


def _read_line(segments: list[Segment], line: str, place: str) -> None:
    segment = segments[-1]
    key, equals, value = (part.strip() for part in line.partition("="))
    if line.upper() == "META_START":
        if "OBJECT_NAME" in segment.values or segment.lines:
            segments.append(Segment(segment.kind, f"segment {len(segments) + 1}", segment.message))
    elif equals:
        unit = None
        if key.upper() in _UNITS and value.endswith("]"):
            value, _, unit = value[:-1].partition("[")
        segment.add(key.upper().replace("USER_DEFINED_DECAY", "DECAY"), value.strip(), unit)
    elif segment.kind == "OEM":
        segment.lines.append((place, line.split()))
    else:
        raise InputError(f"expected KEY = value, not {shown(line)}. Start a remark with COMMENT.")


def read_xml(text: str) -> list[Segment]:
    """The segments of a message, or of all those in an NDM."""
    from defusedxml import DefusedXmlException, ElementTree

    try:
        root = ElementTree.fromstring(text.strip())
    except DefusedXmlException:
        raise InputError("the XML declares entities, which no orbit message needs. Remove them.") from None
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"not valid XML: {printable(str(error))}.") from None
    segments: list[Segment] = []
    for count, message in enumerate(root if _tag(root) == "NDM" else [root]):
        for part in (each for each in message.iter() if _tag(each) == "SEGMENT"):
            segments.append(segment := Segment(_tag(message), f"segment {len(segments) + 1}", count))
            _read_element(segment, part)
    return segments


def _read_element(segment: Segment, part: Any) -> None:
    waiting = [part]
    while waiting:
        element = waiting.pop()
        if segment.kind == "OEM" and _tag(element) == "STATEVECTOR":
            line = Segment("", f"state {len(segment.lines) + 1}")
            _read_element(line, element)
            with segment.forgiving(line.place):
                if line.fault:
                    raise InputError(line.fault.removeprefix(f"{line.place}: "))
                segment.lines.append((line.place, [line.text(key) for key in ("EPOCH", *STATE_KEYS)]))
        elif _tag(element) == "COVARIANCEMATRIX":
            for epoch in (each for each in element if _tag(each) == "EPOCH"):
                segment.add(COVARIANCE_EPOCH, (epoch.text or "").strip())
        else:
            key = element.get("parameter", "").upper() or _tag(element)
            with segment.forgiving(segment.place):
                segment.add(key, (element.text or "").strip(), element.get("units"))
            waiting += reversed(element)


def _tag(element: Any) -> str:
    return str(element.tag).rpartition("}")[2].upper()


def read_json(text: str) -> list[Segment]:
    """OMMs as CelesTrak and Space-Track serve them: an object of keys, or a list of those."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {printable(str(error)[:200])}. Download it again.") from None
    return _records(content if isinstance(content, list) else [content])


def read_csv(text: str) -> list[Segment]:
    """The same, with one row for each object, in any form that other tables may have."""
    _, _, rows = split_text(text, lambda cells: sum(_key(cell) in _UNITS for cell in cells))
    keys, records = [_key(cell) for cell in rows[0][1]] if rows else [], []
    for _, cells in rows[1:]:
        # No element reaches a thousand, so a comma in one is a decimal mark.
        pairs = [
            (key, cell.replace(",", ".") if key in _UNITS or key == "ECCENTRICITY" else cell)
            for key, cell in zip(keys, cells, strict=False)
        ]
        records.append(dict(pairs) | ({None: None} if any(cells[len(keys) :]) else {}))
    if repeated := [key for key in keys if key and keys.count(key) > 1]:
        raise InputError(f"the column {shown(repeated[0])} appears twice. Remove one.")
    return _records(records)


def _key(heading: str) -> str:
    return folded(heading).upper().replace(" ", "_")


def _records(records: list[Any]) -> list[Segment]:
    segments = []
    for number, record in enumerate(records, 1):
        segments.append(segment := Segment("OMM", f"entry {number}", number))
        if not isinstance(record, dict) or None in record:
            segment.fault = f"entry {number}: expected one value for each key of an OMM. Download it again."
        for key, value in record.items() if isinstance(record, dict) else ():
            segment.add(_key(key or ""), "" if value is None else str(value).strip())
        # CelesTrak leaves out what is the same for all its element sets.
        usual = {
            "CENTER_NAME": "EARTH",
            "REF_FRAME": "TEME",
            "TIME_SYSTEM": "UTC",
            "MEAN_ELEMENT_THEORY": "SGP4",
        }
        segment.values = {key: [value] for key, value in usual.items()} | segment.values
    return segments


def _check_unit(key: str, unit: str | None) -> None:
    if unit is not None and key in _UNITS and unit.strip().lower() != _UNITS[key].lower():
        raise InputError(f"{key} is in {shown(unit)}, but the standard fixes {_UNITS[key]}. Convert it.")

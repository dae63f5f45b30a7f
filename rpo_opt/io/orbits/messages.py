"""The syntax of CCSDS orbit messages (502.0-B-3). KVN, XML, JSON and CSV all become the same segments."""

import csv
import io
import json
import math
import re
from dataclasses import dataclass, field
from typing import Any

from rpo_opt.core.errors import InputError, located, printable, shown

STATE_KEYS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
# The standard fixes each key's unit. A file may repeat it, but not change it.
_UNITS = {
    **dict.fromkeys(STATE_KEYS[:3], "km"),
    **dict.fromkeys(STATE_KEYS[3:], "km/s"),
    **dict.fromkeys(("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"), "deg"),
    "MEAN_MOTION": "rev/day",
    "BSTAR": "1/ER",
    "MAN_DURATION": "s",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


@dataclass
class Segment:
    """One object's part of a message of some `kind`: all the values of each key, and an OEM's lines."""

    kind: str
    place: str
    values: dict[str, list[str]] = field(default_factory=dict)
    lines: list[tuple[str, list[str]]] = field(default_factory=list)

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
    if not _NUMBER.fullmatch(text) or not math.isfinite(1e9 * float(text)):
        raise InputError(f"{shown(text)} is no number. Write it like 6778.137.")
    return float(text)


def read_kvn(text: str) -> list[Segment]:
    """The segments of one or more messages of KEY = value lines."""
    segments: list[Segment] = []
    in_covariance = False
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        place, word = f"line {number}", line.upper()
        if word in ("COVARIANCE_START", "COVARIANCE_STOP"):
            in_covariance = word == "COVARIANCE_START"
        elif in_covariance and word == "META_START":
            raise InputError(f"{place}: COVARIANCE_STOP is missing before it. Add it.")
        elif version := re.match(r"CCSDS_(\w+)_VERS\s*=", word):
            segments.append(Segment(version[1], f"segment {len(segments) + 1}"))
        elif line and not in_covariance and not word.startswith(("COMMENT", "META_STOP")):
            with located(place):
                _read_line(segments, line, place)
    return segments


def _read_line(segments: list[Segment], line: str, place: str) -> None:
    if not segments:
        raise InputError(f"expected CCSDS_OPM_VERS or the like, not {shown(line)}. Remove the line.")
    segment = segments[-1]
    key, equals, value = (part.strip() for part in line.partition("="))
    if line.upper() == "META_START":
        if "OBJECT_NAME" in segment.values or segment.lines:
            segments.append(Segment(segment.kind, f"segment {len(segments) + 1}"))
    elif equals:
        unit = None
        if key.upper() in _UNITS and value.endswith("]"):
            value, _, unit = value[:-1].partition("[")
        segment.add(key.upper(), value.strip(), unit)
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
    for message in root if _tag(root) == "NDM" else [root]:
        for part in (each for each in message.iter() if _tag(each) == "SEGMENT"):
            segments.append(segment := Segment(_tag(message), f"segment {len(segments) + 1}"))
            with located(segment.place):
                _read_element(segment, part)
    return segments


def _read_element(segment: Segment, part: Any) -> None:
    waiting = [part]
    while waiting:
        element = waiting.pop()
        if segment.kind == "OEM" and _tag(element) == "STATEVECTOR":
            line = Segment("", f"state {len(segment.lines) + 1}")
            with located(line.place):
                _read_element(line, element)
                segment.lines.append((line.place, [line.text(key) for key in ("EPOCH", *STATE_KEYS)]))
        elif _tag(element) != "COVARIANCEMATRIX":
            segment.add(_tag(element), (element.text or "").strip(), element.get("units"))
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
    """The same, with one row for each object."""
    try:
        return _records(list(csv.DictReader(io.StringIO(text.strip()))))
    except csv.Error as error:
        raise InputError(f"not valid CSV ({error}). Check the quotes.") from None


def _records(records: list[Any]) -> list[Segment]:
    segments = []
    for number, record in enumerate(records, 1):
        if not isinstance(record, dict) or None in record:
            raise InputError(f"entry {number}: expected one value for each key of an OMM. Download it again.")
        segments.append(segment := Segment("OMM", f"entry {number}"))
        for key, value in record.items():
            segment.add(key.strip().upper(), "" if value is None else str(value).strip())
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

"""STK's ephemeris files (.e) of times, positions and velocities."""

import re
from contextlib import suppress
from datetime import date

import numpy as np

from rpo_opt.core.errors import InputError, located, shown
from rpo_opt.core.units import unit_size
from rpo_opt.dynamics.clocks import MONTHS, check_system, read_instant
from rpo_opt.io.orbits.messages import read_number
from rpo_opt.io.orbits.sources import Entry, Ephemeris, check_centre

_FRAMES = {
    "ICRF": "GCRF",
    "Inertial": "GCRF",
    "J2000": "EME2000",
    "Fixed": "ITRF",
    "TrueOfDate": "TOD",
    "MeanOfDate": "MOD",
    "TEMEOfDate": "TEME",
}
# A century, in seconds from the scenario's epoch.
_LATEST = 3.2e9
# How many numbers a line has, after each keyword that opens the data.
_WIDTHS = {"ephemeristimeposvel": 7, "ephemeristimeposvelacc": 10}


def read_stk(text: str, name: str) -> Entry:
    """The one object. The file does not name it."""
    lines = [(number, line.split()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, words) for number, words in lines if words and words[0][0] != "#"]
    start = next(
        (i for i, (_, words) in enumerate(lines) if re.match("(?i)Ephemeris|Attitude", words[0])), None
    )
    if start is None or (width := _WIDTHS.get(lines[start][1][0].lower())) is None:
        found = "no ephemeris" if start is None else shown(lines[start][1][0])
        raise InputError(f"this STK file holds {found}. Only EphemerisTimePosVel can be read: export that.")
    keys = {words[0].lower(): " ".join(words[1:]) for _, words in lines[:start]}
    check_centre(keys.get("centralbody", "Earth"))
    if keys.get("timeformat", "EpSec").lower() != "epsec":
        raise InputError(f"TimeFormat {shown(keys['timeformat'])} cannot be read. Export it with EpSec.")
    frames = {key.lower(): frame for key, frame in _FRAMES.items()}
    if (frame := frames.get((system := keys.get("coordinatesystem", "Fixed")).lower())) is None:
        raise InputError(f"CoordinateSystem {shown(system)} cannot be converted. Use {', '.join(_FRAMES)}.")
    with located("DistanceUnit"):
        size = unit_size(keys.get("distanceunit", "Meters"), "length")
    rows = _rows(lines[start + 1 :], width, keys.get("numberofephemerispoints", ""))
    zero = _epoch(keys.get("scenarioepoch", ""), check_system(keys.get("timescale", "UTC")))
    instants, states = [zero + row[0] for row in rows], size * np.array(rows)[:, 1:7]
    return Entry(name, sources=(Ephemeris(instants[0], instants[-1], instants, states, frame, None),))


def _rows(lines: list[tuple[int, list[str]]], width: int, count: str) -> list[list[float]]:
    rows: list[list[float]] = []
    for number, words in lines:
        if rows and (re.match("(?i)END$|Covariance", words[0]) or count == str(len(rows))):
            return rows
        with located(f"line {number}"):
            if len(words) != width:
                raise InputError(f"expected {width} numbers. Check that the line is whole.")
            rows.append(list(map(read_number, words)))
            if not (rows[max(len(rows) - 2, 0)][0] <= rows[-1][0] and abs(rows[-1][0]) < _LATEST):
                raise InputError("its time is out of order, or out of range. Check the line.")
    raise InputError("END Ephemeris is missing. Check that the file is whole.")


def _epoch(text: str, system: str) -> float:
    if found := re.fullmatch(r"(\d\d?) ([A-Za-z]{3}) (\d{4}) (\d\d?:\d\d:[\d.]+)", text, re.ASCII):
        with suppress(ValueError):
            day = date(int(found[3]), MONTHS.index(found[2].title()) + 1, int(found[1]))
            return read_instant(f"{day}T{'0' * (found[4][1] == ':')}{found[4]}", system)
    raise InputError(f'ScenarioEpoch {shown(text)} is no date. Write it like "01 Jan 2026 00:00:00.000".')
